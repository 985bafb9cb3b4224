"""The interval of log-prices that the cosines cover.

A cosine series is that of the function mirrored in both ends, so a short interval lets paths reach
a mirror image. A long one lowers the highest frequency, πM/(b − a). We take the interval where the
two errors are equal, with Chernoff bounds for the first.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.claim import Claim
from pricers.filters import Filter
from pricers.fourier.autogrid import LEVELS, balanced, truncation
from pricers.fourier.tails import Tails, least_distance, power_tail

# A tilt may make the payments e^this times larger than they need be. More would cost digits.
_MOST_GROWTH = 3.0
# An option far out of the money is not given a shorter interval than one of e^this times its size.
_LEAST_SIZE = -7.0
# Tilts are compared at this one of LEVELS, an error near 1e-11.
_COMPARED = -2
# The interval reaches at least this far beyond the spots, so that it is never empty.
_MARGIN = 1e-9


class Interval(NamedTuple):
    """The series is that of e^{−tilt·x} times the value, on a < x < b.

    Tilt 0 counts in cash, and 1 in shares. In shares a call is bounded, and needs no parity. A
    greater tilt lightens a left tail that has no exponential moment.
    """

    a: float
    b: float
    tilt: float


def choose_interval(claim: Claim, M: int, filter: Filter | None) -> Interval:
    """The interval that suits M terms, for all of a ladder's spots and strikes."""
    tails = Tails.of(claim)
    sizes = _sizes(claim, tails)
    plain = (tails.s == 0) | (tails.s == 1)
    usable = sizes <= max(sizes[plain].min(), 0.0) + _MOST_GROWTH
    tilts = set(np.flatnonzero(usable & plain))
    if tails.s[0] == 0:
        tilts.add(np.flatnonzero(usable)[-1])
    candidates = [_Mirrors(claim, tails, int(n), sizes[n]) for n in sorted(tilts)]
    best = min(candidates, key=lambda mirrors: (mirrors.b - mirrors.a)[_COMPARED])
    lost = truncation(claim, filter, M, best.b - best.a)
    return Interval(-balanced(-best.a, lost), balanced(best.b, lost), best.tilt)


def _sizes(claim: Claim, tails: Tails) -> Real:
    """For each order of `tails` as the tilt, the log of a bound on what the series adds up."""
    ends = replace(claim, k=np.array([claim.k.min(), claim.k.max()]))
    bounds = [tails.payoff_bound(struck) for struck in ends.struck()]
    if claim.rebate:
        alive = tails.indicator_bound(claim.lower, claim.upper)
        bounds.append(math.log(claim.rebate) + alive)
    at_spots = np.maximum(tails.s * claim.x.min(), tails.s * claim.x.max())
    sizes: Real = np.max(bounds, axis=0) + np.maximum(tails.kappa, 0) + at_spots
    return sizes


class _Mirrors:
    """Where the ends a and b must lie, for their images to move the price by each of LEVELS."""

    def __init__(self, claim: Claim, tails: Tails, n: int, size: float) -> None:
        self.claim, self.s = claim, tails.s
        self.tilt = float(tails.s[n])
        self.growth = np.maximum(tails.kappa - tails.kappa[n], 0)
        self.levels = np.minimum(LEVELS - max(size, _LEAST_SIZE), LEVELS / 10)
        self.a, self.b = -self._end(-1), self._end(1)

    def _end(self, side: int) -> Real:
        """Here and below, x is measured towards this side: up for 1, and down for −1."""
        claim, orders = self.claim, side * (self.s - self.tilt)
        spot = float(np.max(side * claim.x))
        barrier = side * (claim.upper if side > 0 else claim.lower)
        outward, growth = orders[orders > 0], self.growth[orders > 0]
        unreached = spot + self._distance(growth, outward)
        if math.isfinite(barrier):
            # The value is 0 beyond the barrier, so a path has to reach the image in one step.
            cost = growth * claim.table.lengths.max() / claim.T + math.log(claim.N)
            step = self._distance(cost, outward)
            enough = (barrier + max(barrier, spot) + step) / 2
        else:
            enough = self._flat_from(side, spot)
        end: Real = np.maximum(np.minimum(unreached, enough), spot + _MARGIN)
        return end

    def _flat_from(self, side: int, spot: float) -> Real:
        """Far out on a side with no barrier the value is nearly flat, and so nearly its own image.

        A path goes out to the end b at the order s, and the value there is within e^{−r(b − edge)}
        of its limit, for r ≤ s. The edge is the furthest strike or barrier.
        """
        claim, orders = self.claim, side * (self.s - self.tilt)
        features = side * np.array([*claim.k, claim.lower, claim.upper])
        edge = max(features[np.isfinite(features)], default=spot)
        # A payment of e^{px} out there nears its limit no faster than e^{−|p − tilt|·x}.
        pays = claim.call == (side > 0) or math.isinf(claim.log_strike)
        paid = {0.0: pays or claim.rebate > 0, 1.0: pays and not claim.digital}
        rates = [abs(p - self.tilt) for p in paid if paid[p] and p != self.tilt]
        out, back = orders > 0, orders <= 0
        s = orders[out, None]
        r = np.minimum(np.minimum(-orders[back], s), min(rates, default=math.inf))
        cost = np.maximum(self.growth[out, None], self.growth[back]) + s * spot + r * edge
        return least_distance(cost.ravel(), (s + r).ravel(), self.levels)

    def _distance(self, cost: Real, orders: Real) -> Real:
        if orders.size:
            return least_distance(cost, orders, self.levels)
        return power_tail(self.claim, self.levels)
