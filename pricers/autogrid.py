"""The automatic `x_max` and `damping` for a scheme on a given number of points.

Aliasing falls as x_max grows, and truncation rises, since ξ_max = πM/(2·x_max). The damping is the
one that needs the least x_max for a given aliasing, and x_max is where the two errors are equal.
The errors here are models that need only rank grids; `accuracy` has the bounds.
"""

import math

import numpy as np

from pricers.arrays import Real
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.methods import FGM, Method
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
_INSIDE = np.minimum(_ETA, 1.0)
TUNE = dict(off=0.0, leak=0.1, fl=0.02, fgm=0.05, osc=1.0)


def choose_grid(problem: Problem, method: Method) -> Grid:
    """The method's grid, with whatever it leaves open filled in."""
    x_max, damping = method.x_max, method.damping
    if x_max is not None and damping is not None:
        return Grid(method.M, x_max, damping)
    if not problem.barriers:
        problem = problem.european()
    wiener_hopf = isinstance(method, FGM) and problem.N > 2
    aliasing = _Aliasing(problem, wiener_hopf)
    if damping is None:
        damping = 0.0 - aliasing.best_tilt()
    if x_max is None:
        widths = aliasing.half_widths(-damping)
        truncation = _truncation(
            problem, method.filter, math.pi * method.M / 2 / widths, wiener_hopf
        )
        excess = np.maximum.accumulate(truncation - _LEVELS)
        x_max = float(np.interp(0.0, excess, widths))
    return Grid(method.M, x_max, damping)


class _Aliasing:
    """The x_max that brings aliasing down to each level, as a function of the tilt θ = −α.

    Two things alias. A window of length x_max stands in for each half-line, whatever the tilt.
    And the damped density repeats with period 2·x_max, so its far tails wrap onto the payoff.
    """

    def __init__(self, problem: Problem, wiener_hopf: bool) -> None:
        self.problem, self.wiener_hopf = problem, wiener_hopf
        self.tails = tails = Tails.of(problem)
        a, b = problem.support
        if a >= b:  # Worthless on any grid: size it for the barriers alone.
            a = b = problem.upper if problem.call else problem.lower
        self.window = self._window(tails.payoff_bound(a, b))
        clip = float(self.window[_DAMPING_LEVEL])
        a, b = (min(-clip, b) if math.isinf(a) else a), (max(clip, a) if math.isinf(b) else b)
        self.c = tails.payoff_bound(a, b)
        self.cost = tails.kappa + self.c

    def _window(self, c: Real) -> Real:
        problem = self.problem
        lower, upper = problem.lower, problem.upper
        least = 0.51 * (upper - lower) if problem.barriers == 2 else 0.0
        window = np.full(_LEVELS.shape, least * (2 if self.wiener_hopf else 1))
        for side, own, other in ((1, upper, lower), (-1, lower, upper)):
            if math.isfinite(own) and not (self.wiener_hopf and math.isfinite(other)):
                continue
            far = side * self.tails.far_barrier(side, c, _LEVELS)
            if math.isinf(far[0]):  # A power tail has no such bound; this stands in for one.
                far = 2 * np.exp(-_LEVELS / 3)
            behind = -side * other if math.isfinite(other) else 0.0
            window = np.maximum(window, far + max(behind, 0.0))
        return window

    def best_tilt(self) -> float:
        s, kappa = self.tails.s, self.tails.kappa
        # Damped values beyond the price's own size cost digits, which FGM has fewer of to spare.
        size = np.maximum(kappa, 0) + self.c
        size -= size.min()
        penalty, most = (TUNE["fgm"], 2.0) if self.wiener_hopf else (TUNE["fl"], 4.0)
        usable = size <= most
        tilts, level = s[usable], _LEVELS[_DAMPING_LEVEL]
        speed = (s - tilts[:, None]) / np.maximum(self.cost - level, 1.0)
        slowest = np.minimum(speed.max(axis=1), -speed.min(axis=1))
        widths = np.maximum(0.5 / slowest, self.window[_DAMPING_LEVEL])
        return float(tilts[np.argmin(np.abs(widths) * (1 + penalty * size[usable]))])

    def half_widths(self, tilt: float) -> Real:
        problem, s, widths = self.problem, self.tails.s, self.window
        for side in (1, -1):
            beyond = side * (s - tilt) > 0
            rate = side * (s[beyond] - tilt)
            period = least_distance(self.cost[beyond], rate, _LEVELS)
            if problem.barriers == 2 and problem.N > 1 and not self.wiener_hopf:
                # FL forgets what leaves the corridor, so a path must wrap in one step.
                span = max(problem.upper, 0) - min(problem.lower, 0)
                step = self.tails.kappa[beyond] / problem.N + np.abs(s[beyond]) * span
                step += math.log(problem.N) + self.c[s == 0]
                period = np.minimum(period, least_distance(step, rate, _LEVELS))
            if not rate.size:  # The tilt is at the strip's edge.
                period = 4 * np.exp(-_LEVELS / 3)
            widths = np.maximum(widths, period / 2)
        return np.maximum(widths, 1e-12 if widths[-1] > 0 else 1.0)


def _truncation(problem: Problem, filter: Filter | None, xi_max: Real, wiener_hopf: bool) -> Real:
    """The log of ∫ (1 − σ)·w dξ/ξ, where w is what each frequency adds to the price.

    The free path adds N|Ψ|^N/ξ, through the payoff's kink or jump. Each date adds |Ψ|/ξ, as both
    the density and the option's value jump at a barrier.
    """
    xi = xi_max[:, None] * _ETA
    decay = problem.dt * problem.process.envelope(xi.astype(np.complex128))
    lost = (
        np.where(_ETA > 1, 1.0, 1 - filter(_INSIDE) if filter and problem.N > 1 else 0.0) * _WIDTH
    )
    N = problem.N
    w = (N * np.exp(N * decay) + math.sqrt(N) * np.exp(decay)) / xi
    error = w @ lost
    if wiener_hopf and problem.barriers == 2 and filter is None:
        # The Gibbs error of the unfiltered fixed point.
        error += TUNE["leak"] / ((problem.upper - problem.lower) * xi_max) ** 2
    log_error: Real = np.log(error + 1e-300)
    return log_error + TUNE["off"]
