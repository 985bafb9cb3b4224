"""What becomes of one price, and the one declaration of each output that a store keeps."""

from collections.abc import Iterable
from enum import IntEnum
from math import nan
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


class Environment(NamedTuple):
    """What prices were computed on. The names are those of the dataset's attributes."""

    cpu_models: tuple[str, ...]
    fft_libraries: tuple[str, ...]
    versions: tuple[str, ...]


def priced(status: Any) -> Any:
    """Where a status vouches for a price."""
    return (status == Status.OK) | (status == Status.UNCONVERGED)


def failed(status: Any) -> Any:
    """Where a price was tried, and crashed or timed out."""
    return (status == Status.FAILED) | (status == Status.TIMED_OUT)
