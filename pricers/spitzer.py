"""Spitzer's identity for the z-transform of the price over the number of dates, and its inverse.

The price is h/(2π) Σ F, with F = conj(φ̂) Ψ G(ξ, z) inverted in z at n = N − 2, where G solves
`Equations` for the source Ψ. The first and last dates are left out of the z-transform, so that
their two factors of Ψ smooth what is decomposed. Every strike is one more sum over the same G. The
Greeks are two more sources, which share the factorisation.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.transforms.backend import backend
from pricers.transforms.equations import Equations, Solution
from pricers.transforms.ztransform import Contour


class Inverse(NamedTuple):
    values: Real
    """By order of derivative, and strike."""
    change: float
    """The modulus of what Euler summation's last term changed, at the worst strike."""
    solution: Solution


@dataclass(frozen=True)
class Spitzer:
    """A knock-out with a barrier and more than two even dates, on a grid and a contour."""

    problem: Problem
    grid: Grid
    filter: Filter | None
    contour: Contour
    tol: float
    max_iterations: int

    def invert(self, x: float, k: Real, greeks: bool) -> Inverse:
        """The values at one log-spot, for each log-strike."""
        problem, grid, z = self.problem, self.grid, self.contour.nodes
        Psi, sigma = grid.characteristic(problem), grid.sigma(self.filter)
        payoffs = [
            grid.payoff(problem if each == problem.k else replace(problem, k=each))
            for each in k.tolist()
        ]
        if problem.rebate:
            payoffs.append(problem.rebate * grid.indicator(problem.lower, problem.upper))
        equations = Equations(
            grid.h,
            problem.lower,
            problem.upper,
            step=sigma * Psi if problem.barriers == 1 or problem.decays_slowly() else Psi,
            sigma=sigma,
            sources=grid.starts(x, greeks) * Psi,
            weights=np.conj(payoffs) * Psi,
            tol=self.tol,
            max_iterations=self.max_iterations,
        )
        solution = backend().solve(equations, z)
        F = solution.sums * (grid.h / (2 * math.pi))
        known = np.zeros((len(equations.sources), 1))
        if problem.rebate:
            # A rebate is a sure amount, less a coupon to the survivors of each date. The coupons
            # grow geometrically, so their sum from the second date on is a product in z.
            sure, coupons = problem.rebate_as_coupons()
            series = (1 - z) / (1 - growth(problem) * z)
            F = F[..., :-1] - series[:, None, None] * F[..., -1:]
            first = grid.plancherel(payoffs[-1]) * (coupons[0] / problem.rebate)
            known += (first * equations.sources).real.sum(axis=1, keepdims=True)
            known[0] += sure
        values = (F.real.T * self.contour.weights).sum(axis=-1).T + known
        # The real part alone passes through 0 for some contracts while the sum is still moving.
        change = np.abs(self.contour.change.dot(F[:, 0])).max()
        return Inverse(values, float(change), solution)


def growth(problem: Problem) -> float:
    """The factor by which the rebate grows from one date to the next."""
    return math.exp(problem.rebate_rate * problem.dt)
