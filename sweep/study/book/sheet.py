"""A book as columns of cells, from a CSV file however it was saved, or from a DataFrame."""

import csv
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from sweep.study import ceilings
from sweep.study.decoding import decode, read_bytes
from sweep.study.faults import Problems, shown

# The first wins a tie. A file of one column then has no separator that splits its numbers.
_SEPARATORS = "\t;,|"
_LINES_ABOVE_HEADER = 100
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What a spreadsheet writes when asked to save every row and column that it has.
_MOST_LINES, _MOST_CELLS = 2**20 + 1, 2**14 + 1
_SPLIT_NUMBER = re.compile(r"(?:^|\0)[-+]?(\d{1,3}\0\d{3}(?:\.\d+)?|\d\0\d+%?)(?:\0|$)")
BLANKS = " \t\n\xa0\u2009\u202f\u200b\ufeff"


class Sheet(NamedTuple):
    """Cells are stripped text, "" where empty. A DataFrame's may be any object.

    `lines` tells where each row is, and `unit` whether that is a "line" or a "row". `point` is
    whether a decimal point goes without saying, as it does between commas.
    """

    header: list[str]
    columns: list[Sequence[Any]]
    lines: Sequence[object]
    unit: str
    point: bool


def from_file(path: str | os.PathLike[str], known: Callable[[str], bool], found: Problems) -> Sheet:
    """Read a CSV file. Its header is the early row with the most names that are `known`."""
    data = read_bytes(path, found, ceilings.MAX_BOOK_BYTES)
    if data.startswith(_WORKBOOKS):
        found.stop("", "this is a workbook, not text; save its sheet as CSV")
    if max(data.count(b"\n"), data.count(b"\r") // 2) > _MOST_LINES:
        found.stop("", _too_many_rows())
    text = decode(data, found, form="CSV")
    separator, start = _find_header(text, known, found)
    records = itertools.dropwhile(lambda record: record[0] < start, _records(text, separator))
    try:
        return _sheet(records, separator, found)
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


def _find_header(text: str, known: Callable[[str], bool], found: Problems) -> tuple[str, int]:
    best = (0.0, "", 0)
    for separator in _SEPARATORS:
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


def _likeness(cells: set[str], known: Callable[[str], bool]) -> float:
    """How much a row is like a header. A single letter may be a parameter's name by chance."""
    score = sum(1 if len(cell) > 1 else 0.1 for cell in cells if known(cell))
    return score * (0.9 if any(cell[:1].isdigit() for cell in cells) else 1)


def _sheet(records: Iterator[tuple[int, list[str]]], separator: str, found: Problems) -> Sheet:
    _, written = next(records)
    header = written[: max(i for i, name in enumerate(written) if name) + 1]
    width = len(header)
    if width > ceilings.MAX_BOOK_COLUMNS:
        found.stop("", _too_many_columns())
    rows: list[tuple[int, int, list[str]]] = []
    faults: dict[int, str] = {}
    for line, cells in records:
        comment = width > 1 and cells[0].startswith("#") and not any(cells[1:])
        if comment or cells[:width] == header:
            continue
        if len(rows) == ceilings.MAX_PROCESSES:
            found.stop("", _too_many_rows())
        rows.append((line, len(cells), cells[:width]))
        if any(cells[width:]):
            faults[line] = _overlong(cells, width, separator)
        elif "\n" in "".join(cells) and (cell := _swallowing(cells, separator, width)):
            faults[line] = f"the quote before {shown(cell)} is not closed on its line"
    faults = _uneven(rows, len(written), width, separator) | faults
    found.extend((f"line {line}", faults[line]) for line in sorted(faults))
    good = [(line, cells) for line, _, cells in rows if line not in faults]
    padded = (cells + [""] * (width - len(cells)) for _, cells in good)
    columns: list[Sequence[Any]] = list(zip(*padded, strict=True)) or [()] * width
    point = separator == "," or width == 1
    return Sheet(header, columns, [line for line, _ in good], "line", point)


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
        odd = length > written and (len(rows) == 1 or 2 * lengths[length] <= len(rows))
        if odd and separator == "," and _SPLIT_NUMBER.search("\0".join(cells)):
            faults[line] = _overlong(cells + [""] * (length - width), width, separator)
    return faults


def _overlong(cells: list[str], width: int, separator: str) -> str:
    fault = f"has {len(cells)} cells, and the header names {width}"
    if separator == "," and (split := _SPLIT_NUMBER.search("\0".join(cells))):
        number = split[1].replace("\0", ",")
        return f"{fault}; if {shown(number)} is one number, write it without the comma"
    return f"{fault}; name every column, and quote a cell that holds {shown(separator)}"


def from_frame(frame: Any, found: Problems) -> Sheet:
    """Read a DataFrame. An index with a name is a column, and one of text gives the labels."""
    if len(frame) > ceilings.MAX_PROCESSES:
        found.stop("", _too_many_rows())
    if frame.shape[1] > ceilings.MAX_BOOK_COLUMNS:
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
    return Sheet([name for name, _ in named], columns, frame.index.tolist(), "row", point=True)


def _cells(column: Any) -> list[Any]:
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if gap else c.strip(BLANKS) if isinstance(c, str) else c for c, gap in pairs]


def _too_many_rows() -> str:
    return f"more rows than the limit of {ceilings.MAX_PROCESSES:,}; split the book"


def _too_many_columns() -> str:
    return f"more columns than the limit of {ceilings.MAX_BOOK_COLUMNS:,}"
