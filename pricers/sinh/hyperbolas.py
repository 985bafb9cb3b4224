"""Three hyperbolas, S and T in s and one in λ, on which the trapezoid rule converges exponentially.

The hyperbola in λ leans left of the vertical by an angle α, and κ must stay to its left along S and
T. So the three share the angle between the values of κ and the imaginary axis. Sampling κ on a fan
of hyperbolas shows how far S and T may open for each α.

All the rules are set by one number, the depth: each error is about exp(−depth).
"""

import math
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.sinh.law import LEFT, RIGHT, SIDES, Contour, NoContourError
from pricers.sinh.transform import Sums, Transform, added, weighted

DEEPEST = 38.0
"""Beyond this depth there is only rounding."""

# Where the hyperbola in λ, and the inner edge of its strip of analyticity, cross the real axis, in
# units of 1/T beyond the abscissa. Rounding grows like the exponential of the first.
_VERTEX, _INNER = 4.0, 1.5
# Values of κ·t further left than this are beyond the last λ.
_FADED = -60.0
# The fan: its angles from the vertical, and the parameter y along each hyperbola.
_ANGLES = np.append(0.0, 1.3 * 0.85 ** np.arange(23.0, -1, -1))
_ALONG = np.append(np.arange(0.0, 9.0, 0.25), np.arange(9.0, 42.0, 1.5))
_COSH, _SINH = np.cosh(_ALONG), np.sinh(_ALONG) / np.tan(np.maximum(_ANGLES, 0.01))[:, None]
_COSH = _COSH * (_ANGLES > 0)[:, None]
_LEANS = 0.7 * 0.85 ** np.arange(24.0)
# |κ| on a hyperbola may be this many times what it is on the vertical line. More is a sign of
# exponential growth, which samples could mistake for a harmless direction.
_GROWTH = 8.0
# Far out only the factors' integrals are left, and the step in y grows e-fold over this much.
_STRETCH = 1.2
# An ordinary depth, and an ordinary range of y.
_USUAL, _RANGE = 25.0, 8.0


class _Fan(NamedTuple):
    """What samples of κ say of one side."""

    gap: float
    leans: Real
    """For each angle of the fan, the greatest α that it allows."""
    strip: float
    """The greatest angle to which the transform is analytic in λ."""
    radius: float
    """Beyond this |s|, κ is greater than any λ that matters."""


class Hyperbolas:
    """The contours that suit a transform, to be inverted at some times.

    Raises NoContourError if the hyperbola in λ cannot lean at all.
    """

    def __init__(self, transform: Transform, times: Real, thrift: float = 1.0) -> None:
        """With a `thrift` above 1, nodes on S and T are saved at the cost of more in λ."""
        self.transform, self.times = transform, times
        self._first, self._last = float(times.min()), float(times.max())
        self._fans = fans = {side: self._fan(side) for side in SIDES}
        angles = {
            side: _ANGLES[np.maximum((fan.leans >= _LEANS[:, None]).sum(axis=1) - 1, 0)]
            for side, fan in fans.items()
        }
        usable = min(fan.strip for fan in fans.values()) >= 2 * _LEANS
        merit = usable * _LEANS * (angles[LEFT] * angles[RIGHT]) ** thrift
        if not merit.any():
            raise NoContourError("its exponent leaves no angle for the contours to bend through")
        best = int(merit.argmax())
        self.lean = float(_LEANS[best])
        self.angle = {side: float(angles[side][best]) / 2 for side in SIDES}
        # S and T are anchor ± scale·(sin ω cosh y ± i cos ω sinh y), with ω the angle.
        self._scale = {side: fans[side].gap / math.sin(2 * self.angle[side]) for side in SIDES}

    def _fan(self, side: int) -> _Fan:
        law, base = self.transform.law, self.transform.abscissa
        vertex = base + _VERTEX / self._last
        gap = law.gap(side, vertex - 1 / self._last)
        kappa = law.kappa(law.anchor[side] + gap * (side * _COSH + 1j * _SINH))
        # A row of the fan reaches the same heights as the vertical line, further along.
        line = law.kappa(law.anchor[side] + 1j * gap * _LINE)
        moduli = np.abs(line) + vertex
        tame = np.abs(kappa) <= _GROWTH * np.interp(_RADII, _LINE, np.maximum.accumulate(moduli))
        leans = np.where(tame, self._allowed(kappa, vertex), -1.0).min(axis=1)
        strip = float(self._allowed(line, base + _INNER / self._last).min())
        small = np.count_nonzero(np.maximum.accumulate(moduli) * self._first < -_FADED / 2)
        radius = gap * float(_LINE[min(small, _LINE.size - 1)])
        return _Fan(gap, np.minimum.accumulate(leans), strip, radius)

    def _allowed(self, kappa: Complex, vertex: float) -> Real:
        """How far a wedge from the vertex can lean before it meets each value. NaN allows none."""
        left = vertex - kappa.real
        lean = np.fmax(np.arctan2(left, np.abs(kappa.imag)), -1.0)
        return np.where(left * self._first > _VERTEX - _FADED, math.pi / 2, lean)

    def _extent(self, side: int, depth: float) -> tuple[float, float]:
        """The y at which the step has doubled, and the rule's end in the stretched variable."""
        cutoff = self.transform.cutoff(depth)
        near = max(
            1.0,
            *(fan.radius for fan in self._fans.values()),
            *(cutoff / math.sin(self.angle[s]) / self.transform.distances[s] for s in SIDES),
        )
        knee = max(math.asinh(2 * near / self._scale[side]), 3 * _STRETCH)
        return knee, knee + _STRETCH * math.log(1 + depth / _STRETCH)

    def nodes(self, depth: float) -> dict[int, int]:
        """How many nodes each contour needs."""
        return {
            side: 2 * math.ceil(self._extent(side, depth)[1] * depth / (2 * math.pi * angle))
            for side, angle in self.angle.items()
        }

    def most_nodes(self, depth: float) -> int:
        return max(self.nodes(depth).values())

    def effort(self) -> float:
        """The nodes on the three hyperbolas, multiplied, if all distances were ordinary."""
        on_contours = (_USUAL * _RANGE / (math.pi * angle) for angle in self.angle.values())
        return math.prod(on_contours) * _USUAL * _RANGE / (4 * math.pi * self.lean)

    def cost(self, depth: float) -> tuple[float, float]:
        """The work and the memory of `inverse`."""
        transform, nodes = self.transform, self.nodes(depth)
        near = {s: 2 * n // 3 * (transform.distances[s] < math.inf) for s, n in nodes.items()}
        rates = self._rates(depth)[0].size
        stored = 4 * rates * (math.prod(transform.shape) + self.times.size)
        return transform.seconds(rates, nodes, near), stored + transform.numbers(nodes, near)

    def _contour(self, side: int, depth: float, nodes: int) -> Contour:
        knee, end = self._extent(side, depth)
        h = end / (nodes // 2)
        eta = h * (np.arange(nodes // 2) + 0.5)
        rising, falling = np.exp((eta - knee) / _STRETCH), np.exp((-eta - knee) / _STRETCH)
        y = eta + _STRETCH * (rising - falling)
        cosh, sinh = np.cosh(y), np.sinh(y)
        out = side * self._scale[side] * math.sin(self.angle[side])
        up = 1j * self._scale[side] * math.cos(self.angle[side])
        law = self.transform.law
        half = law.contour(
            law.anchor[side] + out * cosh + up * sinh,
            h * (1 + rising + falling) * (out * sinh + up * cosh),
        )
        return Contour(*(np.concatenate([each[::-1].conj(), each]) for each in half))

    def _rates(self, depth: float) -> tuple[Complex, Complex]:
        """The λ above the real axis, and weights that count their mirror images too."""
        sin, cos = math.sin(self.lean), math.cos(self.lean)
        scale = (_VERTEX - _INNER) / (2 * sin * cos - sin)
        h = 2 * math.pi * self.lean / (depth + scale * sin)
        end = math.acosh(1 + depth * self._last / self._first / (scale * sin))
        u = h * (np.arange(math.ceil(end / h)) + 0.5)
        cosh, sinh = np.cosh(u), np.sinh(u)
        lam = (_VERTEX + scale * (sin * (1 - cosh) + 1j * cos * sinh)) / self._last
        weights = h * scale * (cos * cosh + 1j * sin * sinh) / (math.pi * self._last)
        return self.transform.abscissa + lam, weights

    def inverse(self, depth: float, nodes: dict[int, int] | None = None) -> Sums:
        """The values at each time. Their real parts count."""
        nodes = nodes or self.nodes(depth)
        contours = {side: self._contour(side, depth, nodes[side]) for side in SIDES}
        direct = self.transform.direct(contours, 0.0)
        if not self.transform.inverted:
            return Sums(*(each[None] for each in direct))
        lam, weights = self._rates(depth)
        values = self.transform.at(lam, contours, depth)
        return added(weighted(weights * np.exp(self.times[:, None] * lam), values), direct)


_LINE = np.append(0.0, np.exp(np.arange(-1.5, 48.0, 0.25)))
_RADII = np.hypot(_COSH, _SINH)
