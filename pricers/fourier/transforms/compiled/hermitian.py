"""FL's loop. A real FFT of length 2n is a complex one of length n on its even and odd samples.

With turn_j = i·exp(−iπj/n), frequency j goes in times 1 + turn_j. Frequency −j goes in at n − j,
as the conjugate of frequency j times 1 − turn_j.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.fourier.transforms.compiled import fft
from pricers.fourier.transforms.compiled.fft import PAD, PLAN, SCALE, SPECTRUM, convolve
from pricers.fourier.transforms.elementary import cis
from pricers.jit import C1, R1, R2, loop

# Compiled code cannot be interrupted, so it returns to Python after about this many points.
_POINTS_PER_CALL = 2**24


class HermitianProduct:
    def __init__(self, t: Complex, diagonal: Complex) -> None:
        n, stages, twiddles = fft.plan(fft.length_for(t.size))
        work, window = fft.signals(1, n)[0], fft.spectra(1, n)[0]
        turn = 1j * cis(-math.pi / n * np.arange(t.size, dtype=np.float64))
        packed, t = np.zeros(n + 1, np.complex128), t * (0.25 / n)
        packed[: t.size] = t * (1 + turn)
        packed[n : n - t.size : -1] += (t * (1 - turn)).conj()
        work[0, :n], work[1, :n] = packed.real[:n], packed.imag[:n]
        convolve(work, window, stages, twiddles, SPECTRUM)
        # Real and imaginary parts in rows of their own: f, the diagonal and the turns.
        rows = fft.signals(3, n // 2).reshape(6, -1)
        for row, values in ((2, diagonal), (4, turn[: diagonal.size])):
            rows[row, : values.size], rows[row + 1, : values.size] = values.real, values.imag
        self._tools = (rows, work, window, stages, twiddles)
        self._stride = max(1, _POINTS_PER_CALL // n)

    def __call__(self, f: Complex, times: int = 1) -> Complex:
        f = f.copy()
        for left in range(times, 0, -self._stride):
            _repeat(f, min(left, self._stride), *self._tools)
        return f


@loop(C1, "i8", R2, R2, R1, *PLAN)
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
