"""The steps of FL's recursion between two barriers, shortened by a Faber series where that pays."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from pricers.accuracy.claims import EPS, Claim
from pricers.accuracy.work import series_transforms
from pricers.arrays import Complex, Real
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.processes.special import log1p
from pricers.transforms.backend import HermitianProduct
from pricers.transforms.elementary import exp
from pricers.transforms.faber import FaberSeries
from pricers.transforms.folding import fold
from pricers.transforms.hilbert import interval

# With no more dates than this, folding saves less than its two long FFTs cost.
_FEWEST_TO_FOLD = 4
# The series' own error is kept this far under the rounding error.
_SERIES_SHARE = 0.01
# Up to this many lengths of step each keep their Ψ and their product. Business days have four.
_KEPT = 8


class Steps:
    """The operators χΨ of a claim's dates, where χ restricts to its barriers.

    Ψ is scaled to Ψ(0) = 1, which leaves out exp(`growth`·Δt), and filtered at every date. `grid`
    is the one given, or a shorter one with the same ξ_max.
    """

    def __init__(self, claim: Claim, length: float, grid: Grid, filter: Filter | None) -> None:
        self.claim, self.grid, N = claim, grid, claim.N
        self.exponent = claim.problem.exponent(grid.line)
        if np.isnan(self.exponent).any():
            name = claim.problem.process
            raise ValueError(f"{name}'s exponent is not finite inside its strip")
        self.growth = float(self.exponent[0].real)
        self._sigma = None if filter is None else grid.sigma(filter)
        lengths = claim.dates.steps.size
        self._kept: list[Complex] = []
        if lengths <= _KEPT:
            self._kept = [self._characteristic(which) for which in range(lengths)]
        if self._kept and filter is not None and N > _FEWEST_TO_FOLD:
            self._kept = [fold(Psi, length / (2 * grid.x_max)) for Psi in self._kept]
            M = 2 * (self._kept[0].size - 1)
            self.exponent = self.exponent[np.arange(M // 2 + 1) * grid.M // M]
            self.grid = Grid(M, grid.x_max * (M / grid.M), grid.damping)
        self.series = None
        if lengths == 1 and self.grid.M > 2 and series_transforms(N, self.grid.M) < N:
            tol = _SERIES_SHARE * EPS * math.sqrt(N / self.grid.M)
            self.series = FaberSeries.around(self._kept[0][1:], N - 1, tol)
        self._products: dict[int, HermitianProduct] = {}

    def Psi(self, date: int) -> Complex:
        """Of the step that ends on that date, counted from 0."""
        which = int(self.claim.dates.which[date])
        return self._kept[which] if self._kept else self._characteristic(which)

    def modulus(self) -> tuple[Real, Real]:
        """|Ψ| of the shortest step, and the product of all steps'."""
        if not self._kept:
            decay = self.exponent.real - self.growth
            sigma = 1.0 if self._sigma is None else self._sigma
            shortest = np.exp(self.claim.dates.steps[0] * decay) * sigma
            return shortest, np.exp(self.claim.problem.T * decay) * sigma
        moduli = [np.abs(Psi) for Psi in self._kept]
        if len(moduli) == 1:
            return moduli[0], moduli[0] ** self.claim.N
        counts = np.bincount(self.claim.dates.which)
        return moduli[0], np.prod([m**n for m, n in zip(moduli, counts, strict=True)], axis=0)

    def forward(self, f: Complex, by_date: Sequence[Real]) -> list[Complex]:
        """The transform of the density that arrives on the last date, from `f` at the start.

        After it come the sums of those on all dates, with each row of `by_date` as the weights.
        """
        N = self.claim.N
        if self.series:
            polynomials = [partial(_power, N - 1), *(partial(_polynomial, w) for w in by_date)]
            sums = self._by_series(self.series, self._step(0, False), f, polynomials)
            return [self._kept[0] * total for total in sums]
        if not by_date:
            return [self.Psi(-1) * self._through(f, self.claim.dates.which[:-1].tolist(), False)]
        totals = [np.zeros_like(f) for _ in by_date]
        for n, which in enumerate(self.claim.dates.which.tolist()):
            arriving = self.Psi(n) * f
            for total, weights in zip(totals, by_date, strict=True):
                total += weights[n] * arriving
            if n < N - 1:
                f = self._step(which, False)(f, 1)
        return [arriving, *totals]

    def backward(self, v: Complex, payments: Sequence[tuple[Real, Complex]]) -> Complex:
        """The transform of the value on the first date, from `v` on the last.

        Each of `payments` is a weight for each date, and the transform of what is paid.
        """
        N, which = self.claim.N, self.claim.dates.which.tolist()
        if self.series and not payments:
            return self._by_series(self.series, self._step(0, True), v, [partial(_power, N - 1)])[0]
        if not payments:
            return self._through(v, which[:0:-1], True)
        for n in reversed(range(N)):
            v = sum((weights[n] * paid for weights, paid in payments), v)
            if n:
                v = self._step(which[n], True)(v, 1)
        return v

    def _characteristic(self, which: int) -> Complex:
        dt = self.claim.dates.steps[which]
        Psi = exp(dt * self.exponent - dt * self.growth)
        return Psi if self._sigma is None else Psi * self._sigma

    def _step(self, which: int, back: bool) -> Callable[[Complex, int], Complex]:
        """One length of step, as a function of a transform and a count of steps."""
        if self._kept:
            Psi = self._kept[which]
            return self._product(which, Psi.conj if back else Psi.view)
        Psi = self._characteristic(which)
        Psi, restrict = Psi.conj() if back else Psi, self._product(-1, lambda: np.ones_like(Psi))

        def step(f: Complex, times: int) -> Complex:
            for _ in range(times):
                f = restrict(Psi * f)
            return f

        return step

    def _product(self, key: int, factor: Callable[[], Complex]) -> HermitianProduct:
        if key not in self._products:
            grid, claim = self.grid, self.claim
            self._products[key] = interval(grid.M, grid.h, claim.lower, claim.upper, factor())
        return self._products[key]

    def _through(self, f: Complex, steps: list[int], back: bool) -> Complex:
        for which, run in groupby(steps):
            f = self._step(which, back)(f, len(list(run)))
        return f

    @staticmethod
    def _by_series(
        series: FaberSeries,
        step: Callable[[Complex, int], Complex],
        f: Complex,
        polynomials: Sequence[Callable[[Complex], Complex]],
    ) -> list[Complex]:
        coefficients = np.array([series.coefficients(p) for p in polynomials])
        return list(series.apply(lambda g: step(g, 1), f, coefficients))


def _power(n: int, offset: Complex) -> Complex:
    return exp(n * log1p(offset))


def _polynomial(coefficients: Real, offset: Complex) -> Complex:
    return np.asarray(np.polynomial.polynomial.polyval(1 + offset, coefficients), np.complex128)
