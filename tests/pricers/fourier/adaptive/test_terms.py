"""The Fourier engine by itself, on terms that change in time and on lookbacks."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.closed_forms import by_paths, by_spitzer
from pricers import (
    FL,
    NIG,
    AccuracyWarning,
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
    price_ladder,
)
from pricers.fourier.adaptive import AtomSum
from support.gaussian_paths import barrier_price, lookback_price
from support.published import MARKET, PROCESSES, TERMS, paper_option

pytestmark = pytest.mark.usefixtures("fourier_only")
CURVED = Market(100, Steps({0.3: -0.02, 0.5: 0.09, 1: 0.04}), Steps({0.6: 0.03, 1: 0.0}))
ONE_SIZE = Merton(0, 2, -0.11, 0)


def random_terms(seed):
    """Any payoff with barriers that step or pause, and dividends that may wipe the stock out."""
    rng = np.random.default_rng([22, seed])

    def barrier(low, high):
        levels = [rng.uniform(low, high) if rng.random() < 0.6 else None for _ in range(3)]
        return Steps(dict(zip((0.3, 0.8, 1), levels, strict=True))) if rng.random() < 0.7 else None

    payoff = ["call", "put", "digital-call", "digital-put", "cash"][seed % 5]
    option = BarrierOption(
        payoff,
        rng.uniform(60, 110),
        1.0,
        [4, [0.2, 0.5, 0.9, 1.0]][rng.integers(2)],
        barrier(20, 98),
        barrier(103, 140),
        "in" if rng.random() < 0.2 else "out",
        rng.choice([0, 0.1]),
        str(rng.choice(["hit", "expiry"])),
    )
    times = rng.choice([0.1, 0.5, 0.63, 1.0], rng.integers(3), replace=False)
    dividends = {t: rng.choice([2.0, 30.0, 75.0]) for t in sorted(times)}
    return option, replace(CURVED, cash_dividends=dividends)


def assert_covers(result, expected, accuracy, doubt):
    assert abs(result.value - expected) <= result.error + doubt
    assert result.error <= accuracy


@pytest.mark.parametrize("row", TERMS, ids=str)
def test_independent_prices(row):
    result = price(*row[:3], accuracy=1e-10 * row.option.size(row.market))
    assert result.converged
    assert abs(result.value - row.price.value) <= result.error + row.price.tolerance


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_random_terms_against_quadrature(seed):
    option, market = random_terms(seed)
    expected, size = barrier_price(option, market, 0.25), option.size(market)
    for accuracy in (1e-4 * size, 1e-10 * size):
        result = price(option, market, Gaussian(0.25), accuracy=accuracy)
        assert_covers(result, expected, accuracy, 1e-12 * size)
    again = price(option, market, Gaussian(0.25), result.method).value
    assert again == pytest.approx(result.value, abs=1e-13 * size)


@pytest.mark.parametrize("seed", range(30))
def test_random_terms_under_jumps_of_one_size(seed):
    option, market = random_terms(seed)
    size = option.size(market)
    result = price(option, market, ONE_SIZE, accuracy=1e-10 * size, greeks=True)
    here, up = (by_paths(option, replace(market, spot=s), 2, -0.11) for s in (100, 100 + 1e-5))
    assert_covers(result, here, 1e-10 * size, 1e-13 * size)
    assert result.delta == pytest.approx((up - here) / 1e-5, abs=1e-8)
    assert result.method is None or isinstance(result.method, AtomSum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("process", [LogStable(1.6, 0.15), Kou(0.2, 2, 0.3, 20, 2)], ids=str)
def test_a_heavy_left_tail_and_ladders(process, seed):
    option, market = random_terms(seed)
    accuracy, strikes = 1e-7 * option.size(market), [70, 95, 105, 120]
    spots = [[100], [104, 96]][seed % 2]
    ours = price_ladder(
        option, market, process, accuracy=accuracy, spots=spots, strikes=strikes, greeks=True
    )
    other = price_ladder(
        option, market, process, Galerkin(1500), spots=spots, strikes=strikes, greeks=True
    )
    assert ours.converged
    for name, error in (("value", "error"), ("delta", "delta_error"), ("gamma", "gamma_error")):
        gap = np.abs(getattr(ours, name) - getattr(other, name))
        assert (gap <= getattr(ours, error) + accuracy / 100).all(), name


@pytest.mark.parametrize("offset", [-1e-3, 1e-3])
def test_a_dividend_near_a_date_needs_no_finer_grid(offset):
    """The step between them is a twentieth of the others."""
    option, market = paper_option(52), replace(MARKET, cash_dividends={0.5 + offset: 0.02})
    result = price(option, market, PROCESSES["nig"], accuracy=1e-11)
    assert result.method.tapered
    assert result.method.M < 10_000
    other = price(option, market, PROCESSES["nig"], Galerkin(2000)).value
    assert_covers(result, other, 1e-11, 1e-13)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")
@pytest.mark.parametrize(("gap", "converges"), [(0.02, True), (1e-7, False)])
def test_grids_follow_many_spikes_through_dividends(gap, converges, monkeypatch):
    """They are all there is for a law that mixes atoms with other jumps."""
    monkeypatch.setattr("pricers.fourier.adaptive.engine.lattice_of", lambda paths: None)
    market, drift = Market(1, 0.05, cash_dividends={0.5: 0.03}), 0.05 - 0.5 * math.expm1(-0.2)
    spike = (math.exp(drift / 2 - 0.2) - 0.03) * math.exp(drift / 2)
    option = BarrierOption("digital-call", spike * math.exp(-gap), 1.0, 2, upper=1.4)
    result = price(option, market, Merton(0, 0.5, -0.2, 0), accuracy=1e-6, effort=0.05)
    assert abs(result.value - by_paths(option, market, 0.5, -0.2)) <= result.error
    assert result.converged == converges


@pytest.mark.parametrize("payoff", ["call", "put", "digital-put", "cash"])
@pytest.mark.parametrize("most", [16, 200])
def test_merged_states_stay_within_their_estimate(payoff, most, monkeypatch):
    monkeypatch.setattr("pricers.fourier.adaptive.lattice.Walk.room", lambda *_: most)
    monkeypatch.setattr("benchmarks.closed_forms.MOST_PATHS", 10**5)
    option = BarrierOption(payoff, 101, 1.0, 4, 70, 125, rebate=0.01)
    market = replace(CURVED, cash_dividends={0.2: 2, 0.4: 3, 0.6: 1, 0.8: 2})
    size = option.size(market)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        result = price(option, market, ONE_SIZE, accuracy=1e-9 * size)
    expected = by_paths(option, market, 2, -0.11)
    assert_covers(result, expected, (0.3 if most < 100 else 1e-3) * size, 1e-13 * size)


@pytest.mark.parametrize("payoff", ["put", "digital-put", "cash"])
@pytest.mark.parametrize("upper", [None, 60])
@pytest.mark.parametrize("dividend", [3, 85])
def test_one_date_whose_dividend_may_leave_nothing(payoff, upper, dividend):
    option = BarrierOption(payoff, 50, 1.0, 1, upper=upper)
    market, size = Market(100, 0.05, cash_dividends={1.0: dividend}), 100 if payoff == "put" else 1
    result = price(option, market, Gaussian(0.25), accuracy=1e-10 * size)
    assert_covers(result, barrier_price(option, market, 0.25), 1e-10 * size, 1e-12 * size)
    result = price(option, market, LogStable(1.6, 0.15), accuracy=1e-8 * size)
    other = price(option, market, LogStable(1.6, 0.15), Galerkin(1000)).value
    assert_covers(result, other, 1e-8 * size, 1e-10 * size)


@pytest.mark.slow
def test_a_grid_that_is_too_dear_shrinks_to_the_budget():
    market = replace(MARKET, cash_dividends={(n + 0.5) / 40: 1e-3 for n in range(40)})
    case = paper_option(252), market, PROCESSES["nig"]
    with pytest.warns(AccuracyWarning):
        rough = price(*case, accuracy=1e-10, effort=0.1)
    assert rough.method.filter is None
    assert_covers(rough, price(*case, FL(2**14)).value, 1e-4, 1e-9)


KINDS = [("put", None, None), ("call", None, 85), ("call", 110, None), ("put", 90, 95)]


@pytest.mark.slow
@pytest.mark.parametrize(("payoff", "strike", "extremum"), KINDS)
@pytest.mark.parametrize(("dates", "market"), [(5, Market(100, 0.05)), ([0.1, 0.55, 1], CURVED)])
def test_lookbacks(payoff, strike, extremum, dates, market):
    option, h = LookbackOption(payoff, strike, 1.0, dates, extremum), 1e-2
    for process, exact in (
        (Gaussian(0.25), lambda market: lookback_price(option, market, 0.25)),
        (ONE_SIZE, lambda market: by_paths(option, market, 2, -0.11)),
        (Merton(0, 3, 0.07, 0), lambda market: by_paths(option, market, 3, 0.07)),
    ):
        down, here, up = (exact(replace(market, spot=100 + step)) for step in (-h, 0, h))
        result = price(option, market, process, accuracy=1e-8, greeks=True)
        assert_covers(result, here, 1e-8, 1e-10)
        assert result.delta == pytest.approx((up - down) / 2 / h, abs=1e-7)
        assert result.gamma == pytest.approx((up - 2 * here + down) / h**2, abs=1e-6)
        again = price(option, market, process, result.method).value
        assert again == pytest.approx(result.value, abs=1e-11)


@pytest.mark.parametrize("payoff", ["call", "put"])
@pytest.mark.parametrize(
    "process", [PROCESSES["kou"], NIG(15, -5, 0.5), LogStable(1.5, 0.15), ONE_SIZE], ids=str
)
def test_a_new_lookback_against_spitzers_recursion(process, payoff):
    option = LookbackOption(payoff, None, 1.0, 26)
    expected = by_spitzer(option, MARKET, process)
    assert_covers(
        price(option, MARKET, process, accuracy=1e-10), expected.value, 1e-10, expected.error
    )
    assert expected.error < 1e-10


def test_an_extremum_out_of_reach_is_simply_paid():
    option = LookbackOption("put", None, 1.0, 12, extremum=1e4)
    result = price(option, MARKET, Gaussian(0.2), accuracy=1e-9)
    assert_covers(result, 1e4 * math.exp(-0.05) - math.exp(-0.02), 1e-9, 0)
