"""The coordinates of a study's dataset, each with attributes that say what kind of thing it is."""

import dataclasses
import math
import numbers
import re
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.filters import kinds
from sweep.study import dates, names, schemes
from sweep.study.cases import model_name
from sweep.study.keys import ABSENT_COORDINATES, KEYS
from sweep.study.notation import parameter_names
from sweep.study.study import Study


class Coordinate(NamedTuple):
    """A coordinate's dimensions, values and attributes."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: dict[str, Any]


def described(name: str, long_name: str | None = None, units: str | None = None) -> dict[str, Any]:
    """The CF attributes of a name: those given, or else those that it was declared with."""
    if long_name is None and (declared := KEYS.get(name) or names.DERIVED.get(name)):
        long_name, units = declared.long_name, declared.units
    return {"long_name": long_name or name} | ({"units": units} if units else {})


def role(name: str, dims: Collection[str]) -> str:
    """The role of a coordinate in a store from before coordinates stated theirs."""
    if declared := KEYS.get(name) or names.DERIVED.get(name):
        return declared.role
    return "parameter" if "process" in dims else "alias"


def coordinates(study: Study) -> dict[str, Coordinate]:
    """Every coordinate of the study's dataset."""
    own = {key: column for key, column in study.case_keys.items() if key != "dates"}
    unstated = {"strike": math.nan, **ABSENT_COORDINATES}
    scalars = {k: v for k, v in unstated.items() if k not in study.axes and k not in own}
    found = {dim: _of_key(study, dim, (dim,), values) for dim, values in study.axes.items()}
    found |= {key: _of_key(study, key, (), v) for key, v in (scalars | dict(study.scalars)).items()}
    for key, column in own.items():
        found[key] = _coordinate(key, ("process",), [math.nan if v is None else v for v in column])
    found |= _of_dates(study) | _of_methods(study)
    found |= _of_processes(study, found)
    found |= _of_filters(study, {*found, *study.columns})
    for name, column in study.columns.items():
        unused = _unused(name, found, "case")
        found[unused] = _coordinate(unused, ("process",), column, role="column")
    return found


def _coordinate(name: str, dims: tuple[str, ...], values: Any, **attrs: str) -> Coordinate:
    return Coordinate(dims, np.array(values), described(name) | {"role": role(name, dims)} | attrs)


def _of_key(study: Study, name: str, dims: tuple[str, ...], values: Any) -> Coordinate:
    if name in names.DERIVED or (name in KEYS and KEYS[name].role != "setting"):
        return _coordinate(name, dims, values)
    owners = [label for label, cls in study.methods.items() if name in schemes.fields(cls)]
    return _coordinate(name, dims, values, role="setting", methods=" ".join(owners))


def _of_dates(study: Study) -> dict[str, Coordinate]:
    """N, where it is no dimension, and the times of any dates that are uneven."""
    dim = "schedule" if study.schedules else "process"
    listed = list(study.schedules.values() or study.case_keys.get("dates", ()))
    if not listed:
        return {}
    # A search's counts are NaN until drawn, so they must be floats from first to last.
    kind = float if "generation" in study.columns and dim == "process" else int
    found = {"N": _coordinate("N", (dim,), [kind(dates.count(each)) for each in listed])}
    if any(times := [dates.as_text(each) for each in listed]):
        found["times"] = _coordinate("times", (dim,), times)
    return found


def _of_processes(study: Study, taken: Collection[str]) -> dict[str, Coordinate]:
    models = [model_name(process) for process in study.processes.values()]
    columns: dict[tuple[str, str], NDArray[Any]] = {}
    for row, (model, process) in enumerate(zip(models, study.processes.values(), strict=True)):
        for key, value in process.parameters.items():
            _column(columns, (model, key), len(models))[row] = value
    found = {"model": _coordinate("model", ("process",), models)}
    for (model, key), values in columns.items():
        name = _unused(f"{model}_{key}", {*taken, *found, *names.RESERVED}, "process")
        found[name] = _coordinate(name, ("process",), values)
    return found


def _of_methods(study: Study) -> dict[str, Coordinate]:
    suffixes = [f"-{each.letter}" if each else "" for each in study.filters.values()]
    labels = [
        [name + suffix * ("filter" in schemes.fields(cls)) for suffix in suffixes]
        for name, cls in study.methods.items()
    ]
    return {
        "pricer": _coordinate("pricer", ("method",), study.axes["method"]),
        "label": _coordinate("label", ("method", "filter"), labels),
    }


def _of_filters(study: Study, taken: Collection[str]) -> dict[str, Coordinate]:
    """Each field as ``<filter>_<field>``, and under its bare name if nothing else has that."""
    filters = list(study.filters.values())
    ours = {kind: parameter_names(kind) for kind in kinds().values()}
    columns: dict[tuple[type[Any], str], NDArray[Any]] = {}
    for kind, fields in ours.items():
        for field in fields:
            _column(columns, (kind, field), len(filters))
    for row, each in enumerate(filters):
        for field, value in (dataclasses.asdict(each) if each else {}).items():
            if isinstance(value, numbers.Real):
                _column(columns, (type(each), field), len(filters))[row] = value
    found: dict[str, Coordinate] = {}
    used = {*taken, *names.OF_DATASETS}
    for (kind, field), values in columns.items():
        name = _unused(re.sub(r"\W", "_", f"{kind.name}_{field}"), used, "filter")
        about = described(field) if kind in ours else {}
        attrs = about | {"role": "filter", "filter": kind.name, "field": field}
        found[name] = _coordinate(name, ("filter",), values, **attrs)
        used.add(name)
    owners = Counter(field for _, field in columns)
    for (kind, field), (name, full) in zip(columns, list(found.items()), strict=True):
        if kind in ours or (owners[field] == 1 and field not in used):
            found[field] = full._replace(attrs=full.attrs | {"role": "alias", "alias_of": name})
    return found


def _unused(name: str, used: Collection[str], prefix: str) -> str:
    while name in used:
        name = f"{prefix}_{name}"
    return name


def _column(columns: dict[Any, NDArray[Any]], name: Any, length: int) -> NDArray[Any]:
    if name not in columns:
        columns[name] = np.full(length, np.nan)
    return columns[name]
