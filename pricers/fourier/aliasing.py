"""The x_max that brings aliasing down to each of some levels, as a function of the tilt θ = −α.

Two things alias. A window of length x_max stands in for each half-line, whatever the tilt. And the
damped density repeats with period 2·x_max, so its far tails wrap onto the payoff.

Each has a Chernoff bound exp(cost − rate·x) for every order s, or pair of them. The one that meets
a level soonest has the greatest *speed*, rate/(cost − level), and x is one over that. In all these
loops, κ(s) = ln E[exp(s x_T)], and the payments are at most exp(c(s) + sx).
"""

import math

import numpy as np

from pricers.arrays import Real
from pricers.jit import R1, scalar_loop

# A bound that starts within this of its level, or under it, counts as this far above. Otherwise a
# nearly worthless option would get a window that does not even hold its spot and barriers.
_LEAST_FALL = 1.0
# A grid smears the jump at a window's edge over a distance that grows with x_max. So the edge stays
# this share of the way to a remote barrier clear of the spot, however little the paths spread.
_CLEARANCE = 0.3
# FGM's window must hold the corridor. A little more keeps the barriers' jumps apart when it wraps.
_CORRIDOR_MARGIN = 1.02
# From one level to the next, the best order for the way back moves by no more than so many places.
_DRIFT = 3
# A payoff damped to under e^this earns no more credit. Its price would be the product of a huge
# density and a tiny payoff, which magnifies whatever these models leave out.
_LEAST_PAYOFF = -14.0
# Damping multiplies rounding and truncation by e^size. For each unit of size above the least, a
# tilt's x_max counts this share more, up to the most units. FGM has fewer digits to spare than FL.
_FL_PENALTY, _FL_MOST = 0.02, 4.0
_FGM_PENALTY, _FGM_MOST = 0.05, 2.0
# FGM's z-transform diverges if the damped density grows by the contour's 10^γ, or e^13.8. So log
# growth above the first number is added to the size, times the second.
_SAFE_GROWTH, _UNSAFE_WEIGHT = 2.0, 4.0


@scalar_loop(R1, R1, R1, "i8", R1, R1)
def _far_edge(s: Real, kappa: Real, c: Real, side: int, levels: Real, unbounded: Real) -> Real:
    """How far above (`side` = 1) or below the spot a window must end, for each level.

    Its edge acts as one more barrier, so this is `Tails.far_barrier` by a shorter search. It gives
    the `unbounded` distances where no bound holds.
    """
    distances, first, last = [], 0, len(s)
    for n in range(len(levels)):
        fastest, best = 0.0, -1
        for back in range(first, last):
            start, before = c[back] - levels[n], 0.0
            for out in range(back + side, len(s) if side > 0 else -1, side):
                fall = start + (kappa[out] if kappa[out] > kappa[back] else kappa[back])
                speed = side * (s[out] - s[back]) / (fall if fall > _LEAST_FALL else _LEAST_FALL)
                if speed <= before:  # κ is convex, so the speed has only one peak.
                    break
                before = speed
            if before > fastest:
                fastest, best = before, back
        distances.append(1 / fastest if fastest else unbounded[n])
        first, last = max(best - _DRIFT, 0), min(best + _DRIFT + 1, len(s))
    return np.array(distances)


@scalar_loop(R1, R1, R1, "f8", "f8", "b1", R1, R1)
def windows(
    s: Real,
    kappa: Real,
    c: Real,
    lower: float,
    upper: float,
    wiener_hopf: bool,
    levels: Real,
    unbounded: Real,
) -> Real:
    """For each level, the length from a barrier, or the spot if that is further, to a far edge."""
    both = wiener_hopf and upper - lower < math.inf
    lengths = np.zeros(len(levels))
    for side, own, other in ((1, upper, lower), (-1, lower, upper)):
        if both or math.isinf(own):
            edges = _far_edge(s, kappa, c, side, levels, unbounded)
            behind = max(-side * other, 0.0) if math.isfinite(other) else 0.0
            least = max(
                _CORRIDOR_MARGIN * (upper - lower) if both else 0.0, (1 + _CLEARANCE) * behind
            )
            for n in range(len(levels)):
                lengths[n] = max(lengths[n], behind + edges[n], least)
    return lengths


@scalar_loop(R1, R1, R1, "f8", "f8", "f8")
def _wrap(s: Real, cost: Real, growth: Real, tilt: float, level: float, unbounded: float) -> float:
    """The x_max at which the copies of the density, above and below, add only e^`level`."""
    up = down = 0.0
    for n in range(len(s)):
        lean, fall = s[n] - tilt, cost[n] - level
        speed = (2 * abs(lean) - growth[n]) / (fall if fall > _LEAST_FALL else _LEAST_FALL)
        if lean > 0:
            up = speed if speed > up else up
        elif speed > down:
            down = speed
    return max(1 / up if up else unbounded, 1 / down if down else unbounded)


@scalar_loop(R1, R1, R1, "f8", R1, R1)
def wraps(s: Real, cost: Real, growth: Real, tilt: float, levels: Real, unbounded: Real) -> Real:
    """The same for each level, where the order s bounds the copies by exp(cost + growth·x_max)."""
    return np.array(
        [_wrap(s, cost, growth, tilt, levels[n], unbounded[n]) for n in range(len(levels))]
    )


@scalar_loop(R1, R1, R1, R1, R1, "f8", "f8", "f8", "b1")
def best_tilt(
    s: Real,
    kappa: Real,
    c: Real,
    cost: Real,
    growth: Real,
    level: float,
    unbounded: float,
    window: float,
    wiener_hopf: bool,
) -> float:
    """The order that needs the least x_max for this level, after a penalty for costing digits."""
    penalty, most = (_FGM_PENALTY, _FGM_MOST) if wiener_hopf else (_FL_PENALTY, _FL_MOST)
    unsafe = _UNSAFE_WEIGHT if wiener_hopf else 0.0
    sizes = [
        max(kappa[n], 0.0) + max(c[n], _LEAST_PAYOFF) + unsafe * max(kappa[n] - _SAFE_GROWTH, 0.0)
        for n in range(len(s))
    ]
    least, best, tilt = min(sizes), math.inf, 0.0
    for n in range(len(s)):
        if sizes[n] <= least + most:
            width = max(_wrap(s, cost, growth, s[n], level, unbounded), window)
            score = width * (1 + penalty * (sizes[n] - least))
            if score < best:
                best, tilt = score, s[n]
    return tilt


@scalar_loop(R1, R1, "f8", "f8")
def chance_of_a_hit(s: Real, kappa: Real, lower: float, upper: float) -> float:
    """Doob's bound on the chance that a path ever reaches a barrier."""
    if not lower < 0 < upper:
        return 1.0
    chance = 0.0
    for barrier in (lower, upper):
        if math.isfinite(barrier):
            level = 0.0
            for n in range(len(s)):
                level = min(level, max(kappa[n], 0.0) - barrier * s[n])
            chance += math.exp(level)
    return min(chance, 1.0)
