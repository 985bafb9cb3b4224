"""The Fourier engine: whole contracts, in currency."""

import math

from pricers.accuracy.search import to_accuracy
from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.method import contracts_of
from pricers.problem import Problem
from pricers.processes import LevyProcess
from pricers.result import LadderResult, Result


def fourier(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    accuracy: float,
    spots: Real,
    strikes: Real,
    greeks: bool,
) -> LadderResult:
    """Prices of shape (spots, strikes), each with an estimate of its error."""
    if greeks or option.rebate or not option.even or option.payoff not in ("call", "put"):
        raise NotImplementedError("accuracy= has no Greeks, rebates, digitals or uneven dates yet")
    rows = contracts_of(option, market, spots, strikes)
    return LadderResult.of([[_price(*each, process, accuracy) for each in row] for row in rows])


def _price(option: BarrierOption, market: Market, process: LevyProcess, accuracy: float) -> Result:
    problem = Problem.of(option, market, process)
    scale = market.spot * math.exp(-market.rate * option.maturity)
    target = accuracy / scale
    if option.knock == "in":
        european = to_accuracy(problem.european(), target / 4)
        value, error, method = to_accuracy(problem, max(target - european.error, target / 4))
        value, error = max(european.value - value, 0.0), error + european.error
    else:
        value, error, method = to_accuracy(problem, target)
    value = scale * value
    error = scale * error + 4 * math.ulp(value)
    if not math.isfinite(value + error):
        raise ValueError(f"the price overflows, or {process}'s exponent is not finite")
    return Result(value, error, error <= accuracy, 0.0, method)
