"""Changing what a dataset's errors measure: a Greek in place of the price, or a relative error."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.errors import InputError

# How often each quantity is differentiated by the spot.
ORDERS = {"price": 0, "delta": 1, "gamma": 2}
SCALES = ("spot", "price")

_PAYING_ONE = ["digital-call", "digital-put", "cash"]


class Names(NamedTuple):
    """The variables that hold one quantity."""

    value: str
    error: str
    reference: str
    reference_error: str


_PRICE = Names("price", "error", "reference", "reference_error")


def _names(quantity: str) -> Names:
    if quantity == "price":
        return _PRICE
    return Names(
        quantity, f"{quantity}_error", f"reference_{quantity}", f"reference_{quantity}_error"
    )


def quantity(ds: xr.Dataset) -> str:
    """What stands in the place of the price."""
    return str(ds["error"].attrs.get("of", "price"))


def relative(ds: xr.Dataset) -> str | None:
    """What the errors are relative to, or None if they are absolute."""
    return ds["error"].attrs.get("relative_to")


def measure(ds: xr.Dataset) -> str:
    """What ``error`` is, in words."""
    name, scale = quantity(ds), relative(ds)
    error = "error" if name == "price" else f"error of {name}"
    if scale is None:
        return f"absolute {error}"
    return f"{error} relative to {'the spot' if scale == 'spot' else f'the {name}'}"


def of(ds: xr.Dataset, name: str) -> xr.Dataset:
    if name not in ORDERS:
        raise InputError(f"of takes 'delta' or 'gamma', not {name!r}")
    if name == quantity(ds):
        return ds
    if name == "price":
        raise InputError(f"{quantity(ds)} has replaced the price here; use the original dataset")
    names = _names(name)
    if any(each not in ds for each in names):
        raise InputError(f"the dataset has no {name}; run the study with greeks = true under [run]")
    found = ds.assign({new: ds[old].variable for new, old in zip(_PRICE, names, strict=True)})
    return found.assign(error=found["error"].assign_attrs(of=name).variable)


def relative_to(ds: xr.Dataset, scale: str) -> xr.Dataset:
    if scale not in SCALES:
        raise InputError(f"errors can be relative to 'spot' or 'price', not {scale!r}")
    if relative(ds) == scale:
        return ds
    if relative(ds):
        raise InputError(f"these errors are relative to the {relative(ds)} already")
    scaled = {}
    for name in ORDERS:
        names = _names(name)
        if names.error in ds:
            held = quantity(ds) if name == "price" else name
            divisor = unit(ds, held) if scale == "spot" else _magnitude(ds, names)
            for key in (names.error, names.reference_error):
                scaled[key] = _divided(ds[key].variable, divisor, scale)
    return ds.assign(scaled)


def _divided(values: xr.Variable, divisor: xr.Variable, scale: str) -> xr.Variable:
    found: xr.Variable = values / divisor
    text = f"{values.attrs.get('long_name', 'error')}, divided by the {scale}"
    found.attrs = values.attrs | {"long_name": text, "units": "1", "relative_to": scale}
    return found


def unit(ds: xr.Dataset, name: str) -> xr.Variable:
    """Each case's size (its spot, or 1 if it pays 1), over the spot for each derivative by it."""
    if missing := [key for key in ("spot", "payoff") if key not in ds.coords]:
        raise InputError(f"the dataset lacks {missing[0]}; select without drop=True to keep it")
    spot, payoff = (ds[key].variable.to_base_variable().compute() for key in ("spot", "payoff"))
    pays_one = xr.Variable(payoff.dims, np.isin(payoff.values.astype(object), _PAYING_ONE))
    spot = spot.astype(float)
    found: xr.Variable = (spot * ~pays_one + pays_one) / spot ** ORDERS[name]
    return found


def _magnitude(ds: xr.Dataset, names: Names) -> xr.Variable:
    """The size of the reference, unless it is zero within its uncertainty."""
    size = abs(ds[names.reference].variable)
    found: xr.Variable = size.where(size > ds[names.reference_error].variable)
    return found


def whole(ds: xr.Dataset) -> xr.DataArray:
    """The error of an answer of zero, in the units of ``error``."""
    size = abs(ds["reference"])
    if relative(ds) == "price":
        return xr.ones_like(size).where(ds["reference_error"].notnull())
    return size / unit(ds, quantity(ds)) if relative(ds) else size
