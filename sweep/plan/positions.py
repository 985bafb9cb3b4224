"""Arithmetic on the positions of a product of named axes."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sweep.outcomes import Index


class Grid:
    """Named axes, whose product is numbered in C order."""

    def __init__(self, axes: Mapping[str, tuple[Any, ...]]) -> None:
        self.axes = dict(axes)
        self.dims = tuple(axes)
        self.shape = tuple(len(values) for values in axes.values())
        self.size = math.prod(self.shape)

    def only(self, dims: Collection[str]) -> "Grid":
        """The grid of those of `dims` that this one has."""
        return Grid({dim: values for dim, values in self.axes.items() if dim in dims})

    def without(self, dims: Collection[str]) -> "Grid":
        """The grid of all the other dimensions."""
        return self.only(set(self.dims) - set(dims))

    def stride(self, dim: str) -> int:
        """The distance between neighbours along `dim`."""
        return math.prod(self.shape[self.dims.index(dim) + 1 :])

    def along(self, dim: str, index: Index) -> Index:
        """Where on the axis `dim` each position lies."""
        return index // self.stride(dim) % len(self.axes[dim])

    def project(self, index: Index, onto: "Grid") -> Index:
        """The positions in a grid of some of these dimensions."""
        projected = np.zeros_like(index)
        for dim in onto.dims:
            projected += self.along(dim, index) * onto.stride(dim)
        return projected

    def point(self, position: int) -> dict[str, Any]:
        """The coordinate values at one position."""
        found = {}
        for dim in reversed(self.dims):
            position, place = divmod(position, len(self.axes[dim]))
            found[dim] = self.axes[dim][place]
        return dict(reversed(found.items()))

    def spread(self, part: "Grid") -> tuple[int, ...]:
        """The shape in which an array on `part` broadcasts against this grid."""
        return tuple(len(part.axes[dim]) if dim in part.axes else 1 for dim in self.dims)
