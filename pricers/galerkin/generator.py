"""Continuous monitoring, from a Galerkin matrix of the process's generator.

Back from the maturity the value solves ∂u/∂τ = Lu between the barriers, and is 0 beyond them. With
the exponent written as drift·s + s²·g(s), L is drift·∂ + ∂G∂, where G is a convolution with a sum
of exponentials. So for continuous piecewise polynomials u and w,

    ∫ w·Lu = drift·∫ w·u′ − ∫ w′·Gu′,

and the matrix of G on their derivatives is that of an ordinary step. Each cell's highest polynomial
is damped at the rate that makes the scheme upwind. The value can then keep the jump that it has at
a barrier which the drift leads away from.

A *stage* is a stretch of time with the same barriers and no dividend, and has its own mesh. Within
it, a Padé approximant of the exponential takes the steps in time. The estimate of the error
compares three *levels* in a row, which differ in cells, polynomials and steps, and adds what is at
stake where a spike meets a front.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.polynomial.legendre import legvander
from scipy import sparse
from scipy.linalg import lapack

from pricers.arrays import Real
from pricers.galerkin.assembly import after_dividend, before_dividend, step_matrix, transfer_matrix
from pricers.galerkin.claim import Bounded, Lookback
from pricers.galerkin.fronts import SHARE, Front, Stakes
from pricers.galerkin.kernel import FREQUENCIES, fit_generator, index_of
from pricers.galerkin.mesh import MOST_ORDER, Mesh, Zone, derivative, distinct_edges, graded_edges
from pricers.galerkin.solver import EPS, Answer, Budget, Solver, TooMuchWorkError, matrix_seconds
from pricers.table import Step

# The first level aims at this many digits less than the tolerance, and each next at so many more.
_FIRST_DIGITS, _MORE_DIGITS, _MOST_LEVELS = 0.5, 1.3, 8
# Cells shrink by the first ratio from level to level, and beyond the third level by the second.
_SHRINK, _LATE_SHRINK = 0.85, 0.65
_BASE_ORDER, _ORDER_PER_DIGIT = 3.0, 0.95
# Cells grow by this ratio away from a barrier. A spot's is this share of its distance from one.
_BARRIER_RATIO, _SPOT_CELL = 4.0, 0.6
# The most cells along a spike's path that the first level takes, for one price and for a ladder.
_PATH_CELLS, _LADDER_PATH_CELLS = 100, 20
# The error is taken for this many times the last change, or this share of the one before.
_LAST_CHANGE, _CHANGE_BEFORE, _SHARP_CHANGE_BEFORE = 3.0, 0.1, 0.5
_ROUNDING = 500 * EPS
# Levels go beyond this size for the price alone, and not for its derivatives.
_MOST_FOR_GREEKS = 700
# The radians that a wave may drift by in one step of time.
_TURN = 3.0
# Counted seconds, for each unknown cubed in a step's factors and squared in applying them.
_PER_ROW, _PER_FACTOR, _PER_STEP, _PER_SOLVE, _PER_COLUMN = 1e-3, 3.5e-10, 1e-4, 3e-9, 7e-10
_ON_THE_EXTREMUM = "a Greek does not exist, or is out of reach, with the spot on the extremum"


class Stage(NamedTuple):
    first: int
    """The place of its first row in the table."""
    rows: tuple[Step, ...]
    barriers: dict[int, float]

    @property
    def length(self) -> float:
        return sum(row.length for row in self.rows)


class Meeting(NamedTuple):
    """A spot's spike, and the front that is nearest to it at the end of a stage."""

    spot: int
    stage: int
    gaps: Real
    """For one or all strikes."""
    stake: Real


class Continuous(Solver):
    def __init__(self, claim: Bounded, budget: Budget) -> None:
        super().__init__(claim, budget)
        rows, levels = claim.table.rows, np.array([claim.levels(-1), claim.levels(1)]).T
        changes = [
            n
            for n in range(1, len(rows))
            if rows[n - 1].dividend or (levels[n] != levels[n - 1]).any()
        ]
        self.stages = [
            Stage(
                a,
                rows[a:b],
                {s: x for s, x in zip((-1, 1), levels[a], strict=True) if abs(x) < math.inf},
            )
            for a, b in pairwise([0, *changes, len(rows)])
        ]
        self.digits = math.log10(max(claim.bound / self.targets[0], 1e3))
        self.generator = fit_generator(claim.law, claim.T, max(0.1 ** (self.digits + 3), 1e-16))
        self.stakes = Stakes(claim, self.targets)

    @cached_property
    def meshes(self) -> list[Mesh]:
        return self._meshes(1)

    def raw(self) -> Answer:
        meshes = [mesh.fitted(self.budget.unknowns) for mesh in self.meshes]
        return self.answer(meshes, self._value(meshes, 1))

    def refined(self) -> Answer:
        claim, budget, targets = self.claim, self.budget, self.targets[:, None, None]
        floor = self.cut_off_error + self._rounding
        before = _SHARP_CHANGE_BEFORE if self._meetings else _CHANGE_BEFORE
        values: list[Real] = []
        best, level = None, 0
        # If the levels that the tolerance calls for are too dear, coarser ones give what they can.
        while not self._affords(level + 2, 2.0) and self.digits + level * _MORE_DIGITS > 2:
            budget.refused, level = True, level - 1
        for level in range(level, _MOST_LEVELS):  # noqa: B020
            meshes = self._meshes(level)
            size = max(mesh.size for mesh in meshes)
            if size > budget.unknowns // 2 or not budget.pays(self._seconds(meshes, level)):
                budget.refused = True
                break
            values.append(self._value(meshes, level))
            if len(values) < 3:
                continue
            changes = np.abs(np.diff(values[-3:], axis=0))
            moved = np.maximum(before * changes[0], _LAST_CHANGE * changes[1])
            doubt = self._doubt(level)
            error = moved + doubt + floor
            stalled = best is not None and not (error < best[2] / 1.5)[error > targets].any()
            if best is not None:
                error = np.fmin(error, best[2] + np.abs(values[-1] - best[1]))
            best = meshes, values[-1], error
            failing = moved > np.maximum(targets - floor - doubt, (floor + doubt) / 4)
            failing[1:] &= ~self._undefined[1:] & (size < _MOST_FOR_GREEKS)
            if not failing.any() or (stalled and len(values) > 4):
                break
        if best is None:
            raise TooMuchWorkError
        answer = self.answer(*best, (best[2][0] > targets[0]) * 2.0 * bool(self._meetings))
        answer.value[self._undefined] = answer.error[self._undefined] = np.nan
        return answer._replace(cause=_ON_THE_EXTREMUM) if claim.touches else answer

    def _affords(self, level: int, times: float) -> bool:
        meshes = self._meshes(level)
        small = max(mesh.size for mesh in meshes) <= self.budget.unknowns // 2
        return small and times * self._seconds(meshes, level) <= self.budget.seconds

    @property
    def _rounding(self) -> Real:
        claim = self.claim
        scale = np.minimum(self._distances(self.stages[0]), claim.spread)
        scale = np.where(scale > 0, scale, claim.spread)[:, None]
        powers = np.maximum(np.arange(claim.orders) - abs(claim.touches), 0)[:, None, None]
        size = claim.most_paid + claim.rebate * claim.growth / claim.weights[:, None]
        return np.asarray(_ROUNDING * size * (2 / scale) ** powers)

    def _distances(self, stage: Stage) -> Real:
        """From each spot to the nearest barrier."""
        levels = np.array([*stage.barriers.values(), np.inf])
        return np.asarray(np.abs(self.claim.x[:, None] - levels).min(axis=1))

    # Where spikes meet fronts.

    @cached_property
    def _paths(self) -> list[tuple[Real, Real, Real]]:
        """For each stage and spot, the lowest and the highest place of the spike, and its last."""
        claim, x, paths = self.claim, self.claim.x, []
        velocity = claim.law.velocity(claim.T) - claim.law.carry
        for stage in self.stages:
            drifted = np.cumsum([0.0, *((velocity + r.carry) * r.length for r in stage.rows)])
            paths.append((x + drifted.min(), x + drifted.max(), x + drifted[-1]))
            x = after_dividend(x + drifted[-1], stage.rows[-1].dividend)
        return paths

    @cached_property
    def _meetings(self) -> list[Meeting]:
        """Those that the usual cells would blur."""
        claim, stakes, meetings = self.claim, self.stakes, []
        alive = np.ones(claim.x.size, np.bool_) if not claim.touches else claim.x != 0
        usual = index_of(stakes.resolves / claim.path_width / 2)
        for index, (stage, (low, high, last)) in enumerate(
            zip(self.stages, self._paths, strict=True)
        ):
            end = stage.rows[-1]
            later = [each.barriers for each in self.stages[index : index + 2]]
            places = before_dividend(
                np.array([x for each in later for x in each.values()]), end.dividend
            )
            places = np.append(places, [*stage.barriers.values(), np.inf])
            fronts = [
                (
                    Front(0.0, claim.bound),
                    np.abs(last[:, None] - places).min(axis=1)[:, None],
                    end.end,
                )
            ]
            if claim.horizons is not None:
                fronts += self._horizon_fronts(stage, last)
            if claim.side and stage is self.stages[-1]:
                fronts.append(
                    (stakes.strike(), np.abs(last[:, None] - claim.last_strikes), end.end)
                )
            for front, gaps, t in fronts:
                stake = stakes.stake(front, t)
                if (stake[:, usual] > SHARE * self.targets).any():
                    apart = stakes.cells_apart(stake[:, usual]) * claim.path_width
                    near = np.flatnonzero(alive & (gaps.min(axis=1) < apart))
                    meetings += [Meeting(i, index, gaps[i], stake) for i in near.tolist()]
            margin = claim.path_width / 8
            alive &= low > stage.barriers.get(-1, -math.inf) - margin
            alive &= (high < stage.barriers.get(1, math.inf) + margin) & np.isfinite(last)
        return meetings

    def _horizon_fronts(self, stage: Stage, last: Real) -> list[tuple[Front, Real, float]]:
        """A survival curve has a front at the end of each row. The nearest to the spike counts."""
        claim, rows = self.claim, stage.rows[:0:-1]
        velocity = claim.law.velocity(claim.T) - claim.law.carry
        earlier = last[0] - np.cumsum([(velocity + row.carry) * row.length for row in rows])
        gaps = np.abs(earlier[:, None] - [*stage.barriers.values(), np.inf]).min(axis=1)
        return [
            (Front(0.0, 1.0), gaps[n, None, None], rows[n].end - rows[n].length)
            for n in np.argsort(gaps)[:1]
        ]

    def _front_zones(self, level: int) -> list[tuple[Meeting, float, list[Zone]]]:
        """For each meeting, the width of its cells, and a zone for each stage up to it."""
        claim, stakes, found = self.claim, self.stakes, []
        usual = index_of(stakes.resolves / claim.path_width / 2)
        most = _PATH_CELLS if claim.x.size * claim.k.size == 1 else _LADDER_PATH_CELLS
        for meeting in self._meetings:
            i, gap = meeting.spot, float(meeting.gaps.min())
            spans = [
                (low[i] - gap, high[i] + gap) for low, high, _ in self._paths[: meeting.stage + 1]
            ]
            if claim.x.size > 1:
                longest = np.ptp(claim.x) + max(high - low for low, high in spans)
            else:
                longest = max(high - low for low, high in spans)
            wanted = gap / stakes.cells_apart(meeting.stake[:, usual])
            wanted = max(wanted, stakes.width_for(meeting.stake) / 2, longest / most, 1e-13)
            width = min(wanted, claim.path_width) * self._shrink(level, _LATE_SHRINK**0.6)
            found.append((meeting, width, [Zone(*span, width) for span in spans]))
        return found

    def _doubt(self, level: int) -> Real:
        """With a spike and a front in one cell, all levels can agree on a wrong value."""
        doubt = np.zeros(self.claim.shape)
        for meeting, width, _ in self._front_zones(level - 1):
            lost = meeting.stake[:, index_of(self.stakes.resolves / width / 2) :]
            # Sharper waves than the gap pass the spike by, and rounding makes a gap of its own.
            sharpest = index_of(self.stakes.resolves / np.maximum(meeting.gaps, 1e-15))
            sharpest = np.maximum(sharpest - (FREQUENCIES.size - lost.shape[1]), 0)
            worst = np.maximum.accumulate(lost, axis=1)[:, sharpest]
            doubt[:, meeting.spot] += worst * (meeting.gaps < width)
        return doubt

    # The meshes.

    def _shrink(self, level: int, ratio: float = _SHRINK) -> float:
        return float(ratio ** min(level, 2) * _LATE_SHRINK ** max(level - 2, 0))

    def _exponents(self, carry: float) -> np.ndarray[tuple[int, ...], np.dtype[np.complex128]]:
        """The exponent at each of `FREQUENCIES`, while the carry is this."""
        law = self.claim.law
        return law.on_axis + 1j * (carry - law.carry) * FREQUENCIES

    def _roughness(self, stage: Stage) -> Real:
        """From each frequency on, how unlike a pure diffusion or a pure drift the process is.

        Both of those leave the value smooth up to a barrier.
        """
        roughness = np.zeros(FREQUENCIES.size)
        for carry in {f(row.carry for row in stage.rows) for f in (min, max)}:
            kappa = self._exponents(carry)
            size = np.abs(kappa) + 1e-300
            order = np.gradient(np.log(size), np.log(FREQUENCIES))
            unlike = np.minimum(np.abs(2 - order) + np.abs(kappa.imag) / size, -kappa.real / size)
            roughness = np.fmax(roughness, np.minimum(3 * unlike, 1))
        return np.maximum.accumulate(roughness[::-1])[::-1]

    def _meshes(self, level: int) -> list[Mesh]:
        if level not in self._levels:
            fronts = [zones for _, _, zones in self._front_zones(level)]
            self._levels[level] = [
                self._mesh(index, level, [each[index] for each in fronts if index < len(each)])
                for index in range(len(self.stages))
            ]
        return self._levels[level]

    @cached_property
    def _levels(self) -> dict[int, list[Mesh]]:
        return {}

    def _mesh(self, index: int, level: int, fronts: list[Zone]) -> Mesh:
        """A stage's cells, each with the degree of its polynomial as its order."""
        claim, stage, shrink = self.claim, self.stages[index], self._shrink(level)
        ratio = 10.0 ** (self.digits - _FIRST_DIGITS + _MORE_DIGITS * level)
        low, high = (stage.barriers.get(side, claim.ends[side]) for side in (-1, 1))
        high = high if high > low else low + 1
        spread = min(
            claim.law.spread(
                stage.rows[0].length if claim.horizons is not None and not index else stage.length
            ),
            claim.spread,
        )
        zones = claim.zones()
        for before in self.stages[max(index - 1, 0) : index]:
            levels = after_dividend(np.array([*before.barriers.values()]), before.rows[-1].dividend)
            zones += [Zone(x, x, 2 * spread) for x in levels[np.isfinite(levels)]]
        for after in self.stages[index : index + 2]:
            levels = before_dividend(np.array([*after.barriers.values()]), stage.rows[-1].dividend)
            zones += [Zone(x, x, 2 * spread) for x in levels]
        spots = np.empty(0)
        if not index and (claim.orders > 1 or not claim.touches):
            spots, distances = claim.x, self._distances(stage)
            widths = np.minimum(
                _SPOT_CELL * np.where(distances > 0, distances, np.inf), 1.5 * spread
            )
            zones += [Zone(x, x, width) for x, width in zip(spots, widths, strict=True)]
        zones = [zone._replace(width=shrink * zone.width) for zone in zones] + fronts

        roughness, scales = self._roughness(stage) ** 1.5, {}
        for side, barrier in stage.barriers.items():
            away = np.abs(spots - barrier)
            scales[side] = scale = float(away[away > 0].min(initial=spread))
            chance = claim.chance(np.array([barrier, barrier]))[0]
            matters = ratio * chance * roughness / (FREQUENCIES * scale) > 1
            least = 1 / FREQUENCIES[np.flatnonzero(matters).max(initial=0)]
            least = max(min(least, scale * shrink), 1e-14 + 4e-15 * abs(barrier))
            zones.append(Zone(barrier, barrier, least, math.log(_BARRIER_RATIO)))
        edges = graded_edges(distinct_edges(low, high, self._kinks(stage), 1.0), zones)

        widths, share = np.diff(edges), claim.chance(edges)
        far = np.maximum(edges[:-1, None] - spots, spots - edges[1:, None]).min(
            axis=1, initial=np.inf
        )
        for side, scale in scales.items():
            graded = (
                side * (stage.barriers[side] - (edges[1:] if side > 0 else edges[:-1])) < 2 * widths
            )
            small = np.minimum(2 * widths / scale, 1)
            less = np.maximum(small * roughness[index_of(1 / widths)], small**4)
            share *= np.where(graded & (far > widths), less, 1)
        orders = _BASE_ORDER + _ORDER_PER_DIGIT * np.log10(np.maximum(ratio * share, 0.1))
        for zone in fronts:
            if zone.width < shrink * claim.path_width / 4:
                many = (widths < 1.5 * zone.width) & (widths > zone.width / 2) & (far > widths)
                orders[many] = np.minimum(orders[many], 0.6 * orders[many] + 1)
        return Mesh(edges, np.clip(np.rint(orders).astype(np.int64), 2, MOST_ORDER - 1))

    def _kinks(self, stage: Stage) -> Real:
        """Jumps of one size carry a barrier's kink into the corridor."""
        if self.generator.jump is None:
            return np.empty(0)
        jumps = self.generator.jump.shift * np.array([-3, -2, -1, 1, 2, 3])
        return np.add.outer([*stage.barriers.values()], jumps).ravel()

    # The steps in time.

    def _counts(self, stage: Stage, mesh: Mesh, level: int) -> list[int]:
        """The steps of each row: enough for the stage's rough ends, and for waves that drift."""
        claim, digits = self.claim, self.digits - _FIRST_DIGITS + _MORE_DIGITS * level
        # The sharpest wave that lasts through a good part of the stage, and that the cells hold.
        lasting = FREQUENCIES[claim.law.fades_at(stage.length, -max(digits, 1) * math.log(10))]
        width = min([self._shrink(level) * claim.path_width, *self._front_widths(level)])
        index = index_of(min(lasting, 8 / width))
        counts, elapsed = [], 0.0
        for row in stage.rows:
            elapsed += row.length
            turns = abs(self._exponents(row.carry)[index].imag) * row.length / _TURN
            share = row.length / (stage.length if claim.horizons is None else elapsed)
            count = math.ceil(share * (2 + 0.9 * max(digits, 1)) + turns)
            if claim.horizons is not None:  # Equal rows can then share their factors.
                count = 1 << (count - 1).bit_length()
            counts.append(count)
        return counts

    def _front_widths(self, level: int) -> list[float]:
        return [width for _, width, _ in self._front_zones(level)]

    def _seconds(self, meshes: list[Mesh], level: int) -> float:
        claim, work = self.claim, 0.0
        columns = min(claim.orders * claim.x.size, claim.k.size)
        for stage, mesh in zip(self.stages, meshes, strict=True):
            n, counts = mesh.size, self._counts(stage, mesh, level)
            work += 3 * _PER_ROW + matrix_seconds(n, self.generator.kernel.size)
            kinds = {_kind(row, count) for row, count in zip(stage.rows, counts, strict=True)}
            work += len(kinds) * (_PER_ROW + _PER_FACTOR * n**3)
            step = _PER_STEP + n * n * (_PER_SOLVE + _PER_COLUMN * columns)
            work += sum(
                min(count * step, 2 * _PER_COLUMN * n**3 + count * step / 8) for count in counts
            )
        return work

    def _value(self, meshes: list[Mesh], level: int) -> Real:
        """Rows are carried forward or columns back, whichever are fewer."""
        claim = self.claim
        forward = claim.orders * claim.x.size < claim.k.size
        state, value, beside = np.empty(0), 0.0, None
        for index in range(len(meshes))[:: 1 if forward else -1]:
            stage, space = self.stages[index], Space(self, meshes[index])
            rows = list(enumerate(self._counts(stage, space.mesh, level)))
            if forward:
                state = (
                    self._start(space).T
                    if beside is None
                    else beside.carry(space, self.stages[index - 1], state, True)
                )
                for n, count in rows:
                    state = space.advance(state, stage.rows[n], count, forward)
                    value = value + state.T @ self._paid(space, index, n, meshes)
            else:
                state = (
                    np.zeros((space.size, claim.k.size))
                    if beside is None
                    else space.carry(beside, stage, state, False)
                )
                for n, count in reversed(rows):
                    state = state + self._paid(space, index, n, meshes)
                    state = space.advance(state, stage.rows[n], count, forward)
            beside = space
        return np.reshape(value if forward else self._start(space) @ state, claim.shape)

    def _paid(self, space: "Space", index: int, n: int, meshes: list[Mesh]) -> Real:
        """What is paid at the end of row n of a stage, as a state."""
        claim, stage, mesh = self.claim, self.stages[index], space.cells
        row, last = stage.rows[n], stage.first + n == claim.table.N - 1
        paid = np.zeros((mesh.size, claim.k.size))
        if (coupons := self._coupons[stage.first + n]).any():
            floor = before_dividend(np.array([row.lower]), row.dividend)
            side = int(bool(row.dividend) and row.lower > -math.inf)
            paid += claim.project(mesh, 0.0, 0.0, np.ones(1), side, floor) * coupons
        if last:
            paid += claim.payoff(mesh)
        elif (
            row.dividend and -1 not in stage.barriers and -1 not in self.stages[index + 1].barriers
        ):
            floor = before_dividend(meshes[index + 1].edges[:1], row.dividend)
            paid += (
                claim.project(mesh, 0.0, 0.0, np.ones(1), -1, floor) * self._ruined[stage.first + n]
            )
        elif not coupons.any():
            return np.zeros((space.size, claim.k.size))
        return space.nearest(paid, float(last))

    @cached_property
    def _coupons(self) -> Real:
        return self.claim.coupons()

    @cached_property
    def _ruined(self) -> Real:
        return self.claim.ruined()

    def _start(self, space: "Space") -> Real:
        """Rows that give today's numbers from a state."""
        claim, mesh = self.claim, space.cells
        x, rows = claim.x, []
        if isinstance(claim, Lookback):
            onto, weights = claim.integrals()
            rows.append(weights @ transfer_matrix(mesh, onto, 0.0, 0.0))
            if self._barrier_kind == "irregular":
                x = np.where(x == 0, mesh.edges[-2 if claim.touches > 0 else 1], x)
        cell = np.clip(mesh.cell_of(x), 0, mesh.orders.size - 1)
        inside = (mesh.edges[0] <= x) & (x <= mesh.edges[-1])
        local = np.where(inside, 2 * (x - mesh.edges[cell]) / mesh.widths[cell] - 1, 0)
        at = legvander(local, mesh.order - 1) * inside[:, None]
        while len(rows) < claim.orders:
            padded = np.zeros((x.size, *mesh.used.shape))
            padded[np.arange(x.size), cell] = at
            rows.append(padded[:, mesh.used])
            at = at @ derivative(mesh.order) * (2 / mesh.widths[cell, None])
        return np.asarray(np.concatenate(rows) @ space.values)

    # A lookback whose spot is on its extremum has its Greeks from the barrier itself.

    @cached_property
    def _barrier_kind(self) -> str:
        """How a path that starts on a lookback's barrier leaves it.

        A "diffusive" or "regular" barrier is crossed at once, and an "irregular" one is not.
        """
        claim = self.claim
        kappa = self._exponents(claim.table.rows[0].carry)[[-41, -1]]
        order = math.log2(abs(kappa[1] / kappa[0])) / 20
        jumps = -kappa.real / np.abs(kappa)
        if order > 2 - 1e-9:
            return "diffusive"
        if order > 1.01 or (order > 0.99 and jumps[1] > 0.99 * jumps[0]):
            return "regular"
        if order > 0.99 and kappa[1].imag * claim.touches > 0:
            return "regular"
        return "irregular" if order > 0.99 and jumps[1] < 1e-6 else "unknown"

    @cached_property
    def _undefined(self) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
        undefined = np.zeros(self.claim.shape, np.bool_)
        if self.claim.touches and self.claim.orders > 1:
            first = {"diffusive": 3, "unknown": 1}.get(self._barrier_kind, 2)
            undefined[first:, self.claim.x == 0] = True
        return undefined


@dataclass
class Space:
    """Continuous polynomials on a mesh that vanish at its ends, and the matrices of a stage.

    A cell's first unknown is the value at its lower edge, and its unknown n is the coefficient of
    P_{n+1} − P_{n−1}. That leaves the very first unknown spare. It carries a rebate's interest, or
    the function that is 1 on a lookback's barrier and takes the known values beyond it.
    """

    solver: Continuous
    mesh: Mesh

    def __post_init__(self) -> None:
        claim, generator, mesh = self.solver.claim, self.solver.generator, self.mesh
        self.size, self.cells = mesh.size, Mesh(mesh.edges, mesh.orders + 1)
        whole = claim.extended(mesh)
        wider = Mesh(whole.edges, whole.orders + 1)
        values, slopes = self._bases(whole, wider)
        first = wider.starts[1] if claim.touches < 0 else 0
        self.values = values[first : first + self.cells.size]
        """From a state to Legendre coefficients on `cells`."""
        tested = sparse.diags_array(np.arange(self.size) > 0, dtype=np.float64)
        self._loads = (tested @ self.values.T).multiply(_norms(self.cells)).tocsr()
        """From Legendre coefficients to the integrals against each function but the spare."""
        on_slopes = (tested @ slopes.T).multiply(_norms(whole)).tocsr()
        on_values = (tested @ values.T).multiply(_norms(wider)).tocsr()

        self._gram = (self._loads @ self.values).toarray()
        lower = np.delete(np.arange(wider.size), wider.starts[1:] - 1)
        self._slope = (on_values[:, lower] @ slopes).toarray()
        convolved = on_slopes @ step_matrix(generator.kernel, whole)[:-1, :-1]
        self._generator = generator.drift * self._slope - convolved @ slopes
        if generator.jump is not None:
            jumped = on_values @ step_matrix(generator.jump, wider)[:-1, :-1] @ values
            self._generator += generator.rate * (jumped - self._gram)
        self._cash = self._loads @ claim.cash(self.cells) if claim.on_hit else 0.0
        self._mass = self._gram.copy()
        self._mass[:, 0] = np.arange(self.size) == 0
        self._sparse_mass = sparse.csr_array(self._mass)
        self._solve_mass = _factorised(self._mass)
        self._steppers: dict[tuple[float, ...], list[Callable[[Real, bool], Real]]] = {}

    def _bases(self, whole: Mesh, wider: Mesh) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Each function's Legendre coefficients on the extended mesh, and its derivative's."""
        claim, mesh = self.solver.claim, self.mesh
        skip = int(claim.touches < 0)
        cell, n = np.nonzero(mesh.used)
        cell, n, unknown = cell[n > 0], n[n > 0], np.flatnonzero(n > 0)
        at, slope_at = (
            wider.starts[skip:][: mesh.orders.size],
            whole.starts[skip:][: mesh.orders.size],
        )
        values = [(at[cell] + n + 1, unknown, 1.0), (at[cell] + n - 1, unknown, -1.0)]
        slopes = [(slope_at[cell] + n, unknown, (4 * n + 2) / mesh.widths[cell])]
        # The function of an edge rises across the cell below it and falls across the one above.
        cells = np.arange(mesh.orders.size)
        edge = np.append(mesh.starts[:-1], 0)
        for sign, own in ((1, cells[: None if claim.touches > 0 else -1]), (-1, cells[1 - skip :])):
            unknown = edge[own + (sign > 0)]
            values += [(at[own], unknown, 0.5), (at[own] + 1, unknown, sign / 2)]
            slopes.append((slope_at[own], unknown, sign / mesh.widths[own]))
        if claim.touches:
            for entries, each, factor in ((values, wider, 1.0), (slopes, whole, -claim.law.tilt)):
                inside = np.zeros(each.size, np.bool_)
                inside[each.starts[skip] : each.starts[skip + cells.size]] = True
                beyond = np.flatnonzero(~inside)
                entries.append((beyond, 0 * beyond, factor * claim.cash(each)[beyond]))

        def matrix(entries: list, rows: int) -> sparse.csr_array:
            i, j, data = map(
                np.concatenate, zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
            )
            return sparse.csr_array((data, (i, j)), (rows, self.size))

        return matrix(values, wider.size), matrix(slopes, whole.size)

    def nearest(self, coefficients: Real, spare: float) -> Real:
        """The states that are nearest to functions on `cells`, given their spare entry."""
        loads = self._loads @ coefficients - spare * self._gram[:, :1]
        loads[0] = spare
        return self._solve_mass(loads, False)

    def carry(self, later: "Space", stage: Stage, state: Real, forward: bool) -> Real:
        """Rows from the end of this stage to the start of the next, or states the other way."""
        tilt, floor = self.solver.claim.law.tilt, stage.barriers.get(-1, -math.inf)
        transfer = transfer_matrix(later.cells, self.cells, stage.rows[-1].dividend, tilt, floor)
        if forward:
            moved = later.values.T @ (transfer.T @ (self._loads.T @ self._solve_mass(state, True)))
        else:
            moved = self._solve_mass(self._loads @ (transfer @ (later.values @ state)), False)
        moved[0] = state[0]
        return np.asarray(moved)

    def advance(self, state: Real, row: Step, count: int, forward: bool) -> Real:
        """States back over a row of the table in `count` steps, or rows forward, as columns."""
        if (kind := _kind(row, count)) not in self._steppers:
            if len(self._steppers) > 3:
                self._steppers.clear()
            step = row.length / count * self._operator(row)
            self._steppers[kind] = [_factorised(step - pole * self._mass) for _, _, pole in _pade()]
        solves, mass = self._steppers[kind], self._sparse_mass

        def stepped(state: Real) -> Real:
            for (constant, residue, _), solve in zip(_pade(), solves, strict=True):
                solved = solve(state if forward else mass @ state, forward)
                part = (2 * residue * solved).real
                state = constant * state + (mass @ part if forward else part)
            return state

        if count * (state.shape[1] + _PER_SOLVE / _PER_COLUMN) > 2 * self.size:
            matrix = stepped(np.eye(self.size))
            for _ in range(count):
                state = matrix @ state
            return state
        for _ in range(count):
            state = stepped(state)
        return state

    def _operator(self, row: Step) -> Real:
        claim, mesh = self.solver.claim, self.mesh
        matrix = self._generator + (row.carry - claim.law.carry) * self._slope
        if claim.law.tilt:
            matrix += row.carry * self._gram
        index = index_of(2 * mesh.orders / mesh.widths)
        velocity = self.solver._exponents(row.carry)[index].imag / FREQUENCIES[index]
        highest = mesh.starts[1:] - 1
        matrix[highest, highest] -= 2 * np.abs(velocity)
        if claim.on_hit:
            matrix[:, 0] = -row.rate * claim.rebate * self._cash
            matrix[0, 0] = row.rate
        return np.asarray(matrix)


def _kind(row: Step, count: int) -> tuple[float, ...]:
    """What the factors of a step depend on. Lengths may differ by rounding."""
    return float(f"{row.length / count:.12e}"), row.carry, row.rate


def _norms(mesh: Mesh) -> Real:
    """∫ P_n² over each cell."""
    return np.asarray((mesh.widths[:, None] / (2 * np.arange(mesh.order) + 1))[mesh.used])


def _factorised(matrix: np.ndarray) -> Callable[[Real, bool], np.ndarray]:
    """A solver with this matrix or its transpose. Cells differ so in size that it is scaled."""
    scale = np.abs(matrix.diagonal())[:, None] ** -0.5
    factorise, substitute = lapack.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    # LAPACK reads by columns, and so it sees the transpose.
    factors, pivots, _ = factorise((matrix * scale * scale.T).T, overwrite_a=True)
    return lambda right, transposed: (
        scale * substitute(factors, pivots, scale * right, not transposed)[0]
    )


@cache
def _pade() -> list[tuple[float, complex, complex]]:
    """The (5, 6) Padé approximant of exp(z), as three factors constant + 2·Re residue/(z − pole).

    It has the order 11, and it vanishes at infinity, so it damps what is too stiff for a step.
    """

    def roots(degree: int, sign: int) -> list[np.clongdouble]:
        terms = [sign**n * math.comb(degree, n) * math.factorial(11 - n) for n in range(degree + 1)]
        exact = np.array(terms, np.longdouble)
        z = polynomial.polyroots(np.array(terms, np.float64)).astype(np.clongdouble)
        for _ in range(2):
            z -= polynomial.polyval(z, exact) / polynomial.polyval(z, polynomial.polyder(exact))
        return sorted(z[z.imag > -1e-6], key=lambda root: root.imag)

    factors = []
    for zero, pole in zip(roots(5, 1), roots(6, -1), strict=True):
        top, paired = 1 - pole / zero, zero.imag > 1e-6
        top *= 1 - pole / zero.conjugate() if paired else 1
        residue = top * abs(pole) ** 2 / (2j * pole.imag)
        factors.append((float(abs(pole / zero) ** 2 * paired), complex(residue), complex(pole)))
    return factors
