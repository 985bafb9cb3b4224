"""What the three solvers share, and the refinement of meshes until an estimate is met.

Over dates, the price is r·A·A⋯A·g, where g is the payoff, each A a step and r the first step from
the spot. Each date adds an error: the part of the value that its cell's polynomials miss, times the
part of the forward density that they miss. That product is the *misfit*. The highest polynomials
stand in for the missing ones, which makes the estimate that of a poorer mesh (a dual-weighted
residual).
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.galerkin.claim import Bounded
from pricers.galerkin.fronts import EDGE_ORDER, Stakes
from pricers.galerkin.kernel import Kernel, fit_kernel
from pricers.galerkin.mesh import APART, MOST_ORDER, Mesh, usual_order

EPS = float(np.finfo(np.float64).eps)
MOST_UNKNOWNS = 6000
"""A step's matrix then takes 290 MB."""
MOST_FOR_GREEKS = 1600
"""Meshes are refined beyond this size for the price alone, and not for its derivatives."""

# Counted work, in seconds on one core of a server with the `fast` extra. An effort of 1 allows so
# many of them, and so many numbers in stored matrices and states.
_SECONDS, _NUMBERS = 7.0, 40_000_000
KERNEL_SECONDS = 1e-3
_PER_MATRIX, _PER_MOMENT, _PER_ENTRY = 3e-4, 1.6e-8, 8e-11
_PER_CALL, _PER_READ, _PER_PRODUCT = 4e-6, 3e-10, 5e-11

# What the misfit, the kernel's tolerance and the terms' rounding are multiplied by.
_MISFIT, _KERNEL, _ROUNDING = 4.0, 3.0, 3.0
# The share of the tolerance that the kernels may take, and the limits on their own.
_KERNEL_SHARE, _FINEST_KERNEL, _COARSEST_KERNEL = 1 / 30, 1e-17, 1e-5
_KERNEL_PER_DERIVATIVE = 3e-3
_MOST_ROUNDS = 24
# Refinement ends after this many rounds that do not halve the misfit.
_PATIENCE = 4
# A round for the derivatives alone may take this share of the work that is left.
_FOR_GREEKS = 1 / 8
# The share of the allowed misfit that may stay in the cells that refinement leaves as they are.
_LEFT_ALONE = 0.1
# A normal tail of 1e-18 falls by a factor of e in this many parts of its spread.
_STEEPEST = 10.0


class TooMuchWorkError(ValueError):
    """The budget does not pay for even a first mesh."""

    def __init__(self) -> None:
        super().__init__("Galerkin cannot price this within its budget of work: raise effort=")


@dataclass
class Budget:
    """The work that is left, counted and not timed, and the limits on memory."""

    seconds: float
    unknowns: int
    numbers: int = _NUMBERS
    refused: bool = False
    """Whether some work was left undone for want of it."""

    @classmethod
    def of(cls, effort: float) -> "Budget":
        unknowns = round(MOST_UNKNOWNS * math.sqrt(effort))
        return cls(_SECONDS * effort, unknowns, int(_NUMBERS * max(effort, 0.25)))

    def pays(self, seconds: float) -> bool:
        """Spend so much, if it is there."""
        if seconds > self.seconds or math.isinf(seconds):
            self.refused = True
            return False
        self.seconds -= seconds
        return True


def matrix_seconds(unknowns: int, nodes: int) -> float:
    """The work of one step's matrix."""
    return _PER_MATRIX + unknowns * nodes * (_PER_MOMENT + _PER_ENTRY * unknowns)


def product_seconds(unknowns: int, columns: float) -> float:
    """The work of applying such a matrix."""
    return _PER_CALL + unknowns * unknowns * (_PER_READ + _PER_PRODUCT * columns)


class Answer(NamedTuple):
    """A claim's values, of shape (derivatives, spots, strikes)."""

    value: Real
    error: Real
    unsettled: Real
    """Of shape (spots, strikes), and above 1 for each price that another mesh might improve."""
    unknowns: int
    half_width: float
    cause: str = (
        "a Greek does not exist here: the path with no jumps ends on the strike, "
        "or is on a barrier on one of the dates"
    )
    """Why a derivative is NaN, if one is."""

    def with_better(self, other: "Answer", where: Any = ...) -> "Answer":
        """This answer, with each of the other's values that has a smaller estimate."""
        value, error = self.value.copy(), self.error.copy()
        better = ~(error[where] < other.error)
        value[where] = np.where(better, other.value, value[where])
        error[where] = np.where(better, other.error, error[where])
        return self._replace(value=value, error=error)

    @property
    def message(self) -> str:
        return self.cause if np.isnan(self.value[1:]).any() else ""


class Solver(ABC):
    """Prices one claim within a budget."""

    def __init__(self, claim: Bounded, budget: Budget) -> None:
        self.claim, self.budget, self.targets = claim, budget, claim.targets

    @property
    @abstractmethod
    def meshes(self) -> list[Mesh]:
        """The first mesh of each stretch of time that has its own."""

    @property
    @abstractmethod
    def first_seconds(self) -> float:
        """The work up to a first estimate."""

    @abstractmethod
    def raw(self) -> Answer:
        """The value on the first meshes, fitted to the budget's unknowns, with no estimate."""

    def utmost(self) -> Answer:
        """The best value, where the budget has more unknowns than the first meshes need."""
        with suppress(TooMuchWorkError):
            return self.refined()
        return self.raw()

    @abstractmethod
    def refined(self) -> Answer:
        """The value with its estimate, on as many meshes as that takes.

        Raises:
            TooMuchWorkError: The budget does not pay for the first.
        """

    @property
    def unknowns(self) -> int:
        return max(mesh.size for mesh in self.meshes)

    @property
    def cut_off_error(self) -> Real:
        claim = self.claim
        cut_offs = [(s, end) for s, end in claim.ends.items() if end != claim.barriers.get(s)]
        away = min((float(np.min(s * (end - claim.x))) for s, end in cut_offs), default=0.0)
        steepness = (_STEEPEST / max(claim.spread, away / 100)) ** np.arange(claim.orders)
        error: Real = self.claim.cut_off_error * steepness[:, None, None]
        return error / self.claim.weights[:, None]

    def answer(
        self, meshes: list[Mesh], u: Real, error: Real | None = None, unsettled: Real | None = None
    ) -> Answer:
        value, error = self.claim.finish(u, np.full_like(u, np.inf) if error is None else error)
        width = max(float(mesh.edges[-1] - mesh.edges[0]) for mesh in meshes)
        unsettled = np.zeros(u.shape[1:]) if unsettled is None else unsettled
        return Answer(value, error, unsettled, max(mesh.size for mesh in meshes), width / 2)


class Hopeless(Solver):
    """For a claim whose every path is knocked out on the first date."""

    @property
    def meshes(self) -> list[Mesh]:
        return [Mesh(np.array([-1.0, 1.0]), np.zeros(1, np.int64))]

    @property
    def first_seconds(self) -> float:
        return 0.0

    def raw(self) -> Answer:
        nothing = np.zeros(self.claim.shape)
        return self.answer(self.meshes, nothing, nothing + self.cut_off_error)

    def refined(self) -> Answer:
        return self.raw()


class Misfit(NamedTuple):
    """On one mesh, the size of the highest polynomials in each cell on each sampled date."""

    density: Real
    """Of shape (derivatives·spots, dates, cells)."""
    value: Real
    """Of shape (dates, cells, strikes)."""

    @classmethod
    def of(cls, density: Real, value: Real, weights: Real | float = 1.0) -> "Misfit":
        """From those polynomials' coefficients, each with the shape (dates, 2·cells, columns)."""
        density, value = (
            np.sqrt(each[:, 0::2] ** 2 + each[:, 1::2] ** 2) for each in (density, value)
        )
        return cls(np.ascontiguousarray(density.transpose(2, 0, 1)), value * weights)


class Solution(NamedTuple):
    """Arrays of shape (derivatives·spots, strikes), and the misfits on each mesh."""

    value: Real
    exposure: Real
    """How much an error of 1 in every step's Φ can move the value."""
    magnitude: Real
    """The size of the terms that were added, over all dates."""
    misfits: list[Misfit]


class DateSolver(Solver):
    """A solver that steps from date to date."""

    allowance = math.inf
    """The work of refinement beyond which another solver would be cheaper."""

    def __init__(self, claim: Bounded, budget: Budget) -> None:
        super().__init__(claim, budget)
        share = _KERNEL_SHARE * self.targets[0] / (claim.bound * claim.mass * claim.table.N)
        share *= _KERNEL_PER_DERIVATIVE ** (claim.orders - 1)
        self.kernel_tolerance = min(max(share, _FINEST_KERNEL), _COARSEST_KERNEL)
        self._kernels: dict[float, Kernel] = {}

    @property
    @abstractmethod
    def stakes(self) -> Stakes:
        """What the meetings of spikes and fronts leave in doubt on the first meshes."""

    @abstractmethod
    def seconds(self, meshes: list[Mesh]) -> float:
        """The work of `solve`."""

    @abstractmethod
    def solve(self, meshes: list[Mesh]) -> Solution:
        """The value on these meshes, with what its estimate needs."""

    @abstractmethod
    def fitted(self) -> list[Mesh]:
        """The first meshes, with about as many unknowns as the budget allows."""

    @abstractmethod
    def _first_step_error(self) -> Real:
        """See `Stakes.first_step_error`."""

    @property
    def first_seconds(self) -> float:
        return self.seconds(self.meshes)

    def kernel(self, step: float) -> Kernel:
        if step not in self._kernels:
            self.budget.seconds -= KERNEL_SECONDS
            length = 0.3 * min(self.claim.spread, self.stakes.closest)
            length *= 1e-3 if self.claim.orders > 1 else 1
            self._kernels[step] = fit_kernel(self.claim.law, step, self.kernel_tolerance, length)
        return self._kernels[step]

    @cached_property
    def _floor(self) -> Real:
        """The part of the error that is the same on every mesh."""
        floor = self.stakes.doubt + self.cut_off_error
        if self.claim.orders > 1:
            floor += self._first_step_error()
        # A payoff is a difference of stock and cash, so even a small one has their rounding.
        floor[0] += _ROUNDING * EPS * self.claim.most_paid
        return floor

    def refined(self) -> Answer:
        claim, budget, targets = self.claim, self.budget, self.targets[:, None, None]
        meshes = self.meshes if self.unknowns <= budget.unknowns else self.fitted()
        best, least, stalled = None, math.inf, 0
        for _ in range(_MOST_ROUNDS):
            if not budget.pays(self.seconds(meshes)):
                break
            solution = self.solve(meshes)
            value = solution.value.reshape(claim.shape)
            misfit = sum(np.tensordot(*each, 2) for each in solution.misfits)
            misfit = _MISFIT * np.reshape(misfit, claim.shape)
            noise = _KERNEL * self.kernel_tolerance * solution.exposure
            noise = (noise + _ROUNDING * EPS * solution.magnitude).reshape(claim.shape)
            floor = self._floor + noise
            error = misfit + floor
            if best is not None:
                # Smaller cells can add more rounding to a derivative than they take off its error.
                worse = best[2] < error
                value, error = np.where(worse, best[1], value), np.where(worse, best[2], error)
            best = meshes, value, error
            allowed = np.where(floor < 0.98 * targets, targets - floor, floor / 4)
            allowed[1:] = np.maximum(allowed, noise)[1:]
            excess = np.where(self.stakes.undefined, 0, misfit / allowed)
            unsettled = np.minimum(excess, error / targets).max(axis=0)
            if max(mesh.size for mesh in meshes) > MOST_FOR_GREEKS:
                excess[1:] = 0
            worst = float(excess.max())
            stalled = 0 if worst < least / 2 else stalled + 1
            least = min(least, worst)
            if not worst > 1 or stalled >= _PATIENCE:
                break
            meshes = self._finer(meshes, solution.misfits, excess, allowed)
            if max(mesh.size for mesh in meshes) > budget.unknowns:
                budget.refused = True
                break
            self.allowance -= (work := self.seconds(meshes))
            if self.allowance < 0 or (excess[0].max() <= 1 and work > _FOR_GREEKS * budget.seconds):
                break
        if best is None:
            raise TooMuchWorkError
        doubtful = (4 * self.stakes.doubt / targets).max(axis=0)
        answer = self.answer(*best, np.maximum(unsettled, doubtful))
        answer.value[self.stakes.undefined] = answer.error[self.stakes.undefined] = np.nan
        return answer

    def _finer(
        self, meshes: list[Mesh], misfits: list[Misfit], excess: Real, allowed: Real
    ) -> list[Mesh]:
        """Improve the cells that most of the misfit is in."""
        spots = excess.shape[1]
        entries = [(d, i, j) for d, each in enumerate(excess) for i, j in _worst_entries(each)]
        shares = [np.zeros(mesh.orders.size) for mesh in meshes]
        for share, (density, value) in zip(shares, misfits, strict=True):
            for d, i, j in entries:
                by_cell = (density[d * spots + i] * value[:, :, j]).sum(axis=0)
                np.maximum(share, _MISFIT * by_cell / allowed[d, i, j], out=share)
        rising = np.sort(np.concatenate(shares))
        least = rising[min(int(np.searchsorted(np.cumsum(rising), _LEFT_ALONE)), rising.size - 1)]
        count = np.count_nonzero(rising >= least)
        return [
            self._improved(mesh, np.where(share >= least, share * count / _LEFT_ALONE, -1))
            for mesh, share in zip(meshes, shares, strict=True)
        ]

    def _improved(self, mesh: Mesh, times: Real) -> Mesh:
        """Raise or split each cell whose misfit is so many `times` too large, if that is not −1."""
        claim, marked = self.claim, times >= 0
        if not marked.any():
            return mesh
        usual = min(usual_order(claim.bound / claim.tolerance) + 1, MOST_ORDER - 2)
        raised = marked & (mesh.orders <= usual)
        # A cell that has its share of polynomials, or is far off, holds something not smooth.
        split = marked & (~raised | (times > 1e4) & (mesh.orders > EDGE_ORDER + 2))
        split &= mesh.widths > 16 * APART * (np.abs(mesh.edges[1:]) + abs(claim.law.drift))
        where = np.full(mesh.orders.size, 0.5)
        for side, cell in ((-1, 0), (1, -1)):
            where[cell] += 0.25 * side * (claim.barriers.get(side) == mesh.edges[cell])
        edges = np.concatenate([mesh.edges, (mesh.edges[:-1] + where * mesh.widths)[split]])
        return Mesh(np.sort(edges), np.repeat(mesh.orders + 2 * raised, 1 + split))


def _worst_entries(excess: Real) -> list[tuple[int, int]]:
    """The spots and strikes that miss their target: the worst, and some from all over a ladder."""
    failing = np.flatnonzero(excess > 1)
    if not failing.size:
        return []
    chosen = {int(excess.argmax()), *failing[:: max(failing.size // 24, 1)].tolist()}
    return [divmod(index, excess.shape[1]) for index in chosen]
