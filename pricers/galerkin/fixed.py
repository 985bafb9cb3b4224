"""Constant terms on one mesh that stands still. Equal steps are then powers of one matrix."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from pricers.arrays import Real
from pricers.galerkin.assembly import step_matrix
from pricers.galerkin.claim import Bounded
from pricers.galerkin.fronts import EDGE_ORDER, Calendar, Meetings
from pricers.galerkin.kernel import FREQUENCIES, Kernel
from pricers.galerkin.mesh import (
    LEAST_ORDER,
    MOST_ORDER,
    Mesh,
    Zone,
    distinct_edges,
    graded_edges,
    usual_order,
)
from pricers.galerkin.solver import (
    KERNEL_SECONDS,
    MOST_FOR_GREEKS,
    Answer,
    Budget,
    DateSolver,
    Misfit,
    Solution,
    matrix_seconds,
    product_seconds,
)

# Cells grow by this ratio away from a barrier. The least is so many widths of the layer there.
_BARRIER_RATIO, _LAYERS = 3.0, 3.0
# The share of the unknowns that may go to keeping spikes and fronts apart.
_FOR_CURES = 0.8
# A product of matrices does about this many times the flops a second of a matrix and a vector.
_PRODUCT_SPEED = 5.0


def barrier_zone(claim: Bounded, low: float, high: float, step: float, shift: float) -> Zone:
    """The cells at a barrier that lies between `low` and `high`, for steps of this shift."""
    # The value changes at a barrier over one step's drift, or its sharpest spread. A cell that
    # holds next to none of the price need not follow that.
    law, slope = claim.law, math.log(_BARRIER_RATIO)
    layer = max(abs(shift), 4 / FREQUENCIES[law.fades_at(step, -3.0)])
    layer = max(_LAYERS * layer, 100 * claim.spread * claim.tolerance / claim.bound)
    return Zone(low, high, layer * slope / (_BARRIER_RATIO - 1), slope)


def cell_stakes(claim: Bounded, edges: Real) -> Real:
    """Each cell's share of the price, over the tolerance: less if it is small or far away."""
    share = claim.chance(edges) * np.minimum(np.diff(edges) / claim.spread, 1) ** 1.5
    return np.asarray(claim.bound * share / claim.tolerance)


class FixedMesh(DateSolver):
    def __init__(self, claim: Bounded, budget: Budget) -> None:
        super().__init__(claim, budget)
        self.calendar = Calendar.of(claim.table)

    @cached_property
    def stakes(self) -> Meetings:
        claim, room = self.claim, int(_FOR_CURES * self.budget.unknowns)
        if claim.orders > 1:
            for_all = Meetings(claim, self.calendar, self.targets, min(room, MOST_FOR_GREEKS))
            if np.all(for_all.doubt[0] <= self.targets[0] / 2):
                return for_all
        for_price = np.where(np.arange(claim.orders), np.inf, self.targets)
        return Meetings(claim, self.calendar, for_price, room)

    @cached_property
    def meshes(self) -> list[Mesh]:
        claim, meetings = self.claim, self.stakes
        zones = claim.zones(claim.path_width) + [
            z._replace(width=1.02 * z.width) for z in meetings.stretches
        ]
        if self.calendar.N > 1:
            step = float(self.calendar.steps[0])
            shift = meetings.velocity * step
            zones += [barrier_zone(claim, x, x, step, shift) for x in claim.barriers.values()]
        strike = claim.k if claim.side and claim.k.size == 1 else np.empty(0)
        wanted, travel = np.concatenate([*meetings.edges, strike]), abs(meetings.velocity) * claim.T
        fixed = distinct_edges(claim.ends[-1], claim.ends[1], wanted, travel)
        edges = graded_edges(fixed, zones)
        orders = np.rint(usual_order(cell_stakes(claim, edges))).astype(np.int64)
        if meetings.edges:
            on_front = np.isin(edges, fixed[1:-1])
            orders[on_front[:-1] & on_front[1:]] = EDGE_ORDER
        return [Mesh(edges, np.clip(orders, LEAST_ORDER, MOST_ORDER))]

    def fitted(self) -> list[Mesh]:
        return [self.meshes[0].fitted(self.budget.unknowns)]

    def raw(self) -> Answer:
        meshes = self.fitted()
        return self.answer(meshes, Recursion(self, meshes[0]).value().reshape(self.claim.shape))

    def solve(self, meshes: list[Mesh]) -> Solution:
        recursion = Recursion(self, meshes[0])
        if self.claim.horizons is not None:
            return recursion.survival()
        return recursion.solve(self.stride(meshes[0].size))

    def seconds(self, meshes: list[Mesh]) -> float:
        size, N, kinds = meshes[0].size, self.calendar.N, self.calendar.steps.size
        nodes = self.kernel_of(0).size
        # Matrices that cannot all be kept are built again for each pass over the dates.
        built = kinds if kinds * size * size <= self.budget.numbers or kinds <= 3 else 3 * N
        work = (built * (N > 1) + self.columns / 30) * matrix_seconds(size, nodes)
        work += (kinds - len(self._kernels)) * KERNEL_SECONDS
        if self.claim.horizons is not None:
            return work + 2 * N * product_seconds(size, 2) + N * size * 1e-7
        stride = self.stride(size)
        span = 1 << self.squarings(size, self.columns, stride)
        work += math.log2(span) * product_seconds(size, size)
        return work + 2 * (N / span + 2 * math.log2(2 * stride)) * product_seconds(
            size, self.columns / 2
        )

    @property
    def columns(self) -> int:
        return self.claim.orders * self.claim.x.size + self.claim.k.size

    def kernel_of(self, kind: int) -> Kernel:
        return self.kernel(float(self.calendar.steps[kind]))

    def stride(self, size: int) -> int:
        """Sampled dates are close enough for the spike to be seen in every cell of its path."""
        meetings, N = self.stakes, self.calendar.N
        shift = abs(meetings.velocity) * self.calendar.steps[-1]
        width = min([meetings.width, *(each.width for each in meetings.stretches)])
        stride = int(min(width / (2 * shift + 1e-300), N // 8))
        stride = max(stride, 2 * N * self.columns * size // self.budget.numbers, 1)
        return 1 << (stride.bit_length() - 1)

    def squarings(self, size: int, columns: int, longest: int) -> int:
        """A is squared for as long as that saves more than it costs, and there is room."""
        a_step, count = max(columns, min(columns, 2) * _PRODUCT_SPEED), 0
        while (
            self.calendar.kinds is None
            and (span := 2 << count) <= longest
            and a_step * self.calendar.N / span >= size
            and (count + 2) * size * size <= 2 * self.budget.numbers
        ):
            count += 1
        return count

    def _first_step_error(self) -> Real:
        claim, kernel = self.claim, self.kernel_of(self.calendar.kind(0))
        jumps = np.array([*claim.barriers.values(), np.inf])
        landing = np.abs(claim.x[:, None] + kernel.shift - jumps).min(axis=1)
        return self.stakes.first_step_error(kernel, self.kernel_tolerance, landing)


class Recursion:
    """States have one more entry than the mesh has unknowns.

    It carries a rebate's interest, or the value beyond a lookback's barrier.
    """

    def __init__(self, solver: FixedMesh, mesh: Mesh) -> None:
        self.solver, self.mesh = solver, mesh
        claim, calendar = self.claim, self.calendar = solver.claim, solver.calendar
        self._whole = claim.extended(mesh)
        self._cash = claim.cash(self._whole) if claim.rebate or claim.touches else np.zeros(0)
        payoff = claim.payoff(mesh)
        if claim.rebate:
            payoff -= claim.rebate * self._cash[:, None]
        self.payoff = np.concatenate([payoff, np.ones((1, claim.k.size))])
        rows = claim.first_step(solver.kernel_of(calendar.kind(0)), self._whole)
        self.start = self._folded(np.pad(rows.reshape(-1, self._whole.size), ((0, 0), (0, 1))))
        self.start *= claim.factor(calendar.steps[calendar.kind(0)], claim.law.carry)
        self.matrix = lru_cache(max(solver.budget.numbers // mesh.size**2, 3))(self._matrix)
        self._powers: list[Real] = []

    def value(self) -> Real:
        """The scheme's raw value."""
        steps = self.calendar.N - 1
        if len(self.start) < self.claim.k.size:
            self._square(len(self.start), steps)
            return self._forward(self.start, 0, steps) @ self.payoff
        self._square(self.claim.k.size, steps)
        return self.start @ self._backward(self.payoff, 0, steps)

    def solve(self, stride: int) -> Solution:
        """The value with its evidence, from dates that are at most `stride` apart."""
        mesh, calendar = self.mesh, self.calendar
        self._square(self.solver.columns, stride)
        jumps = _jumps(calendar.N - 1, stride)
        dates = np.cumsum([0, *jumps]).tolist()
        r, v = [self.start], [self.payoff]
        for i in range(len(jumps)):
            r.append(self._forward(r[-1], dates[i], dates[i + 1]))
            v.append(self._backward(v[-1], dates[-2 - i], dates[-1 - i]))
        rows, values = np.array(r), np.array(v[::-1])
        residual = self._residual(values, np.array([calendar.kind(date) for date in dates[1:]]))
        weights = np.array([*jumps, 1.0])[:, None, None]
        misfit = Misfit.of(rows[:, :, mesh.top.ravel()].transpose(0, 2, 1), residual, weights)

        mass = np.maximum.reduceat(np.abs(rows[:, :, :-1]), mesh.starts[:-1], axis=2)
        height = np.maximum.reduceat(np.abs(values[:, :-1]), mesh.starts[:-1], axis=1)
        # A kernel's error acts on all that is alive before its step, and on the value after it.
        highest = np.maximum(height.max(axis=1), self.claim.bound * abs(self.claim.touches))
        highest[:-1] = np.maximum(highest[:-1], highest[1:])
        exposure = mass.sum(axis=2).T @ (highest * weights[:, 0]) + highest[0]
        magnitude = np.tensordot(mass, height * weights, ((0, 2), (0, 1)))
        return Solution(self.start @ values[0], exposure, magnitude, [misfit])

    def survival(self) -> Solution:
        """The chance of surviving to each of the claim's horizons, for one spot and even dates.

        The value of 1 paid on a date depends only on how many steps away that is, so each cell's
        misfit for all the dates is a convolution.
        """
        mesh, horizons, N = self.mesh, self.claim.horizons, self.calendar.N
        assert horizons is not None
        r, v = [self.start], [np.append(self.claim.cash(mesh), 1.0)[:, None]]
        for _ in range(N - 1):
            r.append(r[-1] @ self.matrix(0))
            v.append(self.matrix(0) @ v[-1])
        rows, values = np.array(r), np.array(v[::-1])
        residual = self._residual(values, np.zeros(N - 1))[::-1]
        density, value = Misfit.of(rows[:, :, mesh.top.ravel()].transpose(0, 2, 1), residual)
        spectrum = np.fft.rfft(density[0], 2 * N, axis=0) * np.fft.rfft(
            value[..., 0], 2 * N, axis=0
        )
        by_cell = np.abs(np.fft.irfft(spectrum, axis=0)[horizons])
        misfit = Misfit(np.ones((1, 1, mesh.orders.size)), by_cell.T[None])
        mass = np.maximum.reduceat(np.abs(rows[:, 0, :-1]), mesh.starts[:-1], axis=1).sum(axis=1)
        exposure = 1 + np.cumsum(mass)[None, horizons]
        return Solution((rows[horizons, 0] @ v[0]).T, exposure, exposure, [misfit])

    def _residual(self, values: Real, kinds: Real) -> Real:
        """What each step puts into the highest polynomials, from the others."""
        top = self.mesh.top.ravel()
        residual, low = values[:, top], values[1:].copy()
        low[:, top] = 0
        for kind in set(kinds.tolist()):
            chosen = np.flatnonzero(kinds == kind)
            made = np.tensordot(low[chosen], self.matrix(int(kind))[top], (1, 1))
            residual[chosen] = made.transpose(0, 2, 1)
        return residual

    def _folded(self, rows: Real) -> Real:
        """From rows over the extended mesh. Its known values go into the last entry."""
        if not self.claim.touches:
            return rows
        first = 0 if self.claim.touches > 0 else self._whole.size - self.mesh.size
        inside, beyond = slice(first, first + self.mesh.size), self._cash.copy()
        beyond[inside] = 0
        return np.column_stack([rows[:, inside], rows[:, :-1] @ beyond])

    def _matrix(self, kind: int) -> Real:
        claim, step = self.claim, self.calendar.steps[kind]
        matrix = self._folded(step_matrix(self.solver.kernel_of(kind), self._whole, self.mesh))
        matrix *= claim.factor(step, claim.law.carry)
        interest = claim.on_hit * claim.table.rows[0].rate * step
        matrix[-1, -1] = math.exp(interest)
        if interest:
            matrix[:-1, -1] = -claim.rebate * math.expm1(interest) * self._cash
        return matrix

    def _square(self, columns: int, longest: int) -> None:
        """Keep A, A², A⁴ and so on."""
        if self.calendar.kinds is None and self.calendar.N > 1:
            self._powers = [self.matrix(0)]
            for _ in range(self.solver.squarings(self.mesh.size, columns, longest)):
                self._powers.append(self._powers[-1] @ self._powers[-1])

    def _between(self, first: int, last: int, order: int) -> Iterator[Real]:
        """The matrices that lead from one date to a later one; in reverse if `order` is −1."""
        if not self._powers:
            dates = range(first + 1, last + 1)[::order]
            return (self.matrix(self.calendar.kind(date)) for date in dates)
        whole, rest = divmod(last - first, 1 << (len(self._powers) - 1))
        bits = [power for bit, power in enumerate(self._powers) if rest >> bit & 1]
        return iter([self._powers[-1]] * whole + bits)

    def _forward(self, rows: Real, first: int, last: int) -> Real:
        for matrix in self._between(first, last, 1):
            rows = rows @ matrix
        return rows

    def _backward(self, values: Real, first: int, last: int) -> Real:
        for matrix in self._between(first, last, -1):
            values = matrix @ values
        return values


def _jumps(steps: int, stride: int) -> list[int]:
    """Steps between sampled dates. They are shortest at both ends, where things change fastest."""
    ramp = [1, *(1 << bit for bit in range(int(math.log2(stride))))]
    if steps < 2 * sum(ramp):
        return [1] * steps
    whole, rest = divmod(steps - 2 * sum(ramp), stride)
    return ramp + [stride] * whole + [rest] * (rest > 0) + ramp[::-1]
