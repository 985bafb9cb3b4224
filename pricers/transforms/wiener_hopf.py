"""Wiener-Hopf factorisation."""

from pricers.arrays import Complex
from pricers.transforms.hilbert import half_line


class Factoriser:
    """Splits Φ into Φ₊Φ₋, where ln Φ₊ is the part of ln Φ on x > 0.

    Φ must tend to 1 at the grid's ends and stay off the negative real axis, as 1 − zΨ does.
    """

    def __init__(self, M: int) -> None:
        self._positive = half_line(M, h=1.0, b=0.0, side=1)

    def __call__(self, Phi: Complex) -> tuple[Complex, Complex]:
        """Φ₊ and Φ₋, for a batch in `SplitProduct`'s layout."""
        return self._positive.log_part(Phi)
