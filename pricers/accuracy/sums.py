"""Fourier sums at many points, for the price of few exponentials."""

import math

import numpy as np

from pricers.arrays import Complex, Real
from pricers.transforms.elementary import cis


def fourier_sums(terms: Complex, h: float, points: Real) -> Complex:
    """Σ_j terms[r, j]·exp(i·jh·x), with a row for each r and a column for each x of `points`.

    With j = aB + b the exponential splits into two short tables, and the sum into matrix products.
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
