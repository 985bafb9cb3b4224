"""Find a grid that reaches a target, and price on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pricers.accuracy import ladder
from pricers.accuracy.bounds import EPS, circle, points_needed
from pricers.accuracy.recursion import Recursion
from pricers.accuracy.window import Window, confine
from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.filters import Exponential, Filter
from pricers.frame import Frame
from pricers.grid import Grid
from pricers.grid_method import GridMethod, Outcome
from pricers.limits import MAX_ACCURACY_M, MAX_WORK
from pricers.method import Method
from pricers.problem import Problem
from pricers.processes import LevyProcess
from pricers.result import LadderResult
from pricers.tails import Tails
from pricers.transforms.circulant import smooth_length

# The target is cut into this many shares. Barriers added or removed take up to four, wrapping two
# and truncation one, which leaves the rest for rounding.
_SHARES = 12
# Of the orders 6 to 20, the low ones resolve VG's near-atoms on the coarsest grids.
_FILTER = Exponential(order=8)


@dataclass(frozen=True)
class WindowedFL(GridMethod):
    """What `accuracy=` runs: FL between two barriers, where far ones stand in for missing ones.

    `slack` is the error, in units of the spot, that each far barrier may cause.
    """

    slack: float = field(kw_only=True)

    def ladder(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        kind = GridMethod if spots.size * strikes.size == 1 else Method
        return kind.ladder(self, option, market, process, spots, strikes, greeks)

    def solve(self, problem: Problem, grid: Grid, x: Real, k: Real, greeks: bool) -> Outcome:
        window = confine(Tails.of(problem), self.slack)
        value = window.offset
        if window.problem is not None:
            value += Recursion(window.problem, window, grid, self.filter).value()
        return Outcome(np.full((1, 1, 1), value))

    def european(self, frame: Frame, greeks: bool) -> Real:
        return np.full((1, 1, 1), to_accuracy(frame.problem.european(), _SHARES * self.slack).value)


class Answer(NamedTuple):
    value: float
    error: float
    method: WindowedFL


def to_accuracy(problem: Problem, target: float) -> Answer:
    """The price, within `target` if the limits on work and rounding allow."""
    tails = Tails.of(problem)
    ceiling = tails.ceiling(problem)
    slack = max(min(target / _SHARES, 1e-3), EPS * ceiling / 8, 1e-200)
    window = confine(tails, slack)
    if window.problem is None:
        answer = Answer(0.0, 0.0, WindowedFL(2, x_max=1.0, damping=0.0, slack=slack))
    else:
        answer = _Search(window.problem, window, slack).run(max(target - window.error, slack))
    value = window.offset + answer.value
    error = answer.error + window.error
    if window.offset:
        error += (
            4
            * EPS
            * (abs(window.offset) + np.exp(problem.k))
            * (1 + abs(problem.drift * problem.T))
        )
    # The price lies between 0 and the ceiling, whatever the grids said.
    value = min(max(0.0, value), ceiling)
    error = float(np.fmin(error, max(value, ceiling * (1 + 1e-9) - value)))
    return Answer(value, error, answer.method)


class _Search:
    """Aliasing is bounded beforehand. Truncation is too if Ψ decays fast, and else is observed."""

    def __init__(self, problem: Problem, window: Window, slack: float) -> None:
        self.problem, self.window, self.slack = problem, window, slack
        self.x_max, self.tilt, self.size = circle(problem, window, slack)
        if not math.isfinite(self.x_max):
            raise ValueError("the process's tails are too heavy to price this option")
        self.aliasing = 2 * slack
        # The price's bound under the pricing measure or the stock's, whichever is less.
        tails = window.tails
        self.most_paid = float(
            np.exp(np.min((tails.kappa + window.c)[(tails.s == 0) | (tails.s == 1)]))
        )

    def run(self, target: float) -> Answer:
        needed = points_needed(self.problem, self.x_max, self.tilt, self.slack / self.size)
        bounded = None
        if needed <= MAX_ACCURACY_M:
            bounded = self._recursion(smooth_length(int(needed)), None)
            if bounded.work > MAX_WORK:
                bounded = None
        if bounded is None or bounded.work > MAX_WORK / 16:
            observed = self._climb(target, MAX_WORK if bounded is None else bounded.work // 8)
            if bounded is None or observed.error <= target:
                return observed
        error = self.aliasing + self.slack + bounded.rounding()
        return Answer(bounded.value(), error, self._method(bounded.M, None))

    def _climb(self, target: float, most_work: int) -> Answer:
        """Filtered prices on finer and finer grids, until they settle or the work runs out."""
        values: list[float] = []
        best = Answer(0.0, math.inf, self._method(2, None))
        for recursion in self._rungs(most_work):
            M, rounding = recursion.M, recursion.rounding()
            values.append(recursion.value())
            value, truncation = self._judge(values, rounding, math.pi * M / (2 * self.x_max))
            error = truncation + self.aliasing + rounding
            # A coarser grid's estimate still holds, once the move from its value is added.
            error = min(error, best.error + abs(value - best.value))
            best = Answer(value, error, self._method(M, _FILTER))
            if error <= target or truncation <= rounding:
                break
        return best

    def _rungs(self, most_work: int) -> Iterator[Recursion]:
        for octave in range(2 if self.problem.N > 10_000 else 7, 30):
            for M in (2 << octave, 3 << octave):
                if M > MAX_ACCURACY_M:
                    return
                recursion = self._recursion(M, _FILTER)
                if recursion.work > most_work:
                    return
                yield recursion

    def _judge(self, values: list[float], rounding: float, xi_max: float) -> ladder.Estimate:
        if xi_max * self.window.length < 100:  # Grids this coarse can all agree on nothing.
            return ladder.Estimate(values[-1], math.inf)
        spike = ladder.Spike(self.window.tails.problem, xi_max)
        value, error = ladder.judge(values, rounding, spike.blur())
        return ladder.Estimate(value, error + spike.undecided() * self.most_paid)

    def _recursion(self, M: int, filter: Filter | None) -> Recursion:
        return Recursion(self.problem, self.window, Grid(M, self.x_max, -self.tilt), filter)

    def _method(self, M: int, filter: Filter | None) -> WindowedFL:
        return WindowedFL(M, filter, x_max=self.x_max, damping=0.0 - self.tilt, slack=self.slack)
