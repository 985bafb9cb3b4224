"""The entry points: one price, or a ladder of them."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pricers import jit
from pricers.contracts import BarrierOption, LookbackOption, Market, Option, is_plain
from pricers.kinks import without_missing_greeks
from pricers.method import ClaimMethod, Method, check_case, finite, ladder_of, result_of
from pricers.processes import LevyProcess
from pricers.processes.base import BUILT_IN
from pricers.processes.vetting import vet
from pricers.request import Request, settle
from pricers.result import AccuracyWarning, LadderResult, Result
from pricers.schedule import Steps, mean_rates
from pricers.to_accuracy import to_accuracy
from pricers.validation import FieldError, instance, is_list, real, reals

# Discount and growth factors beyond e^±200 would leave no room for the schemes' own exponentials.
_MAX_LOG_FACTOR = 200.0
# What most prices to a stated accuracy take.
_USUAL_SECONDS = 0.004


# Bounds overflow to infinity by design, and results are checked.
@np.errstate(all="ignore")
def price(
    option: Option,
    market: Market,
    process: LevyProcess,
    method: Method | None = None,
    *,
    accuracy: float | None = None,
    greeks: bool = False,
    effort: float = 1.0,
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
        effort: Scales the work and memory that `accuracy` may spend before it gives up.

    Raises:
        ValueError: An argument is invalid, or the method cannot price this option.
        ArithmeticError: The method's value is not finite.
    """
    check_inputs(option, market, process, method, accuracy, greeks, effort)
    if method is not None and not greeks and is_plain(option, market):
        if isinstance(method, ClaimMethod) and type(method).price is ClaimMethod.price:
            return finite(
                method, method.assembled(Request.single(option, market, process)).single()
            )
        return result_of(method, option, market, process, greeks)
    request = Request.single(option, market, process, greeks)
    return _priced(request, method, accuracy, effort, _one_by_one).single()


@np.errstate(all="ignore")
def price_ladder(
    option: Option,
    market: Market,
    process: LevyProcess,
    method: Method | None = None,
    *,
    accuracy: float | None = None,
    greeks: bool = False,
    spots: ArrayLike | None = None,
    strikes: ArrayLike | None = None,
    effort: float = 1.0,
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
        effort: As in `price`, for the whole ladder.
    """
    check_inputs(option, market, process, method, accuracy, greeks, effort)
    request = Request.single(option, market, process, greeks)
    if spots is not None:
        request = replace(request, spots=reals("spots", spots, above=0))
    if strikes is not None:
        if isinstance(option, LookbackOption) and option.strike is None:
            raise FieldError("strikes", "a lookback with a floating strike takes no strikes")
        request = replace(request, strikes=reals("strikes", strikes, above=0))
    shape = request.shape[:1] * (spots is not None) + request.shape[1:] * (strikes is not None)
    return _priced(request, method, accuracy, effort, ladder_of).reshaped(shape)


def check_inputs(
    option: Option,
    market: Market,
    process: LevyProcess,
    method: Method | None,
    accuracy: float | None,
    greeks: object,
    effort: float,
) -> None:
    """Raise ValueError, with the cause, for arguments that cannot be priced."""
    if not isinstance(option, Option) or not isinstance(market, Market):
        if is_list(option) or is_list(market):
            raise ValueError(
                "give one option and one market: for several spots or strikes, "
                "use price_ladder(..., spots=[...], strikes=[...])"
            )
        if not isinstance(option, LookbackOption):
            instance("option", option, BarrierOption, "a BarrierOption or a LookbackOption")
        instance("market", market, Market, "a Market")
    instance("process", process, LevyProcess, "a LevyProcess")
    if not isinstance(greeks, np.bool_):
        instance("greeks", greeks, bool, "True or False")
    if (method is None) == (accuracy is None):
        raise ValueError("give either a method, such as FL(M=1024), or accuracy=, and not both")
    real("effort", effort, above=0)
    for name in ("rate", "dividend"):
        factor = _greatest_accrual(getattr(market, name), option.maturity)
        if abs(factor) > _MAX_LOG_FACTOR:
            real(f"{name} * maturity", factor, least=-_MAX_LOG_FACTOR, most=_MAX_LOG_FACTOR)
    # All that can be wrong with a built-in process is that it overflows, and `growth_of` sees that.
    if not (isinstance(method, ClaimMethod) and type(process) in BUILT_IN):
        vet(process)
    if method is None:
        real("accuracy", accuracy, above=0)
    else:
        instance("method", method, Method, "a method such as FL(M=1024) or FGM(M=1024)")
        check_case(method, option, market, process)


def _greatest_accrual(rate: float | Steps, T: float) -> float:
    """The integral of a rate from today, at the time up to T where it is furthest from 0."""
    if isinstance(rate, float) or not isinstance(rate, Steps):
        return rate * T
    ends = np.array([*(t for t in rate.times if t < T), T])
    accrued = np.cumsum(mean_rates(rate, ends) * np.diff(ends, prepend=0.0))
    return accrued.item(np.abs(accrued).argmax())


def _one_by_one(method: Method, request: Request) -> LadderResult:
    """A single price, from the method's `price` or `greeks` and not from its `ladder`."""
    case = request.option, request.market, request.process
    return LadderResult.of([[result_of(method, *case, request.greeks)]])


def _priced(
    request: Request,
    method: Method | None,
    accuracy: float | None,
    effort: float,
    call: Callable[[Method, Request], LadderResult],
) -> LadderResult:
    def solve(part: Request) -> LadderResult:
        if method is not None:
            result = call(method, part)
        else:
            assert accuracy is not None
            jit.expect(lambda: _USUAL_SECONDS)
            result = to_accuracy(part, float(accuracy), float(effort))
        return without_missing_greeks(result, part) if part.greeks else result

    result = settle(request, solve, method)
    if accuracy is None or result.error is None or result.error.max() <= accuracy:
        return result
    worst = int(result.error.argmax())
    message = (
        f"accuracy {float(accuracy):g} is out of reach within the limits on work and rounding: "
        f"the price {result.value.item(worst)!r} is good to {result.error.item(worst):.1e}"
    )
    if result.message:
        message += f" ({result.message})"
    # The caller is beyond this function, the entry point and NumPy's wrapper of it.
    warnings.warn(message, AccuracyWarning, stacklevel=4)
    return replace(result, converged=False, message=message)
