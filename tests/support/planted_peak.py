"""For ``--load``: a method whose error is a smooth peak, at a place that its fields give."""

import math
import os
import time
from dataclasses import dataclass
from statistics import NormalDist

from pricers import Method

HEIGHT = 1e-3
STUDY = """
name = "peak"

[market]
spot = 1.0
dividend = 0.0

[option]
payoff = "call"
maturity = 1.0
dates = 1

[process.wide]
model = "gaussian"
samples = 4
sigma = { min = 0.1, max = 0.5, scale = "log" }
rate = { min = -0.02, max = 0.08 }
strike = { min = 0.8, max = 1.2 }

[grid]
method = "Peaked"
M = 64
at_sigma = 0.31
at_strike = 0.93

[run]
reference_accuracy = 1e-9
"""


@dataclass(frozen=True)
class Peaked(Method):
    """Black and Scholes's call, plus the peak. PEAK_LOG names a file that records each price."""

    M: int
    at_sigma: float = 0.3
    at_strike: float = 1.0

    def price(self, option, market, process):
        sigma, strike = process.sigma, option.strike
        if log := os.environ.get("PEAK_LOG"):
            with open(log, "a") as file:
                print(sigma, strike, market.rate, file=file)
            time.sleep(0.01)
        discounted = strike * math.exp(-market.rate)
        d = math.log(market.spot / discounted) / sigma + sigma / 2
        distance = math.hypot(sigma - self.at_sigma, strike - self.at_strike) / 0.04
        exact = market.spot * NormalDist().cdf(d) - discounted * NormalDist().cdf(d - sigma)
        return exact + HEIGHT * math.exp(-(distance**2) / 2)
