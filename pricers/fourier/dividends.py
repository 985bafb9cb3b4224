"""A cash dividend D on a Fourier grid. It takes the log-price from x to y = ln(eˣ − D).

That map is no shift, so a transform has to go through it point by point. With x(y) its inverse,

    backward:  ∫ v(y)·exp(iξx(y))·x′(y) dy,        forward:  ∫ p(x(y))·exp(iξy)·x′(y) dy,

both over the y between the barriers. The integrands are smooth there, so Gauss's rule is exact.
"""

import math
from functools import cache

import numpy as np

from pricers.arrays import Complex, Real
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.nonuniform import spectrum_of, sums_at

# Gauss's rule with so many nodes integrates a wave of so many radians to rounding.
_NODES, _RADIANS = 64, 160.0
# x(y) has singularities at a distance π from the real line, which limit the length of a panel.
_LONGEST_PANEL = 4.0


def before_dividend(y: float, amount: float) -> float:
    """The log-price that a dividend takes to y. Every price up to the amount is taken to −∞."""
    return float(np.logaddexp(y, math.log(amount))) if amount else y


class Drop:
    """A dividend, and then the restriction to the finite interval from `lower` to `upper`.

    The grid's period must hold that interval, and the one that the dividend takes to it.
    """

    def __init__(self, grid: Grid, amount: float, lower: float, upper: float) -> None:
        self._grid, length = grid, max(upper - lower, 0.0)
        fastest = grid.h * grid.M + abs(grid.damping)
        panels = math.ceil(length * max(fastest / _RADIANS, 1 / _LONGEST_PANEL))
        nodes, weights = _gauss()
        width = length / max(panels, 1)
        self._after: Real = lower + width * (np.arange(panels)[:, None] + nodes).ravel()
        fall = np.logaddexp(0.0, math.log(amount) - self._after)
        # Rounding must not unsort the points where many of them crowd towards ln D.
        self._before: Real = np.maximum.accumulate(self._after + fall)
        self._weights = np.tile(width * weights, panels) * np.exp((grid.damping - 1) * fall)

    def backward(self, v: Complex) -> Complex:
        """The transform of a damped value just before the dividend, from that just after it."""
        return self._carried(v, self._after, self._before)

    def forward(self, f: Complex) -> Complex:
        """The transform of a damped density just after the dividend, from that just before it."""
        return self._carried(f, self._before, self._after)

    def _carried(self, transform: Complex, source: Real, target: Real) -> Complex:
        grid = self._grid
        values = sums_at(grid.plancherel(transform.conj()), grid.h, source)
        return spectrum_of(values * self._weights, grid.h, target, transform.size)


@cache
def _gauss() -> tuple[Real, Real]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes + 1) / 2, weights / 2
