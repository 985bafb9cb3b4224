"""What is priced, and in which market."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

from pricers.checks import is_list, set_choice, set_integer, set_real
from pricers.limits import MAX_DATES
from pricers.schedule import checked_times, even_times, is_even

PAYOFFS = ("call", "put", "digital-call", "digital-put", "cash")


@dataclass(frozen=True)
class Market:
    """Today's price of the underlying, and the rates.

    Args:
        spot: The price of the underlying.
        rate: The interest rate, yearly and continuously compounded.
        dividend: The dividend yield, likewise.
    """

    spot: float
    rate: float
    dividend: float = 0.0

    def __post_init__(self) -> None:
        _refuse_list("spot", self.spot)
        set_real(self, "spot", above=0)
        set_real(self, "rate")
        set_real(self, "dividend")


@dataclass(frozen=True)
class BarrierOption:
    """A European option whose barriers are checked on set dates. Today is not one of them.

    Args:
        payoff: "call" or "put"; "digital-call" or "digital-put", which pay 1 above or below the
            strike; or "cash", which pays 1.
        strike: The strike. "cash" does not use it, and takes None.
        maturity: The time to expiry, T, in years.
        dates: A count N, for the dates T/N, 2T/N, … T, or a rising list of times that ends at T.
        lower: The lower barrier. None or 0 is no barrier.
        upper: The upper barrier. None or infinity is no barrier.
        knock: "out" if a hit of either barrier cancels the payoff, and "in" if it is needed for it.
        rebate: The cash paid in place of the payoff, if the option knocks out or never knocks in.
        rebate_at: When a knock-out pays its rebate: on the date of the "hit", or at "expiry".
            A knock-in always pays it at expiry.
    """

    payoff: str
    strike: float | None
    maturity: float
    dates: int | Sequence[float]
    lower: float | None = None
    upper: float | None = None
    knock: str = "out"
    rebate: float = 0.0
    rebate_at: str = "hit"

    def __post_init__(self) -> None:
        set_choice(self, "payoff", *PAYOFFS)
        set_choice(self, "knock", "out", "in")
        _refuse_list("strike", self.strike)
        if self.strike is not None or self.payoff != "cash":
            set_real(self, "strike", above=0)
        set_real(self, "maturity", above=0)
        if is_list(self.dates):
            object.__setattr__(self, "dates", checked_times(self.dates, self.maturity))
        else:
            set_integer(self, "dates", 1, MAX_DATES, otherwise=", or a list of times")
        for name, unreachable in (("lower", 0.0), ("upper", math.inf)):
            level = getattr(self, name)
            if level is not False and isinstance(level, numbers.Real) and level == unreachable:
                object.__setattr__(self, name, None)
            elif level is not None:
                set_real(self, name, above=0)
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower}) must be below upper ({self.upper})")
        set_real(self, "rebate", least=0)
        set_choice(self, "rebate_at", "hit", "expiry")

    @property
    def count(self) -> int:
        """N, the number of dates."""
        return self.dates if isinstance(self.dates, int) else len(self.dates)

    @property
    def times(self) -> tuple[float, ...]:
        """The time of each date, in years."""
        if isinstance(self.dates, int):
            return tuple(even_times(self.dates, self.maturity).tolist())
        return tuple(self.dates)

    @property
    def even(self) -> bool:
        """Whether the dates are T/N, 2T/N, … T, given as a count or as a list."""
        return isinstance(self.dates, int) or is_even(self.times)

    def size(self, market: Market) -> float:
        """What errors are relative to: the spot for a call or put, and 1 for the other payoffs."""
        return market.spot if self.payoff in ("call", "put") else 1.0


def _refuse_list(name: str, value: object) -> None:
    if is_list(value):
        raise ValueError(
            f"{name} must be a finite number, not a list: "
            f"to price several at once, use price_ladder(..., {name}s=[...])"
        )
