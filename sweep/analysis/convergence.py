"""Fitting how the error falls with M: like M^−decay, or like exp(−decay·M^power)."""

from functools import partial

import numpy as np
import xarray as xr

from sweep.analysis import axes, selection
from sweep.analysis.axes import Array, along, described
from sweep.analysis.errors import resolved

# An automatic grid widens as M grows, which turns exp(−cM) into about exp(−c√M).
_POWERS = np.array([0.5, 1.0])
# A law is named only if its squared residuals are this many times smaller than the other's.
_MARGIN = 2.0
_FEWEST_POINTS = 4
# Over a smaller fall of the error, its oscillation can pass for an exponential law.
_LEAST_FALL = np.log(1000)
# A steeper power meets the floor so soon that an exponential law's bend towards it looks the same.
_STEEPEST_POWER = 4.05


def convergence(ds: xr.Dataset) -> xr.Dataset:
    ds = axes.by_grid_size(ds)
    kind, rate, power, slope, points = along(
        partial(_fit, M=ds["M"].values.astype(float)),
        [resolved(ds)["error"].where(selection.counted(ds, ["M"]))],
        "M",
        [([], object), ([], float), ([], float), ([], float), ([], int)],
    )
    return described(
        kind=(kind, "polynomial, exponential or undetermined"),
        decay=(rate, "the error falls like M^-decay, or like exp(-decay M^power)"),
        power=(power, "power of M in an exponential law"),
        slope=(slope, "mean fall of log error per unit of log M"),
        points=(points, "grid sizes in the fit"),
    )


def _fit(error: Array, M: Array) -> tuple[Array, ...]:
    with np.errstate(divide="ignore", invalid="ignore"):
        y = np.log(np.where(np.isfinite(error) & (error > 0), error, np.nan))
        y = _above_floor(np.log(M), y)
        # An error that a larger grid exceeds is a lucky crossing of zero.
        y = np.where(y >= axes.largest_from_here(y), y, np.nan)
        slope, misfit = _line(np.log(M), y)
        rates, misfits = np.stack([_line(M**power, y) for power in _POWERS], axis=1)
    best = misfits.argmin(axis=0)
    rate, rival = np.choose(best, rates), misfits.min(axis=0)
    points = np.isfinite(y).sum(axis=-1)
    enough = (points >= _FEWEST_POINTS) & (slope > 0)
    far = np.fmax.reduce(y, axis=-1) - np.fmin.reduce(y, axis=-1) > _LEAST_FALL
    gentle = slope <= _STEEPEST_POWER
    laws = [enough & gentle & (_MARGIN * misfit < rival), enough & far & (_MARGIN * rival < misfit)]
    return (
        np.select(laws, ["polynomial", "exponential"], "undetermined").astype(object),
        np.select(laws, [slope, rate], np.nan),
        np.where(laws[1], _POWERS[best], np.nan),
        slope,
        points,
    )


def _line(x: Array, y: Array) -> tuple[Array, Array]:
    """The least-squares rate at which y falls with x, and the squared residuals. NaN is skipped."""
    used = np.isfinite(y)
    count = used.sum(axis=-1, keepdims=True)
    dx, dy = (
        np.where(used, v - np.where(used, v, 0).sum(axis=-1, keepdims=True) / count, 0)
        for v in (x, y)
    )
    gradient = (dx * dy).sum(axis=-1) / (dx * dx).sum(axis=-1)
    return -gradient, ((dy - gradient[..., None] * dx) ** 2).sum(axis=-1)


def _above_floor(x: Array, y: Array) -> Array:
    """Blank the last points of each curve, if it has stopped falling there.

    They are a floor if none is ten times their geometric mean, and they fall slower than 1/M and
    at under a quarter of the rate before them.
    """
    floor = np.zeros(y.shape, bool)
    for start in range(len(x) - 1):
        tail = y[..., start:]
        level = np.nansum(tail, axis=-1) / np.isfinite(tail).sum(axis=-1)
        narrow = np.fmax.reduce(tail, axis=-1) - level < np.log(10)
        before, _ = _line(x[: start + 1], y[..., : start + 1])
        limit = np.where(np.isnan(before), 0.1, np.minimum(before / 4, 1))
        flat = narrow & (_line(x[start:], tail)[0] < limit) & np.isfinite(y[..., start])
        floor[..., start:] |= flat[..., None]
    return np.where(floor, np.nan, y)
