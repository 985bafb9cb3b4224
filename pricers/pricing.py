"""The one entry point."""

import math
import warnings
from dataclasses import replace

import numpy as np

from pricers.accuracy.search import to_accuracy
from pricers.autogrid import choose_grid
from pricers.checks import instance, real
from pricers.contracts import BarrierOption, Market
from pricers.methods import Method
from pricers.problem import Problem
from pricers.processes import LevyProcess
from pricers.result import AccuracyWarning, Result

# Discount and growth factors beyond e^±200 would leave no room for the schemes' own exponentials.
_MAX_LOG_FACTOR = 200.0


def price(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    method: Method | None = None,
    *,
    accuracy: float | None = None,
) -> Result:
    """Price an option, either with a given `method` or to within an absolute `accuracy`.

    With a method, the value is that scheme's raw number, however poor; ArithmeticError is raised
    if it is not finite. With `accuracy`, the result's `error` covers the true error. If it could
    not be brought under `accuracy`, `converged` is False and an `AccuracyWarning` is issued.
    """
    instance("option", option, BarrierOption, "a BarrierOption")
    instance("market", market, Market, "a Market")
    instance("process", process, LevyProcess, "a LevyProcess")
    if (method is None) == (accuracy is None):
        raise ValueError("give either a method, such as FL(M=1024), or accuracy=, and not both")
    for name in ("rate", "dividend"):
        factor = getattr(market, name) * option.maturity
        real(f"{name} * maturity", factor, least=-_MAX_LOG_FACTOR, most=_MAX_LOG_FACTOR)
    scale = market.spot * math.exp(-market.rate * option.maturity)
    knock_in = option.knock == "in"
    # Bounds overflow to infinity by design, and results are checked below.
    with np.errstate(all="ignore"):
        problem = Problem.of(option, market, process)
        if method is not None:
            return _with_method(problem, knock_in, scale, method)
        accuracy = real("accuracy", accuracy, above=0)
        result = _to_accuracy(problem, knock_in, scale, accuracy)
    if not result.converged:
        message = (
            f"accuracy {accuracy:g} is out of reach within the limits on work and rounding: "
            f"the price {result.value!r} is good to {result.error:.1e}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _with_method(problem: Problem, knock_in: bool, scale: float, method: Method) -> Result:
    instance("method", method, Method, "a method such as FL(M=1024) or FGM(M=1024)")
    low, high = problem.process.strip
    if method.damping and not low < -method.damping < high:
        raise ValueError(
            f"damping must lie inside ({-high:g}, {0.0 - low:g}), the strip of {problem.process}, "
            f"not {method.damping}"
        )
    grid = choose_grid(
        problem, method.M, method.filter, method.x_max, method.damping, method.factorises
    )
    used = replace(method, x_max=grid.x_max, damping=grid.damping)
    outcome = used.solve(problem, grid)
    value = scale * (method.european(problem) - outcome.value if knock_in else outcome.value)
    if not math.isfinite(value):
        raise ArithmeticError(
            f"{type(method).__name__} gave {value} with M={grid.M}, x_max={grid.x_max:g} and "
            f"damping={grid.damping:g}: try another grid, or accuracy="
        )
    return Result(value, None, outcome.converged, outcome.iterations, used)


def _to_accuracy(problem: Problem, knock_in: bool, scale: float, accuracy: float) -> Result:
    target = accuracy / scale
    if knock_in:
        european = to_accuracy(problem.european(), target / 4)
        value, error, method = to_accuracy(problem, max(target - european.error, target / 4))
        value, error = max(european.value - value, 0.0), error + european.error
    else:
        value, error, method = to_accuracy(problem, target)
    value = scale * value
    error = scale * error + 4 * math.ulp(value)
    if not math.isfinite(value + error):
        raise ValueError(f"the price overflows, or {problem.process}'s exponent is not finite")
    return Result(value, error, error <= accuracy, 0.0, method)
