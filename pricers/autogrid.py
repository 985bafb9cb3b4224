"""The automatic `x_max` and `damping` for a scheme on a given number of points.

Aliasing falls as x_max grows, and truncation rises, since ξ_max = πM/(2·x_max). The damping is the
one that needs the least x_max for a given aliasing, and x_max is where the two errors are equal.
The errors here are models that need only rank grids; `accuracy` has the bounds.
"""

import math
from dataclasses import replace

import numpy as np

from pricers.arrays import Real
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.tails import Tails, least_distance

# Log errors at which aliasing is tabulated. At the last it is under rounding, so x_max stops there.
_LEVELS = np.array([-0.5, -3.0, -7.0, -12.0, -18.0, -25.0, -33.0])
_DAMPING_LEVEL = 5
# Quadrature nodes in η = ξ/ξ_max for the truncation model, and their widths in ln η.
_ETA = np.concatenate(
    [0.3 * 0.4 ** np.arange(6.0, 0, -1), 0.3 * 1.145 ** np.arange(9), [1.01, 1.2, 2.0]]
)
_WIDTH = np.gradient(np.log(_ETA))
_BEYOND = 1.0 * (_ETA > 1)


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
    aliasing = _Aliasing(problem, wiener_hopf)
    if damping is None:
        damping = 0.0 - aliasing.best_tilt()
    if x_max is None:
        widths = aliasing.half_widths(-damping)
        truncation = _truncation(problem, filter, math.pi * M / 2 / widths, wiener_hopf)
        # Log errors go like powers of x_max, so the crossing is found on their logarithms.
        excess = np.maximum.accumulate(np.log(_LEVELS / np.minimum(truncation, -0.1)))
        x_max = math.exp(np.interp(0.0, excess, np.log(widths)))
    return Grid(M, x_max, damping)


class _Aliasing:
    """The x_max that brings aliasing down to each level, as a function of the tilt θ = −α.

    Two things alias. A window of length x_max stands in for each half-line, whatever the tilt.
    And the damped density repeats with period 2·x_max, so its far tails wrap onto the payoff.
    """

    def __init__(self, problem: Problem, wiener_hopf: bool) -> None:
        a, b = problem.support
        if a >= b:  # It is worthless on any grid, so size the grid for the other payoff.
            problem = replace(problem, call=not problem.call)
        self.problem, self.wiener_hopf = problem, wiener_hopf
        self.tails = tails = Tails.of(problem)
        c = tails.payoff_bound(problem)
        if problem.rebate:
            alive = tails.indicator_bound(problem.lower, problem.upper)
            c = np.logaddexp(c, math.log(problem.rebate) + alive)
        self.size = np.maximum(tails.kappa, 0) + c
        self.window = self._window(c)
        # Where c is infinite, the clip at ±x_max bounds the payoff instead: c₀ + growth·x_max.
        clipped = np.isinf(c)
        self.growth = clipped * np.abs(tails.s - (problem.stock > 0))
        self.cost = tails.kappa + np.where(clipped, problem.k if problem.stock < 0 else 0.0, c)

    def _window(self, c: Real) -> Real:
        problem = self.problem
        lower, upper = problem.lower, problem.upper
        corridor = upper - lower if problem.barriers == 2 and self.wiener_hopf else 0.0
        window = np.full(_LEVELS.shape, 1.02 * corridor)
        for side, own, other in ((1, upper, lower), (-1, lower, upper)):
            if math.isinf(own) or corridor:
                far = side * self.tails.far_barrier(side, c, _LEVELS)
                if far[0] == math.inf:
                    far = self._power_tail()
                behind = max(-side * other, 0.0) if math.isfinite(other) else 0.0
                window = np.maximum(window, far + behind)
        return window

    def best_tilt(self) -> float:
        # Damped values beyond the price's own size cost digits, which FGM has fewer of to spare.
        s, size = self.tails.s, self.size - self.size.min()
        penalty, most = (0.05, 2.0) if self.wiener_hopf else (0.02, 4.0)
        usable = size <= most
        tilts = s[usable]
        lean = 2 * (s - tilts[:, None])
        inverse_cost = 1 / np.maximum(self.cost - _LEVELS[_DAMPING_LEVEL], 1.0)
        up, down = (((side - self.growth) * inverse_cost).max(axis=1) for side in (lean, -lean))
        widths = np.maximum(1 / np.abs(np.minimum(up, down)), self.window[_DAMPING_LEVEL])
        return float(tilts[np.argmin(widths * (1 + penalty * size[usable]))])

    def half_widths(self, tilt: float) -> Real:
        problem, s, kappa = self.problem, self.tails.s, self.tails.kappa
        cost, least = self.cost, 0.0
        if problem.barriers == 2 and problem.N > 1 and not self.wiener_hopf:
            # FL forgets what leaves the corridor, so a path must wrap in one step.
            least = (max(problem.upper, 0) - min(problem.lower, 0)) / 2
            cost = (kappa - np.interp(tilt, s, kappa)) / problem.N + np.interp(tilt, s, cost)
            cost += math.log(problem.N)
        widths = self.window
        for side in (2, -2):
            rate = side * (s - tilt) - self.growth
            falls = rate > 0
            wrap = least_distance(cost[falls], rate[falls], _LEVELS)
            widths = np.maximum(
                widths, least + (self._power_tail() if wrap[0] == math.inf else wrap)
            )
        # Coarse levels can be met by any window, and all of them by a worthless option.
        return np.where(widths > 0, widths, widths[-1] / 100 if widths[-1] > 0 else 1.0)

    def _power_tail(self) -> Real:
        """For a tail with no Chernoff bound: the mass beyond x is about −T·Re ψ(1/x)."""
        x = np.geomspace(1e-3, 1e6, 10)
        mass = -self.problem.T * self.problem.process.envelope(1 / x.astype(np.complex128))
        widths: Real = np.exp(np.interp(-_LEVELS, -np.log(mass), np.log(x)))
        return widths


def _truncation(problem: Problem, filter: Filter | None, xi_max: Real, wiener_hopf: bool) -> Real:
    """The log of ∫ (1 − σ)·w dξ/ξ, where w is what each frequency adds to the price.

    The free path adds N|Ψ|^N/ξ, through the payoff's kink or jump. The dates add about √N|Ψ|/ξ, as
    the density and the option's value both jump at a barrier; but that oscillates away once ξ
    resolves one step's drift. The constants were fitted on random contracts under every model.
    """
    N, xi = problem.N, xi_max[:, None] * _ETA
    decay = problem.dt * problem.process.envelope(xi.astype(np.complex128))
    coherent = math.sqrt(N) / (1 + np.square(np.square(0.2 * problem.drift * problem.dt * xi)))
    w = (N * np.exp(N * decay) + coherent * np.exp(decay)) / xi
    lost = _BEYOND if filter is None or N == 1 else np.maximum(1 - filter(_ETA), _BEYOND)
    error = w @ (lost * _WIDTH)
    if wiener_hopf and problem.barriers == 2 and filter is None:
        # The Gibbs error of the unfiltered fixed point.
        error += 0.01 / ((problem.upper - problem.lower) * xi_max) ** 2
    level: Real = np.log(error + 1e-300)
    return level
