"""The keys of a book's table, which say how to read it, and `Book`, which gives them in Python."""

import datetime as dt
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sweep.model.coordinates import TERMS
from sweep.study import keys, values
from sweep.study.book import calendars, products
from sweep.study.book.columns import BAD
from sweep.study.book.headers import DESK_KEYS, SIDE_KEYS
from sweep.study.faults import Problems, shown, unknown
from sweep.study.plugins import parse_model

SIDE_TABLES = ("curves", "dividends", "barriers")
_CHOICES = {
    "day_count": ("act/365", "bus/252"),
    "date_order": ("dmy", "mdy"),
    "bad_rows": ("refuse", "skip"),
}
_OF_DESKS = ("date", "calendar", "columns", "join", *SIDE_TABLES, *_CHOICES, "expiry", "monitoring")
_MOST_ITEMS = 1000


class Book:
    """A book of trades for ``Study(cases=)``, with what a study file says in the book's table.

    Args:
        file: The path of a CSV file or an .xlsx workbook, or a DataFrame.
        sheet: The workbook's sheet; by default, the first.
        date: The valuation date, from which dates and tenors are counted.
        day_count: "act/365", the default, or "bus/252".
        calendar: A market's code in the ``holidays`` package, or a list of holidays. By default,
            every weekday is a business day.
        date_order: "dmy" or "mdy", where nothing in a file settles a date such as 03/04/2027.
        columns: The key that each of your headers means, as in ``{"Desk PV": "pv"}``.
        keep: The headers of columns that are your own, whatever they look like.
        join: ``{"file": ..., "on": ...}``, or a list of them: a table with more columns, and one
            row for each value of the column `on`. Its file may be a DataFrame too.
        curves, dividends, barriers: Likewise, with several rows for each value.
        bad_rows: "refuse", the default, or "skip" to price the other rows.
        **values: For the rows that lack them: ``model``, its parameters, and any term.

    It is read, and its faults are reported, when the `Study` is made.
    """

    def __init__(
        self,
        file: Any,
        *,
        sheet: str | None = None,
        date: dt.date | str | None = None,
        day_count: str | None = None,
        calendar: str | Iterable[dt.date | str] | None = None,
        date_order: str | None = None,
        columns: Mapping[str, str] | None = None,
        keep: str | Iterable[str] | None = None,
        join: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        curves: Mapping[str, Any] | None = None,
        dividends: Mapping[str, Any] | None = None,
        barriers: Mapping[str, Any] | None = None,
        bad_rows: str | None = None,
        **values: Any,
    ) -> None:
        named = {"sheet": sheet, "date": date, "day_count": day_count, "calendar": calendar}
        named |= {"date_order": date_order, "columns": columns, "keep": keep, "bad_rows": bad_rows}
        tables = {"join": join, "curves": curves, "dividends": dividends, "barriers": barriers}
        self.file = file
        self.table = {k: v for k, v in {**named, **tables}.items() if v is not None} | values

    def __repr__(self) -> str:
        file = repr(self.file) if isinstance(self.file, str | os.PathLike) else "<DataFrame>"
        return f"Book({', '.join([file, *(f'{k}={shown(v)}' for k, v in self.table.items())])})"


class SideTable(NamedTuple):
    """Where a side table is, and the column that it shares with the book."""

    kind: str
    source: Any
    sheet: str | None
    on: str

    @property
    def name(self) -> str:
        """What messages call it."""
        is_file = isinstance(self.source, str | os.PathLike)
        return self.sheet or (os.path.basename(self.source) if is_file else f"the {self.kind}")


@dataclass
class Options:
    """A book's table, checked.

    Attributes:
        shared: The values for rows that lack them; `BAD` where one could not be read.
        strict: Whether any key for a desk's export is used. If none is, the book may be one of
            version 0.2.0, whose own columns could have any name and hold anything.
    """

    sheet: str | None = None
    date: dt.date | None = None
    day_count: str = "act/365"
    calendar: str | frozenset[dt.date] = calendars.WEEKDAYS
    date_order: str | None = None
    bad_rows: str = "refuse"
    columns: dict[str, str] = field(default_factory=dict)
    keep: list[str] = field(default_factory=list)
    join: list[SideTable] = field(default_factory=list)
    tables: dict[str, SideTable] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)
    strict: bool = False

    @property
    def side_tables(self) -> list[SideTable]:
        return [*self.join, *self.tables.values()]

    @property
    def links(self) -> list[str]:
        """The columns on which side tables are joined."""
        return [table.on for table in self.side_tables]


def read_options(
    table: Mapping[str, Any],
    names: Sequence[str],
    book: Any,
    folder: Path,
    place: str,
    problems: Problems,
) -> Options | None:
    """Check the table of `book`, whose columns may be any of `names`. None if it cannot be read."""
    known = ["keep", "sheet", *_OF_DESKS, *(name for name in names if name != "label")]
    given = values.match_keys(table.items(), known, place, problems)
    options = Options(strict=not given.keys().isdisjoint(_OF_DESKS))
    readable = True
    # The order of dates bears on the other keys, and the side tables on `columns`.
    for key in sorted(given, key=lambda key: (key == "columns") - (key == "date_order")):
        typed, before = given[key], problems.count
        with problems.at(f"{place} {key}"):
            if key in names or key in ("expiry", "monitoring"):
                options.shared[key] = BAD
                options.shared[key] = _shared_value(key, typed, options.date_order)
            elif key == "join":
                listed = values.items(typed, _MOST_ITEMS)
                options.join = [_side_table(key, each, book, folder) for each in listed]
            elif key in SIDE_TABLES:
                options.tables[key] = _side_table(key, typed, book, folder)
            elif key == "columns":
                options.columns = _columns(typed, [*names, *DESK_KEYS, *SIDE_KEYS, *options.links])
            else:
                setattr(options, key, _setting(key, typed, options.date_order))
        readable &= problems.count == before or key in options.shared
    if "date" not in given and (dated := [key for key in (*SIDE_TABLES, "expiry") if key in given]):
        problems.add(f"{place} {dated[0]}", NEEDS_DATE)
        return None
    return options if readable else None


NEEDS_DATE = "needs the valuation date; add date = YYYY-MM-DD to the book's table"


def _shared_value(key: str, typed: Any, order: str | None) -> Any:
    if key == "model":
        return parse_model(typed)
    if key == "expiry":
        return calendars.when(typed, order=order)
    if key == "monitoring":
        return products.monitoring(values.text(typed))
    return keys.read(key, typed) if key in (*TERMS, "dates") else values.number(typed)


def _setting(key: str, typed: Any, order: str | None) -> Any:
    if key == "keep":
        return [values.text(item) for item in values.items(typed, _MOST_ITEMS)]
    typed = values.text(typed) if isinstance(typed, str) else typed
    if key == "date":
        return calendars.day(typed, order=order)
    if key == "calendar":
        return calendars.closed_days(typed, order)
    if key == "sheet":
        return values.text(typed)
    word = values.text(typed).lower().replace("actual", "act").replace("365f", "365")
    if found := values.match(word, _CHOICES[key]):
        return found
    raise ValueError(f"must be {' or '.join(map(repr, _CHOICES[key]))}, not {shown(typed)}")


def _columns(typed: Any, known: Collection[str]) -> dict[str, str]:
    if not isinstance(typed, Mapping):
        raise ValueError(f'expected a table such as {{ "Desk PV" = "pv" }}, not {shown(typed)}')
    found = {}
    for header, key in typed.items():
        if not (name := values.match(values.text(key), known)):
            backwards = "; your header comes first" * bool(values.match(str(header), known))
            raise ValueError(unknown("key", key, known) + backwards)
        found[str(header).strip()] = name
    return found


def _side_table(kind: str, typed: Any, book: Any, folder: Path) -> SideTable:
    usage = 'write it like { file = "market.csv", on = "Underlying" }'
    if not isinstance(typed, Mapping):
        raise ValueError(f"{usage}, not {shown(typed)}")
    given = {values.fold(str(key)): value for key, value in typed.items()}
    if strangers := given.keys() - {"file", "sheet", "on"}:
        raise ValueError(unknown("key", min(strangers), ["file", "sheet", "on"]))
    if "on" not in given or given.keys() == {"on"}:
        raise ValueError(f"missing {'file' if 'on' in given else 'on'}; {usage}")
    source = given.get("file", book)
    if "file" in given and not hasattr(source, "columns"):
        path = os.fspath(source) if isinstance(source, os.PathLike) else values.text(source)
        source = folder / os.path.expanduser(path)
    sheet = values.text(given["sheet"]) if "sheet" in given else None
    return SideTable(kind, source, sheet, values.label(given["on"]))
