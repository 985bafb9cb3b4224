"""Any table of dates, on meshes that move with the drift.

In y = x − (the drift so far) a step has no shift, so its matrix depends on its length alone, and a
curve costs nothing. Spikes and fronts stand still. It is the barriers that move: each date's has
its own place in y, which is an edge, and the cells beyond it are emptied on that date.

The dates are cut into *stages* of a few dozen, each with its own mesh, so that the work grows only
like their number. A dividend ends a stage.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.galerkin.assembly import after_dividend, before_dividend, step_matrix, transfer_matrix
from pricers.galerkin.claim import Bounded
from pricers.galerkin.fixed import barrier_zone, cell_stakes
from pricers.galerkin.fronts import SHARE, Front, Stakes
from pricers.galerkin.kernel import FREQUENCIES, index_of
from pricers.galerkin.mesh import (
    LEAST_ORDER,
    MOST_ORDER,
    Mesh,
    Whole,
    Zone,
    distinct_edges,
    graded_edges,
    usual_order,
)
from pricers.galerkin.solver import (
    KERNEL_SECONDS,
    Answer,
    Budget,
    DateSolver,
    Misfit,
    Solution,
    matrix_seconds,
    product_seconds,
)
from pricers.table import Table

# A stage's steps, times the distinct lengths among them, are at most this many. Under a limit on
# the unknowns, each step is allowed so many of them.
_STAGE, _UNKNOWNS_PER_STEP = 36, 24
_STAGE_SECONDS = 2e-3
# Cells at a spike are this share of its gap to the nearest front, and grow at this slope.
_SPIKE_CELL, _SPIKE_SLOPE = 1 / 3, math.log(2.5)
# A rough point of the density and one of the value get edges within this share of a usual cell.
_NEAR = 0.3
# They are blurred once −ln |Φ| has reached this.
_BLURRED = 3.0
# Between two dates' barriers, each polynomial fits the value and the density this much better.
_SHARP = 6.5


class Points(NamedTuple):
    """Places in y where the density or the value is rough, and the times that made them so."""

    place: Real
    time: Real
    given: NDArray[np.bool_]
    """True for a spot or a strike, and False for a barrier."""

    @classmethod
    def at(cls, place: Real, time: Real | float, given: bool) -> Self:
        return cls(place, np.full(place.size, time), np.full(place.size, given))

    def where(self, chosen: NDArray[np.bool_] | Whole) -> Self:
        return type(self)(self.place[chosen], self.time[chosen], self.given[chosen])

    def within(self, low: Real | float, high: Real | float) -> Self:
        return self.where((low <= self.place) & (self.place <= high))

    def plus(self, other: Self) -> Self:
        return type(self)(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def beside(self, places: Real) -> tuple[Self, Self]:
        """The nearest of these points below each place, and above it; or else the nearest."""
        rising = self.where(np.argsort(self.place, kind="stable"))
        above = rising.place.searchsorted(places)
        last = rising.place.size - 1
        return rising.where(np.maximum(above - 1, 0)), rising.where(np.minimum(above, last))


class Spike(NamedTuple):
    place: float
    width: float
    """That of its cell."""
    stake: Real
    """What losing each frequency would cost, over the targets."""


@dataclass(frozen=True)
class Stage:
    steps: slice
    dividend: float
    """What is paid at its end, in the units of y."""
    barriers: Points
    """Those of its dates, from before that dividend."""
    low: Real
    """For each of those, the lower end of what survives on its date."""
    high: Real


def least_seconds(table: Table) -> float:
    """Less than the work on any first meshes, and far quicker to count."""
    lengths = len({row.length for row in table.rows})
    stages = table.N / _STAGE + sum(row.repeats for row in table.rows if row.dividend)
    return lengths * (KERNEL_SECONDS + matrix_seconds(150, 200)) + 4 * stages * _STAGE_SECONDS


class MovingMesh(DateSolver):
    def __init__(self, claim: Bounded, budget: Budget) -> None:
        super().__init__(claim, budget)
        table, law = claim.table, claim.law
        self.lengths, self.carries = table.lengths, table.column("carry")
        self.kinds, kind = np.unique(self.lengths, return_inverse=True)
        velocities = np.array([law.velocity(step) for step in self.kinds.tolist()])[kind]
        self.shifts = (velocities + (self.carries - law.carry)) * self.lengths
        self.offsets = np.cumsum(self.shifts, dtype=np.longdouble).astype(np.float64)
        """x − y at the end of each step."""
        self.travel = float(np.abs(self.offsets).max())
        repeats, paid = [row.repeats for row in table.rows], table.column("dividend")
        self.after = {s: np.repeat(claim.levels(s), repeats) - self.offsets for s in (-1, 1)}
        """The barriers in y. They are checked after a step's dividend."""
        self.paid = paid * np.exp(-self.offsets * (paid > 0))
        lifted = {s: np.logaddexp(level, np.log(self.paid)) for s, level in self.after.items()}
        self.before = {s: np.where(np.isinf(y), y, lifted[s]) for s, y in self.after.items()}
        """The same barriers, for the price just before that dividend."""
        self._built: dict[tuple[int, float], tuple[Mesh, Real]] = {}
        self._stored = 0

    @cached_property
    def stages(self) -> list[Stage]:
        most = max(min(_STAGE, self.budget.unknowns // _UNKNOWNS_PER_STEP), 1)
        starts, kinds = [0], set[float]()
        for n, length in enumerate(self.lengths.tolist()):
            kinds.add(length)
            count = n + 1 - starts[-1]
            if count > 1 and (self.paid[n - 1] or count > most or count * len(kinds) > _STAGE):
                starts.append(n)
                kinds = {length}
        stages = []
        for steps in (slice(*pair) for pair in pairwise([*starts, self.lengths.size])):
            low, high = self.before[-1][steps], self.before[1][steps]
            both = Points.at(np.append(low, high), np.tile(self.claim.table.times[steps], 2), False)
            stages.append(Stage(steps, float(self.paid[steps][-1]), both, low, high))
        return stages

    @cached_property
    def stakes(self) -> Stakes:
        claim, stakes = self.claim, Stakes(self.claim, self.targets)
        ahead = self._fronts[0]
        if (barriers := ahead.where(~ahead.given)).place.size:
            for nearest in barriers.beside(claim.x):
                gap = np.abs(nearest.place - claim.x)[:, None]
                size = self.travel + 2 * np.abs(claim.x)[:, None] + gap + bool(claim.dividends)
                stakes.graze(Front(0.0, claim.bound), nearest.time, gap, size, slice(None))
        if claim.side:
            places = claim.last_strikes - self.offsets[-1]
            for stage in self.stages[-2::-1]:
                places = before_dividend(places, stage.dividend)
            gap = np.abs(places - claim.x[:, None])
            size = self.travel + np.abs(places) + np.abs(claim.x)[:, None] + bool(claim.dividends)
            stakes.graze(stakes.strike(), np.full(claim.x.size, claim.T), gap, size, slice(None))
        return stakes

    @cached_property
    def _lifetime(self) -> float:
        """After so long, a rough point is smooth enough for the usual cells."""
        claim = self.claim
        frequency = Stakes(claim, self.targets).resolves / claim.path_width
        worst = np.max(claim.bound * frequency ** np.arange(claim.orders) / self.targets)
        damping = -float(claim.law.decay[index_of(frequency)])
        return math.log(max(worst / SHARE, 2)) / max(damping, 1e-300)

    @cached_property
    def _fronts(self) -> list[Points]:
        """Where the value is rough at the start of each stage, and at the end of the last."""
        claim, times = self.claim, self.claim.table.times
        strikes = claim.last_strikes - self.offsets[-1] if claim.side else np.empty(0)
        fronts = [Points.at(strikes, claim.T, True)]
        for stage in reversed(self.stages):
            later = self._seen_from(stage, fronts[-1]).within(stage.low.max(), stage.high.min())
            # A barrier shows from here only if no earlier one of the stage hides it.
            low = np.maximum.accumulate(np.append(-np.inf, stage.low[:-1]))
            high = np.minimum.accumulate(np.append(np.inf, stage.high[:-1]))
            both = stage.barriers.within(np.tile(low, 2), np.tile(high, 2)).plus(later)
            recent = both.time - times[stage.steps.start] < self._lifetime
            fronts.append(both.where(recent & np.isfinite(both.place)))
        return fronts[::-1]

    def _seen_from(self, stage: Stage, fronts: Points) -> Points:
        """The fronts at the start of the next stage, as they are before this one's dividend."""
        if stage is self.stages[-1]:
            return fronts
        return fronts._replace(place=before_dividend(fronts.place, stage.dividend))

    @cached_property
    def _plans(self) -> list[tuple[Mesh, Real]]:
        """Each stage's first mesh, and the edges that it cannot do without."""
        self.budget.seconds -= _STAGE_SECONDS * len(self.stages)
        past, plans = Points.at(self.claim.x, 0.0, True), []
        for stage, fronts in zip(self.stages, self._fronts[1:], strict=True):
            plans.append(self._plan(stage, past, self._seen_from(stage, fronts)))
            low = np.maximum.accumulate(stage.low[::-1])[::-1]
            high = np.minimum.accumulate(stage.high[::-1])[::-1]
            own = stage.barriers.within(np.tile(low, 2), np.tile(high, 2))
            past = past.within(low[0], high[0]).plus(own)
            past = past._replace(place=after_dividend(past.place, stage.dividend))
            recent = stage.barriers.time[-1] - past.time < self._lifetime
            past = past.where(recent & np.isfinite(past.place))
        return plans

    @property
    def meshes(self) -> list[Mesh]:
        return [mesh for mesh, _ in self._plans]

    def _plan(self, stage: Stage, past: Points, later: Points) -> tuple[Mesh, Real]:
        """A stage's mesh, given the rough points of the density before it and the value after."""
        claim, steps = self.claim, stage.steps
        entry = max(steps.start - 1, 0)
        offsets = self.offsets[entry : steps.stop]
        least, most = float(offsets.min()), float(offsets.max())
        zones = [
            z._replace(low=z.low - most, high=z.high - least) for z in claim.zones(claim.path_width)
        ]
        step = float(self.lengths[entry : steps.stop + 1].max())
        shift = float(np.abs(self.shifts[entry : steps.stop + 1]).max())
        span, needed = {}, []
        for side in (-1, 1):
            places = self.before[side][steps]
            if steps.start:
                places = np.append(places, self.after[side][entry])
            real = places[np.isfinite(places)]
            cut_off = claim.ends[side] - (most if side < 0 else least)
            ends = real if real.size == places.size else np.append(real, cut_off)
            span[side] = side * float(np.max(side * ends))
            needed.append(real)
            own = self.before[side][steps]
            if np.isinf(own).all() and real.size:
                zones.append(barrier_zone(claim, real[0], real[0], step, shift))
            # A barrier that steps has a zone at each of its levels.
            for level in np.unique(np.round(own + self.offsets[steps], 9)[np.isfinite(own)]):
                run = own[np.abs(own + self.offsets[steps] - level) < 1e-9]
                zones.append(barrier_zone(claim, run.min(), run.max(), step, shift))
        if span[-1] >= span[1]:
            span[1] = span[-1] + 1
        barriers = np.concatenate(needed)

        dates = stage.barriers.where(np.isfinite(stage.barriers.place))
        edges, spikes = self._meetings(past, dates.plus(later))
        edges += self._meetings(dates, later)[0]
        if stage is self.stages[-1] and later.place.size == 1:
            edges.append(later.place)
        zones += [Zone(y, y, width, _SPIKE_SLOPE) for y, width, _ in spikes]
        fixed = distinct_edges(span[-1], span[1], np.concatenate([barriers, *edges]), self.travel)
        mesh = self._ordered(graded_edges(fixed, zones), barriers, spikes, (least + most) / 2, step)
        return claim.extended(mesh), fixed[np.unique(_nearest(fixed, barriers))]

    def _meetings(self, past: Points, fronts: Points) -> tuple[list[Real], list[Spike]]:
        """Edges that keep these rough points apart, and the spikes that need small cells."""
        claim, stakes = self.claim, self.stakes
        edges: list[Real] = []
        spikes: list[Spike] = []
        if not (past.place.size and fronts.place.size):
            return edges, spikes
        for side, front in enumerate(fronts.beside(past.place)):
            gap, age = np.abs(front.place - past.place), front.time - past.time
            near = (age < self._lifetime) & (gap < claim.path_width)
            # A barrier's point counts if no other lies between, and both are sharper than the gap.
            adjacent = past.beside(front.place)[1 - side].place == past.place
            sharp = age * claim.law.decay[index_of(1 / np.maximum(gap, 1e-15))] > -_BLURRED
            near &= past.given | (adjacent & sharp & (gap < _NEAR * claim.path_width))
            edges += [front.place[near], past.place[near & ~past.given]]
            for i in np.flatnonzero(near & past.given):
                kind = stakes.strike() if front.given[i] else Front(0.0, claim.bound)
                stake = stakes.stake(kind, age[i])
                width = max(stakes.width_for(stake), _SPIKE_CELL * gap[i], 1e-14)
                # Beside a bare atom the value is smooth right up to the edge.
                if width < claim.path_width and self._singular(gap[i]):
                    ratio = (stake / self.targets[:, None]).max(axis=0)
                    spikes.append(Spike(float(past.place[i]), width, ratio))
        return edges, spikes

    def _singular(self, width: Real | float) -> NDArray[np.bool_]:
        """Whether |Φ| goes on falling at scales below this, as it does not if jumps are few."""
        decay = self.claim.law.decay
        return np.asarray(decay[-1] < 1.02 * decay[index_of(4 / np.maximum(width, 1e-15))])

    def _ordered(
        self,
        edges: Real,
        barriers: Real,
        spikes: list[Spike],
        offset: float,
        step: float,
    ) -> Mesh:
        """A mesh on these edges, with the polynomials that each cell is likely to need."""
        claim, widths = self.claim, np.diff(edges)
        layer = 1 / FREQUENCIES[claim.law.fades_at(step, -1.0)]
        on_barrier = np.isin(np.arange(edges.size), _nearest(edges, barriers))
        between = on_barrier[:-1] & on_barrier[1:] & (widths < claim.path_width / 4)
        # Between two dates' barriers the value is rough at one end and the density at the other.
        halved = between & (widths > 8 * layer) & self._singular(widths) & (widths > 1e-12)
        edges = np.sort(np.append(edges, (edges[:-1] + widths / 2)[halved]))
        between, widths = np.repeat(between, 1 + halved), np.diff(edges)

        stakes = cell_stakes(claim, edges + offset)
        orders = usual_order(stakes)
        few = 2 + np.log(np.maximum(stakes, 1)) / (2 * np.log(_SHARP + 4 * layer / widths))
        orders = np.where(between, np.minimum(few, orders), orders)
        for place, _, ratio in spikes:
            near = np.maximum(edges[:-1] - place, place - edges[1:]) < widths
            orders[near] = np.maximum(orders[near], usual_order(ratio[index_of(1 / widths[near])]))
        return Mesh(edges, np.clip(np.rint(orders).astype(np.int64), LEAST_ORDER, MOST_ORDER))

    def fitted(self) -> list[Mesh]:
        return [mesh.fitted(self.budget.unknowns, keep) for mesh, keep in self._plans]

    def seconds(self, meshes: list[Mesh]) -> float:
        claim, nodes = self.claim, self.kernel(float(self.lengths[0])).size
        columns = claim.orders * claim.x.size + claim.k.size
        building, stepping, kept, states = 0.0, 0.0, 0, 0
        for index, (stage, mesh) in enumerate(zip(self.stages, meshes, strict=True)):
            lengths = self.lengths[stage.steps]
            for step in set(lengths.tolist()):
                known = self._built.get((index, step), [None])[0] is mesh
                kept += mesh.size**2
                passes = 1 - known if kept <= self.budget.numbers else 2
                building += passes * matrix_seconds(mesh.size, nodes)
            stepping += _STAGE_SECONDS + 2 * lengths.size * product_seconds(mesh.size, columns / 2)
            states += 2 * lengths.size * mesh.orders.size * columns
        if states > 2 * self.budget.numbers:
            return math.inf
        fitting = (self.kinds.size - len(self._kernels)) * KERNEL_SECONDS
        return fitting + building + stepping + 1e-8 * states

    def raw(self) -> Answer:
        meshes = self.fitted()
        passes = Passes(self, meshes)
        values = None
        for index in reversed(range(len(meshes))):
            values = passes.backward(index, values)[0][0]
        return self.answer(meshes, (passes.start @ values).reshape(self.claim.shape))

    def solve(self, meshes: list[Mesh]) -> Solution:
        claim, passes = self.claim, Passes(self, meshes)
        rows, densities = passes.start, []
        for index, mesh in enumerate(meshes):
            each, rows = passes.forward(index, rows)
            mass = np.maximum.reduceat(np.abs(each), mesh.starts[:-1], axis=2)
            densities.append((each[:, :, mesh.top.ravel()].transpose(0, 2, 1), mass))
        values, misfits = None, []
        exposure, magnitude = np.zeros((2, len(passes.start), claim.k.size))
        next_highest = np.full((1, claim.k.size), claim.bound * abs(claim.touches))
        for index, mesh in reversed(list(enumerate(meshes))):
            each, residual = passes.backward(index, values)
            values, (density, mass) = each[0], densities.pop()
            misfits.append(Misfit.of(density, residual))
            height = np.maximum.reduceat(np.abs(each), mesh.starts[:-1], axis=1)
            # A kernel's error acts on all that is alive before its step, and on the value after it.
            highest = np.concatenate([height.max(axis=1), next_highest])
            exposure += mass.sum(axis=2).T @ np.maximum(highest[:-1], highest[1:])
            magnitude += np.tensordot(mass, height, ((0, 2), (0, 1)))
            next_highest = highest[:1]
        return Solution(passes.start @ values, exposure + next_highest, magnitude, misfits[::-1])

    def matrix(self, index: int, mesh: Mesh, step: float) -> Real:
        """A step's matrix on a stage's mesh. Those that there is room for are kept."""
        known, matrix = self._built.pop((index, step), (None, np.empty(0)))
        self._stored -= matrix.size
        if known is not mesh:
            matrix = step_matrix(replace(self.kernel(step), shift=0.0), mesh)[:-1, :-1]
        if self._stored + matrix.size <= self.budget.numbers:
            self._built[index, step] = mesh, matrix
            self._stored += matrix.size
        return matrix

    def _first_step_error(self) -> Real:
        first = np.array([self.before[-1][0], self.before[1][0]])
        landing = np.abs(self.claim.x[:, None] - first).min(axis=1)
        kernel = self.kernel(float(self.lengths[0]))
        return self.stakes.first_step_error(kernel, self.kernel_tolerance, landing)


class Passes:
    """The two passes over a stage. Each has a state for each date, and one for its start.

    The first stage has none for its start, since its first step is taken from the spots themselves.
    """

    def __init__(self, solver: MovingMesh, meshes: list[Mesh]) -> None:
        self.solver, self.meshes, claim = solver, meshes, solver.claim
        self.factors = np.exp(claim.law.tilt * solver.carries * solver.lengths)
        self.coupons = claim.coupons()
        self.ruined = claim.ruined() if claim.dividends else None
        kernel = replace(solver.kernel(float(solver.lengths[0])), shift=0.0)
        self.start = self.factors[0] * claim.first_step(kernel, meshes[0]).reshape(
            -1, meshes[0].size
        )
        self._transfers: dict[int, Real] = {}

    def forward(self, index: int, rows: Real) -> tuple[Real, Real]:
        """The densities as they arrive, and the one that enters the next stage."""
        states = [rows] if index else []
        for n, matrix, first, stop in self._steps(index):
            arrived = self.factors[n] * (rows @ matrix) if n else rows
            states.append(arrived)
            rows = np.zeros_like(arrived)
            rows[:, first:stop] = arrived[:, first:stop]
        if index + 1 < len(self.meshes):
            rows = rows @ self._transfer(index)
        return np.array(states), rows

    def backward(self, index: int, later: Real | None) -> tuple[Real, Real]:
        """The values, and what each step puts into their highest polynomials from the others.

        `later` is the value at the start of the next stage.
        """
        solver, claim, mesh = self.solver, self.solver.claim, self.meshes[index]
        stage, top = solver.stages[index], mesh.top.ravel()
        offset = float(solver.offsets[stage.steps.stop - 1])
        if later is None:
            values = claim.payoff(mesh, offset)
            made = values[top]
        else:
            transfer, highest = self._transfer(index), self.meshes[index + 1].top.ravel()
            values = transfer @ later + self._after_ruin(index, offset)
            made = values[top] - transfer[np.ix_(top, highest)] @ later[highest]
        pays = claim.touches or self.coupons[stage.steps].any()
        cash = claim.cash(mesh)[:, None] if pays else np.zeros((mesh.size, 1))
        states, residuals, carried = [], [], {}
        for n, matrix, first, stop in reversed(self._steps(index)):
            dead = np.ones(mesh.size, np.bool_)
            dead[first:stop] = False
            if pays:
                one = cash * math.exp(-claim.law.tilt * solver.offsets[n])
                values, made = values + one * self.coupons[n], made + one[top] * self.coupons[n]
            values[dead] = one[dead] if claim.touches else 0
            residuals.append(np.where(dead[top, None], values[top], made))
            states.append(values)
            if n:
                if id(matrix) not in carried:
                    carried[id(matrix)] = matrix[np.ix_(top, top)]
                kept, values = (
                    carried[id(matrix)] @ values[top],
                    self.factors[n] * (matrix @ values),
                )
                made = values[top] - self.factors[n] * kept
        if index:
            states.append(values)
            residuals.append(made)
        return np.array(states[::-1]), np.array(residuals[::-1])

    def _steps(self, index: int) -> list[tuple[int, Real, int, int]]:
        """Each step of a stage, its matrix, and the range of the unknowns that survive it."""
        solver, mesh, stage = self.solver, self.meshes[index], self.solver.stages[index]
        steps, lengths = range(stage.steps.start, stage.steps.stop), solver.lengths[stage.steps]
        taken = lengths[not index :].tolist()
        matrices = {step: solver.matrix(index, mesh, step) for step in set(taken)}
        each = [np.empty(0)] * (not index) + [matrices[step] for step in taken]
        first, stop = (
            mesh.starts[_nearest(mesh.edges, y)].tolist() for y in (stage.low, stage.high)
        )
        return list(zip(steps, each, first, stop, strict=True))

    def _transfer(self, index: int) -> Real:
        """From the next stage's mesh to this one's."""
        matrix = self._transfers.pop(index, None)
        if matrix is None:
            onto, mesh = self.meshes[index : index + 2]
            dividend, tilt = self.solver.stages[index].dividend, self.solver.claim.law.tilt
            matrix = transfer_matrix(mesh, onto, dividend, tilt)
            if len(self.meshes) * matrix.size <= self.solver.budget.numbers // 2:
                self._transfers[index] = matrix
        return matrix

    def _after_ruin(self, index: int, offset: float) -> Real | float:
        """The value where a stage's dividend takes the price below the next mesh, to about 0."""
        stage = self.solver.stages[index]
        if self.ruined is None or not stage.dividend or math.isfinite(stage.low[-1]):
            return 0.0
        worth = self.ruined[stage.steps.stop - 1]
        floor = before_dividend(self.meshes[index + 1].edges[:1], stage.dividend) + offset
        floors = np.repeat(floor, worth.size)
        return self.solver.claim.project(self.meshes[index], offset, 0.0, worth, -1, floors)


def _nearest(edges: Real, places: Real) -> Whole:
    """The edge that is nearest to each place."""
    return ((edges[1:] + edges[:-1]) / 2).searchsorted(places)
