"""Dates given as a list of times."""

from dataclasses import replace

import numpy as np
import pytest

from pricers import FGM, BarrierOption, price
from pricers.schedule import steps_of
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
