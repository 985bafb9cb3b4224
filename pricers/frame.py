"""From a ladder in currency to the schemes' units, and back."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.problem import Problem, log_ratio
from pricers.processes import LevyProcess


@dataclass(frozen=True, eq=False)
class Frame:
    """A ladder as its middle spot S₀ sees it.

    Schemes give *values*: an array of shape (orders, spots, strikes), undiscounted and in units of
    the size at S₀. Order 0 is the price. Orders 1 and 2, for Greeks, are its derivatives in x.
    """

    problem: Problem
    """The knock-out form, at the middle spot and the middle strike."""
    x: Real
    """ln(spot/S₀) for each spot."""
    k: Real
    """ln(strike/S₀) for each strike."""
    spots: Real
    scale: float
    """Today's worth in currency of one unit at maturity."""

    @classmethod
    def of(
        cls, option: BarrierOption, market: Market, process: LevyProcess, spots: Real, strikes: Real
    ) -> Self:
        spot, strike = _middle(spots), _middle(strikes)
        if spot != market.spot:
            market = replace(market, spot=spot)
        problem = Problem.of(option, market, process)
        k = np.full(strikes.size, -math.inf)
        if option.payoff != "cash":
            k = np.array([log_ratio(level, spot) for level in strikes.tolist()])
            if strike != option.strike:
                problem = replace(problem, k=log_ratio(strike, spot))
        x = np.array([log_ratio(level, spot) for level in spots.tolist()])
        scale = option.size(market) * math.exp(-market.rate * option.maturity)
        return cls(problem, x, k, spots, scale)

    def corners(self) -> list[Problem]:
        """The single problems at the ladder's ends, each in the units of its own spot."""
        xs, ks = ({min(values), max(values)} for values in (self.x.tolist(), self.k.tolist()))
        return [self.problem.moved(x, k) for x in sorted(xs) for k in sorted(ks)]

    def knocked_in(self, european: Real, knock_out: Real) -> Real:
        """A knock-in's values, from those of `problem.european()` and of `problem`."""
        values = european - knock_out
        values[0] += self.problem.rebate
        return values

    def in_currency(self, values: Real) -> dict[str, Real]:
        """`value`, with `delta` and `gamma` if the values have derivatives."""
        money, spots = self.scale * values, self.spots[:, None]
        if len(values) == 1:
            return {"value": money[0]}
        gamma = (money[2] - money[1]) / spots / spots
        return {"value": money[0], "delta": money[1] / spots, "gamma": gamma}


def _middle(levels: Real) -> float:
    """The level nearest the middle of their range, on a log scale."""
    if levels.size == 1:
        return float(levels[0])
    logs = np.log(levels)
    return float(levels[np.abs(logs - (logs.min() + logs.max()) / 2).argmin()])
