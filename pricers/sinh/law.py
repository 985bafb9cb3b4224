"""The risk-neutral exponent κ, with E[exp(sX_t)] = exp(tκ(s)), and where contours may lie.

Every integral in this package runs upward along one of two contours. S passes to the left of the
payoff's poles, at s = 0 and s = 1, and bends left. T passes to their right and bends right. Tables
by contour have the keys `LEFT` and `RIGHT`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.claim import Paths
from pricers.processes import LevyProcess

LEFT, RIGHT = -1, 1
SIDES = (LEFT, RIGHT)

# A strip that ends nearer to 0 than this leaves no room for S, which then passes right of 0.
_LEAST_ROOM = 0.02
# No moment of a higher order is of use, even for a volatility of 1e-6 over a minute.
_HIGHEST_ORDER = 1e9
# Fractions of the room on the real axis at which κ is sampled, rising.
_FRACTIONS = 0.999 * 0.88 ** np.arange(280.0, -1, -1)
# Frequencies at which only the leading power of Re κ is left.
_FAR = np.array([1e9, 1e12], np.complex128)


class NoContourError(ValueError):
    """The contours cannot price this case."""


class NotAnalyticError(NoContourError):
    def __str__(self) -> str:
        return "its exponent overflows far out, or is not analytic away from the strip"


class Contour(NamedTuple):
    """A rule for ∫f(s)ds/2πi, as Σ weights·f(nodes)."""

    nodes: Complex
    weights: Complex
    kappa: Complex
    """κ at the nodes."""

    def part(self, keep: NDArray[np.bool_]) -> "Contour":
        return Contour(self.nodes[keep], self.weights[keep], self.kappa[keep])


Contours = dict[int, Contour]


@dataclass(frozen=True, eq=False)
class Law:
    """The law of the paths, as a payoff with these poles sees it."""

    paths: Paths
    stock: bool
    """Whether the payoff has a term in e^x, and so a pole at s = 1."""
    span: float
    """The greatest distance between two levels of the contract, in log-price."""

    def kappa(self, s: Complex) -> Complex:
        """κ(s), continued analytically off the strip."""
        return self.paths.exponent(-1j * s.ravel()).reshape(s.shape)

    def contour(self, nodes: Complex, steps: Complex) -> Contour:
        """The rule with these nodes, and these elements of arc ds."""
        return Contour(nodes, steps / (2j * math.pi), self.kappa(nodes))

    @cached_property
    def heavy(self) -> bool:
        """Whether the left tail has hardly any exponential moment, so that S passes right of 0."""
        return self.paths.process.strip[0] > -_LEAST_ROOM

    @cached_property
    def anchor(self) -> dict[int, float]:
        """For each side, the vertical line Re s = anchor that its contour stays beyond."""
        # With S right of 0, terms grow like exp(s·span) and then cancel.
        left = min(1.0, 2 / max(self.span, 1.0)) if self.heavy else 0.0
        return {LEFT: left, RIGHT: max(left, float(self.stock))}

    @cached_property
    def at_anchor(self) -> dict[int, float]:
        """κ on the real axis at each anchor."""
        values = self.kappa(np.array([self.anchor[side] for side in SIDES], np.complex128))
        return dict(zip(SIDES, values.real.tolist(), strict=True))

    @cached_property
    def _on_axis(self) -> dict[int, tuple[Real, Real]]:
        """For each side, rising distances from the anchor inside the strip, and κ there."""
        low, high = self.paths.process.strip
        rooms = self.anchor[LEFT] - (0.0 if self.heavy else low), high - self.anchor[RIGHT]
        distances = np.minimum(rooms, _HIGHEST_ORDER)[:, None] * _FRACTIONS
        s = np.array([self.anchor[side] + side * distances[n] for n, side in enumerate(SIDES)])
        values = self.kappa(s.astype(np.complex128)).real
        return {side: (distances[n], values[n]) for n, side in enumerate(SIDES)}

    def gap(self, side: int, level: float, velocity: float = 0.0) -> float:
        """How far from the anchor κ(s) − velocity·s stays under `level`, along the real axis."""
        distances, values = self._on_axis[side]
        under = values - velocity * (self.anchor[side] + side * distances) < level
        count = under.size if under.all() else int(under.argmin())
        if not count:
            raise NoContourError("its moments grow too fast to leave room for a contour")
        return float(distances[count - 1])


def finite_variation(process: LevyProcess) -> bool:
    """Whether Re ψ falls slower than linearly, so that any drift outgrows the rest of ψ."""
    near, far = np.abs(process.envelope(_FAR) / _FAR.real)
    return bool(far <= 0.97 * near < math.inf)
