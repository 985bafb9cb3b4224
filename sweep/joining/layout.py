"""The coordinates of several stores' outer join."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.joining.rows import Rows, unused
from sweep.joining.source import Columns, Source
from sweep.outcomes import Status
from sweep.study.ceilings import MAX_CELLS
from sweep.study.coordinates import described
from sweep.study.keys import CONTRACT, KEYS

_ALWAYS = ("M", "tol")
_ORDER = ["process", *(name for key in KEYS for name in (key, "schedule")[: 1 + (key == "N")])]
_REFUSAL = "the stores cannot be laid on one set of dimensions"


def outer_join(sources: Sequence[Source]) -> tuple[Source, Rows]:
    """A dataset with every coordinate of the join, all its cells pending, and its rows."""
    groups = [("N", "times"), *((key,) for key in CONTRACT)]
    by_row = [group for group in groups if _by_row(sources, group)]
    rows = Rows(sources, [key for group in by_row for key in group])
    found = rows.coordinates() | _methods(sources)
    for name in dict.fromkeys(name for source in sources for name in source.having("setting")):
        if name != "filter":
            found[name] = _setting(sources, name)
    for key, *others in (group for group in groups if group not in by_row):
        named = any("schedule" in s.ds.coords or any(s.listed("times", "")) for s in sources)
        if others and named:
            found |= _schedules(sources)
        else:
            found[key] = _axis(sources, key, [value for s in sources for value in s.listed(key)])
    if "times" in found and not found["times"].values.astype(bool).any():
        del found["times"]
    for name, variable in found.items():
        stated = next((s.ds[name].attrs for s in sources if name in s.ds.coords), described(name))
        role = next((s.role(name) for s in sources if name in s.ds.coords), None)
        variable.attrs = {**stated, "role": role or _usual_role(name), **variable.attrs}
    dims = [name for name, variable in found.items() if variable.dims == (name,)]
    dims.sort(key=lambda dim: _ORDER.index(dim) if dim in _ORDER else len(_ORDER))
    shape = [found[dim].size for dim in dims]
    if math.prod(shape) > MAX_CELLS:
        product = " × ".join(f"{n:,} {dim}" for dim, n in zip(dims, shape, strict=True) if n > 1)
        raise InputError(f"{_REFUSAL}: {product} is more than the limit of {MAX_CELLS:,} cells")
    pending = xr.Variable(dims, np.broadcast_to(np.int8(Status.PENDING), shape))
    ds = xr.Dataset({"status": pending}, found, {"digests": json.dumps(rows.digests())})
    return Source(ds, "the join"), rows


def _usual_role(name: str) -> str:
    return {"process": "process", "pricer": "method", "label": "method"}.get(name, "contract")


def _by_row(sources: Sequence[Source], group: tuple[str, ...]) -> bool:
    """Whether a key must lie along ``process``, as it does in one of the stores."""
    key = group[0]
    along = [s for s in sources if set(s.coordinate(key).dims) & set(s.coordinate("model").dims)]
    axes = [s for s in sources if s not in along and s.coordinate(key).size > 1]
    if along and axes:
        raise InputError(
            f"{_REFUSAL}: each case has its own {key} in {along[0].name}, but {key} is an axis of "
            f"{axes[0].name}; select one value of it there, and pass that dataset"
        )
    # A cash option has no strike, and NaN makes a poor label.
    blank = {value != value for source in sources for value in source.listed(key)}
    return bool(along) or (len(blank) == 2 and not axes)


def _axis(sources: Sequence[Source], name: str, values: list[Any]) -> xr.Variable:
    """A dimension of all the values, or a scalar if it is that, and the same, in every store."""
    distinct = np.unique(values)
    if len(distinct) > 1 or name in _ALWAYS or any(name in s.dims for s in sources):
        return xr.Variable(name, distinct)
    return xr.Variable((), distinct[0])


def _setting(sources: Sequence[Source], name: str) -> xr.Variable:
    values = [value for s in sources if name in s.ds.coords for value in s.listed(name)]
    owners = dict.fromkeys(method for s in sources for method in s.owners(name))
    for source in (s for s in sources if name not in s.ds.coords):
        for method in filter(owners.__contains__, source.listed("method")):
            values.append(source.defaults(method).get(name))
            if values[-1] is None:
                giver = next(s.name for s in sources if name in s.ds.coords)
                raise InputError(
                    f"{_REFUSAL}: {name} is set in {giver}, but {source.name} leaves it to {method}"
                )
    found = _axis(sources, name, values)
    found.attrs = {"methods": " ".join(owners)}
    return found


def _schedules(sources: Sequence[Source]) -> Columns:
    """Schedules are told apart by their times. A plain count is labelled as ``N=52``."""
    labels: dict[tuple[int, str], str] = {}
    for number, source in sorted(enumerate(sources, 1), key=lambda s: "schedule" not in s[1].ds):
        parts = [source.listed("N"), source.listed("times", ""), source.listed("schedule", "")]
        for count, times, label in np.broadcast(*(np.array(part, object) for part in parts)):
            if (count, times) not in labels:
                labels[count, times] = unused(str(label or f"N={count}"), number, labels.values())
    counts, all_times = zip(*labels, strict=True)
    columns = {"schedule": list(labels.values()), "N": counts, "times": all_times}
    return {name: xr.Variable("schedule", np.array(values)) for name, values in columns.items()}


def _methods(sources: Sequence[Source]) -> Columns:
    """The dimensions ``method`` and ``filter``, and the coordinates along them."""
    methods = list(dict.fromkeys(name for s in sources for name in s.listed("method")))
    filters = sorted({label for s in sources for label in s.listed("filter")}, key=_filter_rank)
    owners = list(dict.fromkeys(name for s in sources for name in s.owners("filter")))
    suffixes = dict.fromkeys(filters, "")
    fields: dict[str, dict[str, float]] = {}
    meanings: dict[str, set[str | None]] = {}
    for source in sources:
        if "label" in source.ds.coords:
            parts = (source.coordinate(name) for name in ("method", "filter", "label"))
            columns = (part.values.ravel() for part in xr.broadcast(*map(xr.DataArray, parts)))
            for method, filter, label in zip(*columns, strict=True):
                suffixes[filter] = suffixes[filter] or label.removeprefix(method)
        for name in source.having("filter", "alias"):
            values = zip(source.listed("filter"), source.listed(name), strict=True)
            fields.setdefault(name, {}).update(values)
            meanings.setdefault(name, set()).add(source.ds[name].attrs.get("alias_of"))
    labels = [[m + suffixes[f] * (m in owners) for f in filters] for m in methods]
    return {
        **{
            name: xr.Variable("filter", [values.get(label, np.nan) for label in filters])
            for name, values in fields.items()
            if len(meanings[name] - {None}) < 2
        },
        "method": xr.Variable("method", methods),
        "pricer": xr.Variable("method", methods),
        "filter": xr.Variable("filter", filters, {"methods": " ".join(owners)}),
        "label": xr.Variable(("method", "filter"), labels),
    }


def _filter_rank(label: str) -> tuple[Any, ...]:
    """A study's order: no filter, then by kind, then by the numbers."""
    kind, _, rest = label.partition("(")
    numbers = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", rest)
    return label != "none", kind, [float(number) for number in numbers], label
