"""Spitzer's identity for the z-transform of the price over the number of dates, and its inverse.

The price is h/(2π) Σ F, with F = conj(φ̂) Ψ G(ξ, z) inverted in z at n = N − 2, where G solves
`Equations` for the source Ψ. The first and last dates are left out of the z-transform, so that
their two factors of Ψ smooth what is decomposed. Every strike is one more sum over the same G. The
Greeks are two more sources, which share the factorisation.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.claim import Claim
from pricers.filters import Filter
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.backend import backend
from pricers.fourier.transforms.equations import Equations, Solution
from pricers.fourier.transforms.ztransform import Contour


class Inverse(NamedTuple):
    values: Real
    """By order of derivative, and strike."""
    change: float
    """The modulus of what Euler summation's last term changed, at the worst strike."""
    solution: Solution


@dataclass(frozen=True)
class Spitzer:
    """A knock-out with a barrier and more than two even dates, on a grid and a contour."""

    claim: Claim
    grid: Grid
    filter: Filter | None
    contour: Contour
    tol: float
    max_iterations: int

    def invert(self, x: float) -> Inverse:
        """The values at one log-spot, for each log-strike."""
        claim, grid, z = self.claim, self.grid, self.contour.nodes
        Psi, sigma = grid.characteristic(claim), grid.sigma(self.filter)
        payoffs = [grid.payoff(each) for each in claim.struck()]
        if claim.rebate:
            payoffs.append(claim.rebate * grid.indicator(claim.lower, claim.upper))
        equations = Equations(
            grid.h,
            claim.lower,
            claim.upper,
            step=sigma * Psi if claim.barriers == 1 or claim.decays_slowly() else Psi,
            sigma=sigma,
            sources=grid.starts(x, claim.orders > 1) * Psi,
            weights=np.conj(payoffs) * Psi,
            tol=self.tol,
            max_iterations=self.max_iterations,
        )
        solution = backend().solve(equations, z)
        F = solution.sums * (grid.h / (2 * math.pi))
        known = np.zeros((len(equations.sources), 1))
        if claim.rebate:
            # The rebate's coupons grow geometrically, so their sum from the second date on is a
            # product in z.
            series = (1 - z) / (1 - growth(claim) * z)
            F = F[..., :-1] - series[:, None, None] * F[..., -1:]
            first = grid.plancherel(payoffs[-1]) * (claim.coupons()[0] / claim.rebate)
            known += (first * equations.sources).real.sum(axis=1, keepdims=True)
        values = (F.real.T * self.contour.weights).sum(axis=-1).T + known
        # The real part alone passes through 0 for some contracts while the sum is still moving.
        change = np.abs(self.contour.change.dot(F[:, 0])).max()
        return Inverse(values, float(change), solution)


def growth(claim: Claim) -> float:
    """The factor by which the rebate grows from one date to the next."""
    return math.exp(claim.on_hit * claim.table.rows[0].rate * claim.dt)
