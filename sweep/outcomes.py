"""What becomes of one price, and the one declaration of each output that a store keeps."""

from collections.abc import Iterable
from enum import IntEnum
from math import isnan, nan
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Index = NDArray[np.int64]
"""Positions in a flattened grid."""

Outcomes = NDArray[np.void]
"""A structured array with the fields of `Outcome`."""

MONEY = "currency"


class Status(IntEnum):
    """The values of the dataset's ``status``."""

    PENDING = 0
    OK = 1
    UNCONVERGED = 2
    FAILED = 3
    TIMED_OUT = 4
    NOT_SUPPORTED = 5


class Output(NamedTuple):
    """A variable that is measured for each cell, or for each reference.

    Attributes:
        name: The variable in the dataset.
        field: The field of `Outcome` that fills it.
        source: The attribute of a `sweep.jobs.Measurement` that fills the field.
        reference: Whether it belongs to a reference, and not to a cell.
        greeks: Whether only a study with ``greeks`` has it.
        required: Whether every price has it, so that NaN beside a price shows damage.
        absent: What a store that lacks the variable means. Text here makes it a text variable.
    """

    name: str
    long_name: str
    units: str | None
    field: str
    source: str
    reference: bool = False
    greeks: bool = False
    required: bool = False
    absent: float | str = nan

    @property
    def text(self) -> bool:
        return isinstance(self.absent, str)


class Error(NamedTuple):
    """A variable that is the distance of the cells' `field` from the references'."""

    name: str
    long_name: str
    units: str
    field: str
    greeks: bool = False


_GREEKS = {"delta": "1", "gamma": f"1/{MONEY}"}

# fmt: off
OUTPUTS = (
    Output("price", "option price", MONEY, "price", "result.value", required=True),
    Output("cpu_time", "CPU time of one price", "s", "cpu_time", "cpu_time", required=True),
    Output("iterations", "mean fixed-point iterations", "1", "iterations", "result.iterations",
           required=True),
    Output("claimed_error", "the method's own estimate of its error", MONEY, "uncertainty",
           "result.error"),
    Output("x_max_used", "half-width of the log-price domain used", "1", "x_max_used",
           "result.method.x_max"),
    Output("damping_used", "damping used", "1", "damping_used", "result.method.damping"),
    Output("reference", "reference price", MONEY, "price", "result.value",
           reference=True, required=True),
    Output("reference_error", "uncertainty of the reference price", MONEY, "uncertainty",
           "result.error", reference=True, required=True),
    Output("reference_method", "engine of the reference price", None, "engine", "engine",
           reference=True, absent="FL"),
    *(
        output
        for greek, units in _GREEKS.items()
        for output in (
            Output(greek, greek, units, greek, f"greeks.{greek}", greeks=True),
            Output(f"reference_{greek}", f"reference {greek}", units, greek, f"greeks.{greek}",
                   reference=True, greeks=True),
            Output(f"reference_{greek}_error", f"uncertainty of the reference {greek}", units,
                   f"{greek}_uncertainty", f"greeks.{greek}_error", reference=True, greeks=True),
        )
    ),
)
ERRORS = (
    Error("error", "absolute error against the reference", MONEY, "price"),
    *(
        Error(f"{greek}_error", f"absolute error of {greek} against the reference", units, greek,
              greeks=True)
        for greek, units in _GREEKS.items()
    ),
)
# fmt: on

_BLANK: dict[str, Any] = {
    "status": int(Status.PENDING),
    "message": "",
    **{output.field: "" if output.text else nan for output in OUTPUTS},
    "wall_time": nan,
}
FIELDS = tuple(_BLANK)
"""Those of an `Outcome`, in order."""
_PLACES = {field: place for place, field in enumerate(_BLANK)}

OUTCOME = np.dtype(
    [(field, {int: "i1", str: "O", float: "f8"}[type(value)]) for field, value in _BLANK.items()]
)


class Outcome(tuple[Any, ...]):
    """One price, or the reason why there is none: a row of `OUTCOME`, with its fields by name."""

    __slots__ = ()

    def __new__(cls, status: int, message: str = "", **fields: float | str) -> Self:
        row = _BLANK | fields | {"status": int(status), "message": message}
        if len(row) != len(_BLANK):
            raise TypeError(f"an outcome has no field {', '.join(row.keys() - _BLANK.keys())}")
        return super().__new__(cls, row.values())

    @classmethod
    def of(cls, row: Iterable[Any]) -> Self:
        """The outcome whose fields have these values, in order."""
        return tuple.__new__(cls, row)

    def __getattr__(self, field: str) -> Any:
        if field not in _PLACES:
            raise AttributeError(field)
        return self[_PLACES[field]]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (tuple(self),)


def blank(count: int) -> Outcomes:
    """Outcomes that are pending, with NaN for each number."""
    return np.repeat(np.array([Outcome(Status.PENDING)], OUTCOME), count)


class Columns:
    """Outcomes as a column for each field, which is how they travel from a worker to a store.

    NumPy handles a table that holds text one value at a time, and most fields are blank throughout.
    Such a field is kept here as its one value.
    """

    def __init__(self, count: int, fields: dict[str, Any]) -> None:
        self._count, self._fields = count, fields

    @classmethod
    def of(cls, outcomes: "Outcomes | Self") -> Self:
        """The same outcomes, as columns."""
        if not isinstance(outcomes, np.ndarray):
            return outcomes
        columns = {field: outcomes[field] for field in FIELDS}
        filled = {field: column.copy() for field, column in columns.items() if _is_filled(column)}
        return cls(len(outcomes), _BLANK | filled)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, field: str) -> NDArray[Any]:
        if isinstance(column := self._fields[field], np.ndarray):
            return column
        return np.full(self._count, column, OUTCOME[field])

    @property
    def seconds(self) -> float:
        """The wall time of those that have one."""
        times = self["wall_time"]
        total = float(times.sum())
        return float(np.nansum(times)) if isnan(total) else total

    def take(self, rows: Index) -> Self:
        """Those at some positions."""
        fields = {f: c[rows] if isinstance(c, np.ndarray) else c for f, c in self._fields.items()}
        return type(self)(len(rows), fields)

    def rows(self) -> Outcomes:
        """The same outcomes, as rows."""
        outcomes = np.zeros(self._count, OUTCOME)
        for field, column in self._fields.items():
            outcomes[field] = column
        return outcomes


def _is_filled(column: NDArray[Any]) -> bool:
    if column.dtype.kind == "O":
        return any(column.tolist())
    return column.dtype.kind != "f" or not np.isnan(column).all()


class Environment(NamedTuple):
    """What prices were computed on. The names are those of the dataset's attributes."""

    cpu_models: tuple[str, ...]
    fft_libraries: tuple[str, ...]
    versions: tuple[str, ...]


def priced(status: Any) -> Any:
    """Where a status vouches for a price."""
    # NumPy would widen the whole array to compare it with a member of an enumeration.
    return (status == int(Status.OK)) | (status == int(Status.UNCONVERGED))


def failed(status: Any) -> Any:
    """Where a price was tried, and crashed or timed out."""
    return (status == int(Status.FAILED)) | (status == int(Status.TIMED_OUT))
