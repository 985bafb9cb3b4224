"""Complex functions that keep their digits where the textbook forms cancel."""

from functools import lru_cache

import numpy as np

from pricers.arrays import Complex, Real

# Below this |ln(1 + w)|·max(1, |Y|), so many terms of a series give `tempered_power` to rounding.
# Above it, the closed form loses at most four bits.
SERIES_BELOW, SERIES_TERMS = 0.125, 11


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
    log = log1p(w)
    if Y < 0.5:
        power = np.asarray((expm1_over(Y, log) - w) / (Y - 1))
    else:
        power = np.asarray(((1 + w) * expm1_over(Y - 1, log) - w) / Y)
    # Both forms subtract terms of the size of w to leave one of the size of w². Near a process's
    # Gaussian limit, w is small at every frequency that matters.
    small = np.abs(log) < SERIES_BELOW / max(1.0, abs(Y))
    if small.any():
        log = log[small]
        power[small] = log * log * (np.vander(log, SERIES_TERMS, increasing=True) @ _series(Y))
    return power


@lru_cache(maxsize=64)
def _series(Y: float) -> Real:
    """The coefficients of lnⁿ(1 + w) in `tempered_power`, from n = 2: (1 + Y + … + Yⁿ⁻²)/n!."""
    n = np.arange(float(SERIES_TERMS))
    return np.asarray(np.cumsum(Y**n) / np.cumprod(n + 2))
