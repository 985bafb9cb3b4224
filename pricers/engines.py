"""Choose the engine that prices to a stated accuracy."""

from pricers.accuracy.engine import fourier
from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.galerkin import galerkin
from pricers.processes import LevyProcess
from pricers.result import LadderResult


def to_accuracy(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    accuracy: float,
    spots: Real,
    strikes: Real,
    greeks: bool,
) -> LadderResult:
    """Prices of shape (spots, strikes), each with an estimate of its error."""
    case = option, market, process, accuracy, spots, strikes, greeks
    if greeks or option.rebate or not option.even or option.payoff not in ("call", "put"):
        return galerkin(*case)
    return fourier(*case)
