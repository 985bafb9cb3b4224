"""Everything that a caller wants priced, as one object, and the part that needs no method.

An option that has hit a barrier already, before today or at today's spot, is a rebate or a European
option. `settle` takes those out, so no method or engine has to know of them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.contracts import (
    BarrierOption,
    LookbackOption,
    Market,
    Option,
    features,
    is_watched,
    simplified,
)
from pricers.processes import LevyProcess
from pricers.record import record
from pricers.result import NUMBERS, LadderResult
from pricers.schedule import mean_rate, values_at


@record
class Request:
    """An option's prices at `spots` and `strikes`, which replace the market's and the option's.

    Results have the shape (spots, strikes). An option with no strike ignores those given here.
    """

    option: Option
    market: Market
    process: LevyProcess
    spots: Real
    strikes: Real
    greeks: bool

    @classmethod
    def single(
        cls, option: Option, market: Market, process: LevyProcess, greeks: bool = False
    ) -> Self:
        """Just the one price."""
        spots, strikes = np.array([market.spot]), np.array([option.strike or 1.0])
        return cls(option, market, process, spots, strikes, greeks)

    @property
    def shape(self) -> tuple[int, int]:
        return self.spots.size, self.strikes.size

    @property
    def features(self) -> list[str]:
        """What it needs of a method, in the words of `Method.supports`."""
        return features(self.option, self.market)

    @property
    def discount(self) -> float:
        """Today's worth of 1 at maturity."""
        T = self.option.maturity
        return math.exp(-mean_rate(self.market.rate, T) * T)

    def cases(self) -> Iterator[list[tuple[Option, Market]]]:
        """The option and the market of each price, as a row for each spot."""
        option, strikes = self.option, self.strikes.tolist()
        floating = isinstance(option, LookbackOption) and option.strike is None
        options = [option if floating else replace(option, strike=strike) for strike in strikes]
        for spot in self.spots.tolist():
            moved = replace(self.market, spot=spot)
            yield [(struck, moved) for struck in options]


def seen_by_method(option: Option, market: Market) -> tuple[Option, Market] | None:
    """The simplest case with the same price, or None if that price needs no method."""
    option, market = simplified(option, market)
    if isinstance(option, BarrierOption):
        if option.knocked:
            return (_european(option), market) if option.knock == "in" else None
        if option.continuous and not is_watched(option):
            return replace(option, dates=1), market
    return option, market


def settle(request: Request, solve: Callable[[Request], LadderResult], method: Any) -> LadderResult:
    """The prices, where `solve` is given only simplified cases that have hit no barrier yet.

    `method` is None if the prices are to have estimates of their errors.
    """
    seen = seen_by_method(request.option, request.market)
    if seen is None:
        return _rebate(request, method, due_now=False)
    option, market = seen
    if option is not request.option or market is not request.market:
        request = replace(request, option=option, market=market)
    if not (option.continuous and isinstance(option, BarrierOption)):
        return solve(request)
    today = np.zeros(1)
    hit = request.spots <= values_at(option.lower, today, 0.0)
    hit |= request.spots >= values_at(option.upper, today, math.inf)
    if not hit.any():
        return solve(request)
    beyond = replace(request, spots=request.spots[hit])
    if option.knock == "in":
        ended = solve(replace(beyond, option=_european(option)))
    else:
        ended = _rebate(beyond, method, due_now=True)
    if hit.all():
        return ended
    return _interleaved(hit, ended, solve(replace(request, spots=request.spots[~hit])))


def _european(option: BarrierOption) -> BarrierOption:
    return BarrierOption(option.payoff, option.strike, option.maturity, 1)


def _rebate(request: Request, method: Any, due_now: bool) -> LadderResult:
    """What a knock-out is worth once hit. A rebate on a hit before today has been paid."""
    option = request.option
    assert isinstance(option, BarrierOption)
    worth = option.rebate * (request.discount if option.rebate_at == "expiry" else due_now)
    numbers = {"value": worth} | dict.fromkeys(("delta", "gamma") * bool(request.greeks), 0.0)
    if method is None:
        numbers["error"] = 4 * math.ulp(worth) * bool(worth)
        numbers |= dict.fromkeys(("delta_error", "gamma_error") * bool(request.greeks), 0.0)
    arrays: dict[str, Any] = {name: np.full(request.shape, n) for name, n in numbers.items()}
    return LadderResult(**arrays, method=method)


def _interleaved(hit: NDArray[np.bool_], ended: LadderResult, alive: LadderResult) -> LadderResult:
    """One ladder from the rows that are `hit` and the others."""
    arrays: dict[str, Any] = {}
    for name in NUMBERS:
        if (rows := getattr(alive, name)) is not None:
            arrays[name] = np.zeros((hit.size, rows.shape[1]))
            arrays[name][~hit] = rows
            if (others := getattr(ended, name)) is not None:
                arrays[name][hit] = others
    return replace(
        alive,
        **arrays,
        converged=alive.converged and ended.converged,
        message=alive.message or ended.message,
    )
