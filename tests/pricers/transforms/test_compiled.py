import numpy as np
import pytest

pytest.importorskip("numba")

from pricers.transforms.compiled import fft
from pricers.transforms.compiled.lanes import WIDTH


@pytest.mark.parametrize("n", [m * WIDTH**2 << k for k in range(13) for m in (1, 3)])
def test_convolution_agrees_with_numpy(n):
    a, b = np.random.default_rng(n).normal(size=(2, 2, n))
    _, stages, twiddles = fft.plan(n)
    x, spectrum = fft.signals(1, n)[0], fft.spectra(1, n)[0]
    x[:, :n] = a
    fft.convolve(x, spectrum, stages, twiddles, fft.SPECTRUM)
    x[:, :n], x[:, n:] = b, 7.0
    fft.convolve(x, spectrum, stages, twiddles, fft.MULTIPLY)

    expected = n * np.fft.ifft(np.fft.fft(a[0] + 1j * a[1]) * np.fft.fft(b[0] + 1j * b[1]))
    assert np.abs(x[0, :n] + 1j * x[1, :n] - expected).max() < 3e-15 * np.abs(expected).max()
    assert (x[:, n:] == 7.0).all()


def test_every_size_is_padded_to_a_length_that_has_a_plan():
    lengths = {m * WIDTH**2 << k for k in range(10) for m in (1, 3)}
    for least in range(1, 8193):
        assert fft.length_for(least) == min(n for n in lengths if n >= least)
