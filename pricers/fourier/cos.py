"""The COS method of Fang and Oosterlee (2009).

The option's value is a series in cos(u_j(x − a)), with u_j = jπ/(b − a), carried from date to date.
With the coefficients V_j on one date, the value a step before is Σ′ Re(Ψ(u_j) e^{iu_j(x−a)}) V_j.
Those of its part between the barriers are a Toeplitz and a Hankel product with Ψ·V. The two
matrices are the halves j ≥ 0 and j < 0 of one Toeplitz matrix, so one real FFT does both.
"""

from dataclasses import dataclass, replace

import numpy as np

from pricers.arrays import Complex
from pricers.assembly import Values
from pricers.claim import Claim
from pricers.contracts import BarrierOption
from pricers.filters import Filter, check_filter
from pricers.fourier.cos_interval import Interval, choose_interval
from pricers.fourier.grid import Grid
from pricers.fourier.stepping import characteristic, ladder_values
from pricers.fourier.transforms.backend import backend
from pricers.fourier.transforms.elementary import cis
from pricers.fourier.transforms.hilbert import interval as restriction
from pricers.method import ClaimMethod
from pricers.validation import MAX_M, set_integer

# Measured CPU seconds: for any price, for each date, and for each term and date.
_SECONDS, _DATE_SECONDS, _STEP_SECONDS = 5e-4, 4e-6, 2e-8


@dataclass(frozen=True)
class COS(ClaimMethod):
    """Fang and Oosterlee's cosine series, carried over the dates. Its time grows like N·M log M.

    Args:
        M: The number of cosine terms. The range of log-prices that they cover is chosen to suit.
        filter: A spectral filter, applied to the terms on every date, or None.
    """

    M: int
    filter: Filter | None = None

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M)
        check_filter(self.filter)

    def solve(self, claim: Claim) -> Values:
        interval = choose_interval(claim, self.M, self.filter)
        return Values(ladder_values(Series(claim, interval, self.M, self.filter)))

    def expected_seconds(self, option: BarrierOption) -> float:
        return _SECONDS + option.count * (_DATE_SECONDS + _STEP_SECONDS * self.M)

    def warm_up(self, option: BarrierOption) -> None:
        if option.count > 1 and (option.lower or option.upper):
            backend().plan(2 * self.M)


class Series:
    """A `Recurrence` on M cosines. Its transforms are measured from x = 0, and V_j from x = a."""

    def __init__(self, claim: Claim, interval: Interval, M: int, filter: Filter | None) -> None:
        a, b, tilt = interval
        # A barrier that is missing, or too far away to matter, moves to the interval's end.
        lower, upper = (min(max(level, a), b) for level in (claim.lower, claim.upper))
        rows = tuple(row._replace(lower=lower, upper=upper) for row in claim.table.rows)
        self.claim = replace(claim, table=replace(claim.table, rows=rows))
        self.grid = grid = Grid(2 * M, b - a, -tilt)
        self.coupons = claim.coupons() if claim.rebate else None
        self._from_a = cis(-a * grid.xi)
        self._exponent = claim.exponent(grid.line)
        # Twice the real part of a transform is that of the function with its mirror image in a.
        self._weights = 2 * grid.sigma(filter)
        self._weights[M] = 0
        if claim.N > 1:
            ones = np.ones_like(self._from_a)
            self._restrict = restriction(grid.M, grid.h, lower - a, upper - a, ones)
        if claim.rebate:
            self._alive = grid.indicator(lower, upper) * self._from_a

    def back(self, payoff: Complex) -> Complex:
        Psi = characteristic(self._exponent.conj(), self._weights)
        steps, v = self.claim.table.lengths.tolist(), payoff * self._from_a
        for n in reversed(range(len(steps))):
            if self.coupons is not None and self.coupons[n]:
                v += self.coupons[n] * self._alive
            v = Psi(steps[n]) * v.real
            if n:
                v = self._restrict(v)
        return v * self._from_a.conj()

    def forward(self, start: Complex) -> tuple[Complex, float]:
        Psi = characteristic(self._exponent, self._weights)
        f, paid = start * self._from_a, np.zeros(start.size)
        for n, step in enumerate(self.claim.table.lengths.tolist()):
            if n:
                f = self._restrict(f)
            f = Psi(step) * f
            f.imag = 0
            if self.coupons is not None and self.coupons[n]:
                paid += self.coupons[n] * f.real
        coupons = 0.0 if self.coupons is None else self.grid.plancherel(self._alive).real @ paid
        return f * self._from_a.conj(), float(coupons)
