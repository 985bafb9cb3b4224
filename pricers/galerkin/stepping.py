"""The recursion over the dates on one mesh, and how far its answer can be trusted.

The price is r·A^(N−1)·g, where g is the payoff, A a step and r the first step from the spot. Each
date adds an error: the part of the value that its cell's polynomials miss, times the part of the
forward density that they miss. The highest polynomials stand in for the missing ones, which makes
the estimate that of a poorer mesh (a dual-weighted residual).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pricers.arrays import Real
from pricers.galerkin.assembly import point_rows, step_matrix
from pricers.galerkin.claim import Claim
from pricers.galerkin.kernel import Kernel
from pricers.galerkin.mesh import Mesh

# A product of matrices does about this many times the flops a second of a matrix and a vector.
_PRODUCT_SPEED = 5.0
# The numbers that are kept at once: in steps' matrices, and in the states of sampled dates.
_KEPT = 30_000_000


@dataclass(frozen=True)
class Solution:
    """Arrays of shape (derivatives in x, spots, strikes), but for the misfits."""

    value: Real
    exposure: Real
    """How much an error of 1 in every step's Φ can move the value."""
    magnitude: Real
    """The size of the terms that were added, over all dates."""
    density_misfit: Real
    """Of shape (derivatives, spots, sampled dates, cells)."""
    value_misfit: Real
    """Of shape (sampled dates, cells, strikes)."""

    @property
    def misfit(self) -> Real:
        return np.tensordot(self.density_misfit, self.value_misfit, 2)

    def by_cell(self, derivative: int, spot: int, strike: int) -> Real:
        """Each cell's part in one entry of `misfit`."""
        parts = self.density_misfit[derivative, spot] * self.value_misfit[:, :, strike]
        return np.asarray(parts.sum(axis=0))


class Recursion:
    """States have one more entry than the mesh has unknowns: a 1, which carries the rebate."""

    def __init__(
        self, claim: Claim, mesh: Mesh, kernel: Callable[[int], Kernel], derivatives: int
    ) -> None:
        self.claim, self.mesh, self.kernel = claim, mesh, kernel
        calendar = claim.calendar
        payoff, self._cash = claim.project(mesh)
        self.payoff = np.concatenate([payoff, np.ones((1, claim.k.size))])
        rows = point_rows(kernel(calendar.kind(0)), mesh, claim.x, derivatives)
        self.shape = (*rows.shape[:2], claim.k.size)
        self.start = np.zeros((rows.shape[0] * rows.shape[1], mesh.size + 1))
        self.start[:, :-1] = rows.reshape(-1, mesh.size)
        self.start *= claim.factor(calendar.steps[calendar.kind(0)])
        self.matrix = lru_cache(max(_KEPT // mesh.size**2, 3))(self._matrix)
        self._powers: list[Real] = []

    def value(self) -> Real:
        """The scheme's raw value."""
        steps = self.claim.calendar.N - 1
        if len(self.start) < self.claim.k.size:
            self._square(len(self.start), steps)
            return (self._forward(self.start, 0, steps) @ self.payoff).reshape(self.shape)
        self._square(self.claim.k.size, steps)
        return (self.start @ self._backward(self.payoff, 0, steps)).reshape(self.shape)

    def solve(self, stride: int) -> Solution:
        """The value with its evidence, from dates that are at most `stride` apart."""
        mesh, calendar = self.mesh, self.claim.calendar
        columns = len(self.start) + self.claim.k.size
        stride = max(min(stride, calendar.N // 8), calendar.N * columns * mesh.size // _KEPT, 1)
        stride = 1 << (stride.bit_length() - 1)
        self._square(columns, stride)
        jumps = _jumps(calendar.N - 1, stride)
        dates = np.cumsum([0, *jumps]).tolist()
        r, v = [self.start], [self.payoff]
        for i in range(len(jumps)):
            r.append(self._forward(r[-1], dates[i], dates[i + 1]))
            v.append(self._backward(v[-1], dates[-2 - i], dates[-1 - i]))
        rows, values = np.array(r), np.array(v[::-1])

        # What each step puts into the highest polynomials, from the others.
        top = mesh.top.ravel()
        residual, low = values[:, top], values[1:].copy()
        low[:, top] = 0
        kinds = np.array([calendar.kind(date) for date in dates[1:]])
        for kind in set(kinds.tolist()):
            chosen = np.flatnonzero(kinds == kind)
            made = np.tensordot(low[chosen], self.matrix(kind)[top], (1, 1))
            residual[chosen] = made.transpose(0, 2, 1)
        weights = np.array([*jumps, 1.0])[:, None, None]
        value_misfit = np.sqrt(residual[:, 0::2] ** 2 + residual[:, 1::2] ** 2) * weights
        highest = rows[:, :, top].transpose(1, 0, 2) ** 2
        density_misfit = np.sqrt(highest[:, :, 0::2] + highest[:, :, 1::2], order="C")

        mass = np.maximum.reduceat(np.abs(rows[:, :, :-1]), mesh.starts[:-1], axis=2)
        height = np.maximum.reduceat(np.abs(values[:, :-1]), mesh.starts[:-1], axis=1) * weights
        return Solution(
            (self.start @ values[0]).reshape(self.shape),
            (mass.sum(axis=2).T @ height.max(axis=1)).reshape(self.shape),
            np.tensordot(mass, height, ((0, 2), (0, 1))).reshape(self.shape),
            density_misfit.reshape(*self.shape[:2], *density_misfit.shape[1:]),
            value_misfit,
        )

    def _matrix(self, kind: int) -> Real:
        step = self.claim.calendar.steps[kind]
        matrix = step_matrix(self.kernel(kind), self.mesh)
        matrix *= self.claim.factor(step)
        matrix[:-1, -1], matrix[-1, -1] = self.claim.interest(step) * self._cash, 1
        return matrix

    def _square(self, columns: int, longest: int) -> None:
        """Keep A, A², A⁴ and so on, for as long as a squaring saves more than it costs."""
        calendar = self.claim.calendar
        if calendar.kinds is not None or calendar.N == 1:
            return
        self._powers = [self.matrix(0)]
        a_step = max(columns, min(columns, 2) * _PRODUCT_SPEED)
        while (span := 1 << len(self._powers)) <= longest:
            if a_step * calendar.N / span < self.mesh.size:
                break
            self._powers.append(self._powers[-1] @ self._powers[-1])

    def _between(self, first: int, last: int, order: int) -> Iterator[Real]:
        """The matrices that lead from one date to a later one; in reverse if `order` is −1."""
        if not self._powers:
            dates = range(first + 1, last + 1)[::order]
            return (self.matrix(self.claim.calendar.kind(date)) for date in dates)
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
