"""A claim's Laplace transform in time, and the sums of exponentials that it is made of.

Every sum is kept with its size, the sum of the moduli of its terms. Rounding errors, and the errors
of the factors, are in proportion to that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.sinh.factors import Factors, Kernel
from pricers.sinh.law import LEFT, RIGHT, Contours, Law

EPS = 2.0**-52
# The rounding of one term, in units of EPS: it is the exponential of a sum of logarithms.
_ROUNDING = 24
# The most complex numbers in one working array.
_CHUNK = 2**18
# Seconds for a complex multiply-add in a matrix product, an entry of the kernel, and one logarithm
# or exponential with the arithmetic around it. They are constants, so that budgets repeat.
_PRODUCT, _ENTRY, _FUNCTION = 2.5e-10, 6e-9, 4e-8


class Sums(NamedTuple):
    """Sums of terms, with the axes (…, order of derivative, spot, strike)."""

    value: Complex
    size: Real
    noise: Real
    """What rounding and the measured defects may have added."""


class Transform(ABC):
    """A claim's value at the time t, as a `direct` part and the inverse of a Laplace transform."""

    law: Law
    shape: tuple[int, int, int]
    """Orders of derivative, spots and strikes."""
    distances: dict[int, float]
    """The terms on each contour fall at least like exp(−|Re s|·distance). Infinite if none."""
    abscissa: float
    """The transform is analytic where Re λ is greater."""
    bound: Real
    """About the most that the value can be, for each spot and strike."""
    products = 0
    """About how many products with the kernel each λ and strike needs."""
    direct_needs_contours = False

    @property
    def inverted(self) -> bool:
        """Whether there is anything but the direct part."""
        return True

    @abstractmethod
    def on(self, kernel: Kernel, depth: float) -> Callable[[Factors], Sums]:
        """The transform at the λ of some factors, to within about exp(−depth)."""

    @abstractmethod
    def direct(self, contours: Contours, velocity: float) -> Sums:
        """The part that needs no inversion. The contours are fit for κ(s) − velocity·s."""

    def at(self, lam: Complex, contours: Contours, depth: float) -> Sums:
        """The transform at each λ."""
        kernel = Kernel(
            self.law, contours, self.near(contours, depth), min(self.distances.values())
        )
        transform = self.on(kernel, depth)
        nodes = max(each.nodes.size for each in contours.values())
        count = max(_CHUNK // (max(nodes, self.shape[1]) * self.shape[2]), 1)
        parts = [transform(kernel.factors(lam[n : n + count])) for n in range(0, lam.size, count)]
        return parts[0] if len(parts) == 1 else Sums(*map(np.concatenate, zip(*parts, strict=True)))

    def near(self, contours: Contours, depth: float) -> Contours:
        """The part of each contour where its terms are not negligible."""
        reach = {side: self.cutoff(depth) / self.distances[side] for side in contours}
        return {
            side: each.part(side * (each.nodes.real - self.law.anchor[side]) < reach[side])
            for side, each in contours.items()
        }

    def cutoff(self, depth: float) -> float:
        """The |Re s|·distance at which terms are dropped. Each derivative brings a factor s."""
        return depth + (self.shape[0] - 1) * math.log(1 + depth) / 2

    def seconds(self, rates: int, nodes: dict[int, int], near: dict[int, int]) -> float:
        """The work of `at` for so many λ, as a count in the unit of about a second."""
        orders, spots, strikes = self.shape
        entries = nodes[LEFT] * near[RIGHT] + nodes[RIGHT] * near[LEFT]
        both, kept = near[LEFT] * near[RIGHT], sum(near.values())
        products = entries + strikes * (self.products * both + 2 * orders * spots * kept)
        functions = sum(nodes.values()) / 2 + kept * (1 + strikes * self.products / 3)
        once = _ENTRY * (entries + both) + _FUNCTION * orders * spots * kept
        return once + rates * (_PRODUCT * products + _FUNCTION * functions)

    def numbers(self, nodes: dict[int, int], near: dict[int, int]) -> float:
        """The memory of `at`, in complex numbers."""
        entries = nodes[LEFT] * near[RIGHT] + nodes[RIGHT] * near[LEFT]
        tables = 4 * self.shape[0] * self.shape[1] + 8 * self.shape[2]
        return entries + 2 * near[LEFT] * near[RIGHT] + tables * sum(near.values())


class Exponentials:
    """Σ c·exp(s·y) and its derivatives in y, for fixed nodes s and points y."""

    def __init__(self, s: Complex, y: Real, orders: int, origin: Real | float = 0.0) -> None:
        """`origin` is the size of the numbers that y is a difference of, which sets its error."""
        powers = s[:, None] ** np.arange(orders)
        table = powers[:, :, None] * np.exp(s[:, None] * y)[:, None, :]
        self._shape = orders, y.size
        self._table = table.reshape(s.size, orders * y.size)
        sizes = np.abs(table)
        shaken = EPS * sizes * (np.abs(s)[:, None] * (np.abs(y) + origin))[:, None, :]
        self._sizes = np.stack([sizes, shaken], axis=1).reshape(s.size, 2 * orders * y.size)

    def __call__(self, c: Complex, defect: Real) -> Sums:
        """The sums for coefficients with the axes (λ, strike, node), good to `defect` at each λ."""
        rates, strikes, nodes = c.shape
        flat = c.reshape(rates * strikes, nodes)
        value = (flat @ self._table).reshape(rates, strikes, *self._shape)
        both = (np.abs(flat) @ self._sizes).reshape(rates, strikes, 2, *self._shape)
        size = both[:, :, 0]
        noise = both[:, :, 1] + size * (_ROUNDING * EPS + defect)[:, None, None, None]
        return Sums(*(each.transpose(0, 2, 3, 1) for each in (value, size, noise)))


def added(first: Sums, second: Sums) -> Sums:
    return Sums(first.value + second.value, first.size + second.size, first.noise + second.noise)


def exact(value: Complex, size: Real | None = None) -> Sums:
    """Numbers that have no error but their rounding."""
    size = np.abs(value) if size is None else size
    return Sums(value, size, 4 * EPS * size)


def weighted(weights: Complex, sums: Sums) -> Sums:
    """Σ over λ with a row of weights for each result."""
    shape = len(weights), *sums.value.shape[1:]
    value, size, noise = (each.reshape(len(each), -1) for each in sums)
    moduli = np.abs(weights)
    return Sums(*(each.reshape(shape) for each in (weights @ value, moduli @ size, moduli @ noise)))
