"""The fused convolution beside the same convolution from FFTW and from `scipy.fft`."""

from collections.abc import Callable
from functools import partial

import numba
import numpy as np
import scipy.fft

from benchmarks.tables import heading, row
from benchmarks.timing import side_by_side
from pricers.fourier.transforms.compiled import fft

REPEATS = 20


@numba.njit
def _repeat(times, x, spectrum, stages, twiddles):
    for _ in range(times):
        fft.convolve(x, spectrum, stages, twiddles, fft.MULTIPLY)


def fused(length: int, times: int) -> Callable[[], None]:
    x, spectrum = fft.signals(1, length)[0], fft.spectra(1, length)[0]
    x[:], spectrum[:] = 0, 0
    return partial(_repeat, times, x, spectrum, *fft.plan(length)[1:])


def with_fftw(length: int, times: int) -> Callable[[], None]:
    import pyfftw

    x, y, z, spectrum = (pyfftw.zeros_aligned(length, complex) for _ in range(4))
    forward, backward = pyfftw.FFTW(x, y), pyfftw.FFTW(y, z, direction="FFTW_BACKWARD")

    def run() -> None:
        for _ in range(times):
            forward.execute()
            np.multiply(y, spectrum, y)
            backward.execute()

    return run


def with_scipy(length: int, times: int) -> Callable[[], None]:
    x = np.zeros(length, complex)

    def run() -> None:
        for _ in range(times):
            scipy.fft.ifft(scipy.fft.fft(x) * x, overwrite_x=True)

    return run


if __name__ == "__main__":
    heading("Length", "Fused, µs", "FFTW (measured plans) / fused", "SciPy / fused")
    for length in (256, 1024, 4096, 16384):
        jobs = (make(length, REPEATS) for make in (fused, with_fftw, with_scipy))
        ours, fftw, plain = side_by_side(*jobs)
        row(length, ours / REPEATS * 1e6, fftw / ours, plain / ours)
