"""The automatic `x_max` and `damping` for a scheme on a given number of points.

Aliasing falls as x_max grows, and truncation rises, since ξ_max = πM/(2·x_max). The damping is the
one that needs the least x_max for a given aliasing without costing digits, and x_max is where the
two errors are equal. The errors here are models that need only rank grids; `accuracy` has bounds.
"""

import math

import numpy as np

from pricers.arrays import Real
from pricers.claim import Claim, Paths
from pricers.filters import Filter
from pricers.fourier import orders
from pricers.fourier.grid import Grid
from pricers.fourier.grid_errors import loops
from pricers.fourier.tails import power_tail
from pricers.processes import sampling
from pricers.table import Table

LEVELS = np.array([-0.5, -3.0, -7.0, -12.0, -18.0, -25.0, -33.0])
"""Log errors at which aliasing is tabulated. The last is under rounding, so x_max stops there."""

# A power tail's widths grow manyfold from one of those to the next, so it gets every whole level.
_FINE_LEVELS = np.array([-0.5, *range(-1, -34, -1)])
# The x_max of a tilt that leaves a tail with no bound: it loses to any other.
_HOPELESS = np.full(LEVELS.size, 1e6)

# Quadrature nodes in η = ξ/ξ_max: a few where only a soft filter acts, more across a filter's
# slope, and three for all that lies beyond the grid.
_LOW, _SLOPE = 0.3 * 0.4 ** np.arange(6.0, 0, -1), 0.3 * 1.145 ** np.arange(9)
_ETA = np.concatenate([_LOW, _SLOPE, [1.01, 1.2, 2.0]])
_WEIGHTS = np.gradient(np.log(_ETA)) / _ETA
_OUTSIDE, _BEYOND = _ETA[_ETA > 1], _WEIGHTS[_ETA > 1]
_WHOLE = np.ones(1)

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


def warm_up() -> None:
    """Load the loops that choose a grid."""
    orders.loops()
    loops()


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
    (s, kappa), table, chosen = orders.sampled(claim), claim.table, loops()
    wiener_hopf = factorises and (table.N > 2 or table.continuous)
    heavy = s.item(0) == 0
    levels = _FINE_LEVELS if heavy else LEVELS
    tilt, widths, hit = chosen.half_widths(
        s,
        kappa,
        claim.lower,
        claim.upper,
        *claim.support,
        claim.log_strike,
        claim.call,
        claim.digital,
        claim.rebate,
        table.N,
        1 / table.N if table.even else table.lengths.max() / table.T,
        wiener_hopf,
        math.nan if damping is None else -damping,
        levels,
        power_tail(claim, levels) if heavy or damping is not None else _HOPELESS,
    )
    if x_max is None:
        lost = truncation(claim, filter, M / 2, widths, wiener_hopf, hit)
        x_max = chosen.balanced(widths, lost, levels)
    return Grid(M, x_max, 0.0 - tilt if damping is None else damping)


def balanced(widths: Real, lost: Real, levels: Real = LEVELS) -> float:
    """The width at which the two errors are equal.

    `widths` bring aliasing down to each of `levels`, and `lost` has their log truncation errors.
    Log errors go like powers of the width, so the crossing is found on their logarithms.
    """
    return float(loops().balanced(np.ascontiguousarray(widths), lost, levels))


def truncation(
    paths: Paths,
    filter: Filter | None,
    points: float,
    widths: Real,
    wiener_hopf: bool = False,
    hit: float = 1.0,
) -> Real:
    """A model of the log error from cutting the transforms off, or filtering them.

    There is one for each of the `widths`, whose grid ends at ξ_max = π·`points`/width.

    It is ∫ (1 − σ)·w dξ/ξ, where w is what each frequency adds to the price. The free path adds
    N|Ψ|^N/ξ, through the payoff's kink or jump. The dates add about √N|Ψ|/ξ, times the chance of a
    `hit`, as the density and the option's value both jump at a barrier; but that oscillates away
    once ξ resolves one step's drift.
    """
    table, N, top, chosen = paths.table, paths.table.N, math.pi * points, loops()
    if table.continuous:
        return np.log(_CONTINUOUS / (top / widths) ** 2)
    eta, weights, sigma = _OUTSIDE, _BEYOND, _WHOLE
    if filter is not None and N > 1:
        eta, weights, sigma = _ETA, _WEIGHTS, np.array(filter(_ETA), np.float64)
    jump = max(paths.digital, paths.rebate) if isinstance(paths, Claim) else 0.0
    size, barriers, last = N * max(1.0, _JUMP * jump), sum(table.sides), table.rows[-1]
    if barriers == 1 and N > _OPEN_DATES:
        size *= max(_OPEN_DATES / N, _OPEN_SHARE_FGM if wiener_hopf else _OPEN_SHARE)
    T, ripples = table.T, wiener_hopf and barriers == 2 and filter is None
    levels: Real = chosen.truncation(
        sampling.envelope(paths.process, chosen.frequencies(top, widths, eta)),
        top,
        widths,
        eta,
        weights,
        sigma,
        *_typical_steps(table),
        T / N,
        T,
        paths.drift / _DRIFT_RADIANS,
        hit / math.sqrt(N),
        size,
        _GIBBS / (last.upper - last.lower) ** 2 if ripples else 0.0,
    )
    return levels


def _typical_steps(table: Table) -> tuple[Real, Real]:
    """The 1st, 2nd, 4th, … shortest steps, over the mean one, and the share each stands for."""
    if table.even:
        return _WHOLE, _WHOLE
    ranks = 2 ** np.arange(table.N.bit_length()) - 1
    steps = np.sort(table.lengths)[ranks] * (table.N / table.T)
    return steps, np.diff(ranks, append=table.N) / table.N
