import numpy as np
import pytest
from scipy import stats

from pricers import Exponential
from pricers.grid import Grid
from pricers.transforms.fixed_point import FixedPoint
from pricers.transforms.hilbert import half_line, split
from pricers.transforms.wiener_hopf import Factoriser

pytestmark = pytest.mark.usefixtures("each_backend")

GRID = Grid(M=1024, x_max=20.0, damping=0.0)
NODES = np.array([0.05, 0.7, 0.5j, -0.6 + 0.3j])


def solve(nodes, lower, upper, tol):
    """For a standard Gaussian walk: Σ zⁿ × the density of its return to 0 after n + 2 steps."""
    Psi = split(np.exp(-(GRID.xi**2) / 2) + 0j)
    below, above = half_line(GRID.M, GRID.h, lower, -1), half_line(GRID.M, GRID.h, upper, 1)
    weight = Psi * GRID.h / (2 * np.pi)
    equations = FixedPoint(below, above, split(GRID.sigma(Exponential(12))), Psi, weight, tol)
    Phi = 1 - nodes[:, None, None] * Psi
    return equations.solve(Phi, *Factoriser(GRID.M)(Phi))


def test_it_solves_the_fredholm_equation():
    x, w = np.polynomial.legendre.leggauss(60)
    x, w = 0.5 + 3.5 * x, 3.5 * w
    kernel, start = stats.norm.pdf(x[:, None] - x) * w, stats.norm.pdf(x)
    expected = [(start * w @ np.linalg.solve(np.eye(60) - z * kernel, start)).real for z in NODES]
    solution = solve(NODES, -3.0, 4.0, tol=1e-11)
    assert solution.converged
    assert np.abs(solution.sums - expected).max() < 1e-11


def test_each_node_of_a_batch_stops_on_its_own():
    together = solve(NODES, -1.0, 1.5, tol=1e-8)
    alone = [solve(NODES[i : i + 1], -1.0, 1.5, tol=1e-8) for i in range(len(NODES))]
    assert len({solution.iterations for solution in alone}) > 1
    assert together.iterations == sum(solution.iterations for solution in alone)
    assert together.sums == pytest.approx([solution.sums[0] for solution in alone], abs=1e-15)


def test_it_gives_up_after_five_iterations():
    solution = solve(np.array([0.9 + 0j]), -0.1, 0.1, tol=1e-15)
    assert (solution.iterations, solution.converged) == (5, False)
