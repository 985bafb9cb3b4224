"""Confine a leg to a finite window of log-prices, at a bounded cost in accuracy.

Far barriers stand in for missing ones. That needs a light tail wherever the payments do not vanish.
Otherwise *parity* takes out what is paid far away on that side, which is a forward contract with a
known value, and leaves payments that vanish there.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.fourier.adaptive.leg import Leg
from pricers.fourier.dividends import before_dividend
from pricers.fourier.tails import Tails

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


class Stream(NamedTuple):
    """Payments of exp(`power`·x) to the paths that arrive at a < x < b, before a date's gate.

    They are scaled by `by_date`, which starts at the date `first`, and by `by_strike`.
    """

    a: float
    b: float
    power: float
    first: int
    by_date: Real
    by_strike: Real

    def during(self, first: int, dates: int) -> Real:
        """`by_date` on so many dates from the `first`, with 0 on those that it lacks."""
        weights, offset = np.zeros(dates), first - self.first
        part = self.by_date[max(offset, 0) : max(offset + dates, 0)]
        weights[max(-offset, 0) :][: part.size] = part
        return weights


@dataclass(frozen=True, eq=False)
class Window:
    """The value is that of `forward`, plus `sign` times that of `leg` and `streams`, ± `error`.

    `leg` stands for its last payment alone, which is on a finite interval. If N > 1, it has two
    barriers. It is None if nothing is left to solve. `c` bounds all payments as
    `Leg.payment_bound` does, or each date's if they are `exits`: paid to the paths that knock out.
    """

    leg: Leg | None
    c: Real
    error: float
    forward: Forward | None = None
    sign: int = 1
    streams: tuple[Stream, ...] = ()
    exits: bool = False

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The least interval that holds every position that counts."""
        leg = self.leg
        if leg is None:
            return 0.0, 0.0
        watched: tuple[float, ...] = (*leg.starts, leg.lower, leg.upper)
        if leg.N == 1:
            a, b = leg.support_at(leg.log_strike)
            # A payoff with no lower end is also paid wherever a dividend leaves a price of 0.
            watched = (a if leg.support[0] > -math.inf else -math.inf, b) if a < b else ()
        elif not leg.table.constant:
            lowest = max(min(row.lower for row in leg.table.rows), leg.floor)
            watched = (*leg.starts, min(lowest, leg.cap), float(leg.corridors[1].max()))
        points = (*watched, *(end for stream in self.streams for end in stream[:2]))
        return min(points, default=0.0), max(points, default=0.0)

    @property
    def span(self) -> float:
        """The furthest that the process has to move from one watched date to the next."""
        leg = self.leg
        assert leg is not None
        dates = leg.dates
        if not dates.dividend_count:
            return self.length + dates.largest_shift
        lower, upper = leg.corridors[:, dates.watched]
        points = (*leg.starts, lower.min(), upper.max(), *(y for s in self.streams for y in s[:2]))
        falls = np.log1p(dates.dividends * np.exp(-leg.floor)) + np.abs(dates.shifts)
        return float(max(points) - min(points) + dates.between_watched(falls).max())

    @property
    def length(self) -> float:
        a, b = self.ends
        return b - a

    @cached_property
    def reach(self) -> float:
        """The furthest that it, or a start, lies from the reference spot."""
        return max(map(abs, (*self.ends, *(self.leg.starts if self.leg else ()))))


def payment_bound(leg: Leg, tails: Tails) -> Real:
    """`Leg.payment_bound`, for terms that change too."""
    if leg.table.constant:
        return leg.payment_bound(tails)
    return _bound_with_streams(leg, _early_payments(leg), tails)


def ceiling(leg: Leg, tails: Tails, c: Real) -> float:
    """A bound on the value of a leg whose payments have the bound `c`."""
    s, kappa = tails.s, tails.kappa
    bound = (kappa + c).min()
    low, high = leg.starts
    for side, distance in ((1, leg.lower - high), (-1, low - leg.upper)):
        if distance > 0 and leg.table.constant:
            # Every start is beyond this barrier, and has to be back by the first date.
            gap, first = side * (s[:, None] - s), leg.dates.times[0] / leg.T
            back = first * kappa[:, None] + (1 - first) * kappa - gap * distance + c
            bound = min(bound, np.min(back[gap >= 0]))
    return float(np.exp(bound))


def confine(leg: Leg, tails: Tails, c: Real, slack: float) -> Window:
    """A short window. Each barrier that it adds or removes moves the value by at most `slack`.

    `c` is the leg's `payment_bound`.
    """
    if not leg.table.constant:
        return _with_changing_terms(leg, tails, c, slack)
    near = _near_barriers(leg, tails)
    watched = leg if any(near) else _without_remote_barriers(leg, tails, slack)
    dropped = slack * leg.barriers * (watched.N < leg.N or watched.barriers < leg.barriers)
    if leg.amounts is not None and not watched.barriers:
        return Window(None, tails.s, dropped, _deep_in_the_money(leg))
    c = c if watched is leg else watched.payment_bound(tails)
    window = _direct(watched, tails, c, slack, near)
    if window.length > 0 and math.isinf(watched.upper if leg.call else watched.lower):
        twin = replace(watched, call=not leg.call)
        if not watched.barriers or window.length > _SHORT:
            forward, sign = _deep_in_the_money(watched), -1 if leg.digital else 1
            if watched.barriers:
                other = _with_exit(twin, forward, sign, tails, slack)
            else:
                other = _direct(twin, tails, twin.payment_bound(tails), slack, near)
            if other.length < window.length:
                window = replace(other, forward=forward, sign=sign)
    return replace(window, error=window.error + dropped) if dropped else window


def _deep_in_the_money(leg: Leg) -> Forward:
    if leg.amounts is not None:
        return Forward(0.0, leg.amounts.sum(keepdims=True))
    if leg.digital:
        return Forward(0.0, np.ones_like(leg.k))
    return Forward(leg.stock, -leg.stock * np.exp(leg.k))


def _near_barriers(leg: Leg, tails: Tails) -> list[bool]:
    """Whether each barrier is so plainly within reach that no bound could move or remove it."""
    half, one = tails.kappa[tails.s.searchsorted(_HALF_AND_ONE)].tolist()
    # The parabola through κ at 0, ½ and 1 gives the law's mean and variance well enough.
    mean, reach = 4 * half - one, _NEAR * math.sqrt(max(4 * (one - 2 * half), 0.0))
    low, high = leg.starts
    return [max(abs(mean), abs(gap)) < reach for gap in (low - leg.lower, leg.upper - high)]


def _without_remote_barriers(leg: Leg, tails: Tails, slack: float) -> Leg:
    """Stop watching barriers that only the last date, or none, can reach."""
    if not leg.barriers:
        return leg if leg.N == 1 else leg.european()
    free = leg.european()
    c = (free if leg.amounts is None else replace(free, amounts=leg.amounts)).payment_bound(tails)
    shares = leg.dates.times / leg.T

    def remote(last: int) -> bool:
        during = float(shares[0]), float(shares[last])
        return all(
            math.isinf(barrier) or side * barrier >= side * _far(leg, tails, side, c, slack, during)
            for side, barrier in ((1, leg.upper), (-1, leg.lower))
        )

    if leg.N > 1 and not remote(-2):
        return leg
    if remote(-1):
        return free
    return leg if leg.pays_early else leg.at_maturity()


def _direct(leg: Leg, tails: Tails, c: Real, slack: float, near: list[bool]) -> Window:
    """Knock out the paths that stray too far to matter."""
    most = ceiling(leg, tails, c)
    if most <= slack:
        return Window(None, c, most)
    during = float(leg.dates.times[0]) / leg.T, 1.0
    lower = leg.lower if near[0] else max(leg.lower, _far(leg, tails, -1, c, slack, during))
    upper = leg.upper if near[1] else min(leg.upper, _far(leg, tails, 1, c, slack, during))
    if (length := upper - lower) > 0:
        lower = max(leg.lower, lower - margin(tails, -1, length))
        upper = min(leg.upper, upper + margin(tails, 1, length))
    moved = (lower != leg.lower) + (upper != leg.upper)
    if moved:
        leg = replace(leg, floor=lower, cap=upper)
        c = leg.payment_bound(tails)
    a, b = leg.support
    return Window(leg if a < b else None, c, slack * moved, streams=_early_payments(leg))


def _with_exit(twin: Leg, forward: Forward, sign: int, tails: Tails, slack: float) -> Window:
    """KO(payoff) = forward ± KO(twin payoff) − the forward on the paths that knock out.

    Both of the last two are paid near the barrier, so paths far from it on the open side need not
    be followed.
    """
    side, barrier = (1, twin.upper) if twin.call else (-1, twin.lower)
    s, kappa = tails.s, tails.kappa
    if twin.digital:
        size = 0.0 if twin.amounts is None else float(np.log(np.abs(twin.amounts).sum()))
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
    floor, cap = sorted((far, barrier))
    a, b = sorted((barrier, beyond))
    ones, times = np.ones_like(twin.k), twin.dates.times
    if twin.amounts is not None:
        streams = [Stream(a, b, 0.0, 0, -sign * np.cumsum(twin.amounts[::-1])[::-1], ones)]
    else:
        streams = [Stream(a, b, 0.0, 0, np.full(twin.N, -float(sign)), forward.cash)]
    if forward.stock:
        growth = np.exp(twin.dates.carry * (twin.T - times))
        streams.append(Stream(a, b, 1.0, 0, -sign * forward.stock * growth, ones))
    leg = replace(twin, floor=floor, cap=cap)
    return Window(leg, c, 2 * slack, streams=tuple(streams), exits=True)


def _with_changing_terms(leg: Leg, tails: Tails, c: Real, slack: float) -> Window:
    """Far barriers around a leg whose barriers or drift change, or that has cash dividends."""
    most = ceiling(leg, tails, c)
    if most <= slack:
        return Window(None, c, most)
    window = _cut(Window(leg, c, 0.0, streams=_early_payments(leg)), tails, slack)
    open_below = np.isinf(leg.table.column("lower"))
    if leg.amounts is None:
        pays_at_zero = open_below[-1] and not leg.call
    else:
        pays_at_zero = leg.amounts[open_below].any()
    if pays_at_zero and not window.length <= _SHORT:
        other = _cut(_less_low_prices(leg, tails), tails, slack)
        if not other.length >= window.length:
            return other
    return window


def _less_low_prices(leg: Leg, tails: Tails) -> Window:
    """Parity for prices near 0, which a heavy tail or a dividend may reach.

    Near 0 the value just after date n is cash[n] + stock[n]·S, where a later lower barrier makes
    both 0, and a later dividend the second. Each date pays the difference between that and what it
    was just before the date.
    """
    table, dates, N, ones = leg.table, leg.dates, leg.N, np.ones_like(leg.k)
    is_open, dividends = np.isinf(table.column("lower")), dates.dividends
    lower, upper = leg.corridors
    stays_open = np.append(np.logical_and.accumulate(is_open[:0:-1])[::-1], True)
    by_strike, stock = ones if leg.digital else np.exp(leg.k), np.zeros(N)
    if leg.amounts is None:
        cash, twin, sign = 1.0 * stays_open, replace(leg, call=True), -1 if leg.digital else 1
    else:
        cash, sign = leg.amounts.copy(), 1
        for n in reversed(range(N - 1)):
            cash[n] += cash[n + 1] * is_open[n + 1]
        twin = replace(leg, call=True, k=np.array([math.inf]))
    if not leg.digital:
        no_more_dividends = np.append(np.cumsum(dividends[:0:-1])[::-1], 0.0) == 0
        growth = np.exp(dates.carry * (leg.T - dates.times) - dates.ahead)
        stock = -growth * (stays_open & no_more_dividends)

    def paid(weights: Real, power: float, goes_on: Real, by_strike: Real) -> Iterator[Stream]:
        """Where the term `goes_on` before the date, paths that knock out above give it up."""
        a, b = np.where(goes_on, upper, lower), np.where(goes_on, math.inf, upper)
        return _streams(a, b, power, sign * np.where(goes_on, -weights, weights), by_strike)

    stock_goes_on = is_open & (dividends == 0)
    streams = (
        *paid(cash, 0.0, 1.0 * is_open, by_strike),
        *paid(stock, 1.0, 1.0 * stock_goes_on, ones),
        *paid(-stock * dividends, 0.0, np.zeros(N), ones),
    )
    today = float(stock[0] < 0 and stock_goes_on[0])
    forward = Forward(-today, cash[0] * is_open[0] * by_strike)
    return Window(twin, _bound_with_streams(twin, streams, tails), 0.0, forward, sign, streams)


def _cut(window: Window, tails: Tails, slack: float) -> Window:
    """The window between far barriers, for terms that change. They may be infinite."""
    leg, c = window.leg, window.c
    assert leg is not None
    floor, cap = (_far(leg, tails, side, c, slack) for side in (-1, 1))
    floor, cap = floor + leg.dates.lead[0], cap + leg.dates.lead[1]
    if leg.dates.dividend_count:
        # Dividends only lower a path, so bounds of the orders from 0 on hold as they are. And a
        # price that would have stayed above a level stays above that level less all dividends.
        rising = tails.s >= 0
        above = replace(tails, s=tails.s[rising], kappa=tails.kappa[rising])
        less = np.log(max(np.exp(floor) - leg.dates.dividends.sum(), 0.0))
        floor = max(float(less), _far(leg, above, -1, c[rising], slack) + leg.dates.lead[0])
    if floor >= cap:
        return replace(window, leg=None, error=2 * slack)
    floor, cap = floor - margin(tails, -1, cap - floor), cap + margin(tails, 1, cap - floor)
    leg, top = replace(leg, floor=floor, cap=cap), before_dividend(cap, leg.dates.dividends.max())
    cut = (each._replace(a=max(each.a, floor), b=min(each.b, top)) for each in window.streams)
    streams = tuple(each for each in cut if each.a < each.b)
    if not streams and leg.support[0] >= leg.support[1]:
        return replace(window, leg=None, error=2 * slack)
    c = _bound_with_streams(leg, streams, tails)
    return replace(window, leg=leg, c=c, error=2 * slack, streams=streams)


def _early_payments(leg: Leg) -> tuple[Stream, ...]:
    if leg.amounts is None or not leg.pays_early:
        return ()
    early, ones = np.append(leg.amounts[:-1], 0.0), np.ones(1)
    if leg.table.constant:
        return (Stream(leg.lower, leg.upper, 0.0, 0, early, ones),)
    lower, upper = leg.corridors
    # A price that a dividend has taken to 0 is paid too, unless a barrier has ended it.
    lower = np.where(np.isinf(leg.table.column("lower")), -math.inf, lower)
    return tuple(_streams(lower, upper, 0.0, early, ones))


def _streams(a: Real, b: Real, power: float, by_date: Real, by_strike: Real) -> Iterator[Stream]:
    """A stream for each run of dates that pay on the same interval."""
    edges = [0, *(np.flatnonzero((a[1:] != a[:-1]) | (b[1:] != b[:-1])) + 1).tolist(), a.size]
    for first, stop in pairwise(edges):
        if a[first] < b[first] and by_date[first:stop].any():
            yield Stream(a.item(first), b.item(first), power, first, by_date[first:stop], by_strike)


def _bound_with_streams(leg: Leg, streams: tuple[Stream, ...], tails: Tails) -> Real:
    """c(s) for the last payment and some streams. Dividends leave no bound of a negative order."""
    s, (least, most) = tails.s, leg.dates.lead
    c = tails.payoff_bound(leg)
    if leg.amounts is not None:
        c = c + np.log(abs(leg.amounts[-1]))
    # A stream pays on any date, so its bound must not count on κ being negative.
    any_date = np.maximum(-tails.kappa, 0) + np.maximum(s * least, s * most)
    for a, b, power, _, by_date, by_strike in streams:
        peak = np.where(s == power, 0.0, (power - s) * np.where(s > power, a, b))
        size = np.log(np.abs(by_date).sum() * np.abs(by_strike).max())
        c = np.logaddexp(c, peak + size + any_date)
    if leg.dates.dividend_count:
        c = np.where(s < 0, np.inf, c)
    return c + leg.head_start(s)


def margin(tails: Tails, side: int, length: float) -> float:
    """Room to leave beyond a bound on a tail that ends so abruptly that an atom may stand there."""
    steepest = abs(float(tails.s[-1 if side > 0 else 0]))
    return _MARGIN * length if _ABRUPT < steepest * length < math.inf else 0.0


def _far(
    leg: Leg,
    tails: Tails,
    side: int,
    c: Real,
    slack: float,
    during: tuple[float, float] = (0.0, 1.0),
) -> float:
    move = tails.far_barrier(side, c, np.array([math.log(slack)]), during)
    return leg.starts[side > 0] + float(move[0])
