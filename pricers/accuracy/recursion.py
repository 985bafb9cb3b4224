"""FL's recursion on a window, shortened by a Faber series wherever that pays."""

import math
from functools import partial

import numpy as np

from pricers.accuracy.bounds import EPS
from pricers.accuracy.window import Window
from pricers.arrays import Complex, Real
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.processes.special import log1p
from pricers.transforms.backend import HermitianProduct
from pricers.transforms.elementary import exp
from pricers.transforms.faber import FaberSeries
from pricers.transforms.folding import fold
from pricers.transforms.hilbert import interval

_FEWEST_DATES = 80
"""With fewer dates the series saves less than it costs."""


class Recursion:
    """A window's value as Σ ⟨w, Ψ p(A) 1⟩, where A = χΨ is one date's step.

    The payoff has p(z) = z^(N−1). A rebate adds a term each for the stock and the cash, whose
    polynomials sum over the dates. Ψ is scaled to Ψ(0) = 1, and filtered at every date.
    """

    def __init__(self, problem: Problem, window: Window, grid: Grid, filter: Filter | None) -> None:
        N, self.M = problem.N, grid.M
        self.exponent = problem.exponent(grid.line)
        if np.isnan(self.exponent).any():
            raise ValueError(f"{problem.process}'s exponent is not finite inside its strip")
        growth = problem.dt * float(self.exponent[0].real)
        self.Psi = exp(problem.dt * self.exponent - growth)
        if filter is not None:
            self.Psi *= grid.sigma(filter)
        if filter is not None and N > 4:
            self.Psi = fold(self.Psi, window.length / (2 * grid.x_max))
            M = 2 * (self.Psi.size - 1)
            self.exponent = self.exponent[np.arange(M // 2 + 1) * grid.M // M]
            grid = Grid(M, grid.x_max * (M / grid.M), grid.damping)
        self.problem, self.grid = problem, grid
        received, paid = map(grid.plancherel, grid.legs(problem, N * growth))
        self.weights, self.paid = [received - paid], paid
        self.by_date: list[Real] = []
        if window.rebate:
            stock, cash = grid.boxes(*window.rebate, np.array([[1.0], [0.0]]))
            sign, n = (1 if problem.call else -1), np.arange(1, N + 1)
            carry = float(problem.cumulant(np.ones(1))[0]) / N
            self.weights += [sign * grid.plancherel(stock), -sign * grid.plancherel(cash)]
            self.by_date = [np.exp(n * growth + (N - n) * carry), np.exp(n * growth + problem.k)]
        # The series' own error is kept a hundred times under the rounding error.
        tol = EPS / 100 * math.sqrt(N / grid.M)
        many = N >= _FEWEST_DATES and grid.M > 2
        self.series = FaberSeries.around(self.Psi[1:], N - 1, tol) if many else None
        self.reach = window.reach

    @property
    def work(self) -> int:
        """Grid points times Hilbert transforms."""
        return self.grid.M * (self.series.terms if self.series else self.problem.N)

    def value(self) -> float:
        sums = self._by_series(self.series) if self.series else self._by_powers()
        terms = (np.sum(w * self.Psi * f).real for w, f in zip(self.weights, sums, strict=True))
        return float(sum(terms))

    def rounding(self) -> float:
        """An estimate of the rounding error, from the size of the terms that `value` adds up.

        Each date adds a few units in the last place, and so does each radian of phase. Near the
        strike the payoff is a small difference of its two legs, and has their rounding.
        """
        problem, modulus, xi = self.problem, np.abs(self.Psi), self.grid.xi
        drift = abs(problem.drift) * (xi + abs(self.grid.damping) + 1)
        phase = problem.T * (np.abs(self.exponent) + 2 * drift) + self.reach * xi
        free = modulus**problem.N
        total = float(np.abs(self.weights[0]) @ (free * (problem.N + 16 + phase) + modulus))
        total += (2 + abs(self.grid.damping) * self.reach) * float(np.abs(self.paid) @ free)
        for weights, by_date in zip(self.weights[1:], self.by_date, strict=True):
            dates = np.minimum(problem.N, 1 / np.maximum(1 - modulus, EPS))
            total += by_date.max() * float(
                np.abs(weights) @ (modulus * dates * (16 + dates + phase))
            )
        return 2 * EPS * total

    def _step(self) -> HermitianProduct:
        problem, grid = self.problem, self.grid
        return interval(grid.M, grid.h, problem.lower, problem.upper, self.Psi)

    def _by_powers(self) -> list[Complex]:
        f = np.ones_like(self.Psi)
        sums = [by_date[0] * f for by_date in self.by_date]
        if self.problem.N > 1 and not sums:
            f = self._step()(f, times=self.problem.N - 1)
        elif self.problem.N > 1:
            step = self._step()
            for n in range(1, self.problem.N):
                f = step(f)
                for total, by_date in zip(sums, self.by_date, strict=True):
                    total += by_date[n] * f
        return [f, *sums]

    def _by_series(self, series: FaberSeries) -> list[Complex]:
        polynomials = [partial(_power, self.problem.N - 1)]
        polynomials += [partial(_polynomial, by_date) for by_date in self.by_date]
        coefficients = np.array([series.coefficients(p) for p in polynomials])
        return list(series.apply(self._step(), np.ones_like(self.Psi), coefficients))


def _power(n: int, offset: Complex) -> Complex:
    return exp(n * log1p(offset))


def _polynomial(coefficients: Real, offset: Complex) -> Complex:
    return np.asarray(np.polynomial.polynomial.polyval(1 + offset, coefficients), np.complex128)
