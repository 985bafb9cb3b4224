"""Statistics across processes: quantiles, shares, worst cases and the best filter."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from sweep.analysis import axes
from sweep.analysis.axes import Array, Dims, along, described
from sweep.analysis.cost import least_cost
from sweep.analysis.evidence import Accuracy, errors, verdicts
from sweep.outcomes import priced

# Errors this close to the least count as equally good.
_NEAR = 2.0


def error_quantiles(ds: xr.Dataset, q: float | Sequence[float], over: Dims) -> xr.Dataset:
    levels = np.atleast_1d(np.asarray(q, float))
    if levels.ndim > 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError(f"q must be from 0 to 1, not {q!r}")
    known = errors(axes.spanning(ds, over))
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
    return described(
        reached=(hit.mean(dims), "share that reaches the accuracy at this M and keeps it"),
        missed=(miss.mean(dims), "share that misses it at this M or a larger one"),
        unknown=((~hit & ~miss).mean(dims), "share for which the data cannot tell"),
    )


def worst_cases(ds: xr.Dataset, count: int) -> xr.Dataset:
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"count must be a whole number, 1 or more, not {count!r}")
    ds = axes.spanning(ds, "process")
    count = min(count, ds.sizes["process"])
    error, places = along(
        partial(_largest, count=count),
        [errors(ds)["error"]],
        "process",
        [(["rank"], float), (["rank"], int)],
        rank=count,
    )
    found = described(error=(error, "absolute error"))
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


def best_filter(ds: xr.Dataset, parameter: str, over: Dims, floor: float) -> xr.Dataset:
    if not floor >= 0:
        raise ValueError(f"floor must be 0 or more, not {floor!r}")
    ds = along_parameter(axes.spanning(ds, over), parameter)
    bound = errors(ds)["bound"]
    # A failure counts as losing the whole price, or as the case's worst error if that is more.
    failed = np.isinf(bound)
    penalty = -axes.least(-bound.where(~failed, abs(ds["reference"])), parameter)
    bound = bound.where(~failed, penalty).clip(min=max(floor, np.finfo(float).tiny))
    lowest = axes.least(bound, parameter)
    # Every value is judged on the same cases: those that have them all, and tell them apart.
    telling = bound.notnull().all(parameter) & (bound > lowest).any(parameter)
    ratio = bound / lowest.where(telling)
    excess = xr.apply_ufunc(np.exp, axes.average(axes.logarithm(ratio), over), dask="allowed")
    smallest = axes.least(excess, parameter)
    leads = excess == smallest
    best = ds[parameter].where(leads).sum(parameter).where(leads.sum(parameter) == 1)
    return described(
        best=(best, f"the {parameter} with the least excess"),
        excess=(excess, "geometric mean of the error over the least error of its case"),
        share=(
            axes.average((ratio <= _NEAR).where(ratio.notnull()), over),
            "share of cases within twice their least error",
        ),
        sensitivity=(
            excess.max(parameter, skipna=False) / smallest,
            "largest excess over the least",
        ),
        cases=(telling.sum(axes.listed(over)), "cases compared"),
    )


def filter_parameters(ds: xr.Dataset) -> dict[str, int]:
    """How many filters have each parameter, such as ``order``, for those that any has."""
    counts = {
        str(name): int(values.count())
        for name, values in ds.coords.items()
        if values.dims == ("filter",) and values.dtype.kind == "f"
    }
    return {name: counts[name] for name in sorted(counts, reverse=True) if counts[name]}


def along_parameter(ds: xr.Dataset, parameter: str) -> xr.Dataset:
    """The filters that have `parameter`, with it as their dimension."""
    has = filter_parameters(ds)
    if parameter not in has:
        raise ValueError(f"no filters have {parameter!r} to compare; those here have {list(has)}")
    values = ds[parameter].values
    places = np.argsort(values)[: has[parameter]]
    chosen = ds.isel(filter=places).assign_coords({parameter: ("filter", values[places])})
    chosen[parameter].attrs = ds[parameter].attrs
    return chosen.swap_dims(filter=parameter)
