"""The one entry point."""

import math
import warnings
from dataclasses import replace

import numpy as np

from pricers.autogrid import choose_grid
from pricers.checks import instance, real
from pricers.contracts import BarrierOption, Market
from pricers.filters import Exponential
from pricers.methods import FL, Method
from pricers.problem import Problem
from pricers.processes import LevyProcess
from pricers.result import AccuracyWarning, Result


def price(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    method: Method | None = None,
    *,
    accuracy: float | None = None,
) -> Result:
    """Price an option, with the `method` given or to within an absolute `accuracy`."""
    instance("option", option, BarrierOption, "a BarrierOption")
    instance("market", market, Market, "a Market")
    instance("process", process, LevyProcess, "a LevyProcess")
    if method is None:
        accuracy = real("accuracy", accuracy, above=0)
        a, b = (price(option, market, process, FL(M, Exponential())) for M in (4096, 8192))
        error = abs(a.value - b.value) + 1e-14
        if error > accuracy:
            warnings.warn(f"reached {error:.1e}", AccuracyWarning, stacklevel=2)
        return replace(b, error=error, converged=error <= accuracy)
    with np.errstate(all="ignore"):
        problem = Problem.of(option, market, process)
        grid = choose_grid(problem, method)
        outcome = method.solve(problem, grid)
    value = market.spot * math.exp(-market.rate * option.maturity) * outcome.value
    if not math.isfinite(value):
        raise ArithmeticError("not finite")
    used = replace(method, x_max=grid.x_max, damping=grid.damping)
    return Result(value, None, outcome.converged, outcome.iterations, used)
