"""The variables of a join, read from its stores only when they are asked for."""

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep.joining.matching import OF_REFERENCES, Box, Match
from sweep.joining.source import Source
from sweep.outcomes import ERRORS, Status, failed, priced
from sweep.store import schema

_ERRORS = {error.name: error.field for error in ERRORS}


class Cells:
    """Chooses, for each cell of `target`, the store that it comes from."""

    def __init__(self, target: Source, matches: Sequence[Match]) -> None:
        self._matches = matches
        self._sizes, self._case_dims = target.sizes(target.dims), target.case_dims

    def sizes(self, name: str, box: Box | None = None) -> dict[str, int]:
        """The dimensions of a variable, or of a part of it."""
        return {
            dim: len(np.arange(size)[(box or {}).get(dim, slice(None))])
            for dim, size in self._sizes.items()
            if dim in self._case_dims or name not in OF_REFERENCES
        }

    def read(self, name: str, box: Box) -> NDArray[Any]:
        """A part of a variable."""
        sizes = self.sizes(name, box)
        if name in _ERRORS:
            # The cell and its reference may come from different stores.
            field = _ERRORS[name]
            against = schema.REFERENCES.values[field]
            reference = xr.Variable(self._case_dims, self.read(against, box)).set_dims(sizes)
            return np.asarray(np.abs(self.read(field, box) - reference.values))
        nothing = np.zeros((), schema.dtype(name))
        fill = np.nan if nothing.dtype.kind == "f" else nothing
        found = np.full(tuple(sizes.values()), fill, nothing.dtype)
        best = np.zeros(found.shape)
        for match in (each.within(box) for each in self._matches):
            merit = _merit(match, name, sizes)
            if (wins := merit > best).any():
                found[wins] = match.read(name, sizes, fill)[wins]
                best[wins] = merit[wins]
        return found


def _merit(match: Match, name: str, sizes: Mapping[str, int]) -> NDArray[Any]:
    """How good a store's claim to each cell is: 0 for none. The earlier store wins a tie."""
    greek = next((e.field for e in ERRORS if e.greeks and e.field in name.split("_")), None)
    if name in OF_REFERENCES:
        error = match.read(
            f"reference_{greek}_error" if greek else "reference_error", sizes, np.nan
        )
        return np.where(np.isnan(error), 0, 1000 - np.log10(np.clip(error, 1e-300, 1e300)))
    status = match.read("status", sizes, np.int8(Status.PENDING))
    if greek:
        return np.asarray(priced(status) & (name in match.source.ds), float)
    merit = np.select([priced(status), failed(status), status != Status.PENDING], [3, 2, 1], 0)
    return np.asarray(merit, float)


class _Array(BackendArray):
    def __init__(self, cells: Cells, name: str) -> None:
        self._cells, self._name, self._token = cells, name, uuid.uuid4().hex
        self.shape, self.dtype = tuple(cells.sizes(name).values()), schema.dtype(name)

    def __dask_tokenize__(self) -> str:
        return self._token

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        dropped = [not isinstance(part, slice) and np.ndim(part) == 0 for part in key]
        parts = ([part] if lone else part for part, lone in zip(key, dropped, strict=True))
        box = dict(zip(self._cells.sizes(self._name), parts, strict=True))
        found = self._cells.read(self._name, box)
        return found.squeeze(tuple(np.flatnonzero(dropped)))


def lazy(cells: Cells, name: str) -> xr.Variable:
    """A variable of the join, of which nothing is read yet."""
    data = indexing.LazilyIndexedArray(_Array(cells, name))
    return xr.Variable(tuple(cells.sizes(name)), data, schema.attributes(name))
