"""Bounds on the errors of a Fourier grid, known before anything is solved on it.

On a grid, the recursion is exact for another process: the damped one, wrapped on a circle of
length 2·x_max and with Ψ cut off at ξ_max. Each change perturbs one step's operator by a known
amount, and N steps add those up. θ = −α is the tilt.
"""

import math
from typing import NamedTuple

import numpy as np

from pricers.accuracy.claims import EPS, Claim
from pricers.accuracy.window import Window, margin
from pricers.arrays import Real
from pricers.limits import MAX_M
from pricers.processes.lattices import envelope
from pricers.tails import Tails

ULPS_BESIDE_THE_DATES = 16
"""The rounding of the payoff's transform and the final sum, in units of one date's."""

# A tilt θ rounds its exponentials by about θ²·reach/8 units in the last place.
_TILT_ROUNDING = 1 / 8
# Rounding may take this share of the slack, or be e^1.5 times the least that any tilt gives.
_ROUNDING_SHARE, _NEAR_LEAST_ROUNDING = 1 / 8, 1.5
# Factors that are computed apart, and cancel later, must stay well short of overflow at e^709.
_LARGEST_LOG = 200.0

# |Ψ| is sampled at this many grid indices, about 9% apart: the step in which M can be chosen.
_SAMPLES = 180
# The last sample stands for all higher frequencies: ∫dξ/ξ over a further factor of e^50.
_LOG_REST = 50.0
# The points 0 and ±1, which no gap between samples holds, on the half grid.
_FIRST_POINTS = 1.5

_INDEX = np.unique(np.round(np.geomspace(1, MAX_M, _SAMPLES)))
_LOG_GAP = np.append(np.diff(np.log(_INDEX)), _LOG_REST)
_GAP = np.append(np.diff(_INDEX), 0.0)
_INVERSE_GAP = np.append(-np.diff(1 / _INDEX), 1 / _INDEX[-1])
_FROM_ZERO = np.append(0.0, _INDEX)


class Circle(NamedTuple):
    """A grid's half period, its tilt, and the size of the damped value."""

    x_max: float
    tilt: float
    size: float


def circle(claim: Claim, window: Window, tails: Tails, slack: float, terms: float = 1.0) -> Circle:
    """The shortest circle that wraps at most `slack` each way.

    One step wraps if it is longer than the gap that the window leaves on the circle. By Chernoff,
    that has the damped weight exp(κ(s)·Δt/T − |s − θ|·gap). Rounding adds up over `terms`.
    """
    s, kappa, N = tails.s, tails.kappa, claim.N
    size = kappa + window.c
    if window.exit:
        size += math.log(N)
    # Rounding grows with the damped size and the tilt, so tilt only as far as the slack allows.
    noise = size + np.log(N + ULPS_BESIDE_THE_DATES + _TILT_ROUNDING * window.reach * s * s)
    if claim.x.size > 1:
        noise[np.abs(s) * np.ptp(claim.x) > _LARGEST_LOG] = np.inf
    if window.exit or claim.coupons is not None:
        noise[np.abs(kappa) > _LARGEST_LOG] = np.inf
    share = _ROUNDING_SHARE / terms
    usable = noise <= max(noise.min() + _NEAR_LEAST_ROUNDING, math.log(share * slack / EPS))
    tilt, size = s[usable, None], size[usable, None]

    def rates(cost: Real) -> Real:
        """For each tilt, one over the gap that the slower of the two tails needs."""
        speed = (s - tilt) / np.maximum(cost - math.log(slack / 2), 1.0)
        return np.minimum(speed.max(axis=1), -speed.min(axis=1))

    # With one date the start is known, so the bound can count from the payoff's support. That needs
    # bounds on the payments on both sides of the tilt, which parity may not give.
    slowest, span = rates(kappa + window.c) if N == 1 else np.zeros(1), 0.0
    if not slowest.max() > 0:
        excess, shares = kappa - kappa[usable, None], claim.dates.steps / claim.problem.T
        step = np.maximum(shares[0] * excess, shares[-1] * excess)
        slowest = rates(size + math.log(N) + step)
        span = window.length if N > 1 else 2 * window.reach
    best = slowest.argmax()
    period = max(span + 1 / np.abs(slowest[best]), window.length)
    # An atom that just fails to wrap onto the window would still be smeared into it by a filter.
    period += max(margin(tails, side, period) for side in (-1, 1))
    return Circle(float(period / 2), float(tilt[best, 0]), float(np.exp(size[best, 0])))


class Truncation:
    """The error of cutting Ψ off at ξ_max, in the value and its first `orders` − 1 derivatives.

    The option's value keeps the payoff's variation, so its transform is at most 2/ξ. The first date
    then loses (2/π)∫|Ψ|/ξ beyond ξ_max, and each later one, by Cauchy-Schwarz against the density,
    2‖Ψ‖₂·((1/π)∫|Ψ|²/ξ²)^½. A derivative multiplies the first date's Ψ by ξ. The integrals are
    upper sums.
    """

    def __init__(self, claim: Claim, around: Circle, orders: int) -> None:
        h, dates = math.pi / around.x_max, claim.dates
        decay = envelope(claim.problem.process, h * _FROM_ZERO, around.tilt)
        decay = decay[1:] - decay[0]
        modulus = np.exp(dates.times[0] * decay)
        shortest = modulus if dates.steps.size == 1 else np.exp(dates.steps[0] * decay)
        later = np.sqrt((shortest * shortest * _INVERSE_GAP)[::-1].cumsum() / (math.pi * h))
        self._bounds: list[Real] = []
        near_zero = _FIRST_POINTS
        for order in range(orders):
            if order:
                frequency = h * (_INDEX + _GAP) + abs(around.tilt)
                modulus, near_zero = modulus * frequency, near_zero * frequency[0] ** 2
            norm = math.sqrt(h / math.pi * (near_zero + float(modulus * modulus @ _GAP)))
            first = (modulus * _LOG_GAP)[::-1].cumsum() / math.pi
            self._bounds.append(2 * around.size * (first + (claim.N - 1) * norm * later))

    def points_needed(self, slack: float, order: int = 0) -> float:
        """The least M whose error is at most `slack`, or infinity."""
        enough = np.count_nonzero(self._bounds[order] <= slack)
        return 2 * float(_INDEX[-enough] + 1) if enough else math.inf

    def errors(self, M: int) -> Real:
        """The bounds on M points, one for each order."""
        kept = max(int(_INDEX.searchsorted(M // 2 - 1, "right")), 1)
        return np.array([bound[_INDEX.size - kept] for bound in self._bounds])
