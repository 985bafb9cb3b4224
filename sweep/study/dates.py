"""Monitoring dates as a study gives them: a count, or a list of times."""

import json
from collections.abc import Mapping
from typing import Any

from pricers import BarrierOption
from pricers.limits import MAX_DATES
from pricers.schedule import is_even
from sweep.study import settings, values
from sweep.study.ceilings import MAX_AXIS
from sweep.study.faults import Problems, shown

Dates = int | tuple[float, ...]


def read(given: Any) -> Dates:
    """A valid count, or valid times. Whether they end at the maturity is for `check_end`."""
    if not values.is_list(given):
        count: int = settings.read_value("N", given)
        return count
    times = tuple(map(values.number, values.items(given, MAX_DATES)))
    if not times:
        raise ValueError("the list is empty; give a number of dates, or their times")
    # A last time that is itself invalid must be blamed as a time, and not as a maturity.
    check_end(times, times[-1] if 0 < times[-1] < float("inf") else 1.0)
    return times


def check_end(dates: Dates, maturity: float) -> None:
    """Raise ValueError unless an option of this maturity can have these dates."""
    try:
        BarrierOption("cash", None, maturity, dates)
    except ValueError as error:
        raise ValueError(str(error).removeprefix("dates ")) from None


def read_schedules(given: object, problems: Problems) -> dict[str, Dates]:
    """Labelled dates, in the order in which they were given."""
    place = "[schedule]" if problems.file else "schedules"
    if not isinstance(given, Mapping) or not 0 < len(given) <= MAX_AXIS:
        advice = "give each schedule a label, and a number of dates or a list of times"
        problems.add(place, f"{advice}, not {shown(given)}")
        return {}
    schedules: dict[str, Dates] = {}
    for typed, dates in given.items():
        with problems.at(f"{place} {str(typed)[:60]}"):
            if (label := values.label(typed)) in schedules:
                raise ValueError("two schedules have this label; drop or relabel one")
            schedules[label] = read(dates)
    return schedules


def by_value(dates: Dates) -> Dates:
    """The form in which equal dates are equal: evenly spaced times are their count."""
    return len(dates) if isinstance(dates, tuple) and is_even(dates) else dates


def count(dates: Dates) -> int:
    """N, the number of dates."""
    return len(dates) if isinstance(dates, tuple) else dates


def as_text(dates: Dates) -> str:
    """Uneven times as a JSON list, and empty text for even ones."""
    return json.dumps(dates) if isinstance(by_value(dates), tuple) else ""
