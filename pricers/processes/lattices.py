"""Laws on or near a lattice, such as those whose jumps all have nearly one size.

Such jumps put a *ripple* on Re ψ, with the period 2π/size. If the rest of ψ falls slowly enough,
|Ψ| comes back up after each trough: a *revival*. A grid that stops between two peaks sees a smooth
law that is not there. Even a ripple with no revival marks a spike away from the drift.

A built-in process is known from its parameters. A user's is known only by its exponent, so the
sizes of its jumps are read off the exponent's spectrum, refined by Gauss-Newton over ever higher
frequencies, and accepted only if they give the exponent back to rounding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.processes.base import LevyProcess, model_of, remembered
from pricers.processes.diffusions import Merton
from pricers.processes.vetting import cancellation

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
# Differences of this order along `SCAN` leave under `_NOISE` of a ψ that has no ripple.
_ORDER = 12

# Samples of ψ on each side of 0, and the factor by which their spectrum is padded.
_SAMPLES, _PADDING = 2048, 8
# Samples up to the first revival. The later tries reach rare jumps far larger than the usual.
_DENSITIES = (16, 64, 256)
# Kaiser's window with this β leaks under 1e-5, so peaks above the second share are real.
_BETA, _LEAST_PEAK = 14.0, 1e-4
# With more unrelated sizes than this, the positions that a path can reach are too many to follow.
_MOST_SIZES = 8
# Rates that fall geometrically reach rounding this many times further out than `_LEAST_PEAK`.
_BEYOND, _MOST_MULTIPLES = 4, 160
# Each stage of the fit reaches this many times further, up to the last frequency.
_STRIDE, _FURTHEST = 32.0, 2.0**30
# The least frequencies in a stage, and its steps: each doubles the digits.
_POINTS, _STEPS = 256, 6
# The misfit, as a share of ψ's terms, that rounding can explain.
_ROUNDING = 1e-13


def revives(process: LevyProcess) -> bool:
    """Whether a process is on or near a lattice: whether its |Ψ| comes back up enough to matter."""
    if not _may_ripple(process):
        return False
    with np.errstate(all="ignore"):
        decay, rise = _scan(process)
        peaks = _DAY * rise * np.exp(_DAY * decay) > _NEGLIGIBLE_PEAK
    if type(process).envelope is not LevyProcess.envelope:
        peaks &= SCAN[1:] > _ANY_GRID
    return bool(peaks.any())


def first_revival(process: LevyProcess) -> float | None:
    """The frequency at which Re ψ first turns upward, or None if it never does."""
    if not _may_ripple(process):
        return None
    return _first_revival(process)


def envelope(process: LevyProcess, xi: Real, tilt: float) -> Real:
    """A bound on Re ψ(ξ − i·`tilt`) that does not rise along the rising `xi`, which starts at 0.

    A user's class that oscillates need not say so: its peaks are then found by sampling.
    """
    stated = process.envelope(np.asarray(xi - 1j * tilt, np.complex128))
    if model_of(process) or first_revival(process) is None:
        return stated
    between = xi[:-1, None] + np.diff(xi)[:, None] * _BETWEEN
    line = np.asarray(between - 1j * tilt, np.complex128)
    peaks = process.envelope(line.ravel()).reshape(between.shape).max(axis=1)
    # Each frequency takes in the samples just before it, since it may itself lie in a trough.
    highest = np.maximum(stated, np.append(stated[0], peaks))
    return np.maximum.accumulate(highest[::-1])[::-1]


def ripple_beyond(process: LevyProcess, xi: float, t: float) -> float:
    """The height of the largest ripple on |Ψ(·, t)| above this frequency, revival or not.

    A built-in process is given 0: Merton's ripples are revivals, or lie where Ψ has faded.
    """
    if model_of(process):
        return 0.0
    decay, ripple = (each[xi < SCAN[_ORDER:]] for each in _ripples(process))
    return float(np.fmax.reduce(t * ripple * np.exp(t * decay), initial=0.0))


def _may_ripple(process: LevyProcess) -> bool:
    return model_of(process) in (None, Merton)


@remembered
def _ripples(process: LevyProcess) -> tuple[Real, Real]:
    """For each run of samples that ends at `SCAN[_ORDER:]`, the highest Re ψ and the ripple."""
    psi = process.exponent(SCAN.astype(np.complex128))
    ripple = np.abs(np.diff(psi.real, _ORDER)) / 2**_ORDER
    floor = _NOISE * np.abs(psi.real) + 1e-14 * np.abs(psi) + cancellation(process)
    return psi.real[:-_ORDER], np.where(ripple > floor[_ORDER:], ripple, 0.0)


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


class Atoms(NamedTuple):
    """ψ = i·drift·ξ − `variance`·ξ²/2 + Σ `rates`·(exp(i·`sizes`·ξ − `spreads`·ξ²/2) − 1).

    `misfit` is the relative error of the rates, if they were fitted.
    """

    rates: Real
    sizes: Real
    spreads: Real
    variance: float
    misfit: float = 0.0

    @property
    def noise(self) -> float:
        """The deviation, after a year, of all that is not a jump of one of the sizes."""
        return float(np.sqrt(self.variance + self.rates @ self.spreads))


def atoms_of(process: LevyProcess) -> Atoms | None:
    """The process in that form, or None if it has none or its jumps are plainly spread out."""
    if isinstance(process, Merton) and model_of(process):
        if not (process.lam and process.mu):
            return None
        rates, sizes, spreads = np.array([[process.lam], [process.mu], [process.delta**2]])
        return Atoms(rates, sizes, spreads, process.sigma**2)
    return None if first_revival(process) is None else _fitted(process)


@remembered
def _fitted(process: LevyProcess) -> Atoms | None:
    revival = first_revival(process)
    assert revival is not None
    for density in _DENSITIES:
        h = revival / density
        peaks = _peaks(process, h)
        for start in _starts(*peaks) if peaks else ():
            if atoms := _refined(process, h, *start):
                return atoms
    return None


def _peaks(process: LevyProcess, h: float) -> tuple[Real, Real] | None:
    """A first guess at the rates and sizes: the peaks of ψ's spectrum, less its polynomial part."""
    j = np.arange(-_SAMPLES, _SAMPLES + 1)
    psi, window = process.exponent(h * j + 0j), np.kaiser(j.size, _BETA)
    if not np.isfinite(psi).all():
        return None
    powers = np.vander(j / _SAMPLES, 3) * window[:, None]
    rest = window * psi - powers @ np.linalg.lstsq(powers, window * psi, rcond=None)[0]
    length = 2 * _SAMPLES * _PADDING
    height = np.abs(np.fft.fft(rest, length)) / window.sum()
    peak = (height > np.roll(height, 1)) & (height >= np.roll(height, -1))
    peak &= height > _LEAST_PEAK * height.max()
    peak[0] = False
    if not peak.any():
        return None
    return height[peak], 2 * np.pi * np.fft.fftfreq(length, h)[peak]


def _starts(rates: Real, sizes: Real) -> Iterator[tuple[Real, Real]]:
    """Parameters to start from, each with the directions in which the fit may move them.

    They are the drift, the variance, and then the rates, the sizes and the spreads. If the sizes
    are multiples of one, rarer multiples may lie beyond the peaks, and the second start has them.
    """
    if sizes.size <= _MOST_SIZES:
        yield np.concatenate([[0, 0], rates, sizes, 0 * sizes]), np.eye(2 + 3 * sizes.size)
    seen = np.round(sizes / np.abs(sizes).min())
    unit = (rates * seen) @ sizes / ((rates * seen) @ seen)
    m = np.arange(_BEYOND * min(seen.min(), 0), _BEYOND * max(seen.max(), 0) + 1)
    if sizes.size > 1 and m.size <= _MOST_MULTIPLES and np.allclose(sizes / unit, seen, atol=0.1):
        m = m[m != 0]
        free = np.eye(2 + 3 * m.size, 3 + m.size)
        free[2 + m.size : 2 + 2 * m.size, -1] = m
        yield np.concatenate([[0, 0], (m[:, None] == seen) @ rates, unit * m, 0 * m]), free


def _refined(process: LevyProcess, h: float, p: Real, free: Real) -> Atoms | None:
    rates, sizes, spreads = p[2:].reshape(3, -1)
    variances = np.r_[1, p.size - sizes.size : p.size]
    reach, mean_size = h * _SAMPLES / 2, rates @ np.abs(sizes)
    while True:
        xi = np.geomspace(h, reach, _POINTS + 8 * sizes.size)
        psi = process.exponent(xi.astype(np.complex128))
        scale = np.abs(psi) + rates.sum() + mean_size * xi
        for _ in range(_STEPS):
            model, slopes = _model(p, xi)
            slopes, misfit = slopes / scale[:, None], (psi - model) / scale
            if not (np.isfinite(slopes).all() and np.isfinite(misfit).all()):
                return None
            rows = np.vstack([slopes.real, slopes.imag]) @ free
            norms = np.linalg.norm(rows, axis=0) + np.finfo(float).tiny
            wanted = np.concatenate([misfit.real, misfit.imag])
            p += free @ (np.linalg.lstsq(rows / norms, wanted, rcond=None)[0] / norms)
        # A variance too small to show at this reach would spoil the next stage's first guess.
        p[variances] *= p[variances] * np.linalg.norm(slopes[:, variances], axis=0) > _ROUNDING
        if not np.abs((psi - _model(p, xi)[0]) / scale).max() < _ROUNDING:
            return None
        if reach > _FURTHEST:
            break
        reach *= _STRIDE
    real = rates > _ROUNDING * rates.sum()
    rates *= real
    worst = float(np.abs((psi - _model(p, xi)[0]) / scale).max())
    if worst > _ROUNDING * sizes.size:
        return None
    return Atoms(rates[real], sizes[real], spreads[real], float(p[1]), worst)


def _model(p: Real, frequencies: Real) -> tuple[Complex, Complex]:
    """ψ, and its derivative in each parameter."""
    xi, (rates, sizes, spreads) = frequencies[:, None], p[2:].reshape(3, -1)
    jump = np.exp(1j * sizes * xi - spreads * xi * xi / 2)
    linear = np.hstack([1j * xi, -xi * xi / 2, jump - 1])
    slopes = np.hstack([linear, 1j * xi * rates * jump, -xi * xi / 2 * rates * jump])
    return linear @ p[: linear.shape[1]], slopes
