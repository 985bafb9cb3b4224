"""Cutting a study down to what a figure or a table has room for."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes
from sweep.analysis.cost import scheme_names
from sweep.analysis.evidence import checked, errors

STANDARD = ("process", "method", "filter", "N", "M", "tol")

_FEW_PROCESSES = 4


class Group(NamedTuple):
    """One process, or all those of a model."""

    name: str
    data: xr.Dataset

    @property
    def size(self) -> int:
        return self.data.sizes["process"]


class Scheme(NamedTuple):
    """A method and filter. Of those that share a `label`, the most accurate is `leading`."""

    place: dict[str, int]
    label: str
    name: str
    leading: bool = True


def standard(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with every standard dimension, and `model` and `label` in memory along theirs."""
    ds = axes.spanning(checked(ds), STANDARD)
    homes = {"model": ["process"], "label": ["method", "filter"]}
    spread = {
        name: axes.spread(ds[name].variable.compute(), {dim: ds.sizes[dim] for dim in dims})
        for name, dims in homes.items()
    }
    return axes.by_grid_size(ds.assign_coords(spread))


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
        found.append(Group(model if len(places) > 1 else data["process"].values[0], data))
    return found


def narrowed(ds: xr.Dataset, keep: Collection[str]) -> tuple[xr.Dataset, str]:
    """`ds` at one value of each dimension outside `keep`, and words for the choices made.

    It takes the least tolerance, the middle N and M, and the first of anything else.
    """
    chosen = {str(dim): _usual(ds, str(dim)) for dim in ds.dims if dim not in keep}
    said = {dim: ds[dim].values[at] for dim, at in chosen.items() if ds.sizes[dim] > 1}
    return ds.isel(chosen), words(said)


def _usual(ds: xr.Dataset, dim: str) -> int:
    if dim == "tol":
        return int(ds[dim].values.argmin())
    return ds.sizes[dim] // 2 if dim in ("N", "M") else 0


def words(point: dict[str, Any]) -> str:
    """Coordinates as ``N = 52, strike = 1.1``."""
    return ", ".join(f"{dim} = {value}" for dim, value in point.items())


def spaced(count: int, most: int) -> list[int]:
    """Up to `most` of `count` places, spread evenly from the first to the last."""
    return [round(at) for at in np.linspace(0, count - 1, min(count, most))]


def varied_parameters(ds: xr.Dataset) -> list[str]:
    """The coordinates that differ among processes of one model."""
    prefix = f"{ds['model'].values[0]}_"
    names = [str(name) for name in ds.coords if str(name).startswith(prefix)]
    return [name for name in names if np.unique(ds[name].values).size > 1]


def schemes(ds: xr.Dataset) -> list[Scheme]:
    """Every method and filter."""
    scores = _scores(ds)
    found = []
    for method, labels in enumerate(ds["label"].values):
        for places in axes.members(labels.tolist()).values():
            leader = places[scores[method, places].argmin()]
            found += [_scheme(ds, method, at, leading=at == leader) for at in places]
    return found


def best_of_each_method(ds: xr.Dataset) -> list[Scheme]:
    """Each method with its most accurate filter, or with none if that is best."""
    return [_scheme(ds, method, int(at)) for method, at in enumerate(_scores(ds).argmin(axis=1))]


def _scheme(ds: xr.Dataset, method: int, at: int, *, leading: bool = True) -> Scheme:
    name = scheme_names(ds)[method * ds.sizes["filter"] + at]
    return Scheme({"method": method, "filter": at}, ds["label"].values[method, at], name, leading)


def _scores(ds: xr.Dataset) -> axes.Array:
    """The mean log error of each method and filter, for choosing which to show in front.

    A method's filters are compared on the cells that all of them have, and a failure counts as
    the largest number.
    """
    bound = errors(ds)["bound"]
    common = bound.where(bound.notnull().all("filter"))
    pooled = [str(dim) for dim in bound.dims if dim not in ("method", "filter")]
    limits = np.finfo(float)
    logs = axes.logarithm(common.clip(limits.tiny, limits.max))
    return axes.average(logs, pooled).fillna(np.inf).transpose("method", "filter").values
