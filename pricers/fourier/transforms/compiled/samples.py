"""Samples on the half grid, each in one pass: its points, phases, Ψ and the transform of a box."""

import cmath
import math

import numpy as np

from pricers.arrays import Complex
from pricers.fourier.transforms.elementary import LOG_NEGLIGIBLE
from pricers.jit import C1, loop


@loop("f8", "i8", "f8")
def line(h: float, size: int, damping: float) -> Complex:
    out = np.empty(size, np.complex128)
    for j in range(size):
        out[j] = complex(h * j, damping)
    return out


@loop("f8", "i8")
def phases(angle: float, size: int) -> Complex:
    """exp(ij·angle) for j < `size`, each as a product from two tables of about √`size` entries."""
    out, width = np.empty(size, np.complex128), int(math.sqrt(size)) + 1
    for j in range(min(width, size)):
        out[j] = complex(math.cos(angle * j), math.sin(angle * j))
    for start in range(width, size, width):
        first = complex(math.cos(angle * start), math.sin(angle * start))
        for j in range(min(width, size - start)):
            out[start + j] = first * out[j]
    return out


@loop(C1)
def exp(w: Complex) -> Complex:
    out = np.zeros(w.size, np.complex128)
    for j in range(w.size):
        if not w[j].real < LOG_NEGLIGIBLE:
            modulus = math.exp(w[j].real)
            out[j] = complex(modulus * math.cos(w[j].imag), modulus * math.sin(w[j].imag))
    return out


@loop(C1, C1, "f8", "f8")
def characteristic(xi: Complex, psi: Complex, drift: float, dt: float) -> Complex:
    w = np.empty_like(psi)
    for j in range(psi.size):
        w[j] = dt * (complex(-drift * xi[j].imag, drift * xi[j].real) + psi[j])
    return exp(w)


@loop("f8", "i8", "f8", "f8", "f8", "f8")
def box(h: float, size: int, a: float, b: float, rate: float, lift: float) -> Complex:
    out, at_a = phases(b * h, size), phases(a * h, size)
    low, high = math.exp(rate * a + lift), math.exp(rate * b + lift)
    for j in range(size):
        s = complex(rate, j * h)
        half = s * ((b - a) / 2)
        square = half.real * half.real + half.imag * half.imag
        if square >= 1:
            out[j] = (high * out[j] - low * at_a[j]) * s.conjugate() / (rate * rate + s.imag**2)
        else:
            # Near s = 0 the difference of the two ends cancels.
            ratio = cmath.sinh(half) / half if square > 1e-200 else 1.0
            out[j] = (b - a) * ratio * cmath.exp(s * ((a + b) / 2) + lift)
    return out
