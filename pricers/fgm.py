"""The method of Fusai, Germano and Marazzina (2016): Spitzer's identity, then a z-inversion."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.filters import Filter
from pricers.fl import fl
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.transforms.backend import backend
from pricers.transforms.fixed_point import FixedPoint, Solution, row_sums
from pricers.transforms.hilbert import half_line, split
from pricers.transforms.wiener_hopf import Factoriser
from pricers.transforms.ztransform import contour

# Nodes are solved together as long as their arrays stay in a core's own cache.
_BATCH_POINTS = 8192


class Outcome(NamedTuple):
    value: float
    iterations: float = 0.0
    converged: bool = True


def fgm(problem: Problem, grid: Grid, filter: Filter | None, tol: float) -> Outcome:
    """The price is h/(2π) Re Σ F, with F(ξ, z) inverted in z at n = N − 2.

    The first and last dates are left out of the z-transform, so that their two factors of Ψ
    smooth what is decomposed. With N ≤ 2 nothing remains to invert, and the scheme is FL's.
    """
    if problem.N <= 2 or not problem.barriers:
        return Outcome(fl(problem, grid, filter))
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
        value=grid.h / (2 * math.pi) * float(np.sum(node_weights * sums)),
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
