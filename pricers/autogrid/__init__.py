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

# A power tail's widths grow manyfold from one of those to the next, so it gets every whole level.
_FINE_LEVELS = np.array([-0.5, *range(-1, -34, -1)])
# The tilt is chosen for this level, 1e-11, which a good grid should reach.
_AIM = -25.0
# A log error above this says only that the grid is useless, so all such grids rank alike.
_USELESS = -0.1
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
        x_max = balanced(widths, lost, aliasing.levels)
    return Grid(M, x_max, damping)


def balanced(widths: Real, lost: Real, levels: Real = LEVELS) -> float:
    """The width at which the two errors are equal.

    `widths` bring aliasing down to each of `levels`, and `lost` has their log truncation errors.
    Log errors go like powers of the width, so the crossing is found on their logarithms.
    """
    narrower, short = 0.0, 0.0
    for level, width, error in zip(levels.tolist(), widths.tolist(), lost.tolist(), strict=True):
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
        self.s, self.kappa = s, kappa = tails.s, tails.kappa
        self.levels, self.unbounded = LEVELS, _HOPELESS
        if s[0] == 0:
            self.levels = _FINE_LEVELS
        if s[0] == 0 or any_tilt:
            self.unbounded = power_tail(problem, self.levels)
        self.c, clipped, self.growth = _payments(problem, tails)
        self.cost, self.barriers = kappa + clipped, (problem.lower, problem.upper)
        self.window = loops().windows(
            s, kappa, self.c, *self.barriers, wiener_hopf, self.levels, self.unbounded
        )

    def best_tilt(self) -> float:
        bounds = (self.s, self.kappa, self.c, self.cost, self.growth)
        n = self.levels.tolist().index(_AIM)
        aim = (_AIM, self.unbounded.item(n), self.window.item(n))
        return float(loops().best_tilt(*bounds, *aim, self.wiener_hopf))

    def half_widths(self, tilt: float) -> Real:
        problem, cost, least = self.problem, self.cost, 0.0
        if problem.barriers == 2 and problem.N > 1 and not self.wiener_hopf:
            # FL forgets what leaves the corridor, so a path must wrap in one step.
            least = (max(problem.upper, 0) - min(problem.lower, 0)) / 2
            share = 1 / problem.N if problem.uneven is None else problem.steps.max() / problem.T
            step = share * self.kappa
            cost = step + (np.interp(tilt, self.s, cost - step) + math.log(problem.N))
        wraps = loops().wraps(self.s, cost, self.growth, tilt, self.levels, self.unbounded)
        widths: Real = np.maximum(self.window, wraps + least if least else wraps)
        return widths

    def chance_of_a_hit(self) -> float:
        return float(loops().chance_of_a_hit(self.s, self.kappa, *self.barriers))


def _payments(problem: Problem, tails: Tails) -> tuple[Real, Real, Real]:
    """Bounds on the payoff plus the rebate's coupons, which are paid to the survivors.

    They are at most exp(c + sx), where c may be infinite. Once clipped at ±x_max, they are at most
    exp(c₀ + growth·x_max + sx). This gives c, c₀ and growth at each order s.
    """
    (a, b), parts = problem.support, []
    if a < b:
        scale, power = problem.k if problem.stock < 0 else 0.0, problem.stock > 0
        parts.append(_clipped(tails.s, tails.payoff_bound(problem), scale, power))
    if problem.rebate or not parts:
        # An option that is worthless on any grid gets the grid of a payment of 1.
        scale = math.log(problem.rebate or 1.0)
        alive = scale + tails.indicator_bound(problem.lower, problem.upper)
        parts.append(_clipped(tails.s, alive, scale, 0))
    if len(parts) == 1:
        return parts[0]
    c, clipped, growth = zip(*parts, strict=True)
    return np.logaddexp(*c), np.logaddexp(*clipped), np.maximum(*growth)


def _clipped(s: Real, c: Real, scale: float, power: float) -> tuple[Real, Real, Real]:
    """The same for one payment, which far out is at most exp(`scale` + `power`·x)."""
    if math.inf not in (c[0], c[-1]):
        return c, c, np.zeros(s.size)
    unbounded = np.isinf(c)
    return c, np.where(unbounded, scale, c), unbounded * np.abs(s - power)
