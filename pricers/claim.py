"""A contract as every engine reads it: in the log-price x = ln(S/S₀), and undiscounted.

An engine prices one of two things. A `Claim` is a knock-out option, and a `LookbackClaim` is how
far the path's extremum goes beyond a level. `assembly` makes every contract from them.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from pricers.arrays import Complex, Real
from pricers.contracts import BarrierOption
from pricers.processes import LevyProcess, sampling
from pricers.processes.vetting import vet
from pricers.record import record
from pricers.request import Request
from pricers.table import Table, log_ratio

# Frequencies beyond any grid's, which mark two spans of one length on a log scale.
_FAR = np.array([1e6, 1e8, 1e10], np.complex128)
# A logarithm falls equally over both. These allow for its lesser terms, and for rounding.
_NEARLY_EQUAL, _ROUNDING = 1.01, 1e-9
_LOG_HUGE = 709.0


@record
class Paths:
    """The risk-neutral paths of the log-price, over a table of steps."""

    process: LevyProcess
    growth: float
    """ψ(−i), the rate at which the process alone would make the price grow."""
    table: Table
    orders: int
    """1 for the value alone, and 3 for its first two derivatives too."""
    scale: float
    """Today's worth in currency of one unit at maturity."""

    @property
    def T(self) -> float:
        return self.table.T

    @property
    def N(self) -> int:
        return self.table.N

    @property
    def dt(self) -> float:
        """The mean length of a step."""
        return self.table.T / self.table.N

    @property
    def drift(self) -> float:
        """μ = r − q − ψ(−i), as a mean from today to the maturity."""
        return self.table.carry - self.growth

    def exponent(self, xi: Complex) -> Complex:
        """The risk-neutral exponent iμξ + ψ(ξ), with the mean drift."""
        return 1j * self.drift * xi + self.process.exponent(xi)

    def decays_slowly(self) -> bool:
        """Whether |Ψ| falls no faster than a power of ξ, as VG's does, or not at all."""
        # Then Re ψ is at most logarithmic: it falls no further over the second of two like spans.
        a, b, c = sampling.envelope(self.process, _FAR).tolist()
        return bool(b - c <= _NEARLY_EQUAL * (a - b) + _ROUNDING * abs(c))


@record
class Claim(Paths):
    """What a knock-out pays to the paths that survive, for each log-spot `x` and log-strike `k`.

    They get the payoff at maturity: `stock`·e^x + `cash`, above k if `call` and else below. The
    payoff "cash" is a digital call with k = −∞. A rebate is counted as a `sure` amount to all
    paths, which is not part of the claim, and `coupons` that take it back from the survivors.

    Money is in units of S₀ for a call or a put, and of 1 for a digital.
    """

    origin: float
    """S₀, the middle spot of a ladder."""
    x: Real
    k: Real
    call: bool
    digital: bool
    rebate: float = 0.0
    on_hit: bool = False
    """Whether the rebate is paid at the hit, and so earns interest up to the maturity."""

    @classmethod
    def of(cls, request: Request) -> Self:
        """The knock-out form of a barrier option. A knock-in's rebate is due at maturity."""
        option, process = request.option, request.process
        assert isinstance(option, BarrierOption)
        spots = request.spots
        origin = spots.item(0 if spots.size == 1 else _middle(np.log(spots)))
        table = Table.of(option, request.market, origin)
        digital = option.payoff not in ("call", "put")
        size = 1.0 if digital else origin
        if option.payoff == "cash":
            k = np.full(request.strikes.size, -math.inf)
        else:
            k = np.array([log_ratio(level, origin) for level in request.strikes.tolist()])
        rebate = option.rebate / size if option.rebate and any(table.sides) else 0.0
        return cls(
            process,
            growth_of(process),
            table,
            orders=3 if request.greeks else 1,
            scale=size * request.discount,
            origin=origin,
            x=np.array([log_ratio(level, origin) for level in spots.tolist()]),
            k=k,
            call=not option.payoff.endswith("put"),
            digital=digital,
            rebate=rebate,
            on_hit=bool(rebate) and option.knock == "out" and option.rebate_at == "hit",
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of its values: the order of derivative in x, the spot and the strike."""
        return self.orders, self.x.size, self.k.size

    @property
    def lower(self) -> float:
        """The lower barrier at maturity, or −∞. The table has those of the earlier dates."""
        return self.table.rows[-1].lower

    @property
    def upper(self) -> float:
        """The upper barrier at maturity, or ∞."""
        return self.table.rows[-1].upper

    @property
    def barriers(self) -> int:
        """On how many sides there is ever a barrier."""
        return sum(self.table.sides)

    @property
    def log_strike(self) -> float:
        """The middle `k`. It is the strike of `cash` and `support`."""
        k = self.k
        return k.item(0 if k.size == 1 or math.isinf(k[0]) else _middle(k))

    @property
    def stock(self) -> float:
        """The shares that the payoff delivers."""
        return 0.0 if self.digital else 1.0 if self.call else -1.0

    @property
    def cash(self) -> float:
        """The cash that the payoff delivers."""
        return 1.0 if self.digital else -self.stock * math.exp(min(self.log_strike, _LOG_HUGE))

    @property
    def support(self) -> tuple[float, float]:
        """The interval where the payoff is positive. It is empty if the ends are out of order."""
        if self.call:
            return max(self.log_strike, self.lower), self.upper
        return self.lower, min(self.log_strike, self.upper)

    def worth(self, times: Real) -> Real:
        """What the rebate is worth at maturity, if the hit is at each of these times."""
        rows = self.table.rows
        if not self.on_hit or self.table.constant:
            return self.rebate * np.exp(self.on_hit * rows[0].rate * (self.T - times))
        ends = np.array([0.0, *(row.end for row in rows)])
        interest = np.diff(ends) * [row.rate for row in rows]
        to_come = np.append(np.cumsum(interest[::-1])[::-1], 0.0)
        worth: Real = self.rebate * np.exp(np.interp(times, ends, to_come))
        return worth

    @property
    def sure(self) -> float:
        """What the rebate is worth at maturity, if the hit comes as soon as it can."""
        if not self.on_hit:
            return self.rebate
        first = 0.0 if self.table.continuous else self.table.rows[0].length
        return self.worth(np.array([first])).item()

    def coupons(self) -> Real:
        """What each step pays to the paths that survive it, as worth at maturity.

        If a hit on step n is worth R_n, a path that survives it exchanges R_n for R_{n+1}, with
        R_{N+1} = 0. Under continuous monitoring the coupons flow instead, at the rate at which
        `worth` changes, and −`rebate` is paid at maturity.
        """
        return np.diff(self.worth(self.table.times), append=0.0)

    def european(self) -> Self:
        """The same payoff with no barriers, and hence no rebate."""
        return replace(self, table=self.table.european(), rebate=0.0, on_hit=False)

    def struck(self) -> list[Self]:
        """The claim at each of its strikes alone."""
        if self.k.size == 1:
            return [self]
        return [replace(self, k=self.k[n : n + 1]) for n in range(self.k.size)]

    def moved(self, x: float, k: float) -> Self:
        """The claim with one spot x and one strike k, as seen from that spot and in its units."""
        unit = 1.0 if self.digital else math.exp(x)
        return replace(
            self,
            table=self.table.shifted(x),
            scale=self.scale * unit,
            origin=self.origin * math.exp(x),
            x=np.zeros(1),
            k=np.array([k - x]),
            rebate=self.rebate / unit,
        )


@record
class LookbackClaim(Paths):
    """How far the extremum goes beyond a level at each distance `d` from the spot, in spots.

    With M and m the greatest and the least log-price, over today and the monitoring dates, it is
    p(d) = E[(e^M − e^d)⁺] if `side` is 1, and E[(e^−d − e^m)⁺] if it is −1. Its values have the
    axes (order of derivative in d, d). At d = 0 the derivatives are those from the right.
    """

    side: int
    d: Real
    """Distinct, rising and at least 0."""


def growth_of(process: LevyProcess) -> float:
    """ψ(−i)."""
    growth: float = sampling.exponent(process, np.array([-1j])).item().real
    if not math.isfinite(growth):
        vet(process)
    return growth


def _middle(logs: Real) -> int:
    """The position of the level that is nearest to the middle of their range."""
    return int(np.abs(logs - (logs.min() + logs.max()) / 2).argmin())
