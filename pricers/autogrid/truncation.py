"""A model of the error from cutting the transforms off at ξ_max, or from filtering them.

It is ∫ (1 − σ)·w dξ/ξ, where w is what each frequency adds to the price. The free path adds
N|Ψ|^N/ξ, through the payoff's kink or jump. The dates add about √N|Ψ|/ξ, as the density and the
option's value both jump at a barrier; but that oscillates away once ξ resolves one step's drift.
"""

import math

import numpy as np

from pricers.arrays import Real
from pricers.filters import Filter
from pricers.problem import Problem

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
# Keeps the logarithm finite where Ψ has underflowed.
_TINY = 1e-300


def truncation(
    problem: Problem,
    filter: Filter | None,
    xi_max: Real,
    wiener_hopf: bool = False,
    hit: float = 1.0,
) -> Real:
    """The log error for each ξ_max, where `hit` is the chance that a barrier is reached."""
    N, xi = problem.N, xi_max[:, None] * _ETA
    envelope = problem.process.envelope(xi.astype(np.complex128))
    if problem.uneven is None:
        step = np.exp(problem.dt * envelope)
    else:
        steps, shares = _typical_steps(problem)
        step = np.exp(envelope[..., None] * steps) @ shares
    turn = np.square(np.square(problem.drift * problem.dt / _DRIFT_RADIANS * xi))
    w = np.exp(problem.T * envelope) + step * (hit / math.sqrt(N)) / (1 + turn)
    lost = _BEYOND
    if filter is not None and N > 1:
        lost = _WEIGHTS - _WITHIN * filter(_ETA)
    size = N * max(1.0, _JUMP * max(problem.digital, problem.rebate))
    if problem.barriers == 1 and N > _OPEN_DATES:
        size *= max(_OPEN_DATES / N, _OPEN_SHARE_FGM if wiener_hopf else _OPEN_SHARE)
    error = w.dot(lost) * size / xi_max
    if wiener_hopf and problem.barriers == 2 and filter is None:
        error += _GIBBS / ((problem.upper - problem.lower) * xi_max) ** 2
    level: Real = np.log(error + _TINY)
    return level


def _typical_steps(problem: Problem) -> tuple[Real, Real]:
    """The 1st, 2nd, 4th, … shortest steps, which decay least, and the share each stands for."""
    ranks = 2 ** np.arange(problem.N.bit_length()) - 1
    return np.sort(problem.steps)[ranks], np.diff(ranks, append=problem.N) / problem.N
