"""Judge a sequence of prices on ever finer grids, where Ψ decays too slowly for a useful bound."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricers.problem import Problem

RUNGS_PER_OCTAVE = 2
# Over thousands of grids on random cases, the error reached four times the geometric sum.
_SAFETY = 10.0
# Differences that shrink more slowly than this from one octave to the next prove nothing.
_SLOWEST = 0.8
# A filtered grid tells two points apart from this many radians of ξ_max on.
_RESOLVED = 40.0


class Estimate(NamedTuple):
    value: float
    error: float


def judge(values: Sequence[float], noise: float, blur: float) -> Estimate:
    """The best value that prices at M, about √2·M, 2M, … support, with its truncation error.

    Once the grid resolves one step's drift, filtered prices converge faster than any power of M.
    With no drift they follow a power law, whose limit is extrapolated. The law breaks where the
    grid comes to resolve a distance it now takes for 0; `blur` is the largest, in radians.
    """
    plain = _by_spread(values, noise)
    limits = _aitken(values)
    if len(limits) < 2 * RUNGS_PER_OCTAVE + 1:
        return plain
    limit, error = _by_spread(limits, 30 * noise)
    error += _SAFETY * blur * abs(limit - plain.value)
    return Estimate(limit, error) if error < plain.error else plain


def _by_spread(values: Sequence[float], noise: float) -> Estimate:
    """The last value. Its error is the last octave's spread, summed as a geometric series.

    Two prices can agree by chance, so a spread takes in three. One that falls abruptly may be a
    turning point, and counts up to tenfold.
    """
    step = RUNGS_PER_OCTAVE
    if len(values) < 2 * step + 1:
        return Estimate(values[-1], math.inf)
    last, before = (float(np.ptp(v)) for v in (values[-step - 1 :], values[-2 * step - 1 : -step]))
    if max(last, before) <= noise:
        return Estimate(values[-1], noise)
    if last > _SLOWEST * before:
        return Estimate(values[-1], math.inf)
    ratio = last / before
    return Estimate(
        values[-1], _SAFETY * max(last / (1 - ratio), min(before / 30, 10 * last), noise / 10)
    )


def _aitken(values: Sequence[float]) -> list[float]:
    """Aitken's limits from the last rungs, as far back as their differences keep one ratio."""
    step, limits, ratios = RUNGS_PER_OCTAVE, [], []
    for i in range(len(values) - 1, 2 * step - 1, -1):
        first, second = (b - a for a, b in pairwise(values[i - 2 * step : i + 1 : step]))
        ratios.append(second / first if first else math.inf)
        if not (0.05 < ratios[-1] < 0.55 and abs(ratios[-1] / ratios[0] - 1) < 0.02):
            break
        limits.append(values[i] + second * ratios[-1] / (1 - ratios[-1]))
    return limits[::-1]


class Spike:
    """The part of one step's law that is too sharp for a grid.

    Its weight is |Ψ(ξ_max)|, and its place is Ψ's phase velocity there.
    """

    def __init__(self, problem: Problem, xi_max: float) -> None:
        xi = np.array([xi_max], np.complex128)
        self._phase = problem.dt * float(problem.exponent(xi)[0].imag)
        self._decay = problem.dt * float(problem.process.envelope(xi)[0])
        self._problem, self._xi_max = problem, xi_max

    def undecided(self) -> float:
        """Its mass that is too near a barrier, on some date, to tell on which side.

        That looks half in and half out on every coarse grid, so their agreement says nothing. If it
        drifts across between the first date and the last, only one step's escapes are in doubt.
        """
        N, mass = self._problem.N, 0.0
        for barrier in (self._problem.lower, self._problem.upper):
            shares = dict.fromkeys((1, N), 1.0)
            if self._phase and 1 < (crossing := barrier * self._xi_max / self._phase) < N:
                shares.setdefault(round(crossing), -math.expm1(self._decay))
            mass += sum(
                share * math.exp(n * self._decay)
                for n, share in shares.items()
                if self._radians(n, barrier) < _RESOLVED
            )
        return mass

    def blur(self) -> float:
        """The largest distance that matters and is not resolved, in radians of ξ_max."""
        problem = self._problem
        distances = [self._radians(problem.N, problem.k)]
        if problem.N > 1:
            distances += [self._radians(1, x) for x in (0.0, problem.lower, problem.upper)]
        return max((d for d in distances if d < _RESOLVED), default=0.0)

    def _radians(self, steps: int, x: float) -> float:
        return abs(steps * self._phase - x * self._xi_max)
