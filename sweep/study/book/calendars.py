"""From dates and tenors to times in years. Nothing outside the book's reader sees a calendar."""

import bisect
import datetime as dt
import re
from calendar import monthrange
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sweep.study.book.products import AT_EXPIRY, CONTINUOUS, DAILY, Monitoring
from sweep.study.faults import nearest, shown

DAY = dt.timedelta(days=1)
WEEKDAYS = "weekdays"
MOST_YEARS = 100

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar janv janvier",
            "feb february februar févr février",
            "mar march mär mrz märz mars",
            "apr april avr avril",
            "may mai",
            "jun june juni juin",
            "jul july juli juil juillet",
            "aug august août",
            "sep sept september septembre",
            "oct october okt oktober octobre",
            "nov november novembre",
            "dec december dez dezember déc décembre",
        ),
        start=1,
    )
    for name in names.split()
}
_TIME = re.compile(
    r"(?:t|,? +)(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
_YEAR_FIRST = re.compile(r"(\d{4})(?:([-/.])(\d\d?)\2(\d\d?)|(\d\d)(\d\d))", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_NAME, _GAP, _ORDINAL = r"(?P<month>[^\W\d_]+)", r"[-/., ]*", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAMED = [
    re.compile(rf"{_ORDINAL}{_GAP}{_NAME}{_GAP}(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_NAME}{_GAP}{_ORDINAL}[-/., ]+(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}}){_GAP}{_NAME}{_GAP}(?P<day>\d\d?)"),
]
_TENOR = re.compile(
    r"(\d{1,5}) ?(d|days?|w|wks?|weeks?|m|mo|mths?|months?|y|yrs?|years?)(?![a-z]) ?"
)
# Spreadsheets count days from here. These counts are the years 1954 to 2173.
_SERIAL_ZERO, _SERIALS = dt.date(1899, 12, 30), range(20_000, 100_000)
_LONGEST = 60


class Tenor(NamedTuple):
    """A length of time from the valuation date."""

    months: int = 0
    days: int = 0

    @property
    def years(self) -> float:
        """Roughly."""
        return self.months / 12 + self.days / 365

    def __str__(self) -> str:
        counts = {"Y": self.months // 12, "M": self.months % 12, "D": self.days}
        return "".join(f"{count}{unit}" for unit, count in counts.items() if count) or "0D"


class Unsettled(ValueError):
    """A cell is a date, but which date depends on the order of its day and month."""


def shifted(day: dt.date, months: int = 0, days: int = 0) -> dt.date:
    """A month after 31 January is the last day of February."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return dt.date(year, month + 1, min(day.day, monthrange(year, month + 1)[1])) + days * DAY


def resolved(given: dt.date | Tenor, today: dt.date) -> dt.date:
    """The date itself, or the date that a tenor reaches, business day or not."""
    if isinstance(given, Tenor) and given.years <= MOST_YEARS:
        return shifted(today, *given)
    if isinstance(given, Tenor) or given.year > today.year + MOST_YEARS:
        raise ValueError(f"{given} is more than {MOST_YEARS} years ahead")
    return given


def orders(cells: Iterable[Any]) -> set[str]:
    """The orders, of "dmy" and "mdy", that some date among `cells` can only be read in."""
    found = set()
    for cell in {cell for cell in cells if isinstance(cell, str) and len(cell) <= _LONGEST}:
        if parts := _YEAR_LAST.fullmatch(_TIME.sub("", cell.lower())):
            first, second = int(parts[1]), int(parts[3])
            if min(first, second) <= 12 < max(first, second) <= 31 and not _is_short(parts):
                found.add("dmy" if first > 12 else "mdy")
    return found


def _is_short(parts: re.Match[str]) -> bool:
    """Whether the year may as well come first, as in 27-06-28."""
    return parts[2] == "-" and len(parts[4]) == len(parts[1]) == 2


def when(cell: Any, seen: Collection[str] = (), order: str | None = None) -> dt.date | Tenor:
    """A cell's date or tenor. `seen` is the `orders` of its file, and `order` the user's word."""
    if isinstance(cell, dt.date | np.datetime64):
        cell = str(cell)
    elif isinstance(cell, int | float) and not isinstance(cell, bool):
        cell = repr(cell)
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        raise ValueError(_no_date(cell))
    text = _WEEKDAY.sub("", " ".join(cell.lower().split()))
    if tenor := _tenor(text):
        return tenor
    time = _TIME.search(text)
    numbers = _numbers(text[: time.start()] if time else text, cell, seen, order)
    if numbers is None:
        raise ValueError(_no_date(cell))
    if time and not _is_midnight(time[1], time[2]):
        raise ValueError(f"{shown(cell)} has a time of day, which would be lost; give the date")
    year, month, day = numbers
    if not 1900 <= (year := year + 2000 * (year < 100)) < 3000:
        raise ValueError(_no_date(cell))
    try:
        return dt.date(year, month, day)
    except ValueError:
        said = f', read with date_order = "{order}"' if order and _YEAR_LAST.match(text) else ""
        raise ValueError(f"{shown(cell)} is no day of the calendar{said}") from None


def is_date(cell: Any) -> bool:
    """Whether a cell is written as a date or a tenor, and not as a number."""
    if isinstance(cell, int | float) or (isinstance(cell, str) and _is_number(cell)):
        return False
    try:
        when(cell)
    except ValueError as error:
        return isinstance(error, Unsettled)
    return True


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d*[.,]?\d*", text))


def _no_date(cell: Any) -> str:
    return f"{shown(cell)} is neither a date, such as 2027-06-18, nor a tenor, such as 6M"


def _tenor(text: str) -> Tenor | None:
    if text in ("on", "o/n"):
        return Tenor(days=1)
    if not text or _TENOR.sub("", text):
        return None
    counts = dict.fromkeys("dwmy", 0)
    for count, unit in _TENOR.findall(text):
        counts[unit[0]] += int(count)
    return Tenor(12 * counts["y"] + counts["m"], 7 * counts["w"] + counts["d"])


def _is_midnight(clock: str, half: str | None) -> bool:
    hour, rest = clock.split(":", 1)
    return half != "pm" and int(hour) == (12 if half else 0) and not rest.strip("0:.,")


def _numbers(
    text: str, cell: str, seen: Collection[str], order: str | None
) -> tuple[int, int, int] | None:
    """The year, the month and the day."""
    if (serial := re.fullmatch(r"(\d{5})(?:[.,]0*)?", text)) and int(serial[1]) in _SERIALS:
        return (_SERIAL_ZERO + int(serial[1]) * DAY).timetuple()[:3]
    if parts := _YEAR_FIRST.fullmatch(text.removesuffix(".0")):
        return int(parts[1]), int(parts[3] or parts[5]), int(parts[4] or parts[6])
    if parts := _YEAR_LAST.fullmatch(text):
        first, second, year = int(parts[1]), int(parts[3]), int(parts[4])
        if _order(parts, cell, seen, order) == "dmy":
            return year, second, first
        return year, first, second
    for form in _NAMED:
        if (parts := form.fullmatch(text)) and parts["month"] in _MONTHS:
            return int(parts["year"]), _MONTHS[parts["month"]], int(parts["day"])
    return None


def _order(parts: re.Match[str], cell: str, seen: Collection[str], order: str | None) -> str:
    first, second = int(parts[1]), int(parts[3])
    if order:
        return order
    if _is_short(parts):
        doubt = "its year may come first or last"
    elif first == second or max(first, second) > 12:
        return "mdy" if second > 12 else "dmy"
    elif len(seen) == 1:
        return next(iter(seen))
    elif parts[2] == "." and not seen:
        return "dmy"  # Nobody writes the month first with points.
    else:
        doubt = "its day and month could be swapped"
    raise Unsettled(
        f'{shown(cell)} is ambiguous, as {doubt}; add date_order = "dmy" or "mdy" to the '
        "book's table, or write it like 2027-06-18"
    )


class Calendar:
    """A market's business days after the valuation date, and the times of dates from that date.

    Args:
        closed: A market's code, several joined by ``+``, or the holidays themselves.
        business_time: Whether a year is 252 business days, and not 365 days.
    """

    def __init__(self, closed: str | frozenset[dt.date], today: dt.date, business_time: bool):
        self.today, self._business_time = today, business_time
        self._name = closed if isinstance(closed, str) else ""
        self._holidays = frozenset() if isinstance(closed, str) else closed
        self._markets = markets(closed) if isinstance(closed, str) else ()
        self._open: list[dt.date] = []
        self._times: list[float] = []
        self._known = today
        self._schedules: dict[tuple[dt.date, Monitoring], Any] = {}

    def following(self, day: dt.date) -> dt.date:
        """The first business day on or after a day that is after today."""
        while not self._open or self._open[-1] < day:
            self._extend(self._known + DAY, day)
        return self._open[bisect.bisect_left(self._open, day)]

    def time(self, day: dt.date) -> float:
        """The years from today to the close of `day`."""
        if self._business_time:
            return self._count(day) / 252
        return (day - self.today).days / 365

    def time_of_drop(self, ex_date: dt.date) -> float:
        """As `time`, except that business time would put a holiday's dividend on the day before."""
        return self.time(self.following(ex_date) if self._business_time else ex_date)

    def schedule(self, expiry: dt.date, monitoring: Monitoring) -> Any:
        """The monitoring dates up to a business day: their times, their number, or infinity.

        Equal schedules are one object, so that a large book holds each only once.
        """
        if (expiry, monitoring) not in self._schedules:
            self._schedules[expiry, monitoring] = self._schedule(expiry, monitoring)
        return self._schedules[expiry, monitoring]

    def _schedule(self, expiry: dt.date, monitoring: Monitoring) -> Any:
        if monitoring in (CONTINUOUS, AT_EXPIRY):
            return monitoring.dates_in(0)
        if monitoring == DAILY:
            count = self._count(expiry)
            return count if self._business_time or count == 1 else tuple(self._times[:count])
        days, back = {expiry}, 1
        while (
            day := shifted(expiry, -back * monitoring.months, -back * monitoring.days)
        ) > self.today:
            days.add(self.following(day))
            back += 1
        return tuple(map(self.time, sorted(days))) if len(days) > 1 else 1

    def _count(self, day: dt.date) -> int:
        """The number of business days after today, up to and including `day`."""
        self._extend(day, day)
        return bisect.bisect_right(self._open, day)

    def _extend(self, last: dt.date, wanted: dt.date) -> None:
        for market in self._markets:
            if not market.start_year <= self.today.year <= last.year <= market.end_year:
                year = max(last, wanted).year if last.year > market.end_year else self.today.year
                raise ValueError(
                    f"the calendar {self._name} covers the years {market.start_year} to "
                    f"{market.end_year}, and not {year}; give its holidays as a list of dates"
                )
        while self._known < last:
            day = self._known = self._known + DAY
            if self._markets:
                is_open = all(market.is_working_day(day) for market in self._markets)
            else:
                is_open = day.weekday() < 5 and day not in self._holidays
            if is_open:
                self._open.append(day)
                self._times.append((day - self.today).days / 365)


@lru_cache(maxsize=256)
def markets(codes: str) -> tuple[Any, ...]:
    """The holidays of each market in ``NYSE`` or ``NYSE+ECB``. Plain weekdays have none."""
    if codes.casefold() in (WEEKDAYS, "weekday", "weekends", "none"):
        return ()
    import holidays  # Slow to import, and most books have no calendar.

    known, found = holidays.list_supported_financial(), []
    for typed in re.split(r"\s*[+,;&]\s*", codes):
        code = re.sub(r"^TARGET2?$", "ECB", typed.upper())
        if code not in known:
            close = nearest(code, known)
            raise ValueError(
                f"unknown calendar {shown(typed)}; {f'did you mean {close!r}? Or ' * bool(close)}"
                "use a market's code in the holidays package, such as NYSE or ECB, or "
                f'"{WEEKDAYS}", or a list of dates'
            )
        found.append(holidays.financial_holidays(code))
    return tuple(found)


def closed_days(given: Any, order: str | None = None) -> str | frozenset[dt.date]:
    """A calendar as the user gives it: a valid code, or a list of dates, which may be text."""
    if isinstance(given, str) and not re.match(r"\[|\d", given):
        markets(given.strip())
        return given.strip()
    listed = re.findall(r"[^\s,;\[\]]+", given) if isinstance(given, str) else given
    with suppress(TypeError):
        listed = list(listed)
    if not isinstance(listed, list):
        raise ValueError(f"expected a market's code or a list of dates, not {shown(given)}")
    seen = orders(listed)
    return frozenset(day(each, seen, order) for each in listed)


def day(cell: Any, seen: Collection[str] = (), order: str | None = None) -> dt.date:
    """As `when`, where a tenor will not do."""
    found = when(cell, seen, order)
    if isinstance(found, Tenor):
        raise ValueError(f"expected a date such as 2026-12-18, not the tenor {shown(cell)}")
    return found
