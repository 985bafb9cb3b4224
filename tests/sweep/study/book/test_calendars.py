import datetime as dt
import random

import numpy as np
import pandas as pd
import pytest

from sweep.study.book import calendars, products
from sweep.study.book.calendars import Calendar, Tenor, when

TODAY = dt.date(2026, 12, 18)


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-12-18", "2026/12/18", "20261218", "18.12.2026", "18.12.26", "18/12/2026"),
        *("12/18/2026", "12/18/26", "18-12-2026", "18-Dec-26", "18DEC2026", "18. Dezember 2026"),
        *("Dec 18, 2026", "Friday, December 18th 2026", "2026-Dec-18", "46374", "46374.0"),
        *("2026-12-18 00:00:00", "2026-12-18T00:00:00.000+01:00", "12/18/2026 12:00:00 AM"),
        *(46374, 46374.0, 20261218, TODAY, pd.Timestamp(TODAY), np.datetime64("2026-12-18", "ns")),
    ],
)
def test_a_date_is_read_however_it_is_written(cell):
    assert when(cell) == TODAY


@pytest.mark.parametrize(
    ("cell", "tenor"),
    [("10D", (0, 10)), ("2w", (0, 14)), ("6 months", (6, 0)), ("1Y6M", (18, 0)), ("ON", (0, 1))],
)
def test_tenors(cell, tenor):
    assert when(cell) == Tenor(*tenor)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("03/04/2027", "day and month could be swapped"),
        ("27-06-28", "year may come first or last"),
        ("2027-06-18 15:00", "has a time of day"),
        ("6/18/2027 12:00 PM", "has a time of day"),
        ("2027-02-30", "no day of the calendar"),
        *(
            (cell, "neither a date")
            for cell in ("Jun-27", "Jun 2027", "182", 46374.5, "1.5Y", True)
        ),
    ],
)
def test_what_is_no_sure_date_is_refused(cell, expected):
    with pytest.raises(ValueError, match=expected):
        when(cell)


def test_other_dates_or_the_user_settle_the_order():
    april, march = dt.date(2027, 4, 3), dt.date(2027, 3, 4)
    assert when("03/04/2027", calendars.orders(["18/12/2026", "x"])) == april
    assert when("03/04/2027", calendars.orders(["12/18/2026"])) == march
    assert when("03/04/2027", order="mdy") == march
    assert when("03.04.2027") == april
    with pytest.raises(ValueError, match="could be swapped"):
        when("03/04/2027", calendars.orders(["18/12/2026", "12/18/2026"]))
    with pytest.raises(ValueError, match='date_order = "mdy"'):
        when("18/12/2026", order="mdy")


def test_a_tenor_from_the_end_of_a_month_stays_in_its_month():
    assert calendars.resolved(Tenor(months=1), dt.date(2028, 1, 31)) == dt.date(2028, 2, 29)


def test_markets_have_their_own_holidays():
    juneteenth, easter_monday = dt.date(2027, 6, 18), dt.date(2027, 3, 29)
    moved = {
        code: [
            (Calendar(code, TODAY, False).following(d) - d).days
            for d in (juneteenth, easter_monday)
        ]
        for code in ("NYSE", "ECB", "nyse + ecb", "weekdays")
    }
    assert moved == {"NYSE": [3, 0], "ECB": [0, 1], "nyse + ecb": [3, 1], "weekdays": [0, 0]}


@pytest.mark.parametrize("seed", range(20))
def test_schedules_agree_with_numpy_and_pandas(seed):
    rng = random.Random(seed)
    today = TODAY + dt.timedelta(rng.randrange(700))
    closed = [today + dt.timedelta(rng.randrange(1, 800)) for _ in range(40)]
    expiry = np.busday_offset(
        today + dt.timedelta(rng.randrange(40, 700)), 0, "forward", holidays=closed
    )
    calendar, business = (Calendar(calendars.closed_days(closed), today, b) for b in (False, True))
    start = np.datetime64(today)
    days = np.arange(start + 1, expiry + 1)
    wanted = {"daily": days[np.is_busday(days, holidays=closed)]}
    for name, period in {"weekly": {"weeks": 1}, "monthly": {"months": 1}}.items():
        offsets = (pd.DateOffset(**{unit: k * n for unit, n in period.items()}) for k in range(110))
        back = np.array([pd.Timestamp(expiry) - offset for offset in offsets], "datetime64[D]")
        wanted[name] = np.unique(
            np.busday_offset(back[back > start], 0, "forward", holidays=closed)
        )
    for name, dates in wanted.items():
        kind = products.monitoring(name)
        assert calendar.schedule(expiry.item(), kind) == tuple((dates - start).astype(int) / 365)
        counts = np.busday_count(start + 1, dates + 1, holidays=closed)
        even = len(dates) if name == "daily" else tuple(counts / 252)
        assert business.schedule(expiry.item(), kind) == even
