"""A knock-out option as the recursion sees it: a bounded function on a bounded interval.

With x = ln(S/S₀) and a rebate R, the option is worth R, discounted, plus exp(tilt·x)·u(x). At
maturity u is the payoff less R, and it is 0 beyond a barrier. A call has a tilt of 1 unless a near
barrier caps it, so that u stays bounded.
"""

import math

import numpy as np
from numpy.polynomial.legendre import legvander

from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.galerkin import legendre
from pricers.galerkin.dates import Calendar
from pricers.galerkin.law import Law
from pricers.galerkin.mesh import Mesh, Whole
from pricers.processes import LevyProcess

# The share of the tolerance that the paths beyond each cut-off may be worth.
CUT_OFF = 1 / 64
# The spreads from where the drift ends to a cut-off, at the least.
_CLEARANCE = 4.0
# Gauss nodes beyond a cell's order, for the payoff's exponentials.
_SPARE_NODES = 12
# Each payoff in the money, as a·S + b·K + c, and the side of the strike where it is so.
_PAYOFFS = {
    "call": (1, -1, 0, 1),
    "put": (-1, 1, 0, -1),
    "digital-call": (0, 0, 1, 1),
    "digital-put": (0, 0, 1, -1),
    "cash": (0, 0, 1, 0),
}


class Claim:
    """The knock-out form of `option`, for all `spots` and `strikes`, to within `tolerance`."""

    def __init__(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        tolerance: float,
    ) -> None:
        self.option, self.market, self.spots, self.strikes = option, market, spots, strikes
        self.tolerance = tolerance
        self.origin = float(spots[spots.size // 2])
        self.x = self._log(spots)
        self.terms, self.side = _PAYOFFS[option.payoff][:3], _PAYOFFS[option.payoff][3]
        self.k = self._log(strikes) if self.side else np.zeros(strikes.size)
        levels = self._log(np.array([option.lower or 0.0, option.upper or math.inf]))
        self._levels = {-1: float(levels[0]), 1: float(levels[1])}
        plain = Law(process, market, 0.0)
        tilted = option.payoff == "call" and self._levels[1] > self.x.max() + 1
        self._confine(Law(process, market, 1.0) if tilted else plain, plain)
        if tilted and 1 in self.barriers and self.bound > (option.upper or 0) + self.rebate:
            self._confine(plain, plain)
        calendar = Calendar.of(option)
        self.calendar = calendar if self.barriers else calendar.european()

    def _confine(self, law: Law, plain: Law) -> None:
        """Put a cut-off in the place of each barrier that is missing or out of reach."""
        option, T = self.option, self.option.maturity
        self.law = law
        self.growth = math.exp(max(law.growth - self.market.rate, -self.market.rate, 0) * T)
        if option.payoff == "call":
            self.most_paid = self.origin if law.tilt else option.upper or 0.0
        else:
            self.most_paid = float(self.strikes.max()) if option.payoff == "put" else 1.0
        self.weights = np.exp(law.tilt * self.x)
        size = (self.most_paid * float(self.weights.max()) + option.rebate) * self.growth
        chance = min(max(CUT_OFF * self.tolerance / size, 1e-18), 1e-3)

        def far(side: int, law: Law) -> float:
            # A law with jumps to one side only ends at its spike, which a cut-off must not touch.
            clear = side * law.velocity(T) * T + _CLEARANCE * law.spread(T)
            return float(np.max(side * self.x)) + max(law.reach(side, T, chance), clear)

        # A rebate is cash, so its paths are weighed without the tilt.
        laws = {law, plain} if option.rebate else {law}
        ends = {side: max(far(side, each) for each in laws) for side in self._levels}
        self.barriers = {s: level for s, level in self._levels.items() if s * level <= ends[s]}
        if len(laws) > 1 and not self.barriers:
            ends = {side: far(side, law) for side in ends}
        self.ends = {side: self.barriers.get(side, side * end) for side, end in ends.items()}
        self.cut_off_error = 2 * (2 - len(self.barriers)) * chance * size
        self.rebate = option.rebate if self.barriers else 0.0
        lift = float(np.exp(-law.tilt * self.ends[-1])) if self.rebate else 0.0
        self.bound = (self.most_paid + self.rebate * lift) * self.growth
        """No |u| exceeds this."""

    @property
    def empty(self) -> bool:
        """Whether every path is knocked out on the first date."""
        return self.ends[-1] >= self.ends[1]

    @property
    def offset(self) -> float:
        """What the option is worth if it is knocked out on the first date."""
        first = self.calendar.steps[self.calendar.kind(0)]
        paid = first if self.option.rebate_at == "hit" else self.calendar.T
        return self.rebate * math.exp(-self.market.rate * paid)

    def factor(self, step: float) -> float:
        """What a step multiplies u's expectation by."""
        return math.exp((self.law.growth - self.market.rate) * step)

    def interest(self, step: float) -> float:
        """What a step adds to exp(tilt·x)·u, since a rebate on the hit is then a step later."""
        on_hit = self.option.rebate_at == "hit"
        return self.rebate * math.expm1(-self.market.rate * step) if on_hit else 0.0

    def jump_at(self, x: float) -> float:
        """The most that u jumps by at maturity, if there is a barrier at x."""
        a, b, c = self.terms
        paid = a * self.origin * np.exp(x) + b * self.strikes + c
        paid = np.where(self.side * (x - self.k) >= 0, paid, 0)
        return float(np.abs(paid - self.rebate).max() * np.exp(-self.law.tilt * x) * self.growth)

    def project(self, mesh: Mesh) -> tuple[Real, Real]:
        """The coefficients of u at maturity, with a column for each strike, and those of cash."""
        cells = np.arange(mesh.orders.size)
        stock, cash = self._integrals(mesh, cells, mesh.edges[:-1], mesh.edges[1:])
        a, b, c = self.terms
        amounts = b * self.strikes + c if b else np.full(self.k.size, float(c))
        paying = np.ones((cells.size, self.k.size), np.bool_)
        if self.side:
            paying = self.side * (mesh.edges[cells + (self.side < 0), None] - self.k) >= 0
        whole = (a * stock[:, :, None] if a else 0) + cash[:, :, None] * amounts
        u = np.where(paying[:, None], whole, 0.0)
        cell = mesh.cell_of(self.k)
        cut = np.flatnonzero((cell >= 0) & (cell < cells.size) & (mesh.edges[cell] != self.k))
        if self.side and cut.size:
            cell, k = cell[cut], self.k[cut]
            span = (k, mesh.edges[cell + 1]) if self.side > 0 else (mesh.edges[cell], k)
            part = self._integrals(mesh, cell, *span)
            u[cell, :, cut] = (a * part[0] if a else 0) + part[1] * amounts[cut, None]
        if not self.rebate:
            return u[mesh.used], np.zeros(mesh.size)
        return (u - self.rebate * cash[:, :, None])[mesh.used], cash[mesh.used]

    def _integrals(self, mesh: Mesh, cells: Whole, low: Real, high: Real) -> tuple[Real, Real]:
        """The coefficients of the stock and of cash, on the part of each cell from low to high."""
        nodes, weights = legendre.gauss(mesh.order + _SPARE_NODES)
        share = ((high - low) / mesh.widths[cells])[:, None]
        start = (2 * (low - mesh.edges[cells]) / mesh.widths[cells] - 1)[:, None]
        x = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * nodes
        basis = legvander(start + share * (1 + nodes), mesh.order - 1)
        powers = np.array([1 - self.law.tilt, -self.law.tilt])[:, None, None]
        values = np.exp(powers * x) * (weights * share)
        stock, cash = np.einsum("pcq,cqn->pcn", values, basis) * (2 * np.arange(mesh.order) + 1)
        return self.origin * stock, cash

    def _log(self, levels: Real) -> Real:
        """ln(level/S₀), to full relative precision: a tiny volatility magnifies any error in it."""
        near = np.abs(levels - self.origin) < self.origin / 2
        ratio = np.log1p((levels - self.origin) / self.origin)
        return np.where(near, ratio, np.log(levels) - math.log(self.origin))
