"""An exact recursion for a law made of atoms, which bounds one that is close to it.

The log-price is a drift, plus a sum of jumps of a few sizes, plus noise that stays within ±ε but
for a tiny chance. The chance of each sum is carried from date to date twice: with the barriers
moved in by ε, and moved out by ε. The value lies between the two.
"""

import math
from collections.abc import Callable

import numpy as np

from pricers.accuracy.answers import SHARES, Answer, Settings
from pricers.accuracy.claims import EPS, Claim
from pricers.arrays import Real
from pricers.problem import Problem
from pricers.processes.lattices import Atoms, atoms_of

# Noise with a larger deviation at maturity is smooth enough for a Fourier grid.
_MOST_NOISE = 3e-4
# Sums of jumps this close are one position. Fitted sizes are good to far less.
_SAME = 1e-12
# The most positions, and the most products of a chance and a rate, that a price may take.
_MOST_POSITIONS, _MOST_WORK = 300_000, 2e9
# With up to this many positions, a step that recurs is worth holding as a dense matrix.
_DENSE = 256
# Derivatives magnify the chance that the noise exceeds ε, so it is made this much smaller for them.
_RARER = 1e-20
# Orders of Chernoff's bound on the noise, in units of one over its deviation.
_ORDERS = np.geomspace(1e-3, 64, 60)


def lattice_of(problem: Problem) -> Atoms | None:
    """The process as atoms, if it is close enough to them for this recursion to be of use."""
    atoms = atoms_of(problem.process)
    return atoms if atoms and atoms.noise * math.sqrt(problem.T) <= _MOST_NOISE else None


def on_atoms(claim: Claim, atoms: Atoms, target: float, orders: int) -> Answer | None:
    """A claim's value with a bound on its error. None if the work is too great."""
    problem, T = claim.problem, claim.problem.T
    claim = claim if claim.barriers or claim.coupons is not None else claim.european()
    # With these sizes the noise has E[e^noise] = 1, whichever jumps occur.
    sizes = atoms.sizes + atoms.spreads / 2
    growth = float(problem.cumulant(np.ones(1))[0])
    drift = growth / T - float(atoms.rates @ np.expm1(sizes))
    most = 1.0 if claim.coupons is None else float(np.abs(claim.coupons).sum())
    if not claim.digital:
        most = math.exp(claim.x[-1] + growth) + math.exp(claim.k[-1])
    # A call weighs paths by the stock, under which jumps up come more often.
    rates = atoms.rates * np.exp(np.maximum(sizes, 0))
    chance = min(max(target / (SHARES * most), EPS / 8), 1 / SHARES)
    if T * rates.sum() > _MOST_POSITIONS:
        return None
    jumps = _most_jumps(T * rates.sum(), chance)
    positions = _positions(sizes, jumps)
    in_a_step = _most_jumps(claim.dates.steps[-1] * rates.sum(), chance / claim.N)
    if positions is None or (
        positions.size * sizes.size * claim.x.size * claim.N * in_a_step > _MOST_WORK
    ):
        return None
    rare = chance * (_RARER if orders > 1 else 1.0)
    band, gain = _noise_band(atoms, rates, T, rare)
    extent = np.abs(positions).max() + np.abs(claim.x).max() + T * (abs(problem.drift) + abs(drift))
    band += 8 * EPS * extent + (_SAME * jumps if atoms.misfit or sizes.size > 1 else 0.0)

    step = _stepper(claim, positions, atoms.rates, sizes, in_a_step)
    alive, cash = _survivors(claim, positions, drift, band, step)
    value, doubt = _worth(claim, positions + drift * T, alive, cash, band, orders)
    rounding = 4 * (EPS * (claim.N + jumps + extent) + atoms.misfit * T * rates.sum())
    error = np.full_like(value, most * (3 * chance + rounding))
    error[0] += doubt[0] + 2 * most * rare
    for order in range(1, orders):
        # A path within the band has a derivative only if a diffusion smooths it.
        sharpness = 2 / np.sqrt(atoms.variance * claim.dates.times[0])
        error[order] += np.where(doubt[1] > 0, most * doubt[1] * sharpness**order, 0.0)
        error[order] += 2 * most * rare * gain**order
    half_width = max(float(np.ptp(positions)) / 2, _SAME)
    M = positions.size + positions.size % 2
    return Answer(value, error, Settings(M, None, half_width, 0.0, chance * most, on_atoms=True))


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


def _stepper(
    claim: Claim, positions: Real, rates: Real, sizes: Real, jumps: int
) -> Callable[[int, Real], Real]:
    """The map from a date, and the chance of each position before it, to the chances on it."""
    from scipy import sparse  # It is slow to import, and few prices need it.

    count, targets = positions.size, positions + sizes[:, None]
    rows = np.minimum(np.searchsorted(positions, targets - 2 * _SAME), count - 1)
    kind, columns = np.nonzero(np.abs(positions[rows] - targets) <= 2 * _SAME)
    shares = rates[kind] / rates.sum()
    jump = sparse.csr_array((shares, (rows[kind, columns], columns)), shape=(count, count))

    def step(date: int, chances: Real) -> Real:
        mean = rates.sum() * claim.dates.steps[claim.dates.which[date]]
        poisson = _poisson(mean, jumps)
        total: Real = poisson[-1] * chances
        for weight in poisson[-2::-1]:
            total = jump @ total + weight * chances
        return total

    if count > _DENSE or claim.dates.steps.size > 1:
        return step
    matrix = step(0, np.eye(count))
    return lambda date, chances: matrix @ chances


def _survivors(
    claim: Claim, positions: Real, drift: float, band: float, step: Callable[[int, Real], Real]
) -> tuple[Real, Real]:
    """The chances at maturity, with the axes (position, barriers moved in or out, start).

    With them come the coupons' worth and the sum of their sizes, each on the last two axes.
    """
    starts = positions[:, None, None] + claim.x
    margin = np.array([[band], [-band]])
    alive = np.zeros((positions.size, 2, claim.x.size))
    alive[np.abs(positions).argmin()] = 1.0
    cash = np.zeros((2, 2, claim.x.size))
    for date, t in enumerate(claim.dates.times.tolist()):
        alive = step(date, alive.reshape(positions.size, -1)).reshape(alive.shape)
        at = starts + drift * t
        alive *= (claim.lower + margin < at) & (at < claim.upper - margin)
        if claim.coupons is not None:
            cash += np.multiply.outer([claim.coupons[date], abs(claim.coupons[date])], alive.sum(0))
    return alive, cash


def _worth(
    claim: Claim, moves: Real, alive: Real, cash: Real, band: float, orders: int
) -> tuple[Real, Real]:
    """The value with its derivatives; and its doubt, with the chance of the paths in doubt."""
    value = np.zeros((orders, claim.x.size, claim.k.size))
    doubt = np.zeros((2, claim.x.size, claim.k.size))
    if claim.coupons is not None:
        value[0, :, 0], doubt[:, :, 0] = cash[0].mean(axis=0), (cash[1, 1] - cash[1, 0]) / 2
        doubt[1] *= 2 / np.abs(claim.coupons).sum()
        return value, doubt
    middle, unsure = alive.mean(axis=1), (alive[:, 1] - alive[:, 0]) / 2
    x, sign = moves[:, None] + claim.x, 1.0 if claim.call else -1.0
    for j, k in enumerate(claim.k.tolist()):
        pays, near = sign * (x - k) > 0, np.abs(x - k) <= band
        stock = np.where(pays & (middle > 0), np.exp(x), 0.0) * (not claim.digital)
        payoff = (
            1.0 * pays if claim.digital else sign * stock * -np.expm1(np.where(stock, k - x, 0))
        )
        value[0, :, j], value[1:, :, j] = (middle * payoff).sum(0), sign * (middle * stock).sum(0)
        on_strike = (alive[:, 1] * near).sum(0)
        moved = on_strike * (1.0 if claim.digital else 2 * band * math.exp(k))
        doubt[0, :, j] = (unsure * (payoff + 2 * band * stock)).sum(0) + moved
        doubt[1, :, j] = 2 * (unsure * pays).sum(0) + on_strike
    return value, doubt
