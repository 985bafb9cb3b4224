"""The Wiener-Hopf factors, λ/(λ − κ) = φ₊φ₋, as Cauchy integrals from one contour to the other.

φ₊ and φ₋ are the transforms of the maximum and the minimum at an exponential time of rate λ. With
m a real point between the contours, F(z) = ln(λ − κ(z)) − ln(λ − κ(m)) splits into

    F₊(s) = (s − m) ∫_T F(t) / ((t − m)(t − s)) dt/2πi,
    F₋(t) = (t − m) ∫_S F(s) / ((s − m)(t − s)) ds/2πi,

and φ± = exp(−F±), scaled to be 1 at m. The kernel 1/(t − s) is the same for every λ.
"""

import math
from typing import NamedTuple

import numpy as np

from pricers.arrays import Complex, Real
from pricers.sinh.law import LEFT, RIGHT, SIDES, Contours, Law

# How many points on the line Re z = m are used to check that F₊ + F₋ = F.
_CHECKS = 4
# Logarithms are taken this many at a time, so that the arrays stay in the cache.
_BLOCK = 2**13


class Factors(NamedTuple):
    """The factors at the near nodes, with a row for each λ."""

    lam: Complex
    """A column."""
    resolvent: dict[int, Complex]
    """1/(λ − κ) on each contour."""
    entering: dict[int, Complex]
    """1/φ₊ on S and 1/φ₋ on T."""
    leaving: dict[int, Complex]
    """φ₋ on S and φ₊ on T, times the contour's weights."""
    pole_resolvent: Complex
    """1/(λ − κ) at the poles."""
    pole_entering: dict[int, Complex]
    """1/φ₊ at the poles for `LEFT`, and 1/φ₋ for `RIGHT`."""
    defect: Real
    """For each λ, by how much F₊ + F₋ misses F. It shows a singularity between the contours."""


class Kernel:
    """All that the factors need of two contours, whatever λ is.

    The integrands decay only like a power, so the contours are long. But a price needs the factors
    only at the `near` nodes, where exp(−|Re s|·distance) is not yet negligible.
    """

    def __init__(self, law: Law, contours: Contours, near: Contours, nearest: float) -> None:
        """`nearest` is the least distance, which sets the greatest |s| that matters much."""
        self.contours, self.near = contours, near
        self.poles = np.array([0.0, 1.0] if law.stock else [0.0], np.complex128)
        m = law.anchor[LEFT]
        inner = min(float(np.abs(each.nodes - m).min()) for each in contours.values())
        outer = max(1 / nearest, inner, 1.0)
        checks = m + 1j * inner * (outer / inner) ** np.linspace(0, 1, _CHECKS)
        self._at_m = law.at_anchor[LEFT]
        self._at_poles, self._at_checks = np.split(
            law.kappa(np.append(self.poles, checks)), [self.poles.size]
        )
        # The integral over one contour is wanted at the near nodes of the other, then at the rest.
        targets = {
            RIGHT: np.concatenate([self.near[LEFT].nodes, self.poles, checks]),
            LEFT: np.concatenate([self.near[RIGHT].nodes, checks]),
        }
        self._outside = {side: targets[side] - m for side in SIDES}
        self._cauchy = {}
        for side, (nodes, weights, _) in contours.items():
            apart = nodes[:, None] - targets[side]
            self._cauchy[side] = np.divide(
                (side * weights / (nodes - m))[:, None], apart, out=apart
            )

    def between(self) -> Complex:
        """1/(t − s), with a row for each near node of S and a column for each of T."""
        return _reciprocal(self.near[RIGHT].nodes - self.near[LEFT].nodes[:, None])

    def factors(self, lam: Complex) -> Factors:
        lam = lam[:, None]
        at_m = lam - self._at_m
        log_at_m = np.log(at_m)
        parts = {}
        for side, contour in self.contours.items():
            F = _log_ratio(lam, contour.kappa, log_at_m)
            parts[-side] = (F @ self._cauchy[side]) * self._outside[side]
        whole = np.log(lam - self._at_checks) - log_at_m
        defect = np.abs(parts[LEFT][:, -_CHECKS:] + parts[RIGHT][:, -_CHECKS:] - whole).max(axis=1)
        entering = {side: np.exp(parts[side][:, :-_CHECKS]) for side in SIDES}
        entering[LEFT], at_poles = np.split(entering[LEFT], [-self.poles.size], axis=1)
        resolvent = {side: _reciprocal(lam - each.kappa) for side, each in self.near.items()}
        leaving = {
            side: entering[side] * resolvent[side] * at_m * each.weights
            for side, each in self.near.items()
        }
        pole_resolvent = 1 / (lam - self._at_poles)
        pole_entering = {LEFT: at_poles, RIGHT: 1 / (at_poles * pole_resolvent * at_m)}
        return Factors(lam, resolvent, entering, leaving, pole_resolvent, pole_entering, defect)


def _reciprocal(z: Complex) -> Complex:
    """1/z, in place."""
    return np.reciprocal(z, out=z)


def _log_ratio(lam: Complex, kappa: Complex, less: Complex) -> Complex:
    """ln(λ − κ) − `less` for a column of λ, from real functions: NumPy's complex one is slow."""
    F = np.empty((lam.size, kappa.size), np.complex128)
    real, imag, count = kappa.real.copy(), kappa.imag.copy(), max(_BLOCK // kappa.size, 1)
    for first in range(0, lam.size, count):
        rows = slice(first, first + count)
        x, y = lam[rows].real - real, lam[rows].imag - imag
        phase = np.copysign(math.pi / 2, y) - np.arctan(x / y)
        np.subtract(phase, less[rows].imag, out=F[rows].imag)
        np.subtract(0.5 * np.log(x * x + y * y), less[rows].real, out=F[rows].real)
    return F
