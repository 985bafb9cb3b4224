"""The loop over the table of steps, for FL and COS: one Hilbert transform for each date.

With χ the restriction to the corridor, the price is ⟨φ̂, Ψ_N χσΨ_{N−1} … χσΨ_1 δ⟩, where δ is the
start and φ̂ the payoff. Taken from the right, that carries the survivors' density forward, and one
pass serves every strike. From the left it carries the option's value back, and one pass serves
every spot and the Greeks. A rebate is a coupon on each date to the paths that survive it.

On a dividend's date χ also moves each path down. Those that it takes to 0 leave the grid, and are
paid at once what a price of 0 will earn.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from typing import TypeVar

import numpy as np

from pricers.arrays import Complex, Real
from pricers.claim import Claim, Paths
from pricers.filters import Filter
from pricers.fourier.dividends import Drop, before_dividend
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.backend import HermitianProduct, backend
from pricers.fourier.transforms.equations import EvenTerms
from pricers.fourier.transforms.hilbert import interval
from pricers.processes import sampling
from pricers.table import Step

DATE_BY_DATE = "it goes from date to date. Use Sinh, Galerkin, FGM or accuracy="
"""Why FL and COS cannot monitor continuously."""

# Ψ and χ are kept for this many kinds of step. A calendar has fewer, and a list may have more.
_KEPT = 16
# From so many equal steps on, a compiled loop of their own repays its making.
_MANY = 8


Made = TypeVar("Made")


def by_dates(claim: Claim, grid: Grid, filter: Filter | None) -> Real:
    """FL's values for constant terms. One plain price may take a single compiled call."""
    rows, (a, b) = claim.table.rows, grid.clipped(*claim.support)
    single = len(rows) * claim.orders * claim.x.size * claim.k.size == 1
    plain = single and a < b and not (claim.rebate or claim.x.item())
    if plain and (whole_price := backend().whole_price):
        row = rows[0]
        ends = _finite(row.lower, row.upper, grid.x_max)
        steps = row.repeats, row.length, claim.drift, grid.h, grid.damping
        terms = EvenTerms(*steps, *ends, a, b, claim.stock, claim.cash)
        psi = sampling.exponent(claim.process, grid.line)
        sigma = None if filter is None else np.ascontiguousarray(grid.sigma(filter), np.float64)
        if (value := whole_price(psi, sigma, terms)) is not None:
            return np.array(value, ndmin=3)
    return Stepping(claim, grid, grid.sigma(filter)).values()


class Kept(dict[tuple[float, float], Made]):
    """What a function of two numbers gave, for the last few pairs."""

    def __init__(self, make: Callable[[float, float], Made]) -> None:
        self._make = make

    def __missing__(self, key: tuple[float, float]) -> Made:
        if len(self) == _KEPT:
            del self[next(iter(self))]
        made = self[key] = self._make(*key)
        return made


class Stepping:
    """FL's recurrence for a claim, as a linear map between a start and a payoff.

    Args:
        claim: What to price.
        grid: The frequencies.
        sigma: The filter's values there.
        window: The ends that stand in for barriers that are missing or further out. With none, the
            terms must be constant, and a half-line is half the grid's period.
    """

    origin = 0.0
    """The log-price from which the phases of the transforms are measured."""

    def __init__(
        self, claim: Claim, grid: Grid, sigma: Real, window: tuple[float, float] | None = None
    ) -> None:
        self.claim, self.grid, self.sigma = claim, grid, sigma
        self.window = window or (-math.inf, math.inf)
        self.rows = claim.table.rows
        self.firsts = [0, *accumulate(row.repeats for row in self.rows)]
        self.coupons = claim.coupons() if claim.rebate else None
        self.Psi = self.characteristic()
        self._restriction = Kept(self._plain_restriction)
        self._box = Kept(self._indicator)

    def values(self) -> Real:
        """The claim's values, in the direction that takes fewer passes."""
        claim, grid = self.claim, self.grid
        x, k, orders = claim.x, claim.k, claim.orders
        payoffs = map(self._payoff, claim.struck())
        starts = (start for spot in x.tolist() for start in grid.starts(spot, orders > 1))
        # The shorter side is kept, and the longer one streamed past it, to bound the memory.
        if orders * x.size <= k.size:
            f, coupons, at_0 = map(np.array, zip(*map(self.forward, starts), strict=True))
            columns = [paired(f, grid.plancherel(p)) + coupons + at_0 * p_0 for p, p_0 in payoffs]
            table = np.array(columns).T
        else:
            weights = np.array([grid.plancherel(self.back(*payoff)) for payoff in payoffs])
            table = np.array([paired(weights, start) for start in starts])
        return table.reshape(x.size, orders, k.size).transpose(1, 0, 2)

    def forward(self, start: Complex) -> tuple[Complex, float, float]:
        """The survivors of the earlier dates at T, the coupons, and the chance of ending at 0."""
        f, paid, at_0, last = self.inward(start), 0.0, 0.0, self.claim.N - 1
        for row, first in zip(self.rows, self.firsts, strict=False):
            Psi, n, end = self.Psi[row.length, row.carry], first, first + row.repeats
            if count := self.at_once(row, min(end, last) - first):
                f, n = self._cut(row, self.sigma * Psi)(f, times=count), n + count
            for step in range(n, end):
                f = self.move_forward(f, Psi)
                if self.coupons is not None and self.coupons[step]:
                    paid += self.coupons[step] * self._mass(f, self._alive(row))
                if row.dividend and not math.isfinite(row.lower):
                    mass, (coupons, ends) = self._mass(f, self._ruined(row)), self._at_0(step)
                    paid, at_0 = paid + mass * coupons, at_0 + mass * ends
                if step < last:
                    f = self._through(row, self.filtered(f), forward=True)
        return self.outward(f), paid, at_0

    def back(self, payoff: Complex, payoff_at_0: float) -> Complex:
        """The transform of today's value, as a function of the log-spot."""
        v, last = self.inward(payoff), self.claim.N - 1
        for row, first in zip(self.rows[::-1], self.firsts[-2::-1], strict=True):
            Psi, end = self.Psi[row.length, row.carry].conj(), first + row.repeats
            count = self.at_once(row, row.repeats - 1)
            for step in range(end - 1, first + count - 1, -1):
                if step < last:
                    v = self.filtered(self._through(row, v, forward=False))
                if self.coupons is not None and self.coupons[step]:
                    v = v + self.coupons[step] * self._alive(row)
                if row.dividend and not math.isfinite(row.lower):
                    coupons, ends = self._at_0(step)
                    v = v + (coupons + ends * payoff_at_0) * self._ruined(row)
                v = self.move_back(v, Psi)
            if count:
                v, factor = self._through(row, v, forward=False), self.sigma * Psi
                v = factor * (self._cut(row, factor)(v, times=count - 1) if count > 1 else v)
        return self.outward(v)

    def characteristic(self) -> Kept[Complex]:
        return characteristic(self.claim, self.grid)

    def move_forward(self, f: Complex, Psi: Complex) -> Complex:
        return Psi * f

    def move_back(self, v: Complex, Psi: Complex) -> Complex:
        return Psi * v

    def filtered(self, f: Complex) -> Complex:
        """The filter's part in a restriction."""
        return self.sigma * f

    def inward(self, f: Complex) -> Complex:
        """A transform whose phases are measured from 0, with them measured from `origin`."""
        return f

    def outward(self, f: Complex) -> Complex:
        return f

    def at_once(self, row: Step, count: int) -> int:
        """`count`, if the compiled loop should take so many steps of this row in one call."""
        alike = not (self.claim.on_hit or row.dividend)
        return count if alike and (count >= _MANY or len(self.rows) == 1) else 0

    def _corridor(self, row: Step) -> tuple[float, float]:
        """Where a path survives the step, as seen after its dividend."""
        low, high = self.window
        top = math.exp(min(high, 700.0)) - row.dividend if row.dividend else math.inf
        high = min(high, math.log(top)) if top > math.exp(low) else low
        return min(max(row.lower, low), high), min(max(row.upper, low), high)

    def _before(self, row: Step) -> tuple[float, float]:
        """The same, as seen before its dividend."""
        low, high = self._corridor(row)
        return before_dividend(low, row.dividend), before_dividend(high, row.dividend)

    def _through(self, row: Step, f: Complex, forward: bool) -> Complex:
        """Pay the step's dividend, and check its barriers."""
        if not row.dividend:
            return self._restriction[row.lower, row.upper](f)
        low, high = self._corridor(row)
        if low >= high:
            return np.zeros_like(f)
        drop = Drop(self.grid, row.dividend, low, high)
        return self.inward((drop.forward if forward else drop.backward)(self.outward(f)))

    def _plain_restriction(self, lower: float, upper: float) -> HermitianProduct:
        row = self.rows[0]._replace(lower=lower, upper=upper, dividend=0.0)
        return self._cut(row, np.ones(self.sigma.size, np.complex128))

    def _cut(self, row: Step, factor: Complex) -> HermitianProduct:
        grid = self.grid
        low, high = _finite(*self._corridor(row), grid.x_max)
        return interval(grid.M, grid.h, low - self.origin, high - self.origin, factor)

    def _alive(self, row: Step) -> Complex:
        return self._box[self._before(row)]

    def _ruined(self, row: Step) -> Complex:
        """The paths that the dividend takes to 0, or so near it that they leave the window."""
        return self._box[self.window[0], min(self._before(row)[0], self.window[1])]

    def _indicator(self, low: float, high: float) -> Complex:
        return self.inward(self.grid.indicator(low, high))

    def _mass(self, f: Complex, box: Complex) -> float:
        return float(self.grid.plancherel(box).dot(f).real)

    def _at_0(self, step: int) -> tuple[float, bool]:
        """The coupons that a price of 0 earns from this step on, and whether it lasts to T."""
        rows = zip(self.rows, self.firsts, strict=False)
        hits = (first for row, first in rows if first > step and math.isfinite(row.lower))
        hit = next(hits, None)
        return 0.0 if self.coupons is None else float(self.coupons[step:hit].sum()), hit is None

    def _payoff(self, claim: Claim) -> tuple[Complex, float]:
        """The payoff's transform as seen before the last dividend, and what it pays at 0."""
        at_0 = claim.cash if not claim.call or math.isinf(claim.log_strike) else 0.0
        row = self.rows[-1]
        if math.isfinite(self.window[0]):
            low, high = self._before(row)
            table = replace(claim.table, rows=(row._replace(lower=low, upper=high),))
            k = np.array([before_dividend(claim.log_strike, row.dividend)])
            claim = replace(claim, table=table, k=k)
        return self.grid.payoff(claim), at_0


def characteristic(paths: Paths, grid: Grid, factor: Real | None = None) -> Kept[Complex]:
    """Ψ, times any `factor`, as a function of a step's length and carry."""
    line, mean = grid.line, paths.table.carry
    exponent = paths.exponent(line)

    def Psi(length: float, carry: float) -> Complex:
        own = exponent if carry == mean else exponent + 1j * (carry - mean) * line
        step = backend().exp(length * own)
        return step if factor is None else factor * step

    return Kept(Psi)


def paired(rows: Complex, other: Complex) -> Real:
    """Re Σ row·other, for each row."""
    sums: Real = (rows * other).real.sum(axis=1)
    return sums


def _finite(low: float, high: float, x_max: float) -> tuple[float, float]:
    """The sinc kernel of a half-line is that of an interval half a period long."""
    if math.isinf(high):
        return low, low + x_max
    return (high - x_max, high) if math.isinf(low) else (low, high)
