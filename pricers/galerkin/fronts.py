"""Where a sharp density meets a sharp value, which no comparison of meshes can be trusted to show.

With little or no diffusion, the paths that have not jumped form a *spike*, which the drift carries
from the spot. The value has *fronts*, which the drift carries back from the strike and from the
barrier ahead, one for each date. A spike and a front move together, so if they are close they stay
close. A mesh that blurs them gives a wrong price that finer meshes agree with. The barrier behind
sheds small steps in the density, which meet the fronts in the same way.

What is at stake in a meeting is known beforehand: |Φ_t(ξ)| at the frequencies that the mesh cannot
resolve, times the front's height. The cure is cells that are small enough, or an edge on each front
at each date. If neither is affordable, the stake is added to the error.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.galerkin.claim import Bounded
from pricers.galerkin.kernel import FREQUENCIES, Kernel, index_of
from pricers.galerkin.mesh import MOST_ORDER, Whole, Zone, usual_order
from pricers.table import Table

# p polynomials on a width h follow frequencies up to 2p/h. They are trusted to this times p/h.
_TRUSTED = 1.2
# The rounding of a position, relative to the numbers that it is made from.
_BLUR = 4e-16
SHARE = 1 / 12
"""The share of a target that one meeting may take."""
# Edges on the fronts leave the value smooth, so their cells need few polynomials.
EDGE_ORDER = 5
# The unknowns that a small cell ends up costing, with the refinement that follows.
_CELL_COST = 20
# What a ladder may spend on small cells, for each price that they save from a mesh of its own.
_PER_PRICE = 100
_EXACT = 1e-300
# A kernel's error oscillates, so each derivative magnifies it by up to this over a front's gap.
_OSCILLATION = 10.0
_EPS = float(np.finfo(np.float64).eps)
# Spans that differ by less than this share of the maturity differ by rounding alone.
_SAME = 4e-15

Strikes = slice | NDArray[np.bool_]


@dataclass(frozen=True)
class Front:
    place: float
    height: float = field(compare=False)
    kink: bool = False
    """Whether it is the slope that jumps, and not the value."""
    repeats: bool = True
    """Whether every date makes one, and not just the maturity."""


class Stakes:
    """What a claim's spikes and fronts put at stake, and the `doubt` that they leave in its values.

    `targets` are the errors allowed in u and its derivatives.
    """

    def __init__(self, claim: Bounded, targets: Real) -> None:
        self.claim, self.targets = claim, targets
        self.doubt = np.zeros(claim.shape)
        self.undefined = np.zeros(claim.shape, np.bool_)
        self.closest = math.inf
        """The least gap between a spike that matters and a front."""
        self.resolves = _TRUSTED * min(usual_order(claim.bound / claim.tolerance), MOST_ORDER)
        """The highest frequency that a cell is trusted with, times its width."""
        # A lookback's price is an integral of u, and its derivatives start with u itself.
        self._derivatives = np.arange(claim.orders) - abs(claim.touches)
        self._powers = FREQUENCIES ** self._derivatives[:, None]
        self._passes: list[tuple[Front, Real, Real, Strikes]] = []

    def strike(self) -> Front:
        kink = self.claim.terms[0] != 0
        height = self.claim.most_paid
        if kink and not self.claim.law.tilt:
            height = math.exp(self.claim.k.max()) * self.claim.growth
        return Front(float(self.claim.k[0]), height, kink, False)

    def stake(self, front: Front, t: float | Real) -> Real:
        """The error in u and its derivatives from losing each of `FREQUENCIES`, for each t."""
        sharpness = np.exp(np.multiply.outer(t, self.claim.law.decay)) / FREQUENCIES**front.kink
        return np.asarray(front.height * sharpness[..., None, :] * self._powers)

    def width_for(self, stake: Real) -> float:
        """The width of cells that resolve all that matters."""
        matters = np.flatnonzero((stake > SHARE * self.targets[:, None]).any(axis=0))
        last = min(int(matters.max(initial=0)) + 1, FREQUENCIES.size - 1)
        return float(self.resolves / FREQUENCIES[last])

    def cells_apart(self, lost: Real) -> float:
        """The cells to put between a spike and a front. Each takes about a digit off the error."""
        return max(0.75 * math.log10(max(np.max(lost.ravel() / self.targets), 1)) - 1, 1)

    def graze(self, front: Front, times: Real, gap: Real, size: Real, strikes: Strikes) -> None:
        """What rounding does, where each spot's spike passes a front at these times.

        `gap` has a row for each spot. It is a difference of numbers of about this `size`.
        """
        decay, spots = self.claim.law.decay, np.arange(times.size)[:, None]
        blur = _BLUR * (size + abs(self.claim.law.drift) * times[:, None])
        index = index_of(1 / np.maximum(gap, blur))
        stake = self.stake(front, times).transpose(1, 0, 2)
        atom = np.exp(np.multiply.outer(times, decay[-1] - decay))
        moved = np.maximum.accumulate(stake * (1 - atom) * FREQUENCIES, axis=2)[:, spots, index]
        on, allowed = gap <= 4 * blur + 1e-15, SHARE * self.targets[:, None, None]
        self.doubt[:, :, strikes] += moved * blur + on * stake[:, spots, index]
        lasting = (stake[..., -1:] > 0.9 * stake[..., -5:-4]) & (stake[..., -1:] > allowed)
        self.undefined[1:, :, strikes] |= on & lasting[1:]
        matters = (stake[:, spots, index] > allowed).any(axis=0)
        self.closest = min(self.closest, float(gap.min(where=matters, initial=math.inf)))
        self._passes.append((front, times, gap, strikes))

    def first_step_error(self, kernel: Kernel, tolerance: float, landing: Real) -> Real:
        """What the error of the first step's kernel does to derivatives that are taken near fronts.

        `landing` is the gap from each spike to the nearest barrier on the first date.
        """
        law, first = self.claim.law, self.claim.table.rows[0].length
        finest = max(abs(nodes[-1]) for nodes, _ in kernel.sides.values())
        powers = self._derivatives[:, None, None]
        steepness = np.minimum(_OSCILLATION / landing, finest)[:, None]
        error = np.zeros(self.claim.shape)
        error += (tolerance + _EPS) * self.claim.bound * steepness**powers
        for front, times, gap, strikes in self._passes:
            steepness = np.minimum(_OSCILLATION / gap, finest)
            later = np.maximum(times - first, 0)[:, None]
            height = front.height * np.exp(later * law.decay[index_of(steepness / _OSCILLATION)])
            # Beside an atom the integrand is small, and so is its error. But a linear term in the
            # process's exponent leaves its rounding, and a contour may end too soon for the gap.
            size, cut_short = np.zeros((2, *gap.shape))
            for side in kernel.sides.values():
                sizes = side.sizes()
                size += sizes[np.abs(side.nodes[:-1]).searchsorted(steepness / 100)]
                cut_short += sizes[-1] * np.exp(-side.nodes[-1].real * gap)
            wrong = (tolerance + _EPS) * np.minimum(10 * size, 1) + cut_short
            wrong += _EPS * first * steepness * abs(law.velocity(first) - law.drift)
            error[:, :, strikes] += wrong * height * (3 * steepness) ** (powers - front.kink)
        error[0] = 0
        return error


@dataclass(frozen=True)
class Calendar:
    """The monitoring dates, as a few distinct steps."""

    T: float
    N: int
    steps: Real
    """The distinct steps, rising."""
    kinds: Whole | None = None
    """Which of `steps` leads to each date, if there are several."""

    @classmethod
    def of(cls, table: Table) -> Self:
        if table.even:
            return cls(table.T, table.N, np.array([table.rows[0].length]))
        return cls(table.T, table.N, *_group(table.lengths, table.T))

    def kind(self, date: int) -> int:
        """The step that leads to this date. The first date is 0."""
        return 0 if self.kinds is None else int(self.kinds[date])

    def nearest(self, t: Real) -> Real:
        """The time of the date that is nearest to each t."""
        if self.kinds is None:
            return np.asarray(np.clip(np.rint(t / self.steps[0]), 1, self.N) * self.steps[0])
        between = (self.times[1:] + self.times[:-1]) / 2
        nearest: Real = self.times[np.searchsorted(between, t)]
        return nearest

    @cached_property
    def times(self) -> Real:
        if self.kinds is None:
            return np.arange(1.0, self.N + 1) * float(self.steps[0])
        return np.cumsum(self.steps[self.kinds], dtype=np.longdouble).astype(np.float64)

    def lags(self, longest: float, most: int, *, to_maturity: bool) -> Real | None:
        """The spans up to `longest` from a date to the maturity, or to any later date.

        It is None if there are more than `most`.
        """
        if self.kinds is None:
            count = int(min(longest / self.steps[0], self.N - 1))
            return np.arange(1, count + 1) * self.steps[0] if count <= most else None
        if to_maturity:
            spans = self.T - self.times[:-1]
        elif most >= self.N:
            spans = np.subtract.outer(self.times, self.times).ravel()
        else:
            return None
        spans = _group(spans[(spans > 0) & (spans <= longest)], self.T)[0]
        return spans if spans.size <= most else None


def _group(spans: Real, T: float) -> tuple[Real, Whole]:
    """The mean of each group of equal spans, and each span's group."""
    distinct, which = np.unique(spans, return_inverse=True)
    first = np.diff(distinct, prepend=-np.inf) > _SAME * T
    kinds = (np.cumsum(first) - 1)[which]
    least = distinct[first]
    return least + np.bincount(kinds, spans - least[kinds]) / np.bincount(kinds), kinds


class Meetings(Stakes):
    """What a mesh that stands still must have, under constant terms.

    `room` is the number of unknowns that a cure may take.
    """

    def __init__(self, claim: Bounded, calendar: Calendar, targets: Real, room: int) -> None:
        super().__init__(claim, targets)
        self.calendar, self.width, self.room = calendar, claim.path_width, room
        self.velocity = claim.law.velocity(float(calendar.steps[0]))
        self.stretches: list[Zone] = []
        self.edges: list[Real] = []
        # For each front with edges on it, how long a path they cover, and how many they are.
        self._cured: dict[Front, tuple[float, int]] = {}
        T, ahead = calendar.T, 1 if self.velocity > 0 else -1
        fronts = []
        for level in claim.barriers.values():
            times = calendar.nearest((level - claim.x) / (self.velocity or 1e-300))
            self._graze(Front(level, claim.bound), times, slice(None))
        # A new lookback starts on its barrier, and what drifts over that is gone at once.
        if ahead in claim.barriers and calendar.N > 1 and (claim.x.any() or not claim.touches):
            fronts.append(Front(claim.barriers[ahead], claim.bound))
            self._ripples(fronts[0], claim.x, 1.0)
            last = replace(fronts[0], height=claim.jump_at(fronts[0].place))
            if fronts[0] not in self._cured or claim.x.size > 1:
                self._last_front(last, np.array([last.place]))
        if claim.side:
            fronts.append(self.strike())
            inside = (claim.ends[-1] < claim.k) & (claim.k < claim.ends[1])
            self._graze(fronts[-1], np.full(claim.x.size, T), inside)
            self._last_front(fronts[-1], np.where(inside, claim.k, np.inf))
        if -ahead in claim.barriers and calendar.N > 1:
            stair = min(abs(self.velocity) * calendar.steps[-1] / claim.law.spread(T), 1)
            for front in fronts:
                self._ripples(front, np.array([claim.barriers[-ahead]]), stair * self._leak())

    def _leak(self) -> float:
        """The share of the value that one more date of life can add, for a path on the spike."""
        step = float(self.calendar.steps[-1])
        index = index_of(1 / abs(self.velocity * step or 1e-300))
        return min(
            step * float(abs(self.claim.table.rows[0].rate) - self.claim.law.decay[index]), 1.0
        )

    def _graze(self, front: Front, times: Real, strikes: Strikes) -> None:
        x = self.claim.x
        places = np.array([front.place]) if front.repeats else self.claim.k[strikes]
        gap = np.abs((x + self.velocity * times)[:, None] - places)
        size = (abs(self.velocity) * times + np.abs(x))[:, None] + np.abs(places)
        self.graze(front, times, gap, size, strikes)

    def _last_front(self, front: Front, places: Real) -> None:
        """The spike against the front that the payoff makes at each of these places."""
        claim, T = self.claim, self.calendar.T
        gap = np.abs((claim.x + self.velocity * T)[:, None] - places)
        if gap.min() >= self.width:
            return
        stake = self.stake(front, T)

        def lost(width: float) -> Real:
            """With an edge between them, the estimate of the misfit can be trusted."""
            unresolved = stake * (np.arange(FREQUENCIES.size) >= index_of(self.resolves / width))
            worst = np.maximum.accumulate(unresolved, axis=1)[:, index_of(self.resolves / gap)]
            return np.asarray(worst * (gap < width))

        left = lost(self.width)
        if gap.size == 1 and self._harmed(left).any():
            wanted = max(self.width_for(stake), float(gap[0, 0]) / self.cells_apart(left), 1e-14)
            left = lost(self._cure(front, float(claim.x[0]), T, wanted))
        elif (harmed := self._harmed(left)).any():
            starts = claim.x[harmed.any(axis=1)]
            ends = np.concatenate([starts, starts + self.velocity * T])
            room = min(self.room, _PER_PRICE * int(harmed.sum()))
            if _CELL_COST * np.ptp(ends) <= room * (wanted := self.width_for(stake)):
                left = lost(self._shrink(float(ends.min()), float(ends.max()), wanted))
        self.doubt += left

    def _ripples(self, front: Front, sources: Real, share: float) -> None:
        """A spike that dies on a barrier's fronts, or a barrier's steps that pass a front."""
        claim, calendar = self.claim, self.calendar
        places = claim.k if not front.repeats else np.array([front.place])
        arrivals = (places - sources[:, None]) / (self.velocity or 1e-300)
        meets = (arrivals > 0) & (arrivals <= calendar.T + 2 * calendar.steps[-1])
        meets &= arrivals > self._cured.get(front, (0.0, 0))[0]
        if not meets.any():
            return
        # Even dates make ripples of one frequency and its multiples, the first few of which count.
        pitch = 2 * math.pi / abs(self.velocity * calendar.steps[0])
        times = np.maximum(arrivals[meets], calendar.steps[0])
        stake = self.stake(front, times) * (share * (self._leak() if front.repeats else 1.0))
        stake[..., index_of(8 * pitch) + 1 :] = 0
        if calendar.kinds is None:
            stake[..., : index_of(pitch)] = 0

        def lost(width: float) -> Real:
            each = np.zeros((self.targets.size, *meets.shape))
            each[:, meets] = stake[..., index_of(self.resolves / width) :].max(axis=2).T
            return each

        left = lost(self.width)
        if places.size == 1 and (harmed := self._harmed(left)).any():
            longest = float(arrivals[harmed].max())
            start = front.place - self.velocity * longest
            cured = lost(self._cure(front, start, longest, self.width_for(stake.max(axis=0))))
            left = np.where(arrivals <= longest, cured, left)
        self.doubt += left

    def _harmed(self, lost: Real) -> NDArray[np.bool_]:
        """The spots and strikes that would lose more than their share."""
        return np.asarray((lost > SHARE * self.targets[:, None, None]).any(axis=0))

    def _cure(self, front: Front, start: float, t: float, width: float) -> float:
        """Treat the path from `start` for t years in the cheaper way, as far as there is room.

        It returns the width that the cells will have, which is as good as 0 with edges.
        """
        calendar = self.calendar
        if calendar.N == 1:  # The one step is taken at the spot itself, with no projection.
            return _EXACT
        low, high = sorted((start, start + self.velocity * t))
        had = self._cured.get(front, (0.0, 0))[1]
        most = had + int(min(self.room, _CELL_COST * (high - low) / width) // EDGE_ORDER)
        lags = calendar.lags(t + 2 * calendar.steps[-1], most, to_maturity=not front.repeats)
        if lags is not None and lags.size:
            self.edges.append(front.place - self.velocity * lags)
            self.stretches.append(Zone(low, high, abs(self.velocity) * calendar.steps[-1]))
            self.room -= EDGE_ORDER * (lags.size - had)
            self._cured[front] = t, lags.size
            return _EXACT
        # Cells that cannot be made small enough would cost much and settle little.
        affordable = _CELL_COST * (high - low) / max(self.room, 1)
        width = width if affordable <= width else affordable * (1 if affordable < 8 * width else 8)
        return self._shrink(low, high, width)

    def _shrink(self, low: float, high: float, width: float) -> float:
        if width < self.width:
            self.stretches.append(Zone(low, high, width))
            self.room -= int(_CELL_COST * (high - low) / width)
        return min(width, self.width)
