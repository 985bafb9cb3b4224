"""The columns that a dataset keeps beside the terms: the user's own, and each trade's position."""

import dataclasses
import datetime as dt
import itertools
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from sweep.model import sides
from sweep.model.coordinates import OPTIONAL, TERMS
from sweep.study import values
from sweep.study.book import products
from sweep.study.book.columns import BAD, Column, Faults, as_text, checked, is_gap, parsed
from sweep.study.book.headers import DESK_KEYS, POSITION, has_word
from sweep.study.book.options import Options
from sweep.study.book.recognition import Layout, how_to_settle, line_to_read
from sweep.study.book.trades import Trades
from sweep.study.faults import shown

# 007, a number too long for a float, a telephone number, and codes such as 30303E102.
_IDENTIFIER = re.compile(
    r"[-+]?0\d.*|\d{16,}|\+\d+|\d{4,}[eE]\d+|\d+[eE](?:0\d+|1[6-9]|[2-9]\d|\d{3,})"
)
_OF_IDENTIFIERS = {"id", "ref", "code", "cusip", "sedol", "isin", "ticker", "account", "wkn"}
_SIGN_NAMES = {"%": "pct", "$": "usd", "€": "eur", "£": "gbp", "#": "no", "+": "plus", "&": "and"}
_LONGEST_NAME = 60


def _staying(layout: Layout) -> list[Column]:
    """Every column but those that have the very name of a study's key, and those with nothing."""
    return [
        column
        for column in layout.columns
        if not (
            column.firm
            and column.key not in DESK_KEYS
            and values.match(column.header, [column.key])
        )
        # pandas and R number the rows in a column with no header.
        and (column.header or not all(str(cell).isdigit() or cell == "" for cell in column.cells))
    ]


def check_own(layout: Layout, options: Options, faults: Faults) -> None:
    """Note the faults of the columns that are kept."""
    for column in _staying(layout):
        _check_texts(column, faults)
    for column in layout.columns:
        if not column.header and column.position and column.texts:
            faults.notes.append(f"column {column.position + 1} has no header, so it is not read")
    for column in layout.having("quantity", "pv", "side"):
        found = _read_position(column)
        if options.strict:
            gap = None if column.key == "pv" else ValueError("missing")
            checked(column, [gap if value is None else value for value in found], faults)
        elif column.key != "side" and ValueError in map(type, found):
            column.key = ""
    _check_signs(layout, options, faults)
    if options.strict and not layout.first("quantity"):
        for column in (c for c in layout.unread if has_word(c.header, "notional|nominal")):
            line = line_to_read(column, "quantity")
            faults.notes.append(f"{shown(column.header)} is not taken for the quantity. {line}")


def _read_position(column: Column) -> list[Any]:
    """As `parsed`, for the quantities, the desk's values, or the signs of the sides."""
    numerals = column.numerals(percent=False)
    if (
        column.key != "side"
        and (plain := numerals.plain())
        and math.inf not in map(abs, filter(None, plain))
    ):
        return plain

    def read(cell: Any) -> Any:
        if column.key == "side":
            if (sign := sides.sign(as_text(cell))) is None:
                raise ValueError(f"{shown(cell)} is not a side, such as Buy, Sell, Long or Short")
            column.words[as_text(cell)] = "buy" if sign > 0 else "sell"
            return sign
        if is_gap(cell):
            return None
        if not math.isfinite(value := numerals.read(cell)):
            raise ValueError(f"must be finite, not {shown(cell)}")
        return value

    return parsed(column, read)


def _check_signs(layout: Layout, options: Options, faults: Faults) -> None:
    """A quantity that already has its side's sign would be turned round by it."""
    side, quantity = layout.first("side"), layout.first("quantity")
    if not (side and quantity):
        return
    pairs = zip(*(_read_position(c) for c in (side, quantity)), strict=True)
    sold = [size for sign, size in pairs if sign == -1 and isinstance(size, float) and size]
    if sold and max(sold) < 0:
        cause = (
            f"every sale has a negative quantity, which {shown(side.header)} would turn into a "
            f"purchase. {how_to_settle(side, None)}"
        )
        if options.strict:
            faults.refuse(side, cause)
        else:
            faults.notes.append(cause)


def kept_columns(
    trades: Trades, rows: list[int], reserved: Collection[str]
) -> tuple[dict[str, list[Any]], dict[Column, str]]:
    """The values of the kept columns in these `rows` by name, and the name of each column.

    In a desk's export, a position's column is there under its key as well. Any other book has just
    the columns that version 0.2.0 gave it, so that its store from that version still resumes.
    """
    layout, strict = trades.layout, trades.options.strict
    columns, taken = _staying(layout), set(reserved)
    if strict:
        taken |= {c.key for c in layout.having(*POSITION) if _plain_name(c.header) != c.key}
    else:
        taken -= {key for key in OPTIONAL if key in TERMS and key not in trades.found}
    names = _named(columns, taken, trades.faults)
    found = {}
    for column in columns:
        cells = column.cells
        if column in trades.dates:  # However its dates were typed, it is the same book.
            spelt = {when: values.plain(when) for when in set(trades.dates[column]) - {None, BAD}}
            cells = [spelt.get(when, "") for when in trades.dates[column]]
        elif strict and any(issubclass(kind, dt.date) for kind in set(map(type, cells))):
            cells = [as_text(cell).removesuffix(" 00:00:00") for cell in cells]
        part = dataclasses.replace(column, cells=[cells[row] for row in rows])
        if column.key in ("quantity", "pv") and strict:
            found[names[column]] = _as_numbers(_read_position(part))
        else:
            found[names[column]] = _own_values(part)
        if strict and column.key == "currency":
            found["currency"] = [t.upper() if t.islower() else t for t in map(as_text, part.cells)]
        elif strict and column.key == "side" and names[column] != "side":
            found["side"] = [column.words[as_text(cell)] for cell in part.cells]
        elif strict and column.key in POSITION:
            found[column.key] = found[names[column]]
    return found, names


def _check_texts(column: Column, faults: Faults) -> None:
    """Note the cells of a column of the user's that a store could not hold."""
    bad = {}
    for text in (text for text in column.texts if len(text) > 99 or not text.isprintable()):
        try:
            if len(as_text(text)) > values.MAX_LABEL:
                raise ValueError(
                    f"has {len(text):,} characters, and a cell may have no more than the limit of "
                    f"{values.MAX_LABEL}; shorten it, or delete the column"
                )
            values.label(as_text(text))
        except ValueError as error:
            bad[text] = error
    for row, cell in enumerate(column.cells if bad else ()):
        if (text := cell if isinstance(cell, str) else as_text(cell)) in bad:
            faults.add(row, column, bad[text])


def _own_values(column: Column) -> list[Any]:
    """A column of the user's: as numbers if that loses nothing, and else as text."""
    return _own_numbers(column) or [as_text(cell) for cell in column.cells]


def _own_numbers(column: Column) -> list[Any] | None:
    of_names = not _OF_IDENTIFIERS.isdisjoint(products.words_of(column.header))
    for cell in {str(cell) for cell in column.cells if isinstance(cell, int | str)}:
        if _IDENTIFIER.fullmatch(cell) or (of_names and re.fullmatch(r"\d+[eE]\d+", cell)):
            return None
    numerals = column.numerals(percent=True)
    try:
        read = numerals.plain() or [None if is_gap(c) else numerals.read(c) for c in column.cells]
    except ValueError:
        return None
    given = [number for number in read if number is not None]
    return _as_numbers(read) if given and all(map(math.isfinite, given)) else None


def _as_numbers(read: list[Any]) -> list[Any]:
    given = [number for number in read if number is not None]
    if len(given) == len(read) and all(n.is_integer() and abs(n) < 2**53 for n in given):
        return list(map(int, given))
    return [math.nan if number is None else number for number in read]


def _named(
    columns: Iterable[Column], reserved: Collection[str], faults: Faults
) -> dict[Column, str]:
    """What each column is called as a coordinate. No two get one name, whatever their order."""
    taken = {name.lower() for name in reserved}
    wanting: dict[str, list[Column]] = defaultdict(list)
    found = {}
    for column in columns:
        name = _plain_name(column.header) or f"column_{column.position + 1}"
        found[column] = f"case_{name}" if name in taken or name[0].isdigit() else name
        wanting[found[column]].append(column)
    taken |= wanting.keys()
    for name, rivals in wanting.items():
        rivals.sort(key=lambda c: (c.rows is not None, len(c.header), c.header))
        for before, column in itertools.pairwise(rivals):
            if before.sheet is column.sheet and before.header.lower() == column.header.lower():
                faults.refuse(column, f"another column is also kept as {name}")
            signs = [
                _SIGN_NAMES[c]
                for c in column.header
                if c in _SIGN_NAMES.keys() - set(rivals[0].header)
            ]
            stem = "_".join([name, *signs[:3]])
            numbered = (f"{stem}_{n}" for n in range(2, len(taken) + 3))
            found[column] = next(each for each in (stem, *numbered) if each not in taken)
            taken.add(found[column])
    return found


def _plain_name(header: str) -> str:
    """A name that does for a folder of the store, an attribute and a pandas query."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", header).lower()).strip("_")
    return name[:_LONGEST_NAME]
