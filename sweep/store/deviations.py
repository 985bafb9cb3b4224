"""The variables that are derived from the cells and their references: ``error`` and its like."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import priced
from sweep.store.chunks import Region
from sweep.store.table import Chunk, Table


class Deviations:
    """Reads each chunk of references with `read`."""

    def __init__(self, cells: Table, references: Table, read: Callable[[Region], Chunk]) -> None:
        self._cells = cells
        self._references = references
        self._read = read

    def of(self, chunk: Chunk) -> dict[str, NDArray[np.float64]]:
        """The distance of each value from its stored reference, or NaN while either is missing."""
        dims = self._references.dims
        along = dict(zip(self._cells.dims, chunk.region, strict=True))
        fields = self._cells.layout.errors
        shape = [along[dim].stop - along[dim].start for dim in dims]
        references = {field: np.empty(shape) for field in fields.values()}
        for region in self._references.regions(**{dim: along[dim] for dim in dims}):
            here, there = [], []
            for want, have in zip((along[dim] for dim in dims), region, strict=True):
                start, stop = max(want.start, have.start), min(want.stop, have.stop)
                here.append(slice(start - want.start, stop - want.start))
                there.append(slice(start - have.start, stop - have.start))
            found = self._read(region)
            for field, values in references.items():
                values[tuple(here)] = found.values[field][tuple(there)]
        shared = tuple(slice(None) if dim in dims else None for dim in along)
        with np.errstate(invalid="ignore"):
            return {
                name: np.abs(chunk.values[field] - references[field][shared])
                for name, field in fields.items()
            }

    def stale(self, chunk: Chunk, faults: list[str]) -> dict[str, NDArray[np.float64]]:
        """Those errors of a chunk that differ from what is stored. Damage joins `faults`."""
        if not priced(chunk.status).any():
            return {}
        found = {}
        for name, errors in self.of(chunk).items():
            known = len(faults)
            needed = self._cells.dense or not np.isnan(errors).all()
            stored = self._cells.fetch(name, chunk.region, faults, needed=needed)
            if len(faults) > known or not np.array_equal(stored, errors, equal_nan=True):
                found[name] = errors
        return found

    def mend(self, chunk: Chunk, faults: list[str]) -> None:
        """Stage what is `stale`, for the next commit of the store's files."""
        for name, errors in self.stale(chunk, faults).items():
            self._cells.stage(name, chunk.region, errors)
