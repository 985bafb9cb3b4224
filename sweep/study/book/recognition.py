"""Which column is which: a key by its own name, a key by a desk's name, or the user's own data.

The rule is that no term is dropped. A column that looks like a term is read, or is shown to change
no price, or is refused with the line that settles it.
"""

import datetime as dt
import json
import math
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
    BAD,
    Column,
    Faults,
    as_text,
    is_gap,
    is_percent,
    parsed,
    read_key,
)
from sweep.study.book.headers import GREEKS, POSITION, has_word
from sweep.study.book.options import Options
from sweep.study.faults import shown

PRODUCT_KEYS = ("payoff", "knock", "type")
LEVEL_KEYS = ("lower", "upper", "barrier")
# Several columns may each give a part of these.
_IN_PARTS = (*PRODUCT_KEYS, "barrier", "monitoring")
_GIVES = {"expiry": "maturity", "monitoring": "dates"}
TABLE_GIVES = {"curves": "rate", "dividends": "cash_dividends"}

_KNOCKED = {"knocked", "knockedin", "knockedout", "barrierhit"}
_OF_BARRIERS = "barriers?|barr|trigger|hurdle|knock.*|ko|ki|touch.*|breach.*"
_OF_HITS = "knock.*|ko|ki|hit|touch.*|breach.*|type|kind|style|dir|direction|state|status|event"
# A header with one of these words is about a term, and does not give it.
_ABOUT = (
    "dist|distance|id|name|desk|book|comments?|notes?|pnl|delta|gamma|vega|rho|risk|sens.*|prob.*"
    "|count|source|ccy|currency|underlying|ticker|symbol|country|rating|moneyness|trader|client"
)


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


def _overridden(column: Column, key: str, by: str) -> str:
    return f"did you mean {key!r}? It would be overridden by {by}. {how_to_settle(column, key)}"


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
    _check_unread(layout, names, givens, faults)


def _check_unread(layout: Layout, names: Sequence[str], givens: Givens, faults: Faults) -> None:
    """Refuse the columns left over that may be a misspelt key, or a term in unknown words."""
    options = givens.options
    shadows = dict(layout.shadows)
    given = {_GIVES.get(column.key, column.key) for column in layout.columns}
    given |= {term for kind, term in TABLE_GIVES.items() if kind in options.tables}
    given |= {"payoff", "knock"} if "type" in given else set()
    lacking = [name for name in names if name not in given and name not in OPTIONAL]
    for column in layout.unread:
        if any(matching(link, [column]) for link in options.links):
            continue
        key = headers.misspelt(column.header, lacking)
        if column in shadows:
            if key and key == shadows[column]:
                faults.refuse(column, _overridden(column, key, f"the study's {key}"))
                layout.shadows.remove((column, key))
        elif key:
            faults.refuse(column, f"did you mean {key!r}? {how_to_settle(column, key)}")
            layout.unclear[column] = key
            # Reading it as that key saves calling the key missing in every row.
            column.key = "" if layout.first(key) or key in givens.stated else key
        elif suspicion := _suspicion(column, layout, givens):
            what, key = suspicion
            faults.refuse(column, f"looks like {what}. {how_to_settle(column, key)}")
            layout.unclear[column] = key or "KEY"
        elif options.date and (day := valuation_date(column)) not in (None, options.date):
            faults.notes.append(f"{shown(column.header)} is {day}, and not the valuation date")


def valuation_date(column: Column) -> dt.date | None:
    """The one date in a column such as As Of."""
    form = "(?:valuation|val|pricing|business|report|asof|cob)date|asof|cob"
    if re.fullmatch(form, headers.squashed(column.header)) and len(column.texts) == 1:
        with suppress(ValueError):
            return calendars.day(column.texts[0], column.sheet.date_orders)
    return None


def _check_greeks(layout: Layout, parameters: list[str], options: Options, faults: Faults) -> None:
    """A desk's Delta is a Greek, and NIG's is a parameter. A parameter stands with its fellows."""
    for column in layout.having(*(name for name in GREEKS if name in parameters)):
        beside = [each for each in layout.columns if each.sheet is column.sheet and each != column]
        if _was_told(column, options) or any(each.key in parameters for each in beside):
            continue
        needless = column.key in options.shared and "" not in column.cells
        if options.join or needless or any(values.match(c.header, GREEKS) for c in beside):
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
        return _are_products(column, layout.names("payoff") and not strict, strict)
    if not texts:
        return strict or key in NO_BARRIER
    if key == "monitoring":
        return any(_reads(products.monitoring, t) and (strict or len(t) > 1) for t in texts)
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
        return "yes" in answers or ("no" in answers and (strict or len(answers) > 1))
    if key == "extremum":
        return _has_lookbacks(layout, givens)
    if key == "barrier" and not strict and layout.having("lower", "upper"):
        # Beside the levels, it may count them, or give them as a share of the spot.
        return not (set(column.numbers) <= {0, 1, 2} or is_percent(column.header))
    if key == "cash_dividends":
        return strict or any(column.numbers) or any(text.startswith("{") for text in texts)
    return bool(column.numbers) or any(t[0] in "{[#" or t.lower() == "continuous" for t in texts)


def _reads(read: Callable[[str], object], text: str) -> bool:
    with suppress(ValueError):
        read(text)
        return True
    return False


def _said(column: Column) -> dict[str, products.Product]:
    """Those of a column's texts that are products."""
    return {t: products.product(t) for t in column.texts[:1000] if _reads(products.product, t)}


def _are_products(column: Column, has_payoff: bool, strict: bool) -> bool:
    said = _said(column)
    if any(product.knock and len(text) > 3 for text, product in said.items()):
        return True
    if not has_payoff and any(has_word(text, products.UNPRICED) for text in column.texts[:1000]):
        return True
    # In a book that has its payoffs, a lone C is likelier a client than a call.
    telling = any(p.telling and (len(text) > 1 or not has_payoff) for text, p in said.items())
    telling |= strict and any(product.vanilla or product.barrier for product in said.values())
    return telling and 2 * len(said) >= len(column.texts[:1000])


def _has_lookbacks(layout: Layout, givens: Givens) -> bool:
    named = (c for c in layout.columns if c.key in PRODUCT_KEYS or _is_about_products(c))
    texts = [*map(str, givens.choices("payoff")), *(t for c in named for t in c.texts[:1000])]
    return any("lookback" in headers.squashed(text) for text in texts)


def _is_about_products(column: Column) -> bool:
    return any(meaning.key in PRODUCT_KEYS for meaning in headers.usual(column.header))


def _choose(
    key: str, rivals: list[tuple[Column, bool]], layout: Layout, givens: Givens, faults: Faults
) -> None:
    """Decide which of the columns that look like `key` is read as it."""
    gives = _GIVES.get(key, key)
    sure = [column for column, is_sure in rivals if is_sure]
    exact = [column for column in sure if values.match(column.header, [key])]
    if key in (*PRODUCT_KEYS, "barrier"):
        chosen = sure  # Whether they agree with the rest is seen row by row.
    elif key in OPTIONAL and exact and not layout.first(key):
        chosen, exact[0].firm = exact[:1], True
    elif giver := next((c for c in layout.columns if _GIVES.get(c.key, c.key) == gives), None):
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
        if not (gives := _GIVES.get(column.key, column.key)):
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
            cause = f"{gives} is given twice; keep one"
        else:
            cause = f"{_both(one, column, gives)}. {how_to_settle(column, column.key)}"
        faults.refuse(column, cause)
        layout.unclear[column] = column.key
        column.key, column.kept = ("", True) if one is not column else (column.key, False)


def _suspicion(column: Column, layout: Layout, givens: Givens) -> tuple[str, str | None] | None:
    """The term that an unread column may hold, and the key that it might be read as."""
    header, strict = column.header, givens.options.strict
    texts = [t for t in column.texts if products.yes_or_no(t) != "no"]
    if not texts or has_word(header, _ABOUT):
        return None
    numbers = [number for number in column.numbers if number]
    has_levels = bool(layout.having(*LEVEL_KEYS)) or "barriers" in givens.options.tables
    has_knock = bool(layout.having("knock", "type")) or any(c.implied.knock for c in layout.columns)
    words = {headers.squashed(text) for text in texts[:1000]}
    if not words.isdisjoint(_KNOCKED) and not layout.first("knocked"):
        return "a barrier that was hit", "knocked"
    if strict and words <= {"buy", "sell", "long", "short", "bought", "sold"}:
        return None if layout.first("side") else ("the side of the position", "side")
    if has_word(header, "exercise|style") and any(has_word(t, "american|bermudan") for t in texts):
        return (
            "early exercise, which cannot be priced, or else a barrier's monitoring",
            "monitoring",
        )
    if (term := re.sub("steps$", "", headers.squashed(header))) in TERMS and texts[0][0] == "{":
        return f"the steps of {term}, which belong in its own column", term
    if has_word(header, "rebates?|reb|rbt") and not has_word(header, "date|dt"):
        key = "rebate" if numbers else "rebate_at"
        if not layout.first(key) and (numbers or layout.first("rebate")):
            return "a term of the rebate", key
    elif has_word(header, "window|win") and has_levels and any(map(calendars.is_date, texts)):
        return "one end of a barrier's window", "window_end"
    elif numbers and (side := _barrier_key(header)):
        if strict or not has_levels or (side in NO_BARRIER and not layout.first(side)):
            return "a barrier", side
    elif not column.numbers and has_word(header, _OF_BARRIERS):
        flags = all(products.yes_or_no(t) == "yes" or calendars.is_date(t) for t in texts)
        if flags and has_word(header, "hit|knocked|touched|breach.*|event|date"):
            return None if layout.first("knocked") else ("a barrier that was hit", "knocked")
        if not (has_levels or givens.stated & NO_BARRIER.keys()):
            return "the type of a barrier, in a book that has none", "type"
        if has_word(header, _OF_HITS) and not has_knock and not _is_harmless(column):
            return "the type of a barrier, in words that are not known", "type"
    if numbers and (found := _yield_or_scale(column, numbers, layout, givens)):
        return found
    if _is_about_products(column) and not _is_harmless(column):
        if "/" in header and not layout.having("payoff", "type"):
            return "the payoff, in words that are not known", "payoff"
        if strict and has_levels and not has_knock and "knock" not in givens.stated:
            return "the type of the trade, in words that are not known", "type"
    if strict and any(u.key == "monitoring" for u in headers.usual(header)[:1]):
        return "the monitoring, in words that are not known", "monitoring"
    said = _said(column)
    # Among other codes, IN and DO are likelier countries.
    sure = len(said) == len(column.texts[:1000]) or any(len(text) > 3 for text in said)
    if sure and any(p.telling for p in said.values()) and _are_products(column, True, False):
        layout.shadows.append((column, "type"))
    elif any(t.lower() == "continuous" for t in texts) and all(
        _reads(products.monitoring, text) for text in texts
    ):
        layout.shadows.append((column, "monitoring"))
    return None


def _is_harmless(column: Column) -> bool:
    """Whether all its cells are known words that change no price, such as Single."""
    said = _said(column)
    return len(said) == len(column.texts) and not any(p.telling for p in said.values())


def _barrier_key(header: str) -> str | None:
    lower, upper = "lower|low|lo|down|dn|lb|min", "upper|up|high|hi|ub|max"
    form = headers.squashed(header)
    bound = re.fullmatch(r"(?:lower|upper)(?:limit|bound|range)|h|[lu]b", form)
    if not (bound or has_word(header, _OF_BARRIERS) or "barrier" in form):
        return None
    if has_word(header, lower) or form.startswith("lower"):
        return "lower"
    return "upper" if has_word(header, upper) or form.startswith("upper") else "barrier"


def _yield_or_scale(
    column: Column, numbers: list[float], layout: Layout, givens: Givens
) -> tuple[str, str | None] | None:
    header, options = column.header, givens.options
    form, small = headers.squashed(header), max(map(abs, numbers)) < 1
    has_dividends = layout.having("dividend", "cash_dividends") or "dividends" in options.tables
    if not has_dividends and not set(column.numbers) <= set(givens.choices("dividend")):
        by_word = has_word(header, "dividends?|divs?|divi|dvd") and not has_word(header, "date|dt")
        by_form = re.fullmatch(r"(?:cont|continuous|convenience|annual)?(?:yield|yld)|dy", form)
        if by_word or by_form or "dividend" in form or (form in ("q", "rf") and small):
            return "a dividend, which may be a yield or an amount", "dividend"
    if has_word(header, "borrow|repo|carry") and small and (options.strict or not has_dividends):
        return "a cost of carry, which must be part of the dividend yield", "dividend"
    scales = re.fullmatch(
        r"(?:contract)?(?:multiplier|mult)|(?:contract|lot)size|payout(?:amount)?", form
    )
    if scales and options.strict and layout.first("quantity") and set(numbers) != {1}:
        return "a multiplier, which must be part of the quantity", None
    if has_word(header, "running|realised|realized|observed|sofar|far|date") and has_word(
        header, "max.*|min.*|high|low"
    ):
        needed = not layout.first("extremum") and _has_lookbacks(layout, givens)
        return ("a lookback's extremum so far", "extremum") if needed else None
    return None


def check_shadows(
    layout: Layout, terms: Mapping[str, list[Any]], givens: Givens, faults: Faults
) -> None:
    """Refuse each column that looks like a term and contradicts the value that would be priced.

    A book that has the term by our name, and uses nothing of a desk's export, gets a note instead.
    """

    def priced(key: str, row: int) -> tuple[Any, ...]:
        return (terms[key][row],) if key in terms else givens.choices(key)

    for column, key in layout.shadows:
        gives = _GIVES.get(key, key)
        giver = next((c for c in layout.columns if _GIVES.get(c.key, c.key) == gives), None)
        agrees = _comparison(column, key, priced, givens, by_book=giver is not None)
        rows = range(len(column.cells))
        row = next((row for row in rows if row not in faults.bad and not agrees(row)), None)
        if row is None:
            continue
        by = f"the column {shown(giver.header)}" if giver else f"the study's {gives}"
        cell = shown(as_text(column.cells[row]))
        if key == "type":
            cause = f"{cell} is not what its row would be priced as"
            faults.refuse(column, f"looks like the type: {cause}. {how_to_settle(column, key)}")
        elif giver and not givens.options.strict:
            faults.notes.append(f"{shown(column.header)} has {cell}, but {by} is what is priced")
        else:
            faults.refuse(column, _overridden(column, key, by))


def check_stated(
    key: str, column: Column, found: list[Any], givens: Givens, faults: Faults
) -> None:
    """Refuse a column that we recognised, if it gives `key` other values than the study does."""
    choices = givens.choices(key)
    if any(value is not None and value is not BAD and value not in choices for value in found):
        faults.refuse(column, _overridden(column, column.key, f"the study's {key}"))


def _comparison(
    column: Column,
    key: str,
    priced: Callable[[str, int], tuple[Any, ...]],
    givens: Givens,
    by_book: bool,
) -> Callable[[int], bool]:
    """Whether a row's cell agrees with what is priced, as far as can be told."""
    cells = column.cells
    if key in _GIVES and givens.options.date:
        return lambda row: is_gap(cells[row])
    if key == "type":
        said = _said(column)
        return lambda row: _is_product(said.get(as_text(cells[row]), products.UNSAID), priced, row)
    if key == "expiry":
        return _same_expiry(parsed(column, calendars.when), priced)
    if key == "monitoring":
        kinds = parsed(column, lambda cell: products.monitoring(as_text(cell)))
        return lambda row: _is_monitoring(kinds[row], priced, row)
    found = read_key(column, key)

    def agrees(row: int) -> bool:
        value = NO_BARRIER.get(key) if found[row] is None and not by_book else found[row]
        return value is None or value in priced(key, row) or BAD in priced(key, row)

    return agrees


def _is_product(
    said: products.Product, priced: Callable[[str, int], tuple[Any, ...]], row: int
) -> bool:
    payoff = str(priced("payoff", row)[0])
    present = {"down": priced("lower", row) != (0,), "up": priced("upper", row) != (math.inf,)}
    needed = list(present) if said.direction == "double" else [said.direction]
    return (
        (not said.right or len(priced("payoff", row)) > 1 or payoff.endswith(said.right))
        and payoff.startswith(said.shape.replace("touch", "cash"))
        and (not said.knock or (said.knock in priced("knock", row) and any(present.values())))
        and all(present.get(side, True) for side in needed)
    )


def _same_expiry(
    expiries: list[Any], priced: Callable[[str, int], tuple[Any, ...]]
) -> Callable[[int], bool]:
    """With no valuation date, dates agree with maturities if they all point to one such date."""
    starts: list[float] = []

    def agrees(row: int) -> bool:
        expiry, years = expiries[row], [t for t in priced("maturity", row) if isinstance(t, float)]
        if isinstance(expiry, calendars.Tenor):
            return not years or any(abs(expiry.years - t) <= 0.02 * (1 + t) for t in years)
        if hasattr(expiry, "toordinal") and len(years) == 1:
            starts.append(expiry.toordinal() / 365 - years[0])
            return abs(starts[-1] - starts[0]) <= 0.02 * (1 + years[0])
        return True

    return agrees


def _is_monitoring(kind: Any, priced: Callable[[str, int], tuple[Any, ...]], row: int) -> bool:
    vanilla = all(priced(key, row) == (none,) for key, none in NO_BARRIER.items())
    if not isinstance(kind, products.Monitoring) or (
        vanilla and not str(priced("payoff", row)[0]).startswith("lookback")
    ):
        return True
    counts = [len(d) if isinstance(d, tuple) else d for d in priced("dates", row)]
    counts = [count for count in counts if isinstance(count, int | float)]
    if kind == products.DISCRETE or kind == products.CONTINUOUS:
        return any(math.isinf(count) == (kind == products.CONTINUOUS) for count in counts)
    wanted = [kind.dates_in(t) for t in priced("maturity", row) if isinstance(t, float)]
    # A year has from 250 to 366 daily dates.
    slack = 0.5 if kind == products.DAILY else 0.1
    return any(abs(count - n) < 1 + slack * n for count in counts for n in wanted)
