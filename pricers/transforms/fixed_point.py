"""The fixed-point iteration that solves the Wiener-Hopf equation between two barriers."""

from dataclasses import dataclass

import numpy as np

from pricers.arrays import Complex, Real
from pricers.transforms.backend import SplitProduct, backend

MAX_ITERATIONS = 5


@dataclass(frozen=True)
class Solution:
    """For a batch of contour nodes: Re Σ F at each, their iterations in all, and if all met tol."""

    sums: Real
    iterations: int
    converged: bool


@dataclass(frozen=True)
class FixedPoint:
    """Kemperman's coupled equations for the parts J_l and J_u that lie beyond the barriers.

    From J_u = 0, repeat until max|ΔF| < tol, at most five times:

        J_l = [σ(Ψ − J_u)/Φ₋]_{l−} Φ₋
        J_u = [σ(Ψ − J_l)/Φ₊]_{u+} Φ₊
        F = weight·(Ψ − J_l − J_u)/Φ
    """

    below: SplitProduct
    above: SplitProduct
    sigma: Real
    Psi: Complex
    weight: Complex
    tol: float

    def solve(self, Phi: Complex, plus: Complex, minus: Complex) -> Solution:
        sigma, Psi, update = self.sigma, self.Psi, backend().update
        sums, active, iterations = np.empty(len(Phi)), np.arange(len(Phi)), 0
        J_u, F = np.zeros_like(Phi), np.full_like(Phi, np.inf)
        for _ in range(MAX_ITERATIONS):
            J_l = self.below.part(sigma, Psi, J_u, over=minus, times=minus)
            J_u = self.above.part(sigma, Psi, J_l, over=plus, times=plus)
            settled = update(F, self.weight, Psi, J_l, J_u, Phi, self.tol)
            iterations += len(F)
            if done := np.count_nonzero(settled):
                sums[active] = row_sums(F)
                if done == len(F):
                    return Solution(sums, iterations, converged=True)
                # Nodes that have converged leave the batch.
                active = active[~settled]
                J_u, F, Phi, plus, minus = (a[~settled] for a in (J_u, F, Phi, plus, minus))
        sums[active] = row_sums(F)
        return Solution(sums, iterations, converged=False)


def row_sums(F: Complex) -> Real:
    """Re Σ F of each row, summed pairwise: the inversion magnifies its rounding a millionfold."""
    sums: Real = np.add.reduce(F.reshape(len(F), -1), axis=1).real
    return sums
