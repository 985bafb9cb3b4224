"""A claim's Laplace transform in time, and the sums of exponentials that it is made of.

Every sum is kept with its size, the sum of the moduli of its terms. Rounding errors, and the errors
of the factors, are in proportion to that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Complex, Real
from pricers.sinh.factors import Factors, Kernel
from pricers.sinh.law import (
    LEFT,
    RIGHT,
    SIDES,
    Contour,
    Contours,
    Law,
    NoContourError,
    NotAnalyticError,
)

EPS = 2.0**-52
# The rounding of one term, in units of EPS: it is the exponential of a sum of logarithms.
_ROUNDING = 24
# Each derivative is good enough within this multiple of the tolerance of the one before.
_ALLOWANCE, _FEW_DIGITS = 1e3, 1e-3
# A measured error this many times the planned one shows a singularity between the contours.
_SURPRISE = 1e5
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


class Estimate(NamedTuple):
    """Values and their errors, with the axes (time, order of derivative, spot, strike)."""

    value: Real
    error: Real
    nodes: int = 0
    """The most on one hyperbola, or 0 if the inversion was on the line."""
    cause: str = ""
    """What kept it from the tolerance, if more than rounding."""


class OutOfWorkError(NoContourError):
    """More effort would have given a price."""


@dataclass
class Budget:
    """Work is counted and not timed, so that a result is the same on a busy machine."""

    seconds: float = math.inf
    numbers: float = math.inf
    """The most complex numbers that may be held at once."""

    def spend(self, seconds: float, numbers: float) -> None:
        if seconds > self.seconds or numbers > self.numbers:
            raise OutOfWorkError("the budget of work ran out, and a larger effort= would raise it")
        self.seconds -= seconds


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
    orders_wanted = 3
    """Derivatives from this order up are no reason to refine."""
    inverted = True
    """Whether there is anything but the direct part."""
    direct_needs_contours = False

    @abstractmethod
    def on(self, kernel: Kernel, depth: float) -> Callable[[Factors], Sums]:
        """The transform at the λ of some factors, to within about exp(−depth)."""

    @abstractmethod
    def direct(self, contours: Contours, velocity: float) -> Sums:
        """The part that needs no inversion. The contours are fit for κ(s) − velocity·s."""

    def products(self, near: Contours, depth: float) -> float:
        """The multiply-adds of `on` for each λ, before its sums are evaluated at the spots."""
        return 0.0

    def chunks(
        self, lam: Complex, contours: Contours, depth: float, budget: Budget
    ) -> Iterator[tuple[slice, Sums]]:
        """The transform at each λ, a few at a time so that a large ladder fits in memory."""
        near = {
            side: self.within(side, each, self.distances[side], self.cutoff(depth))
            for side, each in contours.items()
        }
        budget.spend(*self._cost(lam.size, contours, near, depth))
        kernel = Kernel(self.law, contours, near, min(self.distances.values()))
        transform = self.on(kernel, depth)
        nodes = max(each.nodes.size for each in contours.values())
        orders, spots, strikes = self.shape
        count = max(_CHUNK // max(nodes * min(orders * spots, strikes), spots * strikes), 1)
        for first in range(0, lam.size, count):
            some = slice(first, first + count)
            yield some, transform(kernel.factors(lam[some]))

    def within(self, side: int, contour: Contour, distance: float, cutoff: float) -> Contour:
        """The part of a contour where exp(−|Re s|·distance) is above exp(−cutoff)."""
        return contour.part(side * (contour.nodes.real - self.law.anchor[side]) < cutoff / distance)

    def cutoff(self, depth: float) -> float:
        """The |Re s|·distance at which terms are dropped. Each derivative brings a factor s."""
        return depth + (self.shape[0] - 1) * math.log(1 + depth) / 2

    def _cost(
        self, rates: int, contours: Contours, near: Contours, depth: float
    ) -> tuple[float, float]:
        """The counted seconds and the complex numbers that `chunks` takes."""
        orders, spots, strikes = self.shape
        nodes, kept = (sum(c.nodes.size for c in each.values()) for each in (contours, near))
        entries = sum(contours[side].nodes.size * near[-side].nodes.size for side in SIDES)
        both, table = near[LEFT].nodes.size * near[RIGHT].nodes.size, orders * spots * kept
        products = entries + 2 * strikes * table + self.products(near, depth)
        functions = nodes / 2 + kept * (1 + min(orders * spots, strikes)) + orders * spots * strikes
        seconds = _ENTRY * (entries + both) + _FUNCTION * (table + strikes * kept)
        seconds += rates * (_PRODUCT * products + _FUNCTION * functions)
        results = 12 * orders * spots * strikes
        return seconds, entries + 3 * both + 4 * table + 8 * strikes * kept + results

    @property
    def typical(self) -> Real:
        """About the size of each value where nothing is sharp."""
        return self.bound * 10.0 ** np.arange(self.shape[0])[:, None, None]

    def suffices(self, found: Estimate, tolerance: float) -> NDArray[np.bool_]:
        """Which values are good enough. A derivative also needs a few digits of its own."""
        orders = np.arange(self.shape[0])[:, None, None]
        wanted = np.minimum(tolerance * _ALLOWANCE**orders, _FEW_DIGITS * (1 + np.abs(found.value)))
        enough: NDArray[np.bool_] = (found.error <= wanted) | (orders >= self.orders_wanted)
        return enough


def require_analytic(sums: Sums, scale: Real, depth: float) -> None:
    """Raise NotAnalyticError if the factors' defect is far above what the depth should leave."""
    allowed = max(_SURPRISE * math.exp(-depth), 1e-9) * (sums.size[:, 0] + scale)
    if not np.all(sums.noise[:, 0] <= allowed):
        raise NotAnalyticError


class Exponentials:
    """Σ c·exp(s·y) and its derivatives in y, for fixed nodes s and points y."""

    def __init__(self, s: Complex, y: Real, orders: int, origin: Real | float = 0.0) -> None:
        """`origin` is the size of the numbers that y is a difference of, which sets its error."""
        self._shape = orders, y.size
        terms = s ** np.arange(orders)[:, None, None] * np.exp(y[:, None] * s)
        self.terms = terms.reshape(orders * y.size, s.size)
        """A row for each order and point."""
        self.shaken = np.tile(EPS * (np.abs(y) + origin)[:, None] * np.abs(s), (orders, 1))
        """The relative error of each, from the rounding of y."""
        moduli = np.abs(self.terms)
        self._moduli = np.concatenate([moduli, moduli * self.shaken])

    def __call__(self, c: Complex, defect: Real) -> Sums:
        """The sums for coefficients with the axes (λ, strike, node), good to `defect` at each λ."""
        value, sizes = times(c, self.terms.T), times(np.abs(c), self._moduli.T)
        return self.gathered(value.transpose(0, 2, 1), sizes.transpose(0, 2, 1), defect)

    def gathered(self, value: Complex, sizes: Real, defect: Real) -> Sums:
        """Sums with the axes (λ, row, strike). The rows of `sizes` are followed by shaken ones."""
        shape = len(value), *self._shape, value.shape[2]
        size, shaken = (half.reshape(shape) for half in np.split(sizes, 2, axis=1))
        noise = shaken + size * (_ROUNDING * EPS + defect)[:, None, None, None]
        return Sums(value.reshape(shape), size, noise)


def times(rows: NDArray[Any], matrix: NDArray[Any]) -> NDArray[Any]:
    """A stack of rows times a matrix, as one product."""
    rates, count, nodes = rows.shape
    product: NDArray[Any] = rows.reshape(rates * count, nodes) @ matrix
    return product.reshape(rates, count, matrix.shape[1])


def added(first: Sums, second: Sums) -> Sums:
    return Sums(first.value + second.value, first.size + second.size, first.noise + second.noise)


def joined(parts: Iterable[Sums]) -> Sums:
    """The sums for all the λ of several parts."""
    return Sums(*map(np.concatenate, zip(*parts, strict=True)))


def exact(value: Complex, size: Real | None = None) -> Sums:
    """Numbers that have no error but their rounding."""
    size = np.abs(value) if size is None else size
    return Sums(value, size, 4 * EPS * size)


def weighted(weights: Complex, sums: Sums) -> Sums:
    """Σ over λ with a row of weights for each result."""
    moduli = np.abs(weights)
    return Sums(
        np.tensordot(weights, sums.value, 1),
        np.tensordot(moduli, sums.size, 1),
        np.tensordot(moduli, sums.noise, 1),
    )
