"""When things happen: monitoring dates, terms that step from one value to the next, dividends."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any, Self

import numpy as np

from pricers.arrays import Real
from pricers.validation import MAX_CHANGES, MAX_DATES, FieldError, real, reals, shown

SAME_DATE = 1e-9
"""A date within this many years of a step's end, or of a dividend, falls on it."""

# A last time this near the maturity, as a fraction of it, differs only by rounding.
_SAME_END = 1e-9
# Times this near an even schedule's, as a fraction of the maturity, are that schedule. A running
# sum of ten thousand equal steps strays less.
_SAME_TIME = 1e-12
# Each time is rounded a few times, so equal steps differ by this fraction of the maturity.
_SAME_LENGTH = 4e-15


@dataclass(frozen=True, init=False, repr=False)
class Steps:
    """A barrier, rate or yield that changes in time.

    `Steps({0.5: 90, 1.0: 80})` is 90 up to and including half a year, and 80 for ever after.
    `steps(t)` is its value at the time t.

    Args:
        steps: The time at which each value ends, in years and rising, with that value. For a
            barrier, None is no barrier. For a rate or a yield, each value is the forward rate.
    """

    times: tuple[float, ...]
    values: tuple[float | None, ...]

    def __init__(self, steps: Mapping[float, float | None]) -> None:
        times, values = _by_time("Steps", steps, "{0.5: 90, 1.0: 80}")
        if not times:
            raise FieldError("Steps", "Steps must hold at least one time and its value")
        for before, after in pairwise(times):
            if after <= before:
                raise FieldError(
                    "Steps", f"the times of Steps must rise, but {after} comes after {before}"
                )
        object.__setattr__(self, "times", tuple(times))
        object.__setattr__(self, "values", tuple(map(_step_value, times, values)))

    @classmethod
    def from_zero_rates(cls, rates: Mapping[float, float]) -> Self:
        """The flat forward rates between pillars, from continuously compounded zero rates."""
        forwards: dict[float, float] = {}
        start = before = 0.0
        for end, given in cls(rates).items():
            zero = real(f"the zero rate at {end}", given)
            forwards[end] = zero + (zero - before) * start / (end - start)
            start, before = end, zero
        return cls(forwards)

    def __call__(self, t: float) -> float | None:
        """The value at the time t, in years."""
        n = bisect_left(self.times, real("t", t) - SAME_DATE)
        return self.values[min(n, len(self.values) - 1)]

    def __repr__(self) -> str:
        return f"Steps({dict(self.items())})"

    def items(self) -> Iterator[tuple[float, float | None]]:
        """Each time, with the value that ends at it."""
        return zip(self.times, self.values, strict=True)


class Dividends(Mapping[float, float]):
    """A market's cash dividends: the amount paid at each time, in order. It cannot be changed."""

    def __init__(self, amounts: Mapping[float, float]) -> None:
        name = "cash_dividends"
        times, values = _by_time(name, amounts, "{0.375: 2.0, 0.75: 2.1}")
        checked = (
            real(f"{name}[{t}]", amount, least=0) for t, amount in zip(times, values, strict=True)
        )
        self._amounts = dict(sorted(zip(times, checked, strict=True)))

    def __getitem__(self, t: float) -> float:
        return self._amounts[t]

    def __iter__(self) -> Iterator[float]:
        return iter(self._amounts)

    def __len__(self) -> int:
        return len(self._amounts)

    def __hash__(self) -> int:
        return hash(tuple(self._amounts.items()))

    def __repr__(self) -> str:
        return repr(self._amounts)


def _by_time(name: str, given: object, example: str) -> tuple[list[float], Iterable[Any]]:
    if not isinstance(given, Mapping | Steps):
        raise FieldError(
            name, f"{name} must map times to values, as {example} does, not {shown(given)}"
        )
    pairs = list(given.items())
    if len(pairs) > MAX_CHANGES:
        raise FieldError(name, f"{name} must hold at most {MAX_CHANGES} times, not {len(pairs)}")
    try:
        times = [real(f"each time of {name}", t, above=0) for t, _ in pairs]
    except FieldError as error:
        raise FieldError(name, f"{error}: give years from today") from None
    return times, [value for _, value in pairs]


def _step_value(end: float, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, float) and value == math.inf:
        return math.inf
    return real(f"Steps[{end}]", value)


def until(steps: Steps, end: float) -> float | Steps | None:
    """The simplest term that equals `steps` up to `end`: its one value, if it does not change."""
    last = min(bisect_left(steps.times, end), len(steps.times) - 1)
    values = steps.values[: last + 1]
    kept = [n for n in range(last) if values[n] != values[n + 1]]
    if not kept:
        return values[0]
    if len(kept) == len(steps.times) - 1:
        return steps
    return Steps({steps.times[n]: values[n] for n in (*kept, last)})


def values_at(term: float | Steps | None, times: Real, missing: float) -> Real:
    """A barrier's level at each time, with `missing` where there is none."""
    if not isinstance(term, Steps):
        return np.full(times.size, missing if term is None else term)
    values = np.array([missing if value is None else value for value in term.values])
    levels: Real = values[np.searchsorted(term.times[:-1], times - SAME_DATE)]
    return levels


def mean_rates(term: float | Steps, ends: Real) -> Real:
    """The mean of a rate over each span, where the spans run from 0 through the rising `ends`."""
    if not isinstance(term, Steps):
        return np.full(ends.size, term)
    pillars, rates = np.array((0.0, *term.times[:-1])), np.array(term.values, float)
    edges = np.append(0.0, ends)
    piece = np.searchsorted(pillars, edges, "right") - 1
    accrued = np.append(0.0, np.cumsum(rates[:-1] * np.diff(pillars)))
    means = np.diff(accrued[piece] + rates[piece] * (edges - pillars[piece])) / np.diff(edges)
    # A span within one piece gets that piece's rate exactly, so that like spans stay alike.
    rounding = _SAME_LENGTH * ends[-1]
    first = np.searchsorted(pillars[1:], edges[:-1] + rounding)
    within = first >= np.searchsorted(pillars[1:], ends - rounding)
    mean: Real = np.where(within, rates[first], means)
    return mean


def mean_rate(term: float | Steps, end: float) -> float:
    """The mean of a rate from today to `end`."""
    return mean_rates(term, np.array([end])).item() if isinstance(term, Steps) else term


def checked_times(dates: object, maturity: float) -> tuple[float, ...]:
    """The times as rising floats that end exactly at the maturity, or a FieldError."""
    try:
        times = reals("dates", dates, above=0)
    except FieldError as error:
        raise FieldError(
            "dates", f"{error}: give times in years from today, and leave today out"
        ) from None
    if times.size > MAX_DATES:
        raise FieldError("dates", f"dates must hold at most {MAX_DATES} times, not {times.size}")
    _check_rising(times)
    if abs(times[-1] - maturity) > _SAME_END * maturity:
        raise FieldError("dates", f"dates must end at the maturity, {maturity}, not at {times[-1]}")
    times[-1] = maturity
    _check_rising(times)
    return tuple(times.tolist())


def even_times(count: int, maturity: float) -> Real:
    """T/N, 2T/N, … T."""
    return maturity * (np.arange(1.0, count + 1) / count)


@lru_cache(maxsize=256)
def is_even(times: tuple[float, ...]) -> bool:
    """Whether the times are evenly spaced from 0, but for rounding."""
    gap = np.abs(even_times(len(times), times[-1]) - times).max()
    return bool(gap <= _SAME_TIME * times[-1])


def steps_of(times: Real | tuple[float, ...]) -> Real:
    """The time up to each date from the one before. Steps equal but for rounding are made equal."""
    steps = np.diff(times, prepend=0.0)
    lengths, which = np.unique(steps, return_inverse=True)
    starts_kind = np.diff(lengths, prepend=-np.inf) > _SAME_LENGTH * times[-1]
    kind = (np.cumsum(starts_kind) - 1)[which]
    shortest = lengths[starts_kind][kind]
    mean: Real = shortest + (np.bincount(kind, steps - shortest) / np.bincount(kind))[kind]
    return mean


def _check_rising(times: Real) -> None:
    for n in np.flatnonzero(np.diff(times) <= 0)[:1]:
        if times[n] == times[n + 1]:
            raise FieldError("dates", f"dates must all differ, but {times[n]} is repeated")
        raise FieldError(
            "dates", f"dates must be sorted, but {times[n + 1]} comes after {times[n]}"
        )
