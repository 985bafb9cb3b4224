"""Brownian motion, alone or with finitely many jumps. Exponents are written in s = iξ."""

import math
from dataclasses import dataclass

import numpy as np

from pricers.arrays import Complex, Real
from pricers.processes.base import LevyProcess, built_in
from pricers.validation import set_real


@built_in
@dataclass(frozen=True)
class Gaussian(LevyProcess):
    """Black-Scholes: ψ = σ²s²/2.

    Args:
        sigma: The yearly volatility.
    """

    sigma: float

    def __post_init__(self) -> None:
        set_real(self, "sigma", above=0)

    def exponent(self, xi: Complex) -> Complex:
        return -0.5 * (self.sigma * xi) ** 2

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, math.inf


@built_in
@dataclass(frozen=True)
class Merton(LevyProcess):
    """Normal jumps of mean μ and deviation δ at rate λ: ψ = σ²s²/2 + λ(exp(μs + δ²s²/2) − 1).

    Args:
        sigma: The volatility of the Brownian part. It may be 0.
        lam: The mean number of jumps in a year.
        mu: The mean of a jump in the log-price.
        delta: Its standard deviation. At 0, all jumps have one size.
    """

    sigma: float
    lam: float
    mu: float
    delta: float

    def __post_init__(self) -> None:
        for name in ("sigma", "lam", "delta"):
            set_real(self, name, least=0)
        set_real(self, "mu")
        if self.sigma == 0 and (self.lam == 0 or self.mu == self.delta == 0):
            raise ValueError("sigma must be > 0 when there are no jumps")

    def exponent(self, xi: Complex) -> Complex:
        return -0.5 * (self.sigma * xi) ** 2 + self.lam * np.expm1(self._jump(xi))

    def envelope(self, xi: Complex) -> Real:
        # Re ψ comes back up at each multiple of 2π/μ when δ is small beside μ.
        return -0.5 * ((self.sigma * xi) ** 2).real + self.lam * np.expm1(self._jump(xi).real)

    def _jump(self, xi: Complex) -> Complex:
        """The log characteristic function of one jump."""
        if self.lam == 0:
            return np.zeros_like(xi)
        return 1j * self.mu * xi - 0.5 * (self.delta * xi) ** 2

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, math.inf


@built_in
@dataclass(frozen=True)
class Kou(LevyProcess):
    """Exponential jumps at rate λ, upward with probability p.

    ψ = σ²s²/2 + λ(pη₁/(η₁ − s) + (1 − p)η₂/(η₂ + s) − 1).

    Args:
        sigma: The volatility of the Brownian part. It may be 0.
        lam: The mean number of jumps in a year.
        p: The probability that a jump is upward.
        eta1: One over the mean size of an upward jump. It must be above 1.
        eta2: One over the mean size of a downward jump.
    """

    sigma: float
    lam: float
    p: float
    eta1: float
    eta2: float

    def __post_init__(self) -> None:
        set_real(self, "sigma", least=0)
        set_real(self, "lam", least=0)
        set_real(self, "p", least=0, most=1)
        set_real(self, "eta1", above=1)
        set_real(self, "eta2", above=0)
        if self.sigma == self.lam == 0:
            raise ValueError("sigma must be > 0 when there are no jumps")

    def exponent(self, xi: Complex) -> Complex:
        s = 1j * xi
        up, down = self._rates
        slope = 0.5 * self.sigma**2 * s
        if up and down:
            # Taken apart, the two sides cancel where the jumps are many and small.
            mean = up * self.eta2 - down * self.eta1
            slope = slope + (mean + self.lam * s) / ((self.eta1 - s) * (self.eta2 + s))
        elif up:
            slope = slope + up / (self.eta1 - s)
        elif down:
            slope = slope - down / (self.eta2 + s)
        return s * slope

    @property
    def strip(self) -> tuple[float, float]:
        # A side with no jumps has no pole, and every moment.
        up, down = self._rates
        return (-self.eta2 if down else -math.inf), (self.eta1 if up else math.inf)

    @property
    def _rates(self) -> tuple[float, float]:
        """The yearly rates of jumps up and down."""
        return self.lam * self.p, self.lam * (1 - self.p)
