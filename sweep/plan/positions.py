"""Arithmetic on the positions of a product of named axes."""

import math
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import Index

_WINDOW = 65536


def windows(wanted: NDArray[np.bool_]) -> Iterator[Index]:
    """Every position where `wanted` is true, a bounded number at a time."""
    flat = wanted.reshape(-1)
    for start in range(0, flat.size, _WINDOW):
        yield start + np.flatnonzero(flat[start : start + _WINDOW])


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
        return self._digit(index, self.stride(dim), len(self.axes[dim]))

    def project(self, index: Index, onto: "Grid") -> Index:
        """The positions in a grid of some of these dimensions, in the same order."""
        projected = None
        # Dimensions that are neighbours in both grids are taken as one, which saves divisions.
        dims = [dim for dim, size in zip(self.dims, self.shape, strict=True) if size > 1]
        for kept, run in groupby(dims, onto.axes.__contains__):
            if kept:
                *_, last = names = list(run)
                size = math.prod(len(self.axes[dim]) for dim in names)
                digit = self._digit(index, self.stride(last), size)
                digit *= onto.stride(last)
                projected = digit if projected is None else np.add(projected, digit, out=digit)
        return np.zeros_like(index) if projected is None else projected

    def _digit(self, index: Index, stride: int, size: int) -> Index:
        steps = index // stride if stride > 1 else index.copy()
        # NumPy divides by one number several times faster than it takes a remainder.
        if stride * size < self.size:
            whole = steps // size
            whole *= size
            steps -= whole
        return steps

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
