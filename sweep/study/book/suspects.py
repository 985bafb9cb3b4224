"""The columns that are not read, but look like terms.

No term may be dropped, so each is shown to change no price, or is refused with the line of the
book's table that settles what it is.
"""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from sweep.model.coordinates import NO_BARRIER, OPTIONAL, TERMS
from sweep.study.book import calendars, headers, products
from sweep.study.book.columns import BAD, Column, Faults, as_text, is_gap, parsed, read_key
from sweep.study.book.headers import has_word
from sweep.study.book.recognition import (
    GIVES,
    LEVEL_KEYS,
    TABLE_GIVES,
    Givens,
    Layout,
    are_products,
    has_lookbacks,
    how_to_settle,
    is_about_products,
    is_read_by,
    matching,
    products_in,
)
from sweep.study.faults import shown

_KNOCKED = {"knocked", "knockedin", "knockedout", "barrierhit"}
_OF_BARRIERS = "barriers?|barr|trigger|hurdle|knock.*|ko|ki|touch.*|breach.*"
_OF_HITS = "knock.*|ko|ki|hit|touch.*|breach.*|type|kind|style|dir|direction|state|status|event"
# A header with one of these words is about a term, and does not give it.
_ABOUT = "dist|distance|id|desk|comments?|notes?|pnl|delta|gamma|vega|rho|risk|sens.*|prob.*|count"
# Under a header with one of these, KO is a company and IN a country.
_NAMING = (
    "name|book|source|ccy|currency|underlying|ticker|symbol|country|rating|moneyness|trader|client"
)


def check_unread(layout: Layout, names: Sequence[str], givens: Givens, faults: Faults) -> None:
    """Refuse the columns left over that may be a misspelt key, or a term in unknown words."""
    options = givens.options
    shadows = dict(layout.shadows)
    given = {GIVES.get(column.key, column.key) for column in layout.columns}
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


def _suspicion(column: Column, layout: Layout, givens: Givens) -> tuple[str, str | None] | None:
    """The term that an unread column may hold, and the key that it might be read as."""
    header, strict = column.header, givens.options.strict
    texts = [t for t in column.texts if products.yes_or_no(t) != "no"]
    if not texts or has_word(header, _ABOUT) or (has_word(header, _NAMING) and not column.numbers):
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
    if is_about_products(column) and not _is_harmless(column):
        if "/" in header and not layout.having("payoff", "type"):
            return "the payoff, in words that are not known", "payoff"
        if strict and has_levels and not has_knock and "knock" not in givens.stated:
            return "the type of the trade, in words that are not known", "type"
    if strict and any(u.key == "monitoring" for u in headers.usual(header)[:1]):
        return "the monitoring, in words that are not known", "monitoring"
    said = products_in(column)
    # Among other codes, IN and DO are likelier countries.
    sure = len(said) == len(column.texts[:1000]) or any(len(text) > 3 for text in said)
    if sure and any(p.telling for p in said.values()) and are_products(column, True, False):
        layout.shadows.append((column, "type"))
    elif any(t.lower() == "continuous" for t in texts) and all(
        is_read_by(products.monitoring, text) for text in texts
    ):
        layout.shadows.append((column, "monitoring"))
    return None


def _is_harmless(column: Column) -> bool:
    """Whether all its cells are known words that change no price, such as Single."""
    said = products_in(column)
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
        by_word |= has_word(header, "foreign|fgn") and has_word(header, "rate|ir|yield")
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
        needed = not layout.first("extremum") and has_lookbacks(layout, givens)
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
        gives = GIVES.get(key, key)
        giver = next((c for c in layout.columns if GIVES.get(c.key, c.key) == gives), None)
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
    if key in GIVES and givens.options.date:
        return lambda row: is_gap(cells[row])
    if key == "type":
        said = products_in(column)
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


def _overridden(column: Column, key: str, by: str) -> str:
    return f"did you mean {key!r}? It would be overridden by {by}. {how_to_settle(column, key)}"
