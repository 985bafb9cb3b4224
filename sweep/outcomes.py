"""What becomes of one price: the record that travels from a worker to the store."""

from enum import IntEnum
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Index = NDArray[np.int64]
"""Positions in a flattened grid."""

Outcomes = NDArray[np.void]
"""A structured array with the fields of `Outcome`."""


class Status(IntEnum):
    """The values of the dataset's ``status``."""

    PENDING = 0
    OK = 1
    UNCONVERGED = 2
    FAILED = 3
    TIMED_OUT = 4


class Outcome(NamedTuple):
    """One price, or the reason why there is none."""

    status: int
    message: str = ""
    price: float = nan
    uncertainty: float = nan
    cpu_time: float = nan
    iterations: float = nan
    x_max_used: float = nan
    damping_used: float = nan
    wall_time: float = nan


OUTCOME = np.dtype(
    [("status", "i1"), ("message", "O"), *((name, "f8") for name in Outcome._fields[2:])]
)


class Environment(NamedTuple):
    """What prices were computed on. The names are those of the dataset's attributes."""

    cpu_models: tuple[str, ...]
    fft_libraries: tuple[str, ...]
    versions: tuple[str, ...]


def priced(status: Any) -> Any:
    """Where a status vouches for a price."""
    return (status == Status.OK) | (status == Status.UNCONVERGED)
