"""Judge prices on ever finer grids, where Ψ decays too slowly for a useful bound.

The first axis of `values` runs over the grids. Each entry of the others is judged by itself.
"""

from typing import NamedTuple

import numpy as np

from pricers.arrays import Real

GRIDS_PER_OCTAVE = 2
FEWEST_GRIDS = 2 * GRIDS_PER_OCTAVE + 1
"""Two octaves: the least that can show differences shrinking."""

# Over thousands of grids on random cases, the error reached four times the geometric sum.
_SAFETY = 10.0
# Differences that shrink more slowly than this from one octave to the next prove nothing.
_SLOWEST = 0.8
# A spread that falls by more than this in one octave may have met a turning point by chance.
_FASTEST = 30.0
# Such a spread counts as up to this many times what it is.
_TURNING_POINT = 10.0
# Aitken's formula divides by a second difference, which magnifies rounding up to this much.
_AITKEN_NOISE = 30.0
# It is trusted for power laws from about 1/M to 1/M⁴, whose differences shrink by these ratios.
_STEEPEST_LAW, _FLATTEST_LAW = 0.05, 0.55
# A power law keeps its ratio. One that moves by more than this share is something else.
_RATIO_DRIFT = 0.02


class Estimate(NamedTuple):
    value: Real
    error: Real


def by_spread(values: Real, noise: Real) -> Estimate:
    """The last value. Its error is the last octave's spread, summed as a geometric series.

    `values` are at M, about √2·M, 2M, …. Two can agree by chance, so a spread takes in three.
    """
    step = GRIDS_PER_OCTAVE
    if len(values) < FEWEST_GRIDS:
        return Estimate(values[-1], np.full_like(values[-1], np.inf))
    last = np.ptp(values[-step - 1 :], axis=0)
    before = np.ptp(values[-2 * step - 1 : -step], axis=0)
    with np.errstate(all="ignore"):
        series = last / (1 - last / before)
    doubted = np.minimum(before / _FASTEST, _TURNING_POINT * last)
    error = np.maximum(_SAFETY * np.maximum(series, doubted), noise)
    error = np.where(last <= _SLOWEST * before, error, np.inf)
    return Estimate(values[-1], np.where(np.maximum(last, before) <= noise, noise, error))


def extrapolated(values: Real, noise: Real, blur: Real) -> Estimate:
    """The limit of `values` if they follow a power law in M, as they do with no drift.

    Where they do not, the error is infinite. The law breaks where the grid comes to resolve a
    distance that it now takes for 0; `blur` is the largest, in radians.
    """
    if len(values) < FEWEST_GRIDS + 2 * GRIDS_PER_OCTAVE:
        return Estimate(values[-1], np.full_like(values[-1], np.inf))
    step = GRIDS_PER_OCTAVE
    used = values[-FEWEST_GRIDS - 2 * step :]
    with np.errstate(all="ignore"):
        limits, ratios = aitken(used[: -2 * step], used[step:-step], used[2 * step :])
        lawful = (ratios > _STEEPEST_LAW) & (ratios < _FLATTEST_LAW)
        lawful &= np.abs(ratios / ratios[-1] - 1) < _RATIO_DRIFT
        limit, error = by_spread(limits, _AITKEN_NOISE * noise)
        error = error + _SAFETY * blur * np.abs(limit - values[-1])
    return Estimate(limit, np.where(lawful.all(axis=0), error, np.inf))


def aitken(coarse: Real, middle: Real, fine: Real) -> tuple[Real, Real]:
    """The limit of values at M/4, M/2 and M, and the ratio of their differences."""
    ratio = (fine - middle) / (middle - coarse)
    return fine + (fine - middle) * ratio / (1 - ratio), ratio
