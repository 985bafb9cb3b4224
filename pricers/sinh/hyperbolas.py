"""Three hyperbolas, S and T in s and one in λ, on which the trapezoid rule converges exponentially.

The hyperbola in λ leans left of the vertical by an angle α, and κ must stay to its left along S and
T. So the three share the angle between the values of κ and the imaginary axis. Sampling κ on a fan
of hyperbolas shows how far S and T may open for each α.

All the rules are set by one number, the depth: each error is about exp(−depth).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.sinh.law import LEFT, RIGHT, SIDES, Contour, NoContourError, NotAnalyticError
from pricers.sinh.transform import (
    Budget,
    Estimate,
    OutOfWorkError,
    Transform,
    added,
    exact,
    require_analytic,
    weighted,
)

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
# The vertical line is sampled at these heights, in units of the gap on the real axis.
_LINE, _RADII = np.append(0.0, np.exp(np.arange(-1.5, 48.0, 0.25))), np.hypot(_COSH, _SINH)
_LEANS = 0.7 * 0.85 ** np.arange(24.0)
_WIDEST = (math.pi, 0.3, 0.1)
# |κ| on a hyperbola may be this many times what it is on the vertical line. More is a sign of
# exponential growth, which samples could mistake for a harmless direction.
_GROWTH = 8.0
# Far out only the factors' integrals are left, and the step in y grows e-fold over this much.
_STRETCH = 1.2
# An ordinary depth, and an ordinary range of y.
_USUAL, _RANGE = 25.0, 8.0
# A rule's error is up to about this many times exp(−depth), in units of the value's size, for
# each order of derivative. In 261 seeded cases, 97% were under 2, 13 and 360.
_KNOWN = np.array([100.0, 2e3, 2e4])
# The first rule is deeper than the tolerance by _MARGIN, and each next one by _DEEPER more.
_MARGIN, _DEEPER, _SHALLOWEST = 4.2, 4.5, 12.0
# The line does no better than this share of the value's bound.
_ROUNDING = 3e-12


class _Fan(NamedTuple):
    """What samples of κ say of one side."""

    gap: float
    leans: Real
    """For each angle of the fan, the greatest α that it allows."""
    strip: float
    """The greatest angle to which the transform is analytic in λ."""
    radius: float
    """Beyond this |s|, κ is greater than any λ that matters."""


def on_hyperbolas(
    transform: Transform, times: Real, thrift: float, solve: Callable[["Hyperbolas"], Estimate]
) -> Estimate:
    """What `solve` finds. If the samples missed a pole off the real axis, narrower ones follow."""
    for widest in _WIDEST[:-1]:
        with suppress(NotAnalyticError):
            return solve(Hyperbolas(transform, times, thrift, widest))
    return solve(Hyperbolas(transform, times, thrift, _WIDEST[-1]))


class Hyperbolas:
    """The contours that suit a transform, to be inverted at some times.

    Raises NoContourError if the hyperbola in λ cannot lean at all.
    """

    def __init__(
        self, transform: Transform, times: Real, thrift: float = 1.0, widest: float = math.pi
    ) -> None:
        """With a `thrift` above 1, nodes on S and T are saved at the cost of more in λ.

        κ is taken to be analytic only within the angle `widest` of the vertical.
        """
        self.transform, self.times = transform, times
        self._first, self._last = float(times.min()), float(times.max())
        self._fans = fans = {side: self._fan(side) for side in SIDES}
        allowed = {side: fan.leans >= _LEANS[:, None] for side, fan in fans.items()}
        angles = {side: np.minimum((allowed[side] * _ANGLES).max(axis=1), widest) for side in SIDES}
        strip = min(fan.strip for fan in fans.values())
        usable = strip >= 2 * _LEANS
        merit = usable * _LEANS * (angles[LEFT] * angles[RIGHT]) ** thrift
        if not merit.any():
            raise NoContourError(
                "its exponent leaves no angle for the contours to bend through, as when the drift "
                "is strong beside the volatility, or the jumps are of nearly one size"
            )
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
        line = law.kappa(law.anchor[side] + 1j * gap * _LINE)
        if not np.isfinite(line).all():
            raise NotAnalyticError
        moduli = np.abs(line) + vertex
        tame = np.abs(kappa) <= _GROWTH * np.interp(_RADII, _LINE, np.maximum.accumulate(moduli))
        leans = np.where(tame, self._allowed(kappa, vertex), -1.0).min(axis=1)
        strip = float(self._allowed(line, base + _INNER / self._last).min())
        small = int(np.count_nonzero(np.maximum.accumulate(moduli) * self._first < -_FADED / 2))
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

    def inverse(self, depth: float, budget: Budget, count: int | None = None) -> Estimate:
        """The values at each time, with the errors that are known in advance or measured.

        Both contours have `count` nodes, if it is given.
        """
        transform = self.transform
        nodes = dict.fromkeys(SIDES, count) if count else self.nodes(depth)
        contours = {side: self._contour(side, depth, nodes[side]) for side in SIDES}
        sums = exact(np.zeros((1, *transform.shape), np.complex128))
        if transform.inverted:
            lam, weights = self._rates(depth)
            weights = weights * np.exp(self.times[:, None] * lam)
            for some, values in transform.chunks(lam, contours, depth, budget):
                sums = added(sums, weighted(weights[:, some], values))
            require_analytic(sums, transform.bound, depth)
        sums = added(sums, transform.direct(contours, 0.0))
        known = _KNOWN[: transform.shape[0], None, None] * math.exp(-depth)
        error = sums.noise + known * (sums.size + transform.typical)
        return Estimate(sums.value.real, error, max(nodes.values()))

    def refined(self, tolerance: float, budget: Budget) -> Estimate:
        """Deepen the rules until two of them agree."""
        transform = self.transform
        depth = math.log(transform.bound.max() / tolerance) + _MARGIN
        depth = min(max(depth, _SHALLOWEST), DEEPEST - _DEEPER)
        before, found = self.inverse(depth, budget), None
        while depth < DEEPEST:
            depth += _DEEPER
            try:
                deeper = self.inverse(depth, budget)
            except OutOfWorkError as error:
                if found is None:
                    raise
                return found._replace(cause=str(error))
            found = deeper._replace(error=deeper.error + 2 * np.abs(deeper.value - before.value))
            rounding = 2 * deeper.error > before.error
            if np.all(transform.suffices(found, tolerance) | rounding):
                break
            before = deeper
        assert found is not None
        settled = np.all(found.error[:, 0] <= np.maximum(tolerance, _ROUNDING * transform.bound))
        return found._replace(cause="" if settled else "the sums on the contours lose their digits")
