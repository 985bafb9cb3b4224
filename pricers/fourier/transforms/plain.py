"""The `Backend` on NumPy and `scipy.fft`."""

import numpy as np
import scipy
from scipy import fft

from pricers.arrays import Complex
from pricers.fourier.transforms.circulant import smooth_length
from pricers.fourier.transforms.wiener_hopf import solve

__all__ = ["NAME", "HermitianProduct", "plan", "solve"]

NAME = f"pocketfft (SciPy {scipy.__version__})"


def plan(M: int, factorises: bool = False) -> None:
    if factorises:
        fft.fft(np.zeros(smooth_length(M), np.complex128))
    else:
        fft.rfft(np.zeros(2 * smooth_length(M)))


class HermitianProduct:
    def __init__(self, t: Complex, diagonal: Complex) -> None:
        self._window = fft.irfft(t, 2 * smooth_length(t.size))
        self._diagonal = diagonal

    def __call__(self, f: Complex, times: int = 1) -> Complex:
        padded = np.zeros(self._window.size // 2 + 1, np.complex128)
        for _ in range(times):
            np.multiply(self._diagonal, f, padded[: f.size])
            signal = fft.irfft(padded, norm="forward")
            signal *= self._window
            f = fft.rfft(signal)[: f.size]
        return f
