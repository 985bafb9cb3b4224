"""The rows of one sheet of an .xlsx workbook."""

import datetime as dt
import importlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from sweep.study.faults import shown

UNCOMPUTED: Any = object()
"""A formula whose value the workbook does not hold."""

_MOST_ROWS = 2**20
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NEEDS_EXTRA = "reading a workbook needs the extra xlsx: pip install 'levy-sweep[xlsx]'"
_DAMAGED = "this is not an .xlsx workbook, or it is damaged; save its sheet as CSV"


class _Refused(ValueError):
    """A fault that we found ourselves, among whatever the reader raises for a damaged file."""


def read_rows(
    data: bytes, sheet: str | None, most_bytes: int, most_cells: int
) -> list[tuple[int, list[Any]]]:
    """Each row that is not empty, with its number. Cells are text, numbers or `UNCOMPUTED`.

    Raises:
        ValueError: With the cause, whatever the bytes are.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            return _read(data, sheet, most_bytes, most_cells)
    except _Refused:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own.
        raise ValueError(f"{_DAMAGED} ({type(error).__name__})") from None


def _read(
    data: bytes, sheet: str | None, most_bytes: int, most_cells: int
) -> list[tuple[int, list[Any]]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile unpacks no more of a member than the size that it declares.
        if (size := sum(member.file_size for member in archive.infolist())) > most_bytes:
            raise _Refused(
                f"unzipped, it has {size:,} bytes, which is more than the limit of "
                f"{most_bytes:,}; save its sheet as CSV, which is smaller"
            )
        has_formulas = stale = False
        for name in archive.namelist():
            with archive.open(name) as member:
                content = member.read(archive.getinfo(name).file_size)
            has_formulas |= "sheet" in name and bool(_FORMULA.search(content))
            stale |= name.endswith("workbook.xml") and b'fullCalcOnLoad="1"' in content
    rows, blank_text = {}, set()
    for number, cells in _rows(data, sheet, most_cells, stored=True):
        rows[number] = [_value(cell) for cell in cells]
        if has_formulas:
            blank_text |= {(number, i) for i, cell in enumerate(cells) if cell.data_type == "str"}
    if has_formulas:
        formulas = [
            (number, position)
            for number, cells in _rows(data, sheet, most_cells, stored=False)
            for position, cell in enumerate(cells)
            if cell.data_type == "f" and (number, position) not in blank_text
        ]
        # Some libraries store 0 for every formula, and ask the spreadsheet to compute them all.
        placeholders = stale and all(rows[n][i] in ("", 0) for n, i in formulas)
        for number, position in formulas:
            if placeholders or rows[number][position] == "":
                rows[number][position] = UNCOMPUTED
    return [(number, cells) for number, cells in rows.items() if any(c != "" for c in cells)]


def _rows(
    data: bytes, sheet: str | None, most_cells: int, stored: bool
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    try:
        import openpyxl

        importlib.import_module("defusedxml")  # With it, openpyxl refuses entities in the XML.
    except ImportError:
        raise _Refused(f"{_NEEDS_EXTRA}; or save its sheet as CSV") from None
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=stored, keep_links=False
    )
    try:
        named = [s for s in book.worksheets if not sheet or s.title.casefold() == sheet.casefold()]
        if not named:
            titles = ", ".join(shown(each.title) for each in book.worksheets[:20])
            raise _Refused(f"it has no sheet {shown(sheet)}; its sheets are {titles}")
        named[0].reset_dimensions()  # Some programs declare too few rows.
        for number, cells in enumerate(named[0].iter_rows(), start=1):
            most_cells -= len(cells)
            if number > _MOST_ROWS or most_cells < 0:
                raise _Refused("its sheet has more rows or columns than the limit; split the book")
            if cells:
                yield number, cells
    finally:
        book.close()


def _value(cell: Any) -> Any:
    """A cell as a CSV file would have it, except that a plain number stays a number."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            return f"{Decimal(repr(value)).scaleb(2):f}%"
        return value
    return str(value).removesuffix(" 00:00:00") if isinstance(value, dt.date) else str(value)
