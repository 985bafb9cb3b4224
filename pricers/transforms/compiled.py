"""The functions of `loops`, each fused into one pass by Numba.

Logarithms, exponentials and tangents stay with NumPy, which vectorises them where Numba cannot.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real

Function = TypeVar("Function", bound=Callable[..., object])

_C3, _C2, _C1 = "c16[:, :, ::1]", "c16[:, ::1]", "c16[::1]"
_R4, _R2, _R1 = "f8[:, :, :, ::1]", "f8[:, ::1]", "f8[::1]"


def _loop(*arguments: str) -> Callable[[Function], Function]:
    """Compile now, for these argument types, so that no price ever waits for it."""

    def build(function: Function) -> Function:
        signature = f"({', '.join(arguments)})"
        options = {"error_model": "numpy", "fastmath": {"contract"}}
        try:
            return cast(Function, numba.njit(signature, cache=True, **options)(function))
        except (RuntimeError, OSError):  # No folder to cache in, or no room there.
            return cast(Function, numba.njit(signature, **options)(function))

    return build


@_loop(_C3, _R2, _C2, _C3, _C3)
def load_quotient(padded: Complex, sigma: Real, Psi: Complex, J: Complex, Phi: Complex) -> None:
    for r in range(J.shape[0]):
        for p in range(2):
            for j in range(J.shape[2]):
                d = Phi[r, p, j]
                q = (Psi[p, j] - J[r, p, j]) * d.conjugate()
                scale = sigma[p, j] / (d.real * d.real + d.imag * d.imag)
                padded[r, p, j] = complex(q.real * scale, q.imag * scale)


def load_log(padded: Complex, Phi: Complex) -> None:
    parts = np.empty((3, *Phi.shape))
    _cartesian(parts, Phi)
    np.log(parts[0], parts[0])
    np.arctan2(parts[1], parts[2], parts[1])
    _load_log(padded, parts)


@_loop(_R4, _C3)
def _cartesian(parts: Real, Phi: Complex) -> None:
    for r in range(Phi.shape[0]):
        for p in range(2):
            for j in range(Phi.shape[2]):
                x, y = Phi[r, p, j].real, Phi[r, p, j].imag
                parts[0, r, p, j], parts[1, r, p, j], parts[2, r, p, j] = x * x + y * y, y, x


@_loop(_C3, _R4)
def _load_log(padded: Complex, parts: Real) -> None:
    for r in range(parts.shape[1]):
        for p in range(2):
            for j in range(parts.shape[3]):
                padded[r, p, j] = complex(0.5 * parts[0, r, p, j], parts[1, r, p, j])


@_loop(_C3, _C3, _C3)
def unload_times(padded: Complex, product: Complex, factor: Complex) -> Complex:
    out = np.empty_like(factor)
    for r in range(out.shape[0]):
        for p in range(2):
            for j in range(out.shape[2]):
                f, g = padded[r, p, j], product[r, 1 - p, j]
                kept = complex(0.5 * f.real + g.real, 0.5 * f.imag + g.imag)
                out[r, p, j] = kept * factor[r, p, j]
    return out


def unload_factors(padded: Complex, product: Complex, Phi: Complex) -> tuple[Complex, Complex]:
    parts, plus, minus = np.empty((2, *Phi.shape)), np.empty_like(Phi), np.empty_like(Phi)
    _unload_log(parts, padded, product)
    np.exp(parts[0], parts[0])
    np.tan(parts[1], parts[1])
    _factors(plus, minus, parts, Phi)
    return plus, minus


@_loop(_R4, _C3, _C3)
def _unload_log(parts: Real, padded: Complex, product: Complex) -> None:
    """The log-modulus and half the argument of Φ₊."""
    for r in range(parts.shape[1]):
        for p in range(2):
            for j in range(parts.shape[3]):
                f, g = padded[r, p, j], product[r, 1 - p, j]
                parts[0, r, p, j] = 0.5 * f.real + g.real
                parts[1, r, p, j] = 0.25 * f.imag + 0.5 * g.imag


@_loop(_C3, _C3, _R4, _C3)
def _factors(plus: Complex, minus: Complex, parts: Real, Phi: Complex) -> None:
    for r in range(Phi.shape[0]):
        for p in range(2):
            for j in range(Phi.shape[2]):
                modulus, t = parts[0, r, p, j], parts[1, r, p, j]
                sin = 2 * t / (1 + t * t)
                cos = 1 - t * sin
                plus[r, p, j] = complex(modulus * cos, modulus * sin)
                inverse = 1 / modulus
                minus[r, p, j] = Phi[r, p, j] * complex(inverse * cos, -inverse * sin)


@_loop(_C3, _C2, _C2, _C3, _C3, _C3, "f8")
def update(
    F: Complex, weight: Complex, Psi: Complex, J_l: Complex, J_u: Complex, Phi: Complex, tol: float
) -> NDArray[np.bool_]:
    settled = np.empty(F.shape[0], np.bool_)
    for r in range(F.shape[0]):
        close = 0  # A count vectorises, where a running maximum does not.
        for p in range(2):
            for j in range(F.shape[2]):
                d = Phi[r, p, j]
                q = (Psi[p, j] - J_l[r, p, j] - J_u[r, p, j]) * weight[p, j] * d.conjugate()
                scale = 1 / (d.real * d.real + d.imag * d.imag)
                new = complex(q.real * scale, q.imag * scale)
                change = new - F[r, p, j]
                F[r, p, j] = new
                close += change.real * change.real + change.imag * change.imag < tol * tol
        settled[r] = close == 2 * F.shape[2]
    return settled
