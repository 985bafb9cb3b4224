"""Cells on an interval of log-prices, each with its own number of Legendre polynomials."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real

Whole = NDArray[np.int64]

TOP = 2
"""How many of a cell's highest polynomials tell how well it fits: one even and one odd."""

LEAST_ORDER, MOST_ORDER = 3, 16
# With these, most first meshes are also the last.
_BASE_ORDER, _ORDER_PER_DIGIT = 6.0, 0.8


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
