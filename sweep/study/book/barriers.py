"""Each row's lower and upper barrier, from its type, its levels, its window and its steps."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from sweep.model import terms
from sweep.model.coordinates import NO_BARRIER
from sweep.study import values
from sweep.study.book import calendars, products
from sweep.study.book.columns import BAD, Column, checked, date_reader, read_key
from sweep.study.book.products import Product
from sweep.study.book.recognition import PRODUCT_KEYS
from sweep.study.book.side_tables import Entry
from sweep.study.book.trades import Life, RowFault, Trades

_SIDES = {"down": "lower", "up": "upper"}
_WANTED = {"down": {"lower"}, "up": {"upper"}, "double": {"lower", "upper"}}

Pairs = list[tuple[float, float | None]]
"""Each level with the time up to which it applies. The last time is infinite."""


class _Stepped(NamedTuple):
    """A barrier's levels in the table of barriers, and the entries that say until when."""

    levels: tuple[float | None, ...]
    entries: list[Entry]


def read_barriers(trades: Trades) -> None:
    """Give ``lower`` and ``upper`` their values. The expiries must have been read."""
    layout, table = trades.layout, trades.tables.get("barriers")
    loose = {c: checked(c, read_key(c, "barrier"), trades.faults) for c in layout.having("barrier")}
    windows = [layout.first("window_start"), layout.first("window_end")]
    if not (loose or table or any(windows) or trades.promised or layout.having("type")):
        return
    starts, ends = (
        trades.read_dates(column, date_reader(column, trades.options.date_order))
        if column
        else [None] * trades.count
        for column in windows
    )
    # The study's barriers apply only if the book has no column for them.
    inherited = {
        key: None if loose or table or key in trades.found else trades.givens.choices(key)[0]
        for key in NO_BARRIER
    }

    def read(row: int) -> Any:
        own = {key: trades.own(key, row) or inherited[key] for key in NO_BARRIER}
        own = {key: level for key, level in own.items() if level not in (None, NO_BARRIER[key])}
        levels = {column: found[row] for column, found in loose.items() if found[row]}
        entries, start, end = table.entries(row) if table else [], starts[row], ends[row]
        needed = (entries, trades.products[row], trades.lives[row], start, end)
        if any(each is BAD for each in (*needed, *own.values(), *levels.values())):
            return BAD
        if (sided := _sided(trades, row, own, levels, entries)) is BAD:
            return BAD
        _check_type(trades, row, sided, bool(start or end))
        return {key: _in_time(trades, row, key, level, start, end) for key, level in sided.items()}

    found = trades.each(read)
    for key, none in NO_BARRIER.items():
        column = [BAD if each is BAD else each.get(key, none) for each in found]
        if inherited[key] is None:
            trades.give(
                key, column, [*layout.having(key), *loose, *(table.columns if table else ())]
            )
        elif any(level != inherited[key] for level in column):
            trades.found[key] = column


def _sided(
    trades: Trades, row: int, own: dict[str, Any], levels: dict[Column, float], entries: list[Entry]
) -> Any:
    """A row's barriers by side: from its `own`, from `levels` that name none, and from steps."""
    for column, level in levels.items():
        if not 0 < level < math.inf:
            raise RowFault(column, f"must be a finite number > 0, not {values.plain(level)}")
        try:
            implied = Product(knock=column.implied.knock)
            trades.products[row] = products.merged(trades.products[row], implied)
        except ValueError as error:
            raise RowFault(column, f"{error}, which cannot be priced") from None
    direction = _direction(trades.products[row])
    loose: list[tuple[str | None, Any]]
    loose = [(_SIDES.get(column.implied.direction), level) for column, level in levels.items()]
    for key in entries[0].values if entries else ():
        steps = tuple(None if e.values[key] in (0, math.inf) else e.values[key] for e in entries)
        if any(steps):
            # The trade itself may show the level that applies now.
            own = {side: level for side, level in own.items() if level not in steps}
            loose = [(side, level) for side, level in loose if level not in steps]
            loose.append((key if key in NO_BARRIER else None, _Stepped(steps, entries)))
    loose = [(side, level) for side, level in loose if level not in own.values()]
    unsided = [level for side, level in loose if side is None]
    if len(unsided) == 2 and direction in ("", "double") and unsided[0] != unsided[1]:
        loose = [each for each in loose if each[0]]
        loose += zip(NO_BARRIER, sorted(unsided, key=lambda each: min(_levels(each))), strict=True)
    for side, level in sorted(loose, key=lambda each: each[0] is None):
        side = side or _SIDES.get(direction)
        if side is None and direction == "double":
            side = "upper" if "lower" in own else "lower"
        elif side is None and not own:
            side = _side_by_spot(trades, row, level)
        if side is BAD:
            return BAD
        if side is None or own.setdefault(side, level) != level:
            raise RowFault(
                _blamed(trades),
                f"the trade has {_named(own)} elsewhere, and it is not clear what this level is "
                "then; give each barrier once",
            )
    return own


def _direction(product: Product) -> str:
    if product.direction == "reverse":
        return {"call": "up", "put": "down"}.get(product.right, "")
    return product.direction


def _levels(level: float | _Stepped) -> list[float]:
    return [each for each in level.levels if each] if isinstance(level, _Stepped) else [level]


def _side_by_spot(trades: Trades, row: int, level: float | _Stepped) -> Any:
    spots = trades.choices("spot", row)
    if not all(isinstance(spot, float) for spot in spots):
        return BAD  # That the spot is missing or bad is said elsewhere.
    below, above = max(_levels(level)) < min(spots), min(_levels(level)) > max(spots)
    if trades.is_knocked(row):
        trades.remarks["a barrier that was hit, on a side not given, which changes no price"] += 1
        return "upper" if below else "lower"
    if not (below or above):
        raise RowFault(
            _blamed(trades), "the spot does not show which side it is on; say Up or Down"
        )
    return "lower" if below else "upper"


def _check_type(trades: Trades, row: int, sided: dict[str, Any], has_window: bool) -> None:
    """Whether a row has the barriers that its type promises, and no others."""
    product = trades.products[row]
    wanted = _WANTED.get(_direction(product))
    if row in trades.promised and not sided:
        table = trades.tables.get("barriers")
        also = f", and {table.lacking(row, 'levels')}" if table else ""
        raise RowFault(_blamed(trades), f"the {product} has no level for its barrier{also}")
    if wanted and sided.keys() != wanted:
        raise RowFault(
            _blamed(trades), f"the {product} needs {_named(wanted)}, but has {_named(sided)}"
        )
    if sided and product.vanilla and not product.has_barrier:
        raise RowFault(_blamed(trades), f"the trade is a {product}, but has {_named(sided)}")
    if product.needs:
        steps = any(isinstance(level, str | _Stepped) for level in sided.values())
        has = {"window": has_window or steps, "steps": steps}
        if not has.get(product.needs, any(trades.choices("rebate", row))):
            raise RowFault("type", f"the type speaks of {product.needs}, but the trade has none")
    spot = trades.choices("spot", row)[0]
    if wanted and isinstance(spot, float) and not has_window and not trades.is_knocked(row):
        lower, upper = (sided.get(key, none) for key, none in NO_BARRIER.items())
        if isinstance(lower, float) and isinstance(upper, float) and not lower < spot < upper:
            trades.remarks["a spot beyond a barrier, and no mark of having been hit"] += 1


def _blamed(trades: Trades) -> Column | str:
    """The column in which a barrier's level is looked for."""
    return next(iter(trades.layout.having("barrier") or trades.layout.having(*PRODUCT_KEYS)), "")


def _named(sides: Iterable[str]) -> str:
    found = set(sides)
    if len(found) == 1:
        return "a lower barrier alone" if "lower" in found else "an upper barrier alone"
    return "a lower and an upper barrier" if found else "no barrier"


def _in_time(trades: Trades, row: int, key: str, level: Any, start: Any, end: Any) -> Any:
    """A barrier in normal form, with its steps and its window."""
    if not (start or end or isinstance(level, _Stepped)):
        return level
    life = trades.lives[row]
    blamed = "window_start" if start else "window_end" if end else "maturity"
    if life is None:
        raise RowFault(blamed, "barriers by date need the expiry as a date, and not in years")
    try:
        if isinstance(level, _Stepped):
            steps = _steps(trades, row, level, life)
        elif isinstance(level, str):
            *earlier, (_, last) = terms.pairs(level)
            steps = [*earlier, (math.inf, last)]
        else:
            steps = [(math.inf, level)]
        # What is left of a window makes no difference to a trade that was hit.
        if steps is not BAD and (start or end) and not trades.is_knocked(row):
            steps = _windowed(steps, *_window(life, start, end))
    except ValueError as error:
        raise RowFault(blamed, error) from None
    return BAD if steps is BAD else terms.effective(key, terms.spell(steps), life.maturity)


def _steps(trades: Trades, row: int, stepped: _Stepped, life: Life) -> Any:
    """The `Pairs` of a barrier in the table of barriers, or `BAD`."""
    steps: dict[float, float | None] = {}
    for entry, level in zip(stepped.entries, stepped.levels, strict=True):
        if entry.day >= life.written:
            return [*steps.items(), (math.inf, level)]
        if entry.day > life.calendar.today and (time := life.calendar.time(entry.day)):
            steps.setdefault(time, level)
    if trades.is_knocked(row):
        return [(math.inf, _levels(stepped)[-1])]
    trades.tables["barriers"].blame(
        row,
        stepped.entries[-1],
        f"the levels end on {stepped.entries[-1].day}, before the expiry, {life.written}; "
        "add a row up to the expiry, with an empty level for no barrier",
    )
    return BAD


def _window(life: Life, start: Any, end: Any) -> tuple[float, float]:
    """When a window opens, at the close of the day before its first, and when it closes."""
    calendar, today = life.calendar, life.calendar.today
    first = calendars.resolved(start, today) if start else today
    last = calendars.resolved(end, today) if end else life.expiry
    if start and first > min(last, life.expiry):
        what = "its end" if end and first > last else "the expiry"
        raise ValueError(f"the window opens on {first}, after {what}")
    closes = math.inf if last >= life.written else calendar.time(max(last, today))
    return calendar.time(max(first - calendars.DAY, today)), closes


def _windowed(steps: Pairs, opens: float, closes: float) -> Pairs:
    """Steps, with no barrier up to `opens` and after `closes`."""
    if closes <= opens:
        return [(math.inf, None)]
    found: Pairs = [(opens, None)] if opens else []
    found += [(time, level) for time, level in steps if opens < time < closes]
    found.append((closes, next(level for time, level in steps if time >= closes)))
    return found if closes == math.inf else [*found, (math.inf, None)]
