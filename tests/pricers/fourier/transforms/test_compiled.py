import os
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("numba")

import numba

from pricers.fourier.transforms.compiled import fft, functions
from pricers.fourier.transforms.compiled.lanes import WIDTH
from pricers.fourier.transforms.compiled.pointwise import pointwise
from support.published import exact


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


@pointwise
def _log_and_exp(z):
    return functions.log(z), functions.exp(z), z


@numba.njit
def _run(x):
    return _log_and_exp((x[1], x[2]), (x[0],))


def log_exp_and_sum(z):
    x = fft.signals(3, z.size)
    x[0, :, : z.size] = z.real, z.imag
    total = _run(x)
    log, exp = np.ascontiguousarray(x[1:, :, : z.size].swapaxes(1, 2)).view(complex)[..., 0]
    return log, exp, total


@pytest.mark.parametrize("scale", [1e-100, 1e-8, 0.3, 1, 10, 150])
def test_the_logarithm_and_exponential_agree_with_numpy(scale):
    axes_and_diagonals = np.array([1, 1 + 1j, 1j, -1 + 1j, -1, -1 - 1j, -1j, 1 - 1j])
    scattered = np.random.default_rng(0).normal(size=(4088, 2)) @ [1, 1j]
    z = scale * np.concatenate([axes_and_diagonals, scattered])
    log, exp, _ = log_exp_and_sum(z)
    assert np.all(np.abs(log - np.log(z)) < 4 * 2**-52 * np.maximum(np.abs(np.log(z)), 1))
    assert np.abs(exp / np.exp(z) - 1).max() < 4 * 2**-52


def test_overflow_and_nan_do_not_turn_into_numbers():
    z = np.array([800 + 1j, 1e300 + 1j, np.nan, complex(0, np.nan), -800, -1e300, -np.inf, 0])
    log, exp, _ = log_exp_and_sum(z)
    assert not np.isfinite(exp[:4]).any()
    assert exp[4:].tolist() == [0, 0, 0, 1]
    assert np.isnan(log[2:4]).all()


def test_a_sum_keeps_terms_that_are_under_its_rounding():
    z = np.full(4096, 1 - 1j)
    z[0] = 2.0**54
    assert log_exp_and_sum(z)[2] == pytest.approx(2.0**54 + 4095 - 4095j, abs=16, rel=0)


@pytest.mark.slow
def test_the_vector_width_of_the_other_kind_of_cpu(tmp_path):
    script = f"""
from pricers import *
from pricers import jit
from pricers.processes import sampling
jit.vector_width = lambda: {8 if WIDTH == 4 else 4}
sampling.formulas = lambda: ({{}}, {{}})  # They have no vectors, and take a while to compile.
option = BarrierOption("call", 1.1, 1.0, 52, 0.8, 1.2)
inputs = (option, Market(1, 0.05, 0.02), Kou(0.1, 3, 0.3, 40, 12))
for M in (256, 600, 1024, 8192):
    methods = [kind(M, Exponential(12), x_max=1, damping=-5.5) for kind in (FL, FGM)]
    print(*(price(*inputs, method).value for method in methods))
"""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "LEVY_SWEEP_FAST": "1"}
    values = np.loadtxt(
        subprocess.check_output([sys.executable, "-c", script], env=settings).splitlines()
    )
    assert np.abs(values[0] - exact("kou", 52)).max() < 1e-6
    assert np.abs(values[1:] - exact("kou", 52)).max() < 1e-11


def test_a_cycle_of_small_sizes_is_built_once_and_large_ones_are_let_go():
    built = []
    table = fft.cached_by_size(built.append)
    small, large = [2**k for k in range(1, 16)], [2**k for k in range(16, 22)]
    for size in 2 * (small + large):
        table(size)
    assert built == small + 2 * large
