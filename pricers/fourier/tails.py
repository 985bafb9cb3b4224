"""Chernoff bounds on what a finite window of log-prices leaves out.

Each bound holds for every order s of a finite moment, so it is taken at the best of some samples.
Bounds and their targets ("levels") are natural logarithms of errors.
"""

import math
from typing import Self

import numpy as np

from pricers.arrays import Real
from pricers.claim import Claim, Paths
from pricers.fourier.grid_errors import loops
from pricers.fourier.orders import sampled
from pricers.record import record

# The distances at which a tail with no exponential moment is tabulated.
_DISTANCES = np.geomspace(1e-3, 1e6, 10)


@record
class Tails:
    """Rising orders s, with 0 and 1 among them, and κ(s) = ln E[exp(s x_T)] at each."""

    paths: Paths
    s: Real
    kappa: Real

    @classmethod
    def of(cls, paths: Paths) -> Self:
        return cls(paths, *sampled(paths))

    def payoff_bound(self, claim: Claim) -> Real:
        """c(s), such that that claim's payoff is at most exp(c + sx). It may be infinite."""
        payoff = *claim.support, claim.log_strike, claim.call, claim.digital
        c: Real = loops().payoff_bound(self.s, *payoff)
        return c

    def indicator_bound(self, a: float, b: float) -> Real:
        """The same for a payment of 1 on a < x < b."""
        c: Real = loops().payoff_bound(self.s, a, b, 0.0, True, True)
        return c

    def far_barrier(
        self, side: int, c: Real, levels: Real, during: tuple[float, float] = (0.0, 1.0)
    ) -> Real:
        """Where one more barrier, above (`side` = 1) or below, changes the price by each level.

        It is watched `during` these fractions t of the maturity. By optional stopping, a path that
        reaches y and still pays is worth at most exp(c(s₂) − (s₁ − s₂)y + tκ(s₁) + (1 − t)κ(s₂)),
        at the worse end of that span, for any orders s₁ that lean towards y and s₂ that lean back.
        It is infinite where no bound holds.
        """
        s, kappa = self.s, self.kappa
        out, back = (s >= 0 if side > 0 else s <= 1), np.isfinite(c)
        gap = side * (s[out, None] - s[back])
        first, last = (_switching(kappa[out], kappa[back], t) for t in during)
        cost = np.maximum(first, last) + c[back]
        valid = gap > 0
        return side * least_distance(cost[valid], gap[valid], levels)


def least_distance(cost: Real, rate: Real, levels: Real) -> Real:
    """For each level, the least d that makes one of the bounds `cost` − `rate`·d reach it."""
    distance: Real = np.minimum.reduce((cost - levels[:, None]) / rate, axis=1, initial=math.inf)
    return distance


def power_tail(paths: Paths, levels: Real) -> Real:
    """The same for a tail with no Chernoff bound, whose mass beyond x is about −T·Re ψ(1/x)."""
    mass = -paths.T * paths.process.envelope(np.asarray(1 / _DISTANCES, np.complex128))
    distance: Real = np.exp(np.interp(-levels, -np.log(mass), np.log(_DISTANCES)))
    return distance


def _switching(before: Real, after: Real, t: float) -> Real:
    """tκ₁ + (1 − t)κ₂ for every pair. As κ₂ + t(κ₁ − κ₂), a huge κ₂ would swallow κ₁ at t = 1."""
    return t * before[:, None] + (1 - t) * after
