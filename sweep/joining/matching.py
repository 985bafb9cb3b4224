"""Find each cell of one dataset in another, by value, and read what is stored there."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep.joining.source import Columns, Source
from sweep.outcomes import OUTPUTS

OF_REFERENCES = frozenset(output.name for output in OUTPUTS if output.reference)

Box = Mapping[str, Any]
"""Some positions along each dimension, as a slice or an array."""


def numbered(*tables: Columns) -> list[xr.Variable]:
    """A number for each entry of each table: equal where all their values are. Absent is NaN."""
    ids = [xr.Variable((), 0)] * len(tables)
    names = dict.fromkeys(name for table in tables for name in table)
    columns = [[table.get(name, xr.Variable((), np.nan)) for table in tables] for name in names]
    # Those along one dimension come together, so that the numbers stay small arrays for longest.
    for column in sorted(columns, key=lambda each: -max(v.size for v in each)):
        codes, count = _factorised(column)
        if count > 1:
            ids, _ = _factorised([a * count + b for a, b in zip(ids, codes, strict=True)])
    return ids


def _factorised(parts: list[xr.Variable]) -> tuple[list[xr.Variable], int]:
    text = any(part.dtype.kind in "UO" for part in parts)
    flat = np.concatenate([p.values.ravel().astype(object if text else p.dtype) for p in parts])
    codes, distinct = pd.factorize(flat, use_na_sentinel=False)
    pieces = np.split(codes, np.cumsum([part.size for part in parts[:-1]], dtype=int))
    pairs = zip(parts, pieces, strict=True)
    return [xr.Variable(p.dims, piece.reshape(p.shape)) for p, piece in pairs], len(distinct)


def _positions(
    wanted: Columns, sizes: dict[str, int], held: Columns, held_sizes: dict[str, int]
) -> xr.Variable:
    """For each entry of `wanted`, the flat position of the first equal one in `held`, or -1."""
    ours, theirs = numbered(wanted, held)
    distinct, first = np.unique(theirs.set_dims(held_sizes).values, return_index=True)
    table = np.full(max(ours.values.max(initial=0), distinct.max(initial=0)) + 1, -1, np.int32)
    table[distinct] = first
    return xr.Variable(tuple(sizes), table[ours.set_dims(sizes).values])


class Match(NamedTuple):
    """Where a target's cases and schemes are in `source`, as flat positions, or -1."""

    source: Source
    cases: xr.Variable
    schemes: xr.Variable

    @classmethod
    def find(cls, target: Source, source: Source, *, by_code: bool) -> "Match":
        both = (target, source)
        case_sizes = [each.sizes(each.case_dims) for each in both]
        ours, theirs = (each.processes(by_code) | each.contracts() for each in both)
        cases = _positions(ours, case_sizes[0], theirs, case_sizes[1])
        # A book may hold one trade twice, and then each row is matched with its namesake.
        ours["process"], theirs["process"] = (each.coordinate("process", "") for each in both)
        namesakes = _positions(ours, case_sizes[0], theirs, case_sizes[1])
        settings = dict.fromkeys(target.having("setting") + source.having("setting"))
        ours, theirs = (each.schemes(settings) for each in both)
        scheme_sizes = [each.sizes(each.scheme_dims) for each in both]
        schemes = _positions(ours, scheme_sizes[0], theirs, scheme_sizes[1])
        # So is each copy along a setting that its method lacks, where there is such a copy.
        for name in settings:
            if all(name in each.ds.coords for each in both):
                ours[f"{name} as given"], theirs[f"{name} as given"] = (
                    each.coordinate(name) for each in both
                )
        twins = _positions(ours, scheme_sizes[0], theirs, scheme_sizes[1])
        return cls(source, namesakes.where(namesakes >= 0, cases), twins.where(twins >= 0, schemes))

    def within(self, box: Box) -> "Match":
        """The match of a part of the target."""
        cases, schemes = (v.isel(box, missing_dims="ignore") for v in (self.cases, self.schemes))
        return Match(self.source, cases, schemes)

    def read(self, name: str, sizes: Mapping[str, int], fill: Any) -> NDArray[Any]:
        """A variable of the source on the target's dimensions `sizes`, with `fill` in the gaps.

        Only the part that matches is read.
        """
        stored, source = self.source.variable(name), self.source
        parts = [(self.cases, source.case_dims)]
        if name not in OF_REFERENCES:
            parts.append((self.schemes, source.scheme_dims))
        if not all((flat >= 0).any() for flat, _ in parts):
            return np.full(tuple(sizes.values()), fill)
        found = xr.Variable((), True)
        box, places = {}, {}
        for flat, dims in parts:
            found = found & (flat >= 0)
            filled = np.where(flat.values >= 0, flat.values, flat.values.max())
            along = np.unravel_index(filled, tuple(source.sizes(dims).values())) if dims else ()
            for dim, positions in zip(dims, along, strict=True):
                if dim in stored.dims:
                    used, inverse = np.unique(positions, return_inverse=True)
                    whole = len(used) == used[-1] - used[0] + 1
                    box[dim] = slice(int(used[0]), int(used[-1]) + 1) if whole else used
                    places[dim] = xr.Variable(flat.dims, inverse.reshape(flat.shape))
        order = dict(sizes)
        index = tuple(_aligned(places[str(dim)], order) for dim in stored.dims)
        values = np.asarray(stored.isel(box).values)[index]
        return np.asarray(np.where(found.set_dims(order).values, values, fill))


def _aligned(variable: xr.Variable, dims: Mapping[str, int]) -> NDArray[Any]:
    """The values with one axis for each of `dims`, for NumPy to broadcast."""
    return np.asarray(variable.set_dims(list(dims)).values)


def occupied(*masks: xr.Variable) -> dict[str, NDArray[np.int64]]:
    """The smallest box that holds all that is true in each mask."""
    return {
        str(dim): np.flatnonzero(mask.any([other for other in mask.dims if other != dim]).values)
        for mask in masks
        for dim in mask.dims
    }
