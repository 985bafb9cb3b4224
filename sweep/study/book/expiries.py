"""Each row's expiry, monitoring dates, curve and dividends, as times in years."""

import datetime as dt
from collections.abc import Callable
from functools import cache
from typing import Any

from sweep.study import keys
from sweep.study.book import calendars, products
from sweep.study.book.calendars import Calendar, Tenor
from sweep.study.book.columns import BAD, Column, as_text, checked, date_reader, parsed, read_key
from sweep.study.book.products import AT_EXPIRY, CONTINUOUS, DISCRETE, Monitoring
from sweep.study.book.recognition import TABLE_GIVES, line_to_read
from sweep.study.book.trades import Life, RowFault, Trades


def read_expiries(trades: Trades) -> None:
    """The maturities, and the terms that side tables give by date."""
    by_row = _calendars(trades)
    for kind, key in TABLE_GIVES.items():
        if kind in trades.tables:
            trades.found[key] = [trades.tables[kind].term(*each) for each in enumerate(by_row)]
    given, gap = _written(trades), trades.options.shared.get("expiry")
    if given is None and gap is None:
        return
    life = cache(_life)

    def read(row: int) -> Any:
        when, calendar = (given and given[row]) or gap, by_row[row]
        if not isinstance(when, dt.date | Tenor):
            return when
        try:
            found = life(calendar, when) if isinstance(calendar, Calendar) else BAD
        except ValueError as error:
            raise RowFault("maturity", error) from None
        if found is not BAD and when == found.written != found.expiry:
            trades.remarks["an expiry that is no business day, and is moved on to one"] += 1
        return found

    found = trades.each(read)
    trades.found["maturity"] = [each.maturity if isinstance(each, Life) else each for each in found]
    trades.lives = [each if isinstance(each, Life) or each is BAD else None for each in found]


def _calendars(trades: Trades) -> list[Any]:
    options, today, column = trades.options, trades.options.date, trades.layout.first("calendar")
    if today is None:
        return [None] * trades.count

    @cache
    def calendar(closed: str | frozenset[dt.date]) -> Calendar:
        return Calendar(closed, today, options.day_count == "bus/252")

    def read(cell: Any) -> Calendar:
        return calendar(calendars.closed_days(cell, options.date_order))

    own = trades.read(column, read) if column else [None] * trades.count
    return [each or calendar(options.calendar) for each in own]


def _written(trades: Trades) -> list[Any] | None:
    """Each row's date, tenor or number of years, if a column gives them."""
    order = trades.options.date_order
    if column := trades.layout.first("expiry"):
        trades.faults.origins["maturity"] = column
        return trades.read_dates(column, _expiry_reader(column, order))
    if not (column := trades.layout.first("maturity")):
        return None
    found = read_key(column, "maturity")
    if trades.options.date or (
        ValueError in map(type, found) and any(map(calendars.is_date, column.texts))
    ):
        return trades.read_dates(column, _maturity_reader(column, order))
    return checked(column, found, trades.faults)


def _expiry_reader(column: Column, order: str | None) -> Callable[[Any], Any]:
    date = date_reader(column, order)

    def read(cell: Any) -> Any:
        try:
            return date(cell)
        except ValueError as error:
            if not as_text(cell).isdigit() or len(as_text(cell)) > 2:
                raise
            raise ValueError(
                f"{error}. Is it in years? {line_to_read(column, 'maturity')}"
            ) from None

    return read


def _maturity_reader(column: Column, order: str | None) -> Callable[[Any], Any]:
    """A column of maturities may hold dates and tenors, a spreadsheet's among them."""
    number, date = column.numerals(percent=False).read, date_reader(column, order)

    def read(cell: Any) -> Any:
        if calendars.is_date(cell):
            return date(cell)
        years = keys.read("maturity", cell, number)
        return date(cell) if years > calendars.MOST_YEARS else years

    return read


def _life(calendar: Calendar, when: dt.date | Tenor) -> Life:
    written = calendars.resolved(when, calendar.today)
    if written <= calendar.today:
        raise ValueError(
            f"the expiry {written} has passed, as the valuation date is {calendar.today}"
        )
    expiry = calendar.following(written)
    return Life(calendar, written, expiry, calendar.time(expiry))


def read_monitoring(trades: Trades) -> None:
    """The monitoring dates. The payoffs and the barriers must have been read."""
    counted, columns = trades.layout.first("dates"), trades.layout.having("monitoring")
    given = _counts(trades, counted) if counted else [None] * trades.count
    for column in columns:
        trades.faults.origins.setdefault("dates", column)
        _add_kinds(trades, column, given)
    gap, stated = trades.options.shared.get("monitoring"), "dates" in trades.givens.stated
    by_product = not stated and bool(columns or trades.options.strict)
    if not (counted or columns or gap or by_product):
        return

    def read(row: int) -> Any:
        kind = given[row] or gap
        if isinstance(kind, Monitoring):
            return _schedule(trades, row, kind, columns)
        if kind is not None or not by_product:
            return kind
        if watched := _watched(trades, row):
            blamed = "dates" if columns or counted else "monitoring"
            raise RowFault(blamed, f"missing, and {watched} needs it")
        return 1

    trades.found["dates"] = trades.each(read)


def _kind(column: Column, cell: Any) -> Monitoring:
    kind = products.monitoring(as_text(cell))
    column.words[as_text(cell)] = kind.name
    return kind


def _counts(trades: Trades, column: Column) -> list[Any]:
    """The column ``dates``, which may have words such as daily among its counts."""
    found = read_key(column, "dates")
    if ValueError in map(type, found):
        kinds = parsed(column, lambda cell: _kind(column, cell))
        pairs = zip(found, kinds, strict=True)
        found = [kind if isinstance(kind, Monitoring) else dates for dates, kind in pairs]
    return checked(column, found, trades.faults)


def _add_kinds(trades: Trades, column: Column, given: list[Any]) -> None:
    """One column may say Discrete, and another how often."""
    for row, kind in enumerate(trades.read(column, lambda cell: _kind(column, cell))):
        both = {given[row], kind} - {None}
        if len(both) == 2 and CONTINUOUS not in both:
            both.discard(DISCRETE)
        if len(both) == 2 and BAD not in both:
            trades.faults.add(row, column, f"is {kind}, but another column says {given[row]}")
        given[row] = BAD if len(both) == 2 else next(iter(both), None)


def _watched(trades: Trades, row: int) -> str:
    """What a row has that depends on the path, if anything."""
    if trades.choices("payoff", row)[0] in keys.LOOKBACKS:
        return "a lookback"
    return "a barrier" if trades.has_barrier(row) is True else ""


def _schedule(trades: Trades, row: int, kind: Monitoring, columns: list[Column]) -> Any:
    if kind == DISCRETE:
        raise RowFault("dates", "does not say how often; write daily, weekly or monthly")
    if kind == CONTINUOUS and not (row in trades.promised or row in trades.faults.bad):
        american = any(as_text(column.cells[row]).lower().startswith("a") for column in columns)
        if american and not _watched(trades, row):
            raise RowFault(
                "dates", "with no barrier, American means early exercise, which cannot be priced"
            )
    if kind in (CONTINUOUS, AT_EXPIRY):
        return kind.dates_in(0)
    life = trades.lives[row]
    if life is None:
        raise RowFault(
            "dates",
            f"{kind} dates need the expiry as a date or a tenor, and the valuation date; "
            "or else give their number in a column called dates",
        )
    return BAD if life is BAD else life.calendar.schedule(life.expiry, kind)
