"""Continuous monitoring by Galerkin, against images, published values and the contours."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.continuous_cases import asked
from pricers import (
    CGMY,
    FL,
    VG,
    BarrierOption,
    Galerkin,
    Gaussian,
    Kou,
    LogStable,
    LookbackOption,
    Market,
    Merton,
    Steps,
    price,
)
from pricers.galerkin import elements
from pricers.galerkin.kernel import Law, fit_generator
from pricers.request import Request
from pricers.sinh import contours
from support.galerkin import covers, refined
from support.images import continuous_price
from support.published import CONTINUOUS, LOOKBACKS, MARKET, PROCESSES, paper_option

SIGMA, FLAT = 0.25, Market(100, 0.05, 0.02)
CURVED = Market(100, Steps({0.3: -0.02, 0.5: 0.09, 1: 0.04}), Steps({0.6: 0.03, 1: 0.0}))
WINDOW = Steps({0.25: None, 0.75: 118, 1: None})
ROWS = [*CONTINUOUS, *(row for row in LOOKBACKS if row.option.continuous)]


def option(payoff="call", strike=100, **terms):
    return BarrierOption(payoff, strike, 1.0, "continuous", **terms)


def paying(dividends, market=FLAT):
    return replace(market, cash_dividends=dividends)


def on_contours(contract, market, process, accuracy, greeks=False):
    with np.errstate(all="ignore"):
        return contours(Request.single(contract, market, process, greeks), accuracy, 1.0).single()


EDGES = {
    "a dividend takes it through": (option(lower=92, rebate=2), paying({0.5: 9}, CURVED)),
    "a dividend at maturity": (option("put", lower=80, upper=130, rebate=1), paying({1.0: 5})),
    "a dividend at maturity, a call": (option(strike=75, lower=80), paying({1.0: 5})),
    "ruin at maturity": (option("put", 30, upper=140), paying({1.0: 85})),
    "ruin": (option("put", 30, upper=140, rebate=3), paying({0.4: 85})),
    "ruin, then a lower barrier": (
        option("cash", None, lower=Steps({0.6: None, 1: 5}), rebate=0.5),
        paying({0.3: 90}),
    ),
    "a step past the spot": (option(lower=Steps({0.3: 80, 1: 108}), rebate=1), CURVED),
    "a step past the strike": (option("put", 95, upper=Steps({0.8: 130, 1: 90})), FLAT),
    "a window": (option(upper=WINDOW, rebate=2), paying({0.4: 2, 0.9: 2})),
    "a knock-in's window": (option(upper=WINDOW, knock="in", rebate=2), paying({0.4: 2})),
    "a rebate at expiry": (
        option("digital-call", upper=WINDOW, rebate=0.3, rebate_at="expiry"),
        CURVED,
    ),
    "a spot 0.01% away": (option("put", upper=Steps({0.5: 100.01, 1: 110})), FLAT),
}


@pytest.mark.parametrize("row", ROWS, ids=str)
def test_independent_prices(row):
    size = row.option.size(row.market)
    result = refined(row.option, row.process, 1e-9 * size, row.market)
    assert covers(result, row.price.value, row.price.tolerance)


@pytest.mark.parametrize("row", [row for row in ROWS if "images" in row.source], ids=str)
def test_the_images_give_the_published_prices(row):
    assert continuous_price(*row[:2], row.process.sigma) == pytest.approx(
        row.price.value, abs=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", EDGES)
def test_edges_against_images(name):
    contract, market = EDGES[name]
    size = contract.size(market)
    result = refined(contract, Gaussian(SIGMA), 1e-9 * size, market)
    assert covers(result, continuous_price(contract, market, SIGMA), 1e-12 * size)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    payoff=st.sampled_from(["call", "put", "digital-call", "cash"]),
    levels=st.lists(st.floats(70, 97), min_size=2, max_size=2),
    times=st.lists(st.integers(1, 10), min_size=2, max_size=2),
    amount=st.floats(0.1, 8),
    digits=st.integers(4, 10),
)
def test_drawn_terms_against_images(payoff, levels, times, amount, digits):
    lower = Steps({times[0] / 11: levels[0], 1: levels[1]})
    contract, market = option(payoff, lower=lower, upper=135), paying({times[1] / 10: amount})
    size = contract.size(market)
    result = refined(contract, Gaussian(SIGMA), size * 0.1**digits, market)
    assert covers(result, continuous_price(contract, market, SIGMA), 1e-12 * size)


@pytest.mark.slow
@pytest.mark.parametrize(("spots", "strikes"), [([104, 95, 91], [100]), ([95], [120, 100, 80, 90])])
def test_ladders_and_greeks_against_images(spots, strikes):
    """Many strikes carry rows forward, and many spots carry the payoff back."""
    contract, market = option(lower=Steps({0.5: 90, 1: 85}), rebate=2), paying({0.25: 3})
    ladder = refined(
        contract, Gaussian(SIGMA), 1e-8, market, greeks=True, spots=spots, strikes=strikes
    )
    at, h = (spots.index(95), strikes.index(100)), 0.01
    down, here, up = (
        continuous_price(contract, replace(market, spot=95 + e), SIGMA) for e in (-h, 0, h)
    )
    assert ladder.converged
    assert abs(ladder.value[at] - here) <= ladder.error[at]
    assert ladder.delta[at] == pytest.approx((up - down) / (2 * h), abs=1e-7)
    assert ladder.gamma[at] == pytest.approx((up - 2 * here + down) / h**2, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [*PROCESSES.values(), CGMY(1, 6, 9, 0.5), Kou(0, 3, 0.3, 40, 12), LogStable(1.9, 0.1)],
    ids=str,
)
def test_terms_that_barely_change_against_the_contours(process):
    """Each change starts a new stage, with a mesh of its own."""
    plain = replace(paper_option("continuous"), upper=1.35, rebate=0.01)
    stepped = replace(plain, lower=Steps({0.4: 0.8, 1: 0.8 + 1e-14}))
    result = refined(stepped, process, 1e-8, paying({0.7: 1e-14}, MARKET), greeks=True)
    other = on_contours(plain, MARKET, process, 1e-10, greeks=True)
    assert covers(result, other.value, other.error)
    assert abs(result.delta - other.delta) <= result.delta_error + other.delta_error < 1e-4
    assert abs(result.gamma - other.gamma) <= result.gamma_error + other.gamma_error


def limit_of_dates(contract, market, process, counts, powers, M):
    prices = [price(replace(contract, dates=N), market, process, FL(M)).value for N in counts]
    return np.linalg.solve(np.power.outer(np.array(counts, float), -np.array(powers)), prices)[0]


@pytest.mark.slow
@pytest.mark.parametrize("delta", [0, 0.004])
def test_jumps_of_one_size_are_the_limit_of_dates(delta):
    """No contour takes these jumps, so each is a step of its own."""
    contract, process = BarrierOption("call", 1, 1, "continuous", 0.85), Merton(0.2, 1, -0.1, delta)
    limit = limit_of_dates(
        contract, MARKET, process, [64, 128, 256, 512, 1024], [0, 0.5, 1, 1.5, 2], 4096
    )
    assert covers(refined(contract, process, 1e-8), limit, 1e-7)


@pytest.mark.slow
def test_changing_terms_under_vg_are_the_limit_of_dates():
    """The dates run on moving meshes, which share neither matrices nor steps with the generator."""
    contract = option(lower=Steps({0.5: 90, 1: 80}), upper=130, rebate=1)
    market, process = Market(100, Steps({0.25: 0.01, 1: 0.05})), VG(-0.1, 0.2, 0.2)
    market, N = paying({0.75: 2}, market), 2.0 ** np.arange(4, 9)
    prices = [refined(replace(contract, dates=int(n)), process, 1e-7, market).value for n in N]
    terms = np.array([N**0, 1 / N, N**-2, np.log(N) / N**2, np.log(N) ** 2 / N**2]).T
    assert covers(refined(contract, process, 1e-7, market), np.linalg.solve(terms, prices)[0], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1634, 2796])
def test_a_distant_fronts_ripples_do_not_reach_a_narrow_spike(seed):
    """On cells that double all the way to the front, levels agree while they are still wrong."""
    case = asked(seed)
    other = on_contours(*case[:3], case.accuracy / 100, greeks=True)
    result = refined(case.option, case.process, case.accuracy, case.market, greeks=True)
    assert covers(result, other.value, other.error)
    assert abs(result.gamma - other.gamma) <= result.gamma_error + other.gamma_error


@pytest.mark.slow
def test_gamma_on_small_cells_has_its_rounding_in_the_estimate():
    case = asked(1340)
    other = on_contours(*case[:3], case.accuracy / 1e3, greeks=True)
    result = refined(case.option, case.process, case.accuracy / 10, case.market, greeks=True)
    assert abs(result.gamma - other.gamma) < result.gamma_error / 2 < 1e-4 * abs(other.gamma)


@pytest.mark.slow
def test_a_pillar_just_before_a_dividend():
    """Two time steps between them leave an error that finer meshes all share."""
    contract = BarrierOption("digital-call", 95, 0.02, "continuous", Steps({0.012: 96, 1: 94}), 101)
    market = Market(100, Steps({0.01: 0.019, 1: 0.048}), cash_dividends={0.012: 1, 0.016: 0.7})
    result = refined(contract, Gaussian(0.14), 4e-10, market)
    assert covers(result, continuous_price(contract, market, 0.14), 3e-12)


def test_a_front_beside_the_spot_is_in_the_estimate():
    """The path with no jumps reaches the barrier at 1.02 T, so the value jumps 0.4% from the spot.

    The price is from the contours, to 3e-10.
    """
    contract = BarrierOption("call", 1, 1, "continuous", upper=1.2)
    result = refined(contract, Kou(0, 3, 0.3, 40, 12), 1e-8, Market(0.99, 0.05), effort=0.03)
    assert not result.converged
    assert 1e-8 < abs(result.value - 0.05378025) <= result.error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "exists"),
    [(Kou(0.2, 3, 0.3, 50, 25), 2), (PROCESSES["nig"], 1), (VG(0.1, 0.2, 0.2), 1)],
    ids=str,
)
def test_a_lookback_on_its_extremum_has_the_greeks_that_exist(process, exists):
    contract = LookbackOption("put", None, 1, "continuous", extremum=1)
    result = refined(contract, process, 1e-8, greeks=True)
    here, below = (
        on_contours(contract, replace(MARKET, spot=spot), process, 1e-12) for spot in (1, 1 - 1e-7)
    )
    assert covers(result, here.value, here.error)
    assert result.delta == pytest.approx((here.value - below.value) / 1e-7, abs=2e-3)
    assert math.isnan(result.gamma) == (exists == 1) == ("on the extremum" in result.message)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kou", "nig", "vg"])
def test_the_method_converges_with_its_budget(name):
    contract, process = paper_option("continuous"), PROCESSES[name]
    exact = on_contours(contract, MARKET, process, 1e-11).value
    errors = [
        abs(price(contract, MARKET, process, Galerkin(M)).value - exact) for M in (2, 48, 400, 4000)
    ]
    assert np.all(np.less(errors, [1, 1e-4, 1e-10, 1e-10]))


@pytest.mark.parametrize("process", [*PROCESSES.values(), LogStable(1.98, 0.16)], ids=str)
def test_a_generator_gives_its_exponent_back_inside_the_strip(process):
    with np.errstate(all="ignore"):
        law = Law(process, 0.03, 1.0)
        drift, kernel, *_ = fit_generator(law, 1.0, 1e-14)
    s = np.array([0.02 + 3j, -0.02 - 40j, 700j])
    g = kernel.atom + sum(
        (
            weights / (nodes - side * s[:, None])
            + (weights / (nodes - side * s[:, None].conj())).conj()
        ).sum(axis=1)
        / 2
        for side, (nodes, weights) in kernel.sides.items()
    )
    assert drift * s + s * s * g == pytest.approx(law.exponent(s), rel=1e-11)


def test_the_time_step_is_the_exponential_and_damps_what_is_stiff():
    z = np.array([0, -0.5, 0.8j, -1e9])
    step = np.prod(
        [c + r / (z - p) + r.conjugate() / (z - p.conjugate()) for c, r, p in elements._pade()],
        axis=0,
    )
    assert step[:3] == pytest.approx(np.exp(z[:3]), abs=1e-12)
    assert abs(step[3]) < 1e-8


@pytest.mark.slow
def test_a_gamma_that_gets_worse_on_a_finer_mesh_is_covered():
    """The value is from the contours, to 3e-9."""
    terms = 9895.890233778364, 10400.407650287005, "in", 392.82436329015616
    option = BarrierOption("call", 9796.069107590509, 0.021755653122100156, "continuous", *terms)
    market = Market(9896.879872282841, -0.009586102113219907, 0.03072257463835565)
    process = CGMY(0.21895224798093108, 3.3161938897449645, 17.364609514284176, 0.3097946234805992)
    result = refined(option, process, 1.7e-3, market, greeks=True)
    assert abs(result.gamma + 2.4858150865) <= result.gamma_error < 1e-3
