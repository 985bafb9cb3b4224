"""Characteristic functions that come back up after they have fallen.

That is the mark of a law on or near a lattice, such as one whose jumps are all of nearly one size.
A grid that stops between two peaks of |Ψ| sees a smooth law that is not there.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

import numpy as np

from pricers.arrays import Real
from pricers.processes import LevyProcess, Merton

T = TypeVar("T")

# 32 samples an octave, from jumps of e^±10 to jumps of one part in 10^9. A peak recurs every
# 2π/(jump size), so the samples fall on all its phases without having to resolve it.
SCAN = np.geomspace(0.25, 2.0**34, 36 * 32 + 1)
# Samples between two frequencies of a bound: the highest then misses a peak by about 1% of its
# height.
_BETWEEN = np.arange(24) / 24
# Rises below this share of |ψ| are rounding.
_NOISE = 1e-9
# A day is the shortest usual step, whose Ψ falls least. No price shows a peak lower than this.
_DAY, _NEGLIGIBLE_PEAK = 1 / 252, 1e-13
# Ripples that end below this frequency, under a stated envelope, are within every grid.
_ANY_GRID = 100.0


def remembered(function: Callable[[LevyProcess], T]) -> Callable[[LevyProcess], T]:
    """Cache a function for frozen dataclasses. Another process may have changed since last time."""
    cached = lru_cache(maxsize=256)(function)

    def lookup(process: LevyProcess) -> T:
        settings = vars(type(process)).get("__dataclass_params__")
        if settings and settings.frozen:
            with suppress(TypeError):  # A field need not be hashable.
                return cached(process)
        return function(process)

    return lookup


def revives(process: LevyProcess) -> bool:
    """Whether a process is on or near a lattice: whether its |Ψ| comes back up enough to matter."""
    if _is_ours(process) and not isinstance(process, Merton):
        return False
    with np.errstate(all="ignore"):
        decay, rise = _scan(process)
        peaks = _DAY * rise * np.exp(_DAY * decay) > _NEGLIGIBLE_PEAK
    if type(process).envelope is not LevyProcess.envelope:
        peaks &= SCAN[1:] > _ANY_GRID
    return bool(peaks.any())


def first_revival(process: LevyProcess) -> float | None:
    """The frequency at which Re ψ first turns upward, or None if it never does."""
    if _is_ours(process) and not isinstance(process, Merton):
        return None
    return _first_revival(process)


def envelope(process: LevyProcess, xi: Real, tilt: float) -> Real:
    """A bound on Re ψ(ξ − i·`tilt`) that does not rise along the rising `xi`, which starts at 0.

    A user's class that oscillates need not say so: its peaks are then found by sampling.
    """
    stated = process.envelope(np.asarray(xi - 1j * tilt, np.complex128))
    if _is_ours(process) or first_revival(process) is None:
        return stated
    between = xi[:-1, None] + np.diff(xi)[:, None] * _BETWEEN
    line = np.asarray(between - 1j * tilt, np.complex128)
    peaks = process.envelope(line.ravel()).reshape(between.shape).max(axis=1)
    # Each frequency takes in the samples just before it, since it may itself lie in a trough.
    highest = np.maximum(stated, np.append(stated[0], peaks))
    return np.maximum.accumulate(highest[::-1])[::-1]


def _is_ours(process: LevyProcess) -> bool:
    return type(process).__module__.startswith("pricers.processes.")


def _scan(process: LevyProcess) -> tuple[Real, Real]:
    """Re ψ at `SCAN`, from its second sample on, and how far each lies above the one before."""
    psi = process.exponent(SCAN.astype(np.complex128))
    rise = np.diff(psi.real)
    floor = _NOISE * np.abs(psi.real[1:]) + 1e-14 * np.abs(psi[1:])
    return psi.real[1:], np.where(rise > floor, rise, 0.0)


@remembered
def _first_revival(process: LevyProcess) -> float | None:
    rising = np.flatnonzero(_scan(process)[1])
    return float(SCAN[rising[0]]) if rising.size else None
