"""Lookbacks, by every route."""

import math
from dataclasses import replace

import pytest

from pricers import (
    FGM,
    FL,
    BarrierOption,
    Exponential,
    Galerkin,
    Gaussian,
    LogStable,
    LookbackOption,
    Market,
    Steps,
    price,
    price_ladder,
)
from support.gaussian_paths import lookback_price
from support.published import LOOKBACKS, PROCESSES

SIGMA, FLAT = 0.25, Market(100, 0.05, 0.02)
CURVED = Market(100, Steps({0.3: -0.02, 0.5: 0.09, 1: 0.04}), Steps({0.6: 0.03, 1: 0.0}))
STEPWISE = [{"method": FL(1024)}, {"method": FL(2048, Exponential(12))}]
STEPWISE += [{"method": Galerkin(400)}, {"accuracy": 1e-8}]
ROUTES = [*STEPWISE, {"method": FGM(1024)}, {"method": FGM(2048, Exponential(12))}]
# The payoff, the strike and the extremum so far.
KINDS = [
    ("put", None, None),
    ("put", None, 112),
    ("put", None, 90),
    ("call", None, None),
    ("call", None, 85),
    ("call", 110, None),
    ("call", 90, None),
    ("call", 105, 120),
    ("put", 90, 95),
    ("put", 110, None),
]


@pytest.mark.parametrize("row", LOOKBACKS, ids=str)
def test_accuracy_against_independent_prices(row):
    result = price(*row[:3], accuracy=1e-10 * row.market.spot)
    assert result.converged
    assert abs(result.value - row.price.value) <= result.error + row.price.tolerance


@pytest.mark.parametrize("filter", [None, Exponential(12)], ids=str)
@pytest.mark.parametrize("row", LOOKBACKS, ids=str)
def test_fl_and_fgm_against_independent_prices(row, filter):
    """Where the transforms fall only like a power, so does the error."""
    slow = 3e-4 if type(row.process).__name__ == "VG" else 2e-7 if row.option.continuous else 1e-8
    for kind in (FGM,) if row.option.continuous else (FL, FGM):
        value = price(*row[:3], kind(8192, filter)).value
        assert abs(value - row.price.value) <= slow * row.market.spot + row.price.tolerance


@pytest.mark.slow
@pytest.mark.parametrize(("payoff", "strike", "extremum"), KINDS)
@pytest.mark.parametrize(("dates", "market"), [(1, FLAT), (5, FLAT), ([0.1, 0.55, 1], CURVED)])
def test_every_kind_against_quadrature(payoff, strike, extremum, dates, market):
    option, h = LookbackOption(payoff, strike, 1.0, dates, extremum), 0.02
    down, here, up = (
        lookback_price(option, replace(market, spot=100 + step), SIGMA) for step in (-h, 0, h)
    )
    for how in ROUTES if market is FLAT else STEPWISE:
        result = price(option, market, Gaussian(SIGMA), greeks=True, **how)
        assert result.value == pytest.approx(here, abs=(result.error or 2e-8) + 1e-11), how
        assert result.delta == pytest.approx((up - down) / 2 / h, abs=1e-6), how
        assert result.gamma == pytest.approx((up - 2 * here + down) / h**2, abs=1e-6), how
        assert (result.converged, result.message) == (True, "")


@pytest.mark.slow
@pytest.mark.parametrize("how", ROUTES, ids=str)
def test_a_ladder_crosses_the_strike_and_the_extremum(how):
    option = LookbackOption("call", 100, 1.0, 5, extremum=108)
    spots, strikes = [120, 90, 104], [95, 115, 130]
    ladder = price_ladder(option, FLAT, Gaussian(SIGMA), spots=spots, strikes=strikes, **how)
    for row, spot in zip(ladder.value, spots, strict=True):
        market = replace(FLAT, spot=spot)
        expected = [lookback_price(replace(option, strike=K), market, SIGMA) for K in strikes]
        assert row == pytest.approx(expected, abs=2e-8)


@pytest.mark.slow
def test_a_new_option_has_no_greeks_at_its_strike():
    option = LookbackOption("call", 100, 1.0, 5)
    result = price(option, FLAT, Gaussian(SIGMA), FL(512), greeks=True)
    assert math.isnan(result.delta) and math.isnan(result.gamma)
    assert "on the strike" in result.message
    low, here, high = (
        lookback_price(option, replace(FLAT, spot=spot), SIGMA) for spot in (99.99, 100, 100.01)
    )
    assert (high - here) - (here - low) > 0.01 * 0.1


@pytest.mark.slow
def test_greeks_hold_an_extremum_that_equals_the_spot():
    option = LookbackOption("put", None, 1.0, 5, extremum=100)
    far, near, here = (
        lookback_price(option, replace(FLAT, spot=spot), SIGMA) for spot in (99.98, 99.99, 100)
    )
    delta = price(option, FLAT, Gaussian(SIGMA), FL(512), greeks=True).delta
    assert delta == pytest.approx((3 * here - 4 * near + far) / 0.02, abs=1e-6)


@pytest.mark.parametrize("payoff", ["call", "put"])
def test_a_heavy_left_tail_against_spitzers_recursion(payoff):
    """n·E[e^{M_n}] is the sum of E[e^{max(X_k, 0)}]·E[e^{M_{n−k}}], and so for the minimum."""
    process, market, N = LogStable(1.6, 0.15), Market(1, 0.0), 4
    side = 1 if payoff == "put" else -1
    europeans = (BarrierOption("call", 1, k / N, 1) for k in range(1, N + 1))
    terms = [1 + side * price(each, market, process, accuracy=1e-11).value for each in europeans]
    moments = [1.0]
    for n in range(1, N + 1):
        moments.append(sum(terms[k] * moments[n - 1 - k] for k in range(n)) / n)
    for method in (FL(8192), FGM(8192)):
        value = price(LookbackOption(payoff, None, 1.0, N), market, process, method).value
        assert value == pytest.approx(side * (moments[N] - 1), abs=1e-8)


def test_what_is_refused():
    option, kou = LookbackOption("put", None, 1.0, 12), PROCESSES["kou"]
    for how in ({"method": FL(64)}, {"accuracy": 1e-6}):
        with pytest.raises(ValueError, match="lookback does not support 'cash-dividends'"):
            price(option, replace(FLAT, cash_dividends={0.5: 1}), kou, **how)
    with pytest.raises(ValueError, match="floating strike takes no strikes"):
        price_ladder(option, FLAT, kou, FL(64), strikes=[90, 100])
    with pytest.raises(ValueError, match="FGM needs evenly spaced dates"):
        price(replace(option, dates=[0.1, 1]), FLAT, kou, FGM(64))
    for field, wrong in (("payoff", "cash"), ("strike", 0), ("extremum", -1), ("dates", 0)):
        with pytest.raises(ValueError, match=f"^{field} must be"):
            replace(option, **{field: wrong})
