"""The engine on contours: each estimate must cover the distance to a value from elsewhere."""

import math
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from benchmarks.continuous_audit import differences, trial
from benchmarks.continuous_cases import asked
from pricers import (
    CGMY,
    NIG,
    VG,
    BarrierOption,
    Gaussian,
    Kou,
    LevyProcess,
    LogStable,
    LookbackOption,
    Market,
    Merton,
    Result,
    Steps,
    price,
)
from pricers.request import Request
from pricers.result import NUMBERS
from pricers.sinh import SUPPORTS, Bromwich, NoContourError, contours, survival
from support.brownian import exact
from support.published import CONTINUOUS, LOOKBACKS, MARKET, PROCESSES, paper_option

CONSTANT = [
    row
    for row in CONTINUOUS + LOOKBACKS
    if row.option.continuous and SUPPORTS.issuperset(Request.single(*row[:3]).features)
]
FLAT, STRONG = Market(1, 0.05), Market(1, 0.1)


def barrier(payoff, strike, maturity, **terms):
    return BarrierOption(payoff, strike, maturity, "continuous", **terms)


def found(option, market, process, accuracy=1e-10, greeks=False, effort=1.0):
    return contours(Request.single(option, market, process, greeks), accuracy, effort).single()


def assert_covers(result, expected, tolerance=1e-13):
    assert result.converged
    assert abs(result.value - expected) <= result.error + tolerance


@pytest.mark.parametrize("row", CONSTANT, ids=lambda row: repr(row.process))
def test_published_and_independent_values(row):
    assert_covers(found(*row[:3], 1e-10 * row.option.size(row.market)), *row.price)


@pytest.mark.slow
@pytest.mark.parametrize(("upper", "expected"), [(1.2, 0.002329759301), (None, 0.05347984022)])
def test_the_papers_call_under_vg(upper, expected):
    """The values are Galerkin's prices at up to 2^19 dates, extrapolated."""
    case = paper_option("continuous", upper), MARKET, PROCESSES["vg"]
    result = price(*case, accuracy=1e-10)
    assert_covers(result, expected, 1e-11)
    assert isinstance(result.method, Bromwich)
    assert price(*case, result.method).value == result.value


EDGES = {
    "0.01% from a barrier": (barrier("call", 1, 1, lower=0.9999), FLAT, 0.2),
    "a corridor of 1%": (barrier("cash", None, 1 / 365, lower=0.995, upper=1.005), FLAT, 0.1),
    "that corridor for 30 years": (
        barrier("put", 1, 30, lower=0.996, upper=1.006, rebate=1),
        FLAT,
        0.3,
    ),
    "30 years": (barrier("call", 1, 30, lower=0.7), FLAT, 0.6),
    "a strong drift": (barrier("cash", None, 1, upper=1.1), STRONG, 0.01),
    "the drift reaches the barrier": (barrier("call", 1, 1, upper=1.05, rebate=0.1), STRONG, 1e-4),
    "a negative rate": (barrier("put", 1, 10, lower=0.6, rebate=0.1), Market(1, -0.05), 0.01),
    "a strike by the barrier": (barrier("digital-call", 0.9 + 1e-9, 1, lower=0.9), FLAT, 0.2),
    "barriers out of reach": (barrier("call", 1, 1, lower=1e-30, upper=1e300), FLAT, 0.2),
    "a strike out of reach": (barrier("call", 1e6, 1, lower=0.8), FLAT, 0.2),
    "a huge forward": (barrier("call", 1, 10, lower=0.9), Market(1, 5), 0.3),
    "on the extremum": (LookbackOption("call", None, 1, "continuous", 1), FLAT, 0.2),
}


@pytest.mark.parametrize("name", EDGES)
def test_edges_against_black_scholes(name):
    option, market, sigma = EDGES[name]
    result = found(option, market, Gaussian(sigma), greeks=True)
    ratios = differences(result, exact(option, market, sigma, greeks=True))
    assert result.converged
    assert len(ratios) == 3
    assert max(ratios.values()) <= 1


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.03, 0.8))
def test_any_contract_against_black_scholes(seed, sigma):
    option, market, _, accuracy, _ = asked(seed)
    result = found(option, market, Gaussian(sigma), accuracy, greeks=True)
    assert result.converged
    assert max(differences(result, exact(option, market, sigma, greeks=True)).values()) <= 1


# Claims of mean 1/10 come twice a year, and the log-price rises by 1/4 a year between them.
CLAIMS, PREMIUM = Kou(0, 2, 0, 10, 10), 0.25
INSURER = Market(1, PREMIUM - 2 / 11)


def ruin(capital, T):
    """The chance of ruin by T, from the integral for exponential claims in Asmussen's book."""
    u, t, beta = 10 * capital, 10 * PREMIUM * T, 2 / (10 * PREMIUM)
    root = math.sqrt(beta)

    def integrand(angle):
        fall, turn = 1 + beta - 2 * root * math.cos(angle), u * root * math.sin(angle)
        size = beta * math.exp(u * (root * math.cos(angle) - 1) - t * fall)
        return size * (math.cos(turn) - math.cos(turn + 2 * angle)) / fall

    return beta * math.exp((beta - 1) * u) - integrate.quad(integrand, 0, math.pi)[0] / math.pi


def creeps_to(level, T):
    """The chance of rising to a level by T, from Kendall's identity."""

    def density(t):
        lost = PREMIUM * t - level
        z = 2 * math.sqrt(20 * t * lost)
        return level / t * math.exp(-2 * t - 10 * lost) * 40 * t * special.i1(z) / z

    first = level / PREMIUM
    return (math.exp(-2 * first) + integrate.quad(density, first, T)[0]) if first < T else 0.0


@pytest.mark.slow
def test_a_barrier_that_can_only_be_jumped_across_at_many_times():
    request = Request.single(barrier("cash", None, 20, lower=math.exp(-0.3)), INSURER, CLAIMS)
    times = np.array([20, 0.1, 1, 2, 5])
    chances = survival(request, times, 1e-10)
    assert chances.converged
    assert np.all(abs(1 - chances.value - [ruin(0.3, t) for t in times]) <= chances.error + 1e-13)


@pytest.mark.parametrize("T", [0.5, 1.3, 4])
def test_a_barrier_that_the_drift_alone_reaches(T):
    """It does so at the time 1, when the price jumps."""
    result = found(barrier("cash", None, T, upper=math.exp(PREMIUM)), INSURER, CLAIMS, 1e-9)
    assert_covers(result, math.exp(-INSURER.rate * T) * (1 - creeps_to(PREMIUM, T)))


@pytest.mark.slow
@pytest.mark.parametrize("T", [1 - 1e-7, 1 + 1e-7, 1.002])
def test_a_maturity_at_that_jump_is_not_passed_off_as_converged(T):
    option = barrier("cash", None, T, upper=math.exp(PREMIUM))
    result = found(option, INSURER, CLAIMS, 1e-3, greeks=True, effort=0.02)
    assert not result.converged
    assert "the drift alone reaches a barrier" in result.message
    assert "effort=" in result.message
    assert math.isnan(result.gamma)
    expected = math.exp(-INSURER.rate * T) * (1 - creeps_to(PREMIUM, T))
    assert abs(result.value - expected) <= result.error


@pytest.mark.parametrize("payoff", ["call", "put"])
def test_lookbacks_with_no_moment_on_the_left(payoff):
    """With no upward jumps, the maximum at an exponential time is exponential."""
    alpha, sigma, rate = 1.6, 0.15, 0.05
    scale = -(sigma**alpha) / math.cos(math.pi * alpha / 2)

    def transform(lam):
        root = mpmath.findroot(
            lambda s: scale * (s**alpha - s) + rate * s - lam, (lam / scale) ** (1 / alpha)
        )
        maximum = root / (root - 1)
        return maximum / lam if payoff == "put" else 1 / ((lam - rate) * maximum)

    with mpmath.workdps(20):
        mean = float(mpmath.invertlaplace(transform, 1, method="stehfest")) * math.exp(-rate)
    option = LookbackOption(payoff, None, 1, "continuous")
    assert_covers(found(option, FLAT, LogStable(alpha, sigma)), abs(mean - 1))


@pytest.mark.slow
@pytest.mark.parametrize("process", [NIG(15, -5, 0.5), VG(-0.2, 0.3, 0.5)])
def test_a_gamma_that_is_infinite_on_the_extremum_is_nan(process):
    option = LookbackOption("call", None, 1, "continuous", extremum=1)
    result = found(option, FLAT, process, 1e-7, greeks=True)
    assert result.converged
    assert math.isfinite(result.delta)
    assert math.isnan(result.gamma)
    assert "no finite limit" in result.message


def test_many_times_on_one_hyperbola():
    option, times = barrier("cash", None, 2, lower=0.8, upper=1.3), np.geomspace(0.004, 2, 7)
    chances = survival(Request.single(option, FLAT, Gaussian(0.3)), times, 1e-10)
    expected = [exact(replace(option, maturity=t), FLAT, 0.3).value for t in times]
    assert chances.converged
    assert np.all(abs(chances.value - expected * np.exp(0.05 * times)) <= chances.error + 1e-15)


@dataclass(frozen=True)
class Rippled(LevyProcess):
    """Upward jumps with the density e^{−10x}(1 + cos 30x), so κ has poles at 10 ± 30i."""

    strip = (-math.inf, 10)

    def exponent(self, xi):
        def jumps(s):
            return 1 / (10 - s) + (10 - s) / ((10 - s) ** 2 + 900)

        return -0.005 * xi**2 + 20 * (jumps(1j * xi) - jumps(0))


def test_poles_off_the_real_axis_are_noticed():
    """With no downward jumps φ₋ has one pole, and φ₊ follows from it."""
    process, s = Rippled(), np.polynomial.Polynomial([0, 1])
    below = (10 - s) * ((10 - s) ** 2 + 900)
    drift = 0.05 - process.exponent(np.array(-1j)).real
    kappa = (0.005 * s**2 + drift * s - 2.2) * below + 20 * (2 * (10 - s) ** 2 + 900)

    def transform(lam):
        pole = min((kappa - lam * below).roots(), key=np.real)
        return ((1 - 1 / pole) / (lam - 0.05)).real

    # Abate and Whitt's inversion, with Euler's mean of the last partial sums.
    terms = [(-1) ** n * transform(11 + math.pi * n * 1j) / (1 if n else 2) for n in range(45)]
    mean = math.exp(11) * np.cumsum(terms)[-16:] @ special.binom(15, np.arange(16)) / 2**15
    result = found(LookbackOption("put", None, 1, "continuous"), FLAT, process, 1e-8)
    assert_covers(result, math.exp(-0.05) * mean - 1, 1e-8)


@pytest.mark.parametrize(
    ("market", "process", "cause"),
    [
        (Market(1, Steps({0.5: 0.01, 1: 0.05})), Gaussian(0.2), "'curves'"),
        (FLAT, Merton(0.15, 1, -0.1, 0), "grows too fast"),
        (FLAT, Merton(0, 1, -0.1, 0), "grows too fast"),
    ],
)
def test_it_declines_with_the_cause(market, process, cause):
    with pytest.raises(ValueError, match=cause):
        found(barrier("call", 1, 1, lower=0.9), market, process)


def test_dates_are_declined():
    with pytest.raises(ValueError, match="only continuous"):
        found(paper_option(12), MARKET, PROCESSES["kou"])


def test_with_no_effort_it_says_what_would_help():
    with pytest.raises(NoContourError, match="effort="):
        found(barrier("call", 1, 1, lower=0.9), FLAT, CGMY(1, 5, 8, 0.5), effort=1e-5)


def test_an_accuracy_below_rounding_is_not_claimed():
    option = barrier("call", 1, 1, lower=0.9, upper=1.3)
    result = found(option, FLAT, Gaussian(0.2), 1e-18)
    assert not result.converged
    assert abs(result.value - exact(option, FLAT, 0.2).value) <= result.error < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 7))
def test_galerkin_agrees_under_jumps(seed):
    outcome = trial(seed)
    assert outcome.converged
    assert outcome.judged != "not"
    assert outcome.ratio <= 1


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.25, 3e-4], ids=["hyperbolas", "line"])
@pytest.mark.parametrize("lower", [None, 0.9])
def test_a_ladder_of_strikes_with_greeks(sigma, lower):
    """With more strikes than spots and orders, the spots are carried back through the passages."""
    option, strikes = (
        barrier("put", 1, 1, lower=lower, upper=1.2, rebate=0.1),
        np.linspace(0.8, 1.25, 8),
    )
    request = Request(option, FLAT, Gaussian(sigma), np.array([1.0, 1.18]), strikes, True)
    ladder = contours(request, 1e-9)
    assert ladder.converged
    for i, j in ((0, 0), (0, 5), (1, 3), (1, 7)):
        case = replace(option, strike=strikes[j]), replace(FLAT, spot=request.spots[i])
        cell = Result(**{name: getattr(ladder, name)[i, j] for name in NUMBERS})
        assert max(differences(cell, exact(*case, sigma, greeks=True)).values()) <= 1


@pytest.mark.parametrize("reached", [4.3, 4.38, 4.45])
def test_greeks_that_are_far_larger_at_a_later_time(reached):
    """The series has a period of 3.38 here, and brings back a trace of the time 4.38."""
    option = barrier("cash", None, 1, upper=math.exp(0.05 * reached))
    result = found(option, FLAT, Gaussian(1e-3), 1e-4, greeks=True)
    ratios = differences(result, exact(option, FLAT, 1e-3, greeks=True))
    assert isinstance(result.method, Bromwich)
    assert len(ratios) == 3
    assert max(ratios.values()) <= 1
