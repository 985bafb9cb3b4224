"""Complex functions that keep their digits where the textbook forms cancel."""

import numpy as np

from pricers.arrays import Complex


def log1p(w: Complex) -> Complex:
    """ln(1 + w), from real functions: NumPy's complex one is slow, and inexact for small w."""
    x, y = w.real, w.imag
    excess = x * (2 + x) + y * y
    out = np.empty(np.shape(w), np.complex128)
    with np.errstate(divide="ignore", invalid="ignore"):
        out.real = 0.5 * np.where(excess > -0.5, np.log1p(excess), np.log((1 + x) ** 2 + y * y))
    out.imag = np.arctan2(y, 1 + x)
    return out


def expm1_over(a: float, w: Complex) -> Complex:
    """(exp(aw) − 1)/a, which is w at a = 0."""
    return w if abs(a) < 1e-100 else np.asarray(np.expm1(a * w) / a, np.complex128)


def tempered_power(w: Complex, Y: float) -> Complex:
    """((1 + w)^Y − 1 − Yw) / (Y(Y − 1)), continuous through Y = 0 and Y = 1."""
    if Y == 2:
        return w * w / 2
    if Y < 0.5:
        return (expm1_over(Y, log1p(w)) - w) / (Y - 1)
    return ((1 + w) * expm1_over(Y - 1, log1p(w)) - w) / Y
