"""Numbers as spreadsheets write them: with a decimal comma, grouped digits or a percent sign.

``0,5`` and ``1.234,5`` can be read in one way only. ``4,500`` and ``4.500`` can be read in two,
and are taken only where the book's other numbers leave no doubt.
"""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from sweep.study import values
from sweep.study.faults import shown

_SIGNS = str.maketrans("−–\xa0\u2009\u202f’", "--   '")
_CURRENCY = re.compile(r"^[$€£¥] ?| ?[$€£¥]$")
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d{{1,4}})?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+{mark}\deE\n]*", re.ASCII) for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_LONGEST = 100


def _bare(cell: str) -> str:
    """A cell without its percent or currency sign, and with a plain minus."""
    text = _CURRENCY.sub("", cell.translate(_SIGNS).removesuffix("%").rstrip())
    if text.endswith("-") and text[:1].isdigit():  # As accounting systems write it.
        return f"-{text[:-1]}"
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


class Evidence:
    """What the cells of some columns show about the decimal mark."""

    def __init__(self, columns: Iterable[Sequence[Any]]) -> None:
        self._columns = list(columns)

    @cached_property
    def _texts(self) -> set[str]:
        cells = (c for column in self._columns for c in column if isinstance(c, str))
        return {_bare(cell) for cell in set(cells) if len(cell) <= _LONGEST}

    @cached_property
    def _sure(self) -> dict[str, list[str]]:
        point, comma = ({t for t in self._texts if _FORMS[mark].fullmatch(t)} for mark in ".,")
        return {".": list(point - comma), ",": list(comma - point)}

    @cached_property
    def marks(self) -> str:
        """The decimal marks of the numbers that can be read in one way only."""
        return "".join(mark for mark, texts in self._sure.items() if texts)

    @cached_property
    def padded(self) -> bool:
        """Whether decimals after a comma are filled up with zeros, as in ``0,50``."""
        return any(text.endswith("0") for text in self._sure[","])

    @cached_property
    def grouping(self) -> str:
        """The marks that several numbers seem to have between their thousands."""
        found = ""
        for group, decimal in (",.", ".,"):
            sure = [text for text in self._sure[decimal] if group in text]
            likely = [t for t in self._texts if group in t and _TWO_WAYS.fullmatch(t)]
            # Exchange rates such as 1.099 get pasted into files that have decimal commas.
            telling = group == "," or any(text.endswith("00") for text in likely)
            found += group * bool(sure or (len(likely) > 1 and telling))
        return found

    @cached_property
    def ungrouped(self) -> bool:
        """Whether some number has thousands with no mark between them."""
        return any(re.match(r"[-+]?\d{4}", text) for text in self._texts)


class Numerals:
    """Reads one column.

    Args:
        book: The evidence of the file's columns that hold terms and parameters.
        file: That of all its columns.
        point: Whether a decimal point may be assumed.
        percent: Whether ``5%`` is allowed.
    """

    def __init__(
        self, cells: Sequence[Any], book: Evidence, file: Evidence, point: bool, percent: bool
    ) -> None:
        self._cells, self._own, self._book, self._file = cells, Evidence([cells]), book, file
        self._point, self._percent = point, percent

    def plain(self) -> list[float | None] | None:
        """The whole column at once, with None for an empty cell, if it has only bare numbers."""
        try:
            text = "\n".join(self._cells)
            mark = "," if "," in text else "."
            if not _PLAIN[mark].fullmatch(text):
                return None
            found = [float(cell.replace(",", ".")) + 0.0 if cell else None for cell in self._cells]
        except (TypeError, ValueError):
            return None
        doubtful = filter(_TWO_WAYS.fullmatch, self._cells)
        return found if all(self._is_decimal(cell, mark) for cell in doubtful) else None

    def read(self, cell: Any) -> float:
        """One cell's value, or a ValueError that says how to write it."""
        if isinstance(cell, dt.timedelta | np.timedelta64):
            raise ValueError(
                f"{shown(str(cell))} is a length of time, not a number; give years, "
                "for example by dividing the column by pandas.Timedelta(days=365)"
            )
        if not isinstance(cell, str):
            return values.number(float(cell) if isinstance(cell, Decimal) else cell)
        text = _bare(cell) if len(cell) <= _LONGEST else ""
        if text.lower() in ("inf", "+inf", "infinity", "∞"):
            return float("inf")
        if found := _TWO_WAYS.fullmatch(text):
            mark = found[1]
            if not (cell.endswith("%") or self._is_decimal(text, mark)):
                if not self._is_grouping(mark):
                    raise ValueError(_ambiguous(cell, text, mark))
                mark = _OTHER[mark]
        else:
            mark = next((mark for mark, form in _FORMS.items() if form.fullmatch(text)), "")
        if not mark:
            raise ValueError(values.number_advice(text) or f"{shown(cell)} is not a number")
        digits = re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", ".")
        if not cell.endswith("%"):
            return float(digits) + 0.0
        if not self._percent:
            raise ValueError(f"{shown(cell)} is a percentage; give the amount itself")
        # Dividing by 100 would round twice, and 0.07% would not be the same number as 0.0007.
        mantissa, _, exponent = digits.lower().partition("e")
        return float(f"{mantissa}e{int(exponent or 0) - 2}") + 0.0

    def _is_decimal(self, text: str, mark: str) -> bool:
        """Whether the mark in a number such as 4,500 is surely a decimal one."""
        if self._own.marks:
            return self._own.marks == mark
        if mark == ".":
            return self._book.marks == "." or (self._point and not self._book.marks)
        # A program that writes a half as 0,5 does not write four and a half as 4,500.
        return self._book.marks == "," and (self._book.padded or not text.endswith("0"))

    def _is_grouping(self, mark: str) -> bool:
        """Whether that mark surely sets off thousands."""
        decimal = self._own.marks or self._book.marks or self._file.marks
        return decimal == _OTHER[mark] and mark in self._file.grouping and not self._own.ungrouped


def _ambiguous(cell: str, text: str, mark: str) -> str:
    name = "comma" if mark == "," else "point"
    decimal = text.replace(",", ".").rstrip("0").rstrip(".")
    if _TWO_WAYS.fullmatch(decimal):
        decimal += "0"
    return (
        f"{shown(cell)} is ambiguous, as its {name} may mark thousands or decimals; "
        f"write {text.replace(mark, '')} or {decimal}"
    )
