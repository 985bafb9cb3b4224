"""The sinc Hilbert transform, used to restrict a function to an interval given its transform.

By the Plemelj-Sokhotski relations, keeping x > b is ½(f̂ + e^{ibξ} iH[e^{−ibξ} f̂]). With the sinc
rule for H that is a Toeplitz product, whose kernel t_n depends on the difference n of the indices.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex
from pricers.transforms.backend import HermitianProduct, SplitProduct, backend
from pricers.transforms.elementary import cis

Number = TypeVar("Number", np.float64, np.complex128)


def half_line(M: int, h: float, b: float, side: int) -> SplitProduct:
    """Restriction to x > b (`side` = 1) or x < b (`side` = −1), of batches of complex functions.

    t_0 = ½, t_n = ±i e^{ibhn}/(πn) for odd n, and t_n = 0 for other n.
    """
    n = np.arange(1.0, M, 2)
    return backend().SplitProduct(cis(b * h * n) * (side * 1j / math.pi * (1 / n)))


def interval(M: int, h: float, a: float, b: float, factor: Complex) -> HermitianProduct:
    """The map from f̂ to the restriction of `factor`·f̂ to a < x < b, for a real f.

    t_0 = (b − a)h/2π and t_n = (e^{ibhn} − e^{iahn})/(2πin). Functions are given at j = 0 … M/2,
    and the grid's unpaired point, j = −M/2, counts half at each end.
    """
    n, t = np.arange(1.0, M), np.empty(M, np.complex128)
    t[0] = (b - a) * h / (2 * math.pi)
    t[1:] = (cis(b * h * n) - cis(a * h * n)) * (-0.5j / math.pi * (1 / n))
    factor = factor.copy()
    factor[-1] /= 2
    return backend().HermitianProduct(t, factor)


def split(half: NDArray[Number]) -> NDArray[Number]:
    """Extend Hermitian values at j = 0 … M/2 to the whole grid, in `SplitProduct`'s layout."""
    whole = np.concatenate([half[:0:-1].conj(), half[:-1]])
    return np.ascontiguousarray(whole.reshape(-1, 2).T)
