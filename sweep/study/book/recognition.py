"""Which column is which: a key by its own name, a key by a desk's name, or the user's own data."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from sweep.model import sides
from sweep.model.coordinates import NO_BARRIER, OPTIONAL, TERMS
from sweep.study import keys, values
from sweep.study.book import calendars, headers, products
from sweep.study.book.columns import (
    Column,
    Faults,
    is_percent,
)
from sweep.study.book.headers import GREEKS, POSITION, has_word
from sweep.study.book.options import Options
from sweep.study.faults import shown

PRODUCT_KEYS = ("payoff", "knock", "type")
LEVEL_KEYS = ("lower", "upper", "barrier")
# Several columns may each give a part of these.
_IN_PARTS = (*PRODUCT_KEYS, "barrier", "monitoring")
GIVES = {"expiry": "maturity", "monitoring": "dates"}
TABLE_GIVES = {"curves": "rate", "dividends": "cash_dividends"}

_LIKE_A_VALUE = re.compile(r"[{[#]|(?:[A-Z]{3} ?)?\W?\d|(?i:continuous$)")


@dataclass
class Givens:
    """What the study and the book's table give to rows that lack it.

    Attributes:
        study: The checked values of the study's terms. A tuple is an axis, and a list of
            ``dates`` is their times.
        stated: The keys that the user gave in either place, as against those at their defaults.
    """

    options: Options
    study: Mapping[str, Any]
    stated: Collection[str]

    def choices(self, key: str) -> tuple[Any, ...]:
        """The values that a row without its own would take."""
        if key in self.options.shared:
            return (self.options.shared[key],)
        given = self.study.get(key, keys.DEFAULTS.get(key))
        listed = given if isinstance(given, tuple) else (given,)
        return tuple(tuple(each) if isinstance(each, list) else each for each in listed)


@dataclass
class Layout:
    """The columns of a book and of the tables joined to it, sorted out.

    Attributes:
        shadows: The columns that look like a key which something else gives, with that key.
        unclear: The columns that are refused, with the key that each may be.
    """

    columns: list[Column]
    shadows: list[tuple[Column, str]] = field(default_factory=list)
    unclear: dict[Column, str] = field(default_factory=dict)

    def having(self, *wanted: str) -> list[Column]:
        return [column for column in self.columns if column.key in wanted]

    def first(self, key: str) -> Column | None:
        return next(iter(self.having(key)), None)

    def names(self, key: str) -> bool:
        """Whether the book gives a key by its own name, or the user said which column does."""
        return any(column.firm for column in self.having(key))

    @property
    def unread(self) -> list[Column]:
        return [column for column in self.columns if not column.key and not column.kept]


def matching(name: str, columns: Iterable[Column]) -> list[Column]:
    """The columns that the user means by `name`: those spelt just so, or else much like it."""
    listed = list(columns)
    for form in (str, values.fold, headers.squashed):
        if found := [c for c in listed if form(name) and form(c.header) == form(name)]:
            return found
    return []


def claim(columns: list[Column], options: Options, allowed: Collection[str]) -> None:
    """Mark the columns of one sheet that ``columns = {...}`` gives one of the `allowed` keys."""
    for header, key in options.columns.items():
        for column in matching(header, columns) if key in allowed else ():
            if not column.kept:
                column.key, column.firm = key, True


def line_to_read(column: Column, key: str) -> str:
    """The line of the book's table that would have a column read as `key`."""
    return f'To read it so, add columns = {{ {_quoted(column)} = "{key}" }} to the book\'s table'


def how_to_settle(column: Column, key: str | None) -> str:
    """The lines of the book's table that would say what a column is."""
    keeping = f"If it is your own data, add keep = [{_quoted(column)}]"
    return f"{line_to_read(column, key)}. {keeping}" if key else keeping


def _quoted(column: Column) -> str:
    return json.dumps(column.header[:200], ensure_ascii=False)


def _by_name(layout: Layout, names: Collection[str]) -> None:
    """Find the columns that have the very names of keys. The user's word comes before a name."""
    told = {(column.sheet, column.key) for column in layout.columns if column.key}
    for column in layout.unread:
        key = values.match(column.header, names)
        if key and (column.sheet, key) in told:
            column.kept = True
        elif key:
            column.key, column.firm = key, True


def find_model(layout: Layout, has_default: bool, faults: Faults) -> Column | None:
    """The column of models, which decides what the other columns may be."""
    _by_name(layout, ["model"])
    for column in layout.unread if not layout.first("model") else ():
        if headers.misspelt(column.header, ["model"]):
            faults.refuse(column, f"did you mean 'model'? {how_to_settle(column, 'model')}")
        elif has_default or "model" not in (each.key for each in headers.usual(column.header)):
            continue
        column.key = "model"
        break
    return layout.first("model")


def sort_out(layout: Layout, names: Sequence[str], givens: Givens, faults: Faults) -> None:
    """Give each column its key, if it has one. `names` are the keys of the models in use too."""
    options = givens.options
    _by_name(layout, [name for name in names if name not in OPTIONAL])
    parameters = [name for name in names if name not in (*TERMS, "label", "model", "dates")]
    _check_greeks(layout, parameters, options, faults)
    found: dict[str, list[tuple[Column, bool]]] = defaultdict(list)
    for column in layout.unread:
        if meaning := _meaning(column, layout, parameters, givens):
            column.implied = meaning.implied
            found[meaning.key].append((column, meaning.sure))
    # With a valuation date, an expiry says more than a number of years does.
    first = ("expiry", "monitoring") if options.date else ("maturity", "dates")
    for key in sorted(found, key=lambda key: key not in first):
        _choose(key, found[key], layout, givens, faults)
    _check_once(layout, options, faults)


def _check_greeks(layout: Layout, parameters: list[str], options: Options, faults: Faults) -> None:
    """A desk's Delta is a Greek, and NIG's is a parameter. A parameter stands with its fellows."""
    for column in layout.having(*(name for name in GREEKS if name in parameters)):
        beside = [each for each in layout.columns if each.sheet is column.sheet and each != column]
        needless = column.key in options.shared and "" not in column.cells
        with_greeks = any(not c.key and values.match(c.header, GREEKS) for c in beside)
        if any(each.key in parameters for each in beside):
            doubtful = needless and (options.strict or with_greeks or column.header != column.key)
        else:
            doubtful = needless or with_greeks or bool(options.join)
        if doubtful and not _was_told(column, options):
            faults.refuse(
                column,
                f"may be a Greek, or the model's parameter {column.key}. "
                + how_to_settle(column, column.key).replace("it so", "it as the parameter"),
            )
            layout.unclear[column] = column.key
            elsewhere = column.key in options.shared or len(layout.having(column.key)) > 1
            column.key, column.kept = ("", True) if elsewhere else (column.key, False)


def _was_told(column: Column, options: Options) -> bool:
    """Whether the user said what a column is."""
    return any(k == column.key and matching(h, [column]) for h, k in options.columns.items())


def _meaning(
    column: Column, layout: Layout, parameters: list[str], givens: Givens
) -> headers.Usual | None:
    """The first of a header's usual meanings that its cells bear out."""
    for meaning in headers.usual(column.header):
        key = meaning.key
        if key == "expiry" and any(0 < n < 100 and n % 1 for n in column.numbers):
            return meaning._replace(key="maturity")
        if key == "model" or (key == "sigma" and key not in parameters):
            continue
        if key == "sigma" and not meaning.sure and parameters != ["sigma"]:
            continue  # An implied volatility is the parameter of no other model.
        if _fits(column, key, layout, givens):
            return meaning
    return None


def _fits(column: Column, key: str, layout: Layout, givens: Givens) -> bool:
    strict, texts = givens.options.strict, column.texts
    if key in PRODUCT_KEYS:
        return are_products(column, layout.names("payoff") and not strict, strict)
    if not texts:
        return strict or key in NO_BARRIER
    if key == "monitoring":
        return any(is_read_by(products.monitoring, t) and (strict or len(t) > 1) for t in texts)
    if key == "expiry":
        needed = "maturity" not in givens.stated and not layout.first("maturity")
        return needed or any(map(calendars.is_date, texts)) or (strict and bool(column.numbers))
    if key in ("window_start", "window_end"):
        return strict or any(map(calendars.is_date, texts))
    if key == "calendar":
        return givens.options.date is not None
    if key == "side":
        return any(map(sides.sign, texts))
    if key == "currency":
        return not column.numbers
    if key == "rebate_at":
        return any(products.paid(text) in ("hit", "expiry") for text in texts)
    if key == "knocked":
        answers = {products.yes_or_no(text) for text in texts}
        if strict or has_word(column.header, "knocked"):
            return strict or answers != {"no"}
        return "yes" in answers
    if key == "extremum":
        return has_lookbacks(layout, givens)
    if key == "barrier" and not strict and layout.having("lower", "upper"):
        # Beside the levels, it may count them, or give them as a share of the spot.
        return not (set(column.numbers) <= {0, 1, 2} or is_percent(column.header))
    if key == "cash_dividends":
        return strict or any(column.numbers) or any(text.startswith("{") for text in texts)
    # Read as the key, a cell such as 115 USD is a fault. As the user's own, it would be lost.
    return bool(column.numbers) or any(_LIKE_A_VALUE.match(text) for text in texts[:1000])


def is_read_by(read: Callable[[str], object], text: str) -> bool:
    with suppress(ValueError):
        read(text)
        return True
    return False


def products_in(column: Column) -> dict[str, products.Product]:
    """Those of a column's texts that are products."""
    return {t: products.product(t) for t in column.texts[:1000] if is_read_by(products.product, t)}


def are_products(column: Column, has_payoff: bool, strict: bool) -> bool:
    said = products_in(column)
    if any(product.knock and len(text) > 3 for text, product in said.items()):
        return True
    if not has_payoff and any(has_word(text, products.UNPRICED) for text in column.texts[:1000]):
        return True
    # In a book that has its payoffs, a lone C is likelier a client than a call.
    telling = any(p.telling and (len(text) > 1 or not has_payoff) for text, p in said.items())
    if strict and any(p != products.UNSAID and len(text) > 4 for text, p in said.items()):
        return True
    return telling and 2 * len(said) >= len(column.texts[:1000])


def has_lookbacks(layout: Layout, givens: Givens) -> bool:
    named = (c for c in layout.columns if c.key in PRODUCT_KEYS or is_about_products(c))
    texts = [*map(str, givens.choices("payoff")), *(t for c in named for t in c.texts[:1000])]
    return any("lookback" in headers.squashed(text) for text in texts)


def is_about_products(column: Column) -> bool:
    return any(meaning.key in PRODUCT_KEYS for meaning in headers.usual(column.header))


def _choose(
    key: str, rivals: list[tuple[Column, bool]], layout: Layout, givens: Givens, faults: Faults
) -> None:
    """Decide which of the columns that look like `key` is read as it."""
    gives = GIVES.get(key, key)
    sure = [column for column, is_sure in rivals if is_sure]
    exact = [column for column in sure if values.match(column.header, [key])]
    if key in (*PRODUCT_KEYS, "barrier"):
        chosen = sure  # Whether they agree with the rest is seen row by row.
    elif key in OPTIONAL and exact and not layout.first(key):
        chosen, exact[0].firm = exact[:1], True
    elif giver := next((c for c in layout.columns if GIVES.get(c.key, c.key) == gives), None):
        if key not in POSITION and not _was_told(giver, givens.options):
            layout.shadows += [(column, key) for column in sure if column.sheet is giver.sheet]
        chosen = [column for column in sure if column.sheet is not giver.sheet]
    elif gives in givens.stated:
        layout.shadows += [(column, key) for column in sure]
        chosen = []
    elif key in POSITION and exact:
        chosen = [c for c in sure if c is exact[0] or c.sheet is not exact[0].sheet]
    elif key in POSITION and len(sure) > 1 and not givens.options.strict:
        faults.notes.append(f"{_both(sure[0], sure[1], key)}, so neither is used for positions")
        chosen = []
    else:
        chosen = sure or [column for column, _ in rivals[:1]]
        chosen = [
            column
            for column in chosen
            if column is chosen[0] or column.rows or list(column.cells) != list(chosen[0].cells)
        ]
    for column in chosen:
        column.key = key


def _both(one: Column, other: Column, key: str) -> str:
    return f"{shown(one.header)} and {shown(other.header)} could each be {key}"


def _check_once(layout: Layout, options: Options, faults: Faults) -> None:
    """Refuse a key that two columns give, or a column and a side table."""
    first: dict[str, Column] = {}
    tables = {TABLE_GIVES.get(kind): kind for kind in options.tables}
    for column in sorted(layout.columns, key=lambda column: (not column.firm, bool(column.rows))):
        if not (gives := GIVES.get(column.key, column.key)):
            continue
        one = first.setdefault(gives, column)
        own = min(one, column, key=lambda each: each.rows is not None)
        if gives in tables:
            cause = f"{gives} is also given by the {tables[gives]}. {how_to_settle(column, None)}"
        elif one.sheet is not column.sheet:
            cause = (
                f"{gives} is in two files, here and as {shown(one.header)} in "
                f"{one.sheet.short_name}. Delete one. For that of {own.sheet.short_name}: "
                + how_to_settle(own, None)
            )
        elif one is column or (
            column.key in _IN_PARTS
            and column.key == one.key
            and (column.key not in TERMS or not column.firm)
        ):
            continue
        elif column.firm:
            cause = f"{gives} is given twice; keep one. {how_to_settle(column, None)}"
        else:
            cause = f"{_both(one, column, gives)}. {how_to_settle(column, column.key)}"
        faults.refuse(column, cause)
        layout.unclear[column] = column.key
        column.key, column.kept = ("", True) if one is not column else (column.key, False)
