import pytest

from benchmarks.cases import random_case
from pricers import FGM, FL, BarrierOption, Exponential, Gaussian, LogStable, Market, price
from support.published import MARKET, PROCESSES, paper_option

# The seeds of Gaussian, NIG and Meixner, whose Ψ decays fast enough for any grid to converge.
SEEDS = [seed for seed in range(90) if seed % 9 in (0, 3, 6)]


@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_converge_on_any_contract(seed):
    case = random_case(seed, dates=(1, 2, 3, 6))
    spot = case.market.spot
    expected = price(*case, accuracy=1e-12 * spot).value
    assert price(*case, FL(2**16)).value == pytest.approx(expected, abs=1e-11 * spot)
    assert price(*case, FGM(2**16, Exponential(12))).value == pytest.approx(
        expected, abs=1e-8 * spot
    )


def test_more_points_widen_the_window_and_more_dates_narrow_it():
    def x_max(M, dates):
        return price(paper_option(dates), MARKET, PROCESSES["nig"], FL(M)).method.x_max

    assert x_max(256, 252) < x_max(256, 52) < x_max(1024, 52)


def test_the_grid_scales_with_the_volatility():
    def grid(scale):
        option = BarrierOption("call", 1.0, 1.0, 12, 1 - scale, 1 + scale)
        return price(option, Market(1, 0), Gaussian(scale), FGM(256, Exponential(12))).method

    assert grid(1e-3).x_max / grid(1e-5).x_max == pytest.approx(100, rel=0.3)


@pytest.mark.parametrize(
    ("option", "process", "tolerance"),
    [
        # A corridor that fills most of the period still needs a gap of one step.
        (BarrierOption("call", 1.0, 2.87, 52, 0.41, 2.43), Gaussian(0.25), 1e-13),
        # Damping at the edge of a one-sided strip would leave a power tail to wrap.
        (BarrierOption("put", 1.0, 1.0, 26, 0.85, 1.1), LogStable(1.5, 0.1), 1e-13),
        # Here the payoff forces that edge, and the error falls only as a power of M.
        (BarrierOption("put", 1.0, 0.3, 1), LogStable(1.5, 0.1), 1e-5),
        # A strike beyond the far barrier leaves nothing to size a grid by.
        (BarrierOption("call", 1.3, 1.0, 12, 0.8, 1.2), Gaussian(0.2), 0),
    ],
)
def test_awkward_contracts(option, process, tolerance):
    expected = price(option, MARKET, process, accuracy=1e-13).value
    assert price(option, MARKET, process, FL(2**14)).value == pytest.approx(
        expected, abs=tolerance, rel=0
    )
