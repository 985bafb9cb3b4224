"""A user's process whose jumps have a few fixed sizes."""

import math
from dataclasses import dataclass

import numpy as np

from pricers import LevyProcess


@dataclass(frozen=True)
class Jumps(LevyProcess):
    """A user's class, which does not say that its exponent oscillates."""

    rates: tuple[float, ...]
    sizes: tuple[float, ...]
    sigma: float = 0.0

    def exponent(self, xi):
        jumps = (a * (np.exp(1j * b * xi) - 1) for a, b in zip(self.rates, self.sizes, strict=True))
        return sum(jumps) - (self.sigma * xi) ** 2 / 2

    @property
    def strip(self):
        return -math.inf, math.inf
