"""The choice between the two implementations of the inner loops.

`plain` needs only SciPy. `compiled` needs Numba, from the `fast` extra, and is several times
faster. Their prices agree to rounding.
"""

from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.jit import is_fast


class SplitProduct(Protocol):
    """Multiplication by a Toeplitz matrix with t_0 = ½, t_{−n} = conj(t_n), and 0 at other even n.

    Even points then act on odd ones only, so the product splits into two of half the size. Arrays
    have the shape (rows, 2, M/2), or (2, M/2) if all rows share them: the grid's first, third, …
    points, then its second, fourth, ….
    """

    def part(self, sigma: Real, Psi: Complex, J: Complex, over: Complex, times: Complex) -> Complex:
        """The product with σ(Ψ − J)/`over`, multiplied by `times`."""

    def log_part(self, Phi: Complex) -> tuple[Complex, Complex]:
        """The exponential of the product with ln Φ, and Φ divided by that."""


class HermitianProduct(Protocol):
    """Multiplication by a diagonal and then a Toeplitz matrix, where f_{−j} = conj(f_j)."""

    def __call__(self, f: Complex, times: int = 1) -> Complex:
        """The result of so many multiplications. Both vectors are given at j = 0 … M/2."""


class Backend(Protocol):
    @property
    def NAME(self) -> str: ...

    @property
    def SplitProduct(self) -> Callable[[Complex], SplitProduct]:
        """From t_1, t_3, … t_{M−1}."""

    @property
    def HermitianProduct(self) -> Callable[[Complex, Complex], HermitianProduct]:
        """From t_0, t_1, … t_{M−1} and the diagonal."""

    def plan(self, M: int) -> None:
        """Plan the FFTs of both products."""

    def one_minus(self, z: Complex, Psi: Complex) -> Complex:
        """1 − zΨ, with a row for each z."""

    def quotient(self, weight: Complex, Phi: Complex) -> Complex:
        """weight/Φ."""

    def update(
        self,
        F: Complex,
        weight: Complex,
        Psi: Complex,
        J_l: Complex,
        J_u: Complex,
        Phi: Complex,
        tol: float,
    ) -> NDArray[np.bool_]:
        """Set F = weight·(Ψ − J_l − J_u)/Φ, and say of each row whether max|ΔF| < tol."""


@cache
def backend() -> Backend:
    """`compiled`, unless Numba is missing or LEVY_SWEEP_FAST is 0. The first call loads it."""
    # glibc hands freed memory back to the system, to fault it in again for the next batch, until
    # it has seen one large block freed. This untouched one costs nothing, and stops that.
    np.empty(2**21)
    if is_fast():
        from pricers.transforms import compiled

        return compiled
    from pricers.transforms import plain

    return plain
