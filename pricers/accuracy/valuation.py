"""A claim's value on Fourier grids: its window, what parity takes out, and its errors."""

import numpy as np
from numpy.typing import NDArray

from pricers.accuracy import work
from pricers.accuracy.answers import LIGHT, LOOSER, SHARES, Answer, Settings, column
from pricers.accuracy.claims import EPS, Claim
from pricers.accuracy.recursion import Recursion
from pricers.accuracy.refinement import aitken
from pricers.accuracy.search import Search
from pricers.accuracy.spikes import Spikes
from pricers.accuracy.window import Window, ceiling, confine
from pricers.arrays import Real
from pricers.grid import Grid
from pricers.processes.lattices import SCAN, envelope
from pricers.tails import Tails

# Beyond these a share is too coarse for Chernoff's bounds, or too fine for its logarithm's uses.
_MOST_SLACK, _LEAST_SLACK = 1e-3, 1e-200
# A step's law has no feature finer than where its Ψ has fallen to e^−40. If it never does, what
# lies far from the start is still smooth, and is taken to vary no faster than the second.
_GONE, _SHARPEST_FAR_AWAY = -40.0, 3e4
# Log-prices this close differ by little more than the rounding of a drift.
_SAME_PLACE = 1e-14


def on_grids(claim: Claim, tails: Tails, target: float, orders: int, budget: work.Budget) -> Answer:
    """A claim's value, within `target` if the limits on work and rounding allow."""
    c = claim.payment_bound(tails)
    most = ceiling(claim, tails, c)
    share = max(min(target / SHARES, _MOST_SLACK), EPS * most / 8, _LEAST_SLACK)
    # By Bernstein's inequality, a derivative magnifies an error by the highest frequency in it.
    gain = np.ones((1, 1, 1)) if orders == 1 else _sharpness(claim) ** column(orders)
    slack = share * min(LOOSER ** (orders - 1) / float(gain[-1, 0, 0]), 1.0)
    window, shape = confine(claim, tails, c, slack), (orders, claim.x.size, claim.k.size)
    if window.claim is None:
        answer = Answer(np.zeros(shape), np.zeros(shape), Settings(2, None, 1.0, 0.0, slack))
        if orders > 1:
            answer.error[1:, _atom_on_a_strike(claim, slack)] = np.inf
    else:
        search = Search(window, tails, (share, slack), gain, budget)
        answer = search.run(max(target - window.error, share))
    value, error = window.sign * answer.value, answer.error + window.error * gain
    if window.forward:
        offset = _forward_value(claim, window, orders)
        legs = np.abs(offset) + np.abs(window.forward.cash)
        error = error + 4 * EPS * legs * (1 + abs(claim.problem.drift * claim.problem.T))
        value = value + offset
    if claim.coupons is None or claim.coupons.min() >= 0:
        # The value lies between 0 and the ceiling, whatever the grids said.
        value[0] = np.fmin(np.fmax(value[0], 0.0), most)
        error[0] = np.fmin(error[0], np.maximum(value[0], most * (1 + 1e-9) - value[0]))
    return Answer(value, error, answer.settings)


def on_grid(claim: Claim, tails: Tails, settings: Settings, orders: int) -> Real:
    """The value that `settings` give, with no estimate."""
    window = confine(claim, tails, claim.payment_bound(tails), settings.slack)
    value = _forward_value(claim, window, orders)
    if window.claim is None:
        return value
    sizes = [settings.M // 4, settings.M // 2] * settings.extrapolated + [settings.M]
    grids = (Grid(M, settings.x_max, settings.damping) for M in sizes)
    values = [Recursion(window.claim, window, g, settings.filter, orders).values() for g in grids]
    if settings.extrapolated:
        values[-1][0] = aitken(*values)[0][0]
    return value + window.sign * values[-1]


def _forward_value(claim: Claim, window: Window, orders: int) -> Real:
    """The value of the forward contract that parity has taken out of a window."""
    value = np.zeros((orders, claim.x.size, claim.k.size))
    if window.forward:
        if window.forward.stock:
            growth = claim.problem.cumulant(np.ones(1))
            value += window.forward.stock * np.exp(claim.x + growth)[:, None]
        value[0] += window.forward.cash
    return value


def _atom_on_a_strike(claim: Claim, slack: float) -> NDArray[np.bool_]:
    """Where a kink has no derivative, though the paths just beyond it are worth under `slack`."""
    spikes = Spikes(claim, (), None, 1 / max(slack, _SAME_PLACE))
    return (spikes.at_strikes() > LIGHT) & spikes.is_atom


def _sharpness(claim: Claim) -> float:
    """The highest frequency in the first step's law."""
    xi = np.append(0.0, SCAN[::16])
    t = claim.dates.times[0] if claim.barriers else claim.problem.T
    gone = t * envelope(claim.problem.process, xi, 0.0) < _GONE
    sharpest = float(xi[gone.argmax()] if gone.any() else xi[-1])
    return min(sharpest, _SHARPEST_FAR_AWAY) if claim.problem.decays_slowly() else sharpest
