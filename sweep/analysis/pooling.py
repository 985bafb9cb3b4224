"""Statistics over many cases or seeds: quantiles, shares, coverage and the best setting."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from sweep.analysis import axes, selection
from sweep.analysis.axes import Array, Dims, along, described
from sweep.analysis.cost import least_cost
from sweep.analysis.errors import (
    ORDERS,
    Accuracy,
    claim_verdicts,
    claims,
    derived,
    measure,
    penalised,
    resolved,
    verdicts,
    vouched,
)
from sweep.analysis.selection import SEED
from sweep.model import coordinates
from sweep.outcomes import Status, priced

# Errors this close to the least count as equally good.
_NEAR = 2.0
_BY_PRECEDENCE = (
    Status.NOT_SUPPORTED,
    Status.TIMED_OUT,
    Status.OK,
    Status.UNCONVERGED,
    Status.FAILED,
)
_RESULTS = ("best", "excess", "share", "sensitivity", "cases", "error", "bound")


def over_replicates(ds: xr.Dataset) -> xr.Dataset:
    """`ds` without ``seed``: root mean square errors, and the mean of every other number."""
    if not selection.replicated(ds):
        one = SEED in ds.coords and coordinates.role(ds, SEED) == coordinates.SETTING
        return ds.drop_vars(SEED) if one else ds
    status = ds["status"].variable
    pooled = xr.full_like(status.isel({SEED: 0}), Status.PENDING)
    # Each outranks those before it, so that one failure counts against the scheme.
    for each in _BY_PRECEDENCE:
        pooled = pooled.where(~(status == each).any(SEED), np.int8(each))
    used = priced(status) & selection.counted(ds, [SEED]) & priced(pooled)
    errors = {"error", "claimed_error", *(f"{name}_error" for name in ORDERS)}

    def summary(name: str, function: Callable[[Array], Array], **attrs: str) -> xr.Variable:
        values = xr.DataArray(ds[name].variable.where(used))
        found = along(function, [values], SEED, [([], float)])
        return xr.Variable(found.dims, found.data, ds[name].attrs | attrs)

    found = {"status": xr.Variable(pooled.dims, pooled.data, status.attrs)}
    for name in (str(name) for name, values in ds.data_vars.items() if SEED in values.dims):
        if name in errors:
            text = f"root mean square of the {ds[name].attrs.get('long_name', name)}"
            found[name] = summary(name, _root_mean_square, long_name=text)
        elif name != "status" and ds[name].dtype.kind in "fiu":
            found[name] = summary(name, _mean)
    found["error_spread"] = summary("error", _spread, long_name="standard deviation of the error")
    found["replicates"] = used.sum(SEED).transpose(*pooled.dims)
    found["replicates"].attrs = {"long_name": "seeds that were pooled"}
    return derived(axes.cleared(ds.drop_dims(SEED), *found).assign(found), "over_replicates()")


def _count(values: Array) -> Array:
    """How many numbers lie along the last axis, or NaN for none."""
    count = (~np.isnan(values)).sum(axis=-1)
    return np.where(count > 0, count, np.nan)


def _mean(values: Array) -> Array:
    return np.asarray(np.nansum(values, axis=-1) / _count(values))


def _root_mean_square(values: Array) -> Array:
    # Squares would overflow for a method that has blown up.
    length = np.hypot.reduce(np.where(np.isnan(values), 0, values), axis=-1)
    return np.asarray(length / np.sqrt(_count(values)))


def _spread(values: Array) -> Array:
    count = np.where(_count(values) > 1, _count(values), np.nan)
    deviation = _root_mean_square(values - _mean(values)[..., None])
    return np.asarray(deviation * np.sqrt(count / (count - 1)))


def claim_ratios(ds: xr.Dataset) -> xr.DataArray:
    """Each error over the error that was claimed, where the reference can judge the claim."""
    error, claim, (held, broken) = vouched(ds, "error"), claims(ds), claim_verdicts(ds)
    ratio = (error / claim.where(claim > 0)).where(claim > 0, np.inf).where(error > 0, 0)
    return ratio.where(held | broken)


def coverage(ds: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """How often the errors that the methods claim hold, over `dims`."""
    counted = selection.counted(ds, dims)
    held, broken = (verdict & counted for verdict in claim_verdicts(ds))
    judged = held | broken
    count = judged.sum(dims)
    return described(
        covered=(held.sum(dims) / count.where(count > 0), "share of the judged claims that hold"),
        worst=(-axes.least(-claim_ratios(ds), dims), "largest error over its claim"),
        judged=(count, "claims that the reference is certain enough to judge"),
        unknown=(
            (claims(ds).notnull() & counted & ~judged).sum(dims),
            "claims that it cannot judge",
        ),
    )


def error_quantiles(ds: xr.Dataset, q: float | Sequence[float], over: Dims) -> xr.Dataset:
    levels = np.atleast_1d(np.asarray(q, float))
    if levels.ndim > 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError(f"q must be from 0 to 1, not {q!r}")
    ds = axes.spanning(ds, over)
    known = resolved(ds).where(selection.counted(ds, axes.listed(over)))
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
    counted = selection.counted(ds, dims)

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
        [resolved(ds)["error"]],
        "process",
        [(["rank"], float), (["rank"], int)],
        rank=count,
    )
    found = described(error=(error, measure(ds)))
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
    blank = np.nan if coordinate.dtype.kind in "fiub" else ""
    dtype = float if coordinate.dtype.kind in "fiu" else object
    table = coordinate.variable.to_base_variable()
    found: xr.Variable = xr.apply_ufunc(
        lambda values, at: np.append(values.astype(dtype), [blank])[at],
        table.chunk(-1) if table.chunks or places.chunks else table,
        places.variable,
        input_core_dims=[list(table.dims), []],
        dask="parallelized",
        output_dtypes=[dtype],
    )
    return found


def best_filter(ds: xr.Dataset, parameter: str, over: Dims, floor: float) -> xr.Dataset:
    if not floor >= 0:
        raise ValueError(f"floor must be 0 or more, not {floor!r}")
    # A filter's field that is named like a result goes by its full name.
    if parameter in _RESULTS and parameter in ds.coords:
        parameter = ds[parameter].attrs.get("alias_of", parameter)
    ds = along_parameter(axes.spanning(ds, over), parameter)
    bound = _merged(
        resolved(ds)["bound"].where(selection.counted(ds, axes.listed(over))), parameter
    )
    bound = penalised(bound, ds, parameter).clip(min=max(floor, np.finfo(float).tiny))
    lowest = axes.least(bound, parameter)
    # Every value is judged on the same cases: those that have them all, and tell them apart.
    telling = bound.notnull().all(parameter) & (bound > lowest).any(parameter)
    ratio = bound / lowest.where(telling)
    excess = xr.apply_ufunc(np.exp, axes.average(axes.logarithm(ratio), over), dask="allowed")
    smallest = axes.least(excess, parameter)
    leads = excess == smallest
    place = xr.DataArray(np.arange(bound.sizes[parameter]), dims=parameter)
    place = (leads * place).sum(parameter).where(leads.sum(parameter) == 1, -1)
    best = place.copy(data=_looked_up(bound[parameter], place).data)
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


def _merged(bound: xr.DataArray, parameter: str) -> xr.DataArray:
    """One error for each value. Filters that differ only in another field give their least."""
    places = axes.members(bound[parameter].values.tolist())
    if len(places) == bound.sizes[parameter]:
        return bound
    parts = [axes.least(bound.isel({parameter: at}), parameter) for at in places.values()]
    joined = xr.concat(parts, parameter, coords="minimal", compat="override")
    return joined.assign_coords({parameter: (parameter, list(places), bound[parameter].attrs)})


def filter_parameters(ds: xr.Dataset) -> dict[str, int]:
    """How many values each field of a filter takes, under its bare name if it has one."""
    names = coordinates.having(ds, coordinates.FIELD, coordinates.ALIAS)
    doubles = {ds[name].attrs.get("alias_of") for name in names}
    counts = {
        name: len(axes.members(ds[name].values.ravel().tolist()))
        for name in sorted(names, reverse=True)
        if name not in doubles and ds[name].dims == ("filter",)
    }
    return {name: count for name, count in counts.items() if count}


def along_parameter(ds: xr.Dataset, parameter: str) -> xr.Dataset:
    """`ds` with `parameter` as an ascending dimension, and only the filters that have it."""
    role = coordinates.role(ds, parameter) if parameter in ds.coords else None
    if role == coordinates.SETTING and parameter in ds.dims and parameter != "filter":
        return ds.sortby(parameter)
    field = role in (coordinates.FIELD, coordinates.ALIAS) and ds[parameter].dims == ("filter",)
    if not field or not (count := int(ds[parameter].count())):
        has = list(filter_parameters(ds))
        raise ValueError(f"no filters have {parameter!r} to compare; those here have {has}")
    values = ds[parameter].values
    places = np.argsort(values, kind="stable")[:count]
    coordinate = ("filter", values[places], ds[parameter].attrs)
    return ds.isel(filter=places).assign_coords({parameter: coordinate}).swap_dims(filter=parameter)
