"""Feng and Linetsky's recurrence: one Hilbert transform for each monitoring date.

With χ the restriction to the corridor, the price is ⟨φ̂, Ψ_N χσΨ_{N−1} … χσΨ_1 δ⟩, where δ is the
start and φ̂ the payoff. Taken from the right, that carries the survivors' density forward, and one
pass serves every strike. From the left it carries the option's value back, and one pass serves
every spot and the Greeks. A rebate is a coupon on each date to the paths that survive it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pricers.arrays import Complex, Real
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.transforms.backend import HermitianProduct
from pricers.transforms.elementary import exp
from pricers.transforms.hilbert import interval

# Ψ is kept for this many lengths of step. A calendar has fewer, and a list may have no two alike.
_KEPT_STEPS = 16


def fl(problem: Problem, grid: Grid, filter: Filter | None, x: Real, k: Real, greeks: bool) -> Real:
    """The values, as `Frame` defines them, in whichever direction takes fewer passes."""
    if not problem.barriers:
        problem = problem.european()
    recurrence = _Recurrence(problem, grid, filter)
    payoffs = (grid.payoff(p) for p in _struck(problem, k))
    orders = 3 if greeks else 1
    values = np.empty((orders, x.size, k.size))
    if orders * x.size <= k.size:
        weights = np.array([grid.plancherel(payoff) for payoff in payoffs])
        for i, spot in enumerate(x.tolist()):
            for order, start in enumerate(grid.starts(spot, greeks)):
                density, coupons = recurrence.forward(start)
                values[order, i] = (weights * density).real.sum(axis=1) + coupons
    else:
        weights = np.array([grid.plancherel(recurrence.back(payoff)) for payoff in payoffs])
        for i, spot in enumerate(x.tolist()):
            for order, start in enumerate(grid.starts(spot, greeks)):
                values[order, i] = (weights * start).real.sum(axis=1)
    values[0] += recurrence.sure
    return values


def _struck(problem: Problem, k: Real) -> list[Problem]:
    return [problem if each == problem.k else replace(problem, k=each) for each in k.tolist()]


class _Recurrence:
    def __init__(self, problem: Problem, grid: Grid, filter: Filter | None) -> None:
        self.problem, self.grid, self.sigma = problem, grid, grid.sigma(filter)
        self.exponent = problem.exponent(grid.line)
        self.sure, self.coupons = problem.rebate_as_coupons() if problem.rebate else (0.0, None)
        # Where all dates but the last are alike, the compiled loop takes them in one call.
        self.alike = problem.uneven is None and not problem.rebate_rate
        if problem.rebate:
            self.alive = grid.indicator(problem.lower, problem.upper)

    def forward(self, start: Complex) -> tuple[Complex, float]:
        """The transform at T of the paths that survive the earlier dates; and the coupons."""
        problem, coupons = self.problem, self.coupons
        Psi = _characteristic(self.exponent)
        if self.alike:
            f, last = start, Psi(problem.dt)
            if problem.N > 1:
                f = self._restriction(self.sigma * last)(f, times=problem.N - 1)
            f, paid = last * f, np.zeros_like(f)
        else:
            first, *steps = problem.steps.tolist()
            restrict = self._restriction(self.sigma + 0j)
            f, paid = Psi(first) * start, np.zeros_like(start)
            for n, step in enumerate(steps):
                if problem.rebate_rate and coupons is not None:
                    paid += coupons[n] * f
                f = Psi(step) * restrict(f)
        if coupons is None:
            return f, 0.0
        return f, float(np.sum(self.grid.plancherel(self.alive) * (paid + coupons[-1] * f)).real)

    def back(self, payoff: Complex) -> Complex:
        """The transform of today's value, as a function of the log-spot."""
        problem, coupons = self.problem, self.coupons
        Psi = _characteristic(self.exponent.conj())
        *steps, last = problem.steps.tolist()
        v = Psi(last) * (payoff if coupons is None else payoff + coupons[-1] * self.alive)
        if not steps:
            return v
        restrict = self._restriction(np.ones_like(v))
        if self.alike:
            v, factor = restrict(v), self.sigma * Psi(last)
            return factor * (self._restriction(factor)(v, times=len(steps) - 1) if steps[1:] else v)
        for n in reversed(range(len(steps))):
            v = self.sigma * restrict(v)
            if problem.rebate_rate and coupons is not None:
                v += coupons[n] * self.alive
            v *= Psi(steps[n])
        return v

    def _restriction(self, factor: Complex) -> HermitianProduct:
        grid = self.grid
        return interval(grid.M, grid.h, *_corridor(self.problem, grid.x_max), factor=factor)


def _characteristic(exponent: Complex) -> Callable[[float], Complex]:
    return lru_cache(_KEPT_STEPS)(lambda step: exp(step * exponent))


def _corridor(problem: Problem, x_max: float) -> tuple[float, float]:
    """The sinc kernel of a half-line is that of an interval half a period long."""
    if math.isinf(problem.upper):
        return problem.lower, problem.lower + x_max
    if math.isinf(problem.lower):
        return problem.upper - x_max, problem.upper
    return problem.lower, problem.upper
