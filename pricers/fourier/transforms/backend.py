"""The choice between the two implementations of the inner loops.

`plain` needs only SciPy. `compiled` needs Numba, from the `fast` extra, and is several times
faster. Their prices agree to rounding.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pricers.arrays import Complex, Real
from pricers.fourier.transforms.equations import Equations, EvenTerms, Solution
from pricers.jit import chosen, is_fast


class HermitianProduct(Protocol):
    """Multiplication by a diagonal and then a Toeplitz matrix, where f_{−j} = conj(f_j)."""

    def __call__(self, f: Complex, times: int = 1) -> Complex:
        """The result of so many multiplications. Both vectors are given at j = 0 … M/2."""


class Backend(Protocol):
    @property
    def NAME(self) -> str: ...

    @property
    def Restriction(self) -> Callable[[int, float, float, float, Complex], HermitianProduct]:
        """What `hilbert.interval` returns."""

    def exp(self, w: Complex) -> Complex:
        """exp(w) for a flat array, with values under 1e-100 set to 0."""

    def line(self, h: float, size: int, damping: float) -> Complex:
        """jh + i·`damping`, for j < `size`."""

    def characteristic(self, xi: Complex, psi: Complex, drift: float, dt: float) -> Complex:
        """`exp` of `dt`·(i·`drift`·ξ + ψ)."""

    def box(self, h: float, size: int, a: float, b: float, rate: float, lift: float) -> Complex:
        """The transform of e^{`rate`·x + `lift`} on a < x < b, at ξ = jh for j < `size`."""

    @property
    def whole_price(self) -> Callable[[Complex, Real | None, EvenTerms], float | None] | None:
        """FL's value in one call, from samples of ψ and the filter. It is None if too long."""

    def plan(self, M: int, factorises: bool = False) -> None:
        """Plan the FFTs of `solve` if the scheme `factorises`, or else of `Restriction`."""

    def solve(self, equations: Equations, nodes: Complex) -> Solution:
        """FGM's equations, at each node z."""


@chosen
def backend() -> Backend:
    """`compiled` or `plain`, as `jit` decides. The first call loads it."""
    # glibc hands freed memory back to the system, to fault it in again for the next batch, until
    # it has seen one large block freed. This untouched one costs nothing, and stops that.
    np.empty(2**21)
    if is_fast():
        from pricers.fourier.transforms import compiled

        return compiled
    from pricers.fourier.transforms import plain

    return plain
