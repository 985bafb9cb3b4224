"""Methods such as a user would write."""

import math
from dataclasses import dataclass

from pricers import Method, Result


@dataclass(frozen=True)
class Tell(Method):
    """Its price spells out what it was given, so a cell that got the wrong job shows."""

    M: int
    width: float = 10.0

    def price(self, option, market, process):
        return self.M + self.width / 100 + 1000 * option.count + market.spot / 1e5

    def check(self, option, process):
        if option.payoff == "cash":
            raise ValueError("it cannot price cash")
        if self.width > self.M:
            raise ValueError("it is too wide")


@dataclass(frozen=True)
class Bare(Method):
    def price(self, option, market, process):
        return 0.25


@dataclass(frozen=True)
class Wayward(Method):
    """Only with `mood` 0 does it give a price."""

    mood: int = 0

    def price(self, option, market, process):
        unsure = Result(1.0, converged=False, message="unsure")
        return [1.0, math.nan, "one", None, 1j, unsure][self.mood]

    def greeks(self, option, market, process):
        raise RuntimeError("not today")
