"""The sinc Hilbert transform of a complex function on the whole grid.

Its kernel is 0 at even distances, so even points act on odd ones only, and odd on even. That makes
two convolutions, each padded with zeros to twice its length. The first stage of their FFTs skips
the zeros, and the last skips the half that is thrown away.

A function on the grid is a stack of four signals: the two halves of its even points, then those of
its odd points, counting from j = −M/2. Each half is padded to a length that the FFT has.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.fourier.transforms.circulant import split_columns
from pricers.fourier.transforms.compiled import fft
from pricers.fourier.transforms.compiled.fft import MULTIPLY, PAD, PLAN, SPECTRUM, convolve
from pricers.fourier.transforms.compiled.lanes import Lanes, dft
from pricers.fourier.transforms.compiled.pointwise import pointwise
from pricers.jit import C1, R3, loop

Tables = tuple[Real, Real, NDArray[np.int64], Real]
TABLES = f"Tuple(({R3}, {R3}, {', '.join(PLAN)}))"


def signal_length(M: int) -> int:
    return fft.length_for(-(-M // 4))


@fft.cached_by_size
def tables(M: int) -> Tables:
    """The first stage's twiddles, the kernel's spectra, and the plan of the other stages."""
    n, stages, twiddles = fft.plan(signal_length(M))
    roots = np.exp(-0.5j * math.pi / n * np.arange(4)[:, None] * np.arange(n))
    kernel = np.asarray(1j / (math.pi * np.arange(1, M, 2)), np.complex128)
    columns = split_columns(kernel / (4 * n), 4 * n).reshape(2, 4, n)
    quarters = np.fft.fft(columns, axis=1) * roots
    spectra = fft.spectra(8, n)
    for signal, spectrum in zip(_signals(quarters.reshape(8, n)), spectra, strict=True):
        convolve(signal, spectrum, stages, twiddles, SPECTRUM)
    return _signals(roots), spectra.reshape(2, 4, -1), stages, twiddles


def _signals(rows: Complex) -> Real:
    signals = fft.signals(*rows.shape)
    signals[:, 0, :-PAD], signals[:, 1, :-PAD] = rows.real, rows.imag
    return signals


def functions(count: int, M: int) -> Real:
    """Uninitialised room for so many functions on the grid."""
    return fft.signals(4 * count, signal_length(M)).reshape(count, 4, 2, -1)


@loop(R3, C1, "f8")
def unfold(whole: Real, half: Complex, beyond: float) -> None:
    """Fill a function from its values at j = 0 … M/2, where f_{−j} = conj(f_j), and pad it."""
    middle, n = half.size - 1, whole.shape[2] - PAD
    for part in range(4):
        first = part // 2 + 2 * n * (part % 2) - middle
        for i in range(n):
            j = first + 2 * i
            value = half[abs(j)] if j < middle else complex(beyond)
            whole[part, 0, i] = value.real
            whole[part, 1, i] = value.imag if j >= 0 else -value.imag


@pointwise
def _first_stage(a: Lanes, b: Lanes, w1: Lanes, w2: Lanes, w3: Lanes) -> tuple[Lanes, ...]:
    return a + b, (a - b.times_i()) * w1, (a - b) * w2, (a + b.times_i()) * w3


@pointwise
def _last_stage(
    x0: Lanes, x1: Lanes, x2: Lanes, x3: Lanes, w1: Lanes, w2: Lanes, w3: Lanes
) -> tuple[Lanes, ...]:
    return tuple(dft([x0, x1 * w1.conj(), x2 * w2.conj(), x3 * w3.conj()], 1)[:2])


@loop(R3, R3, R3, TABLES, borrows=True)
def hilbert(out: Real, f: Real, x: Real, tables: Tables) -> None:
    """Set `out` to ½iH[f], so that ½f ± `out` is the part of f on ±x > 0. It overwrites x."""
    w, spectra, stages, twiddles = tables
    for parity in range(2):
        own, other = 2 * parity, 2 - 2 * parity
        _first_stage((x[0], x[1], x[2], x[3]), (f[own], f[own + 1], w[1], w[2], w[3]))
        for k in range(4):
            convolve(x[k], spectra[parity, k], stages, twiddles, MULTIPLY)
        _last_stage((out[other], out[other + 1]), (x[0], x[1], x[2], x[3], w[1], w[2], w[3]))
