"""The `Backend` on NumPy and `scipy.fft`."""

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft

from pricers.arrays import Complex, Real
from pricers.transforms.circulant import smooth_length, split_columns
from pricers.transforms.elementary import exp

NAME = f"pocketfft (SciPy {scipy.__version__})"


def plan(M: int) -> None:
    fft.fft(np.zeros(smooth_length(M), np.complex128))
    fft.rfft(np.zeros(2 * smooth_length(M)))


class SplitProduct:
    def __init__(self, t: Complex) -> None:
        self._spectrum = fft.fft(split_columns(t, smooth_length(2 * t.size)), norm="forward")

    def part(self, sigma: Real, Psi: Complex, J: Complex, over: Complex, times: Complex) -> Complex:
        f = np.reciprocal(over)
        f *= Psi - J
        f *= sigma
        return self._product(f) * times

    def log_part(self, Phi: Complex) -> tuple[Complex, Complex]:
        log = np.empty_like(Phi)
        log.real = np.log(np.abs(Phi))
        log.imag = np.arctan2(Phi.imag, Phi.real)
        kept = exp(self._product(log))
        return kept, quotient(Phi, kept)

    def _product(self, f: Complex) -> Complex:
        """It overwrites f."""
        spectrum = fft.fft(f, self._spectrum.shape[-1])
        spectrum *= self._spectrum
        f *= 0.5
        f += fft.ifft(spectrum, norm="forward", overwrite_x=True)[:, ::-1, : f.shape[-1]]
        return f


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


def one_minus(z: Complex, Psi: Complex) -> Complex:
    return 1 - z[:, None, None] * Psi


def quotient(weight: Complex, Phi: Complex) -> Complex:
    return weight * np.reciprocal(Phi)  # NumPy's complex division is three times slower.


def update(
    F: Complex, weight: Complex, Psi: Complex, J_l: Complex, J_u: Complex, Phi: Complex, tol: float
) -> NDArray[np.bool_]:
    new = quotient(weight, Phi) * (Psi - J_l - J_u)
    settled: NDArray[np.bool_] = np.abs(new - F).max(axis=(1, 2)) < tol
    F[:] = new
    return settled
