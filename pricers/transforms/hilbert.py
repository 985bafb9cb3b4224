"""The sinc Hilbert transform, used to restrict a function to an interval given its transform.

By the Plemelj-Sokhotski relations, keeping x > b is ½(f̂ + e^{ibξ} iH[e^{−ibξ} f̂]). With the sinc
rule for H that is a Toeplitz product, whose kernel t_n depends on the difference n of the indices.
"""

import math
from collections.abc import Callable

import numpy as np

from pricers.arrays import Complex, Real
from pricers.transforms import fft
from pricers.transforms.elementary import cis
from pricers.transforms.extras import kernels

# Rows are transformed together as long as their buffers stay in a core's own cache.
_BATCH_POINTS = 4096


def batch_rows(M: int) -> int:
    """How many functions `HalfLine` takes at once."""
    return max(1, min(_BATCH_POINTS // M, 11))


def half_line_plans(M: int) -> list[fft.ComplexPair]:
    return fft.complex_pairs(batch_rows(M), M // 2)


def interval_plan(M: int) -> fft.RealPair:
    return fft.real_pair(fft.fast_length(2 * M))


def split(half: Complex) -> Complex:
    """Extend Hermitian values at j = 0 … M/2 to the whole grid, in `HalfLine`'s layout.

    That layout has the shape (2, M/2): the first, third, … points, then the second, fourth, ….
    """
    whole = np.concatenate([half[:0:-1].conj(), half[:-1]])
    return np.ascontiguousarray(whole.reshape(-1, 2).T)


class HalfLine:
    """Restriction to x > b (`side` = 1) or x < b (`side` = −1), of a batch of complex functions.

    t_0 = ½ and t_n = ±i e^{ibhn}/(πn) for odd n. It is 0 for other n, so even points act on odd
    ones only, and the product splits into two of half the size.
    """

    def __init__(self, M: int, h: float, b: float, side: int) -> None:
        self._pairs, self._loops = half_line_plans(M), kernels()
        pair, m = self._pairs[0], M // 2
        length = pair.padded.shape[-1]
        n = np.arange(1.0, M, 2)
        t = cis(b * h * n) * (side * 1j / (math.pi * length)) / n
        # Line 0 takes even points to odd ones, and line 1 odd to even. t_{−n} = conj(t_n).
        kernel = pair.spectrum[0]
        kernel[:] = 0
        kernel[0, :m], kernel[0, length - m + 1 :] = t, t[: m - 1][::-1].conj()
        kernel[1, 1:m], kernel[1, 0] = t[:-1], t[0].conjugate()
        kernel[1, length - m + 1 :] = t[:0:-1].conj()
        # The backward transform of the conjugate is the conjugate of the forward transform.
        np.conjugate(kernel, kernel)
        pair.backward()
        self._spectrum = pair.result[0].conj()

    def part(self, sigma: Real, Psi: Complex, J: Complex, over: Complex, times: Complex) -> Complex:
        """The restriction of σ(Ψ − J)/`over`, multiplied by `times`."""
        pair = self._pairs[len(J) - 1]
        self._loops.load_quotient(pair.padded, sigma, Psi, J, over)
        self._convolve(pair)
        part: Complex = self._loops.unload_times(pair.padded, pair.result, times)
        return part

    def log_part(self, Phi: Complex) -> tuple[Complex, Complex]:
        """The exponentials of the restriction of ln Φ, and of the rest of ln Φ."""
        pair = self._pairs[len(Phi) - 1]
        self._loops.load_log(pair.padded, Phi)
        self._convolve(pair)
        kept, rest = self._loops.unload_factors(pair.padded, pair.result, Phi)
        return kept, rest

    def _convolve(self, pair: fft.ComplexPair) -> None:
        pair.forward()
        np.multiply(pair.spectrum, self._spectrum, pair.spectrum)
        pair.backward()


class Interval:
    """Restriction to a < x < b of one real function, given and returned at j = 0 … M/2.

    t_0 = (b − a)h/2π and t_n = (e^{ibhn} − e^{iahn})/(2πin). The product takes one real FFT pair.
    The grid's unpaired point, j = −M/2, counts half at each end.
    """

    def __init__(self, M: int, h: float, a: float, b: float) -> None:
        self._pair = pair = interval_plan(M)
        self._size = M // 2 + 1
        n = np.arange(1.0, M + 1)
        pair.padded[:] = 0
        pair.padded[0] = (b - a) * h / (2 * math.pi)
        pair.padded[1 : M + 1] = (cis(b * h * n) - cis(a * h * n)) * (-0.5j / math.pi / n)
        pair.backward()
        pair.padded[:] = 0
        self._window = pair.signal / pair.signal.size

    def operator(self, factor: Complex) -> Callable[[Complex], Complex]:
        """The map from f to the restriction of factor·f. Each call overwrites the last's result."""
        pair, window, multiply = self._pair, self._window, np.multiply
        forward, backward, signal = pair.forward, pair.backward, pair.signal
        source, result = pair.padded[: self._size], pair.result[: self._size]
        factor = factor.copy()
        factor[-1] /= 2

        def apply(f: Complex) -> Complex:
            multiply(factor, f, source)
            backward()
            multiply(signal, window, signal)
            forward()
            return result

        return apply
