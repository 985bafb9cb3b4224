"""Bounds on the errors of a Fourier grid, known before anything is solved on it.

On a grid, the recursion is exact for another process: the damped one, wrapped on a circle of
length 2·x_max and with Ψ cut off at ξ_max. Each change perturbs one step's operator by a known
amount, and N steps add those up. θ = −α is the tilt.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from pricers.arrays import Real
from pricers.fourier.adaptive.leg import EPS, Leg
from pricers.fourier.adaptive.window import Window, margin
from pricers.fourier.tails import Tails
from pricers.processes.lattices import envelope
from pricers.validation import MAX_M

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

TAPERED_RADIANS = 4000.0
"""A taper's effect stays near each jump only if ξ_max spans this many radians across the window."""
# It leaves this share of ξ_max whole, and is used only for steps so many times shorter than others.
_WHOLE, _WORTH_A_TAPER = 0.8, 1.5
# It is not used if the dividends between two dates leave less than this share of a barrier's level.
_LEAST_LEFT = 0.5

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


def circle(leg: Leg, window: Window, tails: Tails, slack: float, terms: float = 1.0) -> Circle:
    """The shortest circle that wraps at most `slack` each way.

    One step wraps if it is longer than the gap that the window leaves on the circle. By Chernoff,
    that has the damped weight exp(κ(s)·Δt/T − |s − θ|·gap). Rounding adds up over `terms`.
    """
    s, kappa, N = tails.s, tails.kappa, leg.N
    size = kappa + window.c
    if window.exits:
        size += math.log(N)
    # Rounding grows with the damped size and the tilt, so tilt only as far as the slack allows.
    noise = size + np.log(N + ULPS_BESIDE_THE_DATES + _TILT_ROUNDING * window.reach * s * s)
    if leg.x.size > 1:
        noise[np.abs(s) * np.ptp(leg.x) > _LARGEST_LOG] = np.inf
    if window.streams or leg.amounts is not None:
        noise[np.abs(kappa) > _LARGEST_LOG] = np.inf
    if not leg.table.constant:
        noise[np.abs(s) * np.ptp(leg.dates.lead) > _LARGEST_LOG] = np.inf
    share = _ROUNDING_SHARE / terms
    usable = noise <= max(noise.min() + _NEAR_LEAST_ROUNDING, math.log(share * slack / EPS))
    tilt, size = s[usable, None], size[usable, None]

    def rates(cost: Real) -> Real:
        """For each tilt, one over the gap that the slower of the two tails needs."""
        speed = (s - tilt) / np.maximum(cost - math.log(slack / 2), 1.0)
        return np.asarray(np.minimum(speed.max(axis=1), -speed.min(axis=1)))

    # With one date the start is known, so the bound can count from the payoff's support. That needs
    # bounds on the payments on both sides of the tilt, which parity may not give.
    slowest, span = rates(kappa + window.c) if N == 1 else np.zeros(1), 0.0
    if not slowest.max() > 0:
        excess, lengths = kappa - kappa[usable, None], leg.dates.lengths
        step = np.maximum(lengths[0] / leg.T * excess, lengths[-1] / leg.T * excess)
        slowest = rates(size + math.log(N) + step)
        span = window.length + leg.dates.largest_shift if N > 1 else 2 * window.reach
        if leg.dates.dividend_count and N > 1 and window.span < span:
            # A path that wraps counts only if it is between the barriers on a watched date.
            longest = leg.dates.between_watched(leg.table.lengths).max() / leg.T
            whole = rates(size + math.log(N) + np.maximum(longest * excess, 0))
            if window.span + 1 / whole.max() < span + 1 / slowest.max():
                slowest, span = whole, window.span
    best = slowest.argmax()
    period = max(span + 1 / np.abs(slowest[best]), window.length)
    # An atom that just fails to wrap onto the window would still be smeared into it by a filter.
    period += max(margin(tails, side, period) for side in (-1, 1))
    return Circle(float(period / 2), float(tilt[best, 0]), float(np.exp(size[best, 0])))


class Taper(NamedTuple):
    """A way round the short steps that a dividend between two watched dates makes.

    A dividend maps the log-price smoothly, so the steps on its two sides blur a barrier's jump
    together as one whole step would. The grid then need not resolve each one's Ψ. Instead Ψ is
    tapered off smoothly, which keeps the jumps from ringing across the window.
    """

    first: float
    """The time to the first watched date."""
    least: float
    """The least time between two. Shorter steps are tapered."""
    kept: float
    """The share of ξ_max that the taper, and the dividends' stretching of x, leave whole."""

    @classmethod
    def of(cls, leg: Leg) -> Self | None:
        """None if it would save little, or a dividend is too large beside a barrier or a start."""
        dates, table = leg.dates, leg.table
        if not dates.dividend_count or leg.N == 1:
            return None
        apart = dates.between_watched(table.lengths)
        levels = (y for row in table.rows for y in (row.lower, row.upper) if y > -math.inf)
        lowest = min([leg.starts[0], *levels]) + min(leg.drift * apart.max(), 0) + dates.lead[0]
        left = 1 - dates.between_watched(dates.dividends).max() * np.exp(-lowest)
        if left < _LEAST_LEFT or apart.min() < _WORTH_A_TAPER * dates.lengths[0]:
            return None
        return cls(float(apart[0]), float(apart.min()), _WHOLE * float(left))

    @staticmethod
    def factor(M: int) -> Real:
        """1 up to a share of ξ_max, and 0 at ξ_max, each to rounding."""
        eta = np.arange(M // 2 + 1) / (M // 2)
        across = 6 * (2 * eta[eta > _WHOLE] - 1 - _WHOLE) / (1 - _WHOLE)
        return np.append(np.ones(eta.size - across.size), [math.erfc(z) / 2 for z in across])


class Truncation:
    """The error of cutting Ψ off at ξ_max, in the value and its first `orders` − 1 derivatives.

    The option's value keeps the payoff's variation, so its transform is at most 2/ξ. The first date
    then loses (2/π)∫|Ψ|/ξ beyond ξ_max, and each later one, by Cauchy-Schwarz against the density,
    2‖Ψ‖₂·((1/π)∫|Ψ|²/ξ²)^½. A derivative multiplies the first date's Ψ by ξ. The integrals are
    upper sums. With a `taper`, they are those of whole steps between watched dates.
    """

    def __init__(self, leg: Leg, around: Circle, taper: Taper | None = None) -> None:
        h, dates, orders = math.pi / around.x_max, leg.dates, leg.orders
        first_step, least, kept = taper or (dates.times[0], dates.lengths[0], 1.0)
        decay = envelope(leg.process, kept * h * _FROM_ZERO, around.tilt)
        decay = decay[1:] - decay[0]
        modulus = np.exp(first_step * decay)
        shortest = modulus if least == first_step else np.exp(least * decay)
        later = np.sqrt((shortest * shortest * _INVERSE_GAP)[::-1].cumsum() / (math.pi * h))
        self._bounds: list[Real] = []
        near_zero = _FIRST_POINTS
        for order in range(orders):
            if order:
                frequency = h * (_INDEX + _GAP) + abs(around.tilt)
                modulus, near_zero = modulus * frequency, near_zero * frequency[0] ** 2
            norm = math.sqrt(h / math.pi * (near_zero + float(modulus * modulus @ _GAP)))
            first = (modulus * _LOG_GAP)[::-1].cumsum() / math.pi
            self._bounds.append(2 * around.size * (first + (leg.N - 1) * norm * later))

    def points_needed(self, slack: float, order: int = 0) -> float:
        """The least M whose error is at most `slack`, or infinity."""
        enough = np.count_nonzero(self._bounds[order] <= slack)
        return 2 * float(_INDEX[-enough] + 1) if enough else math.inf

    def errors(self, M: int) -> Real:
        """The bounds on M points, one for each order."""
        kept = max(int(_INDEX.searchsorted(M // 2 - 1, "right")), 1)
        return np.array([bound[_INDEX.size - kept] for bound in self._bounds])
