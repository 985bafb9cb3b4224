"""The method of Fusai, Germano and Marazzina (2016): Spitzer's identity, then a z-inversion."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pricers.arrays import Complex, Real
from pricers.checks import set_real
from pricers.contracts import BarrierOption
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.grid_method import GridMethod, Outcome
from pricers.problem import Problem
from pricers.processes import LevyProcess
from pricers.recurrence import fl
from pricers.transforms.backend import backend
from pricers.transforms.fixed_point import FixedPoint, Solution, row_sums
from pricers.transforms.hilbert import half_line, split
from pricers.transforms.wiener_hopf import Factoriser
from pricers.transforms.ztransform import contour

# Nodes are solved together as long as their arrays stay in a core's own cache.
_BATCH_POINTS = 8192


@dataclass(frozen=True)
class FGM(GridMethod):
    """Fusai, Germano and Marazzina's Wiener-Hopf method. Its time stops growing at N = 34.

    `tol` ends the fixed-point iteration that two barriers need. It is in units of the spot.
    """

    factorises = True

    tol: float = 1e-10

    def __post_init__(self) -> None:
        super().__post_init__()
        set_real(self, "tol", above=0)

    def check(self, option: BarrierOption, process: LevyProcess) -> None:
        if not option.even:
            raise ValueError(
                "FGM needs evenly spaced dates for its z-transform: "
                "price uneven dates with FL, COS, Galerkin or accuracy="
            )

    def uses_tol(self, option: BarrierOption) -> bool:
        """Whether this option's price depends on `tol`."""
        return option.count > 2 and option.lower is not None and option.upper is not None

    def unused_fields(self, option: BarrierOption) -> tuple[str, ...]:
        return () if self.uses_tol(option) else ("tol",)

    def expected_seconds(self, option: BarrierOption) -> float:
        per_node = 7.5e-8 if self.uses_tol(option) else 4e-8
        return 2e-4 + self.M * (5e-8 + per_node * min(option.count - 1, 33))

    def solve(self, problem: Problem, grid: Grid, x: Real, k: Real, greeks: bool) -> Outcome:
        if problem.N <= 2 or not problem.barriers:
            return Outcome(fl(problem, grid, self.filter, x, k, greeks))
        if greeks or problem.rebate or x.size * k.size > 1:
            raise NotImplementedError("FGM has no Greeks, rebates or ladders yet")
        return fgm(problem, grid, self.filter, self.tol)


def fgm(problem: Problem, grid: Grid, filter: Filter | None, tol: float) -> Outcome:
    """The price is h/(2π) Re Σ F, with F(ξ, z) inverted in z at n = N − 2.

    The first and last dates are left out of the z-transform, so that their two factors of Ψ
    smooth what is decomposed. With N ≤ 2 nothing remains to invert, and the scheme is FL's.
    """
    Psi, sigma = split(grid.characteristic(problem)), split(grid.sigma(filter))
    weight = split(grid.payoff(problem)).conj() * Psi
    nodes, node_weights = contour(problem.N - 2)

    if problem.barriers == 1:
        solutions = list(_one_barrier(problem, grid, nodes, sigma, Psi, weight))
    else:
        below = half_line(grid.M, grid.h, problem.lower, side=-1)
        above = half_line(grid.M, grid.h, problem.upper, side=1)
        equations = FixedPoint(below, above, sigma, Psi, weight, tol)
        step = sigma * Psi if problem.decays_slowly() else Psi
        solutions = [equations.solve(*factors) for factors in _factorised(nodes, step)]

    sums = np.concatenate([solution.sums for solution in solutions])
    return Outcome(
        values=np.full((1, 1, 1), grid.h / (2 * math.pi) * np.sum(node_weights * sums)),
        iterations=sum(solution.iterations for solution in solutions) / len(nodes),
        converged=all(solution.converged for solution in solutions),
    )


def _one_barrier(
    problem: Problem, grid: Grid, nodes: Complex, sigma: Real, Psi: Complex, weight: Complex
) -> Iterator[Solution]:
    """Down-and-out: F = conj(φ̂) Ψ [σΨ/Φ₋]_{l+}/Φ₊, with σΨ in Φ too. Up-and-out mirrors it."""
    down = math.isfinite(problem.lower)
    barrier, side = (problem.lower, 1) if down else (problem.upper, -1)
    alive = half_line(grid.M, grid.h, barrier, side)
    for Phi, plus, minus in _factorised(nodes, sigma * Psi):
        inner, outer = (minus, plus) if down else (plus, minus)
        F = alive.part(sigma, Psi, np.zeros_like(Phi), inner, backend().quotient(weight, outer))
        yield Solution(row_sums(F), iterations=0, converged=True)


def _factorised(nodes: Complex, Psi: Complex) -> Iterator[tuple[Complex, Complex, Complex]]:
    """Φ = 1 − zΨ with its factors Φ₊ and Φ₋, for a batch of nodes at a time."""
    factorise, rows = Factoriser(Psi.size), max(1, _BATCH_POINTS // Psi.size)
    for start in range(0, len(nodes), rows):
        Phi = backend().one_minus(nodes[start : start + rows], Psi)
        yield Phi, *factorise(Phi)
