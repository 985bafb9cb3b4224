import numpy as np
from scipy import special

from pricers.fourier.transforms.wiener_hopf import HalfLines


def test_factors_of_a_gaussian_walk_follow_spitzers_series():
    """ln Φ₊ = −Σ zⁿ/n · E[exp(iξS_n); S_n > 0], and each term is a Faddeeva function."""
    xi = 0.04 * np.array([np.arange(-256, 256, 2), np.arange(-255, 256, 2)])
    z, n = np.array([0.5, 0.6j, -0.3 + 0.4j]), np.arange(1, 80)
    halves = 0.5 * special.wofz(xi[..., None] * np.sqrt(n / 2))
    expected = np.exp(-np.einsum("rn,pjn->rpj", z[:, None] ** n / n, halves))
    Phi = 1 - z[:, None, None] * np.exp(-(xi**2) / 2)

    plus, minus = HalfLines(512).factors(Phi)

    assert np.abs(plus - expected).max() < 1e-14
    assert np.abs(minus - Phi / expected).max() < 1e-14
