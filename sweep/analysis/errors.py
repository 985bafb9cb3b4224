"""What a dataset's errors measure, and what each cell shows about its own.

A cell's error is known only as far as its status and the reference's uncertainty allow.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes
from sweep.analysis.axes import described
from sweep.errors import InputError
from sweep.model import coordinates
from sweep.outcomes import Status, priced

Accuracy = float | Sequence[float] | xr.DataArray

NO_FAIR_SAMPLE = (
    "these cases come from a search for the largest errors, so they are no fair sample: "
    "shares, quantiles, scores and rules overstate the region where it looked"
)

_NEEDED = ("status", "error", "cpu_time", "reference", "reference_error")

# How often each quantity is differentiated by the spot.
ORDERS = {"price": 0, "delta": 1, "gamma": 2}
SCALES = ("spot", "price")

# These are in the units of the price's error, and say nothing of a Greek's.
_BESIDE_PRICE_ERROR = ("claimed_error", "error_spread")


def checked(ds: xr.Dataset) -> xr.Dataset:
    """`ds`, if it is a study's dataset."""
    if references_alone(ds):
        raise InputError(
            "this study has references alone, and so no errors to analyse: give it a [grid], or "
            "use ds.reference or ds.sweep.positions()"
        )
    if missing := [name for name in _NEEDED if name not in ds]:
        raise InputError(f"this is not a study's dataset: it lacks {', '.join(missing)}")
    return ds


def references_alone(ds: xr.Dataset) -> bool:
    """Whether `ds` is of a study with no grid, which has reference prices and no cells."""
    return "reference" in ds and "status" not in ds and "method" not in ds.coords


def searched(ds: xr.Dataset) -> bool:
    """Whether a search chose any of the cases. In a combined dataset, others have no generation."""
    return "generation" in ds.coords and bool(ds["generation"].notnull().any())


def vouched(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A variable, masked by status: in a live store a pending cell may already hold numbers."""
    return _labelled(_vouched(ds, name), ds).rename(name)


def _vouched(ds: xr.Dataset, name: str) -> xr.Variable:
    values: xr.Variable = ds.variables[name].where(priced(ds.variables["status"]))
    return values


def _labelled(values: xr.Variable, ds: xr.Dataset) -> xr.DataArray:
    """`values` with the coordinates of `ds`. Arithmetic is far quicker on bare variables."""
    return ds.assign(status=values)["status"]


def resolved(ds: xr.Dataset) -> xr.Dataset:
    """Each cell's ``error``, where it exceeds the reference's uncertainty, and its ``bound``."""
    error, floor = _vouched(ds, "error"), ds.variables["reference_error"]
    # A failure has to count against its method, or the survivors would flatter it.
    failed = ds.variables["status"] == Status.FAILED
    bound = error.where(error >= floor, floor).where(error.notnull() & np.isfinite(floor))
    return described(
        error=(
            _labelled(error.where(error >= floor).where(~failed, np.inf), ds),
            f"{measure(ds)}, where the reference resolves it",
        ),
        bound=(
            _labelled(bound.where(~failed, np.inf), ds),
            "the error, or the reference's if that is larger",
        ),
    )


def verdicts(ds: xr.Dataset, accuracy: Accuracy) -> tuple[xr.DataArray, xr.DataArray]:
    """Where a cell surely reaches `accuracy`, and where it surely misses it."""
    target = _targets(accuracy)
    error, floor = _vouched(ds, "error"), ds.variables["reference_error"]
    least = (error - floor).where(ds.variables["status"] != Status.FAILED, np.inf)
    return _labelled(error + floor, ds) <= target, _labelled(least, ds) > target


def claim_verdicts(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Where the error that a method claims surely holds, and where it surely does not."""
    error, floor, claim = (
        _vouched(ds, "error"),
        ds.variables["reference_error"],
        claims(ds).variable,
    )
    return _labelled(error + floor <= claim, ds), _labelled(error - floor > claim, ds)


def claims(ds: xr.Dataset) -> xr.DataArray:
    """The error that the method claims for each priced cell, or NaN."""
    if "claimed_error" in ds:
        return vouched(ds, "claimed_error")
    return xr.full_like(ds["error"], np.nan)


def _targets(accuracy: Accuracy) -> xr.DataArray:
    values = np.asarray(accuracy)
    if values.dtype.kind not in "fiu" or not np.all((values > 0) & np.isfinite(values)):
        raise InputError(f"accuracy must be a positive number, or a list of them, not {accuracy!r}")
    if isinstance(accuracy, xr.DataArray):
        return accuracy
    dims = ["accuracy"] if values.ndim else []
    return xr.DataArray(values, dims=dims, coords={"accuracy": (dims, values)})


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


def _marks(ds: xr.Dataset) -> dict[Any, Any]:
    """The attributes that say what the errors are of, which the references carry too."""
    return ds["error" if "error" in ds else "reference_error"].attrs


def quantity(ds: xr.Dataset) -> str:
    """What stands in the place of the price."""
    return str(_marks(ds).get("of", "price"))


def relative(ds: xr.Dataset) -> str | None:
    """What the errors are relative to, or None if they are absolute."""
    return _marks(ds).get("relative_to")


def measure(ds: xr.Dataset) -> str:
    """What ``error`` is, in words."""
    name, scale = quantity(ds), relative(ds)
    error = "error" if name == "price" else f"error of {name}"
    if scale is None:
        return f"absolute {error}"
    return f"{error} relative to {'the spot' if scale == 'spot' else f'the {name}'}"


def derived(ds: xr.Dataset, call: str) -> xr.Dataset:
    """`ds`, marked as the result of `call`, so that nothing takes its numbers for stored ones."""
    calls = {*filter(None, ds.attrs.get("derived", "").split(", ")), call}
    # The order of the calls does not change the numbers.
    return ds.assign_attrs(derived=", ".join(sorted(calls)))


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
    found = found.drop_vars([each for each in _BESIDE_PRICE_ERROR if each in ds.data_vars])
    marked = {
        key: found[key].assign_attrs(of=name).variable for key in ("error", "reference_error")
    }
    return derived(found.assign(marked), f'of("{name}")')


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
            beside = [key for key in _BESIDE_PRICE_ERROR if key in ds.data_vars and name == "price"]
            for key in (names.error, names.reference_error, *beside):
                scaled[key] = _divided(ds[key].variable, divisor, scale)
    return derived(ds.assign(scaled), f'relative_to("{scale}")')


def _divided(values: xr.Variable, divisor: xr.Variable, scale: str) -> xr.Variable:
    found: xr.Variable = values / divisor
    text = f"{values.attrs.get('long_name', 'error')}, divided by the {scale}"
    found.attrs = values.attrs | {"long_name": text, "units": "1", "relative_to": scale}
    return found


def unit(ds: xr.Dataset, name: str) -> xr.Variable:
    """Each case's size, divided by its spot once for delta and twice for gamma."""
    if missing := [key for key in ("spot", "payoff") if key not in ds.coords]:
        raise InputError(f"the dataset lacks {missing[0]}; select without drop=True to keep it")
    keys = ["spot", *coordinates.having(ds, coordinates.SHOCK)]
    terms = {key: ds[key].variable.compute() for key in keys}
    # A call's size is its spot, after any shock.
    size, spot = (
        coordinates.size(xr.Dataset(coords=terms | {"payoff": payoff})).variable.astype(float)
        for payoff in (ds["payoff"].variable.compute(), "call")
    )
    found: xr.Variable = size / spot ** ORDERS[name]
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


def penalised(bound: xr.DataArray, ds: xr.Dataset, dim: str) -> xr.DataArray:
    """A failure counts as losing the whole price, or as the worst error along `dim` if more."""
    failed = np.isinf(bound)
    penalty = -axes.least(-bound.where(~failed, whole(ds).variable), dim)
    return bound.where(~failed, penalty)
