"""Dates, steps and dividends, as they are written down."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricers import FGM, BarrierOption, Market, Steps, price
from pricers.schedule import steps_of
from pricers.validation import FieldError
from support.published import MARKET, PROCESSES, paper_option


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([0.5, 0.2, 1.0], "sorted, but 0.2 comes after 0.5"),
        ([0.5, 0.5, 1.0], "0.5 is repeated"),
        ([0.5, 1.0, 1.0 + 1e-12], "1.0 is repeated"),
        ([0.0, 0.5, 1.0], r"dates\[0\] must be a finite number > 0.* leave today out"),
        ([-0.5, 1.0], r"dates\[0\] must be a finite number > 0"),
        ([0.5, None, 1.0], r"dates\[1\] must be"),
        ([0.5, 0.999], "end at the maturity, 1.0, not at 0.999"),
        ([0.5, 1.5], "end at the maturity"),
        ([], "one or more"),
        ([[0.5, 1.0]], "flat list"),
        (None, "dates must be an integer .* or a list of times"),
    ],
)
def test_bad_times_are_named(dates, message):
    with pytest.raises(ValueError, match=message):
        paper_option(dates)


def test_a_last_time_off_by_rounding_becomes_the_maturity():
    option = BarrierOption("call", 1.0, 0.3, np.array([0.05, 0.1 + 0.2]))
    assert (option.dates, option.count, option.even) == ((0.05, 0.3), 2, False)
    assert hash(option) == hash(replace(option, dates=[0.05, 0.3]))


def test_a_count_has_times_and_an_even_list_is_even():
    assert paper_option(4).times == (0.25, 0.5, 0.75, 1.0)
    assert paper_option(np.cumsum([1 / 252] * 252)).even
    assert not paper_option([0.5 + 1e-9, 1.0]).even


def test_business_days_have_two_steps():
    days = np.array([day for day in range(1, 366) if day % 7 not in (5, 6)])
    steps = steps_of(tuple(days / 365))
    assert np.unique(steps) == pytest.approx([1 / 365, 3 / 365], rel=1e-13)
    assert np.cumsum(steps) == pytest.approx(days / 365, abs=1e-14)


def test_fgm_refuses_uneven_dates():
    with pytest.raises(ValueError, match="FGM needs evenly spaced dates"):
        price(paper_option([0.1, 0.35, 1.0]), MARKET, PROCESSES["kou"], FGM(256))


def test_steps_hold_each_value_up_to_and_including_its_time():
    steps = Steps({0.5: 90, 1.0: None, 2: 80})
    assert [steps(t) for t in (0, 0.5, 0.5 + 9e-10, 0.5 + 2e-9, 1, 1.5, 99)] == [
        *[90] * 3,
        *[None] * 2,
        *[80] * 2,
    ]
    assert eval(repr(steps)) == pickle.loads(pickle.dumps(steps)) == steps
    assert len({steps, Steps(dict(steps.items())), Steps({0.5: 90})}) == 2


@pytest.mark.slow
@given(st.dictionaries(st.integers(1, 400), st.floats(-0.1, 0.3), min_size=1, max_size=8))
def test_forwards_from_zero_rates_discount_as_the_zero_rates_do(given_rates):
    zero = {weeks / 52: rate for weeks, rate in sorted(given_rates.items())}
    market = Market(1, Steps.from_zero_rates(zero))
    for T, rate in zero.items():
        paid = BarrierOption("cash", None, T, 1, rebate=1, rebate_at="expiry", knocked=True)
        value = price(paid, market, PROCESSES["kou"], accuracy=1e-9).value
        assert value == pytest.approx(math.exp(-rate * T), rel=1e-12)


def test_markets_and_options_with_changing_terms_are_values():
    market = Market(100, Steps({1: 0.05}), cash_dividends={0.75: 2, 0.25: 1})
    option = BarrierOption(
        "call", 1, 1, 4, Steps({0.5: 0, 1: 0.9}), Steps({1: math.inf}), knocked=True
    )
    assert list(market.cash_dividends.items()) == [(0.25, 1), (0.75, 2)]
    assert (option.lower(0.1), option.upper(0.1)) == (None, None)
    for each in (market, option):
        assert {eval(repr(each)), pickle.loads(pickle.dumps(each)), replace(each)} == {each}
    assert repr(MARKET) == "Market(spot=1.0, rate=0.05, dividend=0.02)"


@pytest.mark.parametrize(
    ("make", "field", "message"),
    [
        (lambda: Steps({1: 90, 0.5: 80}), "Steps", "must rise, but 0.5 comes after 1.0"),
        (lambda: Steps({0: 90}), "Steps", "each time of Steps must be .* > 0"),
        (lambda: Steps({}), "Steps", "at least one time"),
        (lambda: Steps([0.5, 90]), "Steps", "must map times to values"),
        (lambda: Steps({1: "90"}), "Steps", "must be a finite number, not '90'"),
        (lambda: Steps(dict.fromkeys(range(1, 10_002), 1)), "Steps", "at most 10000 times"),
        (lambda: Market(1, Steps({1: None})), "rate", r"rate\[1.0\] must be a finite number"),
        (lambda: Market(1, 0, cash_dividends={0.5: -1}), "cash_dividends", ">= 0, not -1"),
        (lambda: Market(1, 0, cash_dividends={0: 1}), "cash_dividends", "> 0, not 0"),
        (lambda: paper_option(4, Steps({1: -2})), "upper", r"upper\[1.0\] must be .* > 0"),
        (lambda: paper_option(4, {1: 2}), "upper", "write Steps"),
        (lambda: paper_option(4, Steps({0.3: 2, 1: 0.7})), "lower", "below upper .* time 0.5"),
        (lambda: paper_option("continuous", Steps({0.1: 0.7, 1: 2})), "lower", "time 0.1"),
        (lambda: replace(paper_option(4), knocked="no"), "knocked", "True or False"),
    ],
)
def test_bad_terms_are_named(make, field, message):
    with pytest.raises(FieldError, match=message) as raised:
        make()
    assert pickle.loads(pickle.dumps(raised.value)).field == field


def test_continuous_monitoring_has_no_times():
    option = paper_option("continuous")
    assert (option.continuous, option.count, option.even) == (True, math.inf, False)
    assert paper_option(math.inf) == option
    with pytest.raises(ValueError, match="no list of times"):
        option.times  # noqa: B018
