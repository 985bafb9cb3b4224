"""What a book's columns are: keys of ours, misspellings of them, or the user's own."""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

from sweep.study import values
from sweep.study.book.numerals import Evidence, Numerals
from sweep.study.book.sheet import Sheet
from sweep.study.faults import Problems, shown

# "rate (%)" or "lower barrier" is surely meant as the key, but may be in other units.
_DECORATION = re.compile(r"\(.*\)|\[.*\]|[%*:]|barrier|level|price|yield|years|interest", re.I)
_OTHER_WORDS = {"n": "dates"}
_IDENTIFIER = re.compile(r"[-+]?0\d.*|\d{16,}|\+\d+")
_LONGEST_NAME = 60


def sort_out(
    sheet: Sheet, keys: Collection[str], keep: Collection[str], found: Problems
) -> tuple[dict[str, int], list[int]]:
    """The position of each key's column, and those of the user's own columns."""
    ours: dict[str, int] = {}
    others = []
    for position, typed in enumerate(sheet.header):
        key = None if values.match(typed, keep) else values.match(typed, keys)
        if key in ours:
            found.add(f"column {position + 1}", f"{key} is given twice; keep one")
        elif key:
            ours[key] = position
        else:
            others.append(position)
    lacking = [key for key in keys if key not in ours]
    for position in list(others):
        typed = sheet.header[position]
        if not values.match(typed, keep) and (key := _meant(typed, lacking)):
            found.add(
                f"column {shown(typed)}",
                f"did you mean {key!r}? Rename it, or list it in keep = [...] if it is your own",
            )
            # Reading it as that key saves calling the key missing in every row.
            ours.setdefault(key, position)
            others.remove(position)
    return ours, others


def _meant(typed: str, keys: Collection[str]) -> str | None:
    typed = typed[: 2 * _LONGEST_NAME]
    word = re.sub(r"[\s_-]", "", typed).casefold()
    if key := values.match(_OTHER_WORDS.get(word) or _DECORATION.sub("", typed), keys):
        return key
    close = (key for key in keys if word and _one_edit(word, key.replace("_", "").casefold()))
    return next(close, None)


def _one_edit(one: str, other: str) -> bool:
    """Whether a letter was added, dropped, changed, or swapped with its neighbour."""
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    return max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])


def kept(
    sheet: Sheet, positions: list[int], reserved: Collection[str], book: Evidence, found: Problems
) -> dict[str, list[Any]]:
    """The user's own columns, by the names that they have as coordinates."""
    taken = {name.lower() for name in reserved}
    columns: dict[str, list[Any]] = {}
    for position in positions:
        typed, cells = sheet.header[position], sheet.columns[position]
        if not typed and _says_nothing(cells):
            continue
        name = _name(typed) or f"column_{position + 1}"
        if name in taken or name[0].isdigit():
            name = f"case_{name}"
        if name in columns:
            found.add(f"column {shown(typed)}", f"another column is also kept as {name}")
        columns[name] = _numbers(cells, book, sheet.point) or _texts(sheet, position, found)
    return columns


def _says_nothing(cells: Sequence[Any]) -> bool:
    """Whether a column is empty, or only numbers the rows, as pandas and R do."""
    return all(str(cell).isdigit() or cell == "" for cell in cells)


def _name(typed: str) -> str:
    """A name that does for a folder of the store, an attribute and a pandas query."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", typed).lower()).strip("_")
    return name[:_LONGEST_NAME]


def _numbers(cells: Sequence[Any], book: Evidence, point: bool) -> list[Any] | None:
    """The column as numbers, unless a cell is not surely one. 007 is a name, not a number."""
    if any(isinstance(cell, int | str) and _IDENTIFIER.fullmatch(str(cell)) for cell in cells):
        return None
    numerals = Numerals(cells, book, point, percent=True)
    try:
        read = numerals.plain() or [None if is_empty(c) else numerals.read(c) for c in cells]
    except ValueError:
        return None
    given = [number for number in read if number is not None]
    if not given or not all(map(math.isfinite, given)):
        return None
    if len(given) == len(read) and all(n.is_integer() and abs(n) < 2**53 for n in given):
        return list(map(int, given))
    return [math.nan if number is None else number for number in read]


def _texts(sheet: Sheet, position: int, found: Problems) -> list[str]:
    texts = [as_text(cell) for cell in sheet.columns[position]]
    faults = {}
    for text in set(texts) - {""}:
        try:
            values.label(text)
        except ValueError as error:
            faults[text] = str(error).replace("a name", "a cell")
    found.extend(
        (f"{sheet.unit} {line}, column {shown(sheet.header[position])}", faults[text])
        for line, text in zip(sheet.lines, texts, strict=True)
        if text in faults
    )
    return texts


def as_text(cell: Any) -> str:
    """A cell as one line of text."""
    text = values.plain(cell).replace("\n", " ").replace("\t", " ").replace("\xa0", " ")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def is_empty(cell: Any) -> bool:
    return isinstance(cell, str) and not cell
