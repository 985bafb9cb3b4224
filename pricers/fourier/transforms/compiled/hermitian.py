"""FL's loop. A real FFT of length 2n is a complex one of length n on its even and odd samples.

With turn_j = i·exp(−iπj/n), frequency j goes in times 1 + turn_j. Frequency −j goes in at n − j,
as the conjugate of frequency j times 1 − turn_j.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.fourier.transforms.compiled import fft
from pricers.fourier.transforms.compiled.fft import PAD, PLAN, SCALE, SPECTRUM, aligned, convolve
from pricers.fourier.transforms.compiled.samples import box, characteristic, line, phases
from pricers.fourier.transforms.elementary import cis
from pricers.fourier.transforms.equations import EvenTerms
from pricers.jit import C1, R1, R2, loop

# Compiled code cannot be interrupted, so it returns to Python after about this many points.
_POINTS_PER_CALL = 2**24
_NO_FILTER = np.empty(0)


Tables = tuple[Complex, NDArray[np.int64], Real]
TABLES = f"Tuple(({C1}, {', '.join(PLAN)}))"


@fft.cached_by_size
def tables(M: int) -> Tables:
    """The turns, and the plan of the FFT."""
    n, stages, twiddles = fft.plan(fft.length_for(M))
    return 1j * cis(-math.pi / n * np.arange(n, dtype=np.float64)), stages, twiddles


class Restriction:
    def __init__(self, M: int, h: float, a: float, b: float, factor: Complex) -> None:
        turn, stages, twiddles = planned = tables(M)
        factor = np.ascontiguousarray(factor)
        self._tools = (*_prepare(M, a * h, b * h, factor, planned), stages, twiddles)
        self._stride = max(1, _POINTS_PER_CALL // turn.size)

    def __call__(self, f: Complex, times: int = 1) -> Complex:
        f = f.copy()
        for left in range(times, 0, -self._stride):
            _repeat(f, min(left, self._stride), *self._tools)
        return f


def whole_price(psi: Complex, sigma: Real | None, terms: EvenTerms) -> float | None:
    M = 2 * (psi.size - 1)
    if M * terms.N > _POINTS_PER_CALL:
        return None
    return _whole_price(psi, _NO_FILTER if sigma is None else sigma, *terms, tables(M))


@loop("i8", "f8", "f8", C1, TABLES)
def _prepare(
    M: int, a: float, b: float, factor: Complex, tables: Tables
) -> tuple[Real, Real, Real]:
    """The rows, the room and the window that `_repeat` takes, for the interval from a/h to b/h."""
    turn, stages, twiddles = tables
    n, size = turn.size, factor.size
    work, window = aligned(2 * (n + PAD)).reshape((2, n + PAD)), aligned(2 * n)
    work[:] = 0.0
    at_a, at_b = phases(a, M), phases(b, M)
    work[0, 0] = work[1, 0] = (b - a) / (8 * math.pi * n)
    for j in range(1, M):
        gap, scale = at_b[j] - at_a[j], 1 / (8 * math.pi * n * j)
        t = complex(gap.imag * scale, -gap.real * scale)
        turned = t * turn[j]
        work[0, j] += t.real + turned.real
        work[1, j] += t.imag + turned.imag
        work[0, n - j] += t.real - turned.real
        work[1, n - j] += turned.imag - t.imag
    convolve(work, window, stages, twiddles, SPECTRUM)
    # Real and imaginary parts in rows of their own: f, the diagonal and the turns.
    rows = aligned(6 * (n // 2 + PAD)).reshape((6, n // 2 + PAD))
    for j in range(size):
        rows[2, j], rows[3, j] = factor[j].real, factor[j].imag
        rows[4, j], rows[5, j] = turn[j].real, turn[j].imag
    rows[2, size - 1] /= 2
    rows[3, size - 1] /= 2
    return rows, work, window


@loop(C1, "i8", R2, R2, R1, *PLAN, borrows=True)
def _repeat(
    f: Complex,
    times: int,
    rows: Real,
    work: Real,
    window: Real,
    stages: NDArray[np.int64],
    twiddles: Real,
) -> None:
    # Unsigned indices spare a test for negative ones, which would stop a loop from vectorising.
    n, last = work.shape[1] - PAD, f.size - 1
    re, im, back_re, back_im = work[0], work[1], work[0, n - last :], work[1, n - last :]
    f_re, f_im, d_re, d_im, turn_re, turn_im = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    for j in range(f.size):
        f_re[j], f_im[j] = f[j].real, f[j].imag
    for _ in range(times):
        for j in range(last, n - last + 1):
            re[np.uint64(j)] = im[np.uint64(j)] = 0.0
        for j in range(f.size):
            g = complex(d_re[j], d_im[j]) * complex(f_re[j], f_im[j])
            turned = g * complex(turn_re[j], turn_im[j])
            re[j], im[j] = g.real + turned.real, g.imag + turned.imag
            f_re[j], f_im[j] = g.real - turned.real, turned.imag - g.imag
        # With no padding the grid's two ends fall on one point, so that one is added.
        back_re[0] += f_re[last]
        back_im[0] += f_im[last]
        for j in range(last):
            i = np.uint64(last - j)
            back_re[i], back_im[i] = f_re[j], f_im[j]
        convolve(work, window, stages, twiddles, SCALE)
        re[n], im[n] = re[0], im[0]
        for j in range(f.size):
            i = np.uint64(last - j)
            ahead, behind = complex(re[j], im[j]), complex(back_re[i], -back_im[i])
            g = ahead + behind + (ahead - behind) * complex(turn_re[j], -turn_im[j])
            f_re[j], f_im[j] = g.real, g.imag
    for j in range(f.size):
        f[j] = complex(f_re[j], f_im[j])


@loop(C1, R1, "i8", *["f8"] * 10, TABLES)
def _whole_price(
    psi: Complex,
    sigma: Real,
    N: int,
    dt: float,
    drift: float,
    h: float,
    damping: float,
    lower: float,
    upper: float,
    a: float,
    b: float,
    stock: float,
    cash: float,
    tables: Tables,
) -> float:
    size = psi.size
    f = line(h, size, damping)
    Psi = characteristic(f, psi, drift, dt)
    if N > 1:
        for j in range(size):
            f[j] = Psi[j] * sigma[j] if sigma.size else Psi[j]
        rows, work, window = _prepare(2 * size - 2, lower * h, upper * h, f, tables)
        f[:] = 1.0
        _repeat(f, N - 1, rows, work, window, tables[1], tables[2])
    else:
        f[:] = 1.0
    shares, money = box(h, size, a, b, damping + 1, 0.0), box(h, size, a, b, damping, 0.0)
    # The terms fall with j, so adding from the last rounds least.
    total = 0.0
    for j in range(size - 1, -1, -1):
        payoff = stock * shares[j] + cash * money[j] if stock else cash * money[j]
        term = (payoff.conjugate() * (Psi[j] * f[j])).real
        total += term if 0 < j < size - 1 else term / 2
    return total * h / math.pi
