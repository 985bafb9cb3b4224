"""How far the extremum goes beyond a level: one factor, and one integral.

At an exponential time, E[(e^M − e^d)⁺] = ∫_T φ₊(t) e^{(1 − t)d} / (t(t − 1)) dt/2πi, which at d = 0
is φ₊(1) − 1. The minimum is the mirror image, with φ₋ on S.
"""

import math
from collections.abc import Callable

import numpy as np

from pricers.arrays import Real
from pricers.claim import LookbackClaim
from pricers.sinh.factors import Factors, Kernel
from pricers.sinh.law import LEFT, Contours, Law, finite_variation
from pricers.sinh.transform import Exponentials, Sums, Transform, added, exact

# At d = 0 the derivatives are limits. They are taken at the first of these distances, and the
# second shows whether they have settled. One that still moves by _UNSETTLED has no limit.
_TINY = np.array([1e-16, 1e-13])
_UNSETTLED, _CAUTION = 1e-3, 10.0

NO_LIMIT = "a Greek is infinite where the spot is on the extremum, under this process"


class Overshoot(Transform):
    """The transform of a `LookbackClaim` with constant terms. `values` reads its results."""

    def __init__(self, claim: LookbackClaim) -> None:
        self.claim = claim
        self.on_level = bool(claim.d[0] == 0)
        self.limits = self.on_level and claim.orders > 1
        self.d = np.append(claim.d, _TINY) if self.limits else claim.d
        self.shape = claim.orders, self.d.size, 1
        self.law = Law(claim, True, float(self.d.max()))
        self.abscissa = max(0.0, *self.law.at_anchor.values())
        self.bound = np.ones(self.shape[1:])
        nearest = float(self.d[self.d > 0].min(initial=math.inf))
        self.distances = {claim.side: nearest, -claim.side: math.inf}

    def on(self, kernel: Kernel, depth: float) -> Callable[[Factors], Sums]:
        side, orders, d = self.claim.side, self.claim.orders, self.d
        s, positive = kernel.near[side].nodes, (d > 0)[:, None]
        sums = Exponentials(side * (1 - s), d, orders)
        # S belongs left of the pole at 0. Where it cannot be, the residue makes up for it.
        residue = np.exp(-d) * (-1.0) ** np.arange(orders)[:, None]
        residue = residue[..., None] * (side == LEFT and self.law.heavy)

        def transform(factors: Factors) -> Sums:
            at_poles = factors.pole_entering[-side]
            scale = at_poles[:, :1] / factors.lam
            terms = factors.leaving[side] * scale / (s * (s - 1))
            integral = sums(terms[:, None], factors.defect)
            result = added(integral, exact(residue / factors.lam[:, :, None, None]))
            if not self.on_level:
                return result
            value, size, noise = (each * positive for each in result)
            mean, one = (scale / at_poles[:, 1:]), 1 / factors.lam
            value[:, 0, 0] = side * (mean - one)
            size[:, 0, 0] = np.abs(mean) + np.abs(one)
            noise[:, 0, 0] = size[:, 0, 0] * (factors.defect[:, None] + 8 * 2.0**-52)
            return Sums(value, size, noise)

        return transform

    def direct(self, contours: Contours, velocity: float) -> Sums:
        return exact(np.zeros(self.shape, np.complex128))

    def values(self, value: Real, error: Real) -> tuple[Real, Real, str]:
        """The claim's values and errors from the inverted ones, and why a derivative is NaN."""
        value, error, count = value[..., 0], error[..., 0], self.claim.d.size
        if not self.limits:
            return value, error, ""
        limit = value[1:, count]
        moved = np.abs(limit - value[1:, count + 1])
        value[1:, 0] = np.where(moved < _UNSETTLED * (1 + np.abs(limit)), limit, math.nan)
        error[1:, 0] = error[1:, count] + _CAUTION * moved
        if not finite_variation(self.claim.process):
            # Such a path passes its starting point at once, in both directions.
            value[1, 0], error[1, 0] = -1.0, 0.0
        return value[:, :count], error[:, :count], NO_LIMIT * bool(np.isnan(value[1:, 0]).any())
