"""Choose the engine that prices to a stated accuracy, and fall back on another.

On discrete dates the Fourier engine is the quicker where the characteristic function falls fast,
and the only one for jumps of nearly one size. Galerkin's time hardly depends on the process. Under
continuous monitoring the contours go first. The choice and the budget rest on counts of work and
never on the clock, so a price is the same on a busy machine.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers import jit
from pricers.arrays import Real
from pricers.assembly import refuse_lookback_dividends
from pricers.fourier.adaptive import Budget, OutOfPatience, fourier
from pricers.galerkin import NotAnalyticError, galerkin, typical_seconds
from pricers.processes.lattices import revives
from pricers.request import Request, settle
from pricers.result import NUMBERS, LadderResult
from pricers.sinh import contours

# Before either engine is let run to its limits, each gets about a second.
_MODEST_EFFORT, _MODEST_SECONDS = 0.1, 1.0
# The counted seconds of all the Fourier engine's tries at an effort of 1, beside Galerkin's seven
# or in their place.
_BESIDE_SECONDS, _ALONE_SECONDS = 6.0, 12.0
# Galerkin's time is far less sure where terms change, so the Fourier engine may then take longer.
_PATIENCE_FOR_TERMS = 3.0
# Within this factor of the accuracy a price gains nothing from a grid that falls short.
_NEARLY = 1e3
# An error under this share of the case's size, for each date and a few more, is mostly rounding.
_ROUNDING, _MORE_DATES = 2e-15, 50
# A Greek is good enough within these multiples of the accuracy, per spot and per spot squared.
_DELTA, _GAMMA = 1e3, 1e6
# If more dates than this cannot be afforded, about so many of them give a bound on the price.
_TOO_MANY_DATES, _SOME_DATES = 2000, 300
# Bounds so far apart need no more than this accuracy, as a share of the case's size.
_BRACKET_ACCURACY = 1e-6
_PAIRS = (("value", "error"), ("delta", "delta_error"), ("gamma", "gamma_error"))
_OUT_OF_WORK = "the budget of work ran out, and a larger effort= would raise it"
_BRACKETED = "it is midway between the prices with fewer dates and with continuous monitoring"
_MOSTLY_ROUNDING = "what is left is mostly rounding"


def to_accuracy(request: Request, accuracy: float, effort: float = 1.0) -> LadderResult:
    """Prices of shape (spots, strikes), each with an estimate of its error."""
    refuse_lookback_dividends(request.features)
    attempts = _Attempts(request, accuracy, effort)
    if request.option.continuous:
        attempts.ask("contours", lambda part: contours(part, accuracy, effort))
        # Better Greeks alone are worth no more than a modest try.
        priced = attempts.best is not None and attempts.best.converged
        attempts.ask_galerkin(effort * (_MODEST_EFFORT if priced else 1.0))
        return attempts.result()
    changing, modest = set(request.features) - {"lookback"}, min(effort, 1.0)
    usual = typical_seconds(request) * (_PATIENCE_FOR_TERMS if changing else 1.0)
    usual = min(usual, effort * _BESIDE_SECONDS / 2)
    attempts.ask_fourier(usual, declines=True)
    attempts.ask_galerkin(modest * _MODEST_EFFORT)
    if "galerkin" not in attempts.finished:
        attempts.ask_fourier(usual + modest * _MODEST_SECONDS, declines=True)
        attempts.ask_galerkin(effort)
    seconds = effort * (_BESIDE_SECONDS if "galerkin" in attempts.heard else _ALONE_SECONDS)
    if _can_bracket(request):
        attempts.ask_fourier(seconds - attempts.fourier_seconds, declines=True)
        attempts.ask("bracket", lambda part: _bracket(part, accuracy, effort * _MODEST_EFFORT))
    if "bracket" not in attempts.heard:
        nearly = attempts.best is not None and _error(attempts.best).max() <= _NEARLY * accuracy
        attempts.ask_fourier(seconds - attempts.fourier_seconds, declines=nearly)
    return attempts.result()


class _Attempts:
    """The best prices so far. Each engine is asked only for those that are still unsettled."""

    def __init__(self, request: Request, accuracy: float, effort: float) -> None:
        self.request, self.accuracy, self.effort = request, accuracy, effort
        self.best: LadderResult | None = None
        self.heard: set[str] = set()
        self.finished: set[str] = set()
        """The engines that more work would not help."""
        self.fourier_seconds = 0.0
        self._open: NDArray[np.bool_] | None = np.ones(request.shape, bool)
        self._failures: list[Exception] = []
        self._ran_out = False

    def ask(self, name: str, engine: Callable[[Request], LadderResult]) -> bool:
        """Take in an engine's prices, and say whether it gave any."""
        if self._open is None or name in self.finished:
            return False
        part, at = self.request, None
        if self.best is not None:
            rows, columns = self._open.any(axis=1), self._open.any(axis=0)
            part = replace(part, spots=part.spots[rows], strikes=part.strikes[columns])
            at = np.ix_(rows, columns)
        try:
            found = engine(part)
        except OutOfPatience:
            self._ran_out = True
            return False
        except (ArithmeticError, ValueError) as error:
            # Galerkin also raises if the effort pays for no mesh, and may be given more.
            if name != "galerkin" or isinstance(error, NotAnalyticError):
                self.finished.add(name)
            # That a process does not suit Galerkin says least about why no engine could price it.
            self._failures.insert(len(self._failures) * isinstance(error, NotAnalyticError), error)
            return False
        self.heard.add(name)
        self.best = found if self.best is None else _better(self.best, found, at)
        unsettled = self._unsettled(self.best)
        self._open = unsettled if unsettled.any() else None
        return True

    def ask_fourier(self, seconds: float, declines: bool) -> None:
        if self._open is None:
            return
        budget = Budget(seconds, self.effort, declines)
        if self.ask("fourier", lambda part: fourier(part, self.accuracy, budget)):
            self._ran_out = budget.ran_out
            if not budget.ran_out:
                self.finished.add("fourier")
        self.fourier_seconds += seconds - budget.left

    def ask_galerkin(self, effort: float) -> None:
        # Each jump of a lattice law makes a spike of its own, which Galerkin does not watch.
        # Under continuous monitoring no other engine is left, and it refuses what it cannot do.
        request = self.request
        if self._open is None:
            return
        if not request.option.continuous and revives(request.process):
            self.finished.add("galerkin")

        def engine(part: Request) -> LadderResult:
            jit.expect(
                lambda: _MODEST_SECONDS if "galerkin" in self.heard else typical_seconds(part)
            )
            return galerkin(part, self.accuracy, effort)

        self.ask("galerkin", engine)

    def result(self) -> LadderResult:
        """The best prices, with the cause if they fell short."""
        if (best := self.best) is None:
            raise self._failures[0]
        worst = _error(best).max()
        if worst <= self.accuracy:
            if best.converged:
                return best
            missing = best.gamma is not None and np.isnan(best.gamma).any()
            return replace(best, converged=True, message=best.message if missing else "")
        cause = _MOSTLY_ROUNDING if worst <= self._rounding() else _OUT_OF_WORK * self._ran_out
        causes = (best.message, "" if "effort=" in best.message else cause)
        return replace(best, converged=False, message="; ".join(filter(None, causes)))

    def _unsettled(self, best: LadderResult) -> NDArray[np.bool_]:
        error, accuracy = _error(best), self.accuracy
        if "galerkin" in self.heard:
            return ~(error <= max(accuracy, self._rounding()))
        if best.delta_error is not None and best.gamma_error is not None:
            spot = self.request.spots[:, None]
            greeks = np.maximum(best.delta_error / _DELTA, best.gamma_error * spot / _GAMMA) * spot
            error = np.maximum(error, greeks)
        return ~(error <= accuracy)

    def _rounding(self) -> float:
        option, market = self.request.option, self.request.market
        size = option.size(replace(market, spot=float(self.request.spots.max())))
        return float(_ROUNDING * ((0 if option.continuous else option.count) + _MORE_DATES) * size)


def _can_bracket(request: Request) -> bool:
    option = request.option
    return option.count > _TOO_MANY_DATES and not getattr(option, "rebate", 0)


def _bracket(request: Request, accuracy: float, effort: float) -> LadderResult:
    """Prices between those with only some of the dates and with continuous monitoring.

    With no rebate, each date that is added moves a price the same way. There are no Greeks.
    """
    option, plain = request.option, replace(request, greeks=False)
    some = option.times[:: -math.ceil(option.count / _SOME_DATES)][::-1]
    accuracy = max(accuracy, _BRACKET_ACCURACY * option.size(request.market))
    solve = partial(to_accuracy, accuracy=accuracy, effort=effort)
    ends = [
        settle(replace(plain, option=replace(option, dates=dates)), solve, None)
        for dates in ("continuous", some)
    ]
    value = (ends[0].value + ends[1].value) / 2
    error = np.abs(ends[0].value - value) + np.maximum(*map(_error, ends))
    names = NUMBERS[2:] if request.greeks else ()
    greeks: dict[str, Any] = {name: np.full(request.shape, np.nan) for name in names}
    return replace(ends[1], value=value, error=error, converged=False, message=_BRACKETED, **greeks)


def _error(result: LadderResult) -> Real:
    assert result.error is not None
    return result.error


def _better(whole: LadderResult, part: LadderResult, at: Any) -> LadderResult:
    """Each number from the result with the smaller estimate. If they clash, it covers both.

    `part` has the prices that are `at` those places of the `whole`.
    """
    merged: dict[str, Any] = {}
    for name, estimate in _PAIRS:
        if getattr(whole, name) is None:
            continue
        values, errors = getattr(whole, name).copy(), getattr(whole, estimate).copy()
        a, b, error_a, error_b = (
            values[at],
            getattr(part, name),
            errors[at],
            getattr(part, estimate),
        )
        gap = np.abs(a - b)
        covering = gap + np.maximum(error_a, error_b)
        values[at] = np.where((error_a <= error_b) | np.isnan(error_b), a, b)
        errors[at] = np.where(gap > error_a + error_b, covering, np.fmin(error_a, error_b))
        merged |= {name: values, estimate: errors}
    missing = any(np.isnan(array).any() for array in merged.values())
    winner, other = (
        (whole, part) if _error(whole)[at].max() <= _error(part).max() else (part, whole)
    )
    # A message stays if it says why a Greek is missing, or why the better prices fell short.
    message = winner.message if missing or not winner.converged else ""
    return replace(winner, message=message or (other.message if missing else ""), **merged)
