"""A knock-out option in the terms that the schemes use: x = ln(S/S₀), and prices in units of S₀."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pricers.arrays import Complex, Real
from pricers.contracts import BarrierOption, Market
from pricers.processes import LevyProcess

_FAR = np.array([1e6, 1e8, 1e10], np.complex128)


@dataclass(frozen=True)
class Problem:
    """E[(±(e^x − e^k))⁺ at T, if lower < x < upper on all N dates], undiscounted.

    A missing barrier is infinite.
    """

    process: LevyProcess
    drift: float
    T: float
    N: int
    call: bool
    k: float
    lower: float
    upper: float

    @classmethod
    def of(cls, option: BarrierOption, market: Market, process: LevyProcess) -> Self:
        """The option's knock-out form, with the risk-neutral drift μ = r − q − ψ(−i)."""
        name = type(process).__name__
        low, high = process.strip
        if not low <= 0 < 1 < high:
            raise ValueError(
                f"{name}'s strip ({low:g}, {high:g}) must start at or below 0 and end above 1, "
                "for the forward price to be finite"
            )
        at_zero, growth = process.exponent(np.array([0, -1j]))
        if not (abs(at_zero) < 1e-9 and math.isfinite(growth.real)):
            raise ValueError(
                f"{name}'s exponent must be 0 at 0 and finite at -i, not {at_zero:g} and {growth:g}"
            )
        return cls(
            process,
            drift=market.rate - market.dividend - float(growth.real),
            T=option.maturity,
            N=option.dates,
            call=option.payoff == "call",
            k=_log_ratio(option.strike, market.spot),
            lower=-math.inf if option.lower is None else _log_ratio(option.lower, market.spot),
            upper=math.inf if option.upper is None else _log_ratio(option.upper, market.spot),
        )

    @property
    def dt(self) -> float:
        return self.T / self.N

    @property
    def barriers(self) -> int:
        return math.isfinite(self.lower) + math.isfinite(self.upper)

    @property
    def support(self) -> tuple[float, float]:
        """The interval where the payoff is positive. It is empty if the ends are out of order."""
        if self.call:
            return max(self.k, self.lower), self.upper
        return self.lower, min(self.k, self.upper)

    def european(self) -> Self:
        """The same payoff with no barriers."""
        return replace(self, N=1, lower=-math.inf, upper=math.inf)

    def exponent(self, xi: Complex) -> Complex:
        """The risk-neutral exponent iμξ + ψ(ξ)."""
        return 1j * self.drift * xi + self.process.exponent(xi)

    def cumulant(self, s: Real) -> Real:
        """ln E[exp(s x_T)]. Where that overflows it is infinite, never NaN."""
        return np.fmin(self.T * self.exponent(np.asarray(-1j * s, np.complex128)).real, np.inf)

    def decays_slowly(self) -> bool:
        """Whether |Ψ| falls no faster than a power of ξ, as VG's does, or not at all."""
        # Then Re ψ is at most logarithmic: it falls no further over the second of two like spans.
        a, b, c = self.process.envelope(_FAR).tolist()
        return bool(b - c <= 1.01 * (a - b) + 1e-9 * abs(c))


def _log_ratio(level: float, spot: float) -> float:
    """ln(level/spot), to full relative precision: a tiny volatility magnifies any error in it."""
    if 0.5 < level / spot < 2:
        return math.log1p((level - spot) / spot)
    if 1e-300 < level / spot < 1e300:
        return math.log(level / spot)
    return math.log(level) - math.log(spot)
