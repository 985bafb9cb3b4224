import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.cases import random_case
from benchmarks.damping import METHODS, diffusion_case, errors, far_worse
from pricers import (
    FGM,
    FL,
    VG,
    BarrierOption,
    Exponential,
    Galerkin,
    Gaussian,
    LogStable,
    Market,
    price,
)
from support.published import MARKET, PROCESSES, paper_option

ROOT = Path(__file__).parents[2]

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


@pytest.mark.parametrize("M", [512, 2048])
def test_one_barrier_gets_a_window_near_the_best_under_slow_decay(M):
    option, vg = BarrierOption("call", 0.958, 2.0, 504, lower=0.83), VG(-0.137, 0.286, 0.214)
    expected = price(option, MARKET, vg, Galerkin(200)).value
    assert expected == pytest.approx(0.17129182, abs=1e-7)

    def error(x_max):
        method = FL(M, Exponential(12), x_max=x_max)
        return abs(price(option, MARKET, vg, method).value - expected)

    assert error(None) < 5 * np.sort([error(x_max) for x_max in (1.5, 2, 2.5, 3, 4)])[1]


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


# The first is the paper's call, which this volatility all but never brings into the money.
DAMPED_TOO_HARD = [
    (paper_option(252), MARKET, Gaussian(0.01)),
    (BarrierOption("call", 1.06, 0.04, 504, 0.77, 1.35), MARKET, Gaussian(0.028)),
    (BarrierOption("call", 1.137, 0.05, 104, 0.63), Market(1, 0), Gaussian(0.1265)),
    (BarrierOption("call", 1.27, 0.028, 52, 0.91, 1.38), Market(1, -0.02), Gaussian(0.33)),
    (BarrierOption("call", 1.3, 1.0, 252, 0.8, 1.2), MARKET, Gaussian(0.01)),
    (BarrierOption("put", 1.0, 1.0, 6, 0.8, 1.2), Market(5, 0.05), Gaussian(0.03)),
]


@pytest.mark.parametrize("case", DAMPED_TOO_HARD)
@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_an_option_far_out_of_the_money_is_not_damped_into_rounding(case, method):
    expected = price(*case, Galerkin(512)).value
    assert price(*case, method).value == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(10_000, 10_030))
def test_the_automatic_damping_is_not_far_worse_than_none(seed):
    case = diffusion_case(seed, exotic=seed % 2 == 1)
    expected = price(*case, accuracy=1e-10).value
    for method in METHODS.values():
        assert not far_worse(*errors(case, method, expected))


@pytest.mark.parametrize(
    ("option", "volatility"),
    [
        # The strike lies far outside the window, and the rebate's payments have no end.
        (BarrierOption("digital-put", 1.417, 0.02, 4, lower=0.92, rebate=0.1), 0.02),
        (BarrierOption("digital-call", 0.926, 0.09, 52, upper=1.013, rebate=0.1), 0.011),
        # The paths hardly spread, so a window from the remote barrier would end right at the spot.
        (BarrierOption("put", 1.438, 0.09, 104, upper=3.85), 0.013),
        (BarrierOption("cash", None, 0.05, 2, upper=2.27), 0.011),
    ],
)
def test_levels_that_are_far_off_for_the_volatility(option, volatility):
    inputs = (option, MARKET, Gaussian(volatility))
    expected = price(*inputs, Galerkin(512)).value
    assert price(*inputs, FL(4096, Exponential(12))).value == pytest.approx(expected, abs=1e-8)


def test_more_points_help_where_the_tail_is_a_power():
    option = BarrierOption("cash", None, 1.0, [0.1, 0.5, 1.0], upper=1.1, rebate=0.1)
    inputs = (option, MARKET, LogStable(1.9, 0.1))
    expected = price(*inputs, accuracy=1e-10).value
    coarse, fine = (abs(price(*inputs, FL(M)).value - expected) for M in (2**12, 2**16))
    assert fine < 1e-7 < coarse < 1e-5


def test_short_steps_among_uneven_dates_narrow_the_window():
    def x_max(dates):
        option = BarrierOption("call", 1.1, 1.0, dates, lower=0.8)
        return price(option, MARKET, PROCESSES["nig"], FL(1024)).method.x_max

    assert x_max([0.5, 0.501, 0.502, 1.0]) < 0.7 * x_max(4)


def test_a_long_step_among_uneven_dates_does_not_wrap_round_the_corridor():
    dates = [*np.linspace(0.01, 0.2, 20), 1.0]
    inputs = (BarrierOption("cash", None, 1.0, dates, 0.8, 1.2), MARKET, Gaussian(0.3))
    expected = price(*inputs, Galerkin(512)).value
    assert price(*inputs, FL(1024)).value == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
def test_the_grid_is_the_same_without_the_fast_extra():
    script = """
from benchmarks.cases import random_case
from pricers import FGM, FL, price
cases = [random_case(seed, dates=(1, 4, 12)) for seed in range(45)]
used = [price(*case, kind(64)).method for case in cases for kind in (FL, FGM)]
print(*(number for method in used for number in (method.x_max, method.damping)))
"""
    grids = [
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=ROOT, env=os.environ | {"LEVY_SWEEP_FAST": fast}
        )
        for fast in "01"
    ]
    plain, compiled = ([float(number) for number in grid.split()] for grid in grids)
    assert len(plain) == 180
    assert plain == pytest.approx(compiled, rel=1e-9)
