"""Each scheme's largest error in a search's dataset, and the command that prices it again."""

import shlex
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.outcomes import priced
from sweep.searching.plan import Points
from sweep.study import Study, keys, values
from sweep.study.cases import model_name
from sweep.study.methods import default, fields
from sweep.study.plugins import filter_label
from sweep.study.study import Point


class Worst(NamedTuple):
    """A scheme, and the cell with its largest resolved error if it has any."""

    scheme: Point
    cell: xr.Dataset | None


def _sure_errors(ds: xr.Dataset) -> xr.DataArray:
    """How much of each error exceeds the reference's uncertainty, or 0 if none is known to."""
    excess = (ds["error"] - ds["reference_error"]).where(priced(ds["status"]))
    return excess.where(np.isfinite(excess) & (excess > 0), 0.0)


def scores_of(ds: xr.Dataset, schemes: Iterable[Point]) -> Points:
    """By row and scheme, the largest sure error over the study's other axes."""
    sure = _sure_errors(ds)
    found = [sure.sel(dict(scheme)).transpose("process", ...).values for scheme in schemes]
    return np.stack([each.reshape(len(each), -1).max(axis=1) for each in found], axis=1)


def worst_cells(ds: xr.Dataset, schemes: Iterable[Point]) -> list[Worst]:
    """Each scheme's worst cell, the largest error first."""
    sure, found = _sure_errors(ds), []
    for scheme in schemes:
        own = sure.sel(dict(scheme))
        place = dict(zip(own.dims, np.unravel_index(own.values.argmax(), own.shape), strict=True))
        cell = ds.sel(dict(scheme)).isel(place).compute() if own.max() > 0 else None
        found.append(Worst(scheme, cell))
    return sorted(found, key=lambda each: 0 if each.cell is None else -float(each.cell["error"]))


def describe(study: Study, scheme: Point) -> str:
    """A scheme's method, and those of its settings that the study varies."""
    own = fields(study.methods[scheme["method"]])
    varied = [dim for dim in study.scheme_dims if dim in own and len(study.axes[dim]) > 1]
    return ", ".join([scheme["method"], *(f"{dim}={scheme[dim]}" for dim in varied)])


def command(study: Study, cell: xr.Dataset, loaded: Iterable[str]) -> str:
    """The ``sweep price`` command for a cell, quoted for a POSIX shell."""
    point = {dim: cell[dim].item() for dim in study.axes}
    words = ["sweep", "price"]
    for flag, value in [*(("load", name) for name in loaded), *_arguments(study, point)]:
        text = str(list(value)) if isinstance(value, tuple) else values.plain(value)
        words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return shlex.join(words)


def _arguments(study: Study, point: Point) -> Iterator[tuple[str, Any]]:
    """The flags of a cell, but for those that have their defaults."""
    process, method = study.process(point), study.scheme(point)
    parameters = ", ".join(f"{k}={values.plain(v)}" for k, v in process.parameters.items())
    yield "process", f"{model_name(process)}({parameters})"
    yield from ((k, v) for k, v in study.terms(point).items() if v != keys.DEFAULTS.get(k))
    yield "method", type(method).__name__
    for name in fields(type(method)):
        if (value := getattr(method, name)) != default(type(method), name):
            yield name, filter_label(value) if name == "filter" else value
