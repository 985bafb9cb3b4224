import numpy as np
import pytest

from pricers.fourier.transforms.faber import FaberSeries


@pytest.mark.parametrize(("n", "drift"), [(300, 0.0), (1000, 0.05), (10_000, 0.01)])
def test_a_high_power_from_few_applications(n, drift):
    rng = np.random.default_rng(n)
    xi = np.linspace(0.02, 8, 60)
    diagonal = np.exp(1j * drift * xi - xi**2 / 2)
    basis = np.linalg.qr(rng.normal(size=(60, 58)))[0]
    basis = np.linalg.qr(np.column_stack([np.eye(60)[:, :2], basis[:, :40]]))[0]
    A = basis @ basis.T * diagonal
    f = np.ones(60, complex)

    series = FaberSeries.around(diagonal, n, tol=1e-16)
    coefficients = series.coefficients(lambda offset: (1 + offset) ** n)
    found = series.apply(lambda g: A @ g, f, coefficients[None])[0]

    expected = np.linalg.matrix_power(A, n) @ f
    assert np.abs(expected).max() > 0.1
    assert np.abs(found - expected).max() < 1e-15 * n
    assert series.terms < 10 * np.sqrt(n)


def test_no_series_for_values_all_round_the_circle():
    assert FaberSeries.around(0.95 * np.exp(1j * np.linspace(0.1, 6, 50)), 500, 1e-16) is None
