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
# Fractions of the useful range: geometric near 0 for light tails, and dense at its end for heavy.
_RATIO, _SMALL = 1.6, 60
_FRACTIONS = np.concatenate(
    [0.3 * _RATIO ** np.arange(-_SMALL, 0.0), np.linspace(0.3, 0.9, 7), [0.95, 0.98, 0.995]]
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
        s = np.concatenate([-_orders(down)[::-1], _BETWEEN, 1 + _orders(up)])
        kappa = problem.cumulant(s)
        finite = np.isfinite(kappa)
        return cls(problem, s[finite], kappa[finite])

    def payoff_bound(self, problem: Problem) -> Real:
        """c(s), such that that problem's payoff is at most exp(c + sx). It may be infinite."""
        a, b = problem.support
        if problem.digital:
            return self.indicator_bound(a, b)
        if a >= b:
            return np.full_like(self.s, -np.inf)
        # The payoff times e^{−sx} peaks at x − k = ln(s/(s − 1)), or else at the end in the money.
        s, k = self.s, problem.k
        peaks = s > 1 if problem.call else s < 0
        x = np.where(peaks, k - np.log1p(-1 / s), b if problem.call else a)
        x = np.minimum(np.maximum(x, a), b)
        power, scale = (1.0, 0.0) if problem.call else (0.0, k)
        growth = np.where(s == power, 0.0, (power - s) * x)
        c: Real = scale + growth + np.log(-np.expm1(-np.abs(x - k)))
        return c

    def indicator_bound(self, a: float, b: float) -> Real:
        """The same for a payment of 1 on a < x < b."""
        if a >= b:
            return np.full_like(self.s, -np.inf)
        return np.where(self.s == 0, 0.0, -self.s * np.where(self.s > 0, a, b))

    def ceiling(self, problem: Problem) -> float:
        """A bound on that problem's price."""
        s, kappa, c = self.s, self.kappa, self.payoff_bound(problem)
        bound = np.min(kappa + c)
        for side, barrier in ((1, problem.lower), (-1, problem.upper)):
            if side * barrier > 0:
                # The spot is beyond this barrier, and has to be back by the first date.
                gap = side * (s[:, None] - s)
                back = _switching(kappa, kappa, 1 / problem.N) - gap * side * barrier + c
                bound = min(bound, np.min(back[gap >= 0]))
        return float(np.exp(bound))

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


def _switching(before: Real, after: Real, t: float) -> Real:
    """tκ₁ + (1 − t)κ₂ for every pair. As κ₂ + t(κ₁ − κ₂), a huge κ₂ would swallow κ₁ at t = 1."""
    return t * before[:, None] + (1 - t) * after


def _orders(reach: float) -> Real:
    """Samples of (0, reach), down to about ½ or a fiftieth of it."""
    if reach == 0:
        return np.empty(0)
    small = max(5, math.ceil(math.log(0.6 * reach, _RATIO)))
    orders: Real = reach * _FRACTIONS[max(_SMALL - small, 0) :]
    return orders


def _reach(problem: Problem, side: int, room: float) -> float:
    """How far beyond 0 or 1 orders are of use: until one step's κ bends enough to give e^−40."""
    if room < 64:
        return room
    steps = _SCAN[room > _SCAN]
    kappa = problem.cumulant(side * steps + (side > 0))
    bent = ~(kappa[1:] - 3 * kappa[:-1] < 27 * problem.N)
    return float(steps[1 + bent.argmax()] if bent.any() else min(room, _SCAN[-1]))
