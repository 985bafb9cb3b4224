"""Statistics across processes: quantiles, shares and worst cases."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from sweep.analysis import axes, quantities, roles
from sweep.analysis.axes import Array, Dims, along, described
from sweep.analysis.cost import least_cost
from sweep.analysis.evidence import Accuracy, errors, verdicts
from sweep.outcomes import priced


def error_quantiles(ds: xr.Dataset, q: float | Sequence[float], over: Dims) -> xr.Dataset:
    levels = np.atleast_1d(np.asarray(q, float))
    if levels.ndim > 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError(f"q must be from 0 to 1, not {q!r}")
    ds = axes.spanning(ds, over)
    known = errors(ds).where(roles.counted(ds, axes.listed(over)))
    bound = known["bound"]
    # A quantile is known if it is the same with each unresolved error at zero and at its bound.
    low = known["error"].fillna(0).where(bound.notnull())
    lower, upper = (quantiles(values, levels, over) for values in (low, bound))
    found = described(
        error=(upper.where(lower == upper), "quantile of the error, where it is resolved"),
        bound=(upper, "upper bound of that quantile"),
        cases=(bound.count(axes.listed(over)), "cases with an error or a failure"),
    )
    return found if np.ndim(q) else found.isel(quantile=0)


def quantiles(values: xr.DataArray, levels: Array, over: Dims) -> xr.DataArray:
    """Quantiles that are values of the sample, so that an infinite one spoils no other."""
    pick = partial(_quantiles, levels=levels, count=len(axes.listed(over)))
    found: xr.DataArray = along(pick, [values], over, [(["quantile"], float)], quantile=len(levels))
    return found.assign_coords(quantile=levels)


def _quantiles(values: Array, levels: Array, count: int) -> Array:
    ranked = np.sort(axes.flattened(values, count), axis=-1)
    size = (~np.isnan(ranked)).sum(axis=-1, keepdims=True)
    places = np.ceil(np.round(levels * size, 9)).astype(int) - 1
    return np.take_along_axis(ranked, np.maximum(places, 0), -1)


def share_reaching(ds: xr.Dataset, accuracy: Accuracy, over: Dims) -> xr.Dataset:
    dims = axes.listed(over)
    if "M" in dims:
        raise ValueError("the share is given at each M, so `over` cannot include it")
    ds = axes.by_grid_size(axes.spanning(ds, dims))
    hit, miss = verdicts(ds, accuracy)
    enough = least_cost(ds, accuracy)["M"].reset_coords(drop=True).variable
    hit = hit & (ds["M"].variable >= enough)
    lucky = priced(ds["status"]) & along(axes.largest_from_here, [miss], "M", [(["M"], bool)])
    miss = miss | lucky
    counted = roles.counted(ds, dims)

    def share(marks: xr.DataArray) -> xr.DataArray:
        return marks.where(counted).mean(dims)

    return described(
        reached=(share(hit), "share that reaches the accuracy at this M and keeps it"),
        missed=(share(miss), "share that misses it at this M or a larger one"),
        unknown=(share(~hit & ~miss), "share for which the data cannot tell"),
    )


def worst_cases(ds: xr.Dataset, count: int) -> xr.Dataset:
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"count must be a whole number, 1 or more, not {count!r}")
    ds = axes.cleared(axes.spanning(ds, "process"), "rank")
    count = min(count, ds.sizes["process"])
    error, places = along(
        partial(_largest, count=count),
        [errors(ds)["error"]],
        "process",
        [(["rank"], float), (["rank"], int)],
        rank=count,
    )
    found = described(error=(error, quantities.measure(ds)))
    for name, values in ds.coords.items():
        if values.dims == ("process",):
            found[name] = _looked_up(values, places)
            found[name].attrs = {"long_name": name} | values.attrs
    return found.assign_coords(rank=np.arange(1, count + 1))


def _largest(error: Array, count: int) -> tuple[Array, Array]:
    places = np.argsort(-error, axis=-1, kind="stable")[..., :count]
    largest = np.take_along_axis(error, places, -1)
    return largest, np.where(np.isnan(largest), -1, places)


def _looked_up(coordinate: xr.DataArray, places: xr.DataArray) -> xr.Variable:
    """A coordinate's values at `places`; blank where a place is −1."""
    blank = np.nan if coordinate.dtype.kind in "fiu" else ""
    dtype = object if blank == "" else float
    table = coordinate.variable.to_base_variable()
    found: xr.Variable = xr.apply_ufunc(
        lambda values, at: np.append(values.astype(dtype), [blank])[at],
        table.chunk(-1) if table.chunks or places.chunks else table,
        places.variable,
        input_core_dims=[["process"], []],
        dask="parallelized",
        output_dtypes=[dtype],
    )
    return found
