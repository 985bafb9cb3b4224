"""The entry points: one price, or a ladder of them."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pricers.arrays import Real
from pricers.checks import instance, is_list, real, reals
from pricers.contracts import BarrierOption, Market
from pricers.engines import to_accuracy
from pricers.kinks import without_missing_greeks
from pricers.method import Method, ladder_of, one_price, result_of
from pricers.processes import LevyProcess
from pricers.processes.vetting import vet
from pricers.result import AccuracyWarning, LadderResult, Result

# Discount and growth factors beyond e^±200 would leave no room for the schemes' own exponentials.
_MAX_LOG_FACTOR = 200.0


# Bounds overflow to infinity by design, and results are checked.
@np.errstate(all="ignore")
def price(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    method: Method | None = None,
    *,
    accuracy: float | None = None,
    greeks: bool = False,
) -> Result:
    """Price an option, either with a given `method` or to within an absolute `accuracy`.

    Args:
        option: The contract.
        market: The spot and the rates.
        process: The dynamics of the log-price. Its drift is replaced with the risk-neutral one.
        method: A method such as `FL(M=1024)`. The value is its raw number, however poor.
        accuracy: The largest error wanted in the price, in currency. The result's `error` covers
            the true error. If that cannot be brought under `accuracy`, `converged` is False and
            an `AccuracyWarning` is issued.
        greeks: Whether to compute delta and gamma too.

    Raises:
        ValueError: An argument is invalid, or the method cannot price this option.
        ArithmeticError: The method's value is not finite.
    """
    _check(option, market, process, method, accuracy, greeks)
    if method is not None and not greeks:
        return result_of(method, option, market, process, greeks)
    spots, strikes = one_price(option, market)
    if method is None:
        result = _to_accuracy(option, market, process, accuracy, spots, strikes, greeks)
    else:
        result = LadderResult.of([[result_of(method, option, market, process, greeks)]])
    if greeks:
        result = without_missing_greeks(result, option, market, process, spots, strikes)
    return result.single()


@np.errstate(all="ignore")
def price_ladder(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    method: Method | None = None,
    *,
    accuracy: float | None = None,
    greeks: bool = False,
    spots: ArrayLike | None = None,
    strikes: ArrayLike | None = None,
) -> LadderResult:
    """Price an option at several spots and strikes, in far less time than one by one.

    The result's arrays have the shape (spots, strikes), less any axis that is left out.

    Args:
        option: The contract.
        market: The spot and the rates.
        process: The dynamics of the log-price.
        method: As in `price`.
        accuracy: As in `price`, for each price of the ladder.
        greeks: Whether to compute delta and gamma too.
        spots: The spots to use in place of the market's, in any order.
        strikes: The strikes to use in place of the option's, in any order.
    """
    _check(option, market, process, method, accuracy, greeks)
    spot, strike = one_price(option, market)
    rows = spot if spots is None else reals("spots", spots, above=0)
    columns = strike if strikes is None else reals("strikes", strikes, above=0)
    if method is None:
        result = _to_accuracy(option, market, process, accuracy, rows, columns, greeks)
    else:
        result = ladder_of(method, option, market, process, rows, columns, greeks)
    if greeks:
        result = without_missing_greeks(result, option, market, process, rows, columns)
    return result.reshaped(rows.shape * (spots is not None) + columns.shape * (strikes is not None))


def _check(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    method: Method | None,
    accuracy: float | None,
    greeks: object,
) -> None:
    if is_list(option) or is_list(market):
        raise ValueError(
            "give one option and one market: for several spots or strikes, "
            "use price_ladder(..., spots=[...], strikes=[...])"
        )
    instance("option", option, BarrierOption, "a BarrierOption")
    instance("market", market, Market, "a Market")
    instance("process", process, LevyProcess, "a LevyProcess")
    if not isinstance(greeks, np.bool_):
        instance("greeks", greeks, bool, "True or False")
    if (method is None) == (accuracy is None):
        raise ValueError("give either a method, such as FL(M=1024), or accuracy=, and not both")
    for name in ("rate", "dividend"):
        factor = getattr(market, name) * option.maturity
        real(f"{name} * maturity", factor, least=-_MAX_LOG_FACTOR, most=_MAX_LOG_FACTOR)
    vet(process)
    if method is not None:
        instance("method", method, Method, "a method such as FL(M=1024) or FGM(M=1024)")
        method.check(option, process)


def _to_accuracy(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    accuracy: float | None,
    spots: Real,
    strikes: Real,
    greeks: bool,
) -> LadderResult:
    """The engine's result. If it fell short, that is said in its message and in a warning."""
    accuracy = real("accuracy", accuracy, above=0)
    result = to_accuracy(option, market, process, accuracy, spots, strikes, greeks)
    if result.converged or result.error is None:
        return result
    worst = int(result.error.argmax())
    message = (
        f"accuracy {accuracy:g} is out of reach within the limits on work and rounding: "
        f"the price {result.value.item(worst)!r} is good to {result.error.item(worst):.1e}"
    )
    if result.message:
        message += f" ({result.message})"
    # The caller is beyond this function, the entry point and NumPy's wrapper of it.
    warnings.warn(message, AccuracyWarning, stacklevel=4)
    return replace(result, message=message)
