"""The Fourier engine: whole contracts and ladders, in currency."""

import math
from typing import overload

import numpy as np

from pricers.accuracy.contract import WindowedFL, to_target
from pricers.accuracy.work import Budget, OutOfPatience
from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.frame import Frame
from pricers.processes import LevyProcess
from pricers.result import LadderResult

# One grid serves spots, or strikes, up to this ratio apart. Beyond it, they are priced in halves.
_WIDEST = 20.0
# So is a ladder that fell short, down to this ratio: its ends may need different dampings.
_WIDEST_UNCONVERGED = 1.5
_NO_GREEKS = (
    "delta or gamma does not exist, or cannot be resolved: an atom or a sharp peak of the law "
    "lands on the strike or on a barrier"
)


@overload
def fourier(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    accuracy: float,
    spots: Real,
    strikes: Real,
    greeks: bool,
    *,
    patience: None = None,
) -> LadderResult: ...


@overload
def fourier(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    accuracy: float,
    spots: Real,
    strikes: Real,
    greeks: bool,
    *,
    patience: float,
) -> LadderResult | None: ...


def fourier(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    accuracy: float,
    spots: Real,
    strikes: Real,
    greeks: bool,
    *,
    patience: float | None = None,
) -> LadderResult | None:
    """Prices of shape (spots, strikes), each with an estimate of its error.

    With `patience`, it is None if they would take more seconds than that, by a model of the work.
    """
    rows, columns = _distinct(spots), _distinct(strikes[:1] if option.payoff == "cash" else strikes)
    try:
        ladder = _Ladder(option, market, process, accuracy, 3 if greeks else 1, Budget(patience))
        value, error, method = ladder.solve(rows, columns)
    except OutOfPatience:
        return None
    if spots.size * strikes.size > 1:
        at = np.searchsorted(columns, strikes) * (columns.size > 1)
        value, error = (a[:, np.searchsorted(rows, spots)][:, :, at] for a in (value, error))
    if not np.isfinite(value[0] + error[0]).all():
        raise ValueError(f"the price overflows, or {process}'s exponent is not finite")
    converged = bool(error[0].max() <= accuracy)
    if not greeks:
        return LadderResult(value[0], error[0], converged, method=method)
    missing = ~np.isfinite(value + error)
    value[missing] = error[missing] = np.nan
    message = _NO_GREEKS if missing.any() else ""
    return LadderResult(value[0], error[0], converged, 0.0, method, message, *value[1:], *error[1:])


def _distinct(levels: Real) -> Real:
    return levels if levels.size == 1 else np.unique(levels)


class _Ladder:
    def __init__(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        accuracy: float,
        orders: int,
        budget: Budget,
    ) -> None:
        self.inputs, self.knock_in = (option, market, process), option.knock == "in"
        self.accuracy, self.orders, self.budget = accuracy, orders, budget

    def solve(self, spots: Real, strikes: Real) -> tuple[Real, Real, WindowedFL]:
        """Price, delta and gamma along the first axis; their errors; and the hardest's method."""
        ratios = spots.item(-1) / spots.item(0), strikes.item(-1) / strikes.item(0)
        if max(ratios) <= _WIDEST:
            value, error, method = self._together(spots, strikes)
            # A filtered grid has already taken all the work that is allowed.
            if max(ratios) <= _WIDEST_UNCONVERGED or method.filter:
                return value, error, method
            if error[0].max() <= self.accuracy:
                return value, error, method
        axis = int(ratios[1] > ratios[0])
        levels = (spots, strikes)[axis]
        low = levels < math.sqrt(levels[0]) * math.sqrt(levels[-1])
        halves = [
            self.solve(spots, strikes[half]) if axis else self.solve(spots[half], strikes)
            for half in (low, ~low)
        ]
        values, errors, _ = zip(*halves, strict=True)
        hardest = max(halves, key=lambda half: half[1][0].max())
        return np.concatenate(values, axis + 1), np.concatenate(errors, axis + 1), hardest[2]

    def _together(self, spots: Real, strikes: Real) -> tuple[Real, Real, WindowedFL]:
        frame = Frame.of(*self.inputs, spots, strikes)
        target = self.accuracy / frame.scale
        values, errors, method = to_target(frame, self.knock_in, target, self.orders, self.budget)
        values[0] = np.maximum(values[0], 0.0)
        if self.orders > 1:
            # Gamma is the second derivative in the log-spot less the first, so their errors add.
            errors[1] *= -1
            values, errors = (np.array([*frame.in_currency(a).values()]) for a in (values, errors))
        else:
            values, errors = frame.scale * values, frame.scale * errors
        return values, np.abs(errors) + 4 * np.abs(np.spacing(values)), method
