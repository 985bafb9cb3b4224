"""A claim as the recursions see it: a bounded function u on a bounded interval of log-prices.

The claim's value is exp(tilt·x)·u(x). A call has a tilt of 1, which counts it in shares, unless a
near barrier caps it. A far cut-off stands in for each barrier that is missing or out of reach.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from pricers.arrays import Real
from pricers.claim import Claim, LookbackClaim, Paths
from pricers.galerkin.assembly import before_dividend, point_rows, step_matrix
from pricers.galerkin.kernel import Kernel, Law
from pricers.galerkin.mesh import LEAST_ORDER, Mesh, Whole, Zone, gauss

# The share of the tolerance that the paths beyond each cut-off may be worth.
_CUT_OFF = 1 / 64
# The spreads from where the drift ends to a cut-off, at the least.
_CLEARANCE = 4.0
# Gauss nodes beyond a cell's order, for the payoff's exponentials.
_SPARE_NODES = 12
# Cells along the drift's path are this many spreads wide, unless that takes more than so many.
_SPREADS, _PATH_CELLS = 1.5, 16
# The payoff's exponential is to be resolved near the strike, however wide the law.
_WIDEST = 2.0
_TAIL_CELLS = 5.0
# On cells that end at these distances, so many polynomials hold exp(−distance) to rounding.
_DECAYING_EDGES, _DECAYING_ORDER = np.array([0.0, 1.5, 3.5, 6, 9, 13, 18, 25, 34, 46]), 13
# In shares, a rebate grows as the price falls. Beyond this factor it is priced apart, in cash.
_MOST_LIFT = 100.0
# Each derivative in x is refined to this many times the tolerance of the one before.
_PER_DERIVATIVE = 100.0


class Bounded(ABC):
    """What a knock-out and a lookback have in common. The price is wanted to within `tolerance`."""

    law: Law
    x: Real
    k: Real
    """The log-strike of each column of values."""
    ends: dict[int, float]
    """For each side, −1 and 1, the outermost barrier or else the cut-off."""
    barriers: dict[int, float]
    """For each side that has barriers within reach, the innermost."""
    bound: float
    """No |u| exceeds this."""
    most_paid: float
    """No payoff adds more to |u| than this."""
    growth: float
    cut_off_error: float

    terms = (0.0, 0.0, 0.0)
    """The payoff in the money, as the (a, b, c) of a·eˣ + b·eᵏ + c."""
    side = 0
    """The side of the strike where the payoff is in the money, or 0 if it has no strike."""
    touches = 0
    """The side of a barrier beyond which the value is 1 and not 0, if there is one."""
    mass = 1.0
    """The most that the paths which start today weigh."""
    rebate, on_hit = 0.0, False
    horizons: Whole | None = None
    """If given, the claim has no payoff, and each column pays 1 at the end of such a step."""

    def __init__(self, paths: Paths, tolerance: float) -> None:
        self.table, self.orders, self.tolerance = paths.table, paths.orders, tolerance
        self.T = self.table.T
        self._plain = Law(paths.process, self.table.carry, 0.0)
        rows = np.array([(r.length * r.repeats, r.carry, r.rate) for r in self.table.rows])
        self._spans, self._carries, self._rates = rows.T
        ahead = np.cumsum(self._spans * (self._carries - self._plain.carry))
        self._wander = {side: float(np.max(side * ahead[:-1], initial=0)) for side in (-1, 1)}
        """How far a curve takes the forward from where its mean would."""
        self.dividends = sum(row.dividend * row.repeats for row in self.table.rows)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.orders, self.x.size, self.k.size

    @property
    def empty(self) -> bool:
        """Whether every path is knocked out on the first date."""
        return self.ends[-1] >= self.ends[1]

    @property
    def weights(self) -> Real:
        """What u is multiplied by at each spot."""
        return np.ones(self.x.size)

    @cached_property
    def targets(self) -> Real:
        """The errors that are allowed in u and its derivatives."""
        scales = np.asarray(_PER_DERIVATIVE ** np.arange(self.orders), np.float64)
        return self.tolerance / float(self.weights.max()) * scales

    @cached_property
    def spread(self) -> float:
        return self.law.spread(self.T)

    @cached_property
    def path_width(self) -> float:
        """The width of cells along the path of the drift."""
        low, high = self._path()
        return min(max(_SPREADS * self.spread, (high - low) / _PATH_CELLS), _WIDEST)

    def zones(self, width: float) -> list[Zone]:
        """What every mesh needs: cells of this width on the drift's path, and some in the tails."""
        zones = [Zone(*self._path(), width)]
        if self.terms[0] and self.ends[1] - self.ends[-1] > _WIDEST:
            zones.append(Zone(self.k.min(), self.k.max(), _WIDEST))
        if min(self.law.room.values()) > 0:
            # A tail falls by a like factor across each of these, which its polynomials can follow.
            for side, end in self.ends.items():
                reach = self.law.reach(
                    self._flip * side, self.T, _CUT_OFF * self.tolerance / self.bound
                )
                start = self._outermost(side)
                a, b = sorted((side * start, side * min(side * end, start + reach)))
                zones.append(Zone(a, b, max(reach / _TAIL_CELLS, width), 1.0))
        return zones

    def chance(self, edges: Real) -> Real:
        """About the most that each of these cells can matter, as a share of `bound`."""
        chance, lifted = np.ones(edges.size - 1), before_dividend(edges[1:], self.dividends)
        for side, near in ((1, edges[:-1]), (-1, lifted)):
            distance = side * near - self._outermost(side) - self._wander[self._flip * side]
            chance *= self.law.chance(self._flip * side, self.T, distance)
        return np.asarray(chance * np.exp(edges[1:] - lifted))

    def levels(self, side: int) -> Real:
        """The barrier of each row of the table. It is infinite if there is none within reach."""
        levels = np.array([row.upper if side > 0 else row.lower for row in self.table.rows])
        return np.where(side * levels <= side * self.ends[side], levels, side * math.inf)

    def factor(self, step: float, carry: float) -> float:
        """What a step multiplies the expectation of u by."""
        return math.exp(self.law.tilt * carry * step)

    def coupons(self) -> Real:
        """The cash that each step pays to the paths that survive it, in one or all columns."""
        return np.zeros((self.table.N, 1))

    def ruined(self) -> Real:
        """What a price of 0 is worth just after each step, in one or all columns."""
        return np.zeros((self.table.N, 1))

    def jump_at(self, x: float) -> float:
        """The most that u jumps by at maturity, if there is a barrier at x."""
        return self.bound

    @cached_property
    def last_strikes(self) -> Real:
        """Where the payoff has its kink or jump, just before any dividend at maturity."""
        return before_dividend(self.k, self.table.rows[-1].dividend)

    def payoff(self, mesh: Mesh, offset: float = 0.0) -> Real:
        """The coefficients of u at maturity, without a rebate, on cells that lie `offset` higher.

        A dividend at maturity is still to be paid.
        """
        if not any(self.terms):
            return np.zeros((mesh.size, self.k.size))
        (a, b, c), last, k = self.terms, self.table.rows[-1], self.last_strikes
        amounts = b * np.exp(k) + c if b else np.full(k.size, c)
        if not last.dividend:
            return self.project(mesh, offset, a, amounts, self.side, k)
        floor = before_dividend(np.full(k.size, last.lower), last.dividend)
        if self.side >= 0:
            u = self.project(
                mesh, offset, a, amounts, 1, np.maximum(k, floor) if self.side else floor
            )
        else:
            u = self.project(mesh, offset, a, amounts, -1, k)
            u -= self.project(mesh, offset, a, amounts, -1, np.minimum(k, floor))
        if math.isinf(last.lower):
            u += self.project(mesh, offset, 0.0, self.ruined()[-1], -1, floor)
        return u

    def cash(self, mesh: Mesh, offset: float = 0.0) -> Real:
        """The coefficients of u where the value is 1."""
        cash = np.zeros(mesh.size)
        if self.law.tilt:
            cells = np.arange(mesh.orders.size)
            cash = self._integrals(mesh, offset, cells, mesh.edges[:-1], mesh.edges[1:])[1]
            return cash[mesh.used]
        cash[mesh.starts[:-1]] = 1
        return cash

    def project(
        self, mesh: Mesh, offset: float, shares: float, amounts: Real, side: int, k: Real
    ) -> Real:
        """The coefficients of u where the value is shares·eˣ + amount, on one side of each k."""
        cells, k = np.arange(mesh.orders.size), k - offset
        stock, cash = self._integrals(mesh, offset, cells, mesh.edges[:-1], mesh.edges[1:])
        u = (shares * stock[:, :, None] if shares else 0) + cash[:, :, None] * amounts
        if not side:
            return u[mesh.used]
        paying = side * (mesh.edges[cells + (side < 0), None] - k) >= 0
        u = np.where(paying[:, None], u, 0.0)
        cell = mesh.cell_of(k)
        cut = np.flatnonzero((cell >= 0) & (cell < cells.size) & (mesh.edges[cell] != k))
        if cut.size:
            cell, k = cell[cut], k[cut]
            span = (k, mesh.edges[cell + 1]) if side > 0 else (mesh.edges[cell], k)
            part = self._integrals(mesh, offset, cell, *span)
            u[cell, :, cut] = (shares * part[0] if shares else 0) + part[1] * amounts[cut, None]
        return u[mesh.used]

    def extended(self, mesh: Mesh) -> Mesh:
        """The mesh, with cells beyond its barrier if the value there is not 0."""
        return mesh

    @abstractmethod
    def part(self, rows: Whole, columns: Whole) -> "Bounded":
        """The claim at some of its spots and strikes."""

    @abstractmethod
    def first_step(self, kernel: Kernel, mesh: Mesh) -> Real:
        """Rows that give today's numbers from u on the first date: (orders, spots, unknowns)."""

    @abstractmethod
    def finish(self, u: Real, error: Real) -> tuple[Real, Real]:
        """The claim's values and their errors, from those of u."""

    @abstractmethod
    def _outermost(self, side: int) -> float:
        """How far to one side the paths that matter start."""

    @property
    def _flip(self) -> int:
        """−1 if the paths that matter are traced back from a barrier, and not on from the spots."""
        return -1 if self.touches else 1

    def _path(self) -> tuple[float, float]:
        travel = self._flip * self.law.velocity(self.T, -0.5) * self.T
        low = -self._outermost(-1) + min(travel, 0) - self._wander[-self._flip]
        high = self._outermost(1) + max(travel, 0) + self._wander[self._flip]
        if self.dividends:
            low += math.log(max(1 - self.dividends * math.exp(min(-low, 700)), 0.1))
        low, high = np.clip([low, high], self.ends[-1], self.ends[1]).tolist()
        return low, high

    def _growth(self, law: Law) -> float:
        """The most that u or a rebate can grow by."""
        rates = np.maximum(np.maximum(law.tilt * self._carries, self._rates), 0)
        return math.exp(rates @ self._spans)

    def _stray(self, law: Law, side: int, chance: float) -> float:
        """How far a path goes to one side, but for this chance."""
        # A law with jumps to one side only ends at its spike, which a cut-off must not touch.
        clear = side * law.velocity(self.T) * self.T + _CLEARANCE * law.spread(self.T)
        return max(law.reach(side, self.T, chance), clear) + self._wander[side]

    def _rare(self, size: float) -> float:
        """The chance with which paths of this worth may be cut off."""
        return min(max(_CUT_OFF * self.tolerance / size, 1e-18), 1e-3)

    def _integrals(
        self, mesh: Mesh, offset: float, cells: Whole, low: Real, high: Real
    ) -> tuple[Real, Real]:
        """The coefficients of the stock and of cash, on the part of each cell from low to high."""
        nodes, weights = gauss(mesh.order + _SPARE_NODES)
        share = ((high - low) / mesh.widths[cells])[:, None]
        start = (2 * (low - mesh.edges[cells]) / mesh.widths[cells] - 1)[:, None]
        x = (low + high)[:, None] / 2 + offset + (high - low)[:, None] / 2 * nodes
        basis = legvander(start + share * (1 + nodes), mesh.order - 1)
        powers = np.array([1 - self.law.tilt, -self.law.tilt])[:, None, None]
        values = np.exp(powers * x) * (weights * share)
        stock, cash = np.einsum("pcq,cqn->pcn", values, basis) * (2 * np.arange(mesh.order) + 1)
        return stock, cash


class Knockout(Bounded):
    """What a knock-out pays to the paths that survive. Unless it `pays`, only its rebate counts."""

    def __init__(
        self, claim: Claim, tolerance: float, *, pays: bool = True, horizons: Whole | None = None
    ) -> None:
        super().__init__(claim, tolerance)
        self.claim, self.x, self.pays, self.horizons = claim, claim.x, pays, horizons
        self.k = np.zeros(1 if horizons is None else horizons.size)
        if pays and horizons is None:
            self.terms = (claim.stock, -claim.stock, float(claim.digital))
            self.side = 0 if math.isinf(claim.k[0]) else 1 if claim.call else -1
            self.k = claim.k if self.side else np.zeros(claim.k.size)
        tilted = self.terms[0] > 0 and claim.upper > self.x.max() + 1
        self._confine(Law(claim.process, self._plain.carry, 1.0) if tilted else self._plain)
        if tilted and claim.upper <= self.ends[1]:
            today = self.bound * math.exp(-self._rates @ self._spans)
            if today > float(np.exp(claim.upper)) + self.rebate:
                self._confine(self._plain)
        if not self.barriers and horizons is None:
            self.table = self.table.european()

    @classmethod
    def parts(cls, claim: Claim, tolerance: float) -> list["Knockout"]:
        """One or two claims that add up to this one."""
        whole = cls(claim, tolerance)
        simple = claim.table.constant and not claim.table.continuous
        if simple or not whole.rebate or -whole.law.tilt * whole.ends[-1] < math.log(_MOST_LIFT):
            return [whole]
        payoff = replace(claim, rebate=0.0, on_hit=False)
        return [cls(payoff, tolerance / 2), cls(claim, tolerance / 2, pays=False)]

    def _confine(self, law: Law) -> None:
        """Put a cut-off in the place of each barrier that is missing or out of reach."""
        claim, self.law = self.claim, law
        if self.terms[0] > 0:
            paid = 1.0 if law.tilt else math.exp(claim.upper)
        else:
            paid = math.exp(self.k.max()) if self.terms[0] else 1.0
        growth = self.growth = self._growth(law)
        self.most_paid = paid * growth
        size = self.most_paid * float(self.weights.max()) + claim.rebate * growth
        chance = self._rare(size)

        def far(side: int, law: Law) -> float:
            stray = self._stray(law, side, chance)
            end = self._outermost(side) + stray
            if side > 0 or not self.dividends:
                return end
            left = 1 - self.dividends * math.exp(min(end, 700))
            if left > 0.01:
                return end - math.log(left)
            # A dividend may leave next to nothing. Few paths are left with so very little.
            least = min(row.dividend for row in self.table.rows if row.dividend)
            return max(end, stray - math.log(chance * least * min(law.spread(self.T), 1) / 10))

        # A rebate is cash, so its paths are weighed without the tilt.
        laws = {law, self._plain} if claim.rebate else {law}
        ends = {side: max(far(side, each) for each in laws) for side in (-1, 1)}
        levels = {
            -1: [-row.lower for row in self.table.rows],
            1: [row.upper for row in self.table.rows],
        }
        self.barriers = {s: s * min(each) for s, each in levels.items() if min(each) <= ends[s]}
        if len(laws) > 1 and not self.barriers:
            ends = {side: far(side, law) for side in ends}
        cut_offs = sum(max(levels[side]) > end for side, end in ends.items())
        self.ends = {side: side * min(max(levels[side]), end) for side, end in ends.items()}
        self.cut_off_error = 2 * cut_offs * chance * size
        self.rebate = claim.rebate if self.barriers else 0.0
        self.on_hit = claim.on_hit and bool(self.rebate)
        lift = float(np.exp(-law.tilt * self.ends[-1])) if self.rebate else 0.0
        self.bound = self.most_paid + self.rebate * growth * lift

    @property
    def weights(self) -> Real:
        return np.exp(self.law.tilt * self.x)

    def coupons(self) -> Real:
        if self.horizons is not None:
            return np.equal.outer(np.arange(self.table.N), self.horizons).astype(np.float64)
        if not self.rebate:
            return super().coupons()
        if self.table.continuous:  # Its interest flows, and is no part of these.
            return np.append(np.zeros(self.table.N - 1), -self.rebate)[:, None]
        return self.claim.coupons()[:, None]

    def ruined(self) -> Real:
        coupons, (_, b, c) = self.coupons(), self.terms
        if self.table.continuous and self.on_hit:
            coupons += np.diff(self.claim.worth(np.append(0.0, self.table.times)))[:, None]
        worth = np.zeros((self.table.N, self.k.size))
        worth[-1] = (b * np.exp(self.k) + c) * (self.side <= 0)
        watched = np.isfinite(self.table.column("lower"))
        for n in range(self.table.N - 1, 0, -1):
            if not watched[n]:
                worth[n - 1] = worth[n] + coupons[n]
        return worth

    def jump_at(self, x: float) -> float:
        a, b, c = self.terms
        paid = np.where(self.side * (x - self.k) >= 0, a * np.exp(x) + b * np.exp(self.k) + c, 0)
        jump = np.abs(paid - self.rebate).max() * np.exp(-self.law.tilt * x)
        return float(jump * self.growth)

    def part(self, rows: Whole, columns: Whole) -> "Knockout":
        if self.horizons is not None:
            return Knockout(self.claim, self.tolerance, horizons=self.horizons[columns])
        claim = replace(self.claim, x=self.x[rows], k=self.claim.k[columns])
        return Knockout(claim, self.tolerance, pays=self.pays)

    def first_step(self, kernel: Kernel, mesh: Mesh) -> Real:
        return point_rows(kernel, mesh, self.x, self.orders - 1)

    def finish(self, u: Real, error: Real) -> tuple[Real, Real]:
        rule = np.array([[1, 0, 0], [1, 1, 0], [1, 2, 1.0]]) if self.law.tilt else np.eye(3)
        rule, weights = rule[: self.orders, : self.orders], self.weights[:, None]
        value = np.tensordot(rule, u, 1) * weights
        if not self.barriers:  # No path is hit, so each gives back all of the rebate.
            value[0] -= self.claim.sure
        return value, np.tensordot(rule, np.minimum(error, 1e300), 1) * weights

    def _outermost(self, side: int) -> float:
        return float(np.max(side * self.x))


class Lookback(Bounded):
    """A lookback's claim, from the chance P(x) that a path from x touches a barrier at 0.

    The claim is the integral of exp(−x)·P(x) over all x that are further from the barrier than d.
    The recursion for P is the derivative of Lindley's recursion for the distance to the extremum.
    Below an upper barrier exp(−x) grows, so there the tilt makes u that very integrand.
    """

    def __init__(self, claim: LookbackClaim, tolerance: float) -> None:
        super().__init__(claim, tolerance)
        self.claim = claim
        side = self.touches = claim.side
        self.x, self.k, self.barriers = -side * claim.d, np.zeros(1), {side: 0.0}
        self.law = Law(claim.process, self._plain.carry, 1.0) if side > 0 else self._plain
        self.bound = self.most_paid = self.growth = self._growth(self.law)
        size = self.bound
        if side > 0:
            size *= 1 + self._stray(self.law, side, self._rare(size))
        chance = self._rare(size)
        self._overshoot = far = self._stray(self.law, side, chance)
        if side > 0:
            self._overshoot = min(far, float(_DECAYING_EDGES[-1]))
        else:
            far = min(far, -math.log(chance))
        # A cut-off is a barrier too, and its roughness must not reach a spot.
        clear = _CLEARANCE * self.spread + abs(self.law.velocity(self.T)) * self.T
        self.ends = {side: 0.0, -side: -side * max(far, min(claim.d.max(), 4 * far) + clear)}
        self.cut_off_error = 4 * chance * size
        self.mass = max(-self.ends[-1], 1.0)

    def levels(self, side: int) -> Real:
        return np.full(len(self.table.rows), 0.0 if side == self.touches else side * math.inf)

    def chance(self, edges: Real) -> Real:
        return super().chance(edges) * np.exp(-np.maximum(edges[:-1], 0))

    def extended(self, mesh: Mesh) -> Mesh:
        if self.touches < 0:
            edges = mesh.edges[0] - np.array([self._overshoot, 0])
            return mesh.joined(Mesh(edges, np.array([LEAST_ORDER])))
        edges = np.append(_DECAYING_EDGES[self._overshoot > _DECAYING_EDGES], self._overshoot)
        return mesh.joined(Mesh(mesh.edges[-1] + edges, np.full(edges.size - 1, _DECAYING_ORDER)))

    def integrals(self) -> tuple[Mesh, Real]:
        """A mesh with an edge at each spot, and rows that integrate u on it from that spot on."""
        side, end = self.touches, self.ends[-self.touches]
        edges = np.union1d(np.clip(self.x, self.ends[-1], self.ends[1]), [0.0, end])
        if side > 0:
            mesh = Mesh(edges, np.ones(edges.size - 1, np.int64))
            weights = mesh.widths
        else:
            edges = np.union1d(edges, _DECAYING_EDGES[end > _DECAYING_EDGES])
            # The polynomials that exp(−x) needs on a cell: fewer if it is narrow.
            needed = 2 + 36 / np.log(25 / np.minimum(np.diff(edges), 1))
            mesh = Mesh(edges, np.minimum(needed, _DECAYING_ORDER).astype(np.int64))
            nodes, shares = gauss(mesh.order + _SPARE_NODES)
            x = edges[:-1, None] + mesh.widths[:, None] * (1 + nodes) / 2
            moments = np.exp(-x) * shares @ legvander(nodes, mesh.order - 1)
            weights = (moments * mesh.widths[:, None])[mesh.used]
        inner = np.repeat(edges[1:] if side > 0 else edges[:-1], mesh.orders)
        return mesh, weights * (side * (self.x[:, None] - inner) >= 0)

    def part(self, rows: Whole, columns: Whole) -> "Lookback":
        return Lookback(replace(self.claim, d=self.claim.d[rows]), self.tolerance)

    def first_step(self, kernel: Kernel, mesh: Mesh) -> Real:
        onto, weights = self.integrals()
        rows = (weights @ step_matrix(kernel, mesh, onto)[:-1, :-1])[None]
        if self.orders == 1:
            return rows
        return np.concatenate([rows, point_rows(kernel, mesh, self.x, 1)])

    def finish(self, u: Real, error: Real) -> tuple[Real, Real]:
        rule = np.array([[1, 0, 0], [0, -1, 0], [0, self.touches < 0, self.touches]], np.float64)
        rule = rule[: self.orders, : self.orders]
        weights = np.ones(self.shape)
        weights[1:] = np.exp(-np.maximum(self.x, 0))[:, None]
        error = np.tensordot(np.abs(rule), np.minimum(error, 1e300), 1)
        return np.tensordot(rule, u, 1) * weights, error * weights

    def _outermost(self, side: int) -> float:
        return 0.0
