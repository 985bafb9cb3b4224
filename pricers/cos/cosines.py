"""The option's value as a series in cos(u_j(x − a)), with u_j = jπ/(b − a), from date to date.

With the coefficients V_j on one date, the value a step before is Σ′ Re(Ψ(u_j) e^{iu_j(x−a)}) V_j.
Those of its part between the barriers are a Toeplitz and a Hankel product with Ψ·V. The two
matrices are the halves j ≥ 0 and j < 0 of one Toeplitz matrix, so one real FFT does both.
"""

from dataclasses import replace

import numpy as np

from pricers.arrays import Complex, Real
from pricers.cos.interval import Interval
from pricers.date_by_date import characteristic
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.transforms.elementary import cis
from pricers.transforms.hilbert import interval as restriction


class Series:
    """A `Recurrence` on M cosines. Its transforms are measured from x = 0, and V_j from x = a."""

    def __init__(self, problem: Problem, interval: Interval, M: int, filter: Filter | None) -> None:
        a, b, tilt = interval
        # A barrier that is missing, or too far away to matter, moves to the interval's end.
        lower, upper = (min(max(level, a), b) for level in (problem.lower, problem.upper))
        self.problem = replace(problem, lower=lower, upper=upper)
        self.grid = grid = Grid(2 * M, b - a, -tilt)
        self.coupons: Real | None
        self.sure, self.coupons = problem.rebate_as_coupons() if problem.rebate else (0.0, None)
        self._from_a = cis(-a * grid.xi)
        self._exponent = problem.exponent(grid.line)
        # Twice the real part of a transform is that of the function with its mirror image in a.
        self._weights = 2 * grid.sigma(filter)
        self._weights[M] = 0
        if problem.N > 1:
            ones = np.ones_like(self._from_a)
            self._restrict = restriction(grid.M, grid.h, lower - a, upper - a, ones)
        if problem.rebate:
            self._alive = grid.indicator(lower, upper) * self._from_a

    def back(self, payoff: Complex) -> Complex:
        Psi = characteristic(self._exponent.conj(), self._weights)
        steps, v = self.problem.steps.tolist(), payoff * self._from_a
        for n in reversed(range(len(steps))):
            if self.coupons is not None and self.coupons[n]:
                v += self.coupons[n] * self._alive
            v = Psi(steps[n]) * v.real
            if n:
                v = self._restrict(v)
        return v * self._from_a.conj()

    def forward(self, start: Complex) -> tuple[Complex, float]:
        Psi = characteristic(self._exponent, self._weights)
        f, paid = start * self._from_a, np.zeros(start.size)
        for n, step in enumerate(self.problem.steps.tolist()):
            if n:
                f = self._restrict(f)
            f = Psi(step) * f
            f.imag = 0
            if self.coupons is not None and self.coupons[n]:
                paid += self.coupons[n] * f.real
        coupons = 0.0 if self.coupons is None else self.grid.plancherel(self._alive).real @ paid
        return f * self._from_a.conj(), float(coupons)
