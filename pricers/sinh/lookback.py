"""How far the extremum goes beyond a level: one factor, and one integral.

At an exponential time, E[(e^M − e^d)⁺] = ∫_T φ₊(t) e^{(1 − t)d} / (t(t − 1)) dt/2πi, which at d = 0
is φ₊(1) − 1. The minimum is the mirror image, with φ₋ on S.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pricers.arrays import Real
from pricers.claim import LookbackClaim
from pricers.sinh.factors import Factors, Kernel
from pricers.sinh.law import LEFT, Contours, Law, finite_variation
from pricers.sinh.transform import EPS, Estimate, Exponentials, Sums, Transform, added, exact

# At d = 0 the integral for a derivative diverges, so its limit is sought at these distances.
_TINY = 10.0 ** np.arange(-12.0, -3)
# A derivative is this many times nearer to its limit than to its value at the next distance, at
# worst: that allows for a power as low as d^0.1. With no better error than _UNSETTLED, it has none.
_CAUTION, _UNSETTLED = 4.0, 0.03

NO_LIMIT = "a Greek has no finite limit as the spot nears the extremum, under this process"


class Overshoot(Transform):
    """The transform of a `LookbackClaim` with constant terms, but for its derivatives at d = 0."""

    def __init__(self, claim: LookbackClaim) -> None:
        self.claim = claim
        self.shape = claim.orders, claim.d.size, 1
        self.law = Law(claim, True, float(claim.d.max()))
        self.abscissa = max(0.0, *self.law.at_anchor.values())
        self.bound = np.full(self.shape[1:], math.exp(self.abscissa * claim.T))
        nearest = float(claim.d[claim.d > 0].min(initial=math.inf))
        self.distances = {claim.side: nearest, -claim.side: math.inf}

    def on(self, kernel: Kernel, depth: float) -> Callable[[Factors], Sums]:
        side, orders, d = self.claim.side, self.claim.orders, self.claim.d
        s = kernel.near[side].nodes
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
            if d[0] > 0:
                return result
            value, size, noise = result
            value[:, :, 0] = size[:, :, 0] = noise[:, :, 0] = 0
            mean, one = scale / at_poles[:, 1:], 1 / factors.lam
            value[:, 0, 0] = side * (mean - one)
            size[:, 0, 0] = np.abs(mean) + np.abs(one)
            noise[:, 0, 0] = size[:, 0, 0] * (factors.defect[:, None] + 8 * EPS)
            return Sums(value, size, noise)

        return transform

    def direct(self, contours: Contours, velocity: float) -> Sums:
        return exact(np.zeros(self.shape, np.complex128))


def approach(claim: LookbackClaim) -> Overshoot | None:
    """The transform from which `with_limits` takes the derivatives at d = 0, if any are wanted."""
    if claim.orders == 1 or claim.d[0] > 0:
        return None
    transform = Overshoot(replace(claim, d=_TINY))
    transform.orders_wanted = 1
    return transform


def with_limits(
    claim: LookbackClaim, found: Estimate, approaching: Estimate | None
) -> tuple[Real, Real, str]:
    """The claim's values and errors, and why a derivative is NaN."""
    value, error = found.value[0, ..., 0], found.error[0, ..., 0]
    if approaching is None:
        return value, error, ""
    for order in (1, 2):
        series = approaching.value[0, order, :, 0], approaching.error[0, order, :, 0]
        value[order, 0], error[order, 0] = _limit(*series)
    if not finite_variation(claim.process):
        # Such a path passes its starting point at once, in both directions.
        value[1, 0], error[1, 0] = -1.0, 0.0
    return value, error, NO_LIMIT * bool(np.isnan(value[1:, 0]).any())


def _limit(values: Real, errors: Real) -> tuple[float, float]:
    """The limit from the distance that gives it best. Rounding may spoil the smaller ones."""
    doubts = errors[:-1] + _CAUTION * (np.abs(np.diff(values)) + errors[1:])
    # A plateau is no limit if the values move again nearer to 0.
    clashes = np.abs(values[:-1, None] - values) > doubts[:, None] + errors
    doubts[np.tril(clashes).any(axis=1) | np.isnan(doubts)] = math.inf
    best = int(doubts.argmin())
    if not doubts[best] < _UNSETTLED * (1 + abs(values[best])):
        return math.nan, math.nan
    return float(values[best]), float(doubts[best])
