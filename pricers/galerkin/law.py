"""The log-price's law under the measure that makes the payoff bounded, and its length scales."""

import math
from functools import cached_property

import numpy as np

from pricers.arrays import Complex, Real
from pricers.contracts import Market
from pricers.processes import LevyProcess

FREQUENCIES = 2.0 ** np.arange(-24, 54, 0.5)
"""Where |Φ| is sampled. The last resolves a double's rounding."""

# Fractions of the strip at which moments are sampled: geometric towards both of its ends.
_FRACTIONS = np.concatenate([0.7 ** np.arange(70.0, 1, -1), 1 - 0.5 ** np.arange(1.25, 8)])
# No moment of a higher order is of use, even for a volatility of 1e-6 over a minute.
_HIGHEST_ORDER = 1e9
# P(a path strays by x) ≲ this times T·|ψ(1/x)|, by the truncation and Ottaviani inequalities.
_POWER_TAIL = 16.0


class Law:
    """The risk-neutral log-price, with its density multiplied by exp(`tilt`·x) and rescaled.

    E[exp(tilt·X_t)] is exp(`growth`·t), and `exponent` is 0 at 0.
    """

    def __init__(self, process: LevyProcess, market: Market, tilt: float) -> None:
        self.process, self.tilt = process, tilt
        carry = market.rate - market.dividend
        at_one = float(process.exponent(np.array([-1j]))[0].real)
        self.drift, self._offset, self.growth = carry - at_one, tilt * at_one, tilt * carry
        low, high = process.strip
        self.room = {-1: tilt - low, 1: high - tilt}
        """How far the strip extends on each side."""

    def exponent(self, s: Complex, velocity: float = 0.0) -> Complex:
        """ln E[exp(s(X_1 − `velocity`))], continued analytically off the strip."""
        psi = self.process.exponent(-1j * (s + self.tilt))
        return psi - self._offset + (self.drift - velocity) * s

    @cached_property
    def on_axis(self) -> Complex:
        """The exponent at each of `FREQUENCIES`."""
        return self.exponent(1j * FREQUENCIES)

    @cached_property
    def decay(self) -> Real:
        """A falling bound on ln |Φ| over a year, at each of `FREQUENCIES`."""
        bound = self.process.envelope(FREQUENCIES - 1j * self.tilt) - self._offset
        bound = np.fmin(np.fmax(bound, self.on_axis.real), 0.0)
        return np.maximum.accumulate(bound[::-1])[::-1]

    def fades_at(self, t: float, level: float) -> int:
        """The index of the first frequency where ln |Φ_t| is under `level`, or else the last."""
        return min(int(np.count_nonzero(self.decay > level / t)), FREQUENCIES.size - 1)

    def velocity(self, t: float, level: float = -40.0) -> float:
        """The drift of the sharpest part of X_t: Φ's phase velocity where it fades to `level`."""
        index = self.fades_at(t, level)
        return float(self.on_axis[index].imag / FREQUENCIES[index])

    def spread(self, t: float) -> float:
        """About the standard deviation of X_t; or of one jump, if there may well be none."""
        return float(1 / FREQUENCIES[self.fades_at(t, max(-0.5, 0.4 * t * self.decay[-1]))])

    @cached_property
    def moments(self) -> dict[int, tuple[Real, Real]]:
        """For each side, rising orders s > 0 and the exponent at side·s."""
        sides = (-1, 1)
        orders = np.array([min(self.room[s], _HIGHEST_ORDER) * _FRACTIONS for s in sides])
        signed = np.asarray(orders * np.array(sides)[:, None], np.complex128)
        values = np.fmin(self.exponent(signed.ravel()).real, np.inf).reshape(2, -1)
        return {side: (orders[i], values[i]) for i, side in enumerate(sides)}

    def reach(self, side: int, T: float, chance: float) -> float:
        """How far a path strays to one side before T, but for this `chance`."""
        if self.room[side] > 0:
            orders, kappa = self.moments[side]
            return float(np.min((np.maximum(T * kappa, 0) - math.log(chance)) / orders))
        xi = 0.5 ** np.arange(-30.0, 200)
        beyond = _POWER_TAIL * T * np.abs(self.exponent(1j * xi).real) > chance
        x = 1 / xi[min(int(np.count_nonzero(beyond)), xi.size - 1)]
        return float(x + 2 * T * abs(self.exponent(np.array([1j / x]))[0].imag) * x)

    def chance(self, side: int, T: float, distances: Real) -> Real:
        """A bound on the chance that a path strays so far to one side before T."""
        if self.room[side] <= 0:
            return np.asarray(np.minimum(self.spread(T) / np.maximum(distances, 1e-300), 1))
        orders, kappa = self.moments[side]
        logs = np.maximum(T * kappa, 0) - np.multiply.outer(distances, orders)
        return np.asarray(np.exp(np.minimum(logs.min(axis=1), 0)))
