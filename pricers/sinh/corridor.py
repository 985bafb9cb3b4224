"""The reflections between two barriers.

Each barrier's sum of exponentials, moved by the width of the corridor, enters the passage of the
other. With z the sums as they enter, and C the kernel 1/(t − s), that is the system

    z_T = start_T − via_T·(C z_S),    z_S = start_S − via_S·(Cᵀ z_T).

Its plain series is slow in a narrow corridor. But a round trip has only a few eigenvalues far from
0, one for a Brownian motion, and each step of a Krylov method removes about one.
"""

import math
from collections.abc import Callable

import numpy as np

from pricers.arrays import Complex, Real
from pricers.sinh.factors import Factors
from pricers.sinh.law import LEFT, RIGHT, SIDES, Contours
from pricers.sinh.transform import EPS, times

_MOST_ITERATIONS = 60

Pair = dict[int, Complex]
"""An array on each contour, with the axes (λ, row, node)."""


class Corridor:
    """The system's parts that are the same for every λ.

    `across[side]` is the kernel from the near nodes of the other contour to those of this one.
    """

    def __init__(self, width: float, near: Contours, across: Pair, depth: float) -> None:
        self._tolerance = max(math.exp(-depth), EPS)
        decay = {side: np.exp(-side * width * near[side].nodes) for side in SIDES}
        self._crossing = {side: _middle(np.abs(decay[side]), self._tolerance) for side in SIDES}
        self._decay = {side: decay[side][self._crossing[side]] for side in SIDES}
        self._across = across
        self._inner = {
            side: np.ascontiguousarray(across[side][self._crossing[-side], self._crossing[side]])
            for side in SIDES
        }

    def forward(self, alone: Pair, factors: Factors) -> tuple[Pair, Real]:
        """Both barriers' sums from those of each `alone`, and the residual at each λ."""
        moved, via = self._steps(factors)
        start = {side: moved[side] * alone[side][..., self._crossing[side]] for side in SIDES}
        z, residual = self._solve(start, via)
        taken = {side: times(z[-side], self._across[side][self._crossing[-side]]) for side in SIDES}
        return {s: alone[s] - factors.leaving[s][:, None] * taken[s] for s in SIDES}, residual

    def backward(self, alone: Pair, factors: Factors) -> tuple[Pair, Real]:
        """The transpose: what each term of either passage is worth, with all its reflections."""
        _, via = self._steps(factors)
        start = {
            side: -via[side] * times(alone[-side], self._across[side][:, self._crossing[side]])
            for side in SIDES
        }
        z, residual = self._solve(start, via)
        worth = {side: alone[side].copy() for side in SIDES}
        for side in SIDES:
            worth[side][..., self._crossing[side]] += z[side]
        return worth, residual

    def _steps(self, factors: Factors) -> tuple[Pair, Pair]:
        """What moves a sum to the other barrier, and that times the end of a passage."""
        moved, via = {}, {}
        for side, nodes in self._crossing.items():
            moved[side] = self._decay[side] * factors.entering[side][:, None, nodes]
            via[side] = moved[side] * factors.leaving[side][:, None, nodes]
        return moved, via

    def _solve(self, start: Pair, via: Pair) -> tuple[Pair, Real]:
        def to(side: int, z: Complex) -> Complex:
            return np.asarray(via[side] * times(z, self._inner[side]))

        upper, residual = _fixed_point(
            lambda z: to(RIGHT, to(LEFT, z)), start[RIGHT] - to(RIGHT, start[LEFT]), self._tolerance
        )
        return {LEFT: start[LEFT] - to(LEFT, upper), RIGHT: upper}, residual


def _middle(decay: Real, tolerance: float) -> slice:
    """The run of nodes at which the decay has not yet fallen under the tolerance."""
    kept = np.flatnonzero(decay >= tolerance * decay.max(initial=0.0))
    return slice(kept[0], kept[-1] + 1) if kept.size else slice(0, 0)


def _fixed_point(
    trip: Callable[[Complex], Complex], start: Complex, tolerance: float
) -> tuple[Complex, Real]:
    """Solve z = start + trip(z) for all rows at once, by conjugate residuals."""
    scale = _norm(start)
    residual = start / scale
    solution = np.zeros_like(start)
    history: list[tuple[Complex, Complex, Complex]] = []
    for _ in range(_MOST_ITERATIONS):
        left = _norm(residual)
        if not left.max() > tolerance:
            break
        direction = residual / left
        image = direction - trip(direction)
        for earlier, its_image, conjugate in history:
            overlap = _dot(conjugate, image)
            image -= overlap * its_image
            direction -= overlap * earlier
        # A system that is solved already takes no more steps: they would only add rounding.
        length = np.where(left > tolerance, _norm(image), np.inf)
        direction /= length
        image /= length
        history.append((direction, image, image.conj()))
        step = _dot(history[-1][2], residual)
        solution += step * direction
        residual -= step * image
    return solution * scale, _norm(residual).max(axis=(1, 2))


def _dot(first: Complex, second: Complex) -> Complex:
    return (first[..., None, :] @ second[..., None])[..., 0]


def _norm(z: Complex) -> Real:
    """Each row's length, kept off 0 so that it can divide."""
    parts = np.ascontiguousarray(z).view(np.float64)
    squares: Real = np.einsum("...n,...n", parts, parts)
    return np.sqrt(squares)[..., None] + 1e-150
