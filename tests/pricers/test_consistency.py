"""Relations that hold for every process, checked on seeded random cases by every route."""

import math
from dataclasses import replace
from itertools import pairwise

import pytest

from benchmarks.cases import random_case
from pricers import FGM, FL, Exponential, price

pytestmark = pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")

SEEDS = range(200, 227)


@pytest.fixture(params=SEEDS)
def case(request):
    case = random_case(request.param, dates=(1, 2, 3, 5, 12))
    return case._replace(option=replace(case.option, knock="out"))


def accurate(case, **changes):
    option = replace(case.option, **changes)
    return price(option, case.market, case.process, accuracy=1e-7 * case.market.spot)


def test_put_call_parity(case):
    call, put = (accurate(case, payoff=p, lower=None, upper=None) for p in ("call", "put"))
    option, market, _ = case
    stock = market.spot * math.exp(-market.dividend * option.maturity)
    cash = option.strike * math.exp(-market.rate * option.maturity)
    assert call.value - put.value == pytest.approx(stock - cash, abs=call.error + put.error)


def test_put_call_parity_behind_barriers(case):
    """A call less a put is linear in the strike, whichever paths survive."""
    total, error = 0.0, 0.0
    for weight, factor in ((1, 0.9), (-2, 1.0), (1, 1.1)):
        for sign, payoff in ((1, "call"), (-1, "put")):
            result = accurate(case, payoff=payoff, strike=factor * case.option.strike)
            total, error = total + sign * weight * result.value, error + abs(weight) * result.error
    assert abs(total) <= error < 1e-3 * case.market.spot


def test_in_out_parity(case):
    parts = [accurate(case, knock=knock) for knock in ("in", "out")]
    whole = accurate(case, lower=None, upper=None)
    error = whole.error + sum(part.error for part in parts)
    assert sum(part.value for part in parts) == pytest.approx(whole.value, abs=error)


def test_a_wider_corridor_is_worth_no_less(case):
    lower, upper = case.option.lower, case.option.upper
    steps = [{}, {"lower": lower and 0.97 * lower}, {"lower": None}]
    steps += [{"lower": None, "upper": upper and 1.03 * upper}, {"lower": None, "upper": None}]
    results = [accurate(case, **step) for step in steps]
    for narrow, wide in pairwise(results):
        assert 0 <= narrow.value <= wide.value + narrow.error + wide.error


@pytest.mark.parametrize("scale", [1e-3, 1e5])
def test_prices_scale_with_spot_strike_and_barriers(case, scale):
    option, market, process = case
    levels = {key: scale * v for key in ("strike", "lower", "upper") if (v := getattr(option, key))}
    scaled = (replace(option, **levels), replace(market, spot=scale * market.spot), process)
    unit, big = accurate(case), price(*scaled, accuracy=1e-7 * scale * market.spot)
    assert big.value / scale == pytest.approx(unit.value, abs=unit.error + big.error / scale)
    for method in (FL(256), FGM(256, Exponential(12))):
        expected = price(*case, method).value
        assert price(*scaled, method).value / scale == pytest.approx(
            expected, abs=1e-9 * market.spot
        )


@pytest.mark.slow
@pytest.mark.parametrize("knock", ["out", "in"])
def test_fl_and_fgm_approach_the_accurate_price(case, knock):
    """The tolerance is set by the slowest models: VG and its kin, and a log-stable put."""
    option, reference = replace(case.option, knock=knock), accurate(case, knock=knock)
    for method in (FL, FGM):
        value = price(option, case.market, case.process, method(2**15, Exponential(12))).value
        assert value == pytest.approx(
            reference.value, abs=reference.error + 1e-5 * case.market.spot
        )
