"""FGM's elementwise work, in NumPy. `compiled` has the same functions as fused Numba loops.

Arrays have the shape (rows, 2, m), or (2, m) where all rows share them. The buffers `padded` and
`product` have longer lines, of which the first m points count.
"""

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.transforms.elementary import exp


def load_quotient(padded: Complex, sigma: Real, Psi: Complex, J: Complex, Phi: Complex) -> None:
    """padded = σ(Ψ − J)/Φ."""
    np.multiply((Psi - J) * np.reciprocal(Phi), sigma, padded[..., : J.shape[-1]])


def load_log(padded: Complex, Phi: Complex) -> None:
    """padded = ln Φ."""
    log = padded[..., : Phi.shape[-1]]
    log.real = np.log(np.abs(Phi))
    log.imag = np.arctan2(Phi.imag, Phi.real)


def unload_times(padded: Complex, product: Complex, factor: Complex) -> Complex:
    """The finished Toeplitz product, times `factor`."""
    return _finished(padded, product, factor.shape[-1]) * factor


def unload_factors(padded: Complex, product: Complex, Phi: Complex) -> tuple[Complex, Complex]:
    """Φ₊, the exponential of the finished Toeplitz product, and Φ₋ = Φ/Φ₊."""
    plus = exp(_finished(padded, product, Phi.shape[-1]))
    return plus, Phi * np.reciprocal(plus)


def update(
    F: Complex, weight: Complex, Psi: Complex, J_l: Complex, J_u: Complex, Phi: Complex, tol: float
) -> NDArray[np.bool_]:
    """Set F = weight·(Ψ − J_l − J_u)/Φ, and say of each row whether max|ΔF| < tol."""
    new = (Psi - J_l - J_u) * np.reciprocal(Phi) * weight
    settled: NDArray[np.bool_] = np.abs(new - F).max(axis=(1, 2)) < tol
    F[:] = new
    return settled


def _finished(padded: Complex, product: Complex, m: int) -> Complex:
    """Add the diagonal t_0 = ½. Each line of the product belongs to the points of the other."""
    return 0.5 * padded[..., :m] + product[:, ::-1, :m]
