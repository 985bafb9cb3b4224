"""The laws of the maximum, the minimum and the first passage of the price.

Each is the undiscounted price of a barrier option that pays 1, so a ladder of those gives it.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pricers import galerkin, sinh
from pricers.arrays import Real
from pricers.assembly import Values
from pricers.contracts import BarrierOption, Dates, LookbackOption, Market
from pricers.fourier.fgm import FGM
from pricers.method import Method
from pricers.pricing import check_inputs, price_ladder
from pricers.processes import LevyProcess
from pricers.processes.lattices import revives
from pricers.request import Request, seen_by_method
from pricers.result import AccuracyWarning, LadderResult
from pricers.schedule import SAME_DATE, Steps, values_at
from pricers.validation import FieldError, is_list, reals

Barrier = float | Steps | None


@dataclass(frozen=True)
class Extrema:
    """Risk-neutral probabilities for the path of the price up to a maturity.

    Each law takes a number or an array, and gives a `LadderResult` of that shape. Its `value` is
    the probability, and with `accuracy` its `error` covers the true error.

    Args:
        market: The spot, the rates and the dividends.
        process: The dynamics of the log-price.
        maturity: The end of the path, in years.
        dates: When the price is observed: a count of even dates, a list of times, or "continuous".
        method: A method such as `FGM(M=1024)`. Give either this or `accuracy`.
        accuracy: The largest error wanted in each probability.
        effort: Scales the work and memory that `accuracy` may spend, as in `price`.
    """

    market: Market
    process: LevyProcess
    maturity: float
    dates: Dates
    method: Method | None = None
    accuracy: float | None = None
    effort: float = 1.0

    def __post_init__(self) -> None:
        cash = BarrierOption("cash", None, self.maturity, self.dates)
        object.__setattr__(self, "maturity", cash.maturity)
        object.__setattr__(self, "dates", cash.dates)
        check_inputs(
            cash, self.market, self.process, self.method, self.accuracy, False, self.effort
        )

    def maximum_below(self, levels: ArrayLike) -> LadderResult:
        """P(the maximum is under each level). Today's spot counts toward the maximum."""
        return self._law("levels", levels, lambda flat: self._extremum(flat, 1))

    def minimum_above(self, levels: ArrayLike) -> LadderResult:
        """P(the minimum is over each level). Today's spot counts toward the minimum."""
        return self._law("levels", levels, lambda flat: self._extremum(flat, -1))

    def ends_below(
        self, levels: ArrayLike, lower: Barrier = None, upper: Barrier = None
    ) -> LadderResult:
        """P(the price at maturity is under each level, and no barrier was hit)."""
        option = BarrierOption("digital-put", 1.0, self.maturity, self.dates, lower, upper)
        return self._law("levels", levels, lambda flat: self._chances(option, strikes=flat))

    def survival(
        self, times: ArrayLike, lower: Barrier = None, upper: Barrier = None
    ) -> LadderResult:
        """P(no barrier is hit up to each time, that time included)."""
        option = BarrierOption("cash", None, self.maturity, self.dates, lower, upper)
        return self._law("times", times, lambda flat: self._survival(option, flat))

    def _law(self, name: str, given: ArrayLike, solve: Callable[[Real], Values]) -> LadderResult:
        """Check the argument, and give it to `solve` as a flat array with no repeats."""
        items = np.asarray(given if is_list(given) else [given], object)
        floor = -math.inf if name == "times" else 0.0
        distinct, which = np.unique(reals(name, items.ravel(), above=floor), return_inverse=True)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            found = solve(distinct)
        shape = items.shape if is_list(given) else ()
        value, message = found.value[which].reshape(shape), found.message
        if self.accuracy is None or found.error is None:
            return LadderResult(
                value, None, found.converged, found.iterations, found.method, message
            )
        error = np.asarray(found.error[which].reshape(shape))
        converged = bool(error.max() <= self.accuracy)
        if not converged:
            message = (
                f"accuracy {self.accuracy:g} is out of reach within the limits on work and "
                f"rounding: a probability is good to {error.max():.1e}"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        value = np.asarray(np.clip(value, 0.0, 1.0))
        return LadderResult(value, error, converged, method=found.method, message=message)

    def _chances(
        self, option: BarrierOption, spots: Real | None = None, strikes: Real | None = None
    ) -> Values:
        """A ladder of undiscounted prices, as a flat array."""
        discount = Request.single(option, self.market, self.process).discount
        result = price_ladder(
            option,
            self.market,
            self.process,
            self.method,
            accuracy=self.accuracy and 0.99 * self.accuracy * discount,
            spots=spots,
            strikes=strikes,
            effort=self.effort,
        )
        value = result.value.ravel() / discount
        error = (
            None if result.error is None else result.error.ravel() / discount + np.spacing(value)
        )
        how = result.method, result.converged, result.iterations, result.message
        return Values(value, error, *how)

    def _extremum(self, levels: Real, side: int) -> Values:
        spot = self.market.spot
        beyond = side * levels > side * spot
        if not beyond.any():
            return self._known(np.zeros(levels.size))

        def no_touch(level: float) -> BarrierOption:
            barriers = (None, level) if side > 0 else (level, None)
            return BarrierOption("cash", None, self.maturity, self.dates, *barriers)

        if any(t <= self.maturity + SAME_DATE for t in self.market.cash_dividends):
            parts = [self._chances(no_touch(level)) for level in levels[beyond].tolist()]
        elif type(self.method) is FGM:
            parts = [self._from_lookbacks(levels[beyond], side)]
        else:
            # Only the ratio of the level to the spot matters, and one solve serves every spot.
            parts = [self._chances(no_touch(spot), spots=spot * (spot / levels[beyond]))]
        inside = self._known(np.zeros(levels.size - beyond.sum()))
        return _joined([inside, *parts] if side > 0 else [*parts, inside])

    def _from_lookbacks(self, levels: Real, side: int) -> Values:
        """FGM solves anew for each spot, but Spitzer's identity gives it the whole law at once.

        A fixed-strike lookback's price V has the slope ∓P(a hit) in the strike K, and it scales
        with the spot and the strike together, so that slope is (V − S·delta)/K.
        """
        option = LookbackOption("call" if side > 0 else "put", 1.0, self.maturity, self.dates)
        case = option, self.market, self.process
        result = price_ladder(*case, self.method, strikes=levels, greeks=True)
        assert result.delta is not None
        slope = (result.value - self.market.spot * result.delta) / levels
        chances = 1 + side * slope / Request.single(*case).discount
        return Values(chances, None, result.method, result.converged, message=result.message)

    def _survival(self, option: BarrierOption, times: Real) -> Values:
        for t in times[(times < 0) | (times > self.maturity + SAME_DATE)][:1].tolist():
            raise FieldError("times", f"times must be from 0 to the maturity, not {t}")
        if option.continuous:
            today, spot = np.zeros(1), self.market.spot
            lower, upper = (
                values_at(option.lower, today, 0.0),
                values_at(option.upper, today, math.inf),
            )
            if not lower < spot < upper:
                return self._known(np.zeros(times.size))
            ends = np.minimum(times, self.maturity)
        else:
            dates = np.array([0.0, *option.times])
            ends = dates[dates.searchsorted(times + SAME_DATE, "right") - 1]
        ends, which = np.unique(ends, return_inverse=True)
        found = _joined(
            [self._known(np.ones(int(ends[0] == 0))), *self._curve(option, ends[ends > 0])]
        )
        error = None if found.error is None else found.error[which]
        return found._replace(value=found.value[which], error=error)

    def _curve(self, option: BarrierOption, ends: Real) -> list[Values]:
        """The chances up to rising times that are dates: all at once, or else one by one."""
        curve = self._all_at_once(option, ends) if self.accuracy and ends.size > 1 else None
        parts = []
        for n, t in enumerate(ends.tolist()):
            if curve and curve.error is not None and curve.error[n] <= self.accuracy:
                parts.append(Values(curve.value[n : n + 1], curve.error[n : n + 1], curve.method))
            else:
                parts.append(self._chances(_until(option, t)))
        return parts

    def _all_at_once(self, option: BarrierOption, ends: Real) -> Values | None:
        """The whole curve from the first engine that takes it, if one does."""
        seen = seen_by_method(_until(option, float(ends[-1])), self.market)
        assert seen is not None and self.accuracy
        request = Request.single(*seen, self.process)
        engines = [sinh.survival] * option.continuous
        # Each jump of a lattice law makes a spike of its own, which Galerkin does not watch.
        engines += [galerkin.survival] * (not revives(self.process))
        for survival in engines:
            with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
                return survival(request, ends, self.accuracy, self.effort)
        return None

    def _known(self, chances: Real) -> Values:
        return Values(chances, None if self.accuracy is None else 0 * chances, self.method)


def _until(option: BarrierOption, end: float) -> BarrierOption:
    """The option cut short at one of its dates."""
    if option.continuous:
        return replace(option, maturity=end)
    dates = [t for t in option.times if t <= end]
    return replace(option, maturity=end, dates=len(dates) if option.even else dates)


def _joined(parts: list[Values]) -> Values:
    """One array from several, with the method and message of the last that was computed."""
    parts = [part for part in parts if part.value.size]
    errors = [part.error for part in parts if part.error is not None]
    return Values(
        np.concatenate([part.value for part in parts]),
        np.concatenate(errors) if len(errors) == len(parts) else None,
        next((part.method for part in reversed(parts) if part.method is not None), None),
        all(part.converged for part in parts),
        max(part.iterations for part in parts),
        next((part.message for part in parts if part.message), ""),
    )
