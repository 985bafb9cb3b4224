"""Choose the engine that prices to a stated accuracy, and fall back on the other.

The Fourier engine is the quicker where the characteristic function falls fast, and the only one for
jumps of nearly one size. Galerkin's time hardly depends on the process. The choice rests on counts
of work and never on the clock, so a price is the same on a busy machine.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pricers.accuracy.engine import fourier
from pricers.accuracy.revivals import revives
from pricers.arrays import Real
from pricers.assembly import refuse_lookback_dividends
from pricers.galerkin import NotAnalyticError, galerkin, typical_seconds
from pricers.request import Request
from pricers.result import LadderResult
from pricers.sinh import contours

# Before either engine is let run to its limits, each gets about a second.
_MODEST_EFFORT, _MODEST_SECONDS = 0.1, 1.0
# An error under this share of the case's size, for each date and a few more, is mostly rounding.
_ROUNDING, _MORE_DATES = 2e-15, 50
# A Greek is good enough within these multiples of the accuracy, per spot and per spot squared.
_DELTA, _GAMMA = 1e3, 1e6
_PAIRS = (("value", "error"), ("delta", "delta_error"), ("gamma", "gamma_error"))


def to_accuracy(request: Request, accuracy: float, effort: float = 1.0) -> LadderResult:
    """Prices of shape (spots, strikes), each with an estimate of its error."""
    refuse_lookback_dividends(request.features)
    best, heard, failures = None, set(), list[Exception]()
    spots, option = request.spots, request.option
    for engine, result in _attempts(request, accuracy, effort, failures):
        heard.add(engine)
        best = result if best is None else _better(best, result, accuracy)
        if best.converged and ("galerkin" in heard or _greeks_suffice(best, accuracy, spots)):
            break
        size = option.size(replace(request.market, spot=float(spots.max())))
        rounding = _ROUNDING * ((0 if option.continuous else option.count) + _MORE_DATES) * size
        if "galerkin" in heard and _worst(best) <= rounding:
            break
    if best is None:
        raise failures[0]
    return best


def _attempts(
    request: Request, accuracy: float, effort: float, failures: list[Exception]
) -> Iterator[tuple[str, LadderResult]]:
    """Results from the cheapest to the dearest, each with its engine's name.

    An engine that raises is not asked again, and its error is added to `failures`.
    """
    option, process, greeks = request.option, request.process, request.greeks
    if option.continuous:
        yield "sinh", contours(request, accuracy, effort)
        return
    case = option, request.market, process, accuracy, request.spots, request.strikes, greeks
    usual = typical_seconds(request)
    attempts: list[tuple[str, Callable[[], LadderResult | None]]] = [
        ("fourier", lambda: fourier(*case, patience=usual)),
        ("galerkin", lambda: galerkin(request, accuracy, _MODEST_EFFORT * effort)),
        ("fourier", lambda: fourier(*case, patience=usual + _MODEST_SECONDS)),
        ("galerkin", lambda: galerkin(request, accuracy, effort)),
        ("fourier", lambda: fourier(*case)),
    ]
    finished = {"fourier"} if request.features else set()
    for engine, attempt in attempts:
        # Each jump of a lattice law makes a spike of its own, which Galerkin does not watch.
        if engine in finished or (engine == "galerkin" and revives(process)):
            continue
        try:
            result = attempt()
        except (ArithmeticError, ValueError) as error:
            finished.add(engine)
            failures.insert(len(failures) if isinstance(error, NotAnalyticError) else 0, error)
            continue
        if result is not None:
            if engine == "fourier":
                finished.add(engine)
            yield engine, result


def _worst(result: LadderResult) -> float:
    assert result.error is not None
    return float(result.error.max())


def _greeks_suffice(result: LadderResult, accuracy: float, spots: Real) -> bool:
    if result.delta_error is None or result.gamma_error is None:
        return True
    spot = spots[:, None]
    delta, gamma = result.delta_error * spot / _DELTA, result.gamma_error * spot * spot / _GAMMA
    return bool(np.all(np.maximum(delta, gamma) <= accuracy))


def _better(first: LadderResult, second: LadderResult, accuracy: float) -> LadderResult:
    """Each number from the result with the smaller estimate. If they clash, it covers both."""
    merged = {}
    for name, estimate in _PAIRS:
        if getattr(first, name) is None:
            continue
        a, b = getattr(first, name), getattr(second, name)
        error_a, error_b = getattr(first, estimate), getattr(second, estimate)
        keep = (error_a <= error_b) | np.isnan(error_b)
        gap = np.abs(a - b)
        covering = gap + np.maximum(error_a, error_b)
        merged[name] = np.where(keep, a, b)
        merged[estimate] = np.where(gap > error_a + error_b, covering, np.fmin(error_a, error_b))
    missing = any(np.isnan(array).any() for array in merged.values())
    return replace(
        first if _worst(first) <= _worst(second) else second,
        converged=bool(merged["error"].max() <= accuracy),
        message=(first.message or second.message) if missing else "",
        **merged,
    )
