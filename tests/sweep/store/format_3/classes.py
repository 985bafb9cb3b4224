"""The classes of the study beside this file, whose store version 0.3.0 made on Python 3.11.

None of these files may ever be changed.
"""

import math
from dataclasses import dataclass

from pricers import FL, LevyProcess, Method, Result, price


@dataclass(frozen=True)
class Brownian(LevyProcess):
    sigma: float
    strip = (-math.inf, math.inf)

    def exponent(self, xi):
        return -0.5 * self.sigma**2 * xi**2


@dataclass(frozen=True)
class Claiming(Method):
    M: int
    finer: bool = False
    supports = frozenset({"steps", "cash-dividends"})

    def price(self, option, market, process):
        value = price(option, market, process, FL(M=self.M * (1 + self.finer))).value
        return Result(value, error=1 / self.M)
