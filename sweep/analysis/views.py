"""Cutting a study down to what a figure or a table has room for."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes, roles
from sweep.analysis.evidence import checked
from sweep.errors import InputError
from sweep.outcomes import Status

_STANDARD = ("process", "method", "filter", "M", "tol")
_FEW_PROCESSES = 4


class Group(NamedTuple):
    """One process, or all those of a model."""

    name: str
    data: xr.Dataset

    @property
    def size(self) -> int:
        return self.data.sizes["process"]


class Dates(NamedTuple):
    """One N or schedule, or else all the dates of cases that have their own."""

    place: dict[str, int]
    value: str
    """Such as ``52``, ``monthly`` or ``12 to 252``."""
    key: str

    def __str__(self) -> str:
        return f"{self.key} = {self.value}"


def standard(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with roles, every standard dimension, and its coordinates in memory.

    Whatever was selected beforehand, `model` and `label` lie along their dimensions, and so does N.
    """
    ds = roles.annotated(axes.cleared(checked(ds), "accuracy", "parameter", "quantile", "rank"))
    if missing := [name for name in (*_STANDARD, "N", "model", "label") if name not in ds.coords]:
        raise InputError(f"the dataset lacks {missing[0]}; select without drop=True to keep it")
    ds = axes.spanning(ds, _STANDARD)
    homes = {"model": ["process"], "label": ["method", "filter"]}
    if "schedule" in ds.coords:
        ds, homes["N"] = axes.spanning(ds, "schedule"), ["schedule"]
    elif ds["N"].dims != ("process",):
        ds = axes.spanning(ds, "N")
    loaded = {name: v.variable.compute() for name, v in ds.coords.items() if name not in ds.dims}
    for name, dims in homes.items():
        loaded[name] = axes.spread(loaded[name], {dim: ds.sizes[dim] for dim in dims})
    return axes.by_grid_size(ds.assign_coords(loaded))


def date_dims(ds: xr.Dataset) -> list[str]:
    """``N`` or ``schedule``, or neither if the cases have dates of their own."""
    return [dim for dim in ("N", "schedule") if dim in ds.dims]


def setting_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions of the methods' fields, apart from the filter, M and tol."""
    return [n for n in roles.having(ds, roles.SETTING) if n in ds.dims and n not in _STANDARD]


def contract_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions of the market and the option, apart from the dates."""
    others = {*_STANDARD, *date_dims(ds), *setting_dims(ds)}
    return [str(dim) for dim in ds["status"].dims if dim not in others]


def dates(ds: xr.Dataset, most: int) -> list[Dates]:
    """Up to `most` of the dates of a study, from the first to the last."""
    for dim in date_dims(ds):
        return [
            Dates({dim: at}, str(ds[dim].values[at]), dim) for at in spaced(ds.sizes[dim], most)
        ]
    counts = [f"{count:g}" for count in np.unique(ds["N"].values) if count == count] or ["?"]
    return [Dates({}, " to ".join(dict.fromkeys([counts[0], counts[-1]])), "N")]


def groups(ds: xr.Dataset) -> list[Group]:
    """A few processes each alone; more by model."""
    labels = ds["process"].values.tolist()
    if len(labels) <= _FEW_PROCESSES:
        return [Group(label, ds.isel(process=[at])) for at, label in enumerate(labels)]
    return by_model(ds)


def by_model(ds: xr.Dataset) -> list[Group]:
    found = []
    for model, places in axes.members(ds["model"].values.tolist()).items():
        data = ds.isel(process=places)
        found.append(Group(model if len(places) > 1 else str(data["process"].values[0]), data))
    return found


def narrowed(ds: xr.Dataset, keep: Collection[str]) -> tuple[xr.Dataset, str]:
    """`ds` at one value of each dimension outside `keep`, and words for the choices made.

    It takes the least tolerance, the middle N and M, and the first of anything else. Values that
    have mostly not been run, as where stores were combined, are passed over.
    """
    said = {}
    for dim in [str(dim) for dim in ds["status"].dims if dim not in keep]:
        at = _usual(ds, dim) if ds.sizes[dim] > 1 else 0
        if ds.sizes[dim] > 1:
            said[dim] = ds[dim].values[at]
        ds = ds.isel({dim: at})
    return ds, words(said)


def _usual(ds: xr.Dataset, dim: str) -> int:
    run = ds["status"].variable != Status.PENDING
    counts = run.sum([other for other in run.dims if other != dim]).values
    places = np.flatnonzero(counts >= 0.75 * counts.max())
    if dim == "tol":
        return int(places[ds[dim].values[places].argmin()])
    return int(places[len(places) // 2 if dim in ("N", "M") else 0])


def words(point: dict[str, Any]) -> str:
    """Coordinates as ``N = 52, strike = 1.1``."""
    return ", ".join(f"{dim} = {value}" for dim, value in point.items())


def spaced(count: int, most: int) -> list[int]:
    """Up to `most` of `count` places, spread evenly from the first to the last."""
    return [round(at) for at in np.linspace(0, count - 1, min(count, most))]


def varied_parameters(ds: xr.Dataset) -> list[str]:
    """The numbers of the process or the contract that differ among these processes."""
    names = roles.parameters(ds, ["process"])
    return [name for name in names if ds[name].dtype.kind in "fiu"]
