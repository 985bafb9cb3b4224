"""Warnings about values that are legal, but are probably in the wrong units."""

import datetime
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from sweep.model import terms
from sweep.model.coordinates import ABSOLUTE_SHOCKS, STEPPED
from sweep.study import values
from sweep.study.cases import Cases, mapped
from sweep.study.keys import levels

# The most that markets have seen, with room to spare.
_MOST_RATE = 0.5
_MOST_VOLATILITY = 3.0
_MOST_YEARS = 50.0
# A strike or a barrier this many times the spot, or as small a part of it, has little effect.
_FAR = 20.0
# Spreadsheets count days from here. These counts are the years 1954 to 2119.
_DAY_ZERO = datetime.date(1899, 12, 30)
_SERIAL_DATES = (20_000, 80_000)

_LEVELS = ("strike", "lower", "upper", "extremum")


def doubts(
    cases: Cases, shared: Mapping[str, Any], shocks: Mapping[str, Any], noun: str = "cases"
) -> tuple[str, ...]:
    """A sentence for each key whose units look wrong, with how many `noun` have it so."""
    labels, found = list(cases.processes), []
    for key, meanings in _meanings(cases, shared):
        rows = [row for row, meaning in enumerate(meanings) if meaning]
        if not rows:
            continue
        where = f" in {len(rows):,} of {len(labels):,} {noun}" if len(labels) > 1 else ""
        if len(rows) < len(labels):
            where += f" ({'first ' if len(rows) > 1 else ''}{labels[rows[0]]})"
        found.append(f"{key} may be in the wrong units{where}: {meanings[rows[0]]}")
    for name, sizes in shocks.items():
        if meaning := _shock(name, max(sizes, key=abs)):
            found.append(f"the shock to {name} may be in the wrong units: {meaning}")
    return tuple(found)


def _meanings(cases: Cases, shared: Mapping[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """Each key, with what looks wrong about it in each case, or ""."""

    def column(key: str, judge: Callable[[Any], str]) -> list[str]:
        if key in cases.keys:
            return mapped(judge, cases.keys[key])
        return [_first(map(judge, values.each(shared.get(key, ()))))] * len(cases.processes)

    yield "sigma", mapped(lambda p: _volatility(p.parameters), cases.processes.values())
    yield "maturity", column("maturity", _maturity)
    for key in ABSOLUTE_SHOCKS:
        yield key, column(key, partial(_rate, key))
    for key in (*STEPPED, "cash_dividends"):
        yield f"a time in {key}", column(key, _times)
    for key in _LEVELS:
        if "spot" in cases.keys or key in cases.keys:
            spots, own = (cases.keys.get(k) or _as_column(shared, k, cases) for k in ("spot", key))
            yield key, list(map(_level, own, spots))
        else:
            yield key, column(key, partial(_level, spot=values.each(shared["spot"])[0]))


def _as_column(shared: Mapping[str, Any], key: str, cases: Cases) -> list[Any]:
    """A shared key as a column. The middle of an axis stands for it."""
    axis = values.each(shared.get(key))
    return [axis[len(axis) // 2]] * len(cases.processes)


def _first(meanings: Iterator[str]) -> str:
    return next(filter(None, meanings), "")


def _as_percent(value: float, unit: str = " a year") -> str:
    return f"{value:g} is {100 * value:,g}%{unit}; {value:g}% is {value / 100:g}"


def _volatility(parameters: Mapping[str, float]) -> str:
    sigma = parameters.get("sigma", 0.0)
    return _as_percent(sigma) if sigma > _MOST_VOLATILITY else ""


def _rate(key: str, term: float | str) -> str:
    worst = max(levels(term), key=abs)
    if not abs(worst) > _MOST_RATE:
        return ""
    cash = ", and an amount of cash belongs in cash_dividends" if key == "dividend" else ""
    return _as_percent(worst) + cash


def _maturity(years: float) -> str:
    if not years > _MOST_YEARS:
        return ""
    typed = values.plain(years)
    if _SERIAL_DATES[0] <= years <= _SERIAL_DATES[1]:
        day = _DAY_ZERO + datetime.timedelta(days=int(years))
        return f"{typed} looks like a date, a spreadsheet's {day}; give the time in years"
    if 1990 <= years <= 2100 or 1990_00_00 < years < 2200_00_00:
        return f"{typed} looks like a date; give the time in years"
    return f"{typed} is {typed} years; {typed} days is {years / 365:.6g}"


def _times(term: Any) -> str:
    times = [time for time, _ in terms.pairs(term)] if isinstance(term, str) else []
    # A curve may well reach further than any option, so only a late start is suspect.
    return _maturity(times[0]) if times else ""


def _level(term: float | str | None, spot: float) -> str:
    for level in levels(term) if term is not None else ():
        for whole, name in ((1, "a fraction"), (100, "a percentage")):
            far = spot > _FAR * level or (whole == 100 and level > _FAR * spot)
            if far and 0.3 * whole <= level <= 3 * whole:
                return (
                    f"{level:g} is far from the spot, {spot:g}; if it is {name} of the spot, "
                    f"write {level * spot / whole:g}"
                )
    return ""


def _shock(name: str, size: float) -> str:
    if name in ABSOLUTE_SHOCKS:
        return _as_percent(size) if abs(size) > _MOST_RATE else ""
    return _as_percent(size, " more") if size >= 5 else ""
