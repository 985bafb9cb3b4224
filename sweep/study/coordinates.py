"""The coordinates of a study's dataset, each with attributes that say what kind of thing it is."""

import dataclasses
import json
import math
import numbers
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.filters import kinds
from pricers.schedule import is_even
from sweep.model import terms, text
from sweep.model.coordinates import (
    ABSENT_COORDINATES,
    ABSOLUTE_SHOCKS,
    ALIAS,
    COLUMN,
    DERIVED,
    FIELD,
    KEYS,
    OF_DATASETS,
    OPTIONAL,
    PARAMETER,
    RESERVED,
    SETTING,
    SHOCK,
    STEPPED,
    described,
    shock_dimension,
    usual_role,
)
from sweep.study import methods
from sweep.study.cases import mapped, model_name
from sweep.study.keys import Dates
from sweep.study.plugins import parameter_names
from sweep.study.study import Study


class Coordinate(NamedTuple):
    """A coordinate's dimensions, values and attributes."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: dict[str, Any]


def coordinates(study: Study) -> dict[str, Coordinate]:
    """Every coordinate of the study's dataset."""
    found = {dim: _of_key(study, dim, (dim,), labels) for dim, labels in study.axes.items()}
    for key, dim in STEPPED.items():
        if dim in study.axes:
            numeric = _numbers([terms.from_label(key, label) for label in study.axes[dim]])
            found[key] = _coordinate(key, (dim,), numeric)
    for key, value in ({"strike": None, **ABSENT_COORDINATES} | dict(study.scalars)).items():
        if key not in found and key not in study.case_keys:
            found |= _of_values(study, key, (), [value])
    for key, column in study.case_keys.items():
        if key != "dates":
            found |= _of_values(study, key, ("process",), column)
    found |= _of_dates(study) | _of_shocks(study)
    found |= _of_methods(study) if study.has_grid else {}
    found |= _of_processes(study, found)
    found |= _of_filters(study, {*found, *study.columns}) if study.has_grid else {}
    for name, column in study.columns.items():
        unused = _unused(name, found, "case")
        found[unused] = _coordinate(unused, ("process",), column, role=COLUMN)
    return found


def _coordinate(name: str, dims: tuple[str, ...], values: Any, **attrs: str) -> Coordinate:
    is_text = len(dims) == 1 and dims != (name,) and isinstance(values[0], str)
    array = text.array(list(values)) if is_text else np.array(values)
    return Coordinate(dims, array, described(name) | {"role": usual_role(name, dims)} | attrs)


def _of_key(study: Study, name: str, dims: tuple[str, ...], values: Any) -> Coordinate:
    if name in DERIVED or (name in KEYS and KEYS[name].role != SETTING):
        return _coordinate(name, dims, values)
    owners = [label for label, cls in study.methods.items() if name in methods.fields(cls)]
    return _coordinate(name, dims, values, role=SETTING, methods=" ".join(owners))


def _of_values(
    study: Study, key: str, dims: tuple[str, ...], column: Sequence[Any]
) -> dict[str, Coordinate]:
    """A key that is no dimension. If it steps, its text has a coordinate of its own."""
    found = {key: [math.nan if value is None else value for value in column]}
    if key in STEPPED and any(isinstance(value, str) for value in column):
        steps = [value if isinstance(value, str) else OPTIONAL[STEPPED[key]] for value in column]
        found = {key: _numbers(column), STEPPED[key]: steps}
    return {name: _of_key(study, name, dims, v if dims else v[0]) for name, v in found.items()}


def _numbers(column: Sequence[float | str]) -> list[float]:
    return [math.nan if isinstance(value, str) else value for value in column]


def _of_dates(study: Study) -> dict[str, Coordinate]:
    """N, where it is no dimension, and the times of any dates that are uneven."""
    dim = "schedule" if study.schedules else "process"
    listed = list(study.schedules.values() or study.case_keys.get("dates", ()))
    if not listed:
        return {}
    counts = np.array([len(dates) if isinstance(dates, tuple) else dates for dates in listed])
    # A search's counts are NaN until drawn, so they must be floats from first to last.
    drawn = "generation" in study.columns and dim == "process"
    found = {"N": _coordinate("N", (dim,), counts.astype(float) if drawn else counts)}
    if any(times := mapped(_uneven_times, listed)):
        found["times"] = _coordinate("times", (dim,), times)
    return found


def _uneven_times(dates: Dates) -> str:
    return json.dumps(dates) if isinstance(dates, tuple) and not is_even(dates) else ""


def _of_shocks(study: Study) -> dict[str, Coordinate]:
    found = {}
    for name, sizes in study.shocks.items():
        dim, absolute = shock_dimension(name), name in ABSOLUTE_SHOCKS
        long_name = f"amount added to {name}" if absolute else f"relative change of {name}"
        attrs = described(dim, long_name, KEYS[name].units if absolute else "1")
        found[dim] = _coordinate(dim, (dim,), sizes, **attrs, role=SHOCK)
    return found


def _of_processes(study: Study, taken: Collection[str]) -> dict[str, Coordinate]:
    models = [model_name(process) for process in study.processes.values()]
    columns: dict[tuple[str, str], NDArray[Any]] = {}
    for row, (model, process) in enumerate(zip(models, study.processes.values(), strict=True)):
        for key, value in process.parameters.items():
            _column(columns, (model, key), len(models))[row] = value
    found = {"model": _coordinate("model", ("process",), models)}
    for (model, key), values in columns.items():
        name = _unused(f"{model}_{key}", {*taken, *found, *RESERVED}, "process")
        found[name] = _coordinate(name, ("process",), values, role=PARAMETER)
    return found


def _of_methods(study: Study) -> dict[str, Coordinate]:
    suffixes = [f"-{each.letter}" if each else "" for each in study.filters.values()]
    labels = [
        [name + suffix * ("filter" in methods.fields(cls)) for suffix in suffixes]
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
    used = {*taken, *OF_DATASETS}
    for (kind, field), values in columns.items():
        name = _unused(re.sub(r"\W", "_", f"{kind.name}_{field}"), used, "filter")
        about = described(field) if kind in ours else {}
        attrs = about | {"role": FIELD, "filter": kind.name, "field": field}
        found[name] = _coordinate(name, ("filter",), values, **attrs)
        used.add(name)
    owners = Counter(field for _, field in columns)
    for (kind, field), (name, full) in zip(columns, list(found.items()), strict=True):
        if kind in ours or (owners[field] == 1 and field not in used):
            found[field] = full._replace(attrs=full.attrs | {"role": ALIAS, "alias_of": name})
    return found


def _unused(name: str, used: Collection[str], prefix: str) -> str:
    while name in used:
        name = f"{prefix}_{name}"
    return name


def _column(columns: dict[Any, NDArray[Any]], name: Any, length: int) -> NDArray[Any]:
    if name not in columns:
        columns[name] = np.full(length, np.nan)
    return columns[name]
