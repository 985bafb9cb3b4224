"""The stable process and its tempered relatives. Exponents are written in s = iξ."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricers.arrays import Complex, Real
from pricers.processes.base import LevyProcess, built_in
from pricers.processes.special import log1p, tempered_power
from pricers.validation import set_real


@built_in
@dataclass(frozen=True)
class CGMY(LevyProcess):
    """ψ = CΓ(−Y)((M − s)^Y − M^Y + (G + s)^Y − G^Y), less its mean; Y = 0 and 1 are limits.

    Args:
        C: The activity of the jumps.
        G: The rate at which downward jumps grow rarer with their size.
        M: The same for upward jumps. It must be above 1.
        Y: The weight of small jumps, below 2. Under 0, the jumps are finite in number.
    """

    C: float
    G: float
    M: float
    Y: float

    def __post_init__(self) -> None:
        set_real(self, "C", above=0)
        set_real(self, "G", above=0)
        set_real(self, "M", above=1)
        set_real(self, "Y", above=-100, below=2)

    def exponent(self, xi: Complex) -> Complex:
        return self.C * math.gamma(2 - self.Y) * _two_tails(1j * xi, self.M, self.G, self.Y)

    def envelope(self, xi: Complex) -> Real:
        if self.Y >= -1:
            return self.exponent(xi).real
        # The jumps' sizes then have a peak away from 0, so each power turns as it falls.
        s, Y = 1j * xi, self.Y
        total = np.zeros(np.shape(xi))
        for rate, w in ((self.M, -s / self.M), (self.G, s / self.G)):
            total += np.power(rate, Y) * (np.expm1(Y * log1p(w).real) - Y * w.real)
        return self.C * math.gamma(-Y) * total

    @property
    def strip(self) -> tuple[float, float]:
        return -self.G, self.M


@built_in
@dataclass(frozen=True)
class LogStable(LevyProcess):
    """The α-stable process with downward jumps only: ψ = −(σs)^α sec(πα/2), less a drift.

    At α = 2 it is Gaussian with volatility σ√2.

    Args:
        alpha: The index of the tail, above 1 and at most 2.
        sigma: The scale.
    """

    alpha: float
    sigma: float

    def __post_init__(self) -> None:
        set_real(self, "alpha", above=1, most=2)
        set_real(self, "sigma", above=0)

    def exponent(self, xi: Complex) -> Complex:
        # s^α − s stays finite beside the secant as α nears 1.
        s = 1j * xi
        log_s = np.log(np.maximum(np.abs(s), 1e-300)) + 1j * np.angle(s)
        scale = self.sigma**self.alpha / math.sin(math.pi * (self.alpha - 1) / 2)
        psi: Complex = scale * s * np.expm1((self.alpha - 1) * log_s)
        return psi

    @property
    def strip(self) -> tuple[float, float]:
        return (-math.inf if self.alpha == 2 else 0.0), math.inf


@built_in
@dataclass(frozen=True)
class MixedTemperedStable(LevyProcess):
    """A tempered stable process on a gamma clock (Rroji and Mercuri): ψ = −a ln(1 − σ²(μs + c)).

    c(s) is the exponent of the tempered stable law with mean 0 and variance 1. At α = 2 this is VG.

    Args:
        mu: The drift on the clock.
        sigma: The square root of the clock's scale.
        a: The clock's shape over one year.
        alpha: The index of the tempered stable law, above 0 and at most 2.
        lam_plus: The tempering of its upward jumps. It must be above 1, unless alpha is 2.
        lam_minus: The tempering of its downward jumps.
    """

    mu: float
    sigma: float
    a: float
    alpha: float
    lam_plus: float
    lam_minus: float

    def __post_init__(self) -> None:
        set_real(self, "mu")
        set_real(self, "sigma", above=0)
        set_real(self, "a", above=0)
        set_real(self, "alpha", above=0, most=2)
        set_real(self, "lam_plus", above=0 if self.alpha == 2 else 1)
        set_real(self, "lam_minus", above=0)
        if not self._has_moment(1.0):
            raise ValueError(
                "sigma^2 * (mu + c(1)) must be < 1 for the forward price to be finite: "
                f"lower sigma ({self.sigma}) or mu ({self.mu})"
            )

    def exponent(self, xi: Complex) -> Complex:
        return -self.a * log1p(-self._clocked(1j * xi))

    @cached_property
    def strip(self) -> tuple[float, float]:
        low, high = (-1e12, 1e12) if self.alpha == 2 else (-self.lam_minus, self.lam_plus)
        return self._edge(0.0, low), self._edge(1.0, high)

    def _clocked(self, s: Complex) -> Complex:
        plus, minus = np.float64(self.lam_plus), np.float64(self.lam_minus)
        variance = plus ** (self.alpha - 2) + minus ** (self.alpha - 2)
        c = _two_tails(s, plus, minus, self.alpha) / variance
        return self.sigma * self.sigma * (self.mu * s + c)

    def _has_moment(self, s: float) -> bool:
        with np.errstate(all="ignore"):
            return bool(self._clocked(np.array([s], np.complex128))[0].real < 1)

    def _edge(self, inside: float, outside: float) -> float:
        """Where the moments end, by bisection: `outside` is a branch point with no usable value."""
        while abs(outside - inside) > 1e-12 * abs(outside):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._has_moment(middle) else (inside, middle)
        return inside


def _two_tails(s: Complex, plus: float, minus: float, Y: float) -> Complex:
    up: Complex = np.power(plus, Y) * tempered_power(-s / plus, Y)
    down: Complex = np.power(minus, Y) * tempered_power(s / minus, Y)
    return up + down
