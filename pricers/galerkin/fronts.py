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
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.galerkin.claim import Claim
from pricers.galerkin.law import FREQUENCIES
from pricers.galerkin.mesh import MOST_ORDER, Whole, usual_order

# p polynomials on a width h follow frequencies up to 2p/h. They are trusted to this times p/h.
_TRUSTED = 1.2
# The rounding of a position, relative to the numbers that it is made from.
_BLUR = 4e-16
# The share of a target that one meeting may take.
_SHARE = 1 / 12
# Edges on the fronts leave the value smooth, so their cells need few polynomials.
EDGE_ORDER = 5
# The unknowns that a small cell ends up costing, with the refinement that follows.
_CELL_COST = 20
# What a ladder may spend on small cells, for each price that they save from a mesh of its own.
_PER_PRICE = 100
_EXACT = 1e-300


class Stretch(NamedTuple):
    """Cells from `low` to `high` are to be at most `width` wide."""

    low: float
    high: float
    width: float


@dataclass(frozen=True)
class _Front:
    place: float
    height: float = field(compare=False)
    kink: bool
    """Whether it is the slope that jumps, and not the value."""
    repeats: bool
    """Whether every date makes one, and not just the maturity."""


class Meetings:
    """What the mesh must have, and the `doubt` that is left, shaped as a `Solution`'s value.

    `targets` are the errors allowed in u and its derivatives. `width` is that of the cells along
    the spike's path if nothing is done, and `room` the unknowns that a cure may take.
    """

    def __init__(self, claim: Claim, targets: Real, width: float, room: int) -> None:
        self.claim, self.targets, self.width, self.room = claim, targets, width, room
        self.velocity = claim.law.velocity(float(claim.calendar.steps[0]))
        self.stretches: list[Stretch] = []
        self.edges: list[Real] = []
        self.doubt = np.zeros((targets.size, claim.x.size, claim.k.size))
        self.undefined = np.zeros(self.doubt.shape, np.bool_)
        self.closest = math.inf
        """The least gap between a spike that matters and a front."""
        self._powers = FREQUENCIES ** np.arange(targets.size)[:, None]
        self._resolves = _TRUSTED * min(usual_order(claim.bound / claim.tolerance), MOST_ORDER)
        # For each front with edges on it, how long a path they cover, and how many they are.
        self._cured: dict[_Front, tuple[float, int]] = {}
        T, ahead = claim.calendar.T, 1 if self.velocity > 0 else -1
        fronts = []
        for level in claim.barriers.values():
            times = claim.calendar.nearest((level - claim.x) / (self.velocity or 1e-300))
            self._graze(_Front(level, claim.bound, False, True), times, slice(None))
        if ahead in claim.barriers and claim.calendar.N > 1:
            fronts.append(_Front(claim.barriers[ahead], claim.bound, False, True))
            self._ripples(fronts[0], claim.x, 1.0)
            last = replace(fronts[0], height=claim.jump_at(fronts[0].place))
            if fronts[0] not in self._cured or claim.x.size > 1:
                self._last_front(last, np.array([last.place]))
        if claim.side:
            kink = claim.terms[0] != 0
            height = float(claim.strikes.max()) if kink and not claim.law.tilt else claim.most_paid
            fronts.append(_Front(float(claim.k[0]), height * claim.growth, kink, False))
            inside = (claim.ends[-1] < claim.k) & (claim.k < claim.ends[1])
            self._graze(fronts[-1], np.full(claim.x.size, T), inside)
            self._last_front(fronts[-1], np.where(inside, claim.k, np.inf))
        if -ahead in claim.barriers and claim.calendar.N > 1:
            stair = min(abs(self.velocity) * claim.calendar.steps[-1] / claim.law.spread(T), 1)
            for front in fronts:
                self._ripples(front, np.array([claim.barriers[-ahead]]), stair * self._leak())

    def _leak(self) -> float:
        """The share of the value that one more date of life can add, for a path on the spike."""
        step = float(self.claim.calendar.steps[-1])
        index = _index(1 / abs(self.velocity * step or 1e-300))
        return min(step * float(abs(self.claim.market.rate) - self.claim.law.decay[index]), 1.0)

    def _stake(self, front: _Front, t: float | Real) -> Real:
        """The error in u and its derivatives from losing each of `FREQUENCIES`, for each t."""
        sharpness = np.exp(np.multiply.outer(t, self.claim.law.decay)) / FREQUENCIES**front.kink
        return np.asarray(front.height * sharpness[..., None, :] * self._powers)

    def _graze(self, front: _Front, times: Real, strikes: slice | NDArray[np.bool_]) -> None:
        """What rounding does, if the spike is all but on the front at these times."""
        claim, t = self.claim, float(times.min())
        places = np.array([front.place]) if front.repeats else claim.k[strikes]
        gap = np.abs((claim.x + self.velocity * times)[:, None] - places)
        travel = (abs(self.velocity) + abs(claim.law.drift)) * times + np.abs(claim.x)
        blur = _BLUR * (travel[:, None] + np.abs(places))
        index = _index(1 / np.maximum(gap, blur))
        stake = self._stake(front, t)
        atom = np.exp(t * (claim.law.decay[-1] - claim.law.decay))
        moved = np.maximum.accumulate(stake * (1 - atom) * FREQUENCIES, axis=1)[:, index] * blur
        on = gap <= 4 * blur + 1e-15
        self.doubt[:, :, strikes] += moved + on * stake[:, index]
        lasting = (stake[:, -1] > 0.9 * stake[:, -5]) & (stake[:, -1] > _SHARE * self.targets)
        self.undefined[1:, :, strikes] |= on & lasting[1:, None, None]
        matters = (stake[:, index] > _SHARE * self.targets[:, None, None]).any(axis=0)
        self.closest = min(self.closest, float(gap.min(where=matters, initial=math.inf)))

    def _last_front(self, front: _Front, places: Real) -> None:
        """The spike against the front that the payoff makes at each of these places."""
        claim, T = self.claim, self.claim.calendar.T
        gap = np.abs((claim.x + self.velocity * T)[:, None] - places)
        if gap.min() >= self.width:
            return
        stake = self._stake(front, T)

        def lost(width: float) -> Real:
            """With an edge between them, the estimate of the misfit can be trusted."""
            unresolved = stake * (np.arange(FREQUENCIES.size) >= _index(self._resolves / width))
            worst = np.maximum.accumulate(unresolved, axis=1)[:, _index(self._resolves / gap)]
            return np.asarray(worst * (gap < width))

        left = lost(self.width)
        if gap.size == 1 and self._harmed(left).any():
            wanted = max(self._width_for(stake), float(gap[0, 0]) / self._cells_apart(left), 1e-14)
            left = lost(self._cure(front, float(claim.x[0]), T, wanted))
        elif (harmed := self._harmed(left)).any():
            starts = claim.x[harmed.any(axis=1)]
            ends = np.concatenate([starts, starts + self.velocity * T])
            room = min(self.room, _PER_PRICE * int(harmed.sum()))
            if _CELL_COST * np.ptp(ends) <= room * (wanted := self._width_for(stake)):
                left = lost(self._shrink(float(ends.min()), float(ends.max()), wanted))
        self.doubt += left

    def _ripples(self, front: _Front, sources: Real, share: float) -> None:
        """A spike that dies on a barrier's fronts, or a barrier's steps that pass a front."""
        claim, calendar = self.claim, self.claim.calendar
        places = claim.k if not front.repeats else np.array([front.place])
        arrivals = (places - sources[:, None]) / (self.velocity or 1e-300)
        meets = (arrivals > 0) & (arrivals <= calendar.T + 2 * calendar.steps[-1])
        meets &= arrivals > self._cured.get(front, (0.0, 0))[0]
        if not meets.any():
            return
        # Even dates make ripples of one frequency and its multiples, the first few of which count.
        pitch = 2 * math.pi / abs(self.velocity * calendar.steps[0])
        times = np.maximum(arrivals[meets], calendar.steps[0])
        stake = self._stake(front, times) * (share * (self._leak() if front.repeats else 1.0))
        stake[..., _index(8 * pitch) + 1 :] = 0
        if calendar.kinds is None:
            stake[..., : _index(pitch)] = 0

        def lost(width: float) -> Real:
            each = np.zeros((self.targets.size, *meets.shape))
            each[:, meets] = stake[..., _index(self._resolves / width) :].max(axis=2).T
            return each

        left = lost(self.width)
        if places.size == 1 and (harmed := self._harmed(left)).any():
            longest = float(arrivals[harmed].max())
            start = front.place - self.velocity * longest
            cured = lost(self._cure(front, start, longest, self._width_for(stake.max(axis=0))))
            left = np.where(arrivals <= longest, cured, left)
        self.doubt += left

    def _harmed(self, lost: Real) -> NDArray[np.bool_]:
        """The spots and strikes that would lose more than their share."""
        return np.asarray((lost > _SHARE * self.targets[:, None, None]).any(axis=0))

    def _cells_apart(self, lost: Real) -> float:
        """The cells to put between a spike and a front. Each takes about a digit off the error."""
        return max(0.75 * math.log10(max(np.max(lost.ravel() / self.targets), 1)) - 1, 1)

    def _width_for(self, stake: Real) -> float:
        """The width of cells that resolve all that matters."""
        matters = np.flatnonzero((stake > _SHARE * self.targets[:, None]).any(axis=0))
        last = min(int(matters.max(initial=0)) + 1, FREQUENCIES.size - 1)
        return float(self._resolves / FREQUENCIES[last])

    def _cure(self, front: _Front, start: float, t: float, width: float) -> float:
        """Treat the path from `start` for t years in the cheaper way, as far as there is room.

        It returns the width that the cells will have, which is as good as 0 with edges.
        """
        calendar = self.claim.calendar
        if calendar.N == 1:  # The one step is taken at the spot itself, with no projection.
            return _EXACT
        low, high = sorted((start, start + self.velocity * t))
        had = self._cured.get(front, (0.0, 0))[1]
        most = had + int(min(self.room, _CELL_COST * (high - low) / width) // EDGE_ORDER)
        lags = calendar.lags(t + 2 * calendar.steps[-1], most, to_maturity=not front.repeats)
        if lags is not None and lags.size:
            self.edges.append(front.place - self.velocity * lags)
            self.stretches.append(Stretch(low, high, abs(self.velocity) * calendar.steps[-1]))
            self.room -= EDGE_ORDER * (lags.size - had)
            self._cured[front] = t, lags.size
            return _EXACT
        # Cells that cannot be made small enough would cost much and settle little.
        affordable = _CELL_COST * (high - low) / max(self.room, 1)
        width = width if affordable <= width else affordable * (1 if affordable < 8 * width else 8)
        return self._shrink(low, high, width)

    def _shrink(self, low: float, high: float, width: float) -> float:
        if width < self.width:
            self.stretches.append(Stretch(low, high, width))
            self.room -= int(_CELL_COST * (high - low) / width)
        return min(width, self.width)


def _index(frequency: Real | float) -> Whole:
    """The last of `FREQUENCIES` that is not above this one."""
    return np.maximum(np.searchsorted(FREQUENCIES, frequency, side="right") - 1, 0)
