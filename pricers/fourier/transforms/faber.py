"""High powers of an operator from far fewer applications, by Faber polynomials of an ellipse.

FL's operator χΨ has its numerical range in the convex hull of 0 and the values of Ψ. On an ellipse
z = c + pw + q/w (|w| = 1) around that hull, the Faber polynomials F_k = w^k + (q/pw)^k have norm at
most 2. In their basis the coefficients of z^n are the law of an n-step walk that moves by 1, 0 and
−1 with probabilities p, c and q, so about √n of them matter, and the rest have a known bound.
Unlike Arnoldi iteration this needs no convergence test, no orthogonalisation and three vectors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pricers.arrays import Complex, Real

_TILTS = 0.004 * 1.4 ** np.arange(20)
_UP, _DOWN = np.expm1(_TILTS), np.expm1(-_TILTS)


@dataclass(frozen=True)
class FaberSeries:
    """The first `terms` + 1 Faber polynomials of an ellipse whose right vertex is 1."""

    p: float
    q: float
    terms: int

    @classmethod
    def around(cls, values: Complex, n: int, tol: float) -> Self | None:
        """A series for z^n, good to `tol` around `values`; None unless it saves a fifth."""
        x, y = values.real, values.imag
        a = 0.55 * (1 - min(float(x.min()), 0.0))
        b = a * math.sqrt(np.max(y * y / ((1 - x) * (x + (2 * a - 1))), initial=0.0))
        if not (b <= a <= 1 and x.max() < 1):
            return None
        p, q = (a + b) / 2, (a - b) / 2
        terms = math.ceil(np.min((n * np.log1p(p * _UP + q * _DOWN) - math.log(tol)) / _TILTS))
        return cls(p, q, terms) if terms < 0.8 * n else None

    @property
    def c(self) -> float:
        return 1 - self.p - self.q

    def coefficients(self, polynomial: Callable[[Complex], Complex]) -> Real:
        """Those of a real polynomial of degree up to n, given as a function of z − 1."""
        size = 2 * self.terms + 2
        angle = np.arange(size // 2 + 1) * (-2 * math.pi / size)
        offset = -2 * (self.p + self.q) * np.sin(angle / 2) ** 2 + 1j * (self.p - self.q) * np.sin(
            angle
        )
        return np.fft.irfft(polynomial(offset), size)[: self.terms + 1]

    def apply(self, A: Callable[[Complex], Complex], f: Complex, coefficients: Real) -> Complex:
        """Σ_k a_k F_k(A) f, for each row a of `coefficients`."""
        shift, ratio = self.c, self.q
        sums = coefficients[:, :1] * f.view(np.float64)
        before, now = 2 * f, (A(f) - shift * f) / self.p
        for k in range(1, self.terms + 1):
            sums += coefficients[:, k, None] * now.view(np.float64)
            before, now = now, (A(now) - shift * now - ratio * before) * (1 / self.p)
        return sums.view(np.complex128)
