import numpy as np
import pytest
from scipy import stats

from pricers import Exponential
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.backend import backend
from pricers.fourier.transforms.equations import Equations

pytestmark = pytest.mark.usefixtures("each_backend")

GRID = Grid(M=1024, x_max=20.0, damping=0.0)
NODES = np.array([0.05, 0.7, 0.5j, -0.6 + 0.3j])


def solve(nodes, lower, upper, tol):
    """For a standard Gaussian walk: Σ zⁿ × the density of its return to 0 after n + 2 steps."""
    Psi, sigma = np.exp(-(GRID.xi**2) / 2) + 0j, GRID.sigma(Exponential(12))
    weight = Psi * GRID.h / (2 * np.pi)
    equations = Equations(GRID.h, lower, upper, Psi, sigma, Psi[None], weight[None], tol, 5)
    return backend().solve(equations, nodes)


def test_it_solves_the_fredholm_equation():
    x, w = np.polynomial.legendre.leggauss(60)
    x, w = 0.5 + 3.5 * x, 3.5 * w
    kernel, start = stats.norm.pdf(x[:, None] - x) * w, stats.norm.pdf(x)
    expected = [start * w @ np.linalg.solve(np.eye(60) - z * kernel, start) for z in NODES]
    solution = solve(NODES, -3.0, 4.0, tol=1e-11)
    assert solution.settled.all()
    assert np.abs(solution.sums.ravel() - expected).max() < 1e-11


def test_each_node_of_a_batch_stops_on_its_own():
    together = solve(NODES, -1.0, 1.5, tol=1e-8)
    alone = [solve(NODES[i : i + 1], -1.0, 1.5, tol=1e-8) for i in range(len(NODES))]
    assert len(set(together.iterations)) > 1
    assert together.iterations.tolist() == [solution.iterations.item() for solution in alone]
    assert together.sums.ravel() == pytest.approx([each.sums.item() for each in alone], abs=1e-15)


def test_it_gives_up_after_five_iterations():
    solution = solve(np.array([0.9 + 0j]), -0.1, 0.1, tol=1e-15)
    assert (solution.iterations.item(), solution.settled.item()) == (5, False)
