"""What each coordinate of a dataset stands for, read from the dataset alone."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from sweep.analysis.axes import Dims, listed
from sweep.outcomes import Status

PARAMETER, CONTRACT, COLUMN = "parameter", "contract", "column"
SETTING, FIELD, ALIAS = "setting", "filter", "alias"

# A format 1 store opened by xarray itself has no roles. These are all the keys that it can hold.
_FORMAT_1 = {
    **dict.fromkeys(["process", "model"], "process"),
    **dict.fromkeys(["method", "label"], "method"),
    **dict.fromkeys(["N", "spot", "rate", "dividend", "payoff", "strike"], CONTRACT),
    **dict.fromkeys(["maturity", "lower", "upper", "knock"], CONTRACT),
    **dict.fromkeys(["filter", "M", "tol", "x_max", "damping"], SETTING),
}


def annotated(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with a ``role`` on every coordinate."""
    if not (bare := [str(name) for name, v in ds.coords.items() if "role" not in v.attrs]):
        return ds
    ds = ds.copy()
    models = set(ds["model"].values.ravel().tolist()) if "model" in ds.coords else set()
    for name in bare:
        if name in _FORMAT_1:
            found = _FORMAT_1[name]
        elif name.startswith(tuple(f"{model}_" for model in models)):
            found = PARAMETER
        else:
            found = FIELD if ds[name].dims == ("filter",) else COLUMN
        ds[name].attrs["role"] = found
    return ds


def role(ds: xr.Dataset, name: str) -> str:
    """What kind of thing a coordinate of an `annotated` dataset is."""
    return str(ds[name].attrs.get("role", ""))


def having(ds: xr.Dataset, *roles: str) -> list[str]:
    """The coordinates with one of these roles."""
    return [str(name) for name in ds.coords if role(ds, str(name)) in roles]


def dimensions(ds: xr.Dataset, over: Dims) -> list[str]:
    """`over`, with N replaced by the dimension that it lies along, if it is not one itself."""
    found = [
        str(ds[name].dims[0]) if name in ("N", "pricer") and name in ds and ds[name].ndim else name
        for name in listed(over)
    ]
    return list(dict.fromkeys(found))


def owners(ds: xr.Dataset, field: str) -> list[str] | None:
    """The study's methods that have `field`, selected or not, if the dataset says."""
    names = ds[field].attrs.get("methods") if field in ds.coords else None
    return None if names is None else str(names).split()


def lacking(ds: xr.Dataset, field: str) -> xr.Variable:
    """Along ``method``, whether it lacks `field`, and so is only repeated along it."""
    if "method" not in ds.coords:
        return xr.Variable((), False)
    methods, names = ds["method"], owners(ds, field)
    found = [names is not None and name not in names for name in methods.values.ravel().tolist()]
    return xr.Variable(methods.dims, np.reshape(found, methods.shape))


def first(ds: xr.Dataset, dim: str, has: xr.Variable) -> xr.Variable:
    """False for the copies along `dim` of a method that lacks it, but the first that `has` a value.

    That need not be the first of all: stores that were combined may each lack some.
    """
    if dim not in has.dims or not (lacks := lacking(ds, dim)).any():
        return xr.Variable((), True)
    places = xr.Variable(dim, np.arange(ds.sizes[dim]))
    found: xr.Variable = ~lacks | (places == has.argmax(dim))
    return found


def counted(ds: xr.Dataset, dims: Collection[str]) -> xr.Variable:
    """Where a cell is no mere copy of another along `dims`."""
    found, run = xr.Variable((), True), ds["status"].variable != Status.PENDING
    for dim in dims:
        found = found & first(ds, dim, run & found)
    return found


def varies(values: xr.DataArray) -> bool:
    """Whether a coordinate takes two values or more, apart from NaN."""
    return len({value for value in values.values.ravel().tolist() if value == value}) > 1


def parameters(ds: xr.Dataset, dims: Collection[str]) -> list[str]:
    """The coordinates that vary along `dims` and can cause an error: no label or user's column."""
    along = [str(name) for name, v in ds.coords.items() if v.ndim == 1 and v.dims[0] in dims]
    found = [
        name
        for name in along
        if (role(ds, name) in (PARAMETER, CONTRACT) and name != "times")
        or name == "model"
        or (name in dims and name != "process")
    ]
    if "schedule" in found and np.unique(ds["N"].values).size == ds.sizes["schedule"]:
        found.remove("schedule")
    return [name for name in found if varies(ds[name])]
