"""Cells on an interval of log-prices, and the Legendre polynomials P_n that each one carries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from numpy.typing import NDArray

from pricers.arrays import Real

Whole = NDArray[np.int64]

TOP = 2
"""How many of a cell's highest polynomials tell how well it fits: one even and one odd."""

LEAST_ORDER, MOST_ORDER = 3, 16
# With these, most first meshes are also the last.
_BASE_ORDER, _ORDER_PER_DIGIT = 6.0, 0.8
APART = 2e-15
"""Edges closer than this, relative to the numbers that they are made from, are one."""
# Offsets from a zone, in units of its cells' width, at which the density of cells is sampled.
_OFFSETS = 1.25 ** np.arange(240.0) - 1


def usual_order(ratio: Real | float) -> Any:
    """The polynomials for a cell whose share of the price is `ratio` times the tolerance."""
    return _BASE_ORDER + _ORDER_PER_DIGIT * np.log10(np.maximum(ratio, 1))


@dataclass(frozen=True)
class Mesh:
    edges: Real
    orders: Whole

    @cached_property
    def widths(self) -> Real:
        return np.diff(self.edges)

    @cached_property
    def starts(self) -> Whole:
        """Each cell's first unknown, and then the number of unknowns."""
        return np.concatenate([[0], np.cumsum(self.orders)])

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def order(self) -> int:
        return int(self.orders.max())

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        """Picks the unknowns from an array with a row for each cell and `order` columns."""
        return np.arange(self.order) < self.orders[:, None]

    @cached_property
    def top(self) -> Whole:
        """The unknowns of the `TOP` highest polynomials, cell by cell."""
        return np.asarray(self.starts[1:, None] - np.arange(TOP, 0, -1))

    def cell_of(self, x: Real) -> Whole:
        """The cell that starts at or before each x: −1 below the mesh, and one too many above."""
        return np.searchsorted(self.edges, x, side="right") - 1

    def joined(self, other: Self) -> Self:
        """The cells of two meshes that meet at an end."""
        low, high = (self, other) if self.edges[0] < other.edges[0] else (other, self)
        edges = np.concatenate([low.edges, high.edges[1:]])
        return type(self)(edges, np.concatenate([low.orders, high.orders]))

    def fitted(self, size: int, keep: Real | None = None) -> Self:
        """A mesh like this one with at most `size` unknowns, and not many fewer.

        Edges that are among `keep` are the last to go.
        """
        cells = min(self.orders.size, max(size // LEAST_ORDER, 1))
        kept = _spread_over(np.arange(self.edges.size), cells + 1)
        if keep is not None and cells < self.orders.size:
            needed = np.isin(self.edges, keep)
            needed[[0, -1]] = True
            first, rest = np.flatnonzero(needed), np.flatnonzero(~needed)
            if first.size <= cells + 1:
                kept = np.union1d(first, _spread_over(rest, cells + 1 - first.size))
        orders = np.maximum.reduceat(self.orders, kept[:-1])
        # Every cell keeps two polynomials, and the rest are shared as they were.
        shares = np.cumsum(orders - 2) * (size - 2 * cells) // (orders.sum() - 2 * cells)
        return type(self)(self.edges[kept], np.minimum(2 + np.diff(shares, prepend=0), MOST_ORDER))


def _spread_over(items: Whole, count: int) -> Whole:
    chosen: Whole = items[np.rint(np.linspace(0, items.size - 1, count)).astype(np.int64)]
    return chosen


class Zone(NamedTuple):
    """Cells from `low` to `high` are at most `width` wide, and grow at a `slope` beyond them."""

    low: float
    high: float
    width: float
    slope: float = math.log(2)
    """The logarithm of the ratio of a cell to the one before."""


def distinct_edges(low: float, high: float, wanted: Real, travel: float) -> Real:
    """The ends, and the `wanted` edges between them that differ by more than rounding."""
    apart = APART * (travel + np.abs(wanted)) + 1e-300
    inner = np.sort(wanted[(wanted > low + apart) & (wanted < high - apart)])
    if inner.size > 1:
        inner = inner[np.diff(inner, prepend=-np.inf) > apart.max()]
    return np.concatenate([[low], inner, [high]])


def graded_edges(fixed: Real, zones: Sequence[Zone]) -> Real:
    """Edges between the `fixed` ones, for cells as wide as every zone allows."""
    low, high, width, slope = np.array(zones).T[:, :, None]
    offsets = (
        width * _OFFSETS[: int(np.searchsorted(_OFFSETS, (fixed[-1] - fixed[0]) / width.min())) + 1]
    )
    x = np.concatenate([fixed, (low - offsets).ravel(), (high + offsets).ravel()])
    x = np.unique(x[(x >= fixed[0]) & (x <= fixed[-1])])
    middle = (x[1:] + x[:-1]) / 2
    allowed = np.min(width + slope * np.maximum(np.maximum(low - middle, middle - high), 0), axis=0)
    cells = np.concatenate([[0], np.cumsum(np.diff(x) / allowed)])
    at_fixed = np.interp(fixed, x, cells)
    counts = np.maximum(np.ceil(np.diff(at_fixed) - 0.2), 1)
    index = np.concatenate([[0], np.cumsum(counts)])
    edges: Real = np.interp(np.interp(np.arange(index[-1] + 1), index, at_fixed), cells, x)
    edges[index.astype(np.int64)] = fixed
    return edges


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
    first = legvander(x, order - 1) * (length * weights)[:, :, None]
    second = legvander(x + 2 * (1 - length), order - 1)
    overlap = (first.transpose(0, 2, 1) @ second).reshape(2 * order, -1)
    dual = legvander(nodes, 2 * order - 1).T * weights
    return np.asarray((2 * np.arange(2 * order)[:, None] + 1) * dual @ overlap, np.float64)


def _polished_gauss(count: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """In extended precision, where the platform has it: these errors recur at every date."""
    nodes = leggauss(count)[0].astype(np.longdouble)
    for _ in range(2):
        before, value = legvander(nodes, count).T[-2:]
        slope = count * (before - nodes * value) / (1 - nodes * nodes)
        nodes = nodes - value / slope
    weights = 1 / ((1 - nodes * nodes) * slope * slope)
    return nodes, weights / weights.sum()
