"""Continuous monitoring: the meshes and time steps for the generator, and the error's estimate.

Back from the maturity the value solves ∂u/∂τ = Lu between the barriers, and is 0 beyond them.
`elements` has the matrices of L. A *stage* is a stretch of time with the same barriers and no
dividend, and has its own mesh.

The estimate compares three *levels* in a row, which differ in their cells, polynomials and time
steps. With a spike and a front in one cell (see `fronts`) all levels could agree on a wrong value.
So cells are put between the two, and where that is too dear, what is at stake is added.
"""

import math
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.galerkin.assembly import after_dividend, before_dividend
from pricers.galerkin.claim import Bounded, Lookback
from pricers.galerkin.elements import Elements, advance_seconds
from pricers.galerkin.fronts import SHARE, Front, Stakes
from pricers.galerkin.kernel import FREQUENCIES, fit_generator, index_of
from pricers.galerkin.mesh import MOST_ORDER, Mesh, Zone, distinct_edges, graded_edges
from pricers.galerkin.solver import EPS, Answer, Budget, Solver, TooMuchWorkError, matrix_seconds
from pricers.table import Step

# The first level aims at this many digits less than the tolerance, and each next at so many more.
_FIRST_DIGITS, _MORE_DIGITS, _MOST_LEVELS = 1.0, 1.3, 8
# Cells shrink by the first ratio over the three usual levels, and by the second over any others.
_SHRINK, _LATE_SHRINK = 0.85, 0.7
_BASE_ORDER, _ORDER_PER_DIGIT = 3.0, 0.95
# Cells grow by this ratio away from a barrier. A spot's is this share of its distance from one.
_BARRIER_RATIO, _SPOT_CELL = 4.0, 0.6
# The most cells along a spike's path that the first level takes, for one price and for a ladder.
_PATH_CELLS, _LADDER_PATH_CELLS = 100, 30
# The digits that each cell takes off a front's ripples, as measured on laws with an atom.
_BEFORE_A_FRONT, _BEHIND_A_FRONT = 0.7, 1.4
# The error is taken for this many times the last change, or this share of the one before.
_LAST_CHANGE, _CHANGE_BEFORE, _SHARP_CHANGE_BEFORE = 3.0, 0.1, 0.3
# A derivative near a barrier may get worse from one level to the next, and has this much more room.
_ERRATIC_GREEKS = 2.0
_ROUNDING, _CELL_ROUNDING = 500 * EPS, 30 * EPS
# Levels go beyond this size for the price alone, and not for its derivatives.
_MOST_FOR_GREEKS = 600
# The method stops here, where a price takes several seconds.
_MOST_FOR_METHOD = 2000
# The radians that a wave may drift by in one step of time, and across a cell.
_PER_STEP, _PER_CELL = 3.0, 7.0
# A law is mostly spike if |Φ| takes this many times its first fall to vanish.
_SPIKY = 300.0
_STAGE_SECONDS = 4e-3
_ON_THE_EXTREMUM = "a Greek does not exist, or is out of reach, with the spot on the extremum"


class Stage(NamedTuple):
    first: int
    """The place of its first row in the table."""
    rows: tuple[Step, ...]
    barriers: dict[int, float]

    @property
    def length(self) -> float:
        return sum(row.length for row in self.rows)

    @property
    def levels(self) -> Real:
        return np.array([*self.barriers.values()])


class Meeting(NamedTuple):
    """A spot's spike, and a front that is near it at the end of a stage."""

    spot: int
    stage: int
    gaps: Real
    """From the spike up to the front, for one or all strikes."""
    stake: Real
    width: float
    """That of the first level's cells along the way."""


class Continuous(Solver):
    def __init__(self, claim: Bounded, budget: Budget) -> None:
        super().__init__(claim, budget)
        self.digits = math.log10(max(claim.bound / self.targets[0], 1e3))
        self.generator = fit_generator(claim.law, claim.T, max(0.1 ** (self.digits + 3), 1e-16))
        self.stakes = Stakes(claim, self.targets)
        self.spread = self._scale(claim.T)
        self.width = max(claim.path_width, min(1.5 * self.spread, 1.0))
        self.stages = self._stages()
        if 6 * _STAGE_SECONDS * len(self.stages) > budget.seconds:
            raise TooMuchWorkError
        self.meetings = self._meetings()
        self.meshes_of = cache(self._meshes)

    @property
    def meshes(self) -> list[Mesh]:
        return self.meshes_of(1)

    @property
    def first_seconds(self) -> float:
        return self._three_levels(0)

    def raw(self) -> Answer:
        meshes = [mesh.fitted(self.budget.unknowns) for mesh in self.meshes]
        return self._finished(self.answer(meshes, self._value(meshes, 1)))

    def utmost(self) -> Answer:
        """Only the cells between a spike and a front gain from further levels."""
        level, most = 1, min(self.budget.unknowns, _MOST_FOR_METHOD)
        while self.meetings and max(mesh.size for mesh in self.meshes_of(level + 1)) <= most:
            if level == _MOST_LEVELS or np.all(self._doubt(level)[0] < self.targets[0]):
                break
            level += 1
        meshes = self.meshes_of(level)
        return self._finished(self.answer(meshes, self._value(meshes, level)))

    def refined(self) -> Answer:
        budget, targets = self.budget, self.targets[:, None, None]
        floor = self.cut_off_error + self._rounding()
        before = _SHARP_CHANGE_BEFORE if self.meetings else _CHANGE_BEFORE
        values: list[Real] = []
        best, first = None, 0
        # If the levels that the tolerance calls for are too dear, coarser ones give what they can.
        while first > -_MOST_LEVELS and self._three_levels(first) > budget.seconds > 0:
            budget.refused, first = True, first - 1
        for level in range(first, _MOST_LEVELS):
            if not budget.pays(self._seconds(level)):
                break
            meshes = self.meshes_of(level)
            values.append(self._value(meshes, level))
            if len(values) < 3:
                continue
            changes = np.abs(np.diff(values[-3:], axis=0))
            moved = np.maximum(before * changes[0], _LAST_CHANGE * changes[1])
            doubt = self._doubt(level)
            # Levels can agree by chance, so none is believed beyond the digits that it aims at.
            rest = floor + doubt + targets * 0.1 ** max(self._digits(level) - self.digits, 1)
            rest += self._differentiated_noise(meshes[0], values[-1])
            value, error = values[-1], moved + rest
            failing = moved > np.maximum(targets - rest, rest / 4)
            failing |= (doubt > targets / 2) & (self._doubt(level + 2) < targets / 2)
            failing[1:] &= ~self._undefined[1:] & (max(m.size for m in meshes) < _MOST_FOR_GREEKS)
            if best is not None:
                if len(values) > 4:
                    failing &= error < best[2] / 1.5
                # Smaller cells can add more rounding to a derivative than they take off its error.
                value = np.where(best[2] < error, best[1], value)
                error = np.fmin(error, best[2])
            best = meshes, value, error
            if not failing.any():
                break
        if best is None:
            raise TooMuchWorkError
        best[2][1 + abs(self.claim.touches) :] *= _ERRATIC_GREEKS
        unsettled = 2.0 * (best[2][0] > targets[0]) * bool(self.meetings)
        return self._finished(self.answer(*best, unsettled))

    def _finished(self, answer: Answer) -> Answer:
        answer.value[self._undefined] = answer.error[self._undefined] = np.nan
        return answer._replace(cause=_ON_THE_EXTREMUM)

    def _rounding(self) -> Real:
        claim, distances = self.claim, self._distances()
        scale = np.minimum(distances, self.spread)
        for meeting in self.meetings:
            scale[meeting.spot] = min(scale[meeting.spot], 3 * meeting.width)
        powers = np.maximum(np.arange(claim.orders) - abs(claim.touches), 0)[:, None, None]
        size = claim.most_paid + claim.rebate * claim.growth / claim.weights[:, None]
        return np.asarray(_ROUNDING * size * (3 / scale[:, None]) ** powers)

    def _differentiated_noise(self, mesh: Mesh, values: Real) -> Real:
        """A derivative magnifies the rounding in a cell by its order squared, over its width."""
        claim, first = self.claim, abs(self.claim.touches)
        noise = np.zeros(claim.shape)
        if claim.orders > 1:
            cell = np.clip(mesh.cell_of(claim.x), 0, mesh.orders.size - 1)
            gain = (mesh.orders[cell] ** 2 / mesh.widths[cell])[:, None]
            for d in range(1, claim.orders - first):
                noise[first + d] = _CELL_ROUNDING * np.abs(values[first]) * gain**d
        return noise

    def _distances(self) -> Real:
        """From each spot to the nearest of today's barriers that it is not on."""
        distances = np.abs(self.claim.x[:, None] - self.stages[0].levels)
        return np.asarray(distances.min(axis=1, where=distances > 0, initial=np.inf))

    def _scale(self, t: float) -> float:
        """The distance over which the value changes in t years, away from its fronts."""
        law = self.claim.law
        spread = law.spread(t)
        if FREQUENCIES[law.fades_at(t, -20.0)] * spread < _SPIKY:
            return spread
        return max(spread, law.spread(max(t, 1.0)) / 3)

    def _stages(self) -> list[Stage]:
        claim, rows = self.claim, self.claim.table.rows
        levels = np.array([claim.levels(-1), claim.levels(1)]).T
        # A mesh leans against the drift, if that is what rules at the smallest scales.
        sharpest = np.array([claim.law.on_axis_at(row.carry)[-1] for row in rows])
        leans = np.rint(0.7 * sharpest.imag / np.abs(sharpest))
        changes = (levels[1:] != levels[:-1]).any(axis=1) | (leans[1:] * leans[:-1] < 0)
        changes |= claim.table.column("dividend")[:-1] > 0
        stages = []
        for a, b in pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(rows)]):
            both = zip((-1, 1), levels[a].tolist(), strict=True)
            stages.append(Stage(a, rows[a:b], {s: x for s, x in both if math.isfinite(x)}))
        return stages

    def _ends(self, stage: Stage) -> tuple[float, float]:
        low, high = (stage.barriers.get(side, self.claim.ends[side]) for side in (-1, 1))
        return low, high if high > low else low + 1

    # Where spikes meet fronts.

    @cached_property
    def _paths(self) -> list[Real]:
        """For each stage, the place of each spot's spike at its start and the end of each row."""
        claim, x, paths = self.claim, self.claim.x, []
        velocity = claim.law.velocity(claim.T) - claim.law.carry
        for stage in self.stages:
            drifted = np.cumsum([0.0, *((velocity + r.carry) * r.length for r in stage.rows)])
            paths.append(x[:, None] + drifted)
            x = after_dividend(paths[-1][:, -1], stage.rows[-1].dividend)
        return paths

    def _fronts(self, index: int) -> list[tuple[Front, Real, float]]:
        """Each front that a stage leaves behind, how far above each spike it lies, and when."""
        claim, stage, path = self.claim, self.stages[index], self._paths[index]
        end, own = stage.rows[-1], np.array(self._ends(stage))
        later = np.concatenate([each.levels for each in self.stages[index : index + 2]])
        places = np.unique(np.append(own, before_dividend(later, end.dividend)))
        fronts = [(Front(x, claim.bound), x - path[:, -1:], end.end) for x in places.tolist()]
        if claim.side and stage is self.stages[-1]:
            fronts.append((self.stakes.strike(), claim.last_strikes - path[:, -1:], end.end))
        if claim.horizons is not None:
            # A survival curve has fronts at the end of every row. The nearest to the spike count.
            for x in own.tolist():
                n = int(np.abs(x - path[0, 1:]).argmin())
                fronts.append((Front(x, 1.0), x - path[:, n + 1, None], stage.rows[n].end))
        return fronts

    def _meetings(self) -> list[Meeting]:
        """Those that the usual cells would blur."""
        claim, stakes, meetings = self.claim, self.stakes, []
        alive = claim.x != 0 if claim.touches else np.ones(claim.x.size, np.bool_)
        usual, longest = index_of(stakes.resolves / self.width / 2), 0.0
        alone = claim.x.size * claim.k.size == 1 or claim.horizons is not None
        most = _PATH_CELLS if alone else _LADDER_PATH_CELLS
        for index, (stage, path) in enumerate(zip(self.stages, self._paths, strict=True)):
            low, high = self._ends(stage)
            longest = max(longest, float(np.ptp(np.clip(path, low, high))))
            for front, gaps, t in self._fronts(index):
                stake = stakes.stake(front, t)
                if not (stake[:, usual] > SHARE * self.targets).any():
                    continue
                digits = math.log10(np.max(stake[:, usual] / self.targets / SHARE))
                cells = _shrink(2) * (1.5 + digits / self._digits_per_cell(gaps))
                widths = (np.abs(gaps) / cells).min(axis=1)
                for i in np.flatnonzero(alive & (widths < self.width)).tolist():
                    width = max(widths[i], stakes.width_for(stake) / 2, 1e-13)
                    if width < longest / most:
                        # A price that a ladder's mesh cannot serve will get a mesh of its own.
                        width = longest / most if alone else self.width
                    meetings.append(Meeting(i, index, gaps[i], stake, min(width, self.width)))
            margin = min(self.width, 8 * claim.law.spread(stage.rows[-1].end))
            alive &= (path.min(axis=1) > low - margin) & (path.max(axis=1) < high + margin)
        return meetings

    def _doubt(self, level: int) -> Real:
        """What is at stake in the waves that the cells lose, less what the cells between damp."""
        doubt, resolves = np.zeros(self.claim.shape), self.stakes.resolves
        for spot, _, gaps, stake, width in self.meetings:
            width *= _shrink(level)
            lost = stake * (np.arange(FREQUENCIES.size) >= index_of(resolves / width / 2))
            # Waves that are much shorter than the gap pass the spike by.
            sharpest = index_of(resolves / np.clip(np.abs(gaps), 1e-15, width))
            between = np.maximum(np.abs(gaps) / width - 1, 0)
            damped = 0.1 ** (between * self._digits_per_cell(gaps))
            doubt[:, spot] += np.maximum.accumulate(lost, axis=1)[:, sharpest] * damped
        return doubt

    def _digits_per_cell(self, gaps: Real) -> Real:
        coming = gaps * self.claim.law.velocity(self.claim.T) > 0
        return np.where(coming, _BEFORE_A_FRONT, _BEHIND_A_FRONT)

    # The meshes.

    def _digits(self, level: int) -> float:
        return max(self.digits - _FIRST_DIGITS + _MORE_DIGITS * level, 1.0)

    def _meshes(self, level: int) -> list[Mesh]:
        self.budget.seconds -= _STAGE_SECONDS / 4 * len(self.stages)
        return [self._mesh(index, level) for index in range(len(self.stages))]

    def _mesh(self, index: int, level: int) -> Mesh:
        """A stage's cells, each with the degree of its polynomial as its order."""
        claim, stage, shrink = self.claim, self.stages[index], _shrink(level)
        ratio, early = 10.0 ** self._digits(level), claim.horizons is not None and not index
        spread = min(self._scale(stage.rows[0].length if early else stage.length), self.spread)
        # Today's numbers are read off at the spots, where the value itself must be accurate.
        spots = np.empty(0) if index or (claim.touches and claim.orders == 1) else claim.x
        zones = claim.zones(self.width) + [Zone(x, x, 2 * spread) for x in self._rough(index)]
        if spots.size:
            widths = np.minimum(_SPOT_CELL * self._distances(), 1.5 * spread)
            zones += [Zone(x, x, width) for x, width in zip(spots, widths, strict=True)]
        apart = self._between_fronts(index)
        zones += self._toward_fronts(index)
        zones = [zone._replace(width=shrink * zone.width) for zone in zones + apart]

        roughness, scales = self._roughness(stage), {}
        for side, barrier in stage.barriers.items():
            away = np.abs(spots - barrier)
            scales[side] = scale = float(away[away > 0].min(initial=spread))
            chance = claim.chance(np.array([barrier, barrier]))[0]
            matters = ratio * chance * roughness / (FREQUENCIES * scale) > 1
            least = 1 / FREQUENCIES[np.flatnonzero(matters).max(initial=0)]
            least = max(min(least, scale * shrink), 1e-14 + 4e-15 * abs(barrier))
            zones.append(Zone(barrier, barrier, least, math.log(_BARRIER_RATIO)))
        edges = graded_edges(distinct_edges(*self._ends(stage), self._kinks(stage), 1.0), zones)

        widths, share = np.diff(edges), claim.chance(edges)
        middles = edges[:-1] + widths / 2
        far = np.abs(middles[:, None] - spots).min(axis=1, initial=np.inf) > 1.5 * widths
        for zone in apart:
            share[(edges[1:] > zone.low) & (edges[:-1] < zone.high)] = 1
        for side, scale in scales.items():
            small = np.minimum(2 * widths / scale, 1)
            less = np.maximum(small * roughness[index_of(1 / widths)], small**4)
            share *= np.where(
                far & (np.abs(stage.barriers[side] - middles) < 2.5 * widths), less, 1
            )
        orders = _BASE_ORDER + _ORDER_PER_DIGIT * np.log10(np.maximum(ratio * share, 0.1))
        # Many cells between a spike and a front each need fewer polynomials.
        room = np.abs(middles[:, None] - stage.levels).min(axis=1, initial=self.width) / widths
        for low, high, *_ in apart:
            many = far & (middles > low) & (middles < high) & (room > 2.5)
            fewer = 2 + self._digits(level) / np.log10(4 * np.minimum(room[many], 10))
            orders[many] = np.minimum(orders[many], fewer)
        return Mesh(edges, np.clip(np.rint(orders).astype(np.int64), 2, MOST_ORDER - 1))

    def _rough(self, index: int) -> list[float]:
        """Where barriers leave the density rough at a stage's start, or the value at its end."""
        stage = self.stages[index]
        later = np.concatenate([each.levels for each in self.stages[index : index + 2]])
        places = before_dividend(later, stage.rows[-1].dividend)
        if index:
            before = self.stages[index - 1]
            places = np.append(places, after_dividend(before.levels, before.rows[-1].dividend))
        rough: list[float] = places[np.isfinite(places)].tolist()
        return rough

    def _between_fronts(self, index: int) -> list[Zone]:
        """The ground that each spike and its front cover in a stage."""
        zones = []
        for spot, stage, gaps, _, width in self.meetings:
            if stage >= index:
                path, gap = self._paths[index][spot], gaps[np.abs(gaps).argmin()]
                zones.append(Zone(path.min() + min(gap, 0), path.max() + max(gap, 0), width))
        if self.generator.jump is not None:
            # After each jump of one size the paths are as close together as they were before it.
            reach, x = 3 * abs(self.generator.jump.shift), self._paths[index]
            x = np.clip(x, *self._ends(self.stages[index]))
            width = 3 * math.sqrt(2 * self.generator.kernel.atom * self.claim.T)
            zones.append(Zone(x.min() - reach, x.max() + reach, max(width, reach / 100)))
        return zones

    def _toward_fronts(self, index: int) -> list[Zone]:
        """Cells from the spikes to the strike or a barrier, where that is too far for a meeting.

        Cells that doubled all the way would be too few to damp the front's ripples.
        """
        zones = []
        usual = index_of(self.stakes.resolves / self.width / 2)
        for front, gaps, t in self._fronts(index):
            cut_off = front.repeats and front.place not in self.stages[index].barriers.values()
            worst = np.max(self.stakes.stake(front, t)[:, usual] / self.targets)
            if worst > 1 and not cut_off:
                gap = gaps.flat[np.abs(gaps).argmin()]
                x = self._paths[index][np.abs(gaps).min(axis=1).argmin(), -1]
                width = abs(gap) / math.log10(10 * worst)
                if self.width < width < math.inf:
                    zones.append(Zone(min(x, x + gap), max(x, x + gap), width))
        return zones

    def _kinks(self, stage: Stage) -> Real:
        """Jumps of one size carry a barrier's kink into the corridor."""
        if self.generator.jump is None:
            return np.empty(0)
        jumps = self.generator.jump.shift * np.array([-3, -2, -1, 1, 2, 3])
        return np.ravel(stage.levels[:, None] + jumps)

    def _roughness(self, stage: Stage) -> Real:
        """From each frequency on, how unlike a pure diffusion or a pure drift the process is.

        Both of those leave the value smooth up to a barrier.
        """
        roughness, carries = np.zeros(FREQUENCIES.size), [row.carry for row in stage.rows]
        for carry in {min(carries), max(carries)}:
            kappa = self.claim.law.on_axis_at(carry)
            size = np.abs(kappa) + 1e-300
            order = np.gradient(np.log(size), np.log(FREQUENCIES))
            unlike = np.minimum(np.abs(2 - order) + np.abs(kappa.imag) / size, -kappa.real / size)
            roughness = np.fmax(roughness, np.minimum(3 * unlike, 1))
        return np.asarray(np.maximum.accumulate(roughness[::-1])[::-1] ** 1.5)

    # The steps in time.

    def _counts(self, index: int, level: int) -> list[int]:
        """The steps of each row: enough for the stage's rough ends, and for waves that drift."""
        claim, stage, digits = self.claim, self.stages[index], self._digits(level)
        # The shortest wave that lasts through the stage, and that the cells hold.
        lasting = FREQUENCIES[claim.law.fades_at(stage.length, -digits * math.log(10))]
        width = min([self.width, *(each.width for each in self.meetings if each.stage >= index)])
        shortest = index_of(min(lasting, _PER_CELL / (_shrink(level) * width)))
        counts, elapsed, length = [], 0.0, stage.length
        for row in stage.rows:
            elapsed += row.length
            turns = abs(claim.law.on_axis_at(row.carry)[shortest].imag) * row.length
            # What is rough at an end of the stage must be damped before the drift next changes.
            to_go = length - elapsed + row.length if claim.horizons is None else math.inf
            share = row.length / min(elapsed, to_go)
            count = math.ceil(share * (1 + 0.9 * digits) + turns / _PER_STEP)
            if claim.horizons is not None:  # Equal rows can then share their factors.
                count = 1 << (count - 1).bit_length()
            counts.append(count + max(level, 0))  # No row's error may be common to all levels.
        return counts

    def _three_levels(self, first: int) -> float:
        return sum(self._seconds(level) for level in range(first, first + 3))

    def _seconds(self, level: int) -> float:
        claim, work = self.claim, 0.0
        columns = min(claim.orders * claim.x.size, claim.k.size)
        for index, (stage, mesh) in enumerate(zip(self.stages, self.meshes_of(level), strict=True)):
            # Factors and matrices take some twenty numbers for each unknown squared.
            if mesh.size > self.budget.unknowns or 20 * mesh.size**2 > 3 * self.budget.numbers:
                return math.inf
            work += _STAGE_SECONDS + matrix_seconds(mesh.size, self.generator.kernel.size)
            work += advance_seconds(mesh.size, columns, stage.rows, self._counts(index, level))
        return work

    def _value(self, meshes: list[Mesh], level: int) -> Real:
        """Rows are carried forward or states back, whichever are fewer."""
        claim = self.claim
        forward = claim.orders * claim.x.size < claim.k.size
        coupons, ruined = claim.coupons(), claim.ruined()
        value, state, beside = np.zeros(1), np.zeros((meshes[-1].size, claim.k.size)), None
        for index in range(len(meshes))[:: 1 if forward else -1]:
            stage = self.stages[index]
            carry = sum(row.carry * row.length for row in stage.rows) / stage.length
            elements = Elements(claim, self.generator, meshes[index], carry)
            if forward and beside is None:
                state = self._today(elements).T
            elif forward and beside is not None:
                state = beside.join(elements, self.stages[index - 1].rows[-1], state, forward=True)
            elif beside is not None:
                state = elements.join(beside, stage.rows[-1], state, forward=False)
            rows = enumerate(zip(stage.rows, self._counts(index, level), strict=True), stage.first)
            for n, (row, count) in list(rows)[:: 1 if forward else -1]:
                paid = self._paid(elements, n, coupons[n], ruined[n])
                if forward:
                    state = elements.advance(state, row, count, forward=True)
                    value = value + state.T @ paid
                else:
                    state = elements.advance(state + paid, row, count, forward=False)
            beside = elements
        return np.reshape(value if forward else self._today(elements) @ state, claim.shape)

    def _paid(self, elements: Elements, n: int, coupons: Real, ruined: Real) -> Real:
        """What is paid at the end of row n, as states. Ruin by a dividend pays what 0 is worth."""
        claim, row, last = self.claim, self.claim.table.rows[n], n == self.claim.table.N - 1
        mesh, one = elements.cells, np.ones(1)
        ruins = bool(row.dividend) and not last and claim.levels(-1)[n : n + 2].max() == -math.inf
        if not (last or ruins or coupons.any()):
            return np.zeros((elements.size, claim.k.size))
        paid = claim.payoff(mesh) if last else np.zeros((mesh.size, claim.k.size))
        if coupons.any():
            floor = before_dividend(row.lower * one, row.dividend)
            side = int(bool(row.dividend) and row.lower > -math.inf)
            paid += claim.project(mesh, 0.0, 0.0, one, side, floor) * coupons
        if ruins:
            floor = before_dividend(claim.ends[-1] * one, row.dividend)
            paid += claim.project(mesh, 0.0, 0.0, one, -1, floor) * ruined
        return elements.nearest(paid, float(last))

    def _today(self, elements: Elements) -> Real:
        """Rows that give today's numbers from a state."""
        claim, x = self.claim, self.claim.x
        if not isinstance(claim, Lookback):
            return elements.at(x, claim.orders)
        if self._barrier_kind == "irregular":
            x = np.where(x == 0, elements.mesh.edges[-2 if claim.touches > 0 else 1], x)
        return np.concatenate(
            [elements.weighted(*claim.integrals()), elements.at(x, claim.orders - 1)]
        )

    # A lookback whose spot is on its extremum has its Greeks from the barrier itself.

    @cached_property
    def _barrier_kind(self) -> str:
        """How a path that starts on a lookback's barrier leaves it.

        It crosses a "diffusive" or a "regular" barrier at once, and drifts off an "irregular" one.
        """
        claim = self.claim
        kappa = claim.law.on_axis_at(claim.table.rows[0].carry)[[-41, -1]]
        order = math.log2(abs(kappa[1] / kappa[0])) / 20
        jumps = -kappa.real / np.abs(kappa)
        if order > 2 - 1e-9:
            return "diffusive"
        if order < 0.99:
            return "unknown"
        if order > 1.01 or jumps[1] > 0.99 * jumps[0] or kappa[1].imag * claim.touches > 0:
            return "regular"
        return "irregular" if jumps[1] < 1e-6 else "unknown"

    @cached_property
    def _undefined(self) -> NDArray[np.bool_]:
        undefined = np.zeros(self.claim.shape, np.bool_)
        if self.claim.touches and self.claim.orders > 1:
            first = {"diffusive": 3, "unknown": 1}.get(self._barrier_kind, 2)
            undefined[first:, self.claim.x == 0] = True
        return undefined


def _shrink(level: int) -> float:
    usual = min(max(level, 0), 2)
    return float(_SHRINK**usual * _LATE_SHRINK ** (level - usual))
