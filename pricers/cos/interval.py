"""The interval of log-prices that the cosines cover.

A cosine series is that of the function mirrored in both ends, so a short interval lets paths reach
a mirror image. A long one lowers the highest frequency, πM/(b − a). We take the interval where the
two errors are equal, with Chernoff bounds for the first. Fang and Oosterlee's rule, some multiple
of the cumulants' width whatever M is, needs several times the terms.
"""

import math
from typing import NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.autogrid import _LEVELS as LEVELS
from pricers.autogrid import _truncation as truncation
from pricers.filters import Filter
from pricers.frame import Frame
from pricers.tails import Tails, least_distance

# A unit of account may make the payments e^this times larger than the other does. More would
# cost digits, as the series then cancels.
_MOST_GROWTH = 2.0
# The level of error at which the two units of account are compared.
_COMPARED = -2
# The least margin, in log-price, around the spots and within the interval.
_LEAST = 1e-9


class Interval(NamedTuple):
    """The series is that of e^{−tilt·x} times the value, on a < x < b.

    Tilt 0 counts in cash, and 1 in shares. In shares a call is bounded, and needs no parity.
    """

    a: float
    b: float
    tilt: float


def choose_interval(frame: Frame, M: int, filter: Filter | None) -> Interval:
    """The interval that suits M terms, for all of a ladder's spots and strikes."""
    tails = Tails.of(frame.problem)
    units = [_Mirrors(frame, tails, tilt) for tilt in (0.0, 1.0)]
    least = max(min(unit.size for unit in units), 0.0)
    ends = {u.tilt: (u.end(-1), u.end(1)) for u in units if u.size <= least + _MOST_GROWTH}
    tilt = min(ends, key=lambda t: ends[t][1][_COMPARED] - ends[t][0][_COMPARED])
    a, b = ends[tilt]
    lost = truncation(frame.problem, filter, math.pi * M / (b - a), False)
    excess = np.maximum.accumulate(np.log(LEVELS / np.minimum(lost, -0.1)))
    a, b = (math.exp(np.interp(0.0, excess, np.log(end))) for end in (-a, b))
    return Interval(-a, b, tilt)


class _Mirrors:
    """Where a mirror must stand, for its image to move the price by no more than each level."""

    def __init__(self, frame: Frame, tails: Tails, tilt: float) -> None:
        self.frame, self.tails, self.tilt = frame, tails, tilt
        problem, at_tilt = frame.problem, tails.s == tilt
        bounds = [
            tails.payoff_bound(p)
            for p in problem.struck(frame.k[[frame.k.argmin(), frame.k.argmax()]])
        ]
        if problem.rebate:
            alive = tails.indicator_bound(problem.lower, problem.upper)
            bounds.append(math.log(problem.rebate) + alive)
        self.size = float((np.max(bounds, axis=0) + tails.kappa)[at_tilt][0])
        """The log of a bound on the value, in this unit of account."""
        self.growth = np.maximum(tails.kappa - tails.kappa[at_tilt], 0)

    def end(self, side: int) -> Real:
        """b for `side` = 1, and a for −1. Below, x is measured towards that side."""
        problem, orders = self.frame.problem, side * (self.tails.s - self.tilt)
        spot = float(np.max(side * self.frame.x))
        barrier = side * (problem.upper if side > 0 else problem.lower)
        levels = np.minimum(LEVELS - max(self.size, LEVELS[2]), LEVELS[0])
        outward, growth = orders[orders > 0], self.growth[orders > 0]
        end = spot + self._distance(growth, outward, levels)
        if math.isfinite(barrier):
            # The value is 0 beyond the barrier, so a path has to reach the image in one step.
            longest = float(problem.steps.max())
            cost = growth * longest / problem.T + math.log(problem.N)
            step = self._distance(cost, outward, levels)
            end = np.minimum(end, np.maximum(barrier, (barrier + max(barrier, spot) + step) / 2))
        else:
            end = np.minimum(end, self._open_end(side, spot, levels))
        return side * np.maximum(end, _LEAST + max(spot, 0.0))

    def _open_end(self, side: int, spot: float, levels: Real) -> Real:
        """Far out the value is nearly flat, and so nearly its own image.

        A path goes out to the end b at the order s, and the value there is within e^{−r(b − edge)}
        of its limit, for r ≤ s. The edge is the furthest strike or barrier.
        """
        problem, orders = self.frame.problem, side * (self.tails.s - self.tilt)
        features = side * np.array([*self.frame.k, problem.lower, problem.upper])
        edge = max(features[np.isfinite(features)], default=spot)
        # What is paid out there either is flat in this unit of account, or flattens like e^{−|x|}.
        pays_there = problem.call == (side > 0) or math.isinf(problem.k)
        sloped = (pays_there and (self.tilt or not problem.digital)) or (
            self.tilt and problem.rebate
        )
        out, back = orders > 0, (orders <= 0) & (orders >= (-1 if sloped else -math.inf))
        s, r = orders[out, None], np.minimum(-orders[back], orders[out, None])
        cost = np.maximum(self.growth[out, None], self.growth[back]) + s * spot + r * edge
        return least_distance(cost.ravel(), (s + r).ravel(), levels)

    def _distance(self, cost: Real, orders: Real, levels: Real) -> Real:
        if orders.size:
            return least_distance(cost, orders, levels)
        # With no exponential moment, the mass beyond x is about −T·Re ψ(1/x).
        problem, x = self.frame.problem, np.geomspace(1e-3, 1e6, 10)
        mass = -problem.T * problem.process.envelope(1 / x.astype(np.complex128))
        distance: Real = np.exp(np.interp(-levels, -np.log(mass), np.log(x)))
        return distance
