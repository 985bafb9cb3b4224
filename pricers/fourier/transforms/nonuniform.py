"""Fourier sums at points that lie on no grid, to rounding, for the cost of a few FFTs.

Each point is tied to 16 neighbours on a fine even grid by a smooth kernel, and the kernel's effect
on the spectrum is divided out (Dutt and Rokhlin, 1993). The kernel is sinh(βr)/r, with
r = √(1 − z²) for |z| < 1, whose transform is the Bessel function I₀.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.fourier.transforms.circulant import smooth_length
from pricers.fourier.transforms.elementary import cis

# On a grid twice as fine as the frequencies need, this width and β leave an error near 1e-15.
_WIDTH = 16
_BETA = 0.75 * math.pi * _WIDTH
# Between two grid points the kernel is a polynomial with this many terms, to rounding.
_TERMS = 15
# Points are taken so many at a time, so that their weights stay in the cache.
_CHUNK = 2048


def sums_at(terms: Complex, h: float, points: Real) -> Real:
    """Re Σ_j terms[j]·exp(−i·jh·x), for each x of the rising `points`."""
    n, correction = _fine_grid(terms.size)
    spectrum = terms.conj() * correction
    spectrum[1:] /= 2
    samples = np.fft.irfft(spectrum, n, norm="forward")
    sums = np.empty(points.size)
    for part, first, left, weights in _ties(points, h, n):
        near = samples.take(np.arange(first, first + left[-1] + _WIDTH), mode="wrap")
        sums[part] = np.einsum("ij,ij->i", weights, sliding_window_view(near, _WIDTH)[left])
    return sums


def spectrum_of(masses: Real, h: float, points: Real, size: int) -> Complex:
    """Σ_q masses[q]·exp(i·jh·x_q) over the rising `points`, for j from 0 to `size` − 1."""
    n, correction = _fine_grid(size)
    samples = np.zeros(n)
    for part, first, left, weights in _ties(points, h, n):
        weights *= masses[part, None]
        near = np.bincount((left[:, None] + np.arange(_WIDTH)).ravel(), weights.ravel())
        np.add.at(samples, np.arange(first, first + near.size) % n, near)
    spectrum: Complex = np.fft.rfft(samples)[:size].conj() * correction
    return spectrum


def _ties(points: Real, h: float, n: int) -> Iterator[tuple[slice, int, NDArray[np.intp], Real]]:
    """For each chunk of points: its first neighbour, each point's from there, and their weights."""
    for start in range(0, points.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        position = points[part] * (h * n / (2 * math.pi))
        below = np.floor(position)
        powers = np.empty((_TERMS, position.size))
        powers[0], powers[1] = 1.0, 2 * (position - below) - 1
        for row in range(2, _TERMS):
            np.multiply(powers[row - 1], powers[1], powers[row])
        left = (below - below[0]).astype(np.intp)
        yield part, int(below[0]) - _WIDTH // 2 + 1, left, powers.T @ _polynomials()


@cache
def _polynomials() -> Real:
    """A column for each neighbour: its weight, in powers of the point's place u ∈ (−1, 1)."""
    u = chebyshev.chebpts1(_TERMS)
    z = (2 * np.arange(_WIDTH) + 1 - _WIDTH - u[:, None]) / _WIDTH
    r = np.sqrt(1 - z * z)
    # The first exponent is β(r − 1), written so that nothing cancels.
    weights = -np.exp(-_BETA * z * z / (1 + r)) * np.expm1(-2 * _BETA * r) / r
    return np.asarray(np.linalg.solve(np.vander(u, increasing=True), weights), np.float64)


@lru_cache(maxsize=2)
def _fine_grid(size: int) -> tuple[int, Real]:
    """Its length, and one over the kernel's transform at each frequency."""
    n = smooth_length(4 * size - 4 + 2 * (size == 1))
    k = np.arange(size) * (math.pi * _WIDTH / n)
    root = np.sqrt(_BETA**2 - k * k)
    return n, np.exp(k * k / (_BETA + root)) / (math.pi * _WIDTH * np.i0(root) * np.exp(-root))


def fourier_sums(terms: Complex, h: float, points: Real) -> Complex:
    """Σ_j terms[r, j]·exp(i·jh·x), with a row for each r and a column for each x of `points`.

    With j = aB + b the exponential splits into two short tables, and the sum into matrix products.
    For up to a few hundred points that is quicker than `sums_at`.
    """
    rows, size = terms.shape
    if not points.any():
        return np.repeat(terms.sum(axis=1, keepdims=True), points.size, axis=1)
    B = math.isqrt(size) + 1
    blocks = np.zeros((rows, B * B), np.complex128)
    blocks[:, :size] = terms
    angles = h * np.arange(B)[:, None] * points
    within = blocks.reshape(rows * B, B) @ cis(angles)
    sums: Complex = (within.reshape(rows, B, -1) * cis(B * angles)).sum(axis=1)
    return sums
