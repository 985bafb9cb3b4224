"""Contours that keep to whatever room the exponent leaves, with Gauss-Legendre rules on panels.

Where the drift outgrows the rest of κ, the zeros of λ − κ(s) lie close to the vertical line, at the
height λ/drift. A contour has to pass them in a narrow channel, and is free to bend above and below.
So κ is sampled at rising heights, for the width of the room beside the line. The contour runs
through the middle, and its panels are as long as the width allows.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.sinh.law import Contour, Law, NoContourError, NotAnalyticError

HEIGHT_RATIO = 1.12
"""Between the heights at which κ is sampled."""

# Distances from the line at which κ is sampled, in units of the height plus the gap on the axis.
_OFFSETS = np.append(0.0, 0.8 ** np.arange(40.0, -1, -1))
# κ may grow to this many times its size on the line. More is exponential growth.
_GROWTH = 4.0
# The distance from the contour to the nearest singularity, as a share of the width.
_CLEARANCE = 0.42
# The depth that each node of a panel adds. The panels' lengths follow from it.
_DEPTH_PER_NODE = 1.8
# Room of this share is open. Beyond the last that is not, the clearance is larger by _FAR_BOOST.
_OPEN, _FAR_BOOST = 0.6, 2.5
_MOST_PANELS = 4000


class Room(NamedTuple):
    """The width beside the line at each height, in the upper half plane."""

    heights: Real
    widths: Real
    free_from: float
    """Above this height there is no zero and no channel."""

    def radius(self, distance: float, cutoff: float) -> float:
        """The height above which exp(−|Re s|·distance) is under exp(−cutoff) on the contour."""
        near = np.flatnonzero(0.4 * self.widths * distance < cutoff)
        return float(self.heights[near[-1]]) if near.size else 0.0


class Samples:
    """κ(s) − velocity·s beside one side's vertical line, and the `level` that it must not pass."""

    def __init__(
        self, law: Law, side: int, level: float, top: float, velocity: float = 0.0
    ) -> None:
        self.law, self.side, self.level = law, side, level
        self._gap = gap = law.gap(side, level, velocity)
        count = math.ceil(math.log(16 * max(top / gap, 1.0)) / math.log(HEIGHT_RATIO))
        self._heights = np.append(0.0, gap / 8 * HEIGHT_RATIO ** np.arange(count))
        heights = self._heights[:, None]
        s = law.anchor[side] + side * (gap + heights) * _OFFSETS + 1j * heights
        self._kappa = law.kappa(s) - velocity * s
        self._moduli = np.abs(self._kappa[:, 0])
        if not np.isfinite(self._moduli).all():
            raise NotAnalyticError
        # What the drift adds is no sign of growth, even where the rest of κ is small.
        usual = np.maximum.accumulate(self._moduli) + abs(level) + abs(self._kappa[0, -1])
        usual += (abs(law.paths.drift) + abs(velocity)) * (gap + self._heights) * (velocity != 0)
        self._wild = ~(np.abs(self._kappa) <= _GROWTH * usual[:, None])

    def room(self, low: float = -math.inf, high: float = math.inf) -> Room:
        """The room that keeps κ from passing the level while Im κ is between `low` and `high`."""
        kappa, full = self._kappa, self._gap + self._heights
        barred = self._wild | (
            (kappa.real > self.level) & (kappa.imag >= low) & (kappa.imag <= high)
        )
        count = np.where(barred.any(axis=1), barred.argmax(axis=1), _OFFSETS.size)
        if count.min() < 2:
            raise NoContourError("its exponent grows too fast away from the strip")
        widths = full * _OFFSETS[count - 1]
        # A singularity at one height is near to the heights around it too.
        rising = np.minimum.accumulate(widths - self._heights) + self._heights
        falling = np.minimum.accumulate((widths + self._heights)[::-1])[::-1] - self._heights
        widths = np.minimum(rising, falling)
        busy = (widths < _OPEN * full) | (self._moduli < 8 * max(-low, high, abs(self.level)))
        return Room(self._heights, widths, float(self._heights[busy].max(initial=self._gap)))

    def contour(
        self, rooms: tuple[Room, Room], depth: float, near: float, place: float = 0.5
    ) -> Contour:
        """The rule through the rooms below and above the real axis.

        Beyond the height `near`, terms count in inverse proportion to their height. The contour
        lies at the share `place` of the width.
        """
        order = math.ceil(depth / _DEPTH_PER_NODE)
        start = min(room.widths[0] for room in rooms)
        below, above = (_arm(room, start, order, depth, near, place) for room in rooms)
        nodes = np.concatenate([below[0][::-1].conj(), above[0]])
        steps = np.concatenate([-below[1][::-1].conj(), above[1]])
        if self.side < 0:
            nodes, steps = -nodes.conj(), -steps.conj()
        return self.law.contour(self.law.anchor[self.side] + nodes, steps)


def _arm(
    room: Room, start: float, order: int, depth: float, near: float, place: float
) -> tuple[Complex, Complex]:
    """Nodes and elements of arc, from the real axis up, for a contour that bends right from 0."""
    count = room.heights.searchsorted(near * math.exp(depth)) + 1
    heights = room.heights[:count]
    widths = np.minimum(room.widths[:count], start + heights)
    lows, rises = heights[:-1], np.diff(heights)
    # A Gauss rule gains asinh(clearance / half its length) for each degree.
    beyond = np.log(np.maximum(lows / near, 1.0))
    needed = np.maximum(depth - beyond, 0.15 * depth)
    length = 2 * _CLEARANCE * 2 * min(place, 0.5) / np.sinh(needed / (2 * order))
    free = lows > 2 * max(room.free_from, 2 * near)
    # A panel's tolerance is that of its start, so it must not reach much further than it has come.
    length = np.where(
        free, np.minimum(_FAR_BOOST * length, 1 + beyond / 3), np.minimum(length, 1.5)
    )
    # Near the real axis the contour turns, around the end of the strip.
    length *= 1 - 0.6 * start / (start + lows)
    # The width is linear between samples, so the count of panels is a logarithm.
    growth = np.log(widths[1:] / widths[:-1])
    growth[np.abs(growth) < 1e-9] = 1e-9
    counts = np.append(0.0, np.cumsum(rises / widths[:-1] * growth / np.expm1(growth) / length))
    if not counts[-1] < _MOST_PANELS:
        raise NoContourError("its exponent leaves only a narrow channel, which does not widen")
    ends = np.linspace(0, counts[-1], math.ceil(counts[-1]) + 1)
    cell = np.minimum(counts.searchsorted(ends, "right") - 1, rises.size - 1)
    within = np.expm1(growth[cell] * (ends - counts[cell]) / np.diff(counts)[cell])
    share = within / np.expm1(growth[cell])
    corners = place * widths[cell] * (1 + within) + 1j * (lows[cell] + share * rises[cell])
    # A panel is straight in ln s, in which the integrands are nearly polynomials far out.
    points, weights = _gauss(order)
    spans = np.log(corners[1:] / corners[:-1])[:, None]
    nodes = corners[:-1, None] * np.exp(spans * points)
    return nodes.ravel(), (nodes * spans * weights).ravel()


@cache
def _gauss(order: int) -> tuple[Real, Real]:
    """The Gauss-Legendre rule on (0, 1)."""
    points, weights = np.polynomial.legendre.leggauss(order)
    return (points + 1) / 2, weights / 2
