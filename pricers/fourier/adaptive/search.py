"""A leg's value on Fourier grids: find one that reaches a target, and say what was reached."""

import math
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pricers.arrays import Real
from pricers.filters import Exponential
from pricers.fourier.adaptive.bounds import TAPERED_RADIANS, Taper, Truncation, circle
from pricers.fourier.adaptive.budget import Budget, OutOfPatience, seconds
from pricers.fourier.adaptive.leg import (
    EPS,
    LIGHT,
    LOOSER,
    SHARES,
    Answer,
    Leg,
    Settings,
    column,
    targets,
)
from pricers.fourier.adaptive.recursion import Recursion
from pricers.fourier.adaptive.refinement import Estimate, Spikes, aitken, by_spread, extrapolated
from pricers.fourier.adaptive.window import Window, ceiling, confine, payment_bound
from pricers.fourier.grid import Grid
from pricers.fourier.tails import Tails
from pricers.fourier.transforms.circulant import smooth_length
from pricers.processes.lattices import SCAN, envelope

# Beyond these a share is too coarse for Chernoff's bounds, or too fine for its logarithm's uses.
_MOST_SLACK, _LEAST_SLACK = 1e-3, 1e-200
# A step's law has no feature finer than where its Ψ has fallen to e^−40. If it never does, what
# lies far from the start is still smooth, and is taken to vary no faster than the second.
_GONE, _SHARPEST_FAR_AWAY = -40.0, 3e4
# Log-prices this close differ by little more than the rounding of a drift.
_SAME_PLACE = 1e-14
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
# They start later if they take so many seconds, and twice the points would cost hardly more.
_DEAR, _MOSTLY_CALLS = 0.1, 1.25
# A bounded grid that is too dear shrinks by this factor until it is not, down to so many points.
_COARSER, _FEWEST_POINTS = 0.8, 16
# If it costs under this many times the budget, the filtered grids leave most of that to it.
_NEARLY_AFFORDABLE = 3.0
# For the derivatives' sake a bounded grid may grow, and filtered ones go on, by these factors.
_FINER_BOUNDED, _FINER_FILTERED = 2, 8
# All the filtered grids up to one cost this many times that one. Past the usual limit on a grid's
# work they go on only if an error that falls like this power of M would reach its target in time.
_ALL_GRIDS, _HOPED_ORDER = 4.0, 3.0


class Allowance(NamedTuple):
    """What one cause of error may cost the value, and what a barrier added or removed may.

    The second is smaller if there are derivatives, which magnify it by `gain`.
    """

    share: float
    slack: float
    gain: Real

    @classmethod
    def of(cls, leg: Leg, target: float, most: float) -> Self:
        """For a leg that is worth at `most` so much."""
        share = max(min(target / SHARES, _MOST_SLACK), EPS * most / 8, _LEAST_SLACK)
        if leg.orders == 1:
            return cls(share, share, np.ones((1, 1, 1)))
        # By Bernstein's inequality, a derivative magnifies an error by the highest frequency in it.
        gain = _sharpness(leg) ** column(leg.orders)
        return cls(share, share * min(LOOSER ** (leg.orders - 1) / gain.item(-1), 1.0), gain)


def on_grids(leg: Leg, tails: Tails, target: float, budget: Budget) -> Answer:
    """A leg's value, within `target` if the budget and rounding allow."""
    c = payment_bound(leg, tails)
    most = ceiling(leg, tails, c)
    allowance = share, slack, gain = Allowance.of(leg, target, most)
    window = confine(leg, tails, c, slack)
    if window.leg is None:
        answer = Answer(np.zeros(leg.shape), np.zeros(leg.shape), Settings(2, None, 1, 0, slack))
        if leg.orders > 1:
            # A kink has no derivative, though the paths just beyond it are worth under `slack`.
            spikes = Spikes(leg, (), None, 1 / max(slack, _SAME_PLACE))
            answer.error[1:, (spikes.at_strikes() > LIGHT) & spikes.is_atom] = np.inf
    else:
        answer = Search(window, tails, allowance, budget).run(max(target - window.error, share))
    value, error = window.sign * answer.value, answer.error + window.error * gain
    if window.forward:
        offset = _forward_value(leg, window)
        sizes = np.abs(offset) + np.abs(window.forward.cash)
        value, error = value + offset, error + 4 * EPS * sizes * (1 + abs(leg.drift * leg.T))
    # The value lies between these, whatever the grids said.
    least = 0.0 if leg.amounts is None or leg.amounts.min() >= 0 else -most
    value[0] = np.fmin(np.fmax(value[0], least), most)
    error[0] = np.fmin(error[0], np.maximum(value[0] - least, most * (1 + 1e-9) - value[0]))
    return Answer(value, error, answer.settings)


def on_grid(leg: Leg, tails: Tails, settings: Settings) -> Real:
    """The value that `settings` give, with no estimate."""
    window = confine(leg, tails, payment_bound(leg, tails), settings.slack)
    value = _forward_value(leg, window)
    return value if window.leg is None else value + window.sign * Search.again(window, settings)


class Search:
    """Aliasing is bounded beforehand. Truncation is too if Ψ decays fast, and else is observed."""

    recursion: ClassVar[type[Recursion]] = Recursion
    terms: ClassVar[float] = 1.0
    """Over how many terms of one size rounding adds up, if Ψ decays fast."""

    def __init__(self, window: Window, tails: Tails, allowance: Allowance, budget: Budget) -> None:
        assert window.leg is not None
        self.leg, self.window, self.tails, self.budget = window.leg, window, tails, budget
        self.share, self.slack, gain = allowance
        self.circle = circle(self.leg, window, tails, self.slack, self.terms)
        if not math.isfinite(self.circle.x_max):
            raise ValueError("the process's tails are too heavy to price this option")
        self.aliasing = 2 * self.slack * gain

    @classmethod
    def again(cls, window: Window, settings: Settings) -> Real:
        """The window's value on the grid that a search ended with."""
        assert window.leg is not None
        taper = Taper.of(window.leg) if settings.tapered else None
        sizes = [settings.M // 4, settings.M // 2] * settings.extrapolated + [settings.M]
        grids = (Grid(M, settings.x_max, settings.damping) for M in sizes)
        values = [cls.recursion(window, grid, settings.filter, taper).values() for grid in grids]
        if settings.extrapolated:
            values[-1][0] = aitken(*values)[0][0]
        return values[-1]

    def run(self, target: float) -> Answer:
        leg, budget = self.leg, self.budget
        needed, truncation, taper = self._points_needed()
        cost, bounded = self._seconds(needed), None
        if needed <= budget.finest:
            if cost <= budget.left:
                bounded = self._unfiltered(needed, taper)
            elif budget.declines and not leg.decays_slowly():
                raise OutOfPatience
        too_dear = bounded is None or bounded.work > budget.most_work
        if bounded is None or (too_dear and budget.declines):
            budget.expect(leg, target)
            nearly = cost < _NEARLY_AFFORDABLE * budget.left and not leg.decays_slowly()
            with budget.holding_back(3 / 4 if nearly and needed <= budget.finest else 0):
                observed = self._climb(target, budget.most_work, last=True)
            if budget.declines or leg.decays_slowly() or observed.error[0].max() <= target:
                return observed
            # The finest grid that is still affordable falls short too, but perhaps by less.
            M = min(needed, budget.finest)
            while M > _FEWEST_POINTS and self._seconds(M) > budget.left:
                M *= _COARSER
            too_few = self._fewest_tapered() if taper else _FEWEST_POINTS
            if too_few >= M or not 2 * truncation.errors(int(M))[0] < observed.error[0].max():
                return observed
            cost, bounded = self._seconds(M), self._unfiltered(M, taper)
        elif bounded.work > _COSTLY * budget.most_work and not budget.declines:
            budget.left -= cost
            observed = self._climb(target, min(_WORTH_TRYING * bounded.work, budget.most_work))
            budget.left += cost
            if (observed.error <= targets(target, leg.orders)).all():
                return observed
        budget.spend(cost)
        value, around = bounded.values(), self.circle
        error = self.aliasing + truncation.errors(bounded.M)[:, None, None] + bounded.rounding()
        settings = Settings(bounded.M, None, around.x_max, 0.0 - around.tilt, self.slack)
        return Answer(value, error + np.zeros(value.shape), settings._replace(tapered=bool(taper)))

    def undecided(self, spikes: Spikes, xi_max: float) -> Real:
        """What the spikes on barriers and strikes are worth. At an atom there is no derivative."""
        leg, tails, orders = self.leg, self.tails, column(self.leg.orders)
        # The most that is paid, under the pricing measure or the stock's.
        paid = np.exp(np.min((tails.kappa + self.window.c)[(tails.s == 0) | (tails.s == 1)]))
        on_barrier, on_strike = spikes.at_barriers()[:, None], spikes.at_strikes()
        doubt = paid * on_barrier * xi_max**orders
        if leg.digital:
            doubt = doubt + on_strike * xi_max**orders
        else:
            kink = np.where(orders > 0, xi_max ** (orders - 1), spikes.kink)
            doubt = doubt + on_strike * np.exp(leg.last_strikes) * kink
        if leg.orders > 1 and spikes.is_atom:
            doubt[1:, on_barrier + on_strike > LIGHT] = np.inf
        return np.asarray(doubt)

    def _points_needed(self) -> tuple[float, Truncation, Taper | None]:
        """The least M whose truncation is bounded well enough, with the bound and any taper."""

        def least(truncation: Truncation) -> float:
            needed = truncation.points_needed(self.share)
            most = max(min(_FINER_BOUNDED * needed, self.budget.finest), needed)
            for order in range(1, self.leg.orders):
                wanted = truncation.points_needed(self.share * LOOSER**order, order)
                needed = max(needed, min(wanted, most))
            return needed

        whole = Truncation(self.leg, self.circle)
        needed = least(whole)
        if self.leg.dates.dividend_count and (taper := Taper.of(self.leg)):
            tapered = Truncation(self.leg, self.circle, taper)
            if (fewer := max(least(tapered), self._fewest_tapered())) < needed:
                return fewer, tapered, taper
        return needed, whole, None

    def _fewest_tapered(self) -> float:
        return 2 * TAPERED_RADIANS * self.circle.x_max / (math.pi * self.window.length)

    def _unfiltered(self, points: float, taper: Taper | None) -> Recursion:
        grid = Grid(smooth_length(int(points)), self.circle.x_max, -self.circle.tilt)
        return self.recursion(self.window, grid, None, taper)

    def _seconds(self, M: float, filtered: bool = False) -> float:
        return seconds(self.leg, M, filtered, stepwise=self.recursion is not Recursion)

    def _climb(self, target: float, most_work: float, last: bool = False) -> Answer:
        """Filtered values on finer and finer grids, until they settle or the work runs out.

        If they are the `last` resort, they may go past `most_work` for a target that is in sight.
        """
        leg, budget = self.leg, self.budget
        if last and leg.decays_slowly():
            self.circle = circle(leg, self.window, self.tails, self.slack, _LONG_SUM)
        x_max, damping = self.circle.x_max, 0.0 - self.circle.tilt
        settings = Settings(2, None, x_max, damping, self.slack)
        best = Answer(np.zeros(leg.shape), np.full(leg.shape, np.inf), settings)
        values: list[Real] = []
        aims, settled_at = targets(target, leg.orders), math.inf
        octaves = range(2 if leg.N > _MANY_DATES else 7, budget.finest.bit_length())
        for M in (odd << n for n in octaves for odd in (2, 3) if odd << n <= budget.finest):
            cost = self._seconds(M, filtered=True)
            if not values and cost > _DEAR and self._seconds(2 * M, True) < _MOSTLY_CALLS * cost:
                continue
            if cost > budget.left:
                if budget.declines and math.isinf(settled_at):
                    raise OutOfPatience
                break
            recursion = self.recursion(self.window, Grid(M, x_max, damping), _FILTER)
            if recursion.work > most_work:
                room = min(budget.left / (_ALL_GRIDS * cost), budget.finest / M)
                if not (last and target < best.error[0].max() <= target * room**_HOPED_ORDER):
                    break
            budget.spend(cost)
            values.append(recursion.values())
            rounding = recursion.rounding()
            (value, truncation), by_law = self._judge(np.array(values), rounding, M)
            error = truncation + self.aliasing + rounding
            # A coarser grid's estimate still holds, once the move from its value is added.
            error = np.fmin(error, best.error + np.abs(value - best.value))
            # A derivative's rounding grows with the grid, so a coarser one may be the better.
            coarser = (error > best.error) & (column(leg.orders) > 0)
            value[coarser], error[coarser] = best.value[coarser], best.error[coarser]
            best = Answer(value, error, Settings(M, _FILTER, x_max, damping, self.slack, by_law))
            settled = (error <= aims) | (truncation <= rounding)
            if settled[0].all():
                settled_at = min(settled_at, M)
                if settled.all() or _FINER_FILTERED * settled_at <= M:
                    break
        budget.ran_out |= last and math.isinf(settled_at)
        return best

    def _judge(self, values: Real, rounding: Real, M: int) -> tuple[Estimate, bool]:
        """The best value with its truncation error, and whether the first was extrapolated."""
        leg, h = self.leg, math.pi / self.circle.x_max
        xi_max = h * M / 2
        value, error = by_spread(values, rounding)
        value, unknown = value.copy(), np.full_like(error, np.inf)
        if xi_max * self.window.length < _FEWEST_RADIANS or np.isinf(error).all():
            return Estimate(value, unknown), False
        edges = tuple(end for stream in self.window.streams for end in stream[:2])
        spikes, by_law = Spikes(leg, edges, h, xi_max), False
        if spikes.hidden:
            return Estimate(value, unknown), False
        alike = leg.table.even and leg.table.constant and self.recursion is Recursion
        if alike and not spikes.many and leg.decays_slowly():
            limit = extrapolated(values, rounding, spikes.blur())
            better = limit.error < error
            value[better], error[better] = limit.value[better], limit.error[better]
            by_law = bool(better[0, 0, 0])
        return Estimate(value, error + self.undecided(spikes, xi_max)), by_law


def _forward_value(leg: Leg, window: Window) -> Real:
    """The value of the forward contract that parity has taken out of a window."""
    value = np.zeros(leg.shape)
    if window.forward:
        if window.forward.stock:
            value += window.forward.stock * np.exp(leg.x + leg.dates.carry * leg.T)[:, None]
        value[0] += window.forward.cash
    return value


def _sharpness(leg: Leg) -> float:
    """The highest frequency in the first step's law."""
    xi = np.append(0.0, SCAN[::16])
    gone = leg.dates.times[0] * envelope(leg.process, xi, 0.0) < _GONE
    sharpest = float(xi[gone.argmax()] if gone.any() else xi[-1])
    return min(sharpest, _SHARPEST_FAR_AWAY) if leg.decays_slowly() else sharpest
