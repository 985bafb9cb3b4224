"""A knock-out option in the terms that the schemes use: x = ln(S/S₀), and undiscounted prices."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pricers.arrays import Complex, Real
from pricers.contracts import BarrierOption, Market
from pricers.processes import LevyProcess
from pricers.schedule import even_times, steps_of

# Frequencies beyond any grid's, which mark two spans of one length on a log scale.
_FAR = np.array([1e6, 1e8, 1e10], np.complex128)
# A logarithm falls equally over both. These allow for its lesser terms, and for rounding.
_NEARLY_EQUAL, _ROUNDING = 1.01, 1e-9


@dataclass(frozen=True)
class Problem:
    """E[the payoff at T, if lower < x < upper on all N dates, or else the rebate], undiscounted.

    Money is in units of the option's size. The payoff is `stock`·e^x + `cash` on `support`, which
    lies above k if `call`, and else below. A missing barrier is infinite, and the payoff "cash" is
    a digital call with k = −∞.
    """

    process: LevyProcess
    drift: float
    T: float
    N: int
    call: bool
    k: float
    lower: float
    upper: float
    digital: bool = False
    rebate: float = 0.0
    rebate_rate: float = 0.0
    """The rate at which the rebate grows from the hit to T. It is 0 if the rebate is paid at T."""
    uneven: tuple[float, ...] | None = None
    """The times of the dates, unless they are evenly spaced."""

    @classmethod
    def of(cls, option: BarrierOption, market: Market, process: LevyProcess) -> Self:
        """The option's knock-out form, with the risk-neutral drift μ = r − q − ψ(−i).

        A knock-in is `european()`, plus `rebate`, less this form, whose rebate is then paid at T.
        """
        growth = float(process.exponent(np.array([-1j]))[0].real)
        strike = None if option.payoff == "cash" else option.strike
        on_hit = option.rebate and option.knock == "out" and option.rebate_at == "hit"
        return cls(
            process,
            drift=market.rate - market.dividend - growth,
            T=option.maturity,
            N=option.count,
            call=not option.payoff.endswith("put"),
            k=-math.inf if strike is None else log_ratio(strike, market.spot),
            lower=-math.inf if option.lower is None else log_ratio(option.lower, market.spot),
            upper=math.inf if option.upper is None else log_ratio(option.upper, market.spot),
            digital=option.payoff not in ("call", "put"),
            rebate=option.rebate / option.size(market),
            rebate_rate=market.rate if on_hit else 0.0,
            uneven=None if option.even else option.times,
        )

    @property
    def log_strike(self) -> float:
        return self.k

    @property
    def dt(self) -> float:
        """The mean time between dates."""
        return self.T / self.N

    @property
    def times(self) -> Real:
        return even_times(self.N, self.T) if self.uneven is None else np.array(self.uneven)

    @cached_property
    def steps(self) -> Real:
        """The time up to each date. Steps that differ only by rounding are exactly equal here."""
        return np.full(self.N, self.dt) if self.uneven is None else steps_of(self.uneven)

    @property
    def stock(self) -> float:
        """The shares that the payoff delivers."""
        return 0.0 if self.digital else 1.0 if self.call else -1.0

    @property
    def cash(self) -> float:
        """The cash that the payoff delivers."""
        return 1.0 if self.digital else -self.stock * float(np.exp(self.k))

    def rebate_as_coupons(self) -> tuple[float, Real]:
        """The rebate as a sure amount, plus an amount on each date to the paths that survive it.

        If a hit on date n is worth R_n at T, the sure amount is R_1, and a path that survives date
        n exchanges R_n for R_{n+1}, with R_{N+1} = 0.
        """
        worth = self.rebate * np.exp(self.rebate_rate * (self.T - self.times))
        return float(worth[0]), np.diff(worth, append=0.0)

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
        """The same payoff with no barriers, and hence no rebate."""
        return replace(self, N=1, lower=-math.inf, upper=math.inf, rebate=0.0, uneven=None)

    def struck(self, k: Real) -> list[Self]:
        """The problem at each of these log-strikes."""
        return [self if each == self.k else replace(self, k=each) for each in k.tolist()]

    def moved(self, x: float, k: float) -> Self:
        """The problem with the log-strike k, as seen from a spot at x and in that spot's units."""
        rebate = self.rebate if self.digital else self.rebate * math.exp(-x)
        return replace(self, k=k - x, lower=self.lower - x, upper=self.upper - x, rebate=rebate)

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
        return bool(b - c <= _NEARLY_EQUAL * (a - b) + _ROUNDING * abs(c))


def log_ratio(level: float, spot: float) -> float:
    """ln(level/spot), to full relative precision: a tiny volatility magnifies any error in it."""
    if 0.5 < level / spot < 2:
        return math.log1p((level - spot) / spot)
    if 1e-300 < level / spot < 1e300:
        return math.log(level / spot)
    return math.log(level) - math.log(spot)
