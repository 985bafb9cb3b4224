"""Find a grid that brings a window's claim within a target, and price on it."""

import math

import numpy as np

from pricers.accuracy import work
from pricers.accuracy.answers import LIGHT, LOOSER, Answer, Settings, column, targets
from pricers.accuracy.bounds import Truncation, circle
from pricers.accuracy.recursion import Recursion
from pricers.accuracy.refinement import Estimate, by_spread, extrapolated
from pricers.accuracy.spikes import Spikes
from pricers.accuracy.window import Window
from pricers.arrays import Real
from pricers.filters import Exponential, Filter
from pricers.grid import Grid
from pricers.limits import MAX_ACCURACY_M, MAX_WORK
from pricers.tails import Tails
from pricers.transforms.circulant import smooth_length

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
# For the derivatives' sake a bounded grid may grow, and filtered ones go on, by these factors.
_FINER_BOUNDED, _FINER_FILTERED = 2, 8


class Search:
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
            self.budget.expect(self.claim, target, self.orders)
            if self.claim.problem.decays_slowly():
                self.circle = circle(self.claim, self.window, self.tails, self.slack, _LONG_SUM)
            return self._climb(target, MAX_WORK)
        if bounded.work > _COSTLY * MAX_WORK and math.isinf(self.budget.left):
            observed = self._climb(target, _WORTH_TRYING * bounded.work)
            if (observed.error <= targets(target, self.orders)).all():
                return observed
        self.budget.spend(work.seconds(self.claim, needed, self.orders))
        value = bounded.values()
        error = self.aliasing + truncation.errors(bounded.M)[:, None, None] + bounded.rounding()
        return Answer(value, error + np.zeros(value.shape), self._settings(bounded.M, None))

    def _climb(self, target: float, most_work: float) -> Answer:
        """Filtered values on finer and finer grids, until they settle or the work runs out."""
        shape = self.orders, self.claim.x.size, self.claim.k.size
        best = Answer(np.zeros(shape), np.full(shape, np.inf), self._settings(2, None))
        values: list[Real] = []
        aims, settled_at = targets(target, self.orders), math.inf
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
            settled = (error <= aims) | (truncation <= rounding)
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
        claim, tails, orders = self.claim, self.tails, column(self.orders)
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
            doubt[1:, on_barrier + on_strike > LIGHT] = np.inf
        return np.asarray(doubt)

    def _recursion(self, M: int, filter: Filter | None) -> Recursion:
        grid = Grid(M, self.circle.x_max, -self.circle.tilt)
        return Recursion(self.claim, self.window, grid, filter, self.orders)

    def _settings(self, M: int, filter: Filter | None, by_law: bool = False) -> Settings:
        return Settings(M, filter, self.circle.x_max, 0.0 - self.circle.tilt, self.slack, by_law)
