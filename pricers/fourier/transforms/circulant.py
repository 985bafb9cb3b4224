"""Toeplitz matrices as corners of circulant ones, which the FFT diagonalises."""

import numpy as np

from pricers.arrays import Complex


def smooth_length(least: int, odd_parts: tuple[int, ...] = (1, 3, 5, 9, 15)) -> int:
    """The first length from `least` on that is one of `odd_parts` times 4, 8, 16, …."""
    return min(odd << max(2, (-(-least // odd) - 1).bit_length()) for odd in odd_parts)


def split_columns(t: Complex, length: int) -> Complex:
    """From t_1, t_3, …: the circulants that take even points to odd ones, and odd to even."""
    m = t.size
    columns = np.zeros((2, length), np.complex128)
    back = t[::-1].conj()
    columns[0, :m], columns[0, length - m + 1 :] = t, back[1:]
    columns[1, 0], columns[1, 1:m], columns[1, length - m + 1 :] = back[-1], t[:-1], back[:-1]
    return columns
