"""The method of Feng and Linetsky (2008): one Hilbert transform per monitoring date."""

import math

import numpy as np

from pricers.filters import Filter
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.transforms.hilbert import interval


def fl(problem: Problem, grid: Grid, filter: Filter | None) -> float:
    """Start from f = 1, and N − 1 times replace f by the part of σΨf between the barriers.

    f is then the transform of the surviving paths' density, and the price is
    h/(2π) Re Σ conj(φ̂) Ψ f. With one date, or no barrier, there is nothing to restrict.
    """
    if not problem.barriers:
        problem = problem.european()
    Psi = grid.characteristic(problem)
    f = np.ones_like(Psi)
    if problem.N > 1:
        lower, upper = _corridor(problem, grid.x_max)
        step = interval(grid.M, grid.h, lower, upper, factor=grid.sigma(filter) * Psi)
        f = step(f, times=problem.N - 1)
    return float(np.sum(grid.plancherel(grid.payoff(problem)) * Psi * f).real)


def _corridor(problem: Problem, x_max: float) -> tuple[float, float]:
    """The sinc kernel of a half-line is that of an interval half a period long."""
    if math.isinf(problem.upper):
        return problem.lower, problem.lower + x_max
    if math.isinf(problem.lower):
        return problem.upper - x_max, problem.upper
    return problem.lower, problem.upper
