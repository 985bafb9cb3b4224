"""What each cell shows about its error, given its status and the reference's own uncertainty."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sweep.analysis import quantities
from sweep.analysis.axes import described
from sweep.errors import InputError
from sweep.outcomes import Status, priced

Accuracy = float | Sequence[float] | xr.DataArray

NO_FAIR_SAMPLE = (
    "these cases come from a search for the largest errors, so they are no fair sample: "
    "shares, quantiles, scores and rules overstate the region where it looked"
)

_NEEDED = ("status", "error", "cpu_time", "reference", "reference_error")


def checked(ds: xr.Dataset) -> xr.Dataset:
    """`ds`, if it is a study's dataset."""
    if missing := [name for name in _NEEDED if name not in ds]:
        raise InputError(f"this is not a study's dataset: it lacks {', '.join(missing)}")
    return ds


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
    """Arithmetic is done on bare variables, since comparing coordinates would take most of it."""
    return ds.assign(status=values)["status"]


def errors(ds: xr.Dataset) -> xr.Dataset:
    error, floor = _vouched(ds, "error"), ds.variables["reference_error"]
    # A failure has to count against its method, or the survivors would flatter it.
    failed = ds.variables["status"] == Status.FAILED
    bound = error.where(error >= floor, floor).where(error.notnull() & np.isfinite(floor))
    return described(
        error=(
            _labelled(error.where(error >= floor).where(~failed, np.inf), ds),
            f"{quantities.measure(ds)}, where the reference resolves it",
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


def _targets(accuracy: Accuracy) -> xr.DataArray:
    values = np.asarray(accuracy)
    if values.dtype.kind not in "fiu" or not np.all((values > 0) & np.isfinite(values)):
        raise InputError(f"accuracy must be a positive number, or a list of them, not {accuracy!r}")
    if isinstance(accuracy, xr.DataArray):
        return accuracy
    dims = ["accuracy"] if values.ndim else []
    return xr.DataArray(values, dims=dims, coords={"accuracy": (dims, values)})
