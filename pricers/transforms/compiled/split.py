"""FGM's loops. Each step is one pass over the data, fused with the loads of its FFT.

Logarithms, exponentials and tangents stay with NumPy, which vectorises them where Numba cannot.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.jit import C1, C2, C3, R1, R2, R3, R4, loop
from pricers.transforms.circulant import split_columns
from pricers.transforms.compiled import fft
from pricers.transforms.compiled.fft import MULTIPLY, PLAN, SPECTRUM, convolve


class SplitProduct:
    def __init__(self, t: Complex) -> None:
        length, stages, twiddles = fft.plan(fft.length_for(2 * t.size))
        work, spectra = fft.signals(2, length), fft.spectra(2, length)
        columns = split_columns(t * (1 / length), length)
        work[:, 0, :length], work[:, 1, :length] = columns.real, columns.imag
        for line, spectrum in zip(work, spectra, strict=True):
            convolve(line, spectrum, stages, twiddles, SPECTRUM)
        self._tools = (work, spectra, stages, twiddles)

    def part(self, sigma: Real, Psi: Complex, J: Complex, over: Complex, times: Complex) -> Complex:
        out = np.empty_like(J)
        _part(out, sigma, Psi, J, over, times, *self._tools)
        return out

    def log_part(self, Phi: Complex) -> tuple[Complex, Complex]:
        parts, kept, rest = np.empty((2, *Phi.shape)), np.empty_like(Phi), np.empty_like(Phi)
        first, second = parts
        _polar(first.ravel(), second.ravel(), Phi.ravel())
        np.log(first, first)
        np.arctan(second, second)
        _log_part(parts, *self._tools)
        np.exp(first, first)
        np.tan(second, second)
        _factors(kept.ravel(), rest.ravel(), first.ravel(), second.ravel(), Phi.ravel())
        return kept, rest


@numba.njit(inline="always")
def _over(a: complex, b: complex) -> complex:
    """a/b with no branches, which would stop a loop from vectorising."""
    q, scale = a * b.conjugate(), 1 / (b.real * b.real + b.imag * b.imag)
    return complex(q.real * scale, q.imag * scale)


@numba.njit(inline="always")
def _convolve_padded(
    x: Real, m: int, spectrum: Real, stages: NDArray[np.int64], twiddles: Real
) -> None:
    for j in range(np.uint64(m), np.uint64(x.shape[1])):
        x[0, j] = x[1, j] = 0.0
    convolve(x, spectrum, stages, twiddles, MULTIPLY)


@loop(C3, R2, C2, C3, C3, C3, R3, R2, *PLAN)
def _part(
    out: Complex,
    sigma: Real,
    Psi: Complex,
    J: Complex,
    over: Complex,
    times: Complex,
    work: Real,
    spectra: Real,
    stages: NDArray[np.int64],
    twiddles: Real,
) -> None:
    m = out.shape[2]
    for r in range(out.shape[0]):
        for p in range(2):
            re, im, line = work[p, 0], work[p, 1], out[r, p]
            for j in range(m):
                f = _over(Psi[p, j] - J[r, p, j], over[r, p, j])
                re[j], im[j] = sigma[p, j] * f.real, sigma[p, j] * f.imag
            # A loop of its own: storing to all three arrays in one takes twice as long.
            for j in range(m):
                line[j] = complex(0.5 * re[j], 0.5 * im[j])
            _convolve_padded(work[p], m, spectra[p], stages, twiddles)
        for p in range(2):
            re, im, line = work[1 - p, 0], work[1 - p, 1], out[r, p]
            for j in range(m):
                line[j] = (line[j] + complex(re[j], im[j])) * times[r, p, j]


@loop(R1, R1, C1)
def _polar(modulus: Real, tangent: Real, Phi: Complex) -> None:
    """|Φ|, and the tangent of half its argument."""
    for j in range(Phi.size):
        x, y = Phi[j].real, Phi[j].imag
        modulus[j] = size = math.sqrt(x * x + y * y)
        tangent[j] = y / (size + x)


@loop(R4, R3, R2, *PLAN)
def _log_part(
    parts: Real, work: Real, spectra: Real, stages: NDArray[np.int64], twiddles: Real
) -> None:
    """The product in place, with imaginary parts halved before and after."""
    m = parts.shape[3]
    for r in range(parts.shape[1]):
        for p in range(2):
            for c in range(2):
                for j in range(m):
                    work[p, c, j] = (1 + c) * parts[c, r, p, j]
            _convolve_padded(work[p], m, spectra[p], stages, twiddles)
        for p in range(2):
            for c in range(2):
                line, product, scale = parts[c, r, p], work[1 - p, c], 1 / (1 + c)
                for j in range(m):
                    line[j] = 0.5 * line[j] + scale * product[j]


@loop(C1, C1, R1, R1, C1)
def _factors(kept: Complex, rest: Complex, modulus: Real, tangent: Real, Phi: Complex) -> None:
    """From the modulus of `kept`, and the tangent of half its argument."""
    for j in range(Phi.size):
        t = tangent[j]
        sin = 2 * t / (1 + t * t)
        kept[j] = factor = complex(modulus[j] * (1 - t * sin), modulus[j] * sin)
        rest[j] = _over(Phi[j], factor)


def one_minus(z: Complex, Psi: Complex) -> Complex:
    Phi = np.empty((z.size, *Psi.shape), np.complex128)
    _one_minus(Phi.reshape(z.size, -1), z, Psi.ravel())
    return Phi


@loop(C2, C1, C1)
def _one_minus(Phi: Complex, z: Complex, Psi: Complex) -> None:
    for r in range(z.size):
        node = z[r]
        for j in range(Psi.size):
            Phi[r, j] = 1 - node * Psi[j]


def quotient(weight: Complex, Phi: Complex) -> Complex:
    out = np.empty_like(Phi)
    _quotient(out.reshape(len(Phi), -1), weight.ravel(), Phi.reshape(len(Phi), -1))
    return out


@loop(C2, C1, C2)
def _quotient(out: Complex, weight: Complex, Phi: Complex) -> None:
    for r in range(len(Phi)):
        for j in range(weight.size):
            out[r, j] = _over(weight[j], Phi[r, j])


def update(
    F: Complex, weight: Complex, Psi: Complex, J_l: Complex, J_u: Complex, Phi: Complex, tol: float
) -> NDArray[np.bool_]:
    settled = np.empty(len(F), np.bool_)
    _update(settled, F, weight, Psi, J_l, J_u, Phi, tol)
    return settled


@loop("b1[::1]", C3, C2, C2, C3, C3, C3, "f8")
def _update(
    settled: NDArray[np.bool_],
    F: Complex,
    weight: Complex,
    Psi: Complex,
    J_l: Complex,
    J_u: Complex,
    Phi: Complex,
    tol: float,
) -> None:
    for r in range(len(F)):
        close = 0  # A count vectorises, where a running maximum does not.
        for p in range(2):
            for j in range(F.shape[2]):
                new = _over((Psi[p, j] - J_l[r, p, j] - J_u[r, p, j]) * weight[p, j], Phi[r, p, j])
                change, F[r, p, j] = new - F[r, p, j], new
                close += change.real * change.real + change.imag * change.imag < tol * tol
        settled[r] = close == 2 * F.shape[2]
