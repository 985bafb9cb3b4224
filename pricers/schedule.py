"""Monitoring dates given as a list of times."""

from functools import lru_cache

import numpy as np

from pricers.arrays import Real
from pricers.checks import reals
from pricers.limits import MAX_DATES

# A last time this near the maturity, as a fraction of it, differs only by rounding.
_SAME_END = 1e-9
# Times this near an even schedule's, as a fraction of the maturity, are that schedule. A running
# sum of ten thousand equal steps strays less.
_SAME_TIME = 1e-12
# Each time is rounded once, so equal steps differ by a few units in the maturity's last place.
_SAME_STEP = 4 * 2.0**-52


def checked_times(dates: object, maturity: float) -> tuple[float, ...]:
    """The times as rising floats that end exactly at the maturity, or a ValueError."""
    try:
        times = reals("dates", dates, above=0)
    except ValueError as error:
        raise ValueError(f"{error}: give times in years from today, and leave today out") from None
    if times.size > MAX_DATES:
        raise ValueError(f"dates must hold at most {MAX_DATES} times, not {times.size}")
    _check_rising(times)
    if abs(times[-1] - maturity) > _SAME_END * maturity:
        raise ValueError(f"dates must end at the maturity, {maturity}, not at {times[-1]}")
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


def steps_of(times: tuple[float, ...]) -> Real:
    """The time up to each date from the one before. Steps equal but for rounding are made equal."""
    steps = np.diff(times, prepend=0.0)
    lengths, which = np.unique(steps, return_inverse=True)
    starts_kind = np.diff(lengths, prepend=-np.inf) > _SAME_STEP * times[-1]
    kind = (np.cumsum(starts_kind) - 1)[which]
    shortest = lengths[starts_kind][kind]
    mean: Real = shortest + (np.bincount(kind, steps - shortest) / np.bincount(kind))[kind]
    return mean


def _check_rising(times: Real) -> None:
    for n in np.flatnonzero(np.diff(times) <= 0)[:1]:
        if times[n] == times[n + 1]:
            raise ValueError(f"dates must all differ, but {times[n]} is repeated")
        raise ValueError(f"dates must be sorted, but {times[n + 1]} comes after {times[n]}")
