"""What the inner loops are asked to solve: FGM's Wiener-Hopf equations, and a whole FL price."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.fourier.transforms.elementary import cis


class Equations(NamedTuple):
    """From a source S, find G = Σ zⁿ × (the transform of what is left of S after n steps).

    Write Φ = 1 − z·`step` = Φ₊Φ₋, where ln Φ₊ is the part of ln Φ on x > 0, and [f]_{l+} for the
    part of f on x > l. With a lower barrier alone, and mirrored for an upper one,

        G = [σS/Φ₋]_{l+}/Φ₊.

    With two, Kemperman's equations couple the parts J_l and J_u that lie beyond them. From J_u = 0,

        J_l = [σ(S − J_u)/Φ₋]_{l−} Φ₋
        J_u = [σ(S − J_l)/Φ₊]_{u+} Φ₊
        G = (S − J_l − J_u)/Φ

    are repeated until max|ΔF| < `tol`, where F = weight·G, or for `max_iterations` rounds. The
    first source decides when to stop. The others take as many rounds, so that the derivative of a
    source gives the derivative of its result.

    Functions are Hermitian, and given at ξ = jh for j = 0 … M/2: `sources` and `weights` have a row
    for each. A missing barrier is infinite.
    """

    h: float
    lower: float
    upper: float
    step: Complex
    sigma: Real
    sources: Complex
    weights: Complex
    tol: float
    max_iterations: int
    factors: Complex | None = None
    """Further factors of Φ₋ and of Φ₊, the same at every node. G then comes out times both."""

    @property
    def M(self) -> int:
        return 2 * (self.step.size - 1)

    @property
    def side(self) -> int:
        """Where paths live: 1 above the only barrier, −1 below it, and 0 between two."""
        return math.isinf(self.upper) - math.isinf(self.lower)

    def shifts(self) -> Complex:
        """e^{ilξ} and e^{iuξ}, with 1 for a missing barrier, times any `factors`."""
        steps = [[b * self.h if math.isfinite(b) else 0.0] for b in (self.lower, self.upper)]
        shifts = cis(steps * np.arange(self.step.size, dtype=np.float64))
        return shifts if self.factors is None else shifts * self.factors


class Solution(NamedTuple):
    sums: Complex
    """Σ F over the grid, by node, source and weight."""
    iterations: NDArray[np.int64]
    """The rounds that each node took: none with one barrier."""
    settled: NDArray[np.bool_]
    """Whether each node met `tol`."""


class EvenTerms(NamedTuple):
    """N equal steps from x = 0 between two barriers, and then `stock`·e^x + `cash` on a < x < b."""

    N: int
    dt: float
    drift: float
    h: float
    damping: float
    lower: float
    upper: float
    a: float
    b: float
    stock: float
    cash: float
