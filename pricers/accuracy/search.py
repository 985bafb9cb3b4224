"""Find a grid that brings a claim within a target, and price on it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.accuracy import work
from pricers.accuracy.bounds import Truncation, circle
from pricers.accuracy.claims import EPS, Claim
from pricers.accuracy.recursion import Recursion
from pricers.accuracy.refinement import Estimate, aitken, by_spread, extrapolated
from pricers.accuracy.revivals import SCAN, envelope
from pricers.accuracy.spikes import Spikes
from pricers.accuracy.window import Window, ceiling, confine
from pricers.arrays import Real
from pricers.filters import Exponential, Filter
from pricers.grid import Grid
from pricers.limits import MAX_ACCURACY_M, MAX_WORK
from pricers.tails import Tails
from pricers.transforms.circulant import smooth_length

# The target is cut into this many shares. Barriers added or removed take up to four, wrapping two
# and truncation one, which leaves the rest for rounding.
SHARES = 12
# Beyond these a share is too coarse for Chernoff's bounds, or too fine for its logarithm's uses.
_MOST_SLACK, _LEAST_SLACK = 1e-3, 1e-200
# Of the orders 6 to 20, the low ones resolve VG's near-atoms on the coarsest grids.
_FILTER = Exponential(order=8)
# Where a bounded grid costs more than this share of the limit, filtered ones are tried first, up to
# the second share of its cost.
_COSTLY, _WORTH_TRYING = 1 / 16, 1 / 8
# Grids with fewer radians across the window can all agree on nothing.
_FEWEST_RADIANS = 100.0
# Where Ψ decays slowly, the rounding of its phases adds up over this many terms that matter.
_LONG_SUM = 1e4
# Filtered grids start at 256 points, or at 8 with more dates than this.
_MANY_DATES = 10_000
# Each derivative aims at this many times the error of the one before.
LOOSER = 10.0
# For the derivatives' sake a bounded grid may grow, and filtered ones go on, by these factors.
_FINER_BOUNDED, _FINER_FILTERED = 2, 8
# A step's law has no feature finer than where its Ψ has fallen to e^−40. If it never does, what
# lies far from the start is still smooth, and is taken to vary no faster than the second.
_GONE, _SHARPEST_FAR_AWAY = -40.0, 3e4
# A spike lighter than this on a strike or a barrier is left in the error of a derivative.
_LIGHT = 1e-9
# Log-prices this close differ by little more than the rounding of a drift.
_SAME_PLACE = 1e-14


class Settings(NamedTuple):
    """All that it takes to find a claim's value again."""

    M: int
    filter: Filter | None
    x_max: float
    damping: float
    slack: float
    extrapolated: bool = False
    on_atoms: bool = False


class Answer(NamedTuple):
    """Values and their errors, with the axes (order of derivative, start, strike)."""

    value: Real
    error: Real
    settings: Settings


def on_grids(claim: Claim, tails: Tails, target: float, orders: int, budget: work.Budget) -> Answer:
    """A claim's value, within `target` if the limits on work and rounding allow."""
    c = claim.payment_bound(tails)
    most = ceiling(claim, tails, c)
    share = max(min(target / SHARES, _MOST_SLACK), EPS * most / 8, _LEAST_SLACK)
    # By Bernstein's inequality, a derivative magnifies an error by the highest frequency in it.
    gain = np.ones((1, 1, 1)) if orders == 1 else _sharpness(claim) ** _column(orders)
    slack = share * min(LOOSER ** (orders - 1) / float(gain[-1, 0, 0]), 1.0)
    window, shape = confine(claim, tails, c, slack), (orders, claim.x.size, claim.k.size)
    if window.claim is None:
        answer = Answer(np.zeros(shape), np.zeros(shape), Settings(2, None, 1.0, 0.0, slack))
        if orders > 1:
            answer.error[1:, _atom_on_a_strike(claim, slack)] = np.inf
    else:
        search = _Search(window, tails, (share, slack), gain, budget)
        answer = search.run(max(target - window.error, share))
    value, error = window.sign * answer.value, answer.error + window.error * gain
    if window.forward:
        offset = _forward_value(claim, window, orders)
        legs = np.abs(offset) + np.abs(window.forward.cash)
        error = error + 4 * EPS * legs * (1 + abs(claim.problem.drift * claim.problem.T))
        value = value + offset
    if claim.coupons is None or claim.coupons.min() >= 0:
        # The value lies between 0 and the ceiling, whatever the grids said.
        value[0] = np.fmin(np.fmax(value[0], 0.0), most)
        error[0] = np.fmin(error[0], np.maximum(value[0], most * (1 + 1e-9) - value[0]))
    return Answer(value, error, answer.settings)


def on_grid(claim: Claim, tails: Tails, settings: Settings, orders: int) -> Real:
    """The value that `settings` give, with no estimate."""
    window = confine(claim, tails, claim.payment_bound(tails), settings.slack)
    value = _forward_value(claim, window, orders)
    if window.claim is None:
        return value
    sizes = [settings.M // 4, settings.M // 2] * settings.extrapolated + [settings.M]
    grids = (Grid(M, settings.x_max, settings.damping) for M in sizes)
    values = [Recursion(window.claim, window, g, settings.filter, orders).values() for g in grids]
    if settings.extrapolated:
        values[-1][0] = aitken(*values)[0][0]
    return value + window.sign * values[-1]


def _forward_value(claim: Claim, window: Window, orders: int) -> Real:
    """The value of the forward contract that parity has taken out of a window."""
    value = np.zeros((orders, claim.x.size, claim.k.size))
    if window.forward:
        if window.forward.stock:
            growth = claim.problem.cumulant(np.ones(1))
            value += window.forward.stock * np.exp(claim.x + growth)[:, None]
        value[0] += window.forward.cash
    return value


def _atom_on_a_strike(claim: Claim, slack: float) -> NDArray[np.bool_]:
    """Where a kink has no derivative, though the paths just beyond it are worth under `slack`."""
    spikes = Spikes(claim, (), None, 1 / max(slack, _SAME_PLACE))
    return (spikes.at_strikes() > _LIGHT) & spikes.is_atom


def _column(orders: int) -> Real:
    return np.arange(float(orders))[:, None, None]


def _sharpness(claim: Claim) -> float:
    """The highest frequency in the first step's law."""
    xi = np.append(0.0, SCAN[::16])
    t = claim.dates.times[0] if claim.barriers else claim.problem.T
    gone = t * envelope(claim.problem.process, xi, 0.0) < _GONE
    sharpest = float(xi[gone.argmax()] if gone.any() else xi[-1])
    return min(sharpest, _SHARPEST_FAR_AWAY) if claim.problem.decays_slowly() else sharpest


class _Search:
    """Aliasing is bounded beforehand. Truncation is too if Ψ decays fast, and else is observed."""

    def __init__(
        self,
        window: Window,
        tails: Tails,
        slacks: tuple[float, float],
        gain: Real,
        budget: work.Budget,
    ) -> None:
        assert window.claim is not None
        self.claim, self.window, self.budget, self.orders = window.claim, window, budget, len(gain)
        self.tails, (self.share, self.slack) = tails, slacks
        self.circle = circle(self.claim, window, tails, self.slack)
        if not math.isfinite(self.circle.x_max):
            raise ValueError("the process's tails are too heavy to price this option")
        self.aliasing = 2 * self.slack * gain

    def run(self, target: float) -> Answer:
        truncation = Truncation(self.claim, self.circle, self.orders)
        needed, bounded = truncation.points_needed(self.share), None
        if needed <= MAX_ACCURACY_M:
            most = min(_FINER_BOUNDED * needed, MAX_ACCURACY_M)
            for order in range(1, self.orders):
                wanted = truncation.points_needed(self.share * LOOSER**order, order)
                needed = max(needed, min(wanted, most))
            if work.seconds(self.claim, needed, self.orders) <= self.budget.left:
                bounded = self._recursion(smooth_length(int(needed)), None)
            elif not self.claim.problem.decays_slowly():
                raise work.OutOfPatience
        if bounded is None or bounded.work > MAX_WORK:
            if self.claim.problem.decays_slowly():
                self.circle = circle(self.claim, self.window, self.tails, self.slack, _LONG_SUM)
            return self._climb(target, MAX_WORK)
        if bounded.work > _COSTLY * MAX_WORK and math.isinf(self.budget.left):
            observed = self._climb(target, _WORTH_TRYING * bounded.work)
            if (observed.error <= target * LOOSER ** _column(self.orders)).all():
                return observed
        self.budget.spend(work.seconds(self.claim, needed, self.orders))
        value = bounded.values()
        error = self.aliasing + truncation.errors(bounded.M)[:, None, None] + bounded.rounding()
        return Answer(value, error + np.zeros_like(value), self._settings(bounded.M, None))

    def _climb(self, target: float, most_work: float) -> Answer:
        """Filtered values on finer and finer grids, until they settle or the work runs out."""
        shape = self.orders, self.claim.x.size, self.claim.k.size
        best = Answer(np.zeros(shape), np.full(shape, np.inf), self._settings(2, None))
        values: list[Real] = []
        targets, settled_at = target * LOOSER ** _column(self.orders), math.inf
        for M in self._sizes():
            cost = work.seconds(self.claim, M, self.orders, filtered=True)
            if cost > self.budget.left and math.isfinite(settled_at):
                break
            self.budget.spend(cost)
            recursion = self._recursion(M, _FILTER)
            if recursion.work > most_work:
                break
            values.append(recursion.values())
            rounding = recursion.rounding()
            (value, truncation), by_law = self._judge(np.array(values), rounding, M)
            error = truncation + self.aliasing + rounding
            # A coarser grid's estimate still holds, once the move from its value is added.
            error = np.fmin(error, best.error + np.abs(value - best.value))
            # A derivative's rounding grows with the grid, so a coarser one may be the better.
            coarser = error[1:] > best.error[1:]
            value[1:][coarser], error[1:][coarser] = (
                best.value[1:][coarser],
                best.error[1:][coarser],
            )
            best = Answer(value, error, self._settings(M, _FILTER, by_law))
            settled = (error <= targets) | (truncation <= rounding)
            if settled[0].all():
                settled_at = min(settled_at, M)
                if settled.all() or _FINER_FILTERED * settled_at <= M:
                    break
        return best

    def _sizes(self) -> list[int]:
        octaves = range(2 if self.claim.N > _MANY_DATES else 7, MAX_ACCURACY_M.bit_length())
        return [odd << n for n in octaves for odd in (2, 3) if odd << n <= MAX_ACCURACY_M]

    def _judge(self, values: Real, rounding: Real, M: int) -> tuple[Estimate, bool]:
        """The best value with its truncation error, and whether the first was extrapolated."""
        claim, h = self.claim, math.pi / self.circle.x_max
        xi_max = h * M / 2
        value, error = by_spread(values, rounding)
        value, unknown = value.copy(), np.full_like(error, np.inf)
        if xi_max * self.window.length < _FEWEST_RADIANS or np.isinf(error).all():
            return Estimate(value, unknown), False
        spikes, by_law = Spikes(claim, self.window.exit or (), h, xi_max), False
        if spikes.hidden:
            return Estimate(value, unknown), False
        if not spikes.many and claim.dates.steps.size == 1 and claim.problem.decays_slowly():
            limit = extrapolated(values, rounding, spikes.blur())
            better = limit.error < error
            value[better], error[better] = limit.value[better], limit.error[better]
            by_law = bool(better[0, 0, 0])
        return Estimate(value, error + self._undecided(spikes, xi_max)), by_law

    def _undecided(self, spikes: Spikes, xi_max: float) -> Real:
        """What the spikes on barriers and strikes are worth. At an atom there is no derivative."""
        claim, tails, orders = self.claim, self.tails, _column(self.orders)
        # The most that is paid, under the pricing measure or the stock's.
        paid = np.exp(np.min((tails.kappa + self.window.c)[(tails.s == 0) | (tails.s == 1)]))
        on_barrier, on_strike = spikes.at_barriers()[:, None], spikes.at_strikes()
        doubt = paid * on_barrier * xi_max**orders
        if claim.digital:
            doubt = doubt + on_strike * xi_max**orders
        else:
            kink = np.where(orders > 0, xi_max ** (orders - 1), spikes.kink)
            doubt = doubt + on_strike * np.exp(claim.k) * kink
        if self.orders > 1 and spikes.is_atom:
            doubt[1:, on_barrier + on_strike > _LIGHT] = np.inf
        return np.asarray(doubt)

    def _recursion(self, M: int, filter: Filter | None) -> Recursion:
        grid = Grid(M, self.circle.x_max, -self.circle.tilt)
        return Recursion(self.claim, self.window, grid, filter, self.orders)

    def _settings(self, M: int, filter: Filter | None, by_law: bool = False) -> Settings:
        return Settings(M, filter, self.circle.x_max, 0.0 - self.circle.tilt, self.slack, by_law)
