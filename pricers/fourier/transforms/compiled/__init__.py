"""The `Backend` in Numba, around a convolution that is compiled for this CPU's vector unit."""

import numba

from pricers.fourier.transforms.compiled import hermitian, sinc
from pricers.fourier.transforms.compiled.hermitian import Restriction, whole_price
from pricers.fourier.transforms.compiled.samples import box, characteristic, exp, line
from pricers.fourier.transforms.compiled.spitzer import solve

__all__ = [
    "NAME",
    "Restriction",
    "box",
    "characteristic",
    "exp",
    "line",
    "plan",
    "solve",
    "whole_price",
]

NAME = f"fused convolution (Numba {numba.__version__})"


def plan(M: int, factorises: bool = False) -> None:
    if factorises:
        sinc.tables(M)
    else:
        hermitian.tables(M)
