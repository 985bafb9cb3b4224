"""Models of a grid's two errors, aliasing and truncation, as loops over a few dozen numbers.

Aliasing depends on x_max and on the tilt θ = −α. Two things alias. A window of length x_max stands
in for each half-line, whatever the tilt. And the damped density repeats with period 2·x_max, so its
far tails wrap onto the payoff.

Each has a Chernoff bound exp(cost − rate·x) for every order s, or pair of them. The one that meets
a level soonest has the greatest *speed*, rate/(cost − level), and x is one over that. In all these
loops, κ(s) = ln E[exp(s x_T)], and the payments are at most exp(c(s) + sx).
"""

import math
import sys
from typing import Any

import numpy as np

from pricers import jit
from pricers.arrays import Complex, Real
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
# The tilt is chosen for this level, 1e-11, which a good grid should reach.
_AIM = -25.0
# A log error above this says only that the grid is useless, so all such grids rank alike.
_USELESS = -0.1
# Keeps a logarithm finite where Ψ has underflowed, and a quotient where a width has.
_TINY = 1e-300


@jit.chosen
def loops() -> Any:
    """The functions of this module, plain or compiled."""
    return jit.scalar_loops(sys.modules[__name__])


@scalar_loop(R1, "f8", "f8", "f8", "b1", "b1")
def payoff_bound(s: Real, a: float, b: float, k: float, call: bool, digital: bool) -> Real:
    """c(s), such that a payoff on a < x < b is at most exp(c + sx). It may be infinite."""
    c = np.full(len(s), -math.inf)
    for n in range(len(s) if a < b else 0):
        order = s[n]
        if digital:
            c[n] = -order * (a if order > 0 else b) if order else 0.0
            continue
        # The payoff times e^{−sx} peaks at x − k = ln(s/(s − 1)), or else at the end in the money.
        if order <= 1 if call else order >= 0:
            x = b if call else a
        else:
            x = min(max(k - math.log1p(-1 / order), a), b)
        # At the payoff's own power the product has a limit, even where x is infinite.
        slope, share = (1.0 if call else 0.0) - order, -math.expm1(k - x if call else x - k)
        if share > 0:
            c[n] = (slope * x if slope else 0.0) + math.log(share) + (0.0 if call else k)
    return c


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
def _windows(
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


@scalar_loop(R1, R1, R1, R1, R1, "f8", "f8", "f8", "b1")
def _best_tilt(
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
def _chance_of_a_hit(s: Real, kappa: Real, lower: float, upper: float) -> float:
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


@scalar_loop("f8", "f8")
def _log_sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if math.isinf(high) or math.isinf(low) else high + math.log1p(math.exp(low - high))


@scalar_loop(R1, *["f8"] * 5, "b1", "b1", "f8")
def _payments(
    s: Real,
    lower: float,
    upper: float,
    a: float,
    b: float,
    k: float,
    call: bool,
    digital: bool,
    rebate: float,
) -> tuple[Real, Real, Real]:
    """Bounds on the payoff plus the rebate's coupons, which are paid to the survivors.

    They are at most exp(c + sx), where c may be infinite. Once clipped at ±x_max, they are at most
    exp(c₀ + growth·x_max + sx). This gives c, c₀ and growth at each order s.
    """
    c, clipped, growth = np.full(len(s), -math.inf), np.full(len(s), -math.inf), np.zeros(len(s))
    for coupons in (False, True):
        # Far out, each payment is at most exp(scale + power·x).
        if not coupons and a < b:
            scale, power = 0.0 if call or digital else k, 1.0 if call and not digital else 0.0
            bound = payoff_bound(s, a, b, k, call, digital)
        elif coupons and (rebate or a >= b):
            # An option that is worthless on any grid gets the grid of a payment of 1.
            scale, power = math.log(rebate) if rebate else 0.0, 0.0
            bound = scale + payoff_bound(s, lower, upper, k, call, True)
        else:
            continue
        for n in range(len(s)):
            c[n] = _log_sum(c[n], bound[n])
            clipped[n] = _log_sum(clipped[n], scale if bound[n] == math.inf else bound[n])
            if bound[n] == math.inf:
                growth[n] = max(growth[n], abs(s[n] - power))
    return c, clipped, growth


@scalar_loop(R1, R1, *["f8"] * 5, "b1", "b1", "f8", "i8", "f8", "b1", "f8", R1, R1)
def half_widths(
    s: Real,
    kappa: Real,
    lower: float,
    upper: float,
    a: float,
    b: float,
    k: float,
    call: bool,
    digital: bool,
    rebate: float,
    N: int,
    longest: float,
    wiener_hopf: bool,
    tilt: float,
    levels: Real,
    unbounded: Real,
) -> tuple[float, Real, float]:
    """The tilt, which is chosen if it is NaN; the x_max for each level; and the chance of a hit.

    The payoff is paid on a < x < b, and the `longest` step is that share of the maturity.
    """
    c, cost, growth = _payments(s, lower, upper, a, b, k, call, digital, rebate)
    for n in range(len(s)):
        cost[n] += kappa[n]
    widths = _windows(s, kappa, c, lower, upper, wiener_hopf, levels, unbounded)
    for n in range(len(levels)):
        if math.isnan(tilt) and levels[n] == _AIM:
            tilt = _best_tilt(s, kappa, c, cost, growth, _AIM, unbounded[n], widths[n], wiener_hopf)
    least = 0.0
    if upper - lower < math.inf and N > 1 and not wiener_hopf:
        # FL forgets what leaves the corridor, so a path must wrap in one step.
        least, n = (max(upper, 0.0) - min(lower, 0.0)) / 2, 1
        while n < len(s) - 1 and s[n] < tilt:
            n += 1
        along = min(max((tilt - s[n - 1]) / (s[n] - s[n - 1]), 0.0), 1.0)
        before, after = cost[n - 1] - longest * kappa[n - 1], cost[n] - longest * kappa[n]
        rest = before + along * (after - before) + math.log(N)
        for n in range(len(s)):
            cost[n] = longest * kappa[n] + rest
    for n in range(len(levels)):
        widths[n] = max(widths[n], least + _wrap(s, cost, growth, tilt, levels[n], unbounded[n]))
    return float(tilt), widths, _chance_of_a_hit(s, kappa, lower, upper)


@scalar_loop("f8", R1, R1)
def frequencies(top: float, widths: Real, eta: Real) -> Complex:
    """Each ξ_max·η in turn, where ξ_max = `top`/width."""
    xi = np.empty(len(widths) * len(eta), np.complex128)
    for n in range(len(widths)):
        for j in range(len(eta)):
            xi[n * len(eta) + j] = top / max(widths[n], _TINY) * eta[j]
    return xi


@scalar_loop("f8[:]", "f8", *[R1] * 6, *["f8"] * 6)
def truncation(
    envelope: Real,
    top: float,
    widths: Real,
    eta: Real,
    weights: Real,
    sigma: Real,
    steps: Real,
    shares: Real,
    dt: float,
    T: float,
    turn: float,
    dates: float,
    size: float,
    gibbs: float,
) -> Real:
    """The sum of `autogrid.truncation`, with Re ψ at the `frequencies` in `envelope`."""
    levels = np.empty(len(widths))
    for n in range(len(widths)):
        total, xi_max = 0.0, top / max(widths[n], _TINY)
        for j in range(len(eta)):
            if lost := weights[j] - weights[j] * sigma[j] if eta[j] < 1 else weights[j]:
                psi, step = min(envelope[n * len(eta) + j], 0.0), 0.0
                for kind in range(len(steps)):
                    step += shares[kind] * math.exp(steps[kind] * dt * psi)
                phase = min(abs(turn) * dt * xi_max * eta[j], 1e70) ** 2
                total += lost * (math.exp(T * psi) + step * dates / (1 + phase * phase))
        error = (total * size + gibbs / xi_max) / xi_max + _TINY
        levels[n] = math.log(error) if error > 0 else math.nan
    return levels


@scalar_loop(R1, R1, R1)
def balanced(widths: Real, lost: Real, levels: Real) -> float:
    """The crossing of `autogrid.balanced`."""
    narrower, short = 0.0, 0.0
    for n in range(len(levels)):
        excess = math.log(levels[n] / (lost[n] if lost[n] < _USELESS else _USELESS))
        if excess > 0:
            share = short / (short + excess)
            width = float(widths[n])
            return math.pow(narrower, 1 - share) * math.pow(width, share) if narrower else width
        narrower, short = widths[n], -excess
    return narrower
