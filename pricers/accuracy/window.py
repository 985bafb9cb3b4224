"""Confine a problem to a finite window of log-prices, at a bounded cost in accuracy."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pricers.arrays import Real
from pricers.problem import Problem
from pricers.tails import Tails

# A window up to this long is kept without trying parity, which has three sums to carry.
_SHORT = 8.0


@dataclass(frozen=True)
class Window:
    """The price is `offset`, plus `problem`'s, plus a rebate, to within `error`.

    `problem`'s payoff has a finite support and, if N > 1, it has two barriers. It is None if it is
    worthless. A path whose first exit lands in `rebate` gets the forward contract that has the sign
    of `problem`'s payoff. `c` bounds all payments as `Tails.payoff_bound` does.
    """

    problem: Problem | None
    tails: Tails
    c: Real
    error: float
    offset: float = 0.0
    rebate: tuple[float, float] | None = None

    @property
    def ends(self) -> tuple[float, float]:
        """The least interval that holds every position that counts."""
        if self.problem is None:
            return 0.0, 0.0
        problem = self.problem
        watched = problem.support if problem.N == 1 else (0.0, problem.lower, problem.upper)
        points = (*watched, *(self.rebate or ()))
        return min(points), max(points)

    @property
    def length(self) -> float:
        a, b = self.ends
        return b - a

    @property
    def reach(self) -> float:
        """The furthest that it extends from the spot."""
        return max(map(abs, self.ends))


def confine(tails: Tails, slack: float) -> Window:
    """A short window. Each barrier that it adds or removes moves the price by at most `slack`.

    A payoff that is open on one side needs the tail on that side to be light. Put-call parity turns
    it into one that needs the other tail instead.
    """
    problem, dropped = _without_remote_barriers(tails, slack)
    window = _direct(problem, tails, slack)
    if window.length > 0 and math.isinf(problem.upper if problem.call else problem.lower):
        twin = replace(problem, call=not problem.call)
        forward = float(np.exp(tails.kappa[tails.s == 1][0]) - np.exp(problem.k))
        offset = forward if problem.call else -forward
        if not problem.barriers:
            other = replace(_direct(twin, tails, slack), offset=offset)
        elif window.length > _SHORT:
            other = replace(_with_rebate(twin, tails, slack), offset=offset)
        else:
            other = window
        window = min(window, other, key=lambda w: w.length)
    return replace(window, error=window.error + dropped * slack)


def _without_remote_barriers(tails: Tails, slack: float) -> tuple[Problem, int]:
    """Stop watching barriers that only the last date, or none, can reach; and count them."""
    problem = tails.problem
    european = problem.european()
    c = tails.payoff_bound(european)

    def remote(last: int) -> bool:
        during = 1 / problem.N, last / problem.N
        return all(
            math.isinf(barrier) or side * barrier >= side * _far(tails, side, c, slack, during)
            for side, barrier in ((1, problem.upper), (-1, problem.lower))
        )

    if problem.N > 1 and not remote(problem.N - 1):
        return problem, 0
    if remote(problem.N):
        return european, problem.barriers
    return replace(problem, N=1), problem.barriers * (problem.N > 1)


def _direct(problem: Problem, tails: Tails, slack: float) -> Window:
    """Knock out the paths that stray too far to matter."""
    c = tails.payoff_bound(problem)
    ceiling = tails.ceiling(problem)
    if ceiling <= slack:
        return Window(None, tails, c, ceiling)
    during = 1 / problem.N, 1.0
    lower = max(problem.lower, _far(tails, -1, c, slack, during))
    upper = min(problem.upper, _far(tails, 1, c, slack, during))
    error = slack * ((lower != problem.lower) + (upper != problem.upper))
    confined = replace(problem, lower=lower, upper=upper)
    a, b = confined.support
    return Window(confined if a < b else None, tails, tails.payoff_bound(confined), error)


def _with_rebate(twin: Problem, tails: Tails, slack: float) -> Window:
    """KO(payoff) = forward + KO(twin payoff) + the opposite forward on the paths that knock out.

    Both of the last two are paid near the barrier, so paths far from it on the open side need not
    be followed.
    """
    side, barrier = (1, twin.upper) if twin.call else (-1, twin.lower)
    s, kappa = tails.s, tails.kappa
    size = np.logaddexp(barrier + max(kappa[s == 1][0], 0), twin.k)
    at_exit = np.where(s >= 1 if twin.call else s <= 0, size - s * barrier, np.inf)
    # The rebate is paid at any date, so its bound must not count on κ being negative.
    c = np.logaddexp(at_exit, tails.payoff_bound(twin)) + np.maximum(-kappa, 0)
    far = side * min(side * _far(tails, -side, c, slack), side * barrier)
    beyond = side * max(side * _far(tails, side, c, slack), side * barrier)
    lower, upper = sorted((far, barrier))
    rebate = (min(barrier, beyond), max(barrier, beyond))
    return Window(replace(twin, lower=lower, upper=upper), tails, c, 2 * slack, rebate=rebate)


def _far(
    tails: Tails, side: int, c: Real, slack: float, during: tuple[float, float] = (0.0, 1.0)
) -> float:
    return float(tails.far_barrier(side, c, np.array([math.log(slack)]), during)[0])
