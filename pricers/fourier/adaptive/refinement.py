"""The error of prices on ever finer filtered grids, where Ψ decays too slowly for a useful bound.

It is judged from how they differ. The first axis of `values` runs over the grids, and each entry of
the others is judged by itself. But a spike of the law near a barrier looks half in and half out on
every coarse grid, so that their agreement says nothing. `Spikes` finds the weight to add for that.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.fourier.adaptive.bounds import Taper
from pricers.fourier.adaptive.leg import Leg
from pricers.fourier.dividends import Drop
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.elementary import cis
from pricers.fourier.transforms.nonuniform import fourier_sums
from pricers.processes.lattices import envelope, first_revival, ripple_beyond

GRIDS_PER_OCTAVE = 2
FEWEST_GRIDS = 2 * GRIDS_PER_OCTAVE + 1
"""Two octaves: the least that can show differences shrinking."""

# Over thousands of grids on random cases, the error reached four times the geometric sum.
_SAFETY = 10.0
# Differences that shrink more slowly than this from one octave to the next prove nothing.
_SLOWEST = 0.8
# A spread that falls by more than this in one octave may have met a turning point by chance.
_FASTEST = 30.0
# Such a spread counts as up to this many times what it is.
_TURNING_POINT = 10.0
# Aitken's formula divides by a second difference, which magnifies rounding up to this much.
_AITKEN_NOISE = 30.0
# It is trusted for power laws from about 1/M to 1/M⁴, whose differences shrink by these ratios.
_STEEPEST_LAW, _FLATTEST_LAW = 0.05, 0.55
# A power law keeps its ratio. One that moves by more than this share is something else.
_RATIO_DRIFT = 0.02

# A filtered grid tells two points apart from this many radians of ξ_max on.
_RESOLVED = 40.0
# Spikes are sought in a Gaussian band of frequencies with this centre and width, as shares of
# ξ_max. One at a distance of _RESOLVED then counts for 4% of its weight, and one twice as far 4e-6.
_CENTRE, _WIDTH = 0.5, 1 / 16
# The band is sampled over this many widths each way, where it has fallen to 1e-14.
_WIDTHS = 8
# Ψ over the whole maturity may peak beyond the band by this factor more than within it.
_HIGHER_PEAK = 2.0
# Rises of |Ψ| below this are no revival: they move a price by less than its rounding.
_FLAT = 1e-13
# A filter rounds a kink off over about this many radians, which moves the value by as much.
_KINK_RADIANS = 4.0
# Dividends up to this share of the lowest level that matters leave the spikes within the band.
_MOST_PAID = 0.2


class Estimate(NamedTuple):
    value: Real
    error: Real


def by_spread(values: Real, noise: Real) -> Estimate:
    """The last value. Its error is the last octave's spread, summed as a geometric series.

    `values` are at M, about √2·M, 2M, …. Two can agree by chance, so a spread takes in three.
    """
    step = GRIDS_PER_OCTAVE
    if len(values) < FEWEST_GRIDS:
        return Estimate(values[-1], np.full_like(values[-1], np.inf))
    last = np.ptp(values[-step - 1 :], axis=0)
    before = np.ptp(values[-2 * step - 1 : -step], axis=0)
    with np.errstate(all="ignore"):
        series = last / (1 - last / before)
    doubted = np.minimum(before / _FASTEST, _TURNING_POINT * last)
    error = np.maximum(_SAFETY * np.maximum(series, doubted), noise)
    error = np.where(last <= _SLOWEST * before, error, np.inf)
    return Estimate(values[-1], np.where(np.maximum(last, before) <= noise, noise, error))


def extrapolated(values: Real, noise: Real, blur: Real) -> Estimate:
    """The limit of `values` if they follow a power law in M, as they do with no drift.

    Where they do not, the error is infinite. The law breaks where the grid comes to resolve a
    distance that it now takes for 0; `blur` is the largest, in radians.
    """
    if len(values) < FEWEST_GRIDS + 2 * GRIDS_PER_OCTAVE:
        return Estimate(values[-1], np.full_like(values[-1], np.inf))
    step = GRIDS_PER_OCTAVE
    used = values[-FEWEST_GRIDS - 2 * step :]
    with np.errstate(all="ignore"):
        limits, ratios = aitken(used[: -2 * step], used[step:-step], used[2 * step :])
        lawful = (ratios > _STEEPEST_LAW) & (ratios < _FLATTEST_LAW)
        lawful &= np.abs(ratios / ratios[-1] - 1) < _RATIO_DRIFT
        limit, error = by_spread(limits, _AITKEN_NOISE * noise)
        error = error + _SAFETY * blur * np.abs(limit - values[-1])
    return Estimate(limit, np.where(lawful.all(axis=0), error, np.inf))


def aitken(coarse: Real, middle: Real, fine: Real) -> tuple[Real, Real]:
    """The limit of values at M/4, M/2 and M, and the ratio of their differences."""
    ratio = (fine - middle) / (middle - coarse)
    return fine + (fine - middle) * ratio / (1 - ratio), ratio


class Spikes:
    """The spikes of a leg's law on a grid with the spacing `h` that ends at `xi_max`.

    Its payments jump at its barriers, and at the `edges` of its streams. With no `h`, only a lone
    spike is sought.

    With no revival there is one: the path with no jumps, or VG's pole. Its weight is |Ψ(ξ_max)|,
    and its place is Ψ's phase velocity there. A law near a lattice has many, which are weighed by
    what they leave in a band of high frequencies.
    """

    def __init__(self, leg: Leg, edges: tuple[float, ...], h: float | None, xi_max: float) -> None:
        self._leg, self._xi_max = leg, xi_max
        self._edges = np.array(sorted({leg.lower, leg.upper, *edges}))
        xi = np.array([xi_max], np.complex128)
        self._velocity = float(leg.exponent(xi)[0].imag) / xi_max
        self._decay = float(leg.process.envelope(xi)[0])
        self.many, self.hidden = False, False
        ripple = max(
            ripple_beyond(leg.process, xi_max / _WIDTHS, t) for t in (leg.dates.lengths[0], leg.T)
        )
        if h is not None and (ripple > _FLAT or first_revival(leg.process) is not None):
            self._h, half = h, _WIDTHS * _WIDTH * xi_max
            self._xi = np.arange(_CENTRE * xi_max - half, _CENTRE * xi_max + half, h)
            self._psi = leg.exponent(self._xi.astype(np.complex128))
            decay = self._psi.real[self._xi > xi_max / _WIDTHS]
            modulus = np.exp(leg.dates.lengths[0] * decay)
            self.many = bool(max(ripple, (modulus - np.minimum.accumulate(modulus)).max()) > _FLAT)
            self._highest = float(decay.max())
            beyond = xi_max * np.append(0, np.geomspace(1, 2**20, 160))
            highest = float(envelope(leg.process, beyond, 0.0)[2])
            self.hidden = leg.T * (highest - self._highest) > math.log(_HIGHER_PEAK)
            self.hidden &= math.exp(leg.dates.times[0] * highest) > _FLAT

    @property
    def is_atom(self) -> bool:
        """Whether a spike keeps its weight however fine the grid."""
        far = np.array([self._xi_max * 2**20], np.complex128)
        decay = float(self._leg.process.envelope(far)[0])
        return self.many or self._leg.T * (self._decay - decay) < math.log(_HIGHER_PEAK)

    def at_barriers(self) -> Real:
        """For each start, the weight too near a barrier, on some date, to tell on which side.

        If a lone spike drifts across between the first date and the last, only one step's escapes
        and one date's coupon are in doubt.
        """
        leg, times = self._leg, self._leg.dates.times
        if not leg.table.constant:
            return self._at_changing_barriers()
        gaps = self._edges[np.isfinite(self._edges)] - leg.x[:, None]
        if self.many:
            weights = (self._in_band(t, gaps).sum(axis=1) for t in times.tolist())
            return sum(weights, np.zeros(leg.x.size))
        weight = sum((self._lone(t, gaps) for t in {times[0], times[-1]}), np.zeros_like(gaps))
        if self._velocity and leg.N > 2:
            share = -math.expm1(leg.dates.lengths[-1] * self._decay)
            if leg.amounts is not None:
                share += float(np.abs(leg.amounts[:-1]).max() / np.abs(leg.amounts).sum())
            crossing = gaps / self._velocity
            nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, crossing)]
            between = (times[0] < nearest) & (nearest < times[-1])
            weight += share * between * self._lone(nearest, gaps)
        total: Real = weight.sum(axis=1)
        return total

    def at_strikes(self) -> Real:
        """For each start and strike, the weight too near the strike at maturity."""
        leg = self._leg
        gaps = leg.k - leg.x[:, None]
        if leg.amounts is not None:
            return np.zeros_like(gaps)
        if not leg.dates.dividend_count or (self.many and not leg.dates.dividends[:-1].any()):
            gaps = leg.last_strikes - leg.x[:, None]
            weight = (self._in_band if self.many else self._lone)(leg.T, gaps)
        elif self.many:
            weight = self._past_dividends[1]
        else:
            place, stretch = (each[-1, :, None] for each in self._path)
            radians = np.abs(leg.last_strikes - place) * self._xi_max / stretch
            weight = np.where(radians < _RESOLVED, math.exp(leg.T * self._decay), 0.0)
        return weight * ((leg.lower <= leg.k) & (leg.k <= leg.upper))

    @property
    def kink(self) -> float:
        """How far a unit spike on a strike moves a call. Only many can hide that from a spread."""
        return self.many * _KINK_RADIANS / self._xi_max

    def blur(self) -> Real:
        """The largest distance that matters and is not resolved, in radians of ξ_max."""
        leg, x = self._leg, self._leg.x[:, None]
        distances = [self._radians(leg.T, leg.k - x)]
        if leg.N > 1:
            gaps = (0 * x, leg.lower - x, leg.upper - x)
            distances += [self._radians(leg.dates.times[0], gap) for gap in gaps]
        radians = np.array(np.broadcast_arrays(*distances))
        blur: Real = np.where(radians < _RESOLVED, radians, 0.0).max(axis=0)
        return blur

    def _at_changing_barriers(self) -> Real:
        leg, dates = self._leg, self._leg.dates
        times, edges = dates.times, self._edges_by_date
        if self.many:
            weight, last = np.zeros(leg.x.size), np.append(dates.dividends[:-1], 1).nonzero()[0][0]
            for n in range(last + 1):
                gaps = edges[n, np.isfinite(edges[n])] - dates.ahead[n] - leg.x[:, None]
                weight += self._in_band(times[n], gaps).sum(axis=1)
            return weight + (self._past_dividends[0] if last < leg.N - 1 else 0.0)
        place, stretch = self._path
        distance = np.fmin.reduce(np.abs(edges[:, :, None] - place[:, None]), axis=1)
        near = distance * self._xi_max < _RESOLVED * stretch
        weights = near * np.exp(times * self._decay)[:, None]
        # However many dates it is near on, the spike can be misplaced only once.
        return np.asarray(weights.max(axis=0))

    @cached_property
    def _edges_by_date(self) -> Real:
        """Each date's barriers, and the far ones, which streams may end at."""
        leg = self._leg
        return np.vstack([leg.corridors, np.full((leg.N, 2), [leg.floor, leg.cap]).T]).T

    @cached_property
    def _past_dividends(self) -> tuple[Real, Real]:
        """The weights of many spikes on the barriers after the first dividend, and on the strikes.

        The law with no barriers is taken through each dividend. Large dividends widen its spikes
        out of the band, and then any spike may be anywhere.
        """
        leg, dates, edges = self._leg, self._leg.dates, self._edges_by_date
        paying = np.flatnonzero(dates.dividends[:-1])
        levels = (*(y for row in leg.table.rows for y in (row.lower, row.upper)), *leg.k, *leg.x)
        lowest = math.exp(min(y for y in levels if y > -math.inf))
        on_barriers, on_strikes = np.zeros(leg.x.size), np.zeros(leg.shape[1:])
        if dates.dividends.sum() > _MOST_PAID * lowest or not math.isfinite(leg.cap - leg.floor):
            weights = np.exp(dates.times[paying[0] + 1 :] * self._highest)
            return on_barriers + weights.sum(), on_strikes + weights[-1]
        size = self._xi.size
        grid, taper = Grid(2 * size - 2, math.pi / self._h, 0.0), Taper.factor(2 * size - 2)
        for i, x in enumerate(leg.x.tolist()):
            f, t, ahead = cis(self._xi * x), 0.0, 0.0
            for n in range(paying[0], leg.N):
                arrived = f * cis(self._xi * (dates.ahead[n] - ahead))
                since = dates.times[n] - t
                if n > paying[0]:
                    on_barriers[i] += self._in_band(since, edges[n], arrived).sum()
                if n == leg.N - 1:
                    strikes = np.where(np.isfinite(leg.k), leg.last_strikes, 0.0)
                    on_strikes[i] = self._in_band(since, strikes, arrived)
                elif dates.dividends[n]:
                    drop = Drop(grid, dates.dividends[n], leg.floor, leg.cap)
                    f = drop.forward(arrived * np.exp(since * self._psi) * taper)
                    t, ahead = dates.times[n], dates.ahead[n]
        return on_barriers, on_strikes

    @cached_property
    def _path(self) -> tuple[Real, Real]:
        """Where a lone spike arrives, by date and start, and how far dividends have widened it."""
        leg, dates = self._leg, self._leg.dates
        place = (self._velocity * dates.times + dates.ahead)[:, None] + leg.x
        stretch = np.ones_like(place)
        for n in np.flatnonzero(dates.dividends[:-1]):
            left = np.maximum(1 - dates.dividends[n] * np.exp(-place[n]), 0.0)
            place[n + 1 :] += np.log(left)
            stretch[n + 1 :] /= np.where(left > 0, left, 1.0)
        return place, stretch

    def _lone(self, t: float | Real, gaps: Real) -> Real:
        return np.exp(t * self._decay) * (self._radians(t, gaps) < _RESOLVED)

    def _in_band(self, t: float, gaps: Real, start: Complex | float = 1.0) -> Real:
        band = np.exp(-0.5 * ((self._xi / self._xi_max - _CENTRE) / _WIDTH) ** 2)
        terms = start * band * np.exp(t * self._psi) / band.sum()
        # The band's own offset from 0 is a phase, which the modulus drops.
        return np.abs(fourier_sums(terms[None], self._h, -gaps.ravel())).reshape(gaps.shape)

    def _radians(self, t: float | Real, gaps: Real) -> Real:
        return np.abs(t * self._velocity - gaps) * self._xi_max
