"""The store's format: its variables, coordinates and chunks. docs/dataset.md describes it."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.filters import kinds
from sweep.outcomes import Status
from sweep.plan import Grid
from sweep.study import Study
from sweep.study.families import model_name

FORMAT_VERSION = 1
TEXT = np.dtypes.StringDType()

# A chunk is rewritten whole at every flush, and is what one damaged file costs.
_CHUNK_CELLS = 16384


class Layout(NamedTuple):
    """The arrays that hold one kind of price. `values` maps an outcome's field to its array."""

    values: Mapping[str, str]
    status: str
    message: str


CELLS = Layout(
    {name: name for name in ("price", "cpu_time", "iterations", "x_max_used", "damping_used")},
    status="status",
    message="log/message",
)
REFERENCES = Layout(
    {"price": "reference", "uncertainty": "reference_error"},
    status="log/reference_status",
    message="log/reference_message",
)
ERROR = "error"

_MONEY = "currency"
_DESCRIPTIONS = {
    "price": ("option price", _MONEY),
    "error": ("absolute error against the reference", _MONEY),
    "cpu_time": ("CPU time of one price", "s"),
    "iterations": ("mean fixed-point iterations", "1"),
    "x_max_used": ("half-width of the log-price domain used", "1"),
    "damping_used": ("damping used", "1"),
    "status": ("status of the cell", "1"),
    "reference": ("reference price", _MONEY),
    "reference_error": ("uncertainty of the reference price", _MONEY),
    "log/message": ("why the cell has no price", None),
    "log/reference_status": ("status of the reference price", "1"),
    "log/reference_message": ("why there is no reference price", None),
    "process": ("Lévy process", None),
    "model": ("model of the process", None),
    "method": ("pricing method", None),
    "filter": ("spectral filter", None),
    "label": ("method and kind of filter", None),
    "order": ("order of the exponential filter", "1"),
    "epsilon": ("width of the Planck taper", "1"),
    "N": ("monitoring dates", "1"),
    "M": ("grid points", "1"),
    "tol": ("tolerance of the fixed-point iteration", "1"),
    "x_max": ("half-width of the log-price domain", "1"),
    "damping": ("damping", "1"),
    "spot": ("spot price", _MONEY),
    "rate": ("risk-free rate", "1/year"),
    "dividend": ("dividend yield", "1/year"),
    "payoff": ("payoff", None),
    "strike": ("strike", _MONEY),
    "maturity": ("maturity", "year"),
    "lower": ("lower barrier", _MONEY),
    "upper": ("upper barrier", _MONEY),
    "knock": ("what touching a barrier does", None),
}


class Coordinate(NamedTuple):
    """A coordinate's dimensions and values."""

    dims: tuple[str, ...]
    values: NDArray[Any]


def attributes(name: str) -> dict[str, Any]:
    """The CF attributes of a variable or coordinate."""
    long_name, units = _DESCRIPTIONS.get(name, (name, None))
    found: dict[str, Any] = {"long_name": long_name} | ({"units": units} if units else {})
    if name in (CELLS.status, REFERENCES.status):
        found["flag_values"] = [int(status) for status in Status]
        found["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    return found


def chunk_shape(grid: Grid) -> tuple[int, ...]:
    """Runs of neighbouring cells. Each has all of ``tol``, so a cell is stored with its copies."""
    sizes = dict(zip(grid.dims, grid.shape, strict=True))
    room = max(1, _CHUNK_CELLS // sizes.get("tol", 1))
    for dim in reversed(grid.without(["tol"]).dims):
        sizes[dim] = math.ceil(sizes[dim] / math.ceil(sizes[dim] / room))
        room //= sizes[dim]
    return tuple(sizes.values())


def coordinates(study: Study) -> dict[str, Coordinate]:
    """Every coordinate of the study's dataset."""
    found = {dim: Coordinate((dim,), _array(values)) for dim, values in study.axes.items()}
    found |= {key: Coordinate((), _array(value)) for key, value in study.scalars.items()}
    return _of_processes(study) | _of_filters(study) | found


def _of_processes(study: Study) -> dict[str, Coordinate]:
    processes = study.processes.values()
    models = [model_name(process) for process in processes]
    columns: dict[str, NDArray[Any]] = {"model": _array(models)}
    for row, (model, process) in enumerate(zip(models, processes, strict=True)):
        for key, value in process.parameters.items():
            _column(columns, f"{model}_{key}", len(models))[row] = value
    return {name: Coordinate(("process",), values) for name, values in columns.items()}


def _of_filters(study: Study) -> dict[str, Coordinate]:
    filters = list(study.filters.values())
    columns: dict[str, NDArray[Any]] = {}
    for kind in kinds().values():
        for field in dataclasses.fields(kind):
            _column(columns, field.name, len(filters))
    for row, each in enumerate(filters):
        for key, value in (dataclasses.asdict(each) if each else {}).items():
            if isinstance(value, numbers.Real):
                _column(columns, key, len(filters))[row] = value
    suffixes = [f"-{each.letter}" if each else "" for each in filters]
    labels = [[method + suffix for suffix in suffixes] for method in study.axes["method"]]
    found = {name: Coordinate(("filter",), values) for name, values in columns.items()}
    return found | {"label": Coordinate(("method", "filter"), _array(labels))}


def _column(columns: dict[str, NDArray[Any]], name: str, length: int) -> NDArray[Any]:
    if name not in columns:
        columns[name] = np.full(length, np.nan)
    return columns[name]


def _array(values: Any) -> NDArray[Any]:
    array = np.array(values)
    return array.astype(TEXT) if array.dtype.kind == "U" else array
