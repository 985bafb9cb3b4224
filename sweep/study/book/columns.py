"""A book's columns: the values in their cells, the faults of those, and the user's own data."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from sweep.model.coordinates import KEYS, NO_BARRIER, TERMS
from sweep.outcomes import MONEY
from sweep.study import keys, values
from sweep.study.book import calendars, products
from sweep.study.book.numerals import Numerals
from sweep.study.book.sheet import Sheet
from sweep.study.faults import Problems, shown

BAD: Any = object()
"""Stands in for a value whose fault is already noted, so that it is not also called missing."""

# 105% could be of the spot or of the strike, so it is not taken for these.
AMOUNTS = ("maturity", "dates", "barrier", "amount", *(k for k in TERMS if KEYS[k].units == MONEY))
NOTHING = ("-", "–", "—", "na", "n/a", "nan", "none", "null")
_FAILED = re.compile(r"#(?:n/a.*|[a-z/0]+[!?]|nv)", re.I)

_LONGEST_HEADER = 60

Place = tuple[Sheet, int, int, str]
"""A sheet, one of its rows, the position of a column, and what messages call that column."""


@dataclass(eq=False)
class Column:
    """One column, with a cell for each row of the table that is being read.

    Attributes:
        rows: For a column of a joined table, the row of `sheet` that each cell is from, or -1.
        key: What it is read as. It is empty for the user's own data.
        firm: Whether the header is the key's name, or the user said what it is. If not, we
            recognised it.
        kept: Whether the user said that it is their own.
        implied: What the header says of its barriers, as ``KI Level`` does.
        words: What each word in it was read as.
    """

    sheet: Sheet
    position: int
    cells: Sequence[Any]
    rows: Sequence[int] | None = None
    key: str = ""
    firm: bool = False
    kept: bool = False
    implied: products.Product = products.UNSAID
    words: dict[str, str] = field(default_factory=dict)

    @property
    def header(self) -> str:
        return self.sheet.header[self.position]

    @property
    def called(self) -> str:
        """The header, for a message."""
        plain = self.key and self.header.isprintable() and 0 < len(self.header) <= _LONGEST_HEADER
        return self.header if plain else shown(self.header)

    @cached_property
    def texts(self) -> list[str]:
        """The distinct cells that are not empty, as text."""
        objects = {id(cell): cell for cell in self.cells}.values()
        cells = (cell if isinstance(cell, str) else as_text(cell) for cell in objects)
        return [text for text in dict.fromkeys(cells) if text and text.lower() not in NOTHING]

    @cached_property
    def numbers(self) -> list[float]:
        """The values of those that may be numbers. It is for telling what the column is."""
        found, numerals = [], self.numerals(percent=True)
        for text in self.texts[:1000]:
            with suppress(ValueError):
                found.append(numerals.read(text.replace(",", ".") if len(text) < 8 else text))
        return found

    def numerals(self, percent: bool) -> Numerals:
        sheet = self.sheet
        return Numerals(self.cells, sheet.numbers, sheet.all_numbers, sheet.point, percent)

    def place(self, row: int) -> Place:
        return self.sheet, row if self.rows is None else self.rows[row], self.position, self.called


def columns_of(sheet: Sheet) -> list[Column]:
    return [Column(sheet, position, cells) for position, cells in enumerate(sheet.columns)]


class Faults:
    """What is wrong with a book. A fault of a row can be skipped with that row; no other can.

    Attributes:
        bad: The place and the message of the first fault of each bad row.
        origins: The column to blame for a key's value.
        notes: What is no fault, but what the user should be told.
    """

    def __init__(self, book: Sheet, problems: Problems) -> None:
        self.book, self.problems = book, problems
        self.bad: dict[int, tuple[Place, str]] = {}
        self.origins: dict[str, Column] = {}
        self.notes: list[str] = []
        self._listed: dict[Place, str] = {}

    @property
    def any(self) -> bool:
        """Whether a row of any sheet has a fault."""
        return bool(self._listed or self.book.broken)

    def refuse(self, what: Column | Sheet | None, message: object) -> None:
        """Note a fault of a whole column or sheet. None is the book's own sheet."""
        if isinstance(what, Column):
            place = f"{what.sheet.name}: column {shown(what.header)}"
        else:
            place = (what or self.book).name
        self.problems.extend([(place, str(message))])

    def add(self, row: int, what: Column | str, message: object) -> None:
        """Note a fault of one of the book's rows, in a column or in whatever gave a key."""
        column = self.origins.get(what) if isinstance(what, str) else what
        place = column.place(row) if column else (self.book, row, len(self.book.header), str(what))
        if place[1] >= 0:  # The row that it lacks in a joined table is a fault already.
            self.spoil(row, self.note(place, message))

    def note(self, place: Place, message: object) -> tuple[Place, str]:
        """List a fault in any sheet. It is for `spoil` to say which of the book's rows it hits."""
        return place, self._listed.setdefault(place, str(message))

    def spoil(self, row: int, fault: tuple[Place, str]) -> None:
        self.bad.setdefault(row, fault)

    def replace(self, causes: dict[int, str]) -> None:
        """Give each of these rows one fault, in place of those that it has."""
        listed = self._listed.items()
        self._listed = {p: m for p, m in listed if p[0] is not self.book or p[1] not in causes}
        for row, cause in causes.items():
            self.bad[row] = self.note((self.book, row, 0, ""), cause)

    def report(self) -> None:
        """Make the faults of rows those of the study, file by file and line by line."""
        self.problems.extend((f"{self.book.name}: {at}", m) for at, m in self.book.broken.items())
        files = list(dict.fromkeys([self.book, *(place[0] for place in self._listed)]))
        ordered = sorted(self._listed, key=lambda place: (files.index(place[0]), *place[1:3]))
        self.problems.extend((f"{p[0].name}: {where(p)}", self._listed[p]) for p in ordered)


def where(place: Place) -> str:
    """``line 3, column spot``."""
    sheet, row, _, column = place
    return f"{sheet.unit} {sheet.lines[row]}" + (f", column {column}" if column else "")


def parsed(column: Column, read: Callable[[Any], Any], optional: bool = False) -> list[Any]:
    """Each cell through `read`: None where it is empty, and the ValueError where it is bad.

    In an `optional` column, such as a barrier's, a dash or NA is as good as an empty cell.
    """
    seen: dict[str | int, Any] = {"": None}
    cells, found = list(column.cells), []  # The list keeps each cell, and so its id, alive.
    for cell in cells:
        is_text = isinstance(cell, str)
        # Rows of a DataFrame can share one object, such as a long list of dates.
        if (key := cell if is_text else id(cell)) not in seen:
            try:
                seen[key] = None if optional and is_text and cell.lower() in NOTHING else read(cell)
            except ValueError as error:
                seen[key] = error.with_traceback(None)
        found.append(seen[key])
    return found


def checked(column: Column, found: list[Any], faults: Faults) -> list[Any]:
    """Note the errors among what `parsed` gave. They become `BAD`, as do rows that a join lacks."""
    for row, value in enumerate(found):
        if isinstance(value, ValueError):
            faults.add(row, column, value)
            found[row] = BAD
    if column.rows is not None:
        return [BAD if at < 0 else value for at, value in zip(column.rows, found, strict=True)]
    return found


def read_key(column: Column, key: str) -> list[Any]:
    """As `parsed`, for the column of a term, or of any other number."""
    numerals = column.numerals(percent=key not in AMOUNTS)
    number = _in_percent(column, key, numerals) if is_percent(column.header) else numerals.read
    if key not in (*TERMS, "dates"):
        return _plain(column, numerals, number, float) or parsed(column, number, optional=True)
    read = partial(keys.read, key, number=number)
    if key == "rebate_at":
        return parsed(column, lambda cell: read(products.paid(as_text(cell))), optional=True)
    if key == "knocked":
        return parsed(column, lambda cell: read(products.yes_or_no(as_text(cell))), optional=True)
    optional = (
        key in (*NO_BARRIER, "strike", "rebate", "extremum", "cash_dividends") or not column.firm
    )
    plain = (
        KEYS[key].kind is float and _plain(column, numerals, number, read) if key in KEYS else []
    )
    return plain or parsed(column, read, optional and key not in ("spot", "rate", "dividend"))


def _plain(
    column: Column, numerals: Numerals, number: Any, read: Callable[[Any], Any]
) -> list[Any] | None:
    """A column of bare numbers, all at once. A term's valid values are an interval."""
    found = numerals.plain() if number == numerals.read else None
    given = [value for value in found or () if value is not None]
    with suppress(ValueError):
        if given and all(read(end) == end for end in (min(given), max(given))):
            return found
    return None


def is_percent(header: str) -> bool:
    return "%" in header or not {"pct", "percent"}.isdisjoint(products.words_of(header))


def _in_percent(column: Column, key: str, numerals: Numerals) -> Callable[[Any], float]:
    """Under a header such as ``Rate (%)``, 4 is 4%. But 0.04 may be 4% as well, or 0.04%."""
    bare = (
        abs(n) for n, text in zip(column.numbers, column.texts, strict=False) if "%" not in text
    )
    sure = max(bare, default=0) >= (2 if key == "sigma" else 0.25)

    def read(cell: Any) -> float:
        value = numerals.read(cell)
        if not value or str(cell).endswith("%"):
            return value
        if key in AMOUNTS:
            raise ValueError("its header says that it is a percentage; give the amount itself")
        if not sure:
            raise ValueError(
                f"{shown(cell)} may be a fraction or, as its header says, a percentage; "
                "write the % in the cells, or take it out of the header"
            )
        mantissa, _, exponent = repr(value).partition("e")
        return float(f"{mantissa}e{int(exponent or 0) - 2}")

    return read


def date_reader(column: Column, order: str | None) -> Callable[[Any], dt.date | calendars.Tenor]:
    """Reads a column's dates. Its own cells settle their order, or else those of its file."""
    hint = re.search(r"(dd\W?mm)|mm\W?dd", column.header.lower())
    seen = calendars.orders(column.sheet.columns[column.position])
    if not seen and hint and "y" not in column.header.lower()[: hint.start()][-2:-1]:
        seen = {"dmy" if hint[1] else "mdy"}

    def read(cell: Any) -> dt.date | calendars.Tenor:
        if seen or order or not isinstance(cell, str) or not re.match(r"\d\d?[-/.]", cell):
            return calendars.when(cell, seen, order)
        return calendars.when(cell, column.sheet.date_orders)

    return read


def as_text(cell: Any) -> str:
    """A cell as one line of text."""
    if type(cell) is str and cell.isascii() and cell.isprintable():
        return cell
    text = values.plain(cell).replace("\n", " ").replace("\t", " ").replace("\xa0", " ")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def is_gap(cell: Any) -> bool:
    """Whether a cell among numbers has none: it is empty, a dash or an error such as #N/A."""
    return isinstance(cell, str) and (
        not cell or cell.lower() in NOTHING or bool(_FAILED.fullmatch(cell))
    )
