"""The exponents of the common processes again, as compiled loops. `sampling` says when they serve.

Each follows its class's formula step by step, so that it keeps the same digits. A division by
`np.divide` gives infinity where Numba's own would raise.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pricers.arrays import Complex
from pricers.jit import C1, inline, loop
from pricers.processes.diffusions import Gaussian, Kou, Merton
from pricers.processes.pure_jump import NIG, VG
from pricers.processes.special import SERIES_BELOW, SERIES_TERMS
from pricers.processes.stable import CGMY

Formula = Callable[[Any, Complex], Complex]

# A price may take its drift from here and its exponent from the class. A fused a·b − c·d would not
# be 0 where the class's is, and with many small jumps the difference is a drift that matters.
_loop = partial(loop, fuse=False)


@inline
def _log1p(w: complex) -> complex:
    x, y = w.real, w.imag
    excess = x * (2 + x) + y * y
    square = math.log1p(excess) if excess > -0.5 else math.log((1 + x) ** 2 + y * y)
    return complex(0.5 * square, math.atan2(y, 1 + x))


@inline
def _expm1(w: complex) -> complex:
    sine, cosine = math.sin(w.imag / 2), math.cos(w.imag / 2)
    grown, fall = math.expm1(w.real), 2 * sine * sine
    return complex(grown * (1 - fall) - fall, 2 * math.exp(w.real) * sine * cosine)


@_loop("c16", "f8")
def _tempered_power(w: complex, Y: float) -> complex:
    log = _log1p(w)
    if abs(log) < SERIES_BELOW / max(1.0, abs(Y)):
        total, term, powers = 0j, log * log, 0.0
        for n in range(SERIES_TERMS):
            powers, term = 1 + Y * powers, term / (n + 2)
            total, term = total + powers * term, term * log
        return total
    a = Y if Y < 0.5 else Y - 1
    over = log if abs(a) < 1e-100 else _expm1(a * log) / a
    return (over - w) / (Y - 1) if Y < 0.5 else ((1 + w) * over - w) / Y


@_loop(C1, *["f8"] * 4, "b1")
def _merton(xi: Complex, sigma: float, lam: float, mu: float, delta: float, bound: bool) -> Complex:
    """With `bound`, its real part is the envelope."""
    psi = np.empty_like(xi)
    for n, x in enumerate(xi):
        psi[n] = -0.5 * ((sigma * x) * (sigma * x))
        if lam:
            jump = 1j * mu * x - 0.5 * ((delta * x) * (delta * x))
            psi[n] += lam * (complex(math.expm1(jump.real)) if bound else _expm1(jump))
    return psi


@_loop(C1, *["f8"] * 5)
def _kou(xi: Complex, sigma: float, lam: float, p: float, eta1: float, eta2: float) -> Complex:
    psi, up, down = np.empty_like(xi), lam * p, lam * (1 - p)
    for n, x in enumerate(xi):
        s = 1j * x
        slope = 0.5 * sigma**2 * s
        if up and down:
            slope += np.divide(up * eta2 - down * eta1 + lam * s, (eta1 - s) * (eta2 + s))
        elif up:
            slope += np.divide(up, eta1 - s)
        elif down:
            slope -= np.divide(down, eta2 + s)
        psi[n] = s * slope
    return psi


@_loop(C1, *["f8"] * 3)
def _nig(xi: Complex, alpha: float, beta: float, delta: float) -> Complex:
    psi, low, high = np.empty_like(xi), -alpha - beta, alpha - beta
    for n, x in enumerate(xi):
        s = 1j * x
        roots = np.sqrt((high - s) * (s - low)) + math.sqrt(-high * low)
        psi[n] = np.divide(delta * s * (2 * beta + s), roots)
    return psi


@_loop(C1, *["f8"] * 3)
def _vg(xi: Complex, theta: float, sigma: float, nu: float) -> Complex:
    psi = np.empty_like(xi)
    for n, x in enumerate(xi):
        s = 1j * x
        psi[n] = _log1p(-nu * s * (theta + 0.5 * sigma**2 * s)) / -nu
    return psi


@_loop(C1, *["f8"] * 4)
def _cgmy(xi: Complex, C: float, G: float, M: float, Y: float) -> Complex:
    psi, scale, up, down = np.empty_like(xi), C * math.gamma(2 - Y), math.pow(M, Y), math.pow(G, Y)
    for n, x in enumerate(xi):
        s = 1j * x
        psi[n] = scale * (up * _tempered_power(-s / M, Y) + down * _tempered_power(s / G, Y))
    return psi


EXPONENTS: dict[type, Formula] = {
    Gaussian: lambda p, xi: _merton(xi, p.sigma, 0.0, 0.0, 0.0, False),
    Merton: lambda p, xi: _merton(xi, p.sigma, p.lam, p.mu, p.delta, False),
    Kou: lambda p, xi: _kou(xi, p.sigma, p.lam, p.p, p.eta1, p.eta2),
    NIG: lambda p, xi: _nig(xi, p.alpha, p.beta, p.delta),
    VG: lambda p, xi: _vg(xi, p.theta, p.sigma, p.nu),
    CGMY: lambda p, xi: _cgmy(xi, p.C, p.G, p.M, p.Y),
}
ENVELOPES: dict[type, Formula] = EXPONENTS | {
    Merton: lambda p, xi: _merton(xi, p.sigma, p.lam, p.mu, p.delta, True),
    CGMY: lambda p, xi: EXPONENTS[CGMY](p, xi) if p.Y >= -1 else p.envelope(xi) + 0j,
}
"""Functions whose real parts are the envelopes."""
