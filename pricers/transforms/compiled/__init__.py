"""The `Backend` in Numba, around a convolution that is compiled for this CPU's vector unit."""

import numba

from pricers.transforms.compiled import fft
from pricers.transforms.compiled.hermitian import HermitianProduct
from pricers.transforms.compiled.split import SplitProduct, one_minus, quotient, update

__all__ = ["NAME", "HermitianProduct", "SplitProduct", "one_minus", "plan", "quotient", "update"]

NAME = f"fused convolution (Numba {numba.__version__})"


def plan(M: int) -> None:
    fft.plan(fft.length_for(M))
