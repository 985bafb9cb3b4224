"""A claim's value, on meshes that are refined until the estimate of the error is met."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.galerkin.claim import Claim
from pricers.galerkin.fronts import Meetings
from pricers.galerkin.grading import first_mesh, fitted, path_width, refine
from pricers.galerkin.kernel import Kernel, fit_kernel
from pricers.galerkin.mesh import Mesh
from pricers.galerkin.stepping import Recursion
from pricers.processes import LevyProcess

_EPS = float(np.finfo(np.float64).eps)
# What the misfit, the kernel's tolerance and the terms' rounding are multiplied by.
_MISFIT, _KERNEL, _ROUNDING = 4.0, 3.0, 3.0
# The share of the tolerance that the kernels may take, and the limits on their own.
_KERNEL_SHARE, _FINEST_KERNEL, _COARSEST_KERNEL = 1 / 30, 1e-17, 1e-5
# A kernel's error oscillates, so each derivative magnifies it by up to this over a barrier's gap.
_KERNEL_PER_DERIVATIVE, _OSCILLATION = 3e-3, 10.0
# Each derivative in x is refined to this many times the tolerance of the one before.
_PER_DERIVATIVE = 100.0
_MOST_ROUNDS = 24
# Refinement ends after this many rounds that do not halve the misfit.
_PATIENCE = 4
# Meshes are refined beyond this size for the price alone, and not for its derivatives.
_MOST_FOR_GREEKS = 1600
# The share of the unknowns that may go to keeping spikes and fronts apart.
_FOR_CURES = 0.8
# A normal tail of 1e-18 falls by a factor of e in this many parts of its spread.
_STEEPEST = 10.0


@dataclass(frozen=True)
class Answer:
    """The price and its derivatives in x, of shape (derivatives, spots, strikes)."""

    value: Real
    error: Real
    excess: Real
    """How many times too large each price's misfit still is."""
    unknowns: int
    half_width: float


def solve(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    spots: Real,
    strikes: Real,
    tolerance: float,
    derivatives: int,
    most: int,
) -> Answer:
    """One mesh serves a ladder. A price whose spike meets a front gets a mesh of its own."""
    solver = Solver(Claim(option, market, process, spots, strikes, tolerance), derivatives, most)
    answer = solver.refined()
    if answer.value[0].size > 1 and not solver.claim.empty:
        doubtful = (solver.meetings.doubt > solver.targets[:, None, None] / 4).any(axis=0)
        for i, j in np.argwhere(doubtful | (answer.excess > 1)):
            alone = spots[i : i + 1], strikes[j : j + 1], tolerance, derivatives, most
            single = solve(option, market, process, *alone)
            answer.value[:, i, j], answer.error[:, i, j] = (
                single.value.ravel(),
                single.error.ravel(),
            )
    return answer


class Solver:
    """Prices one claim. `most` bounds the unknowns."""

    def __init__(self, claim: Claim, derivatives: int, most: int) -> None:
        self.claim, self.derivatives, self.most = claim, derivatives, most
        scales = _PER_DERIVATIVE ** np.arange(derivatives + 1)
        self.targets = claim.tolerance / claim.weights.max() * scales
        share = _KERNEL_SHARE * self.targets[0] / (claim.bound * claim.calendar.N)
        share *= _KERNEL_PER_DERIVATIVE**derivatives
        self.kernel_tolerance = min(max(share, _FINEST_KERNEL), _COARSEST_KERNEL)
        self.kernel: Callable[[int], Kernel] = cache(self._kernel)

    @cached_property
    def meetings(self) -> Meetings:
        claim, width, room = self.claim, path_width(self.claim), int(_FOR_CURES * self.most)
        if self.derivatives:
            for_all = Meetings(claim, self.targets, width, min(room, _MOST_FOR_GREEKS))
            if np.all(for_all.doubt[0] <= self.targets[0] / 2):
                return for_all
        for_price = np.where(np.arange(self.targets.size), np.inf, self.targets)
        return Meetings(claim, for_price, width, room)

    @cached_property
    def mesh(self) -> Mesh:
        """The first mesh."""
        return first_mesh(self.claim, self.meetings)

    @property
    def unknowns(self) -> int:
        return 0 if self.claim.empty else self.mesh.size

    def _kernel(self, kind: int) -> Kernel:
        claim = self.claim
        length = 0.3 * min(claim.law.spread(claim.calendar.T), self.meetings.closest)
        length *= 1e-3 if self.derivatives else 1
        return fit_kernel(claim.law, claim.calendar.steps[kind], self.kernel_tolerance, length)

    def raw(self) -> Answer:
        """The value on the first mesh, fitted to `most` unknowns, with no estimate."""
        if self.claim.empty:
            return self._knocked_out()
        mesh = fitted(self.mesh, self.most)
        value = Recursion(self.claim, mesh, self.kernel, self.derivatives).value()
        return self._answer(mesh, value, np.full_like(value, np.inf), np.zeros_like(value[0]))

    def refined(self) -> Answer:
        """The value with its estimate, on as many meshes as that takes."""
        if self.claim.empty:
            return self._knocked_out()
        mesh, targets = self.mesh, self.targets[:, None, None]
        mesh = mesh if mesh.size <= self.most else fitted(mesh, self.most)
        best, least, stalled = None, math.inf, 0
        for _ in range(_MOST_ROUNDS):
            solution = Recursion(self.claim, mesh, self.kernel, self.derivatives).solve(
                self._stride(mesh)
            )
            misfit = _MISFIT * solution.misfit
            floor = self.meetings.doubt + self._cut_off_error / self.claim.weights[:, None]
            floor += _KERNEL * self.kernel_tolerance * solution.exposure
            floor += self._first_step_error
            floor += _ROUNDING * _EPS * solution.magnitude
            # A payoff is a difference of stock and cash, so even a small one has their rounding.
            floor[0] += _ROUNDING * _EPS * self.claim.most_paid * self.claim.growth
            error = misfit + floor
            if best is not None:
                # An earlier estimate still holds, once the move from its value is added.
                error = np.fmin(error, best[1] + np.abs(solution.value - best[0]))
            best = solution.value, error, mesh
            allowed = np.where(floor < 0.98 * targets, targets - floor, floor / 4)
            excess = np.where(self.meetings.undefined, 0, misfit / allowed)
            if mesh.size > _MOST_FOR_GREEKS:
                excess[1:] = 0
            worst = float(excess.max())
            stalled = 0 if worst < least / 2 else stalled + 1
            least = min(least, worst)
            if not worst > 1 or stalled >= _PATIENCE:
                break
            by_cell = np.zeros(mesh.orders.size)
            for d, each in enumerate(excess):
                for i, j in _worst_entries(each):
                    by_cell = np.maximum(
                        by_cell, _MISFIT * solution.by_cell(d, i, j) / allowed[d, i, j]
                    )
            mesh = refine(self.claim, mesh, by_cell)
            if mesh.size > self.most:
                break
        assert best is not None
        return self._answer(best[2], best[0], best[1], excess[0])

    def _stride(self, mesh: Mesh) -> int:
        """Sampled dates are close enough for the spike to be seen in every cell of its path."""
        shift = abs(self.meetings.velocity) * self.claim.calendar.steps[-1]
        width = min([self.meetings.width, *(each.width for each in self.meetings.stretches)])
        return int(min(width / (2 * shift + 1e-300), self.claim.calendar.N))

    @cached_property
    def _first_step_error(self) -> Real:
        """What the kernel's error does to the derivatives, where the value jumps at a barrier."""
        claim, kernel = self.claim, self.kernel(self.claim.calendar.kind(0))
        jumps = np.array([*claim.barriers.values(), np.inf])
        gap = np.abs(claim.x[:, None] + kernel.shift - jumps).min(axis=1)
        finest = max(abs(nodes[-1]) for nodes, _ in kernel.sides.values())
        steepness = np.minimum(_OSCILLATION / gap, finest)[:, None]
        order = np.arange(self.targets.size)[:, None, None]
        size = (self.kernel_tolerance + _EPS) * claim.bound
        return np.asarray((order > 0) * size * steepness**order)

    @property
    def _cut_off_error(self) -> Real:
        steepness = _STEEPEST / self.claim.law.spread(self.claim.calendar.T)
        return self.claim.cut_off_error * steepness ** np.arange(self.targets.size)[:, None, None]

    def _knocked_out(self) -> Answer:
        claim = self.claim
        value = np.zeros((self.targets.size, claim.x.size, claim.k.size))
        error = value + self._cut_off_error
        value[0] += claim.offset
        error[0] += 4 * _EPS * claim.offset
        return Answer(value, error, np.zeros_like(value[0]), 0, 1.0)

    def _answer(self, mesh: Mesh, u: Real, error: Real, excess: Real) -> Answer:
        """From u to the option, by the product rule."""
        claim = self.claim
        rule = np.array([[1, 0, 0], [1, 1, 0], [1, 2, 1.0]]) if claim.law.tilt else np.eye(3)
        rule = rule[: len(u), : len(u)]
        value = np.tensordot(rule, u, 1) * claim.weights[:, None]
        error = np.tensordot(rule, np.minimum(error, 1e300), 1) * claim.weights[:, None]
        value[0] += claim.offset
        error[0] += 4 * _EPS * claim.offset
        value[self.meetings.undefined] = error[self.meetings.undefined] = np.nan
        return Answer(value, error, excess, mesh.size, float(mesh.edges[-1] - mesh.edges[0]) / 2)


def _worst_entries(excess: Real) -> list[tuple[int, int]]:
    """The spots and strikes that miss their target: the worst, and some from all over a ladder."""
    failing = np.flatnonzero(excess > 1)
    if not failing.size:
        return []
    chosen = {int(excess.argmax()), *failing[:: max(failing.size // 24, 1)].tolist()}
    return [divmod(index, excess.shape[1]) for index in chosen]
