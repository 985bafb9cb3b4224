"""The `Backend` on NumPy and `scipy.fft`."""

import math

import numpy as np
import scipy
from scipy import fft

from pricers.arrays import Complex
from pricers.fourier.transforms.circulant import smooth_length
from pricers.fourier.transforms.elementary import cis, exp
from pricers.fourier.transforms.wiener_hopf import solve

__all__ = [
    "NAME",
    "Restriction",
    "box",
    "characteristic",
    "exp",
    "line",
    "plan",
    "solve",
    "whole_price",
]

NAME = f"pocketfft (SciPy {scipy.__version__})"
whole_price = None


def plan(M: int, factorises: bool = False) -> None:
    if factorises:
        fft.fft(np.zeros(smooth_length(M), np.complex128))
    else:
        fft.rfft(np.zeros(2 * smooth_length(M)))


def line(h: float, size: int, damping: float) -> Complex:
    return np.asarray(h * np.arange(float(size)) + 1j * damping)


def characteristic(xi: Complex, psi: Complex, drift: float, dt: float) -> Complex:
    return exp(dt * (1j * drift * xi + psi))


def box(h: float, size: int, a: float, b: float, rate: float, lift: float) -> Complex:
    xi = h * np.arange(float(size))
    s = rate + 1j * xi
    # Near s = 0 the difference of the two ends cancels; expm1 serves the few points there.
    near = min(int(2 / ((b - a) * h)) + 1, size)
    at_a = np.exp(rate * a + lift) * cis(a * xi)
    ends = np.exp(rate * b + lift) * cis(b * xi) - at_a
    span = (b - a) * s[:near]
    ends[:near] = np.where(abs(span) < 2, at_a[:near] * np.expm1(span), ends[:near])
    if abs(rate) < 1e-100:
        ends[0], s[0] = (b - a) * np.exp(lift), 1
    transform: Complex = ends / s
    return transform


class Restriction:
    def __init__(self, M: int, h: float, a: float, b: float, factor: Complex) -> None:
        n, t = np.arange(1.0, M), np.empty(M, np.complex128)
        t[0] = (b - a) * h / (2 * math.pi)
        t[1:] = (cis(b * h * n) - cis(a * h * n)) * (-0.5j / math.pi * (1 / n))
        self._window = fft.irfft(t, 2 * smooth_length(M))
        self._diagonal = factor.copy()
        self._diagonal[-1] /= 2

    def __call__(self, f: Complex, times: int = 1) -> Complex:
        padded = np.zeros(self._window.size // 2 + 1, np.complex128)
        for _ in range(times):
            np.multiply(self._diagonal, f, padded[: f.size])
            signal = fft.irfft(padded, norm="forward")
            signal *= self._window
            f = fft.rfft(signal)[: f.size]
        return f
