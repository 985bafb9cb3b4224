"""Complex exponentials from NumPy's vectorised real functions, which are several times faster."""

import numpy as np

from pricers.arrays import Complex, Real

# Smaller values are set to 0, so that no later product is subnormal: those are slow on some CPUs.
LOG_NEGLIGIBLE = -230.0


def cis(angle: Real) -> Complex:
    """exp(i·angle), from one tangent of the half angle."""
    t = np.tan(0.5 * angle)
    scale = 2 / (1 + t * t)
    out = np.empty(t.shape, np.complex128)
    np.multiply(t, scale, out.imag)
    np.subtract(1, t * out.imag, out.real)
    return out


def exp(w: Complex) -> Complex:
    """exp(w), with values under 1e-100 set to 0."""
    modulus = np.exp(np.maximum(w.real, LOG_NEGLIGIBLE))
    modulus[w.real < LOG_NEGLIGIBLE] = 0
    out = cis(w.imag)
    out *= modulus
    return out
