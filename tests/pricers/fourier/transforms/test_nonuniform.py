import numpy as np
import pytest

from pricers.fourier.transforms.nonuniform import spectrum_of, sums_at


@pytest.mark.slow
@pytest.mark.parametrize(("size", "count"), [(2, 1), (9, 40), (130, 5000), (1025, 300)])
def test_both_directions_equal_the_plain_sums(size, count):
    rng = np.random.default_rng(size)
    h, points = 1.7, np.sort(rng.uniform(-3, 4, count))
    waves = np.exp(1j * h * np.outer(np.arange(size), points.astype(np.longdouble)))
    terms = (rng.normal(size=size) + 1j * rng.normal(size=size)) / np.arange(1, size + 1) ** 2
    masses = rng.normal(size=count) / count
    assert np.abs(sums_at(terms, h, points) - (terms @ waves.conj()).real).max() < 3e-14
    # The rounding of a phase grows with the frequency.
    error = np.abs(spectrum_of(masses, h, points, size) - waves @ masses)
    assert (error < 3e-14 + 1e-15 * np.arange(size)).all()
