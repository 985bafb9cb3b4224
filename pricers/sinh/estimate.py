"""What the two routes of the engine share: a result with its error, and the budget of work."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.sinh.transform import Transform

# A derivative is good enough within these multiples of the price's tolerance.
_ALLOWANCE = np.array([1.0, 1e3, 1e6])
_FEW_DIGITS = 1e-3
# The most numbers of 16 bytes that one solve may hold, at an effort of 1.
_MOST_NUMBERS = 3e7
# The counted seconds at an effort of 1. The rest of a call's budget is for the next engine.
_SECONDS = 5.0


class Estimate(NamedTuple):
    """Values and their errors, with the axes (time, order of derivative, spot, strike)."""

    value: Real
    error: Real
    nodes: int
    """The most on one hyperbola, or 0 if the inversion was on the line."""
    cause: str = ""
    """What kept it from the tolerance."""


@dataclass
class Budget:
    """Work is counted and not timed, so that a result is the same on a busy machine."""

    seconds: float
    numbers: float

    @classmethod
    def of(cls, effort: float) -> "Budget":
        return cls(_SECONDS * effort, _MOST_NUMBERS * effort)

    def spend(self, seconds: float, numbers: float) -> bool:
        """Pay for a step, unless it takes too much work or memory."""
        affordable = seconds <= self.seconds and numbers <= self.numbers
        self.seconds -= seconds * affordable
        return affordable


OUT_OF_WORK = "the budget of work on the contours is spent; a larger effort= allows more"


def suffices(found: Estimate, tolerance: float) -> NDArray[np.bool_]:
    """Which values are good enough. A derivative also needs a few digits of its own."""
    wanted = tolerance * _ALLOWANCE[: found.value.shape[1], None, None]
    return found.error <= np.minimum(wanted, _FEW_DIGITS * (1 + np.abs(found.value)))


def typical(transform: Transform) -> Real:
    """About the size of each value where nothing is sharp, to scale the errors known in advance."""
    return transform.bound * 10.0 ** np.arange(transform.shape[0])[:, None, None]
