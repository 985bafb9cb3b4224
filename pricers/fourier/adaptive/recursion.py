"""A window's value on one grid, for every start and strike, with its derivatives in the start.

`Stepper` is the one loop over dates: it takes a transform through each step's Ψ and date's gate.
A run of equal steps is one call of a compiled loop, or a Faber series where that is shorter.
`Recursion` gives it the starts and the payments.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from itertools import product

import numpy as np

from pricers.arrays import Complex, Real
from pricers.filters import Filter
from pricers.fourier.adaptive.bounds import ULPS_BESIDE_THE_DATES, Taper
from pricers.fourier.adaptive.budget import DIVIDEND_TRANSFORMS, FUSED, KEPT, series_transforms
from pricers.fourier.adaptive.leg import EPS, Gate, Leg, Move, Run
from pricers.fourier.adaptive.window import Stream, Window
from pricers.fourier.dividends import Drop
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.backend import HermitianProduct
from pricers.fourier.transforms.elementary import cis, exp
from pricers.fourier.transforms.faber import FaberSeries
from pricers.fourier.transforms.folding import fold
from pricers.fourier.transforms.hilbert import interval
from pricers.fourier.transforms.nonuniform import fourier_sums
from pricers.processes.special import log1p
from pricers.processes.vetting import cancellation

_STOCK_AND_CASH = np.array([[1.0], [0.0]])
# ‖p′‖₁ and ‖p″‖₁ of a density are under this many times the peaks of ξ|Ψ| and ξ²|Ψ|: 1.3 if normal.
_NORM_OVER_PEAK = 2.0
# The two non-uniform transforms of a dividend lose as much as this many dates.
_ULPS_OF_A_DIVIDEND = 32
# The transforms of this many streams are kept. Barriers that step often have many more.
_KEPT_STREAMS = 6
# The products that are kept have at most this many points together, which take about 200 MB.
_KEPT_POINTS = 2**21
# With no more dates than this, folding saves less than its two long FFTs cost.
_FEWEST_TO_FOLD = 4
# The series' own error is kept this far under the rounding error.
_SERIES_SHARE = 0.01
# Sums of steps that are meant to be equal differ by less than this share.
_SAME_LENGTH = 1e-9

Advance = Callable[[Complex, int], Complex]
"""A transform after so many equal steps."""
Payment = Callable[[int, Complex], Complex]
"""The transform of what a date pays, given the date and the value on the date after it."""
Collector = tuple[Real, Callable[[Complex], None]]
"""Weights for the dates of a run, and what to do with that sum of the arriving densities."""


class Stepper:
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
        self._tapered = 1.0 if taper is None else taper.factor(grid.M)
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
        self._recurring: dict[bool, dict[tuple[Move, Gate], Advance | None]] = {}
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

    def _step(self, run: Run, back: bool) -> Advance:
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

    def _recurring_steps(self, back: bool) -> dict[tuple[Move, Gate], Advance | None]:
        """A place for each of the commonest steps, as on business days."""
        if back not in self._recurring:
            runs = self.leg.runs_backward if back else self.leg.runs_forward
            room = min(KEPT, max(_KEPT_POINTS // self.grid.M, 1))
            common = Counter(run[:2] for run in runs).most_common(room)
            self._recurring[back] = {kind: None for kind, n in common if n > 2 or len(runs) == 1}
        return self._recurring[back]


def _restriction(grid: Grid, gate: Gate) -> HermitianProduct:
    return interval(grid.M, grid.h, gate.lower, gate.upper, np.ones(grid.M // 2 + 1, complex))


def _by_series(
    series: FaberSeries,
    step: Advance,
    f: Complex,
    polynomials: Sequence[Callable[[Complex], Complex]],
) -> list[Complex]:
    coefficients = np.array([series.coefficients(p) for p in polynomials])
    return list(series.apply(lambda g: step(g, 1), f, coefficients))


def _power(n: int, offset: Complex) -> Complex:
    return exp(n * log1p(offset))


def _polynomial(coefficients: Real, offset: Complex) -> Complex:
    return np.asarray(np.polynomial.polynomial.polyval(1 + offset, coefficients), np.complex128)


class Recursion:
    """Σ ⟨payment, Ψχ … χΨ start⟩ over the payments. Arrays have the axes (order, start, strike).

    Run forward from one start, it serves every strike. Run backward from one strike, it serves
    every start and every order of derivative. It takes the way that needs fewer passes.
    """

    def __init__(
        self, window: Window, grid: Grid, filter: Filter | None, taper: Taper | None = None
    ) -> None:
        assert window.leg is not None
        self.leg, self.window, self.M = window.leg, window, grid.M
        self.steps = Stepper(self.leg, window.length, grid, filter, taper)
        self.grid, self.lift = self.steps.grid, self.leg.T * self.steps.growth
        self.streams = [stream for stream in window.streams if stream.a < stream.b]
        if self.streams:
            scale = self.steps.scale()
            self.streams = [
                each._replace(by_date=each.by_date * scale[each.first :][: each.by_date.size])
                for each in self.streams
            ]
            self._spans = np.array([(s.first, s.first + s.by_date.size) for s in self.streams]).T
        self._boxes: dict[tuple[float, float, float], Complex] = {}
        self._cancelled = np.zeros((self.leg.orders, 1, 1))

    @property
    def goes_forward(self) -> bool:
        forward, backward = self.leg.x.size * self.leg.orders, self.leg.k.size
        if self.streams and forward > backward:
            # Going backward, payments on the way leave no use for a series.
            return forward * self.steps.transforms(True) < backward * self.steps.transforms(False)
        return forward <= backward

    @property
    def work(self) -> int:
        """Grid points times Hilbert transforms, in one pass."""
        return self.grid.M * self.steps.transforms(self.goes_forward or not self.streams)

    def values(self) -> Real:
        leg = self.leg
        values = np.empty(leg.shape)
        if self.goes_forward:
            for order, i in product(range(leg.orders), range(leg.x.size)):
                values[order, i] = self._from_start(float(leg.x[i]), order)
        else:
            for j in range(leg.k.size):
                values[:, :, j] = self._from_strike(j)
        return values

    def rounding(self) -> Real:
        """An estimate of the rounding error, from the size of the terms that `values` added up.

        Each date adds a few units in the last place, and so does each radian of phase.
        """
        leg, grid, reach, dates = self.leg, self.grid, self.window.reach, self.leg.dates
        xi, tilt = grid.xi, abs(grid.damping)
        drift = abs(leg.drift) * (xi + (tilt + 1))
        phase = leg.T * (np.abs(self.steps.exponent) + 2 * drift) + reach * xi
        if noise := cancellation(leg.process):
            # An error in ψ counts once at ξ, and once more in the drift, which is taken from ψ(−i).
            phase += leg.T * noise / EPS * (xi + (tilt + 2))
        if not leg.table.constant:
            moved = np.abs(dates.shifts).sum() + reach * dates.dividend_count
            phase += moved * (xi + tilt) + _ULPS_OF_A_DIVIDEND * dates.dividend_count
        terms = self.rounded_terms(phase)
        terms[0] /= 2
        totals = [terms.sum()]
        for order in range(1, leg.orders):
            power = (xi + tilt) ** order
            peak = (power * np.abs(self.steps.Psi_of(0))).max()
            totals.append(terms @ power + _NORM_OVER_PEAK * peak * totals[0])
        damped = np.exp(-grid.damping * leg.x)[:, None]
        scale = 2 * EPS * grid.h / math.pi
        error: Real = scale * np.array(totals)[:, None, None] * damped + self._cancelled
        return error

    def rounded_terms(self, phase: Real) -> Real:
        """The size of each frequency's term, times its error in units in the last place.

        Near the strike the payoff is a small difference of two payments, and has their rounding.
        """
        leg, tilt, reach = self.leg, abs(self.grid.damping), self.window.reach
        modulus, free = self.steps.modulus()
        net, paid = self._best_payoff
        terms = np.abs(net) * (free * (phase + (leg.N + ULPS_BESIDE_THE_DATES)) + modulus)
        terms += (2 + tilt * reach) * np.abs(paid) * free
        lasting = 1 / np.maximum(1 - modulus, EPS)
        for stream in self.streams:
            size = np.abs(stream.by_date).max() * np.abs(stream.by_strike).max() * modulus
            size *= np.abs(self.box(stream)) * np.minimum(stream.by_date.size, lasting)
            terms += size * (ULPS_BESIDE_THE_DATES + np.minimum(leg.N, lasting) + phase)
        return terms

    def box(self, stream: Stream) -> Complex:
        """The transform of one unit of a stream's payment."""
        a, b, power = key = stream[:3]
        if key not in self._boxes:
            if len(self._boxes) >= _KEPT_STREAMS:
                del self._boxes[next(iter(self._boxes))]
            self._boxes[key] = self.grid.boxes(a, b, np.array([[power]]))[0]
        return self._boxes[key]

    def at_the_starts(self, v: Complex) -> Real:
        """The value and its derivatives at each start, from its transform on the first date."""
        grid, x = self.grid, self.leg.x
        terms = [grid.plancherel(v) * self.steps.Psi_of(0)]
        for _ in range(1, self.leg.orders):
            terms.append(terms[-1] * (1j * grid.line))
        return fourier_sums(np.array(terms), grid.h, x).real * np.exp(-grid.damping * x)

    @cached_property
    def _best_payoff(self) -> tuple[Complex, Complex]:
        return self._payoff(0 if self.leg.call else -1)

    def _payoff(self, j: int) -> tuple[Complex, Complex]:
        """The transforms of the last date's payoff at one strike, and of what is paid for it."""
        leg, (a, b) = self.leg, self.leg.support_at(float(self.leg.k[j]))
        if a >= b:
            nothing = np.zeros_like(self.steps.exponent)
            return nothing, nothing
        if leg.digital:
            cash = self.grid.boxes(a, b, np.zeros((1, 1)), self.lift)[0]
            return cash if leg.amounts is None else leg.amounts[-1] * cash, 0 * cash
        stock, cash = self.grid.boxes(a, b, _STOCK_AND_CASH, self.lift)
        cash *= np.exp(leg.last_strikes[j])
        return (stock - cash, cash) if leg.call else (cash - stock, stock)

    def _paying(self, first: int, dates: int) -> list[tuple[Stream, Real]]:
        """The streams that pay on any of so many dates, each with its weights on them."""
        if not self.streams:
            return []
        begin, end = self._spans
        during = (self.streams[n] for n in np.flatnonzero((begin < first + dates) & (end > first)))
        return [(stream, w) for stream in during if (w := stream.during(first, dates)).any()]

    def _from_start(self, x: float, order: int) -> Real:
        leg, grid = self.leg, self.grid
        f = exp(1j * x * grid.line) if x else np.ones(self.steps.exponent.size, complex)
        if order:
            f *= (1j * grid.line) ** order
        value = np.zeros(leg.k.size)

        def collect(stream: Stream, density: Complex) -> None:
            value[:] += stream.by_strike * (grid.plancherel(self.box(stream)) * density).real.sum()

        def collectors(run: Run) -> list[Collector]:
            paying = self._paying(run.first, run.dates)
            return [(weights, partial(collect, stream)) for stream, weights in paying]

        last = self.steps.forward(f, collectors)
        for stream, (weight,) in self._paying(leg.N - 1, 1):
            collect(stream, weight * last)
        if leg.k.size > 1:
            return value + self._at_all_strikes(last, order)
        return value + float((grid.plancherel(self._best_payoff[0]) * last).real.sum())

    def _at_all_strikes(self, density: Complex, order: int) -> Real:
        """∫e^(px) times the density has an antiderivative that is a Fourier sum in its end."""
        leg, grid, k = self.leg, self.grid, self.leg.last_strikes
        lower, upper = leg.support_at(-math.inf if leg.call else math.inf)
        fixed = upper if leg.call else lower
        ends = np.append(np.clip(k, lower, upper), fixed)
        rate = grid.damping + _STOCK_AND_CASH
        weights = grid.plancherel(np.ones_like(density)) * density
        terms = weights / (rate - 1j * grid.xi)
        terms[:, 0] = 0
        size = np.exp(rate * ends + self.lift)
        primitive = size * fourier_sums(terms, grid.h, -ends).real
        span = fixed - ends[:-1]
        # The term at ξ = 0, whose two ends may cancel, is integrated whole.
        mean = np.where(
            rate * span == 0, 1.0, -np.expm1(-np.abs(rate * span)) / np.abs(rate * span)
        )
        flat = weights[0].real * np.maximum(size[:, :-1], size[:, -1:]) * span * mean
        stock, cash = primitive[:, -1:] - primitive[:, :-1] + flat
        reach = self.window.reach
        spread = np.abs(terms) @ (ULPS_BESIDE_THE_DATES + reach * (grid.xi + abs(grid.damping)))
        largest = spread * size.max(axis=1)
        lost = largest[1] if leg.digital else largest[0] + largest[1] * np.exp(k[-1])
        self._cancelled[order] = max(self._cancelled[order, 0, 0], 2 * EPS * lost)
        value: Real = (cash if leg.call else -cash) if leg.digital else stock - np.exp(k) * cash
        return value

    def _from_strike(self, j: int) -> Real:
        def payment(first: int, dates: int) -> Payment | None:
            paying = self._paying(first, dates)
            if not paying:
                return None
            weights = np.array([w * stream.by_strike[j] for stream, w in paying]).T
            boxes = np.array([self.box(stream) for stream, _ in paying]).view(np.float64)
            return lambda n, _: (weights[n - first] @ boxes).view(np.complex128)

        v, _ = self._best_payoff if self.leg.k.size == 1 else self._payoff(j)
        if last := payment(self.leg.N - 1, 1):
            v = v + last(self.leg.N - 1, v)
        return self.at_the_starts(self.steps.backward(v, lambda run: payment(run.first, run.dates)))
