"""Chernoff bounds on what a finite window of log-prices leaves out.

Each bound holds for every order s of a finite moment, so it is taken at the best of some samples.
Bounds and their targets ("levels") are natural logarithms of errors.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pricers.arrays import Real
from pricers.problem import Problem

_SCAN = 3.0 ** np.arange(-6, 30)
# Fractions of the useful range: dense near 0 for light tails, and near its end for heavy ones.
_FRACTIONS = np.concatenate(
    [0.3 * 0.62 ** np.arange(10.0, 0, -1), np.linspace(0.3, 0.9, 7), [0.95, 0.98, 0.995]]
)
_BETWEEN = np.array([0.0, 0.25, 0.5, 0.75, 1.0])


@dataclass(frozen=True)
class Tails:
    """Rising orders s, with 0 and 1 among them, and κ(s) = ln E[exp(s x_T)] at each."""

    problem: Problem
    s: Real
    kappa: Real

    @classmethod
    def of(cls, problem: Problem) -> Self:
        low, high = problem.process.strip
        down, up = _reach(problem, -1, -low), _reach(problem, 1, high - 1)
        left = -down * _FRACTIONS[::-1] if down else []
        s = np.concatenate([left, _BETWEEN, 1 + up * _FRACTIONS])
        kappa = problem.cumulant(s)
        finite = np.isfinite(kappa)
        return cls(problem, s[finite], kappa[finite])

    def payoff_bound(self, a: float, b: float) -> Real:
        """c(s), such that the payoff is at most exp(c + sx) on a < x < b. It may be infinite."""
        power, scale = (1.0, 0.0) if self.problem.call else (0.0, self.problem.k)
        slope = power - self.s
        return scale + slope * np.where(slope > 0, b, np.where(slope < 0, a, 0.0))

    def far_barrier(self, side: int, c: Real, levels: Real) -> Real:
        """Where one more barrier, above (`side` = 1) or below, changes the price by each level.

        A path that reaches y and still pays is worth at most
        exp(c(s₂) − (s₁ − s₂)y + max(κ(s₁), κ(s₂))), by optional stopping, for any orders s₁ that
        lean towards y and s₂ that lean back. It is infinite where no bound holds.
        """
        s, kappa = self.s, self.kappa
        out, back = side * s > 0, np.isfinite(c)
        gap = side * (s[out, None] - s[back])
        cost = np.maximum(kappa[out, None], kappa[back]) + c[back]
        valid = gap > 0
        return side * least_distance(cost[valid], gap[valid], levels)


def least_distance(cost: Real, rate: Real, levels: Real) -> Real:
    """For each level, the least d that makes one of the bounds `cost` − `rate`·d reach it."""
    distance: Real = np.minimum.reduce((cost - levels[:, None]) / rate, axis=1, initial=math.inf)
    return distance


def _reach(problem: Problem, side: int, room: float) -> float:
    """How far beyond 0 or 1 orders are of use: until one step's κ bends enough to give e^−40."""
    if room < 64:
        return room
    steps = _SCAN[room > _SCAN]
    kappa = problem.cumulant(side * steps + (side > 0))
    bent = ~(kappa[1:] - 3 * kappa[:-1] < 27 * problem.N)
    return float(steps[1 + bent.argmax()] if bent.any() else min(room, _SCAN[-1]))
