"""The `Backend` in Numba, around a convolution that is compiled for this CPU's vector unit."""

import numba

from pricers.fourier.transforms.compiled import fft, sinc
from pricers.fourier.transforms.compiled.hermitian import HermitianProduct
from pricers.fourier.transforms.compiled.spitzer import solve

__all__ = ["NAME", "HermitianProduct", "plan", "solve"]

NAME = f"fused convolution (Numba {numba.__version__})"


def plan(M: int, factorises: bool = False) -> None:
    if factorises:
        sinc.tables(M)
    else:
        fft.plan(fft.length_for(M))
