"""Working along dimensions, lazily, whatever the user has selected beforehand."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from sweep.errors import InputError
from sweep.model.coordinates import ALIAS, SETTING, role

Dims = str | Sequence[str]
Array = NDArray[Any]
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_BLOCK_CELLS = 2**20


def listed(dims: Dims) -> list[str]:
    return [dims] if isinstance(dims, str) else list(dims)


def spanning(ds: xr.Dataset, dims: Dims) -> xr.Dataset:
    """`ds` with each of `dims` as a dimension, even if a single value of it was selected."""
    for dim in listed(dims):
        if dim not in ds.dims:
            if dim not in ds.coords or ds[dim].ndim:
                raise InputError(f"no dimension {dim!r}; the dataset has {list(ds.dims)}")
            ds = ds.expand_dims(dim)
        if not ds.sizes[dim]:
            raise InputError(f"the selection leaves nothing along {dim!r}")
    return ds


def by_grid_size(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with M as an ascending dimension."""
    ds = spanning(ds, "M")
    return ds if ds.indexes["M"].is_monotonic_increasing else ds.sortby("M")


def along(
    function: Callable[..., Any],
    arrays: Sequence[xr.DataArray],
    dims: Dims,
    outputs: Sequence[tuple[Sequence[str], DTypeLike]],
    **sizes: int,
) -> Any:
    """Apply a NumPy function to blocks that hold the whole of `dims`, as their last axes.

    `outputs` gives the last dimensions and the type of each result, and `sizes` the new ones.
    """
    core = listed(dims)
    if len({array.dims for array in arrays}) == 1:
        # Broadcasting would copy every coordinate too, which takes longer than most analyses.
        blocks = [array.copy(deep=False, data=array.data.copy()) for array in arrays]
    else:
        blocks = list(xr.broadcast(*arrays))
    if any(block.chunks for block in blocks):
        first = next(block for block in blocks if block.chunks).variable
        if any(len(first.chunksizes[dim]) > 1 for dim in core):
            # Joining chunks along `dims` alone could put the whole store into one.
            others = {str(dim): size for dim, size in first.sizes.items() if dim not in core}
            room = _BLOCK_CELLS * math.prod(others.values()) // first.size
            first = first.chunk(block_shape(others, room) | dict.fromkeys(core, -1))
        blocks = [block.copy(data=block.variable.chunk(first.chunksizes).data) for block in blocks]
    return xr.apply_ufunc(
        function,
        *blocks,
        input_core_dims=[core] * len(blocks),
        output_core_dims=[list(last) for last, _ in outputs],
        output_dtypes=[dtype for _, dtype in outputs],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )


def block_shape(sizes: dict[str, int], room: int) -> dict[str, int]:
    """The shape of a block of at most `room` neighbouring cells, and at least one."""
    shape = {}
    for dim in reversed(sizes):
        shape[dim] = max(1, min(room, sizes[dim]))
        room //= shape[dim]
    return shape


def spread(variable: xr.Variable, sizes: dict[str, int]) -> xr.Variable:
    """`variable` repeated to fill these dimensions, in this order."""
    filled: xr.Variable = variable.set_dims(sizes)
    return filled


def flattened(values: Array, count: int) -> Array:
    """`values` with its last `count` axes made one."""
    return values.reshape(*values.shape[:-count], np.prod(values.shape[-count:]))


def largest_from_here(values: Array) -> Array:
    """At each place along the last axis, the maximum of it and all later ones, ignoring NaN."""
    return np.fmax.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def least(values: xr.DataArray, dims: Dims) -> xr.DataArray:
    """The minimum, ignoring NaN, and without NumPy's warning where there is nothing else."""
    found = values.fillna(np.inf).min(listed(dims), skipna=False)
    return found.where(values.notnull().any(listed(dims)))


def average(values: xr.DataArray, dims: Dims) -> xr.DataArray:
    """The mean, ignoring NaN, likewise."""
    count = values.count(listed(dims))
    return values.sum(listed(dims)) / count.where(count > 0)


def logarithm(values: xr.DataArray) -> xr.DataArray:
    found: xr.DataArray = xr.apply_ufunc(np.log, values, dask="allowed")
    return found


def grouped(
    ds: xr.Dataset, by: str | None, analyse: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """`analyse` for each value of the coordinate `by`, which is read at once."""
    if by is None:
        return analyse(ds)
    ds = spanning(ds, "process")
    if by not in ds.coords or ds[by].dims not in ((), ("process",)) or by == "process":
        raise InputError(f"by must be a coordinate along process, such as 'model', not {by!r}")
    keys = np.broadcast_to(ds[by].values, ds.sizes["process"]).tolist()
    groups, ds = members(keys), ds.copy()
    # A role that is not stated is told from `model`, which the parts may lack.
    for name, coordinate in ds.coords.variables.items():
        coordinate.attrs["role"] = role(ds, str(name))
    parts = [analyse(ds.isel(process=places).drop_vars(by)) for places in groups.values()]
    joined = xr.concat(parts, by, data_vars="all", coords="minimal", compat="override")
    return joined.assign_coords({by: list(groups)})


def members(keys: Sequence[Any]) -> dict[Any, list[int]]:
    """The places of each key, in order of first appearance."""
    found: dict[Any, list[int]] = {}
    for place, key in enumerate(keys):
        if key == key:  # A parameter is NaN for the other models.
            found.setdefault(key, []).append(place)
    return found


def cleared(data: Labelled, *names: str) -> Labelled:
    """`data` with no coordinate of these names, which a user's field or column may have taken.

    A filter's field keeps its full name, a column becomes ``case_<name>``, and a method's field
    ``method_<name>``.
    """
    for name in names:
        if name in data.coords:
            kind = role(data, name)
            if kind == ALIAS:
                data = data.drop_vars(name)
                continue
            other = name
            while other in data.coords:
                other = f"{'method' if kind == SETTING else 'case'}_{other}"
            data = data.rename({name: other})
    return data


def described(**variables: tuple[xr.DataArray, str]) -> xr.Dataset:
    """A dataset of these variables, each with its ``long_name`` and no stale attribute."""
    # Shared coordinates are the same by construction; comparing them would read them.
    named = [
        cleared(values, *variables).drop_attrs(deep=False).assign_attrs(long_name=text).rename(name)
        for name, (values, text) in variables.items()
    ]
    return xr.merge(named, compat="override", join="exact", combine_attrs="override").drop_attrs(
        deep=False
    )
