"""An exact recursion for a law made of atoms, which bounds one that is close to it.

The log-price is a drift, plus a sum of jumps of a few sizes, plus noise that stays within ±ε but
for a tiny chance. The chance of each sum is carried from date to date twice: with the barriers
moved in by ε, and moved out by ε. The value lies between the two. A cash dividend takes each sum
off the lattice, so each becomes the start of a lattice of its own. If they grow too many,
neighbours are merged, and their ε is widened to match.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.claim import Paths
from pricers.fourier.adaptive.budget import KEPT, Budget
from pricers.fourier.adaptive.leg import EPS, SHARES, Answer, Leg, Settings
from pricers.processes.lattices import Atoms, atoms_of

# Noise with a larger deviation at maturity is smooth enough for a Fourier grid.
_MOST_NOISE = 3e-4
# Sums of jumps this close are one position. Fitted sizes are good to far less.
_SAME = 1e-12
# The most sums of jumps that are followed.
_MOST_POSITIONS = 300_000
# Seconds for a product of a chance and a rate, for all else that a date does with a chance, and for
# a date of any size.
_PER_PRODUCT, _PER_CHANCE, _PER_DATE = 2e-9, 1e-8, 1e-5
# States are merged if those that follow all dividends would take longer than this, at an effort of
# 1. Sorting and merging them is like so many dates more.
_SECONDS_FOR_DIVIDENDS, _MERGING, _FEWEST_STATES = 2.0, 40, 64
# If merging costs too much accuracy, there are further tries with so many times the states.
_MORE_ROOM = (5, 25)
# Only the states of one start can be merged, so with more dividends each start is summed alone.
_FEW_DIVIDENDS = 2
# The log-price of a stock that a dividend has wiped out. No jumps bring it back from here.
_WIPED_OUT = -300.0
# With up to this many positions, a step that recurs is worth holding as a dense matrix.
_DENSE = 256
# Derivatives magnify the chance that the noise exceeds ε, so it is made this much smaller for them.
_RARER = 1e-20
# Orders of Chernoff's bound on the noise, in units of one over its deviation.
_ORDERS = np.geomspace(1e-3, 64, 60)


def lattice_of(paths: Paths) -> Atoms | None:
    """The process as atoms, if it is close enough to them for this recursion to be of use."""
    atoms = atoms_of(paths.process)
    return atoms if atoms and atoms.noise * math.sqrt(paths.T) <= _MOST_NOISE else None


class TooMuchWork(Exception):
    """The positions are too many for the budget."""


class TooManyStates(TooMuchWork):
    """They are too many to hold at once, which fewer starts might cure."""


class Walk:
    """A leg's law as drift, jumps and noise, where what is left out has at most this `chance`."""

    def __init__(self, leg: Leg, atoms: Atoms, chance: float, budget: Budget) -> None:
        self.leg, self.atoms, self.budget, T = leg, atoms, budget, leg.T
        self.chance = chance = min(max(chance, EPS / 8), 1 / SHARES)
        # With these sizes the noise has E[e^noise] = 1, whichever jumps occur.
        self.sizes = sizes = atoms.sizes + atoms.spreads / 2
        drift = leg.dates.carry - float(atoms.rates @ np.expm1(sizes))
        self.drifted = drift * leg.dates.times + leg.dates.ahead
        """How far the drift has gone on each date."""
        # A call weighs paths by the stock, under which jumps up come more often.
        rates = atoms.rates * np.exp(np.maximum(sizes, 0))
        self._rate = float(rates.sum())
        if T * self._rate > _MOST_POSITIONS:
            raise TooMuchWork
        jumps = _most_jumps(T * self._rate, chance)
        self._in_a_step = _most_jumps(leg.dates.lengths[-1] * self._rate, chance / leg.N)
        self.rare = chance * (_RARER if leg.orders > 1 else 1.0)
        self.band, self.gain = _noise_band(atoms, rates, T, self.rare)
        """ε, and the rate at which the chance of exceeding it falls."""
        extent = jumps * np.abs(sizes).max() + np.abs(leg.x).max() + np.abs(leg.dates.shifts).sum()
        extent += T * (abs(leg.drift) + abs(drift))
        self.band += 8 * EPS * extent + (_SAME * jumps if atoms.misfit or sizes.size > 1 else 0.0)
        self.rounding = 4 * (EPS * (leg.N + jumps + extent) + atoms.misfit * T * self._rate)
        self.merged = False
        """Whether states had to be merged after a dividend."""
        self._widest = np.zeros(1)

    def positions(self, years: float, starts: int, dates: int, share: float = 1.0) -> Real:
        """The sums of jumps within so long. Following them is charged to the budget."""
        positions = _positions(self.sizes, _most_jumps(years * self._rate, share * self.chance))
        if positions is None:
            raise TooMuchWork
        if positions.size * starts > self.budget.finest:
            raise TooManyStates
        each = _PER_CHANCE + _PER_PRODUCT * self.sizes.size * self._in_a_step
        if not self.budget.allows((_PER_DATE + each * positions.size * starts) * dates):
            raise TooMuchWork
        self._widest = max(self._widest, positions, key=len)
        return positions

    def room(self, now: float, dates: int, share: float) -> int:
        """How many states one start can afford to carry over the dates that are left."""
        ends = self.leg.dates.times[self.leg.dates.dividends > 0]
        years = np.diff([now, *ends[ends > now], self.leg.T])
        count = _most_jumps(years.max() * self._rate, self.chance / self.leg.N) + 1
        positions = math.comb(count + self.sizes.size - 1, self.sizes.size)
        each = _PER_CHANCE + _PER_PRODUCT * self.sizes.size * self._in_a_step
        seconds = _SECONDS_FOR_DIVIDENDS * self.budget.effort * share / ends.size
        affordable = seconds / (each * (dates + _MERGING))
        return max(int(min(affordable, self.budget.finest) / positions), _FEWEST_STATES)

    def stepper(self, positions: Real) -> Callable[[float, Real], Real]:
        """The map from a step's length, and the chances before the step, to those after it."""
        from scipy import sparse  # It is slow to import, and few prices need it.

        count, targets, rates = positions.size, positions + self.sizes[:, None], self.atoms.rates
        rows = np.minimum(np.searchsorted(positions, targets - 2 * _SAME), count - 1)
        kind, columns = np.nonzero(np.abs(positions[rows] - targets) <= 2 * _SAME)
        shares = rates[kind] / rates.sum()
        jump = sparse.csr_array((shares, (rows[kind, columns], columns)), shape=(count, count))

        def step(length: float, chances: Real) -> Real:
            poisson = _poisson(rates.sum() * length, self._in_a_step)
            total: Real = poisson[-1] * chances
            for weight in poisson[-2::-1]:
                total = jump @ total + weight * chances
            return total

        if count > _DENSE or self.leg.dates.lengths.size > KEPT:
            return step
        matrix = cache(lambda length: step(length, np.eye(count)))
        return lambda length, chances: matrix(length) @ chances

    def settings(self, most: float) -> Settings:
        """Those of a leg that is worth at `most` so much."""
        count, half_width = self._widest.size, max(float(np.ptp(self._widest)) / 2, _SAME)
        return Settings(count + count % 2, None, half_width, 0.0, self.chance * most, on_atoms=True)


class _States(NamedTuple):
    """Log-prices that paths have reached, each from the start that is its `owner`."""

    x: Real
    alive: Real
    """Their chances with the barriers moved in, and moved out, as two rows."""
    band: Real
    """How far the noise may have moved each."""
    slope: Real
    """The derivative of each in its start."""
    owner: NDArray[np.intp]


def on_atoms(leg: Leg, target: float, atoms: Atoms, budget: Budget, share: float = 1.0) -> Answer:
    """A leg's value with a bound on its error, or else `TooMuchWork`.

    The leg is this `share` of a ladder. One with too many states is summed in halves.
    """
    if leg.x.size == 1 or leg.dates.dividend_count <= _FEW_DIVIDENDS:
        try:
            return _summed(leg, target, atoms, budget, share)
        except TooManyStates:
            if leg.x.size == 1:
                raise
    parts = (replace(leg, x=x) for x in np.array_split(leg.x, 2))
    halves = [on_atoms(part, target, atoms, budget, share / 2) for part in parts]
    values, errors, settings = zip(*halves, strict=True)
    return Answer(np.concatenate(values, axis=1), np.concatenate(errors, axis=1), settings[0])


def _summed(leg: Leg, target: float, atoms: Atoms, budget: Budget, share: float) -> Answer:
    most = 1.0 if leg.amounts is None else float(np.abs(leg.amounts).sum())
    if not leg.digital:
        most = math.exp(leg.x[-1] + leg.dates.carry * leg.T) + math.exp(leg.k[-1])
    walk = Walk(leg, atoms, target / (SHARES * most), budget)
    states, cash = _survivors(walk, share)
    value, doubt = _worth(leg, states, cash)
    with suppress(TooMuchWork):
        for more in _MORE_ROOM:
            if walk.merged and doubt[0].max() > target / 2:
                states, cash = _survivors(walk, more * share)
                value, doubt = _worth(leg, states, cash)
    left_out = (3 + bool(leg.dates.dividend_count)) * walk.chance
    error = np.full_like(value, most * (left_out + walk.rounding))
    error[0] += doubt[0] + 2 * most * walk.rare
    for order in range(1, leg.orders):
        # A path within the band has a derivative only if a diffusion smooths it.
        sharpness = 2 * states.slope.max(initial=1) / np.sqrt(atoms.variance * leg.dates.times[0])
        error[order] += np.where(doubt[1] > 0, most * doubt[1] * sharpness**order, 0.0)
        error[order] += 2 * most * walk.rare * walk.gain**order
    return Answer(value, error, walk.settings(most))


def _survivors(walk: Walk, of_ladder: float) -> tuple[_States, Real]:
    """The states at maturity; and the worth of the amounts paid, with the sum of their sizes.

    Those two have the axes (barriers moved in or out, start).
    """
    leg, dates, n = walk.leg, walk.leg.dates, walk.leg.x.size
    states = _States(leg.x, np.ones((2, n)), np.full(n, walk.band), np.ones(n), np.arange(n))
    lengths, (lower, upper) = leg.table.lengths, leg.corridors
    times, drifted = np.append(0.0, dates.times), np.append(0.0, walk.drifted)
    stops = [*(np.flatnonzero(dates.dividends[:-1]) + 1).tolist(), leg.N]
    # A price of 0 is alive where there is no lower barrier.
    lower = np.where(np.isinf(leg.table.column("lower")), -math.inf, lower)
    cash = np.zeros((2, 2, n))
    for first, stop in pairwise([0, *stops]):
        years, share = times[stop] - times[first], 1 / len(stops)
        positions = walk.positions(years, states.x.size, stop - first, share)
        step, starts = walk.stepper(positions), positions[:, None, None] + states.x
        margin = np.array([states.band, -states.band])
        alive = np.zeros((positions.size, *states.alive.shape))
        alive[np.abs(positions).argmin()] = states.alive
        paid = np.zeros((2, *states.alive.shape))
        for date in range(first, stop):
            alive = step(lengths[date], alive.reshape(positions.size, -1)).reshape(alive.shape)
            at = starts + (drifted[date + 1] - drifted[first])
            alive *= (lower[date] + margin < at) & (at < upper[date] - margin)
            if leg.amounts is not None and (amount := leg.amounts[date]):
                paid += np.multiply.outer([amount, abs(amount)], alive.sum(0))
        np.add.at(cash, (..., states.owner), paid)  # type: ignore[arg-type]
        others: list[Any] = [np.tile(each, positions.size) for each in states[2:]]
        states = _States(at.ravel(), alive.transpose(1, 0, 2).reshape(2, -1), *others)
        if dividend := dates.dividends[stop - 1]:
            states = _after_dividend(_likely(states, walk, share), dividend, walk.band)
            if n == 1 and stop < leg.N:
                room = walk.room(times[stop], leg.N - stop, of_ladder)
                if states.x.size > room:
                    states, walk.merged = _merged(states, room), True
    return states, cash


def _likely(states: _States, walk: Walk, share: float) -> _States:
    """Without the rarest states, which together weigh less than a share of the walk's chance."""
    leg = walk.leg
    weight = states.alive[1] * np.maximum(states.slope, 1.0)
    if not leg.digital:
        growth = np.abs(leg.dates.shifts).sum() + abs(leg.dates.carry) * leg.T
        weight = weight * np.maximum(np.exp(states.x - leg.x[-1] + 2 * growth), 1.0)
    order = weight.argsort()
    kept = order[weight[order].cumsum() > share * walk.chance]
    return _States._make(each[..., kept] for each in states)


def _merged(states: _States, most: int) -> _States:
    """At most so many states of one start. The lighter ones join their neighbours.

    A joint state keeps the mean price of its paths, and its band grows to hold them all.
    """
    order = states.x.argsort()
    x, alive, band, slope, owner = _States._make(each[..., order] for each in states)
    heavy = np.zeros(x.size, bool)
    heavy[alive[1].argpartition(-most // 4)[-most // 4 :]] = True
    width = _SAME
    while True:
        cells = np.floor(x / width)
        begins = np.append(True, (cells[1:] != cells[:-1]) | heavy[1:] | heavy[:-1])
        if np.count_nonzero(begins) <= most:
            break
        width *= 4
    first = np.flatnonzero(begins)
    weight = alive[0] + EPS * EPS * alive[1] + np.finfo(float).tiny
    stock = weight * np.exp(x - x[first][begins.cumsum() - 1])
    total, shares, moving = np.add.reduceat([weight, stock, stock * slope], first, axis=1)
    spread = np.maximum.reduceat(x, first) - x[first]
    return _States(
        x[first] + np.log(shares / total),
        np.add.reduceat(alive, first, axis=1),
        np.maximum.reduceat(band, first) + spread,
        moving / shares,
        owner[first],
    )


def _after_dividend(states: _States, dividend: float, noise: float) -> _States:
    x, alive, band, slope, owner = states
    left, lowest, highest = (
        np.maximum(-np.expm1(math.log(dividend) - y), 0.0) for y in (x, x - band, x + band)
    )
    band = np.where(lowest > 0, band / lowest + 2 * noise, -_WIPED_OUT * (highest > 0))
    slope = np.where(left > 0, slope / left, 0.0)
    return _States(np.maximum(x + np.log(left), _WIPED_OUT), alive, band, slope, owner)


def _worth(leg: Leg, states: _States, cash: Real) -> tuple[Real, Real]:
    """The value with its derivatives; and its doubt, with the chance of the paths in doubt."""
    value, doubt = np.zeros(leg.shape), np.zeros((2, *leg.shape[1:]))
    if leg.amounts is not None:
        value[0, :, 0], doubt[:, :, 0] = cash[0].mean(axis=0), (cash[1, 1] - cash[1, 0]) / 2
        doubt[1] *= 2 / np.abs(leg.amounts).sum()
        return value, doubt
    x, alive, band, slope, owner = states
    order = owner.argsort(kind="stable")
    groups = np.split(order, np.searchsorted(owner[order], np.arange(1, leg.x.size)))

    def by_start(terms: Real) -> Real:
        return np.array([terms[group].sum() for group in groups])

    middle, unsure, sign = alive.mean(axis=0), (alive[1] - alive[0]) / 2, 1 if leg.call else -1
    for j, k in enumerate(leg.k.tolist()):
        pays, near = sign * (x - k) > 0, np.abs(x - k) <= band
        stock = np.where(pays & (middle > 0), np.exp(x), 0.0) * (not leg.digital)
        payoff = 1.0 * pays if leg.digital else sign * stock * -np.expm1(np.where(stock, k - x, 0))
        value[0, :, j] = by_start(middle * payoff)
        value[1:, :, j] = sign * by_start(middle * stock * slope)
        on_strike = alive[1] * near
        moved = on_strike * (1.0 if leg.digital else 2 * band * math.exp(k))
        doubt[0, :, j] = by_start(unsure * (payoff + 2 * band * stock) + moved)
        doubt[1, :, j] = by_start(2 * unsure * pays + on_strike)
    return value, doubt


def _most_jumps(mean: float, chance: float) -> int:
    """A Poisson count with this mean is larger with less than this chance."""
    # Bernstein's inequality, at a thousandth of the chance, bounds the counts that need a look.
    level = -math.log(chance / 1000)
    law = _poisson(mean, int(mean + math.sqrt(2 * mean * level) + level) + 2)
    return max(int(np.count_nonzero(np.cumsum(law[:0:-1]) > chance / 2)), 1)


def _poisson(mean: float, most: int) -> Real:
    """The chances of 0 to `most`, built outward from the mode so that none underflows."""
    mode = min(int(mean), most)
    below = np.cumprod(np.arange(mode, 0.0, -1) / mean)[::-1]
    law = np.concatenate([below, [1.0], np.cumprod(mean / np.arange(mode + 1.0, most + 1))])
    chances: Real = law / law.sum()
    return chances


def _positions(sizes: Real, jumps: int) -> Real | None:
    """The distinct sums of up to so many jumps, in order. None if they are too many."""
    if sizes.size == 1:
        return np.sort(np.arange(jumps + 1) * sizes) if jumps < _MOST_POSITIONS else None
    found = newest = np.zeros(1)
    for _ in range(jumps):
        reached = np.sort((newest[:, None] + sizes).ravel())
        reached = reached[np.diff(reached, prepend=-np.inf) > _SAME]
        at = np.searchsorted(found, reached - _SAME)
        new = np.abs(found[np.minimum(at, found.size - 1)] - reached) > _SAME
        found, newest = np.insert(found, at[new], reached[new]), reached[new]
        if found.size > _MOST_POSITIONS:
            return None
    return found


def _noise_band(atoms: Atoms, rates: Real, T: float, chance: float) -> tuple[float, float]:
    """The ε that the noise exceeds with at most this chance, and that chance's rate of fall."""
    deviation = math.sqrt(T * (atoms.variance + rates @ atoms.spreads))
    if deviation == 0:
        return 0.0, 0.0
    theta = _ORDERS / deviation
    half = (theta * theta + theta) / 2
    cumulant = T * (atoms.variance * half + np.expm1(half[:, None] * atoms.spreads) @ rates)
    bands = (cumulant - math.log(chance / 2)) / theta
    return float(bands.min()), float(theta[bands.argmin()])
