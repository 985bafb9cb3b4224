"""Feng and Linetsky's recurrence: one Hilbert transform for each monitoring date.

With χ the restriction to the corridor, the price is ⟨φ̂, Ψ_N χσΨ_{N−1} … χσΨ_1 δ⟩, where δ is the
start and φ̂ the payoff. Taken from the right, that carries the survivors' density forward, and one
pass serves every strike. From the left it carries the option's value back, and one pass serves
every spot and the Greeks. A rebate is a coupon on each date to the paths that survive it.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np

from pricers.arrays import Complex, Real
from pricers.claim import Claim
from pricers.filters import Filter
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.backend import HermitianProduct
from pricers.fourier.transforms.elementary import exp
from pricers.fourier.transforms.hilbert import interval

# Ψ is kept for this many lengths of step. A calendar has fewer, and a list may have no two alike.
_KEPT_STEPS = 16


class Recurrence(Protocol):
    """A linear map between a start and a payoff, both as transforms on `grid`."""

    claim: Claim
    grid: Grid

    def forward(self, start: Complex) -> tuple[Complex, float]:
        """The transform at T of the paths that survive the earlier dates; and the coupons."""

    def back(self, payoff: Complex) -> Complex:
        """The transform of today's value, as a function of the log-spot."""


def fl(claim: Claim, grid: Grid, filter: Filter | None) -> Real:
    """FL's values."""
    return ladder_values(_Hilbert(claim, grid, filter))


def ladder_values(recurrence: Recurrence) -> Real:
    """The claim's values, in the direction that takes fewer passes."""
    claim, grid = recurrence.claim, recurrence.grid
    x, k, orders, greeks = claim.x, claim.k, claim.orders, claim.orders > 1
    payoffs = map(grid.payoff, claim.struck())
    starts = (start for spot in x.tolist() for start in grid.starts(spot, greeks))
    # The shorter side is kept, and the longer one streamed past it, to bound the memory.
    if orders * x.size <= k.size:
        densities, coupons = map(np.array, zip(*map(recurrence.forward, starts), strict=True))
        table = np.array([_paired(densities, grid.plancherel(p)) + coupons for p in payoffs]).T
    else:
        weights = np.array([grid.plancherel(recurrence.back(payoff)) for payoff in payoffs])
        table = np.array([_paired(weights, start) for start in starts])
    return table.reshape(x.size, orders, k.size).transpose(1, 0, 2)


def characteristic(exponent: Complex, factor: Real | float = 1.0) -> Callable[[float], Complex]:
    """`factor`·Ψ, as a function of the step's length."""
    return lru_cache(_KEPT_STEPS)(lambda step: factor * exp(step * exponent))


def _paired(rows: Complex, other: Complex) -> Real:
    sums: Real = (rows * other).real.sum(axis=1)
    return sums


class _Hilbert:
    def __init__(self, claim: Claim, grid: Grid, filter: Filter | None) -> None:
        self.claim, self.grid, self.sigma = claim, grid, grid.sigma(filter)
        self.exponent = claim.exponent(grid.line)
        self.coupons = claim.coupons() if claim.rebate else None
        # Where all dates but the last are alike, the compiled loop takes them in one call.
        self.alike = claim.table.even and not claim.on_hit
        if claim.rebate:
            self.alive = grid.indicator(claim.lower, claim.upper)

    def forward(self, start: Complex) -> tuple[Complex, float]:
        claim, coupons = self.claim, self.coupons
        Psi = characteristic(self.exponent)
        if self.alike:
            f, last = start, Psi(claim.dt)
            if claim.N > 1:
                f = self._restriction(self.sigma * last)(f, times=claim.N - 1)
            f, paid = last * f, np.zeros_like(f)
        else:
            first, *steps = claim.table.lengths.tolist()
            restrict = self._restriction(self.sigma.astype(np.complex128))
            f, paid = Psi(first) * start, np.zeros_like(start)
            for n, step in enumerate(steps):
                if claim.on_hit and coupons is not None:
                    paid += coupons[n] * f
                f = Psi(step) * restrict(f)
        if coupons is None:
            return f, 0.0
        return f, float(np.sum(self.grid.plancherel(self.alive) * (paid + coupons[-1] * f)).real)

    def back(self, payoff: Complex) -> Complex:
        claim, coupons = self.claim, self.coupons
        Psi = characteristic(self.exponent.conj())
        *steps, last = claim.table.lengths.tolist()
        v = Psi(last) * (payoff if coupons is None else payoff + coupons[-1] * self.alive)
        if not steps:
            return v
        restrict = self._restriction(np.ones_like(v))
        if self.alike:
            v, factor = restrict(v), self.sigma * Psi(last)
            return factor * (self._restriction(factor)(v, times=len(steps) - 1) if steps[1:] else v)
        for n in reversed(range(len(steps))):
            v = self.sigma * restrict(v)
            if claim.on_hit and coupons is not None:
                v += coupons[n] * self.alive
            v *= Psi(steps[n])
        return v

    def _restriction(self, factor: Complex) -> HermitianProduct:
        grid = self.grid
        return interval(grid.M, grid.h, *_corridor(self.claim, grid.x_max), factor=factor)


def _corridor(claim: Claim, x_max: float) -> tuple[float, float]:
    """The sinc kernel of a half-line is that of an interval half a period long."""
    if math.isinf(claim.upper):
        return claim.lower, claim.lower + x_max
    if math.isinf(claim.lower):
        return claim.upper - x_max, claim.upper
    return claim.lower, claim.upper
