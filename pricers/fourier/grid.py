"""The Fourier grid, and the claim's two transforms sampled on it."""

import math
from functools import lru_cache

import numpy as np

from pricers.arrays import Complex, Real
from pricers.claim import Claim, Paths
from pricers.filters import Filter
from pricers.fourier.transforms.backend import backend
from pricers.processes import sampling
from pricers.record import record


@lru_cache(maxsize=8)
def _counts(M: int) -> Real:
    return np.arange(M // 2 + 1.0)


@record
class Grid:
    """ξ_j = jh for j = −M/2 … M/2 − 1, with h = π/x_max, on the line Im ξ = `damping`.

    Transforms of real functions are Hermitian, so the methods return j = 0 … M/2 only.
    """

    M: int
    x_max: float
    damping: float

    @property
    def h(self) -> float:
        return math.pi / self.x_max

    @property
    def xi(self) -> Real:
        return self.h * _counts(self.M)

    @property
    def line(self) -> Complex:
        """ξ + iα."""
        return backend().line(self.h, self.M // 2 + 1, self.damping)

    def sigma(self, filter: Filter | None) -> Real:
        """The filter's values: all 1 if there is none."""
        half = self.M // 2
        return np.ones(half + 1) if filter is None else filter(_counts(self.M) / half)

    def characteristic(self, paths: Paths) -> Complex:
        """Ψ(ξ + iα, Δt), for even dates."""
        line = self.line
        return backend().characteristic(
            line, sampling.exponent(paths.process, line), paths.drift, paths.dt
        )

    def payoff(self, claim: Claim) -> Complex:
        """φ̂(ξ), the transform of e^{αx} times the payoff. ±x_max stand in for missing barriers."""
        received, paid = self.legs(claim)
        return received - paid

    def legs(self, claim: Claim, lift: float = 0.0) -> tuple[Complex, Complex]:
        """The same for what the holder receives on exercise and what they pay, times e^`lift`."""
        a, b = self.clipped(*claim.support)
        if a >= b or claim.digital:
            nothing = np.zeros(self.M // 2 + 1, np.complex128)
            return self.indicator(a, b, lift), nothing
        stock, cash = self._box(a, b, 1.0, lift), self._box(a, b, 0.0, lift)
        cash *= np.exp(claim.log_strike)
        return (stock, cash) if claim.call else (cash, stock)

    def indicator(self, a: float, b: float, lift: float = 0.0) -> Complex:
        """The same for a payment of 1 on a < x < b."""
        a, b = self.clipped(a, b)
        if a >= b:
            return np.zeros(self.M // 2 + 1, np.complex128)
        return self._box(a, b, 0.0, lift)

    def clipped(self, a: float, b: float) -> tuple[float, float]:
        return (-self.x_max if a == -math.inf else a), (self.x_max if b == math.inf else b)

    def starts(self, x: float, greeks: bool) -> Complex:
        """The damped transform of a start at x and, for `greeks`, its two derivatives in x."""
        if not (x or greeks):
            return np.ones((1, self.M // 2 + 1), np.complex128)
        s = 1j * self.line
        start = backend().exp(s * x) if x else np.ones_like(s)
        return np.array([start, s * start, s * s * start] if greeks else [start])

    def boxes(self, a: float, b: float, powers: Real, lift: float = 0.0) -> Complex:
        """The transforms of e^{(α + p)x + `lift`} on a < x < b: a row for each p of `powers`."""
        return np.array([self._box(a, b, p, lift) for p in powers.ravel().tolist()])

    def _box(self, a: float, b: float, power: float, lift: float) -> Complex:
        return backend().box(self.h, self.M // 2 + 1, a, b, self.damping + power, lift)

    def plancherel(self, phi: Complex) -> Complex:
        """Weights w such that Re Σ w f̂ over the half grid is ∫ φ f dx."""
        weights = phi.conj() * (self.h / math.pi)
        weights[0] /= 2
        weights[-1] /= 2
        return weights
