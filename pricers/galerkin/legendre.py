"""Identities of the Legendre polynomials P_n on (−1, 1), the basis on every cell."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from pricers.arrays import Real


def restrictions(centre: Real, half: Real, order: int) -> Real:
    """R[i, a, n], with P_a(centre_i + half_i·t) = Σ_n R[i, a, n] P_n(t).

    Bonnet's recurrence on the coefficients keeps constants exact, where a quadrature would lose
    a little mass at every date.
    """
    times_t = _times_t(order)
    rows = np.zeros((order + 1, centre.size, order))
    rows[0, :, 0] = 1
    centre, half = centre[:, None], half[:, None]
    for a in range(order - 1):
        product = centre * rows[a] + half * (rows[a] @ times_t)
        rows[a + 1] = ((2 * a + 1) * product - a * rows[a - 1]) / (a + 1)
    return np.ascontiguousarray(rows[:order].transpose(1, 0, 2))


@cache
def _times_t(order: int) -> Real:
    n = np.arange(order - 1.0)
    return np.asarray(np.diag((n + 1) / (2 * n + 1), 1) + np.diag((n + 1) / (2 * n + 3), -1))


@cache
def derivative(order: int) -> Real:
    """D[n, a], with P_a′ = Σ_n D[n, a] P_n."""
    n, a = np.ogrid[:order, :order]
    return np.where((a > n) & ((a - n) % 2 == 1), 2.0 * n + 1, 0.0)


@cache
def gauss(count: int) -> tuple[Real, Real]:
    """Nodes on (−1, 1), and weights that add up to 1."""
    nodes, weights = _polished_gauss(count)
    return nodes.astype(np.float64), weights.astype(np.float64)


@cache
def overlaps(order: int) -> Real:
    """C[n, a·order + b], which turns a kernel's moments on a cell into that cell's own block.

    With the polynomials moved to (0, 1), ∫ P_a(x) P_b(x + z) dx = Σ_n C[n, a, b] P_n(1 − z).
    """
    nodes, weights = _polished_gauss(2 * order)
    length = (1 + nodes[:, None]) / 2
    x = length * (1 + nodes) - 1
    first = legendre.legvander(x, order - 1) * (length * weights)[:, :, None]
    second = legendre.legvander(x + 2 * (1 - length), order - 1)
    overlap = (first.transpose(0, 2, 1) @ second).reshape(2 * order, -1)
    dual = legendre.legvander(nodes, 2 * order - 1).T * weights
    return np.asarray((2 * np.arange(2 * order)[:, None] + 1) * dual @ overlap, np.float64)


def _polished_gauss(count: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """In extended precision, where the platform has it: these errors recur at every date."""
    nodes = legendre.leggauss(count)[0].astype(np.longdouble)
    for _ in range(2):
        before, value = legendre.legvander(nodes, count).T[-2:]
        slope = count * (before - nodes * value) / (1 - nodes * nodes)
        nodes = nodes - value / slope
    weights = 1 / ((1 - nodes * nodes) * slope * slope)
    return nodes, weights / weights.sum()
