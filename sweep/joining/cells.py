"""Reading the cells of stores on the dimensions of a join, and only when they are asked for."""

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep.errors import InputError
from sweep.model.attributes import derivation
from sweep.model.identity import Match, Source
from sweep.outcomes import ERRORS, OUTPUTS, Status, failed, priced
from sweep.store import StorePath, open_dataset, schema
from sweep.store.migrations import shown

Given = StorePath | xr.Dataset

Box = Mapping[str, Any]
"""Some positions along each dimension, as a slice or an array."""

MACHINES = {"cpu_models": "machines", "fft_libraries": "FFT libraries"}
"""The attributes that tell what CPU times were measured on."""

OF_REFERENCES = frozenset(output.name for output in OUTPUTS if output.reference)

_ERRORS = {error.name: error.field for error in ERRORS}


def open_sources(
    given: Sequence[Given], names: Sequence[str], *, verify: bool = False
) -> list[Source]:
    """Open stores lazily. A dataset has no path, and goes by its place in `names`."""
    sources = []
    for each, name in zip(given, names, strict=True):
        if isinstance(each, xr.Dataset):
            sources.append(Source(shown(each) if "format_version" in each.attrs else each, name))
        else:
            sources.append(Source(open_dataset(each, chunked=False, verify=verify), str(each)))
    for source in sources:
        if (calls := derivation(source.ds)) != (first := derivation(sources[0].ds)):
            raise InputError(
                f"{sources[0].name} is {_made_by(first)} and {source.name} is {_made_by(calls)}, "
                "so their numbers are of different kinds; pass the datasets that they came from"
            )
        if lacking := source.lacking():
            raise InputError(
                f"{source.name} lacks {', '.join(lacking)}, so its cells cannot be told apart; "
                "select from a study's dataset without dropping anything"
                + f", and before {calls}"
                * bool(calls)
            )
    return sources


def _made_by(calls: str) -> str:
    return f"the result of {calls}" if calls else "as it was stored"


def variable(source: Source, name: str) -> xr.Variable:
    """A variable, still unread, or what it means that the store has no such variable."""
    found = source.ds.data_vars.variables
    return found[name] if name in found else xr.Variable((), schema.absent(name))


def read(match: Match, name: str, sizes: Mapping[str, int], fill: Any) -> NDArray[Any]:
    """A variable of the source on the target's dimensions `sizes`, with `fill` in the gaps.

    Only the part that matches is read.
    """
    stored, source = variable(match.source, name), match.source
    parts = [(match.cases, source.case_dims)]
    if name not in OF_REFERENCES:
        parts.append((match.schemes, source.scheme_dims))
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


def _aligned(values: xr.Variable, dims: Mapping[str, int]) -> NDArray[Any]:
    """The values with one axis for each of `dims`, for NumPy to broadcast."""
    return np.asarray(values.set_dims(list(dims)).values)


def occupied(*masks: xr.Variable) -> dict[str, NDArray[np.int64]]:
    """The smallest box that holds every place where all of the masks are true."""
    found: dict[str, NDArray[np.bool_]] = {}
    for mask in masks:
        for dim in map(str, mask.dims):
            along = mask.any([other for other in mask.dims if other != dim]).values
            found[dim] = along & found.get(dim, True)
    return {dim: np.flatnonzero(along) for dim, along in found.items()}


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
                found[wins] = read(match, name, sizes, fill)[wins]
                best[wins] = merit[wins]
        return found


def _merit(match: Match, name: str, sizes: Mapping[str, int]) -> NDArray[Any]:
    """How good a store's claim to each cell is: 0 for none. The earlier store wins a tie."""
    greek = next((e.field for e in ERRORS if e.greeks and e.field in name.split("_")), None)
    if name in OF_REFERENCES:
        error = read(
            match, f"reference_{greek}_error" if greek else "reference_error", sizes, np.nan
        )
        return np.where(np.isnan(error), 0, 1000 - np.log10(np.clip(error, 1e-300, 1e300)))
    status = read(match, "status", sizes, np.int8(Status.PENDING))
    if greek:
        # A join that is joined again has the variable, and may lack the value.
        return np.asarray(priced(status) & ~np.isnan(read(match, greek, sizes, np.nan)), float)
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
