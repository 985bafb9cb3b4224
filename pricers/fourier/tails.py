"""Chernoff bounds on what a finite window of log-prices leaves out.

Each bound holds for every order s of a finite moment, so it is taken at the best of some samples.
Bounds and their targets ("levels") are natural logarithms of errors.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from pricers.arrays import Real
from pricers.claim import Claim, Paths
from pricers.fourier.grid_errors import loops

# Orders are of use until one step's κ bends enough to bound a tail by e^−40, which is under
# rounding. On a scan by factors of 3, κ(3s) − 3κ(s) is then 27 for a Gaussian.
_SCAN_RATIO, _BEND = 3.0, 27.0
_SCAN = _SCAN_RATIO ** np.arange(-6, 30)
# A strip that ends sooner than this is of use all the way, and needs no scan.
_SHORT_STRIP = 64.0
# Orders are sampled at fractions of that reach. Heavy tails need them dense near its end. Light
# tails need a geometric series down from there, to an order of about ½, and of five terms at least.
_DENSE = np.array([0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995])
_RATIO, _SMALLEST, _LEAST_TERMS, _MOST_TERMS = 1.6, 0.5, 5, 60
# The orders from cash to the stock, which every process has.
_BETWEEN = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
# The distances at which a tail with no exponential moment is tabulated.
_DISTANCES = np.geomspace(1e-3, 1e6, 10)


@dataclass(frozen=True)
class Tails:
    """Rising orders s, with 0 and 1 among them, and κ(s) = ln E[exp(s x_T)] at each."""

    paths: Paths
    s: Real
    kappa: Real

    @classmethod
    def of(cls, paths: Paths) -> Self:
        down, up = _reaches(paths)
        s = _pattern(_terms(down), _terms(up)).dot((down, 1.0, up))
        kappa = paths.cumulant(s)
        if math.isfinite(kappa.dot(kappa)):
            return cls(paths, s, kappa)
        finite = np.isfinite(kappa)
        return cls(paths, s[finite], kappa[finite])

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


def _terms(reach: float) -> int:
    """The length of the geometric series of orders on a side: none if the side has no reach."""
    if reach == 0:
        return 0
    terms = math.ceil(math.log(reach * _DENSE[0] / _SMALLEST, _RATIO))
    return min(max(_LEAST_TERMS, terms), _MOST_TERMS)


@cache
def _pattern(terms_down: int, terms_up: int) -> Real:
    """A row for each order: what it takes of the reach below 0, of 1, and of the reach above 1."""
    down, up = (
        [*(_DENSE[0] * _RATIO ** np.arange(-terms, 0.0)), *_DENSE] if terms else []
        for terms in (terms_down, terms_up)
    )
    rows = [(-f, 0, 0) for f in reversed(down)] + [(0, s, 0) for s in _BETWEEN]
    return np.array(rows + [(0, 1, f) for f in up])


def _reaches(paths: Paths) -> tuple[float, float]:
    """How far below 0, and how far above 1, orders are of use."""
    low, high = paths.process.strip
    if max(-low, high - 1) < _SHORT_STRIP:
        return -low, high - 1
    down, up = (_SCAN[: _SCAN.searchsorted(room)] for room in (-low, high - 1))
    kappa = paths.cumulant(np.concatenate([-down, 1 + up])).tolist()
    bend = _BEND * paths.N
    return _reach(-low, kappa[: down.size], bend), _reach(high - 1, kappa[down.size :], bend)


def _reach(room: float, kappa: list[float], bend: float) -> float:
    if room >= _SHORT_STRIP:
        for n in range(1, len(kappa)):
            if not kappa[n] - _SCAN_RATIO * kappa[n - 1] < bend:
                return float(_SCAN[n])
    return min(room, float(_SCAN[-1]))
