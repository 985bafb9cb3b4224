"""A table as columns of cells, from a CSV file however it was saved, a workbook or a DataFrame."""

import csv
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sweep.errors import StudyError
from sweep.study import values
from sweep.study.book import calendars, workbook
from sweep.study.book.numerals import Evidence
from sweep.study.faults import Problems, shown
from sweep.study.parsing import decode, read_bytes

# The first wins a tie. A file of one column then has no separator that splits its numbers.
SEPARATORS = "\t;,|"
_LINES_ABOVE_HEADER = 100
_WORKBOOK, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# What a spreadsheet writes when asked to save every row and column that it has.
_MOST_LINES, _MOST_CELLS = 2**20 + 1, 2**14 + 1
_SPLIT_NUMBER = re.compile(r"(?:^|\0)[-+]?(\d{1,3}\0\d{3}(?:\.\d+)?|\d\0\d+%?)(?:\0|$)")
BLANKS = " \t\n\xa0\u2009\u202f\u200b\ufeff"


TOTAL = re.compile(
    r"(?:grand |sub[- ]?)?(?:totals?|sum|summe|gesamt)\b[^,;]{0,20}|.{1,30} totals?:?", re.I
)
TOTALS_ROW = "this looks like a row of totals, and not like a trade; delete it"

Known = Callable[[str], float]
"""How surely a cell is a header that we know, from 0 to 1."""


@dataclass(eq=False)
class Sheet:
    """Cells are stripped text, "" where empty. Those of a workbook or DataFrame may be objects.

    Attributes:
        lines: Where each row is.
        unit: Whether that is a "line" or a "row".
        point: Whether a decimal point goes without saying, as it does between commas.
        broken: The place and the fault of each row that could not be split into its cells.
        numbers: What the columns of terms and parameters show about the decimal mark, once it
            is known which those are.
    """

    name: str
    header: list[str]
    columns: list[Sequence[Any]]
    lines: Sequence[object]
    unit: str
    point: bool
    broken: dict[str, str] = field(default_factory=dict)
    numbers: Evidence = field(default_factory=lambda: Evidence([]))

    @property
    def short_name(self) -> str:
        return os.path.basename(self.name)

    @cached_property
    def all_numbers(self) -> Evidence:
        return Evidence(self.columns)

    @cached_property
    def date_orders(self) -> set[str]:
        return calendars.orders(itertools.chain(*self.columns))


def load(source: Any, name: str, title: str | None, known: Known, found: Problems) -> Sheet | None:
    """The table in a file, or in its sheet of that `title`, or in a DataFrame called `name`.

    Its header is the early row with the most names that are `known`. None if it cannot be read.
    """
    is_file = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_file else name
    own = Problems(name)
    try:
        return _from_file(name, title, known, own) if is_file else _from_frame(source, name, own)
    except StudyError:
        found.extend(((name, fault) for fault in own.found), unlisted=own.unlisted)
        return None


def _from_file(path: str, title: str | None, known: Known, found: Problems) -> Sheet:
    data = read_bytes(path, found, values.MAX_BOOK_BYTES)
    if data.startswith(_OLD_WORKBOOK):
        found.stop(
            "", "this workbook is an .xls, or has a password; save its sheet as CSV or .xlsx"
        )
    if data.startswith(_WORKBOOK):
        return _from_workbook(data, path, title, known, found)
    if title is not None:
        found.stop("", f"this is not a workbook, so it has no sheet {shown(title)}")
    if max(data.count(b"\n"), data.count(b"\r") // 2) > _MOST_LINES:
        found.stop("", _too_many_rows())
    text = decode(data, found, form="CSV")
    separator, start = _find_header(text, known, found)
    records = itertools.dropwhile(lambda record: record[0] < start, _records(text, separator))
    try:
        return _sheet(path, records, separator, found)
    except csv.Error as error:
        found.stop("", error)


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the line on which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if len(cells) > _MOST_CELLS:
                raise csv.Error(_too_many_columns())
            if any(cells) and any(cells := [cell.strip(BLANKS) for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        cause = "a cell is too long; is a quote not closed?" if "field" in str(error) else error
        raise csv.Error(f"line {line}: {cause}") from None


def _find_header(text: str, known: Known, found: Problems) -> tuple[str, int]:
    best = (0.0, "", 0)
    for separator in SEPARATORS:
        try:
            records = _records(text[:200_000], separator)
            for line, cells in itertools.islice(records, _LINES_ABOVE_HEADER):
                if (score := _likeness(set(cells), known)) > best[0]:
                    best = (score, separator, line)
        except csv.Error:
            continue
    if not best[0]:
        cause = "no row names its columns" if text.strip() else "the file is empty"
        found.stop(
            "",
            f"{cause}; a book needs a header such as label,model,sigma,spot,strike, with commas, "
            "semicolons or tabs between the names",
        )
    return best[1:]


def _likeness(cells: set[str], known: Known) -> float:
    """How much a row is like a header. A single letter may be a parameter's name by chance."""
    score = sum(known(cell) * (1 if len(cell) > 1 else 0.1) for cell in cells)
    return score * (0.9 if any(cell[:1].isdigit() for cell in cells) else 1)


def _sheet(
    name: str, records: Iterator[tuple[int, list[str]]], separator: str, found: Problems
) -> Sheet:
    _, written = next(records)
    header = written[: max(i for i, cell in enumerate(written) if cell) + 1]
    width = len(header)
    if width > values.MAX_BOOK_COLUMNS:
        found.stop("", _too_many_columns())
    rows: list[tuple[int, int, list[str]]] = []
    overlong: dict[int, list[str]] = {}
    swallowed = []
    for line, cells in records:
        comment = width > 1 and cells[0].startswith("#") and not any(cells[1:])
        if comment or cells[:width] == header:
            continue
        if len(rows) == values.MAX_PROCESSES:
            found.stop("", _too_many_rows())
        rows.append((line, len(cells), cells[:width]))
        if any(cells[width:]):
            overlong[line] = cells
        elif "\n" in "".join(cells) and (cell := _swallowing(cells, separator, width)):
            swallowed.append(
                (f"line {line}", f"the quote before {shown(cell)} is not closed on its line")
            )
    found.extend(swallowed)
    found.raise_any()
    _check_named(overlong, rows, len(written), width, found)
    faults = _uneven(rows, len(written), width, separator)
    faults |= {line: _overlong(cells, width, separator) for line, cells in overlong.items()}
    good = [(line, cells) for line, _, cells in rows if line not in faults]
    padded = (cells + [""] * (width - len(cells)) for _, cells in good)
    columns: list[Sequence[Any]] = list(zip(*padded, strict=True)) or [()] * width
    point = separator == "," or width == 1
    broken = {f"line {line}": faults[line] for line in sorted(faults)}
    return Sheet(name, header, columns, [line for line, _ in good], "line", point, broken)


def _check_named(
    overlong: dict[int, list[str]],
    rows: list[tuple[int, int, list[str]]],
    written: int,
    width: int,
    found: Problems,
) -> None:
    """Cells past the header's last name are a column, and no slip, if all rows are that long."""
    lengths = {length for _, length, _ in rows}
    if overlong and len(lengths) == 1 and (len(rows) > 1 or lengths == {written}):
        line, cells = next(iter(overlong.items()))
        position = next(i for i in range(width, len(cells)) if cells[i])
        # A decimal comma in every row of a file of commas does the same.
        split = lengths != {written} and all(_SPLIT_NUMBER.search("\0".join(c)) for _, _, c in rows)
        advice = ", or write each number without a comma in it" * split
        found.stop(f"column {position + 1}", _unnamed(cells[position], f"line {line}") + advice)


def _unnamed(cell: Any, place: str) -> str:
    return f"has no header, but {place} has {shown(cell)} in it; name the column, or delete it"


def _swallowing(cells: list[str], separator: str, width: int) -> str | None:
    """A cell that holds a line break and then what looks like a whole row."""
    least = max(1, width - 1)
    return next((c for c in cells if c.partition("\n")[2].count(separator) >= least), None)


def _uneven(
    rows: list[tuple[int, int, list[str]]], written: int, width: int, separator: str
) -> dict[int, str]:
    """Rows whose length shows that a cell was lost or split, which shifts those after it."""
    lengths = Counter(length for _, length, _ in rows)
    # Some programs drop a row's last cells if they are empty, but then they do so in every row.
    trimmed = all(cells[-1] for _, _, cells in rows)
    faults = {}
    for line, length, cells in rows:
        if length < width and not trimmed:
            faults[line] = f"has {length} cells, and the header {width}; is one left out?"
            if TOTAL.fullmatch(next(filter(None, cells))):
                faults[line] = TOTALS_ROW
        odd = length > written and (len(rows) == 1 or 2 * lengths[length] <= len(rows))
        if odd and separator == "," and _SPLIT_NUMBER.search("\0".join(cells)):
            faults[line] = _overlong(cells + [""] * (length - width), width, separator)
    return faults


def _overlong(cells: list[str], width: int, separator: str) -> str:
    fault = f"has {len(cells)} cells, and the header names {width}"
    if separator == "," and (split := _SPLIT_NUMBER.search("\0".join(cells))):
        number = split[1].replace("\0", ",")
        return (
            f"{fault}; if {shown(number)} is one number, write it without the comma; "
            "if a column has no header, name it"
        )
    return f"{fault}; name every column, and quote a cell that holds {shown(separator)}"


def _from_workbook(
    data: bytes, name: str, title: str | None, known: Known, found: Problems
) -> Sheet:
    try:
        most_cells = (values.MAX_PROCESSES + _LINES_ABOVE_HEADER) * values.MAX_BOOK_COLUMNS
        read = workbook.read_rows(data, title, values.MAX_BOOK_BYTES, most_cells)
    except ValueError as error:
        found.stop("", error)
    scores = [
        _likeness({str(cell).strip(BLANKS) for cell in cells}, known)
        for _, cells in read[:_LINES_ABOVE_HEADER]
    ]
    if not any(scores):
        found.stop("", "no row of its sheet names the columns; is it the right sheet?")
    (_, written), *below = read[scores.index(max(scores)) :]
    header = [values.plain(cell).strip(BLANKS) for cell in written]
    header = header[: max(i for i, cell in enumerate(header) if cell) + 1]
    if (width := len(header)) > values.MAX_BOOK_COLUMNS:
        found.stop("", _too_many_columns())
    if len(below) > values.MAX_PROCESSES:
        found.stop("", _too_many_rows())
    rows, broken = {}, {}
    for number, cells in below:
        cells = [cell.strip(BLANKS) if isinstance(cell, str) else cell for cell in cells]
        if stray := [i for i in range(width, len(cells)) if cells[i] != ""]:
            found.stop(f"column {stray[0] + 1}", _unnamed(cells[stray[0]], f"row {number}"))
        if workbook.UNCOMPUTED in cells:
            broken[f"row {number}, column {shown(header[cells.index(workbook.UNCOMPUTED)])}"] = (
                "is a formula with no stored value; open the workbook in a spreadsheet and save it"
            )
        elif cells[:width] != header and any(cell != "" for cell in cells):
            rows[number] = cells[:width] + [""] * (width - len(cells))
    columns: list[Sequence[Any]] = list(zip(*rows.values(), strict=True)) or [()] * width
    return Sheet(name, header, columns, list(rows), "row", True, broken)


def _from_frame(frame: Any, called: str, found: Problems) -> Sheet:
    """Read a DataFrame. An index with a name is a column, and one of text gives the labels."""
    if len(frame) > values.MAX_PROCESSES:
        found.stop("", _too_many_rows())
    if frame.shape[1] > values.MAX_BOOK_COLUMNS:
        found.stop("", _too_many_columns())
    frame = frame[frame.notna().any(axis=1).to_numpy()]
    named = [(str(name).strip(BLANKS), column) for name, column in frame.items()]
    taken = {name.lower() for name, _ in named}
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and frame.index.nlevels == 1 and index.inferred_type == "string":
            name = "label"
        if name is not None and str(name).lower() not in taken:
            named.append((str(name), index))
    columns: list[Sequence[Any]] = [_cells(column) for _, column in named]
    return Sheet(called, [name for name, _ in named], columns, frame.index.tolist(), "row", True)


def _cells(column: Any) -> list[Any]:
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if gap else c.strip(BLANKS) if isinstance(c, str) else c for c, gap in pairs]


def _too_many_rows() -> str:
    return f"more rows than the limit of {values.MAX_PROCESSES:,}; split the book"


def _too_many_columns() -> str:
    return f"more columns than the limit of {values.MAX_BOOK_COLUMNS:,}"
