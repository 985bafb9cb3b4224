"""The automatic `x_max` and `damping` for a scheme on a given number of points.

Aliasing falls as x_max grows, and truncation rises, since ξ_max = πM/(2·x_max). The damping is the
one that needs the least x_max for a given aliasing without costing digits, and x_max is where the
two errors are equal. The errors here are models that need only rank grids; `accuracy` has bounds.
"""

import math
from typing import Any

import numpy as np

from pricers import jit
from pricers.arrays import Real
from pricers.claim import Claim, Paths
from pricers.filters import Filter
from pricers.fourier import aliasing
from pricers.fourier.grid import Grid
from pricers.fourier.tails import Tails, power_tail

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

# Quadrature nodes in η = ξ/ξ_max: a few where only a soft filter acts, more across a filter's
# slope, and three for all that lies beyond the grid.
_LOW, _SLOPE = 0.3 * 0.4 ** np.arange(6.0, 0, -1), 0.3 * 1.145 ** np.arange(9)
_ETA = np.concatenate([_LOW, _SLOPE, [1.01, 1.2, 2.0]])
_WEIGHTS = np.gradient(np.log(_ETA)) / _ETA
_WITHIN, _BEYOND = _WEIGHTS * (_ETA < 1), _WEIGHTS * (_ETA > 1)

# These were fitted on random contracts under every model. The dates' share halves where one step's
# drift turns the phase by so many radians.
_DRIFT_RADIANS = 5.0
# Unfiltered, FGM's fixed point has a Gibbs error of this over (corridor·ξ_max)².
_GIBBS = 0.01
# A digital or a rebate jumps by its whole amount, so many times more than a typical call does.
_JUMP = 10.0
# With one barrier the paths move away from it, as they cannot in a corridor. Beyond so many dates
# the error is a share of the model's that falls like 1/N, to a least share for FL and one for FGM.
_OPEN_DATES, _OPEN_SHARE, _OPEN_SHARE_FGM = 3, 0.02, 0.1
# Under continuous monitoring the error is about this over ξ_max².
_CONTINUOUS = 1.0
# Keeps the logarithm finite where Ψ has underflowed.
_TINY = 1e-300


def choose_grid(
    claim: Claim,
    M: int,
    filter: Filter | None = None,
    x_max: float | None = None,
    damping: float | None = None,
    factorises: bool = False,
) -> Grid:
    """Fill in whichever of `x_max` and `damping` is None, for FGM if it `factorises`, else FL."""
    if x_max is not None and damping is not None:
        return Grid(M, x_max, damping)
    wiener_hopf = factorises and (claim.N > 2 or claim.table.continuous)
    bounds = _Aliasing(claim, wiener_hopf, any_tilt=damping is not None)
    if damping is None:
        damping = 0.0 - bounds.best_tilt()
    if x_max is None:
        widths, hit = bounds.half_widths(-damping), bounds.chance_of_a_hit()
        lost = truncation(claim, filter, math.pi * M / 2 / widths, wiener_hopf, hit)
        x_max = balanced(widths, lost, bounds.levels)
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


@jit.chosen
def loops() -> Any:
    """The functions of `aliasing`, plain or compiled."""
    return jit.scalar_loops(aliasing)


class _Aliasing:
    """A claim's bounds, as the module `aliasing` takes them."""

    def __init__(self, claim: Claim, wiener_hopf: bool, any_tilt: bool) -> None:
        self.claim, self.wiener_hopf = claim, wiener_hopf
        tails = Tails.of(claim)
        self.s, self.kappa = s, kappa = tails.s, tails.kappa
        self.levels, self.unbounded = LEVELS, _HOPELESS
        if s[0] == 0:
            self.levels = _FINE_LEVELS
        if s[0] == 0 or any_tilt:
            self.unbounded = power_tail(claim, self.levels)
        self.c, clipped, self.growth = _payments(claim, tails)
        self.cost, self.barriers = kappa + clipped, (claim.lower, claim.upper)
        self.window = loops().windows(
            s, kappa, self.c, *self.barriers, wiener_hopf, self.levels, self.unbounded
        )

    def best_tilt(self) -> float:
        bounds = (self.s, self.kappa, self.c, self.cost, self.growth)
        n = self.levels.tolist().index(_AIM)
        aim = (_AIM, self.unbounded.item(n), self.window.item(n))
        return float(loops().best_tilt(*bounds, *aim, self.wiener_hopf))

    def half_widths(self, tilt: float) -> Real:
        claim, cost, least = self.claim, self.cost, 0.0
        if claim.barriers == 2 and claim.N > 1 and not self.wiener_hopf:
            # FL forgets what leaves the corridor, so a path must wrap in one step.
            least = (max(claim.upper, 0) - min(claim.lower, 0)) / 2
            share = 1 / claim.N if claim.table.even else claim.table.lengths.max() / claim.T
            step = share * self.kappa
            cost = step + (np.interp(tilt, self.s, cost - step) + math.log(claim.N))
        wraps = loops().wraps(self.s, cost, self.growth, tilt, self.levels, self.unbounded)
        widths: Real = np.maximum(self.window, wraps + least if least else wraps)
        return widths

    def chance_of_a_hit(self) -> float:
        return float(loops().chance_of_a_hit(self.s, self.kappa, *self.barriers))


def _payments(claim: Claim, tails: Tails) -> tuple[Real, Real, Real]:
    """Bounds on the payoff plus the rebate's coupons, which are paid to the survivors.

    They are at most exp(c + sx), where c may be infinite. Once clipped at ±x_max, they are at most
    exp(c₀ + growth·x_max + sx). This gives c, c₀ and growth at each order s.
    """
    (a, b), parts = claim.support, []
    if a < b:
        scale, power = claim.log_strike if claim.stock < 0 else 0.0, claim.stock > 0
        parts.append(_clipped(tails.s, tails.payoff_bound(claim), scale, power))
    if claim.rebate or not parts:
        # An option that is worthless on any grid gets the grid of a payment of 1.
        scale = math.log(claim.rebate or 1.0)
        alive = scale + tails.indicator_bound(claim.lower, claim.upper)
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


def truncation(
    paths: Paths,
    filter: Filter | None,
    xi_max: Real,
    wiener_hopf: bool = False,
    hit: float = 1.0,
) -> Real:
    """A model of the log error from cutting the transforms off at each ξ_max, or filtering them.

    It is ∫ (1 − σ)·w dξ/ξ, where w is what each frequency adds to the price. The free path adds
    N|Ψ|^N/ξ, through the payoff's kink or jump. The dates add about √N|Ψ|/ξ, times the chance of a
    `hit`, as the density and the option's value both jump at a barrier; but that oscillates away
    once ξ resolves one step's drift.
    """
    if paths.table.continuous:
        return np.log(_CONTINUOUS / xi_max**2)
    N, xi = paths.N, xi_max[:, None] * _ETA
    envelope = paths.process.envelope(xi.astype(np.complex128))
    if paths.table.even:
        step = np.exp(paths.dt * envelope)
    else:
        steps, shares = _typical_steps(paths)
        step = np.exp(envelope[..., None] * steps) @ shares
    turn = np.square(np.square(paths.drift * paths.dt / _DRIFT_RADIANS * xi))
    w = np.exp(paths.T * envelope) + step * (hit / math.sqrt(N)) / (1 + turn)
    lost = _BEYOND
    if filter is not None and N > 1:
        lost = _WEIGHTS - _WITHIN * filter(_ETA)
    jump = max(paths.digital, paths.rebate) if isinstance(paths, Claim) else 0.0
    size, barriers, last = N * max(1.0, _JUMP * jump), sum(paths.table.sides), paths.table.rows[-1]
    if barriers == 1 and N > _OPEN_DATES:
        size *= max(_OPEN_DATES / N, _OPEN_SHARE_FGM if wiener_hopf else _OPEN_SHARE)
    error = w.dot(lost) * size / xi_max
    if wiener_hopf and barriers == 2 and filter is None:
        error += _GIBBS / ((last.upper - last.lower) * xi_max) ** 2
    level: Real = np.log(error + _TINY)
    return level


def _typical_steps(paths: Paths) -> tuple[Real, Real]:
    """The 1st, 2nd, 4th, … shortest steps, which decay least, and the share each stands for."""
    ranks = 2 ** np.arange(paths.N.bit_length()) - 1
    return np.sort(paths.table.lengths)[ranks], np.diff(ranks, append=paths.N) / paths.N
