"""The parts of a study that the report treats one at a time."""

import itertools
import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import quantities, views
from sweep.outcomes import Status

_MOST_CONTRACTS = 4
_MOST_DATES = 8


class Cases(NamedTuple):
    """One process or model, for one contract or all, at the least tolerance."""

    name: str
    data: xr.Dataset

    @property
    def pooled(self) -> list[str]:
        """The dimensions that a table's entry sums up."""
        return ["process", *views.contract_dims(self.data)]

    @property
    def size(self) -> int:
        return math.prod(self.data.sizes[dim] for dim in self.pooled)

    def dates(self) -> list[views.Dates]:
        """The dates that get a row."""
        return _run(self.data, [(each, each.place) for each in views.dates(self.data, _MOST_DATES)])


def case_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions along which the reference varies."""
    return ["process", *views.date_dims(ds), *views.contract_dims(ds)]


def _run(ds: xr.Dataset, items: list[tuple[Any, dict[str, Any]]]) -> list[Any]:
    """The items at whose places anything has been run, or else all. Combined stores have gaps."""
    status = ds["status"].variable
    found = [item for item, place in items if (status.isel(place) != Status.PENDING).any()]
    return found or [item for item, _ in items]


def finest(ds: xr.Dataset) -> xr.Dataset:
    """`ds` at the least tolerance that each case and scheme has been run with."""
    if ds.sizes["tol"] == 1:
        return ds.isel(tol=0)
    ds = ds.sortby("tol")
    found = ds.isel(tol=0)
    run = (ds["status"].variable != Status.PENDING).any("M")
    for at in range(1, ds.sizes["tol"]):
        if (taken := run.isel(tol=slice(at)).any("tol")).all():
            break
        for name, values in ds.data_vars.items():
            if "tol" in values.dims:
                found[name] = found[name].variable.where(taken, values.variable.isel(tol=at))
    return found


def contracts(ds: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Each point of the contract's dimensions, described, or all as one if they are many."""
    dims = [dim for dim in views.contract_dims(ds) if ds.sizes[dim] > 1]
    if not dims or math.prod(ds.sizes[dim] for dim in dims) > _MOST_CONTRACTS:
        return [("", ds)]
    points = itertools.product(*(range(ds.sizes[dim]) for dim in dims))
    places = [{dim: [at] for dim, at in zip(dims, point, strict=True)} for point in points]
    parts = _run(ds, [(ds.isel(place), place) for place in places])
    return [(views.words({dim: part[dim].values[0] for dim in dims}), part) for part in parts]


def split(ds: xr.Dataset) -> list[Cases]:
    return [
        Cases(f"{group.name}, {note}" if note else group.name, group.data)
        for note, part in contracts(ds)
        for group in views.groups(part)
    ]


def located(ds: xr.Dataset, place: dict[str, int]) -> str:
    """A cell or a case, by its process and the other dimensions that have several values."""
    others = {d: ds[d].values[at] for d, at in place.items() if d != "process" and ds.sizes[d] > 1}
    return ", ".join(
        filter(None, [str(ds["process"].values[place["process"]]), views.words(others)])
    )


def recorded_study(ds: xr.Dataset) -> dict[str, Any]:
    """The study that made a store. A combined dataset has none."""
    found = json.loads(ds.attrs.get("study", "{}"))
    return found if isinstance(found, dict) else {}


def units(ds: xr.Dataset) -> xr.Variable:
    """What an error of the whole of each case's size would be, in the units of ``error``."""
    if quantities.relative(ds):
        return xr.Variable((), 1.0)
    return quantities.unit(ds, quantities.quantity(ds))


def scale(ds: xr.Dataset) -> float:
    """The power of ten nearest the usual unit: what counts as a small error depends on it."""
    known = [value for value in units(ds).values.ravel() if np.isfinite(value)] or [1.0]
    return float(10.0 ** np.round(np.median(np.log10(known))))
