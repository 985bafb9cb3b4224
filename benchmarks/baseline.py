"""The plain transcription of FL and FGM that speed ratios are measured against.

One contour node or date at a time, complex `scipy.fft` transforms of length 2M, NumPy's complex
`log` and `exp`, and each Toeplitz kernel transformed once per price. It takes only the exponent
and the filter from `pricers`, so the tests also use it as a check on the tuned code.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from pricers import FGM, FL, BarrierOption, LevyProcess, Market
from pricers.arrays import Complex, Real


class Transcription:
    """A knock-out option with N > 2 on the grid that `method` pins."""

    def __init__(
        self, option: BarrierOption, market: Market, process: LevyProcess, method: FL | FGM
    ) -> None:
        assert method.x_max is not None and method.damping is not None
        self.M, self.N, self.h = method.M, option.dates, math.pi / method.x_max
        self.lower = None if option.lower is None else math.log(option.lower / market.spot)
        self.upper = None if option.upper is None else math.log(option.upper / market.spot)
        j = np.arange(-self.M // 2, self.M // 2)
        xi = j * self.h + 1j * method.damping
        mu = market.rate - market.dividend - process.exponent(np.array([-1j]))[0].real
        self.Psi = np.exp(option.maturity / self.N * (1j * mu * xi + process.exponent(xi)))
        self.sigma = method.filter(2 * j / self.M) if method.filter else np.ones(self.M)

        k = math.log(option.strike / market.spot)
        a = -method.x_max if self.lower is None else self.lower
        b = method.x_max if self.upper is None else self.upper
        a, b, sign = (max(a, k), b, 1) if option.payoff == "call" else (a, min(b, k), -1)
        s = method.damping + 1j * j * self.h
        phi = sign * (_integral(s + 1, a, b) - math.exp(k) * _integral(s, a, b))
        self.final = phi.conj() * self.Psi
        self.unit = market.spot * math.exp(-market.rate * option.maturity) * self.h / (2 * math.pi)

    def keep(self, lower: float | None, upper: float | None) -> Callable[[Complex], Complex]:
        """The Toeplitz product that restricts a function to lower < x < upper."""
        M, h = self.M, self.h
        n = np.concatenate([[1], np.arange(1, M), np.arange(-M, 0)])
        t_0 = 0.5
        if lower is not None and upper is not None:
            t = np.exp(1j * upper * h * n) - np.exp(1j * lower * h * n)
            t_0 = (upper - lower) * h / (2 * math.pi)
        elif lower is not None:
            t = np.exp(1j * lower * h * n) * (-2 * (n % 2))
        else:
            t = np.exp(1j * upper * h * n) * (2 * (n % 2))
        t = t / (2j * math.pi * n)
        t[0] = t_0
        spectrum = fft.fft(t)
        return lambda f: fft.ifft(spectrum * fft.fft(f, 2 * M))[:M]

    def fl(self) -> float:
        alive, step = self.keep(self.lower, self.upper), self.sigma * self.Psi
        f = np.ones(self.M, complex)
        for _ in range(self.N - 1):
            f = alive(step * f)
        return self.unit * float(np.sum(self.final * f).real)

    def fgm(self, tol: float, filter_factors: bool) -> float:
        Psi, sigma, n = self.Psi, self.sigma, self.N - 2
        double = self.lower is not None and self.upper is not None
        positive = self.keep(0.0, None)
        if double:
            below, above = self.keep(None, self.lower), self.keep(self.upper, None)
        else:
            alive = self.keep(self.lower, self.upper)
        radius, terms = 10 ** (-6 / n), []
        for j in range(min(n, 32) + 1):
            z = radius * np.exp(1j * math.pi * j / n)
            Phi = 1 - z * (sigma * Psi if filter_factors or not double else Psi)
            log = np.log(Phi)
            log_plus = positive(log)
            plus, minus = np.exp(log_plus), np.exp(log - log_plus)
            if double:
                J_u, F = 0, np.inf
                for _ in range(5):
                    J_l = below(sigma * (Psi - J_u) / minus) * minus
                    J_u = above(sigma * (Psi - J_l) / plus) * plus
                    F, previous = self.final * (Psi - J_l - J_u) / Phi, F
                    if np.abs(F - previous).max() < tol:
                        break
            else:
                inner, outer = (minus, plus) if self.upper is None else (plus, minus)
                F = self.final * alive(sigma * Psi / inner) / outer
            terms.append((-1) ** j * F.sum().real)
        return self.unit * _sum_contour(np.array(terms), n) / (n * radius**n)


def baseline(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    method: FL | FGM,
    *,
    filter_factors: bool = False,
) -> float:
    """The price. `filter_factors` filters a double barrier's factorisation too, as VG needs."""
    plain = Transcription(option, market, process, method)
    return plain.fgm(method.tol, filter_factors) if isinstance(method, FGM) else plain.fl()


def _integral(s: Complex, a: float, b: float) -> Complex:
    safe = np.where(s == 0, 1, s)
    return np.where(s == 0, b - a, np.exp(s * a) * np.expm1(s * (b - a)) / safe)


def _sum_contour(terms: Real, n: int) -> float:
    partial = np.cumsum(terms) - terms[0] / 2
    if n <= 32:
        return float(partial[-1] - terms[-1] / 2)
    return float(sum(math.comb(20, j) * partial[12 + j] for j in range(21)) / 2**20)
