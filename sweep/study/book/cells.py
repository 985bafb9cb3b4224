"""The values in the columns of a book's keys, and the faults of single cells."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from sweep.outcomes import MONEY
from sweep.study import values
from sweep.study.book.columns import as_text, is_empty
from sweep.study.book.numerals import Evidence, Numerals
from sweep.study.book.sheet import Sheet
from sweep.study.faults import Problems
from sweep.study.keys import CONTRACT, KEYS

WORDS = ("model", *(key for key in CONTRACT if KEYS[key].kind is str))
# 105% could be of the spot or of the strike, so it is not taken for these.
_AMOUNTS = ("maturity", "dates", *(key for key in CONTRACT if KEYS[key].units == MONEY))
_NOTHING = ("-", "–", "—", "na", "n/a", "nan", "none", "null")

# Stands in for a cell whose fault is already noted, so that it is not also called missing.
BAD: Any = object()


class Faults:
    """The faults of a sheet's rows, to be reported in the order of the file."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._found: dict[tuple[int, str], str] = {}

    def add(self, row: int, key: str, message: object) -> None:
        self._found.setdefault((row, key), str(message))

    def place(self, row: int) -> str:
        return f"{self._sheet.unit} {self._sheet.lines[row]}"

    def report(self, found: Problems) -> None:
        found.extend(
            (self.place(row) + (f", column {key}" if key else ""), self._found[row, key])
            for row, key in sorted(self._found, key=lambda place: place[0])
        )


def read_column(
    key: str, sheet: Sheet, position: int, book: Evidence, faults: Faults, optional: bool = False
) -> list[Any]:
    """A key's values: None where a cell is empty, and `BAD` where it cannot be read.

    In an `optional` column, such as a barrier's, a dash or NA is as good as an empty cell.
    """
    cells = sheet.columns[position]
    numerals = Numerals(cells, book, sheet.point, percent=key not in _AMOUNTS)
    read: Callable[[Any], Any] = numerals.read
    if key == "label":
        read = _label
    elif key in WORDS:
        read = word
    elif key == "dates":
        read = partial(dates, number=numerals.read)
    elif plain := numerals.plain():
        return plain
    seen: dict[str, Any] = {"": None}
    found = []
    for row, cell in enumerate(cells):
        text = isinstance(cell, str)
        if text and cell in seen:
            found.append(seen[cell])
            continue
        try:
            found.append(None if optional and text and cell.lower() in _NOTHING else read(cell))
        except ValueError as error:
            faults.add(row, key, error)
            found.append(BAD)
        else:
            if text:
                seen[cell] = found[-1]
    return found


def _label(cell: Any) -> str:
    return values.label(as_text(cell))


def word(cell: Any) -> str:
    """``Digital Call`` as ``digital-call``."""
    return re.sub(r"[\s_]+", "-", values.text(cell).lower())


def dates(cell: Any, number: Callable[[Any], float] = values.number) -> int | tuple[float, ...]:
    """A number of dates, or their times: a list, or text such as ``[0.1, 0.35, 1]``."""
    if isinstance(cell, str) and cell.startswith("[") and cell.endswith("]"):
        spaced = re.search(r"[;\s]", cell[1:-1].strip())
        parts = re.split(r",?\s+|;" if spaced else ",", cell[1:-1])
        cell = [part.replace(",", ".") for part in parts if not is_empty(part)]
    if values.is_list(cell):
        return tuple(values.number(time) for time in cell)
    return values.whole(number(cell))
