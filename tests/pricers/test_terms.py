"""Barriers that step, curves, cash dividends and a barrier that was hit before today."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pricers import (
    COS,
    FGM,
    FL,
    BarrierOption,
    Exponential,
    Galerkin,
    Gaussian,
    Market,
    Steps,
    price,
    price_ladder,
)
from support.gaussian_paths import barrier_price
from support.published import PROCESSES, TERMS

METHODS = [FL(2048), FL(4096, Exponential(12)), COS(2048), Galerkin(900)]
ROUTES = [*({"method": method} for method in METHODS), {"accuracy": 1e-10}]
SIGMA, FLAT = 0.25, Market(100, 0.05, 0.02)
CURVED = Market(100, Steps({0.3: -0.02, 0.5: 0.09, 1: 0.04}), Steps({0.6: 0.03, 1: 0.0}))
WINDOW = Steps({0.25: None, 0.75: 118, 1: None})


def paying(dividends, market=CURVED):
    return replace(market, cash_dividends=dividends)


def option(payoff="call", strike=100, dates=4, **terms):
    return BarrierOption(payoff, strike, 1.0, dates, **terms)


EDGES = {
    "dividend on a date": (option(lower=90, rebate=2), paying({0.5: 4})),
    "dividend off a date by rounding": (option(dates=10, upper=125), paying({0.1 * 3: 4})),
    "dividend at maturity": (option("put", lower=80, upper=130), paying({1.0: 5})),
    "dividend at maturity, no barrier": (option("digital-put", dates=1), paying({1.0: 5})),
    "dividend near the price": (option("put", 30, upper=140, rebate=3), paying({0.4: 85})),
    "dividend over the price": (option("put", 30), paying({0.4: 60, 1.0: 60})),
    "ruin, then a lower barrier": (
        option("cash", None, lower=Steps({0.6: None, 1: 5}), rebate=0.5),
        paying({0.3: 90}),
    ),
    "ruin knocks in": (option("put", 50, lower=10, knock="in", rebate=1), paying({0.6: 80})),
    "barrier steps past the spot": (option(lower=Steps({0.3: 80, 1: 108}), rebate=1), CURVED),
    "barrier steps past the strike": (option("put", 95, upper=Steps({0.8: 130, 1: 90})), FLAT),
    "window": (option(upper=WINDOW, rebate=2), paying({0.4: 2, 0.9: 2})),
    "window with no date": (option(upper=Steps({0.3: None, 0.4: 90, 1: None}), rebate=2), CURVED),
    "knock-in with no date": (option(lower=Steps({0.1: 90, 1: None}), knock="in", rebate=2), FLAT),
    "knock-in with a window": (option(upper=WINDOW, knock="in", rebate=2), paying({0.4: 2})),
    "rebate at expiry": (
        option("digital-call", upper=WINDOW, rebate=0.3, rebate_at="expiry"),
        FLAT,
    ),
    "uneven dates": (
        option(dates=[0.1, 0.45, 0.7, 1], lower=Steps({0.45: 88, 1: 75}), upper=135, rebate=1),
        paying({0.2: 1.5, 0.7: 1.5}),
    ),
    "negative rate": (option("put", lower=Steps({0.5: 85, 1: 75}), rebate=5), Market(100, -0.03)),
    "many dates": (option(dates=24, lower=Steps({0.5: 85, 1: 92})), CURVED),
}


def tolerance(result, size):
    return 1e-10 * size if result.error is None else result.error + 1e-12 * size


@pytest.mark.parametrize("how", ROUTES, ids=str)
@pytest.mark.parametrize("row", TERMS, ids=str)
def test_independent_prices(row, how):
    result = price(*row[:3], **how)
    assert result.converged
    assert abs(result.value - row.price.value) <= tolerance(result, 100) + row.price.tolerance


@pytest.mark.slow
@pytest.mark.parametrize("name", EDGES)
def test_edges_against_quadrature(name):
    contract, market = EDGES[name]
    expected, size = barrier_price(contract, market, SIGMA), contract.size(market)
    for how in ROUTES:
        result = price(contract, market, Gaussian(SIGMA), **how)
        assert result.converged
        assert result.value == pytest.approx(expected, abs=tolerance(result, size)), how


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["dividend near the price", "ruin, then a lower barrier", "window"]
)
def test_ladders_and_greeks_against_quadrature(name):
    contract, market = EDGES[name]
    size, h, strikes = contract.size(market), 0.02, [25, 60, 100, 110]
    down, here, up = (
        barrier_price(replace(contract, strike=60), replace(market, spot=95 + step), SIGMA)
        for step in (-h, 0, h)
    )
    for how in ROUTES:
        case = contract, replace(market, spot=95), Gaussian(SIGMA)
        row = price_ladder(*case, strikes=strikes, greeks=True, **how)
        both = price_ladder(*case, spots=[104, 95], strikes=strikes, greeks=True, **how)
        for ladder, at in ((row, 1), (both, (1, 1))):
            assert ladder.value[at] == pytest.approx(here, abs=2e-10 * size), how
            assert ladder.delta[at] == pytest.approx((up - down) / 2 / h, abs=1e-8 * size), how
            gamma = (up - 2 * here + down) / h**2
            assert ladder.gamma[at] == pytest.approx(gamma, abs=1e-8 * size), how


@pytest.mark.parametrize("how", ROUTES, ids=str)
@pytest.mark.parametrize("process", ["kou", "nig"])
def test_parities(process, how):
    market = paying({0.4: 1.0, 0.75: 1.5})

    def value(contract):
        return price(contract, market, PROCESSES[process], **how).value

    out = option(lower=Steps({0.5: 85, 1: 78}), upper=WINDOW)
    call = value(option())
    assert value(out) + value(replace(out, knock="in")) == pytest.approx(call, abs=2e-8)
    # The interest and the yield from each time to the maturity.
    to_come = {0: (0.032, 0.018), 0.4: (0.029, 0.006), 0.75: (0.01, 0.0)}
    grown = {t: math.exp(interest - held) for t, (interest, held) in to_come.items()}
    forward = 100 * grown[0] - 1.0 * grown[0.4] - 1.5 * grown[0.75]
    parity = math.exp(-0.032) * (forward - 100)
    assert call - value(option("put")) == pytest.approx(parity, abs=2e-8)


@pytest.mark.parametrize("method", [FL(256), FGM(256), COS(128), None], ids=str)
def test_terms_that_do_not_change_before_the_maturity_are_numbers(method):
    how = {"method": method} if method else {"accuracy": 1e-8}
    stepped = option(lower=Steps({0.5: 90, 1 - 1e-10: 90, 2: 50}), upper=Steps({3: None}))
    market = Market(100, Steps({1: 0.05, 2: 0.3}), Steps({0.1: 0.02}), cash_dividends={1.1: 9})
    plain = price(option(lower=90), FLAT, PROCESSES["kou"], **how)
    assert price(stepped, market, PROCESSES["kou"], **how) == plain


@pytest.mark.parametrize("how", [{"method": FGM(256)}, {"accuracy": 1e-9}], ids=str)
@pytest.mark.parametrize(
    ("terms", "expected"),
    [({"rebate_at": "hit"}, 0.0), ({"rebate_at": "expiry"}, 3 * math.exp(-0.05))],
)
def test_a_knocked_knock_out_is_what_is_left_of_its_rebate(terms, expected, how):
    contract = option(dates=[0.3, 1], lower=WINDOW, rebate=3, knocked=True, **terms)
    result = price(contract, paying({0.5: 1}, FLAT), PROCESSES["vg"], greeks=True, **how)
    assert (result.value, result.delta, result.gamma) == pytest.approx((expected, 0, 0), abs=1e-15)
    assert result.converged


@pytest.mark.parametrize("dates", [4, "continuous"])
def test_a_knocked_knock_in_is_the_european_option(dates):
    contract = option(dates=dates, lower=90, knock="in", rebate=3, knocked=True)
    market = paying({0.4: 2})
    expected = barrier_price(option(dates=1), market, SIGMA)
    assert price(contract, market, Gaussian(SIGMA), FL(512)).value == pytest.approx(expected, 1e-11)
    direct = FL(512).ladder(contract, market, Gaussian(SIGMA), *np.array([[100.0]] * 2), False)
    assert direct.value.item() == pytest.approx(expected, 1e-11)
