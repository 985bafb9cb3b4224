import numpy as np
import pytest
from scipy import special

from pricers.fourier.transforms.hilbert import interval
from pricers.fourier.transforms.wiener_hopf import HalfLines, split
from pricers.jit import is_fast

pytestmark = pytest.mark.usefixtures("each_backend")

# Powers of two, and sizes that each backend has to pad in a different way.
SIZES = [2, 4, 6, 30, 128, 130, 192, 256, 1000, 1536, 2048]


def normal_above(b, xi):
    """The transform of the standard normal density on x > b, through the Faddeeva function."""
    return 0.5 * np.exp(1j * b * xi - b * b / 2) * special.wofz((xi + 1j * b) / np.sqrt(2))


def restrict(f, h, b, side):
    """The part beyond b of rows that are in the grid's natural order, by the backend in use."""
    shift = np.exp(1j * b * h * np.arange(f.shape[1]))
    f = (f / shift).reshape(len(f), -1, 2).transpose(0, 2, 1).copy()
    kept = compiled_part(f, side) if is_fast() else HalfLines(f[0].size).part(f, side)
    return kept.transpose(0, 2, 1).reshape(len(f), -1) * shift


def compiled_part(f, side):
    from pricers.fourier.transforms.compiled import sinc

    M, m = f[0].size, f.shape[2]
    n, (given, out, scratch) = sinc.signal_length(M), sinc.functions(3, M)
    kept = 0.5 * f
    for row, total in zip(f, kept, strict=True):
        padded = np.pad(row, [(0, 0), (0, 2 * n - m)]).reshape(4, n)
        given[:, 0, :n], given[:, 1, :n] = padded.real, padded.imag
        sinc.hilbert(out, given, scratch, sinc.tables(M))
        total += side * (out[:, 0, :n] + 1j * out[:, 1, :n]).reshape(2, -1)[:, :m]
    return kept


@pytest.mark.parametrize("b", [-1.5, 0.0, 0.7])
def test_half_lines_of_a_normal_density(b):
    xi = 0.25 * np.arange(-64, 64)
    whole = np.exp(-(xi**2) / 2)[None] + 0j
    above, below = (restrict(whole, 0.25, b, side) for side in (1, -1))
    assert np.abs(above - normal_above(b, xi)).max() < 2e-15
    assert np.abs(below - (whole - normal_above(b, xi))).max() < 2e-15


def test_an_interval_of_a_normal_density():
    xi = 0.25 * np.arange(65)
    kept = interval(128, 0.25, -1.5, 0.7, np.exp(-(xi**2) / 2) + 0j)(np.ones(65, complex))
    assert np.abs(kept - (normal_above(-1.5, xi) - normal_above(0.7, xi))).max() < 2e-15


@pytest.mark.slow
@pytest.mark.parametrize("M", SIZES)
def test_half_line_is_the_sinc_sum(M):
    rng = np.random.default_rng(M)
    f = rng.normal(size=(3, M)) + 1j * rng.normal(size=(3, M))
    n = np.arange(M)[:, None] - np.arange(M)
    hilbert = (1 - np.cos(np.pi * n)) / (np.pi * np.where(n, n, 1))
    shift = np.exp(1j * 0.3 * 0.1 * np.arange(M))
    expected = 0.5 * (f + shift * 1j * ((f / shift) @ hilbert.T))
    assert np.abs(restrict(f, 0.1, 0.3, 1) - expected).max() < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("M", SIZES)
def test_interval_is_the_toeplitz_product(M):
    rng = np.random.default_rng(M)
    f, factor = rng.normal(size=(2, M // 2 + 1)) + 1j * rng.normal(size=(2, M // 2 + 1))
    f[0], factor[0] = f[0].real, factor[0].real
    n = np.arange(M + 1)[:, None] - np.arange(M + 1)
    a, b, h = -0.4, 0.9, 0.5
    matrix = (
        np.exp(0.5j * (a + b) * h * n)
        * (b - a)
        * h
        / (2 * np.pi)
        * np.sinc((b - a) * h * n / (2 * np.pi))
    )
    matrix[np.abs(n) == M] = 0
    matrix[:, [0, -1]] /= 2
    expected, diagonal = (np.concatenate([v[:0:-1].conj(), v]) for v in (f, factor))
    for _ in range(3):
        expected = matrix @ (diagonal * expected)
    assert np.abs(interval(M, h, a, b, factor)(f, times=3) - expected[M // 2 :]).max() < 1e-13


def test_split_layout():
    half = np.array([0, 1 + 1j, 2 + 2j, 3 + 3j])
    assert split(half).tolist() == [[3 - 3j, 1 - 1j, 1 + 1j], [2 - 2j, 0, 2 + 2j]]
