"""The law of the log-price, and one step of it as a sum of exponentials on each side.

Write the step as shift + Y, with Φ(s) = E[exp(sY)]. For z > 0 the density of Y is
(1/2πi) ∫ exp(−sz) Φ(s) ds, upwards along a line right of 0. Bent into the hyperbola
s(y) = ib·sinh(y − iγ/2), the line gives an integral on which the trapezoid rule converges
exponentially (Boyarchenko and Levendorskiĭ's sinh-acceleration, 2019). The left side is the mirror
image. That needs Φ to be analytic and bounded up to an angle γ from the imaginary axis, which is
checked: the sum must give Φ back on that axis.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.galerkin.mesh import Whole
from pricers.processes import Gaussian, LevyProcess, Merton

FREQUENCIES = 2.0 ** np.arange(-24, 54, 0.5)
"""Where |Φ| is sampled. The last resolves a double's rounding."""

# Fractions of the strip at which moments are sampled: geometric towards both of its ends.
_FRACTIONS = np.concatenate([0.7 ** np.arange(70.0, 1, -1), 1 - 0.5 ** np.arange(1.25, 8)])
# No moment of a higher order is of use, even for a volatility of 1e-6 over a minute.
_HIGHEST_ORDER = 1e9
# P(a path strays by x) ≲ this times T·|ψ(1/x)|, by the truncation and Ottaviani inequalities.
_POWER_TAIL = 16.0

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
# A generator's diffusion is read off here: far beyond the law's scales, and far short of the end.
_MATCHED = 1e8
# The check goes at least this far: on a lattice |Φ| never falls, and the contour ends at once.
_CHECKED = 1e5
# The check's own sums are rounded at about this level.
_NOISE = 2e-14


def index_of(frequency: Real | float) -> Whole:
    """The last of `FREQUENCIES` that is not above this one."""
    return np.maximum(np.searchsorted(FREQUENCIES, frequency, side="right") - 1, 0)


class Law:
    """The risk-neutral log-price, with its density multiplied by exp(`tilt`·x) and rescaled.

    `carry` is the rate less the yield. E[exp(tilt·X_t)] is exp(tilt·carry·t), and `exponent` is 0
    at 0.
    """

    def __init__(self, process: LevyProcess, carry: float, tilt: float) -> None:
        self.process, self.carry, self.tilt = process, carry, tilt
        at_one = float(process.exponent(np.array([-1j]))[0].real)
        self.drift, self._offset = carry - at_one, tilt * at_one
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

    def on_axis_at(self, carry: float) -> Complex:
        """The same, while a curve puts the carry at this."""
        return np.asarray(self.on_axis + 1j * (carry - self.carry) * FREQUENCIES)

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


class NotAnalyticError(ValueError):
    """The exponent cannot be taken off its strip."""


class Exponentials(NamedTuple):
    """The density Re Σ weights·exp(−nodes·z) at z > 0. The nodes' real parts rise."""

    nodes: Complex
    weights: Complex

    def sizes(self) -> Real:
        """The most that the integrand, |Φ| less the atom, still is from each node on."""
        spacing = np.abs(np.diff(self.nodes, prepend=self.nodes[0].conj()))
        return np.maximum.accumulate((math.pi * np.abs(self.weights) / spacing)[::-1])[::-1]


@dataclass(frozen=True)
class Kernel:
    shift: float
    atom: float
    """The mass left at the shift: a true atom, and what is too sharp for the nodes."""
    sides: dict[int, Exponentials]

    @property
    def size(self) -> int:
        return sum(nodes.size for nodes, _ in self.sides.values())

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
        # So the phase is still on its way where the modulus has settled to rounding. Once it is
        # lost in rounding too, it goes on falling like 1/ξ at the slowest.
        phase = t * np.abs(law.on_axis.imag - velocity * FREQUENCIES)
        rounding = 1e-14 * t * (abs(law.drift) + abs(velocity)) * FREQUENCIES
        seen = int(np.flatnonzero(phase > rounding).max(initial=0))
        tail = phase[seen] * np.minimum(FREQUENCIES[seen] / FREQUENCIES, 1)
        fall = np.maximum(fall, modulus * tail)
    lost = fall > 0.1 * tolerance * np.maximum(FREQUENCIES * length, 1)
    last = min(int(np.flatnonzero(lost).max(initial=0)) + 1, FREQUENCIES.size - 1)
    end = min(float(FREQUENCIES[last]), _FARTHEST)
    step = _Step(law, t, velocity, t * float(law.decay[last]), end, tolerance, length)
    candidates = zip(*(step.angles(side) for side in SIDES), strict=False)
    for _, angles in zip(range(3), candidates, strict=False):
        sides = {side: step.contour(side, *a) for side, a in zip(SIDES, angles, strict=True)}
        if step.reproduced_by(sides):
            spread = sum(float(np.sum(weights / nodes).real) for nodes, weights in sides.values())
            return Kernel(velocity * t, 1 - spread, sides)
    raise _not_analytic(law, ". Use FL, COS or accuracy=")


def _not_analytic(law: Law, advice: str) -> NotAnalyticError:
    return NotAnalyticError(
        f"Galerkin cannot price under {law.process}: it takes the exponent off its strip, where "
        "this one grows too fast or is not analytic, as with jumps of nearly one size or a "
        f"formula that uses abs(xi){advice}"
    )


@dataclass
class _Step:
    law: Law
    t: float
    velocity: float
    log_floor: float
    """ln |Φ| at `end`. That |Φ| is taken out of the integrand, to which a constant adds nothing."""
    end: float
    tolerance: float
    length: float

    def log_phi(self, s: Complex) -> Complex:
        return self.t * self.law.exponent(s.ravel(), self.velocity).reshape(s.shape)

    def angles(self, side: int) -> list[tuple[float, float, float]]:
        """Each γ, widest first, on whose rim Φ is moderate; with its b and the most of ln |Φ|."""
        crossing = _crossing(self.law, side, self.t, self.velocity, self.end)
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
        log_phi, floor = self.log_phi(side * nodes), math.exp(self.log_floor)
        # Beside a large atom the difference is small, and gamma needs all its digits.
        phi = (
            floor * np.expm1(log_phi - self.log_floor) if floor > 0.01 else np.exp(log_phi) - floor
        )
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


class Generator(NamedTuple):
    """The exponent as drift·s + s²·g(s) + rate·(E[exp(sJ)] − 1).

    g is the transform of `kernel`: an atom of σ²/2, and the Lévy density integrated twice from each
    side. The last term holds normal jumps J that are too narrow for that, with the law `jump`.
    """

    drift: float
    kernel: Kernel
    rate: float = 0.0
    jump: Kernel | None = None


def fit_generator(law: Law, T: float, tolerance: float) -> Generator:
    """The generator of paths that last T years, with an exponent good to a relative `tolerance`.

    Raises:
        NotAnalyticError: No contour gives the exponent back.
    """
    process = law.process
    if type(process) is Merton and process.sigma and process.delta < abs(process.mu) / 8:
        return _narrow_jumps(law, process, tolerance)
    low = int(index_of(1 / law.spread(T)))
    velocity = law.velocity(T, -0.5)

    def g(s: Complex) -> Complex:
        return law.exponent(s.ravel(), velocity).reshape(s.shape) / (s * s)

    on_axis = np.abs(law.on_axis) + 1 / T + FREQUENCIES * abs(velocity)
    floor = float(g(np.array([1j * _FARTHEST]))[0].real)
    for gamma in _ANGLES:
        sides = {}
        for side in SIDES:
            b = _crossing(law, side, T, velocity, float(FREQUENCIES[low])) / math.sin(gamma)
            end = math.asinh(_FARTHEST / b)
            rim = 1j * b * np.sinh(np.arange(0.3, end, 0.1) - 1j * gamma)
            h = math.pi * gamma / (_MOST_GROWTH + 2 - math.log(tolerance))
            size = np.abs(law.exponent(side * rim, velocity)) / on_axis[index_of(np.abs(rim))]
            if end < h * _MOST_NODES and size.max() < math.exp(_MOST_GROWTH):
                y = np.arange(0.5, end / h) * h - 0.5j * gamma
                nodes = 1j * b * np.sinh(y)
                weights = h * b / math.pi * np.cosh(y) * (g(side * nodes) - floor)
                sides[side] = Exponentials(nodes, np.asarray(weights, np.complex128))
        if len(sides) == 2 and (generator := _completed(law, sides, low, T, tolerance)):
            return generator
    raise _not_analytic(law, "")


def _crossing(law: Law, side: int, t: float, velocity: float, most: float) -> float:
    """Where the rim of a contour's strip crosses the real axis."""
    orders, kappa = law.moments[side]
    moderate = t * (kappa - side * velocity * orders) < _CROSSING_GROWTH
    crossing = min(orders[moderate].max(initial=0), _CLEARANCE * law.room[side], most)
    return float(max(crossing, _LEAST_CROSSING))


def _completed(
    law: Law, sides: dict[int, Exponentials], low: int, T: float, tolerance: float
) -> Generator | None:
    """The drift and the atom that these exponentials lack, if they then give the exponent back."""
    chosen = np.append(np.arange(low % 2, int(index_of(_MATCHED)), 2), low)
    xi, exact = FREQUENCIES[chosen], law.on_axis[chosen]
    g = np.zeros(xi.size, np.complex128)
    for side, (nodes, weights) in sides.items():
        up, down = np.reciprocal(nodes - 1j * side * np.array([xi, -xi])[..., None]) @ weights
        g += (up + down.conj()) / 2
    left = exact + xi * xi * g
    drift = float(left[-1].imag / xi[-1])
    speed = abs(drift) + abs(law.drift) + abs(exact[-1]) / xi[-1]
    # Rounding must leave a little diffusion, and never a negative one.
    atom = float(-left[-2].real / xi[-2] ** 2 + 1e-15 * speed / xi[-2])
    wrong = np.abs(left - 1j * drift * xi + atom * xi * xi)
    allowed = (10 * tolerance + 5 * _NOISE) * (np.abs(exact) + (1 + speed) * xi + 1 + 1 / T)
    allowed += 10 * np.abs(exact) * xi / _FARTHEST
    return Generator(drift, Kernel(0.0, atom, sides)) if np.all(wrong <= allowed) else None


def _narrow_jumps(law: Law, process: Merton, tolerance: float) -> Generator:
    """Off the imaginary axis their exponent grows too fast, but one jump is a normal step."""
    none = dict.fromkeys(SIDES, Exponentials(np.ones(1, np.complex128), np.zeros(1, np.complex128)))
    sigma, variance, tilt = process.sigma, process.delta**2, law.tilt
    jump = Kernel(0.0, 1.0, none)
    if process.delta > 1e-9:
        centred = Law(Gaussian(process.delta), variance / 2, 0.0)
        jump = fit_kernel(centred, 1.0, tolerance / 10, process.delta)
    return Generator(
        law.drift + tilt * sigma**2,
        Kernel(0.0, sigma**2 / 2, none),
        process.lam * math.exp(tilt * (process.mu + variance / 2)),
        replace(jump, shift=jump.shift + process.mu + tilt * variance),
    )
