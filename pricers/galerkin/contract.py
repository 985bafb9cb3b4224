"""A whole contract from its knock-out claims, with Greeks in the spot."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.galerkin.adaptive import Answer

NO_GREEK = (
    "a Greek does not exist here: the path with no jumps ends on the strike, "
    "or is on a barrier on one of the dates"
)


def whole(
    option: BarrierOption, market: Market, solve: Callable[[BarrierOption, float], Answer]
) -> Answer:
    """`solve` takes a knock-out option, and its share of the tolerance.

    Knocked in or not, the payoff or the rebate is paid at maturity. So a knock-in and a knock-out
    add up to the European option and the rebate.
    """
    if option.knock == "out":
        return solve(option, 1.0)
    out = solve(replace(option, knock="out", rebate_at="expiry"), 0.7)
    european = solve(replace(option, knock="out", lower=None, upper=None, rebate=0.0), 0.25)
    value, error = european.value - out.value, european.error + out.error
    rebate = option.rebate * math.exp(-market.rate * option.maturity)
    value[0] += rebate
    error[0] += 2 * np.spacing(np.abs(european.value[0]) + rebate)
    return replace(max(out, european, key=lambda each: each.unknowns), value=value, error=error)


def in_the_spot(array: Real, spots: Real, sign: int) -> tuple[Real | None, Real | None]:
    """Delta and gamma from derivatives in ln S, with a `sign` of −1; or their errors, with 1."""
    if len(array) == 1:
        return None, None
    spot = spots[:, None]
    return array[1] / spot, (array[2] + sign * array[1]) / spot / spot
