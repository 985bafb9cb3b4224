"""The one loop over dates: a transform taken through each step's Ψ and each date's gate.

A run of equal steps is one call of a compiled loop, or a Faber series where that is shorter.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from pricers.arrays import Complex, Real
from pricers.filters import Filter
from pricers.fourier.adaptive.bounds import Taper
from pricers.fourier.adaptive.budget import DIVIDEND_TRANSFORMS, FUSED, KEPT, series_transforms
from pricers.fourier.adaptive.leg import EPS, Gate, Leg, Move, Run
from pricers.fourier.dividends import Drop
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.backend import HermitianProduct
from pricers.fourier.transforms.elementary import cis, exp
from pricers.fourier.transforms.faber import FaberSeries
from pricers.fourier.transforms.folding import fold
from pricers.fourier.transforms.hilbert import interval
from pricers.processes.special import log1p

# With no more dates than this, folding saves less than its two long FFTs cost.
_FEWEST_TO_FOLD = 4
# The series' own error is kept this far under the rounding error.
_SERIES_SHARE = 0.01
# Sums of steps that are meant to be equal differ by less than this share.
_SAME_LENGTH = 1e-9

Step = Callable[[Complex, int], Complex]
"""A transform after so many equal steps."""
Payment = Callable[[int, Complex], Complex]
"""The transform of what a date pays, given the date and the value on the date after it."""
Collector = tuple[Real, Callable[[Complex], None]]
"""Weights for the dates of a run, and what to do with that sum of the arriving densities."""


class Steps:
    """The operators χΨ of a leg's dates, where χ pays any dividend and restricts to the barriers.

    Ψ is scaled to Ψ(0) = 1, which leaves out `scale`, and is filtered at every date. `grid` is the
    one given, or a shorter one with the same ξ_max.
    """

    def __init__(
        self, leg: Leg, length: float, grid: Grid, filter: Filter | None, taper: Taper | None
    ) -> None:
        self.leg, self.grid, self._taper = leg, grid, taper
        self.exponent = leg.exponent(grid.line)
        if np.isnan(self.exponent).any():
            raise ValueError(f"{leg.process}'s exponent is not finite inside its strip")
        self.growth = float(self.exponent[0].real)
        self._sigma = None if filter is None else grid.sigma(filter)
        self._tapered = None if taper is None else taper.factor(grid.M)
        self._kept: dict[float, Complex] = {}
        if leg.dates.lengths.size <= KEPT:
            self._kept = {dt: self._unshifted(dt) for dt in leg.dates.lengths.tolist()}
        if self._kept and filter is not None and leg.N > _FEWEST_TO_FOLD:
            reach = (length + leg.dates.largest_shift) / (2 * grid.x_max)
            self._kept = {dt: fold(Psi, reach) for dt, Psi in self._kept.items()}
            M = 2 * (self._kept[leg.table.rows[0].length].size - 1)
            self.exponent = self.exponent[np.arange(M // 2 + 1) * grid.M // M]
            self.grid = Grid(M, grid.x_max * (M / grid.M), grid.damping)
        self._last: tuple[float, Complex] | None = None
        self._series: dict[Run, FaberSeries | None] = {}
        self._recurring: dict[bool, dict[tuple[Move, Gate], Step | None]] = {}
        self._gate: Callable[[Gate], HermitianProduct] | None = None

    def Psi(self, move: Move) -> Complex:
        Psi = self._kept.get(move.length)
        if Psi is None:
            if self._last is None or self._last[0] != move.length:
                self._last = move.length, self._unshifted(move.length)
            Psi = self._last[1]
        return Psi * cis(move.shift * self.grid.xi) if move.shift else Psi

    def Psi_of(self, row: int) -> Complex:
        """Ψ of the steps in a row of the table."""
        return self.Psi(self.leg.move(self.leg.table.rows[row]))

    def scale(self) -> Real:
        """What the scaling of Ψ has left out by each date."""
        dates = self.leg.dates
        return np.exp(self.growth * dates.times - self.grid.damping * dates.ahead)

    def modulus(self) -> tuple[Real, Real]:
        """|Ψ| of the shortest step that is not tapered, and the product of all steps'."""
        leg = self.leg
        if not self._kept or self._taper:
            decay = self.exponent.real - self.growth
            sigma = 1.0 if self._sigma is None else self._sigma
            least = self._taper.least if self._taper else leg.dates.lengths[0]
            return np.exp(least * decay) * sigma, np.exp(leg.T * decay) * sigma
        moduli = [np.abs(Psi) for Psi in self._kept.values()]
        if len(moduli) == 1:
            return moduli[0], moduli[0] ** leg.N
        counts = np.unique(leg.table.lengths, return_counts=True)[1]
        return moduli[0], np.prod([m**n for m, n in zip(moduli, counts, strict=True)], axis=0)

    def transforms(self, by_series: bool) -> int:
        """The Hilbert transforms in one pass."""
        count = self.leg.N + DIVIDEND_TRANSFORMS * self.leg.dates.dividend_count
        for run in self.leg.runs_forward if by_series else ():
            if series := self._series_for(run):
                count -= run.dates + 1 - series.terms
        return count

    def forward(self, f: Complex, collectors: Callable[[Run], list[Collector]]) -> Complex:
        """The transform of the density that arrives on the last date, from `f` at the start."""
        for run in self.leg.runs_forward:
            step, collecting = self._step(run, False), collectors(run)
            rows = [weights for weights, _ in collecting]
            if series := self._series_for(run):
                polynomials = [partial(_power, run.dates), *(partial(_polynomial, w) for w in rows)]
                f, *totals = _by_series(series, step, f, polynomials)
            elif not rows:
                f, totals = step(f, run.dates), []
            else:
                totals = [np.zeros_like(f) for _ in rows]
                for n in range(run.dates):
                    for total, row in zip(totals, rows, strict=True):
                        total += row[n] * f
                    f = step(f, 1)
            for total, (_, collect) in zip(totals, collecting, strict=True):
                collect(self.Psi(run.move) * total)
        return self.Psi_of(-1) * f

    def backward(self, v: Complex, payment: Callable[[Run], Payment | None]) -> Complex:
        """The transform of the value on the first date, from `v` on the last."""
        for run in self.leg.runs_backward:
            step, paid = self._step(run, True), payment(run)
            if paid:
                for n in reversed(range(run.first, run.first + run.dates)):
                    v = step(v, 1) + paid(n, v)
            elif series := self._series_for(run):
                (v,) = _by_series(series, step, v, [partial(_power, run.dates)])
            else:
                v = step(v, run.dates)
        return v

    def _unshifted(self, dt: float) -> Complex:
        Psi = exp(dt * self.exponent - dt * self.growth)
        if self._taper and dt < self._taper.least * (1 - _SAME_LENGTH):
            Psi *= self._tapered
        return Psi if self._sigma is None else Psi * self._sigma

    def _series_for(self, run: Run) -> FaberSeries | None:
        M, N = self.grid.M, run.dates + 1
        if run.gate.dividend or M <= 2 or series_transforms(N, M) >= N:
            return None
        if run not in self._series:
            tol = _SERIES_SHARE * EPS * math.sqrt(N / M)
            self._series[run] = FaberSeries.around(self.Psi(run.move)[1:], run.dates, tol)
        return self._series[run]

    def _step(self, run: Run, back: bool) -> Step:
        """A run's step. Ψ is built into the restriction if that step is taken often enough."""
        recurring, kind, grid = self._recurring_steps(back), run[:2], self.grid
        if step := recurring.get(kind):
            return step
        Psi, (lower, upper, dividend) = self.Psi(run.move), run.gate
        Psi = Psi.conj() if back else Psi
        gate: Callable[[Complex], Complex]
        if dividend:
            drop = Drop(grid, dividend, lower, upper)
            gate = drop.backward if back else drop.forward
        elif kind in recurring:
            step = recurring[kind] = interval(grid.M, grid.h, lower, upper, Psi)
            return step
        elif run.dates >= FUSED:
            return interval(grid.M, grid.h, lower, upper, Psi)
        else:
            self._gate = self._gate or lru_cache(2)(partial(_restriction, grid))
            gate = self._gate(run.gate)

        def apart(f: Complex, times: int) -> Complex:
            for _ in range(times):
                f = gate(Psi * f)
            return f

        return apart

    def _recurring_steps(self, back: bool) -> dict[tuple[Move, Gate], Step | None]:
        """A place for each of the commonest steps, as on business days."""
        if back not in self._recurring:
            runs = self.leg.runs_backward if back else self.leg.runs_forward
            common = Counter(run[:2] for run in runs).most_common(KEPT)
            self._recurring[back] = {kind: None for kind, n in common if n > 2 or len(runs) == 1}
        return self._recurring[back]


def _restriction(grid: Grid, gate: Gate) -> HermitianProduct:
    return interval(grid.M, grid.h, gate.lower, gate.upper, np.ones(grid.M // 2 + 1, complex))


def _by_series(
    series: FaberSeries, step: Step, f: Complex, polynomials: Sequence[Callable[[Complex], Complex]]
) -> list[Complex]:
    coefficients = np.array([series.coefficients(p) for p in polynomials])
    return list(series.apply(lambda g: step(g, 1), f, coefficients))


def _power(n: int, offset: Complex) -> Complex:
    return exp(n * log1p(offset))


def _polynomial(coefficients: Real, offset: Complex) -> Complex:
    return np.asarray(np.polynomial.polynomial.polyval(1 + offset, coefficients), np.complex128)
