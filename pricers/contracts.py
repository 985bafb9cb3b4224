"""What is priced, and in which market."""

import math
import numbers
from dataclasses import dataclass

from pricers.checks import set_choice, set_integer, set_real
from pricers.limits import MAX_DATES


@dataclass(frozen=True)
class BarrierOption:
    """A European call or put whose barriers are checked at T/N, 2T/N, ... T, with N = `dates`.

    Today is not a monitoring date. `lower=0` and `upper=inf` mean no barrier, as `None` does.
    """

    payoff: str
    strike: float
    maturity: float
    dates: int
    lower: float | None = None
    upper: float | None = None
    knock: str = "out"

    def __post_init__(self) -> None:
        set_choice(self, "payoff", "call", "put")
        set_choice(self, "knock", "out", "in")
        set_real(self, "strike", above=0)
        set_real(self, "maturity", above=0)
        set_integer(self, "dates", 1, MAX_DATES)
        for name, unreachable in (("lower", 0.0), ("upper", math.inf)):
            level = getattr(self, name)
            if level is not False and isinstance(level, numbers.Real) and level == unreachable:
                object.__setattr__(self, name, None)
            elif level is not None:
                set_real(self, name, above=0)
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower}) must be below upper ({self.upper})")


@dataclass(frozen=True)
class Market:
    """The spot price, with continuously compounded yearly rates."""

    spot: float
    rate: float
    dividend: float = 0.0

    def __post_init__(self) -> None:
        set_real(self, "spot", above=0)
        set_real(self, "rate")
        set_real(self, "dividend")
