"""Payoffs, rebates, uneven dates and Greeks, by every route that takes the contract."""

import math
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest

from pricers import VG, BarrierOption, Gaussian, Kou, Market, price
from support.published import CONTRACT_VALUES, MARKET, OUTSIDE_VALUES, PROCESSES, paper_option
from support.routes import ROUTES, takes

SPOT_100, NIG, KOU = Market(100, 0.05, 0.02), PROCESSES["nig"], PROCESSES["kou"]
PAYOFFS = ["call", "put", "digital-call", "digital-put", "cash"]


@pytest.mark.parametrize(
    ("row", "route"),
    [
        pytest.param(row, route, marks=[pytest.mark.slow] if route.method else [])
        for row in CONTRACT_VALUES + OUTSIDE_VALUES
        for route in ROUTES
        if takes(route, row.option)
    ],
    ids=str,
)
def test_prices_and_greeks_match_outside_values(row, route):
    """`accuracy=` meets each row's own tolerance. So does a scheme, down to its floor."""
    option, market, process = row[:3]
    result = route.price(option, market, process, greeks=row.delta is not None, M=8192)
    floor = route.slow_floor if isinstance(process, VG) else route.floor
    for order, known in enumerate((row.price, row.delta, row.gamma)):
        if known:
            found = (result.value, result.delta, result.gamma)[order]
            least = floor * option.size(market) * (30 / market.spot) ** order
            assert found == pytest.approx(known.value, abs=max(known.tolerance, least))


def one_date(option, spot, sigma=0.25):
    """Black and Scholes's price with one date, from the stock and the cash paid above a level."""
    T, r, q = option.maturity, mp.mpf("0.05"), mp.mpf("0.02")

    def between(a, b, shares):
        sd, mean = sigma * mp.sqrt(T), (r - q + (shares - 0.5) * sigma**2) * T
        above = [mp.ncdf((mp.log(spot / level) + mean) / sd) for level in (a, max(a, b))]
        return (above[0] - above[1]) * (spot * mp.exp(-q * T) if shares else mp.exp(-r * T))

    def paid(a, b):
        if option.payoff.endswith("call"):
            a = max(a, option.strike)
        elif option.payoff.endswith("put"):
            b = min(b, option.strike)
        if option.payoff not in ("call", "put"):
            return between(a, b, 0)
        sign = 1 if option.payoff == "call" else -1
        return sign * (between(a, b, 1) - option.strike * between(a, b, 0))

    corridor, all_levels = (option.lower or 1e-9, option.upper or 1e9), (1e-9, 1e9)
    if option.knock == "in":
        return paid(*all_levels) - paid(*corridor) + option.rebate * between(*corridor, 0)
    return paid(*corridor) + option.rebate * (mp.exp(-r * T) - between(*corridor, 0))


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("barriers", [(None, None), (85, None), (None, 120), (85, 120)], ids=str)
@pytest.mark.parametrize("payoff", PAYOFFS)
def test_one_date_has_closed_forms(payoff, barriers, knock):
    option = BarrierOption(payoff, 103, 0.7, 1, *barriers, knock, rebate=0.4)
    with mp.workdps(30):
        expected = [float(d) for d in mp.diffs(lambda S: one_date(option, S), mp.mpf(100), 2)]
    for route in ROUTES:
        result = route.price(option, SPOT_100, Gaussian(0.25), greeks=True, M=256)
        found = [result.value, result.delta, result.gamma]
        assert found == pytest.approx(expected, abs=2e-10), route


@pytest.mark.parametrize("route", ROUTES, ids=str)
class TestEveryRoute:
    @pytest.mark.parametrize("payoff", PAYOFFS)
    def test_in_and_out_add_up_to_the_european_and_the_rebate(self, route, payoff):
        out = BarrierOption(payoff, 1.02, 1.0, 6, 0.85, 1.25, rebate=0.03, rebate_at="expiry")
        options = out, replace(out, knock="in", rebate_at="hit"), BarrierOption(payoff, 1.02, 1, 1)
        a, b, whole = (route.price(option, MARKET, NIG, greeks=True) for option in options)
        expected = whole.value + 0.03 * math.exp(-0.05)
        assert a.value + b.value == pytest.approx(expected, abs=1e-10)
        assert a.delta + b.delta == pytest.approx(whole.delta, abs=1e-8)
        assert a.gamma + b.gamma == pytest.approx(whole.gamma, abs=1e-7)

    @pytest.mark.parametrize(("payoff", "sign"), [("call", -1), ("put", 1)])
    def test_a_digital_is_the_derivative_in_the_strike(self, route, payoff, sign):
        option, step = BarrierOption(payoff, 100, 1.0, 6, lower=85), 0.05
        values = [
            route.price(replace(option, strike=100 + n * step), SPOT_100, KOU).value
            for n in (-2, -1, 1, 2)
        ]
        slope = np.dot([1, -8, 8, -1], values) / (12 * step)
        digital = route.price(replace(option, payoff=f"digital-{payoff}"), SPOT_100, KOU)
        assert digital.value == pytest.approx(sign * slope, abs=1e-7)

    def test_an_even_list_gives_the_price_of_the_count(self, route):
        option = paper_option(12)
        listed = replace(option, dates=np.cumsum([1 / 12] * 12))
        assert route.price(listed, MARKET, KOU).value == route.price(option, MARKET, KOU).value

    def test_cash_ignores_a_strike(self, route):
        option = BarrierOption("cash", None, 1.0, 4, lower=80, upper=120)
        struck = route.price(replace(option, strike=500), SPOT_100, KOU)
        assert struck.value == route.price(option, SPOT_100, KOU).value

    def test_an_option_that_can_pay_only_its_rebate_is_a_one_touch(self, route):
        option = BarrierOption("call", 130, 1.0, 4, upper=120, rebate=2, rebate_at="expiry")
        touch = BarrierOption("cash", None, 1.0, 4, upper=120, knock="in")
        expected = 2 * route.price(touch, SPOT_100, KOU).value
        assert route.price(option, SPOT_100, KOU).value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("dates", [5, [0.05, 0.1, 0.6, 1.9, 2.0]], ids=["even", "uneven"])
@pytest.mark.parametrize(("knock", "rebate_at"), [("out", "hit"), ("out", "expiry"), ("in", "hit")])
def test_a_rebate_matches_simulation(dates, knock, rebate_at):
    """The rate is high, so that the date of payment moves the price by some 100 standard errors."""
    option = BarrierOption("put", 100, 2.0, dates, 90, 135, knock, 30, rebate_at)
    market, times = Market(100, 0.2, 0.15), np.array(option.times)
    steps = np.diff(times, prepend=0)
    noise = np.random.default_rng(7).standard_normal((200_000, 5))
    paths = 100 * np.exp(np.cumsum(0.03 * steps + 0.2 * np.sqrt(steps) * noise, axis=1))
    outside = (paths <= 90) | (paths >= 135)
    exercised = outside.any(axis=1) == (knock == "in")
    when = times[outside.argmax(axis=1)] if (knock, rebate_at) == ("out", "hit") else 2.0
    payoff = math.exp(-0.4) * np.maximum(100 - paths[:, -1], 0)
    paid = np.where(exercised, payoff, 30 * np.exp(-0.2 * when))
    for route in (route for route in ROUTES if takes(route, option)):
        value = route.price(option, market, Gaussian(0.2)).value
        assert value == pytest.approx(paid.mean(), abs=4 * paid.std() / math.sqrt(paid.size)), route


class TestMissingGreeks:
    """With no carry, and jumps whose growth cancels, the path with no jumps stays at the spot."""

    market = Market(1.0, 0.03, 0.03)
    atom = Kou(0, 2, 0.45, 10, 10)
    pole = VG(-0.02, 0.2, 0.5)

    @pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")
    @pytest.mark.parametrize("route", ROUTES, ids=str)
    def test_an_atom_on_the_strike_has_neither(self, route):
        option = BarrierOption("call", 1.0, 1.0, 1)
        result = route.price(option, self.market, self.atom, greeks=True, M=256)
        assert np.isnan([result.delta, result.gamma]).all()
        assert "delta and gamma do not exist" in result.message
        assert 0.04 < result.value < 0.08

    @pytest.mark.parametrize(
        ("option", "process", "missing"),
        [
            (BarrierOption("call", 1.01, 1.0, 4, lower=0.9), atom, ""),
            (BarrierOption("call", 1.01, 1.0, 4, lower=1.0), atom, "delta gamma"),
            (BarrierOption("call", 1.01, 1.0, 1, lower=1.0), atom, ""),
            (BarrierOption("call", 1.0, 1.0, 4, lower=1.05), atom, ""),
            (BarrierOption("call", 1.0, 1.0, 4, lower=1.05, knock="in"), atom, "delta gamma"),
            (BarrierOption("call", 1.0, 0.2, 1), pole, "gamma"),
            (BarrierOption("call", 1.0, 0.3, 1), pole, ""),
            (BarrierOption("digital-put", 1.0, 0.2, 1), pole, "delta gamma"),
            (BarrierOption("digital-put", 1.0, 0.4, 1), pole, "gamma"),
            (BarrierOption("call", 1.0, 1.0, 4, lower=1.0), KOU, ""),
        ],
    )
    def test_only_what_does_not_exist_is_missing(self, option, process, missing):
        result = price(option, self.market, process, ROUTES[0].method(256), greeks=True)
        found = [greek for greek in ("delta", "gamma") if math.isnan(getattr(result, greek))]
        assert found == missing.split()
        assert bool(result.message) == bool(missing)
