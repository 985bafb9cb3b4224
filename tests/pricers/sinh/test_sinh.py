"""The method `Sinh`: its prices against values from outside it, and what it refuses."""

import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest

from pricers import (
    CGMY,
    NIG,
    VG,
    BarrierOption,
    Gaussian,
    Kou,
    LevyProcess,
    LookbackOption,
    Market,
    Merton,
    Sinh,
    Steps,
    price,
    price_ladder,
)
from support.brownian import exact
from support.published import MARKET, PROCESSES, paper_option

DOUBLE = paper_option("continuous")
SINGLE = paper_option("continuous", None)
# From a separate program for the same factors, which Galerkin's prices at up to 2^19 dates,
# extrapolated, confirmed to 8e-12.
PAPER = [
    ("kou", DOUBLE, 0.0041953245483598),
    ("kou", SINGLE, 0.04320421345319),
    ("nig", DOUBLE, 0.0031509276883253),
    ("nig", SINGLE, 0.04774024450440),
]
BLACK_SCHOLES = Market(100, 0.05, 0.02), Gaussian(0.25)


@pytest.mark.parametrize(("name", "option", "expected"), PAPER)
def test_the_papers_call(name, option, expected):
    result = price(option, MARKET, PROCESSES[name], Sinh(M=512))
    assert result.converged
    assert result.error is None
    assert result.value == pytest.approx(expected, abs=2e-14)


@pytest.mark.parametrize(("name", "option", "expected"), PAPER)
def test_the_error_falls_exponentially(name, option, expected):
    for M in (64, 128, 192, 256):
        error = price(option, MARKET, PROCESSES[name], Sinh(M)).value - expected
        assert abs(error) < 0.1 * 10 ** (-M / 32)


@pytest.mark.parametrize("payoff", ["call", "put", "digital-call", "digital-put", "cash"])
@pytest.mark.parametrize(("lower", "upper"), [(85, None), (None, 125), (85, 125)])
@pytest.mark.parametrize(("knock", "rebate_at"), [("out", "hit"), ("out", "expiry"), ("in", "hit")])
def test_every_contract_against_the_images(payoff, lower, upper, knock, rebate_at):
    option = BarrierOption(payoff, 103, 0.75, "continuous", lower, upper, knock, 0.4, rebate_at)
    result = price(option, *BLACK_SCHOLES, Sinh(340), greeks=True)
    expected = exact(option, BLACK_SCHOLES[0], 0.25, greeks=True)
    for name in ("value", "delta", "gamma"):
        assert getattr(result, name) == pytest.approx(getattr(expected, name), abs=1e-9)


@pytest.mark.parametrize("payoff", ["call", "put"])
@pytest.mark.parametrize("strike", [None, 92, 108])
@pytest.mark.parametrize("beyond", [None, 0, 0.05])
def test_every_lookback_against_its_closed_form(payoff, strike, beyond):
    side = 1 if (payoff == "call") == (strike is not None) else -1
    extremum = None if beyond is None else 100 * (1 + side * beyond)
    option = LookbackOption(payoff, strike, 0.75, "continuous", extremum)
    result = price(option, *BLACK_SCHOLES, Sinh(320), greeks=True)
    expected = exact(option, BLACK_SCHOLES[0], 0.25, greeks=True)
    for name, tolerance in (("value", 1e-9), ("delta", 1e-9), ("gamma", 1e-7)):
        assert getattr(result, name) == pytest.approx(getattr(expected, name), abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 25], ids=["from the strikes", "from the spots"])
def test_a_ladder_has_strikes_and_spots_on_and_beyond_the_barriers(count):
    option = BarrierOption("put", 100, 0.5, "continuous", 85, 125, rebate=2)
    spots, strikes = [80, 85, 86, 100, 124, 130], np.linspace(85, 133, count)
    ladder = price_ladder(option, *BLACK_SCHOLES, Sinh(340), spots=spots, strikes=strikes)
    assert np.all(ladder.value[[0, 1, 5]] == 2)
    for i in (2, 3, 4):
        for j in (0, count // 2, count - 1):
            market = replace(BLACK_SCHOLES[0], spot=spots[i])
            expected = exact(replace(option, strike=strikes[j]), market, 0.25)
            assert ladder.value[i, j] == pytest.approx(expected.value, abs=1e-9)


def test_it_prices_the_european_option_that_a_hit_leaves():
    option = BarrierOption("call", 100, 1.0, "continuous", lower=90, knock="in", knocked=True)
    expected = exact(BarrierOption("call", 100, 1.0, 1), BLACK_SCHOLES[0], 0.25).value
    assert price(option, *BLACK_SCHOLES, Sinh(300)).value == pytest.approx(expected, abs=1e-9)


@dataclass(frozen=True)
class TextbookNIG(LevyProcess):
    strip = (-10, 20)

    def exponent(self, xi):
        return -0.5 * (np.sqrt(225 - (1j * xi - 5) ** 2) - math.sqrt(200))


@dataclass(frozen=True)
class Overflowing(LevyProcess):
    """Meixner's exponent as it is printed, whose cosh overflows and whose logarithm has cuts."""

    strip = (-math.pi / 0.4, math.pi / 0.4)

    def exponent(self, xi):
        return -0.7 * np.log(np.cosh(0.2 * xi))


@dataclass(frozen=True)
class SecretlyVG(NIG):
    def exponent(self, xi):
        return PROCESSES["vg"].exponent(xi)

    @property
    def strip(self):
        return PROCESSES["vg"].strip


def test_a_users_process_is_judged_by_its_exponent():
    assert price(DOUBLE, MARKET, TextbookNIG(), Sinh(400)).value == pytest.approx(
        PAPER[2][2], abs=1e-13
    )
    with pytest.raises(ValueError, match=r"SecretlyVG.*finite variation"):
        price(DOUBLE, MARKET, SecretlyVG(15, -5, 0.5), Sinh(400))


@pytest.mark.parametrize(
    ("process", "cause"),
    [
        (VG(-0.1, 0.2, 0.3), "finite variation"),
        (CGMY(1, 5, 8, 0.9), "finite variation"),
        (Kou(0, 3, 0.3, 40, 12), "finite variation"),
        (Merton(0.15, 1, -0.1, 0), "no angle"),
        (Gaussian(1e-4), "no angle"),
        (Overflowing(), "not analytic"),
    ],
)
def test_a_process_that_does_not_allow_it_is_refused(process, cause):
    with pytest.raises(ValueError, match=f"Sinh cannot price under .*{cause}.*accuracy="):
        price(DOUBLE, MARKET, process, Sinh(256))


@pytest.mark.parametrize(
    ("option", "market", "cause"),
    [
        (paper_option(12), MARKET, "only continuous"),
        (LookbackOption("put", None, 1.0, 12), MARKET, "only continuous"),
        (replace(SINGLE, lower=Steps({0.5: 0.9, 1: 0.8})), MARKET, "'steps'"),
        (SINGLE, Market(1, Steps({0.5: 0.01, 1: 0.05})), "'curves'"),
        (SINGLE, Market(1, 0.05, cash_dividends={0.5: 0.01}), "'cash-dividends'"),
    ],
)
def test_terms_that_it_cannot_take_are_refused_by_name(option, market, cause):
    with pytest.raises(ValueError, match=cause):
        price(option, market, PROCESSES["kou"], Sinh(64))
    with pytest.raises(ValueError, match=cause):
        Sinh(64).price(option, market, PROCESSES["kou"])


def test_far_too_few_nodes_are_flagged_with_a_count_that_is_enough():
    option, market = BarrierOption("cash", None, 1, "continuous", upper=1.1), Market(1, 0.1)
    poor = price(option, market, Gaussian(0.01), Sinh(64))
    assert not poor.converged
    enough = price(option, market, Gaussian(0.01), Sinh(int(poor.message.split()[-1])))
    assert enough.converged
    assert enough.value == pytest.approx(exact(option, market, 0.01).value, abs=2e-8)


@pytest.mark.parametrize("M", [2, 3, 17, 2**20])
def test_any_count_of_nodes_gives_a_number(M):
    method = pickle.loads(pickle.dumps(Sinh(M)))
    assert math.isfinite(price(DOUBLE, MARKET, PROCESSES["nig"], method).value)


@pytest.mark.parametrize("M", [1, 2.5, None])
def test_a_bad_count_is_refused(M):
    with pytest.raises(ValueError, match="M must be"):
        Sinh(M)
