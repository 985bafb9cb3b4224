"""What the Fourier engine aims at for one claim, and what it gives back."""

from typing import NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.filters import Filter

# The target is cut into this many shares. Barriers added or removed take up to four, wrapping two
# and truncation one, which leaves the rest for rounding.
SHARES = 12
# Each derivative aims at this many times the error of the one before.
LOOSER = 10.0
# A spike lighter than this on a strike or a barrier is left in the error of a derivative.
LIGHT = 1e-9


class Settings(NamedTuple):
    """All that it takes to find a claim's value again."""

    M: int
    filter: Filter | None
    x_max: float
    damping: float
    slack: float
    extrapolated: bool = False
    on_atoms: bool = False


class Answer(NamedTuple):
    """Values and their errors, with the axes (order of derivative, start, strike)."""

    value: Real
    error: Real
    settings: Settings


def column(orders: int) -> Real:
    """The orders of derivative, along the first of an answer's axes."""
    return np.arange(float(orders))[:, None, None]


def targets(target: float, orders: int) -> Real:
    """What the value and each of its derivatives aim at."""
    return target * LOOSER ** column(orders)
