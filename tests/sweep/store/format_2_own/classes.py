"""The classes of the study beside this file, whose store version 0.2.0 made on Python 3.11.

None of these files may ever be changed.
"""

import math
from dataclasses import dataclass

from pricers import FL, LevyProcess, Method, price


@dataclass(frozen=True)
class Brownian(LevyProcess):
    sigma: float
    strip = (-math.inf, math.inf)

    def exponent(self, xi):
        return -0.5 * self.sigma**2 * xi**2


@dataclass(frozen=True)
class Finer(Method):
    M: int
    factor: int = 2

    def price(self, option, market, process):
        return self.greeks(option, market, process).value

    def greeks(self, option, market, process):
        return price(option, market, process, FL(M=self.factor * self.M), greeks=True)
