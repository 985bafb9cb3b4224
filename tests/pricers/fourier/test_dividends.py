import numpy as np
import pytest
from scipy import integrate, stats

from pricers.fourier.dividends import Drop
from pricers.fourier.grid import Grid

BELL = stats.norm(-0.1, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("damping", [0.0, -1.5, 0.5])
@pytest.mark.parametrize(("amount", "lower", "upper"), [(0.03, -0.3, 0.2), (0.8, -2.5, 0.1)])
def test_a_bell_goes_through_a_dividend_as_quadrature_takes_it(amount, lower, upper, damping):
    grid = Grid(256, 4.0, damping)
    drop = Drop(grid, amount, lower, upper)
    bell = np.exp(-0.1j * grid.xi - 0.02 * grid.xi**2)
    backward, forward = drop.backward(bell), drop.forward(bell)

    def integral(function):
        ends = np.log(np.exp([lower, upper]) + amount)
        over_x = lambda x: function(x, y := np.log(np.exp(x) - amount)) * np.exp(damping * (x - y))  # noqa: E731
        return integrate.quad_vec(over_x, *ends, epsabs=1e-14, epsrel=0)[0]

    xi = grid.xi
    assert abs(backward - integral(lambda x, y: BELL.pdf(y) * np.exp(1j * xi * x))).max() < 3e-14
    assert abs(forward - integral(lambda x, y: BELL.pdf(x) * np.exp(1j * xi * y))).max() < 3e-14


def test_nothing_passes_between_barriers_that_meet():
    assert not Drop(Grid(16, 1.0, 0.0), 0.1, 0.2, 0.2).forward(np.ones(9, complex)).any()
