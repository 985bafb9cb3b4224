"""One step's law as a shift, an atom and a sum of exponentials on each side.

Write the step as shift + Y, with Φ(s) = E[exp(sY)]. For z > 0 the density of Y is
(1/2πi) ∫ exp(−sz) Φ(s) ds, upwards along a line right of 0. Bent into the hyperbola
s(y) = ib·sinh(y − iγ/2), the line gives an integral on which the trapezoid rule converges
exponentially (Boyarchenko and Levendorskiĭ's sinh-acceleration, 2019). The left side is the mirror
image. That needs Φ to be analytic and bounded up to an angle γ from the imaginary axis, which is
checked: the sum must give Φ back on that axis.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.galerkin.law import FREQUENCIES, Law

SIDES = (1, -1)

# The angles γ that are tried. The first two suit most pure-jump processes and diffusions.
_ANGLES = np.array([1.5, 1.1, 0.77, 0.55, 0.39, 0.27, 0.19, 0.13, 0.09, 0.06, 0.04, 0.025])
# ln |Φ| where the contour's strip crosses the real axis, and the most anywhere on its rim.
_CROSSING_GROWTH, _MOST_GROWTH = 1.0, 3.0
# The strip stops this far along the way to a pole or a branch point.
_CLEARANCE = 0.85
# With no moment on one side, the contour passes this close to the branch point at 0.
_LEAST_CROSSING = 1e-18
_FARTHEST = 1e15
_MOST_NODES = 6000
# The check goes at least this far: on a lattice |Φ| never falls, and the contour ends at once.
_CHECKED = 1e5
# The check's own sums are rounded at about this level.
_NOISE = 2e-14


class NotAnalyticError(ValueError):
    """The exponent cannot be taken off its strip."""


class Exponentials(NamedTuple):
    """The density Re Σ weights·exp(−nodes·z) at z > 0. The nodes' real parts rise."""

    nodes: Complex
    weights: Complex


@dataclass(frozen=True)
class Kernel:
    shift: float
    atom: float
    """The mass left at the shift: a true atom, and what is too sharp for the nodes."""
    sides: dict[int, Exponentials]

    def density(self, z: Real) -> tuple[Real, Real]:
        """The density of Y and its slope, away from 0."""
        value, slope = np.zeros_like(z), np.zeros_like(z)
        for side, (nodes, weights) in self.sides.items():
            here = z > 0 if side > 0 else z <= 0
            exponents = np.multiply.outer(-np.abs(z[here]), nodes)
            terms = np.exp(exponents, where=exponents.real > -50, out=np.zeros_like(exponents))
            value[here], slope[here] = (
                (terms @ weights).real,
                -side * (terms @ (weights * nodes)).real,
            )
        return value, slope


def fit_kernel(law: Law, t: float, tolerance: float, length: float) -> Kernel:
    """The kernel of a step of t years, whose Φ is good to `tolerance`·max(1, ξ·`length`).

    Raises:
        NotAnalyticError: No contour gives Φ back.
    """
    velocity = law.velocity(t)
    modulus = np.exp(t * law.decay)
    # A contour that ends at ξ loses what Φ has still to fall, over the next few octaves.
    fall = modulus - np.append(modulus[12:], np.full(12, modulus[-1]))
    if modulus[-1] > tolerance:
        # Near an atom's mass, Φ's phase settles only as the root of its modulus does.
        fall = np.maximum(fall, np.sqrt(np.abs(fall) * (1 - modulus[-1])))
    lost = fall > 0.1 * tolerance * np.maximum(FREQUENCIES * length, 1)
    last = min(int(np.flatnonzero(lost).max(initial=0)) + 1, FREQUENCIES.size - 1)
    end = min(float(FREQUENCIES[last]), _FARTHEST)
    step = _Step(law, t, velocity, float(modulus[last]), end, tolerance, length)
    candidates = zip(*(step.angles(side) for side in SIDES), strict=False)
    for _, angles in zip(range(3), candidates, strict=False):
        sides = {side: step.contour(side, *a) for side, a in zip(SIDES, angles, strict=True)}
        if step.reproduced_by(sides):
            spread = sum(float(np.sum(weights / nodes).real) for nodes, weights in sides.values())
            return Kernel(velocity * t, 1 - spread, sides)
    raise NotAnalyticError(
        f"Galerkin cannot price under {law.process}: it takes the exponent off its strip, where "
        "this one grows too fast or is not analytic, as with jumps of nearly one size or a "
        "formula that uses abs(xi). Use FL, COS or accuracy="
    )


@dataclass
class _Step:
    law: Law
    t: float
    velocity: float
    floor: float
    """|Φ| at `end`. It is taken out of the integrand, to which a constant adds nothing."""
    end: float
    tolerance: float
    length: float

    def log_phi(self, s: Complex) -> Complex:
        return self.t * self.law.exponent(s.ravel(), self.velocity).reshape(s.shape)

    def angles(self, side: int) -> list[tuple[float, float, float]]:
        """Each γ, widest first, on whose rim Φ is moderate; with its b and the most of ln |Φ|."""
        orders, kappa = self.law.moments[side]
        moderate = self.t * (kappa - side * self.velocity * orders) < _CROSSING_GROWTH
        crossing = min(orders[moderate].max(initial=0), _CLEARANCE * self.law.room[side], self.end)
        crossing = max(crossing, _LEAST_CROSSING)
        b = crossing / np.sin(_ANGLES)
        y = np.arange(0.1, math.asinh(2 * self.end / crossing), 0.4)
        rim = 1j * b[:, None] * np.sinh(y - 1j * _ANGLES[:, None])
        inside = np.abs(rim) <= 2 * self.end + crossing
        growth = np.max(self.log_phi(side * rim).real, axis=1, where=inside, initial=0.0)
        return [row for row in zip(_ANGLES, b, growth, strict=True) if row[2] < _MOST_GROWTH]

    def contour(self, side: int, gamma: float, b: float, growth: float) -> Exponentials:
        """The upper half of the trapezoid rule, doubled to stand for its conjugate."""
        h = math.pi * gamma / (growth + 2 - math.log(self.tolerance))
        count = min(math.ceil((math.asinh(self.end / b) + 1.5) / h), _MOST_NODES)
        y = (np.arange(count) + 0.5) * h - 0.5j * gamma
        nodes = 1j * b * np.sinh(y)
        phi = np.exp(self.log_phi(side * nodes)) - self.floor
        size = np.abs(nodes)
        spent = (size > self.end) & (
            np.abs(phi) < 0.1 * self.tolerance * np.maximum(size * self.length, 1)
        )
        count = int(spent.argmax()) + 1 if spent.any() else count
        weights = np.asarray(h * b / math.pi * np.cosh(y) * phi, np.complex128)
        return Exponentials(nodes[:count], weights[:count])

    def reproduced_by(self, sides: dict[int, Exponentials]) -> bool:
        """Cauchy's formula. It fails if the contour crossed a singularity, or is too coarse."""
        lowest = min(abs(nodes[0]) for nodes, _ in sides.values()) / 4
        highest = max(4 * self.end, _CHECKED)
        chosen = np.flatnonzero((max(lowest, 1e-3) < FREQUENCIES) & (highest > FREQUENCIES))
        xi = FREQUENCIES[chosen[::2]]
        exact = np.exp(self.t * (self.law.on_axis[chosen[::2]] - 1j * self.velocity * xi))
        phi = np.ones(xi.size, np.complex128)
        for side, (nodes, weights) in sides.items():
            up, down = np.reciprocal(nodes - 1j * np.array([xi, -xi])[..., None]) @ (
                weights / nodes
            )
            part = 0.5j * xi * (up + down.conj())
            phi += part if side > 0 else part.conj()
        # The exponent's rounding grows with the linear terms that cancel, inside it and out.
        noise = _NOISE + 4e-15 * self.t * (1 + abs(self.law.drift) + abs(self.velocity)) * xi
        allowed = 3 * self.tolerance + noise
        return bool(np.all(np.abs(phi - exact) <= allowed * np.maximum(xi * self.length, 1)))
