"""The study of the store beside this file, made by version 0.1.0 on Python 3.11.

Neither may ever be changed.
"""

import math
from dataclasses import dataclass

import numpy as np

import sweep
from pricers import BarrierOption, Exponential, Filter, Kou, LevyProcess, Market, Merton


@dataclass(frozen=True)
class Brownian(LevyProcess):
    sigma: float
    strip = (-math.inf, math.inf)

    def exponent(self, xi):
        return -0.5 * self.sigma**2 * xi**2


@dataclass(frozen=True)
class WrongStrip(LevyProcess):
    strip = (-math.inf, math.inf)

    def exponent(self, xi):
        return Kou(0.1, 3, 0.3, 40, 12).exponent(xi)


@dataclass(frozen=True)
class Cosine(Filter):
    name = "cosine"
    letter = "C"

    order: float

    def __call__(self, eta):
        return np.cos(np.pi * eta / 2) ** self.order


def study():
    return sweep.Study(
        name="own classes",
        market=Market(1.0, 0.05, 0.02),
        option=BarrierOption("call", 1.1, 1.0, 4, lower=0.8, upper=1.2),
        processes={"mine": Brownian(0.2), "lattice": Merton(0, 1, -0.1, 0), "wrong": WrongStrip()},
        method="FL",
        filter=[None, Exponential(12), Cosine(2)],
        M=[64, 128],
        reference_accuracy=1e-4,
    )
