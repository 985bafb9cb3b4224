"""The best value of a filter's field, or of a method's."""

import numpy as np
import xarray as xr

from sweep.analysis import axes, quantities, roles
from sweep.analysis.axes import Dims, described
from sweep.analysis.evidence import errors

# Errors this close to the least count as equally good.
_NEAR = 2.0
_RESULTS = ("best", "excess", "share", "sensitivity", "cases", "error", "bound")


def best_filter(ds: xr.Dataset, parameter: str, over: Dims, floor: float) -> xr.Dataset:
    if not floor >= 0:
        raise ValueError(f"floor must be 0 or more, not {floor!r}")
    # A filter's field that is named like a result goes by its full name.
    if parameter in _RESULTS and parameter in ds.coords:
        parameter = ds[parameter].attrs.get("alias_of", parameter)
    ds = along_parameter(axes.spanning(ds, over), parameter)
    bound = _merged(errors(ds)["bound"].where(roles.counted(ds, axes.listed(over))), parameter)
    bound = penalised(bound, ds, parameter).clip(min=max(floor, np.finfo(float).tiny))
    lowest = axes.least(bound, parameter)
    # Every value is judged on the same cases: those that have them all, and tell them apart.
    telling = bound.notnull().all(parameter) & (bound > lowest).any(parameter)
    ratio = bound / lowest.where(telling)
    excess = xr.apply_ufunc(np.exp, axes.average(axes.logarithm(ratio), over), dask="allowed")
    smallest = axes.least(excess, parameter)
    leads = excess == smallest
    best = bound[parameter].where(leads).sum(parameter).where(leads.sum(parameter) == 1)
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


def penalised(bound: xr.DataArray, ds: xr.Dataset, dim: str) -> xr.DataArray:
    """A failure counts as losing the whole price, or as the worst error along `dim` if more."""
    failed = np.isinf(bound)
    penalty = -axes.least(-bound.where(~failed, quantities.whole(ds).variable), dim)
    return bound.where(~failed, penalty)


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
    ds = roles.annotated(ds)
    names = roles.having(ds, roles.FIELD, roles.ALIAS)
    doubles = {ds[name].attrs.get("alias_of") for name in names}
    counts = {
        name: len(axes.members(ds[name].values.ravel().tolist()))
        for name in sorted(names, reverse=True)
        if name not in doubles and ds[name].dims == ("filter",)
    }
    return {name: count for name, count in counts.items() if count}


def along_parameter(ds: xr.Dataset, parameter: str) -> xr.Dataset:
    """`ds` with `parameter` as an ascending dimension, and only the filters that have it."""
    ds = roles.annotated(ds)
    role = roles.role(ds, parameter) if parameter in ds.coords else None
    if role == roles.SETTING and parameter in ds.dims and parameter != "filter":
        return ds.sortby(parameter)
    field = role in (roles.FIELD, roles.ALIAS) and ds[parameter].dims == ("filter",)
    if not field or not (count := int(ds[parameter].count())):
        has = list(filter_parameters(ds))
        raise ValueError(f"no filters have {parameter!r} to compare; those here have {has}")
    values = ds[parameter].values
    places = np.argsort(values, kind="stable")[:count]
    coordinate = ("filter", values[places], ds[parameter].attrs)
    return ds.isel(filter=places).assign_coords({parameter: coordinate}).swap_dims(filter=parameter)
