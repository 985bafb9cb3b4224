"""The kernel and the matrices, against closed forms and plain quadrature."""

import mpmath
import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss, legvander
from scipy import stats

from pricers import NIG, BarrierOption, Gaussian
from pricers.galerkin.assembly import loops, point_rows, step_matrix
from pricers.galerkin.fronts import Calendar
from pricers.galerkin.kernel import Law, fit_kernel
from pricers.galerkin.mesh import Mesh
from pricers.table import Table
from support.published import MARKET

MESH = Mesh(np.array([-0.22, -0.21, -0.15, 0.0, 0.07, 0.18]), np.array([3, 7, 4, 9, 6]))
SIGMA, STEP = 0.2, 0.1
NORMAL = stats.norm((MARKET.rate - MARKET.dividend - SIGMA**2 / 2) * STEP, SIGMA * STEP**0.5)


def kernel_of(process):
    with np.errstate(all="ignore"):
        return fit_kernel(Law(process, MARKET.rate - MARKET.dividend, 0.0), STEP, 1e-15, 1e-6)


def basis():
    """Gauss points on every cell, each unknown's polynomial at them, and the weights."""
    nodes, weights = leggauss(40)
    x = MESH.edges[:-1, None] + MESH.widths[:, None] * (1 + nodes) / 2
    values = np.zeros((*x.shape, MESH.size))
    for cell, order in enumerate(MESH.orders):
        values[cell, :, MESH.starts[cell] : MESH.starts[cell + 1]] = legvander(nodes, order - 1)
    return x.ravel(), values.reshape(x.size, -1), np.outer(MESH.widths, weights / 2).ravel()


def test_moments_are_spherical_bessel_functions(each_backend):
    order, sizes = 8, np.geomspace(1e-9, 1e5, 43)
    nodes = sizes * np.exp(1.2j)
    table, _ = loops().moments(np.array([2.0]), nodes, np.ones_like(nodes), order)
    for n in (0, 1, 4, order - 1):
        for k, z in enumerate(map(mpmath.mpc, nodes)):
            exact = mpmath.exp(-z) * mpmath.sqrt(mpmath.pi / (2 * z)) * mpmath.besseli(n + 0.5, z)
            assert complex(*table[0, n, :, k]) == pytest.approx(complex(exact), rel=1e-12, abs=0)


def test_the_kernel_is_the_density():
    alpha, beta, delta = 15, -5, 0.5 * STEP
    z = np.array([-1.0, -0.1, -1e-3, 1e-3, 0.03, 0.5])
    drift = 0.03 * STEP + delta * np.subtract(*np.sqrt(alpha**2 - np.array([beta + 1, beta]) ** 2))
    kernel = kernel_of(NIG(15, -5, 0.5))
    exact = stats.norminvgauss(alpha * delta, beta * delta, drift, delta).pdf(kernel.shift + z)
    assert kernel.density(z)[0] == pytest.approx(exact, abs=1e-10)


def test_a_step_is_the_projected_convolution(each_backend):
    x, values, weights = basis()
    weighted = values * weights[:, None]
    exact = np.linalg.solve(weighted.T @ values, weighted.T @ NORMAL.pdf(x - x[:, None]) @ weighted)
    assert step_matrix(kernel_of(Gaussian(SIGMA)), MESH)[:-1, :-1] == pytest.approx(
        exact, abs=2e-13
    )


def test_point_rows_inside_outside_and_on_an_edge(each_backend):
    x, values, weights = basis()
    kernel = kernel_of(Gaussian(SIGMA))
    points = np.array([-0.3, -0.22, 0.01, 0.07 - kernel.shift, 0.2])
    z = (x - points[:, None] - NORMAL.mean()) / NORMAL.std()
    rows = point_rows(kernel, MESH, points, 2)
    for d, factor in enumerate((1, z, z * z - 1)):
        exact = factor * stats.norm.pdf(z) / NORMAL.std() ** (d + 1) * weights @ values
        assert rows[d] == pytest.approx(exact, abs=1e-13 * 2000**d)


@pytest.mark.parametrize("size", [2, 3, 5, 11, 28, 29, 60])
def test_a_fitted_mesh_keeps_to_its_size(size):
    mesh = MESH.fitted(size)
    assert 0.9 * size <= mesh.size <= size
    assert mesh.edges[[0, -1]].tolist() == MESH.edges[[0, -1]].tolist()


def test_business_days_have_few_distinct_steps():
    days = np.array([day for day in range(1, 365) if day % 7 < 5])
    calendar = Calendar.of(
        Table.of(BarrierOption("call", 1, days[-1] / 365, days / 365, 0.8), MARKET, 1)
    )
    assert calendar.steps * 365 == pytest.approx([1, 3], rel=1e-14)
    assert calendar.times == pytest.approx(days / 365, abs=1e-15)
