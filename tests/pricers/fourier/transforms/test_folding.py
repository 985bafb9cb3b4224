import numpy as np

from pricers import Exponential
from pricers.fourier.transforms.folding import fold


def test_the_kernel_is_unchanged_within_reach():
    M = 2**17
    eta = np.linspace(0, 1, M // 2 + 1)
    Psi = (1 + (4e4 * eta) ** 2) ** -0.1 * np.exp(30j * eta) * Exponential(8)(eta)
    short = fold(Psi, reach=0.1)
    near = np.arange(-M // 10, M // 10 + 1)
    assert short.size < 0.3 * Psi.size
    assert np.abs(np.fft.irfft(short)[near] - np.fft.irfft(Psi)[near]).max() < 1e-16


def test_a_long_reach_saves_nothing():
    Psi = np.ones(2**16 + 1, complex)
    assert fold(Psi, reach=0.45) is Psi
