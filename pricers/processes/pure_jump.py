"""Processes with no Brownian part and a closed-form density. Exponents are written in s = iξ."""

import math
from dataclasses import dataclass

import numpy as np

from pricers.arrays import Complex
from pricers.processes.base import LevyProcess, built_in
from pricers.processes.special import log1p
from pricers.validation import set_real


@built_in
@dataclass(frozen=True)
class NIG(LevyProcess):
    """Normal inverse Gaussian: ψ = −δ(√(α² − (β + s)²) − √(α² − β²)).

    Args:
        alpha: The steepness of the tails.
        beta: The skew, between −alpha and alpha − 1.
        delta: The scale.
    """

    alpha: float
    beta: float
    delta: float

    def __post_init__(self) -> None:
        set_real(self, "alpha", above=0.5)
        set_real(self, "beta")
        set_real(self, "delta", above=0)
        if not -self.alpha < self.beta < self.alpha - 1:
            raise ValueError(
                f"beta must lie between -alpha and alpha - 1 ({-self.alpha:g} and "
                f"{self.alpha - 1:g}) for the forward price to be finite, not {self.beta}"
            )

    def exponent(self, xi: Complex) -> Complex:
        s = 1j * xi
        low, high = self.strip
        roots = np.sqrt((high - s) * (s - low)) + math.sqrt(-high * low)
        return np.asarray(self.delta * s * (2 * self.beta + s) / roots, np.complex128)

    @property
    def strip(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta


@built_in
@dataclass(frozen=True)
class VG(LevyProcess):
    """Variance gamma: ψ = −ln(1 − ν(θs + σ²s²/2))/ν.

    Args:
        theta: The drift of the Brownian motion that runs on the gamma clock. It sets the skew.
        sigma: That motion's volatility.
        nu: The clock's yearly variance. It sets the weight of the tails.
    """

    theta: float
    sigma: float
    nu: float

    def __post_init__(self) -> None:
        set_real(self, "theta")
        set_real(self, "sigma", above=0)
        set_real(self, "nu", above=0)
        growth = self.nu * (self.theta + self.sigma * self.sigma / 2)
        if not growth < 1:
            raise ValueError(
                "nu * (theta + sigma^2/2) must be < 1 for the forward price to be finite, "
                f"not {growth:g}"
            )

    def exponent(self, xi: Complex) -> Complex:
        s = 1j * xi
        return log1p(-self.nu * s * (self.theta + 0.5 * self.sigma**2 * s)) / -self.nu

    @property
    def strip(self) -> tuple[float, float]:
        spread = math.hypot(self.theta, self.sigma * math.sqrt(2 / self.nu)) + abs(self.theta)
        near, far = 2 / self.nu / spread, spread / self.sigma / self.sigma
        return (-far, near) if self.theta > 0 else (-near, far)


@built_in
@dataclass(frozen=True)
class Meixner(LevyProcess):
    """The Meixner process: ψ = 2d(ln cos(b/2) − ln cosh((aξ − ib)/2)).

    Args:
        a: The scale.
        b: The skew, between −π and π − a.
        d: The activity: the larger it is, the nearer the law is to a normal one.
    """

    a: float
    b: float
    d: float

    def __post_init__(self) -> None:
        set_real(self, "a", above=0)
        set_real(self, "b", above=-math.pi, below=math.pi)
        set_real(self, "d", above=0)
        if not self.a + self.b < math.pi:
            raise ValueError(
                f"a + b must be < pi for the forward price to be finite, not {self.a + self.b:g}"
            )

    def exponent(self, xi: Complex) -> Complex:
        # ln cosh w = w + ln(1 + e^{−2w}) − ln 2 cannot overflow, and has no cut, where Re w > 0.
        v = np.asarray(0.5 * self.a * xi, np.complex128)
        w = v - 0.5j * self.b
        w = np.where(w.real < 0, -w, w)
        ratio = np.asarray(w + log1p(np.exp(-2 * w)) - math.log(2 * math.cos(self.b / 2)))
        # Near ξ = 0 those terms cancel.
        near = (np.abs(v) < 1) & (np.abs(w.imag) < math.pi / 2)
        v = v[near]
        ratio[near] = log1p(2 * np.sinh(v / 2) ** 2 - 1j * math.tan(self.b / 2) * np.sinh(v))
        psi: Complex = -2 * self.d * ratio
        return psi

    @property
    def strip(self) -> tuple[float, float]:
        return (-math.pi - self.b) / self.a, (math.pi - self.b) / self.a
