"""The automatic `x_max` and `damping` for a scheme on a given number of points.

Aliasing falls as x_max grows, and truncation rises, since ξ_max = πM/(2·x_max). The damping is the
one that needs the least x_max for a given aliasing without costing digits, and x_max is where the
two errors are equal. The errors here are models that need only rank grids; `accuracy` has bounds.
"""

import math
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from pricers.arrays import Real
from pricers.autogrid.truncation import truncation
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.tails import Tails, power_tail

__all__ = ["LEVELS", "balanced", "choose_grid", "loops", "truncation"]

LEVELS = np.array([-0.5, -3.0, -7.0, -12.0, -18.0, -25.0, -33.0])
"""Log errors at which aliasing is tabulated. The last is under rounding, so x_max stops there."""

# The tilt is chosen for this one of the levels, 1e-11, which a good grid should reach.
_AIM = 5
# A log error above this says only that the grid is useless, so all such grids rank alike.
_USELESS = -0.1
# FGM's window must hold the corridor. A little more keeps the barriers' jumps apart when it wraps.
_CORRIDOR_MARGIN = 1.02
# The x_max of a tilt that leaves a tail with no bound: it loses to any other.
_HOPELESS = np.full(LEVELS.size, 1e6)


def choose_grid(
    problem: Problem,
    M: int,
    filter: Filter | None = None,
    x_max: float | None = None,
    damping: float | None = None,
    factorises: bool = False,
) -> Grid:
    """Fill in whichever of `x_max` and `damping` is None, for FGM if it `factorises`, else FL."""
    if x_max is not None and damping is not None:
        return Grid(M, x_max, damping)
    if not problem.barriers:
        problem = problem.european()
    wiener_hopf = factorises and problem.N > 2
    aliasing = _Aliasing(problem, wiener_hopf, any_tilt=damping is not None)
    if damping is None:
        damping = 0.0 - aliasing.best_tilt()
    if x_max is None:
        widths, hit = aliasing.half_widths(-damping), aliasing.chance_of_a_hit()
        lost = truncation(problem, filter, math.pi * M / 2 / widths, wiener_hopf, hit)
        x_max = balanced(widths, lost)
    return Grid(M, x_max, damping)


def balanced(widths: Real, lost: Real) -> float:
    """The width at which the two errors are equal.

    `widths` bring aliasing down to each of LEVELS, and `lost` has their log truncation errors. Log
    errors go like powers of the width, so the crossing is found on their logarithms.
    """
    narrower, short = 0.0, 0.0
    for level, width, error in zip(LEVELS.tolist(), widths.tolist(), lost.tolist(), strict=True):
        excess = math.log(level / (error if error < _USELESS else _USELESS))
        if excess > 0:
            share = short / (short + excess)
            return math.pow(narrower, 1 - share) * math.pow(width, share) if narrower else width
        narrower, short = width, -excess
    return narrower


@cache
def loops() -> Any:
    """The module `aliasing`. The first call loads it, with Numba if the `fast` extra is in use."""
    return import_module("pricers.autogrid.aliasing")


class _Aliasing:
    """A problem's bounds, as the module `aliasing` takes them."""

    def __init__(self, problem: Problem, wiener_hopf: bool, any_tilt: bool) -> None:
        self.problem, self.wiener_hopf = problem, wiener_hopf
        tails = Tails.of(problem)
        self.s, self.kappa, self.c = s, kappa, c = tails.s, tails.kappa, _payments(problem, tails)
        self.unbounded = power_tail(problem, LEVELS) if any_tilt or s[0] == 0 else _HOPELESS
        self.window = self._window()
        self.cost, self.growth = kappa + c, np.zeros(s.size)
        if math.inf in (c[0], c[-1]):
            # Where c is infinite, the clip at ±x_max bounds the payments: c₀ + growth·x_max.
            clipped, power = np.isinf(c), problem.stock > 0 and math.isinf(problem.upper)
            np.copyto(self.cost, kappa + problem.k if problem.stock < 0 else kappa, where=clipped)
            np.absolute(s - power, out=self.growth, where=clipped)

    def best_tilt(self) -> float:
        bounds = (self.s, self.kappa, self.c, self.cost, self.growth)
        aim = (LEVELS.item(_AIM), self.unbounded.item(_AIM), self.window.item(_AIM))
        return float(loops().best_tilt(*bounds, *aim, self.wiener_hopf))

    def half_widths(self, tilt: float) -> Real:
        problem, cost, least = self.problem, self.cost, 0.0
        if problem.barriers == 2 and problem.N > 1 and not self.wiener_hopf:
            # FL forgets what leaves the corridor, so a path must wrap in one step.
            least = (max(problem.upper, 0) - min(problem.lower, 0)) / 2
            share = 1 / problem.N if problem.uneven is None else problem.steps.max() / problem.T
            step = share * self.kappa
            cost = step + (np.interp(tilt, self.s, cost - step) + math.log(problem.N))
        wraps = loops().wraps(self.s, cost, self.growth, tilt, LEVELS, self.unbounded)
        widths: Real = np.maximum(self.window, wraps + least if least else wraps)
        return widths

    def chance_of_a_hit(self) -> float:
        lower, upper = self.problem.lower, self.problem.upper
        if not lower < 0 < upper:
            return 1.0
        chance = loops().chance_of_reaching
        return min(
            1.0, sum(chance(self.s, self.kappa, b) for b in (lower, upper) if math.isfinite(b))
        )

    def _window(self) -> Real:
        """It runs from a barrier, or from the spot if that is further back, to a far edge."""
        lower, upper = self.problem.lower, self.problem.upper
        corridor = upper - lower if self.wiener_hopf and self.problem.barriers == 2 else 0.0
        window = np.array([_CORRIDOR_MARGIN * corridor] * LEVELS.size)
        for side, own, other in ((1, upper, lower), (-1, lower, upper)):
            if corridor or math.isinf(own):
                far = loops().far_edge(self.s, self.kappa, self.c, side, LEVELS, self.unbounded)
                behind = max(-side * other, 0.0) if math.isfinite(other) else 0.0
                window = np.maximum(window, far + behind)
        return window


def _payments(problem: Problem, tails: Tails) -> Real:
    """c(s), such that the payoff and the rebate's coupons are at most exp(c + sx)."""
    if problem.rebate:
        alive = math.log(problem.rebate) + tails.indicator_bound(problem.lower, problem.upper)
        return np.logaddexp(tails.payoff_bound(problem), alive)
    a, b = problem.support
    if a < b:
        return tails.payoff_bound(problem)
    # It is worthless on any grid, so size the grid for a payment of 1 to the survivors.
    return tails.indicator_bound(problem.lower, problem.upper)
