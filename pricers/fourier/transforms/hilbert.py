"""The sinc Hilbert transform, used to restrict a function to an interval given its transform.

By the Plemelj-Sokhotski relations, keeping x > b is ½(f̂ + e^{ibξ} iH[e^{−ibξ} f̂]). With the sinc
rule for H that is a Toeplitz product, whose kernel t_n depends on the difference n of the indices.
"""

from pricers.arrays import Complex
from pricers.fourier.transforms.backend import HermitianProduct, backend


def interval(M: int, h: float, a: float, b: float, factor: Complex) -> HermitianProduct:
    """The map from f̂ to the restriction of `factor`·f̂ to a < x < b, for a real f.

    t_0 = (b − a)h/2π and t_n = (e^{ibhn} − e^{iahn})/(2πin). Functions are given at j = 0 … M/2,
    and the grid's unpaired point, j = −M/2, counts half at each end.
    """
    return backend().Restriction(M, h, a, b, factor)
