"""The tables beside a book: more columns for its rows, curves, dividends and barriers that step."""

import datetime as dt
import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

from pricers import Steps
from sweep.model import terms
from sweep.study import keys, values
from sweep.study.book import calendars, headers
from sweep.study.book.calendars import Calendar
from sweep.study.book.columns import (
    BAD,
    Column,
    Faults,
    Place,
    as_text,
    columns_of,
    date_reader,
    is_gap,
    parsed,
    read_key,
)
from sweep.study.book.numerals import Evidence
from sweep.study.book.options import Options, SideTable
from sweep.study.book.recognition import LEVEL_KEYS, claim, matching
from sweep.study.book.sheet import Known, load
from sweep.study.faults import shown, unknown

_COLUMNS = {
    "curves": ("pillar", ("zero_rate", "discount_factor")),
    "dividends": ("ex_date", ("amount",)),
    "barriers": ("until", LEVEL_KEYS),
}
# A column of a side table with one of these words may change what the others mean.
_TERMS = "rebates?|compounding|comp|yield|yld|spread|shift|start|from|knock|type"

Fault = tuple[Place, str]


class Linked(NamedTuple):
    """A side table's columns, and the column that it shares with the book, on either side."""

    columns: list[Column]
    theirs: Column
    ours: Column


def _link(
    table: SideTable,
    book: list[Column],
    allowed: Collection[str],
    known: Known,
    options: Options,
    faults: Faults,
) -> Linked | None:
    sheet = load(table.source, table.kind, table.sheet, known, faults.problems)
    if sheet is None:
        return None
    # There is no telling which trades a broken row belongs to, so it cannot be skipped.
    faults.problems.extend((f"{sheet.name}: {at}", fault) for at, fault in sheet.broken.items())
    columns = columns_of(sheet)
    theirs, ours = (shared_column(table.on, each, options) for each in (columns, book))
    for found, listed in ((theirs, columns), (ours, book)):
        if found is None:
            cause = unknown("column", table.on, [column.header for column in listed])
            faults.refuse(listed[0].sheet if listed else sheet, f"on, in the {table.kind}: {cause}")
    if theirs is None or ours is None:
        return None
    columns.remove(theirs)
    claim(columns, options, allowed)
    return Linked(columns, theirs, ours)


def shared_column(on: str, columns: list[Column], options: Options) -> Column | None:
    """The column that `on` names: by its header, or by the key that both stand for."""

    def meanings(header: str) -> set[str]:
        told = {key for typed, key in options.columns.items() if values.match(typed, [header])}
        found = told or {usual.key for usual in headers.usual(header)[:1]}
        return {values.fold(each) for each in (header, *found)}

    alike = (column for column in columns if meanings(column.header) & meanings(on))
    return next(iter(matching(on, columns)), None) or next(alike, None)


def _names(column: Column) -> list[str]:
    """The cells of a shared column, in the form in which they are compared."""
    known: dict[Any, str] = {}
    return [
        known.get(cell) or known.setdefault(cell, as_text(cell).casefold())
        if isinstance(cell, str)
        else as_text(cell).casefold()
        for cell in column.cells
    ]


def _loosely(name: str) -> str:
    return headers.squashed(unicodedata.normalize("NFKC", name)).lstrip("0")


def _lacking(link: Linked, row: int, what: str) -> str:
    name = as_text(link.ours.cells[row])
    file = link.theirs.sheet.short_name
    return f"{shown(name)} has no {what} in {file}" if name else f"missing, and {file} needs it"


def join(
    table: SideTable,
    book: list[Column],
    allowed: Collection[str],
    known: Known,
    options: Options,
    faults: Faults,
) -> list[Column] | None:
    """The columns of a table with one row for each value, laid along the book's rows."""
    if (link := _link(table, book, allowed, known, options, faults)) is None:
        return None
    sheet = link.theirs.sheet
    first: dict[str, int] = {}
    repeated: dict[str, Fault] = {}
    for row, name in enumerate(_names(link.theirs)):
        if name and first.setdefault(name, row) != row:
            cause = (
                f"{shown(as_text(link.theirs.cells[row]))} repeats {sheet.unit} "
                f"{sheet.lines[first[name]]}; a joined table has one row for each"
            )
            repeated[name] = faults.note(link.theirs.place(row), cause)
    rows = []
    for row, name in enumerate(_names(link.ours)):
        if name in repeated:
            faults.spoil(row, repeated[name])
        elif name not in first:
            faults.add(row, link.ours, _lacking(link, row, "row"))
        rows.append(-1 if name in repeated else first.get(name, -1))
    for column in link.columns:
        cells = [*column.cells, ""]
        column.cells, column.rows = [cells[row] for row in rows], rows
    return link.columns


class Entry(NamedTuple):
    """One row of a table of curves, dividends or barriers. `values` are by key."""

    day: dt.date
    values: dict[str, Any]
    row: int


class Groups:
    """A side table with several rows for each value of the column that it shares with the book.

    Attributes:
        columns: Those that are read.
    """

    def __init__(self, kind: str, link: Linked, options: Options, faults: Faults) -> None:
        self._link, self._faults, self._kind = link, faults, kind
        self.columns = [column for column in link.columns if column.key]
        self._by_key = {column.key: column for column in self.columns}
        self._dated = self._by_key[_COLUMNS[kind][0]]
        self._names = _names(link.ours)
        self._groups: dict[str, list[Entry]] = defaultdict(list)
        self._spoilt: dict[str, Fault] = {}
        self._made: dict[tuple[str, Calendar], Any] = {}
        self._read(options)

    def _read(self, options: Options) -> None:
        assert options.date is not None
        today, theirs, dated = options.date, self._link.theirs, self._dated
        others = [column for column in self.columns if column is not dated]
        theirs.sheet.numbers = Evidence(column.cells for column in others)
        read = date_reader(dated, options.date_order)
        found = {dated: parsed(dated, lambda cell: calendars.resolved(read(cell), today))}
        found |= {
            column: read_key(column, _READ_AS.get(column.key, column.key)) for column in others
        }
        wanted, unused = set(self._names), {}
        seen: dict[tuple[str, dt.date], int] = {}
        for row, name in enumerate(_names(theirs)):
            if not name:
                place = f"{theirs.sheet.unit} {theirs.sheet.lines[row]}"
                self._faults.refuse(theirs, f"is empty in {place}, which then belongs to no trade")
            if name not in wanted:
                unused[name] = as_text(theirs.cells[row])
                continue
            causes = {c: cause for c in found if (cause := _cause(c.key, found[c][row]))}
            day = found[dated][row]
            if not causes and seen.setdefault((name, day), row) != row:
                causes[dated] = (
                    f"{shown(as_text(theirs.cells[row]))} has {day} in {theirs.sheet.unit} "
                    f"{theirs.sheet.lines[seen[name, day]]} too; give one row for each date"
                )
            for column, cause in causes.items():
                self._spoilt.setdefault(name, self._faults.note(column.place(row), cause))
            if not causes:
                self._groups[name].append(Entry(day, {c.key: found[c][row] for c in others}, row))
        for entries in self._groups.values():
            entries.sort(key=lambda entry: entry.day)
        self._check_unused(unused)

    def _check_unused(self, unused: dict[str, str]) -> None:
        """A row under a mistyped name would be dropped, and with it a pillar or a dividend."""
        theirs, file = self._link.theirs, self._link.theirs.sheet.short_name
        alike = {_loosely(name): name for name in set(self._names)} if unused else {}
        for name, typed in unused.items():
            if name and (meant := alike.get(_loosely(name))):
                spelt = as_text(self._link.ours.cells[self._names.index(meant)])
                self._faults.refuse(theirs, f"has {shown(typed)}; did you mean {shown(spelt)}?")
        if unused:
            listed = ", ".join(map(shown, list(unused.values())[:5])) + ", …" * (len(unused) > 5)
            self._faults.notes.append(f"{file} has rows for {listed}, which no trade has")
        if not theirs.cells:
            self._faults.notes.append(f"{file} has no rows")

    def entries(self, row: int) -> list[Entry]:
        """Those of one of the book's rows, by date. `BAD` if any has a fault."""
        name = self._names[row]
        if name in self._spoilt:
            self._faults.spoil(row, self._spoilt[name])
            return BAD  # type: ignore[no-any-return]
        return self._groups.get(name, [])

    def blame(self, row: int, entry: Entry, cause: object) -> None:
        """Note that an entry's date is at fault for one of the book's rows."""
        self._faults.spoil(row, self._faults.note(self._dated.place(entry.row), cause))

    def lacking(self, row: int, what: str) -> str:
        return _lacking(self._link, row, what)

    def term(self, row: int, calendar: Calendar) -> Any:
        """A row's rate or cash dividends, in normal form, or `BAD`."""
        entries, name = self.entries(row), self._names[row]
        if entries is BAD or calendar is BAD:
            return BAD
        if self._kind == "curves" and not entries:
            self._faults.add(row, self._link.ours, self.lacking(row, "curve"))
            return BAD
        if (name, calendar) not in self._made:
            make = _curve if self._kind == "curves" else _dividends
            try:
                self._made[name, calendar] = make(entries, calendar)
            except _BadEntry as error:
                self._made[name, calendar] = error
        made = self._made[name, calendar]
        if isinstance(made, _BadEntry):
            self.blame(row, *made.args)
            return BAD
        return made


class _BadEntry(Exception):
    """Its arguments are the entry and the cause."""


_READ_AS = {"lower": "barrier", "upper": "barrier"}


def _cause(key: str, value: Any) -> object:
    """What is wrong with one value of a side table, if anything is."""
    if isinstance(value, ValueError):
        return value
    if value is None:
        return None if key in LEVEL_KEYS else "missing"
    if key in ("amount", "discount_factor", *LEVEL_KEYS) and value < 0:
        return f"must not be negative, and is {values.plain(value)}"
    if key == "discount_factor" and not 0 < value < 2:
        return f"must be a fraction such as 0.96, not {values.plain(value)}"
    return "must be finite" if value == math.inf and key != "upper" else None


def _timed(entry: Entry, time: Callable[[dt.date], float]) -> float:
    try:
        return time(entry.day)
    except ValueError as error:
        raise _BadEntry(entry, error) from None


def _curve(entries: Sequence[Entry], calendar: Calendar) -> Any:
    zeros: dict[float, float] = {}
    for entry in entries:
        if entry.day < calendar.today:
            raise _BadEntry(entry, f"{entry.day} is before the valuation date; is the curve old?")
        if (time := _timed(entry, calendar.time)) in zeros:
            raise _BadEntry(entry, "no business day parts this pillar from the one before")
        if time and "zero_rate" in entry.values:
            zeros[time] = entry.values["zero_rate"]
        elif time:
            zeros[time] = -math.log(entry.values["discount_factor"]) / time
    try:
        if not zeros:
            raise ValueError("the curve has no pillar after the valuation date")
        return keys.read("rate", Steps.from_zero_rates(zeros))
    except ValueError as error:
        raise _BadEntry(entries[-1], error) from None


def _dividends(entries: Iterable[Entry], calendar: Calendar) -> str:
    paid: dict[float, float] = defaultdict(float)
    for entry in entries:
        if entry.day > calendar.today and entry.values["amount"]:
            paid[_timed(entry, calendar.time_of_drop)] += entry.values["amount"]
    return terms.spell(paid.items()) if paid else ""


def grouped(
    table: SideTable, book: list[Column], known: Known, options: Options, faults: Faults
) -> Groups | None:
    """A table of curves, dividends or barriers. None if its columns cannot be made out."""
    dated, amounts = _COLUMNS[table.kind]
    allowed = (dated, *amounts)
    if (link := _link(table, book, allowed, known, options, faults)) is None:
        return None
    before, sheet = faults.problems.count, link.theirs.sheet
    told = {column.key for column in link.columns}
    exact = {key for key in allowed if matching(key, link.columns)}
    for column in link.columns:
        key = column.key or headers.of_side_table(column.header, allowed)
        if not column.key and key not in told and (key not in exact or matching(key, [column])):
            column.key = key or ""
    pillars = [column for column in link.columns if column.key == "pillar"]
    for column in pillars if len(pillars) == 2 else ():
        if not column.firm and headers.has_word(column.header, "tenor|term"):
            column.key = ""  # Its date is beside it.
    found = [column.key for column in link.columns if column.key]
    if {"zero_rate", "discount_factor"} <= set(found):
        spare = "zero_rate" if "discount_factor" in told else "discount_factor"
        link.columns[[column.key for column in link.columns].index(spare)].key = ""
    for wanted in ((dated,), amounts):
        if set(wanted).isdisjoint(found):
            faults.refuse(
                sheet,
                f"no column gives {' or '.join(wanted)}; name one so, or add "
                f'columns = {{ "YOUR HEADER" = "{wanted[0]}" }} to the book\'s table',
            )
    for column in link.columns:
        if column.key and found.count(column.key) > 1:
            faults.refuse(column, f"is one of two that could be {column.key}; say which in columns")
        elif not column.key and _changes_meaning(column, options):
            faults.refuse(
                column,
                f"may change what the {table.kind} mean, and cannot be read; delete it, or add "
                f'keep = ["{column.header[:60]}"] to the book\'s table if it changes nothing',
            )
    return Groups(table.kind, link, options, faults) if faults.problems.count == before else None


def _changes_meaning(column: Column, options: Options) -> bool:
    if any(matching(name, [column]) for name in options.keep):
        return False
    usual = "cont.*|cc|zero|cash|regular|special|ordinary|interim|final|0+"
    odd = (t for t in column.texts if not is_gap(t) and not headers.has_word(t, usual))
    return headers.has_word(column.header, _TERMS) and any(odd)
