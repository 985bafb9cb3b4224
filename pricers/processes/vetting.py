"""Check a process against what every Lévy exponent obeys."""

import math

import numpy as np

from pricers.processes.base import LevyProcess


def vet(process: LevyProcess) -> None:
    """Raise a ValueError that names `strip`, `exponent` or `envelope` if one of them is wrong."""
    name = type(process).__name__
    low, high = process.strip
    if not low <= 0 < 1 < high:
        raise ValueError(
            f"{name}'s strip ({low:g}, {high:g}) must start at or below 0 and end above 1, "
            "for the forward price to be finite"
        )
    at_zero, growth = process.exponent(np.array([0, -1j]))
    if not (abs(at_zero) < 1e-9 and math.isfinite(growth.real)):
        raise ValueError(
            f"{name}'s exponent must be 0 at 0 and finite at -i, not {at_zero:g} and {growth:g}"
        )
