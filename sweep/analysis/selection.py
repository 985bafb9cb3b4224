"""Telling a dataset's coordinates apart, and selecting its cases, dates and schemes.

A *scheme* is a method with its filter and settings, at any M and tol.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes
from sweep.analysis.axes import Array, Dims, listed
from sweep.analysis.errors import checked, penalised, resolved
from sweep.errors import InputError
from sweep.model import coordinates
from sweep.model.coordinates import CONTRACT, PARAMETER, SETTING, SHOCK, STEPPED, having, role
from sweep.outcomes import Status

SEED = "seed"
"""The field of a method whose values are replicates of one scheme."""

_STANDARD = ("process", "method", "filter", "M", "tol")
_FEW_PROCESSES = 4
_FEW_VARIANTS = 6
_LONGEST_LABEL = 80


def dimensions(ds: xr.Dataset, over: Dims) -> list[str]:
    """`over`, with a key such as N replaced by the dimension that it lies along."""
    keys = ("N", "pricer", *STEPPED)
    found = [
        str(ds[name].dims[0]) if name in keys and name in ds and ds[name].ndim else name
        for name in listed(over)
    ]
    return list(dict.fromkeys(found))


def replicated(ds: xr.Dataset) -> bool:
    """Whether a method's field ``seed`` is a dimension."""
    return SEED in ds.dims


def owners(ds: xr.Dataset, field: str) -> list[str] | None:
    """The study's methods that have `field`, selected or not, if the dataset says."""
    stated = field in ds.coords and "methods" in ds[field].attrs
    return coordinates.owners(ds[field].attrs) if stated else None


def lacking(ds: xr.Dataset, field: str) -> xr.Variable:
    """For each method, whether it lacks `field`. The dataset then repeats its cells along it."""
    if "method" not in ds.coords:
        return xr.Variable((), False)
    methods, names = ds["method"], owners(ds, field)
    found = [names is not None and name not in names for name in methods.values.ravel().tolist()]
    return xr.Variable(methods.dims, np.reshape(found, methods.shape))


def first(ds: xr.Dataset, dim: str, has: xr.Variable) -> xr.Variable:
    """Marks one of the copies that a method without the field `dim` has along it, and all others.

    The copy that is marked is the first that `has` a value, since combined stores have gaps.
    """
    if dim not in has.dims or not (lacks := lacking(ds, dim)).any():
        return xr.Variable((), True)
    places = xr.Variable(dim, np.arange(ds.sizes[dim]))
    found: xr.Variable = ~lacks | (places == has.argmax(dim))
    return found


def counted(ds: xr.Dataset, dims: Collection[str]) -> xr.Variable:
    """Marks the cells to count along `dims`, so that a repeated cell counts once."""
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
    """`ds` with every standard dimension, and its coordinates in memory.

    Whatever was selected beforehand, `model` and `label` lie along their dimensions, and so does N.
    """
    ds = axes.cleared(checked(ds), "accuracy", "parameter", "quantile", "rank")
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
    return [n for n in having(ds, SETTING) if n in ds.dims and n not in _STANDARD]


def contract_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions of the market, the option and the shocks, apart from the dates."""
    others = {*_STANDARD, *date_dims(ds), *setting_dims(ds)}
    cells = ds["status" if "status" in ds else "reference"]
    return [str(dim) for dim in cells.dims if dim not in others]


def case_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions along which the reference varies."""
    return ["process", *date_dims(ds), *contract_dims(ds)]


def shock_dims(ds: xr.Dataset) -> list[str]:
    return [name for name in having(ds, SHOCK) if name in ds.dims]


def dates(ds: xr.Dataset, most: int) -> list[Dates]:
    """Up to `most` of the dates of a study, from the first to the last."""
    for dim in date_dims(ds):
        return [
            Dates({dim: at}, shown(dim, ds[dim].values[at]), dim)
            for at in spaced(ds.sizes[dim], most)
        ]
    counts = [shown("N", count) for count in np.unique(ds["N"].values) if count == count] or ["?"]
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

    It takes the least tolerance and shock, the middle N and M, and the first of anything else.
    Values that have mostly not been run, as where stores were combined, are passed over.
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
    if dim == "tol" or dim in shock_dims(ds):
        return int(places[abs(ds[dim].values[places]).argmin()])
    return int(places[len(places) // 2 if dim in ("N", "M") else 0])


def shown(name: str, value: Any) -> str:
    """A coordinate's value in a title or a sentence."""
    if name == "N" and not isinstance(value, str) and value == value:
        return "continuous" if np.isinf(value) else str(int(value))
    text = "none" if value == coordinates.NO_BARRIER.get(name, "none") else str(value)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def words(point: dict[str, Any]) -> str:
    """Coordinates as ``N = 52, strike = 1.1``."""
    return ", ".join(f"{name} = {shown(name, value)}" for name, value in point.items())


def spaced(count: int, most: int) -> list[int]:
    """Up to `most` of `count` places, spread evenly from the first to the last."""
    return [round(at) for at in np.linspace(0, count - 1, min(count, most))]


def varied_parameters(ds: xr.Dataset) -> list[str]:
    """The numbers of the process or the contract that differ among these processes."""
    names = parameters(ds, ["process"])
    return [name for name in names if ds[name].dtype.kind in "fiu"]


class Scheme(NamedTuple):
    """A method with its filter and settings, at any M and tol."""

    place: dict[str, int]
    method: str
    label: str
    """The method and the kind of its filter."""
    settings: tuple[str, ...] = ()
    """Such as ``exp(12)`` and ``width=8``."""
    leading: bool = True
    """Whether it is the most accurate of those with its label and variant."""
    score: float = np.inf
    """Its mean log error, on the cases that all its method's schemes have."""
    variant: int = 0
    """Which combination of its method's ``bool`` and ``str`` fields it has, if they are few."""

    @property
    def name(self) -> str:
        return " ".join([self.method, *self.settings])


def scheme_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions that tell schemes apart."""
    return ["method", "filter", *setting_dims(ds)]


def schemes(ds: xr.Dataset) -> list[Scheme]:
    """Every scheme of a `standard` dataset, once.

    Once anything has been run, a scheme that has not is left out: combined stores have many.
    """
    names = scheme_dims(ds)
    others = [dim for dim in ds["status"].dims if dim not in names]
    run = (ds["status"].variable != Status.PENDING).sum(others).transpose(*names).values
    started, found = run.any(), []
    for method in range(ds.sizes["method"]):
        has = [dim for dim in names[1:] if not lacking(ds, dim).values[method]]
        points = [
            dict(zip(names, (method, *at), strict=True))
            for at in _places(run[method], [dim in has for dim in names[1:]])
            if run[method][at] or not started
        ]
        own = _of_method(ds, points, has)
        leaders = {(s.label, s.variant): s for s in sorted(own, key=lambda s: s.score)[::-1]}
        found += [s._replace(leading=s is leaders[s.label, s.variant]) for s in own]
    return found


def best_of_each_method(found: list[Scheme]) -> list[Scheme]:
    """Each method with its most accurate filter and settings."""
    methods = axes.members([scheme.method for scheme in found])
    return [min((found[at] for at in own), key=lambda s: s.score) for own in methods.values()]


def _places(run: Array, has: list[bool]) -> list[tuple[int, ...]]:
    """A place for each combination of the fields that a method has: that of its fullest copy."""
    found: dict[tuple[int, ...], tuple[int, ...]] = {}
    for at in np.ndindex(run.shape):
        key = tuple(place for place, own in zip(at, has, strict=True) if own)
        if key not in found or run[at] > run[found[key]]:
            found[key] = at
    return list(found.values())


def _of_method(ds: xr.Dataset, places: list[dict[str, int]], has: list[str]) -> list[Scheme]:
    """The schemes at these places, which are of one method that `has` these fields."""
    methods, filters, labels = (ds[name].values for name in ("method", "filter", "label"))
    varied = {dim: ds[dim].values for dim in has if dim != "filter" and ds.sizes[dim] > 1}
    worded = [dim for dim, values in varied.items() if values.dtype.kind not in "fiu"]
    kinds = [tuple(place[dim] for dim in worded) for place in places]
    variants = {kind: at for at, kind in enumerate(dict.fromkeys(kinds))}
    found = []
    for place, kind, score in zip(places, kinds, _scores(ds, places), strict=True):
        method = str(methods[place["method"]])
        chosen = str(filters[place["filter"]]) if "filter" in has else "none"
        settings = [] if chosen == "none" else [chosen]
        for dim, values in varied.items():
            if (value := values[place[dim]]) == value and value != "":
                settings.append(f"{dim}={value}" if dim in worded else f"{dim}={value:.10g}")
        label = method if chosen == "none" else str(labels[place["method"], place["filter"]])
        variant = variants[kind] if len(variants) <= _FEW_VARIANTS else 0
        found.append(Scheme(place, method, label, tuple(settings), score=score, variant=variant))
    return found


def picked(values: axes.Labelled, places: list[dict[str, int]]) -> axes.Labelled:
    """`values` at each of `places`, along the new dimension ``scheme``."""
    at = {dim: xr.Variable("scheme", [place[dim] for place in places]) for dim in places[0]}
    return values.reset_coords(drop=True).isel(at, drop=True)


def tally(marks: xr.DataArray, every: list[Scheme]) -> Array:
    """How many cells are marked, with a row for each scheme and a column for each M."""
    kept = [*every[0].place, "M"]
    counts = marks.sum([dim for dim in marks.dims if dim not in kept]).compute()
    return picked(counts, [scheme.place for scheme in every]).transpose("scheme", "M").values


def _scores(ds: xr.Dataset, places: list[dict[str, int]]) -> list[float]:
    """Each one's mean log error."""
    if len(places) < 2:
        return [np.inf] * len(places)
    bound = resolved(ds[["status", "error", "reference_error"]])["bound"]
    shared = ds.isel(dict.fromkeys(places[0], 0))
    bound = penalised(picked(bound, places), shared, "scheme")
    pooled = [str(dim) for dim in bound.dims if dim != "scheme"]
    limits = np.finfo(float)
    logs = axes.logarithm(bound.clip(limits.tiny, limits.max))
    # A scheme with no error at all must not keep the others from being compared.
    common = (logs.notnull() | logs.isnull().all(pooled)).all("scheme")
    return list(axes.average(logs.where(common), pooled).fillna(np.inf).values)
