"""The schemes of a study: each method with each filter and setting that it has."""

import itertools
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes, roles, views
from sweep.analysis.axes import Array
from sweep.analysis.evidence import errors
from sweep.analysis.tuning import penalised
from sweep.outcomes import Status


class Scheme(NamedTuple):
    """A method with its filter and settings, at any M and tol."""

    place: dict[str, int]
    method: str
    label: str
    """The method and the kind of its filter."""
    settings: tuple[str, ...] = ()
    """Such as ``exp(12)`` and ``width=8``."""
    leading: bool = True
    """Whether it is the most accurate of those with its label."""
    score: float = np.inf
    """Its mean log error, on the cases that all its method's schemes have."""

    @property
    def name(self) -> str:
        return " ".join([self.method, *self.settings])


def dims(ds: xr.Dataset) -> list[str]:
    """The dimensions that tell schemes apart."""
    return ["method", "filter", *views.setting_dims(ds)]


def schemes(ds: xr.Dataset) -> list[Scheme]:
    """Every scheme of a `views.standard` dataset, once.

    Once anything has been run, a scheme that has not is left out: combined stores have many.
    """
    names = dims(ds)
    others = [dim for dim in ds["status"].dims if dim not in names]
    run = (ds["status"].variable != Status.PENDING).sum(others).transpose(*names).values
    found = []
    for method in range(ds.sizes["method"]):
        has = [dim for dim in names[1:] if not roles.lacking(ds, dim).values[method]]
        places = _places(run[method], [dim in has for dim in names[1:]])
        points = [
            dict(zip(names, (method, *at), strict=True))
            for at in places
            if run[method][at] or not run.any()
        ]
        own = [
            _scheme(ds, point, has)._replace(score=score)
            for point, score in zip(points, _scores(ds, points), strict=True)
        ]
        leaders = {s.label: s for s in sorted(own, key=lambda s: s.score)[::-1]}
        found += [s._replace(leading=s is leaders[s.label]) for s in own]
    return found


def best_of_each_method(found: list[Scheme]) -> list[Scheme]:
    """Each method with its most accurate filter and settings."""
    methods = axes.members([scheme.method for scheme in found])
    return [min((found[at] for at in own), key=lambda s: s.score) for own in methods.values()]


def _places(run: Array, has: list[bool]) -> list[tuple[int, ...]]:
    """A place for each combination of the fields that a method has: that of its fullest copy."""
    found: dict[tuple[int, ...], tuple[int, ...]] = {}
    for at in np.ndindex(run.shape):
        key = tuple(itertools.compress(at, has))
        if key not in found or run[at] > run[found[key]]:
            found[key] = at
    return list(found.values())


def _scheme(ds: xr.Dataset, place: dict[str, int], has: list[str]) -> Scheme:
    method = str(ds["method"].values[place["method"]])
    chosen = str(ds["filter"].values[place["filter"]]) if "filter" in has else "none"
    settings = [] if chosen == "none" else [chosen]
    for dim in has:
        if dim != "filter" and ds.sizes[dim] > 1 and not np.isnan(v := ds[dim].values[place[dim]]):
            settings.append(f"{dim}={v:.10g}")
    label = str(ds["label"].values[place["method"], place["filter"]])
    return Scheme(place, method, method if chosen == "none" else label, tuple(settings))


def picked(values: axes.Labelled, places: list[dict[str, int]]) -> axes.Labelled:
    """`values` at each of `places`, along the new dimension ``scheme``."""
    at = {dim: xr.Variable("scheme", [place[dim] for place in places]) for dim in places[0]}
    return values.reset_coords(drop=True).isel(at, drop=True)


def _scores(ds: xr.Dataset, places: list[dict[str, int]]) -> list[float]:
    """Each one's mean log error."""
    if len(places) < 2:
        return [np.inf] * len(places)
    bound = errors(ds[["status", "error", "reference_error"]])["bound"]
    shared = ds.isel(dict.fromkeys(places[0], 0))
    bound = penalised(picked(bound, places), shared, "scheme")
    pooled = [str(dim) for dim in bound.dims if dim != "scheme"]
    limits = np.finfo(float)
    logs = axes.logarithm(bound.clip(limits.tiny, limits.max))
    # A scheme with no error at all must not keep the others from being compared.
    common = (logs.notnull() | logs.isnull().all(pooled)).all("scheme")
    return list(axes.average(logs.where(common), pooled).fillna(np.inf).values)
