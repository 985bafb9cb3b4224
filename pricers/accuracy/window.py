"""Confine a claim to a finite window of log-prices, at a bounded cost in accuracy."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricers.accuracy.claims import Claim
from pricers.arrays import Real
from pricers.tails import Tails

# A window up to this long is kept without trying parity, which has three sums to carry.
_SHORT = 8.0
# A barrier within this many deviations of the start is kept with no bound tried, to save the time.
_NEAR = 3.0
_HALF_AND_ONE = np.array([0.5, 1.0])
# A tail that can fall by e^3000 across the window is an edge, as where there are no jumps that way.
# A far barrier keeps this share of the window away from it, so that coarse grids tell them apart.
_ABRUPT, _MARGIN = 3000.0, 1 / 8


class Forward(NamedTuple):
    """The payment `stock`·e^x + `cash` at maturity. `cash` has a value for each strike."""

    stock: float
    cash: Real


@dataclass(frozen=True, eq=False)
class Window:
    """The value is that of `forward`, plus `sign` times `claim`'s, to within `error`.

    `claim` pays on a finite interval and, if N > 1, it has two barriers. It is None if it is
    worthless. A path whose first exit lands in `exit` gives up what is left of `forward`.
    `c` bounds all payments as `Claim.payment_bound` does.
    """

    claim: Claim | None
    c: Real
    error: float
    forward: Forward | None = None
    sign: int = 1
    exit: tuple[float, float] | None = None

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The least interval that holds every position that counts."""
        claim = self.claim
        if claim is None:
            return 0.0, 0.0
        watched: tuple[float, ...] = (*claim.starts, claim.lower, claim.upper)
        if claim.N == 1:
            a, b = claim.support()
            watched = (a, b) if a < b else ()
        points = (*watched, *(self.exit or ()))
        return min(points), max(points)

    @property
    def length(self) -> float:
        a, b = self.ends
        return b - a

    @cached_property
    def reach(self) -> float:
        """The furthest that it, or a start, lies from the reference spot."""
        return max(map(abs, (*self.ends, *(self.claim.starts if self.claim else ()))))


def ceiling(claim: Claim, tails: Tails, c: Real) -> float:
    """A bound on the value of a claim whose payments have the bound `c`."""
    s, kappa = tails.s, tails.kappa
    bound = (kappa + c).min()
    low, high = claim.starts
    for side, distance in ((1, claim.lower - high), (-1, low - claim.upper)):
        if distance > 0:
            # Every start is beyond this barrier, and has to be back by the first date.
            gap, first = side * (s[:, None] - s), claim.dates.times[0] / claim.problem.T
            back = first * kappa[:, None] + (1 - first) * kappa - gap * distance + c
            bound = min(bound, np.min(back[gap >= 0]))
    return float(np.exp(bound))


def confine(claim: Claim, tails: Tails, c: Real, slack: float) -> Window:
    """A short window. Each barrier that it adds or removes moves the value by at most `slack`.

    A payoff that is open on one side needs the tail on that side to be light. Put-call parity turns
    it into one that needs the other tail instead. `c` is the claim's `payment_bound`.
    """
    near = _near_barriers(claim, tails)
    watched = claim if any(near) else _without_remote_barriers(claim, tails, slack)
    dropped = slack * claim.barriers * (watched.N < claim.N or watched.barriers < claim.barriers)
    if claim.coupons is not None and not watched.barriers:
        certain = Forward(0.0, claim.coupons.sum(keepdims=True))
        return Window(None, tails.s, dropped, certain)
    c = c if watched is claim else watched.payment_bound(tails)
    window = _direct(watched, tails, c, slack, near)
    if window.length > 0 and math.isinf(watched.upper if claim.call else watched.lower):
        twin = replace(watched, call=not claim.call)
        if not watched.barriers or window.length > _SHORT:
            forward = _open_side(watched)
            if watched.barriers:
                other = _with_exit(twin, tails, slack)
            else:
                other = _direct(twin, tails, twin.payment_bound(tails), slack, near)
            if other.length < window.length:
                window = replace(other, forward=forward, sign=-1 if claim.digital else 1)
    return replace(window, error=window.error + dropped) if dropped else window


def _open_side(claim: Claim) -> Forward:
    """What the claim pays deep in the money."""
    if claim.coupons is not None:
        return Forward(0.0, claim.coupons.sum(keepdims=True))
    if claim.digital:
        return Forward(0.0, np.ones_like(claim.k))
    sign = 1.0 if claim.call else -1.0
    return Forward(sign, -sign * np.exp(claim.k))


def _near_barriers(claim: Claim, tails: Tails) -> list[bool]:
    """Whether each barrier is so plainly within reach that no bound could move or remove it."""
    half, one = tails.kappa[tails.s.searchsorted(_HALF_AND_ONE)].tolist()
    # The parabola through κ at 0, ½ and 1 gives the law's mean and variance well enough.
    mean, reach = 4 * half - one, _NEAR * math.sqrt(max(4 * (one - 2 * half), 0.0))
    low, high = claim.starts
    return [max(abs(mean), abs(gap)) < reach for gap in (low - claim.lower, claim.upper - high)]


def _without_remote_barriers(claim: Claim, tails: Tails, slack: float) -> Claim:
    """Stop watching barriers that only the last date, or none, can reach."""
    if not claim.barriers:
        return claim.european()
    free = replace(claim, lower=-math.inf, upper=math.inf)
    c, shares = free.payment_bound(tails), claim.dates.times / claim.problem.T

    def remote(last: int) -> bool:
        during = float(shares[0]), float(shares[last])
        return all(
            math.isinf(barrier)
            or side * barrier >= side * _far(claim, tails, side, c, slack, during)
            for side, barrier in ((1, claim.upper), (-1, claim.lower))
        )

    if claim.N > 1 and not remote(-2):
        return claim
    if remote(-1):
        return claim.european()
    return claim if claim.coupons is not None and claim.coupons[:-1].any() else claim.at_maturity()


def _direct(claim: Claim, tails: Tails, c: Real, slack: float, near: list[bool]) -> Window:
    """Knock out the paths that stray too far to matter."""
    most = ceiling(claim, tails, c)
    if most <= slack:
        return Window(None, c, most)
    during = float(claim.dates.times[0]) / claim.problem.T, 1.0
    lower = claim.lower if near[0] else max(claim.lower, _far(claim, tails, -1, c, slack, during))
    upper = claim.upper if near[1] else min(claim.upper, _far(claim, tails, 1, c, slack, during))
    if (length := upper - lower) > 0:
        lower = max(claim.lower, lower - margin(tails, -1, length))
        upper = min(claim.upper, upper + margin(tails, 1, length))
    moved = (lower != claim.lower) + (upper != claim.upper)
    if moved:
        claim = replace(claim, lower=lower, upper=upper)
        c = claim.payment_bound(tails)
    a, b = claim.support()
    return Window(claim if a < b else None, c, slack * moved)


def _with_exit(twin: Claim, tails: Tails, slack: float) -> Window:
    """KO(payoff) = forward ± KO(twin payoff) − the forward on the paths that knock out.

    Both of the last two are paid near the barrier, so paths far from it on the open side need not
    be followed.
    """
    side, barrier = (1, twin.upper) if twin.call else (-1, twin.lower)
    s, kappa = tails.s, tails.kappa
    if twin.digital:
        size = 0.0 if twin.coupons is None else float(np.log(np.abs(twin.coupons).sum()))
        bounded = side * s >= 0
    else:
        size = np.logaddexp(barrier + max(kappa[s == 1][0], 0), twin.k[-1])
        bounded = s >= 1 if twin.call else s <= 0
    at_exit = np.where(bounded, size - s * barrier, np.inf) + twin.head_start(s)
    # The exit comes at any date, so its bound must not count on κ being negative.
    c = np.logaddexp(at_exit, twin.payment_bound(tails)) + np.maximum(-kappa, 0)
    far = side * min(side * _far(twin, tails, -side, c, slack), side * barrier)
    beyond = side * max(side * _far(twin, tails, side, c, slack), side * barrier)
    length = abs(beyond - far)
    far -= side * margin(tails, -side, length)
    beyond += side * margin(tails, side, length)
    lower, upper = sorted((far, barrier))
    exit = (min(barrier, beyond), max(barrier, beyond))
    return Window(replace(twin, lower=lower, upper=upper), c, 2 * slack, exit=exit)


def margin(tails: Tails, side: int, length: float) -> float:
    """Room to leave beyond a bound on a tail that ends so abruptly that an atom may stand there."""
    steepest = abs(float(tails.s[-1 if side > 0 else 0]))
    return _MARGIN * length if _ABRUPT < steepest * length < math.inf else 0.0


def _far(
    claim: Claim,
    tails: Tails,
    side: int,
    c: Real,
    slack: float,
    during: tuple[float, float] = (0.0, 1.0),
) -> float:
    move = tails.far_barrier(side, c, np.array([math.log(slack)]), during)
    return claim.starts[side > 0] + float(move[0])
