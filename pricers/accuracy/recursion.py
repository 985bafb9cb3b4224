"""A window's value on one grid, for every start and strike, with its derivatives in the start."""

import math
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from pricers.accuracy.bounds import ULPS_BESIDE_THE_DATES
from pricers.accuracy.claims import EPS, Claim
from pricers.accuracy.steps import Steps
from pricers.accuracy.sums import fourier_sums
from pricers.accuracy.window import Window
from pricers.arrays import Complex, Real
from pricers.filters import Filter
from pricers.grid import Grid
from pricers.processes.vetting import cancellation
from pricers.transforms.elementary import exp

_STOCK_AND_CASH = np.array([[1.0], [0.0]])
# ‖p′‖₁ and ‖p″‖₁ of a density are under this many times the peaks of ξ|Ψ| and ξ²|Ψ|: 1.3 if normal.
_NORM_OVER_PEAK = 2.0


class Stream(NamedTuple):
    """A payment on every date: its transform, its weight on each date, and for each strike."""

    transform: Complex
    by_date: Real
    by_strike: Real


class Recursion:
    """Σ ⟨payment, Ψχ … χΨ start⟩ over the payments. Arrays have the axes (order, start, strike).

    Run forward from one start, it serves every strike. Run backward from one strike, it serves
    every start and every order of derivative. It takes the way that needs fewer runs.
    """

    def __init__(
        self, claim: Claim, window: Window, grid: Grid, filter: Filter | None, orders: int = 1
    ) -> None:
        self.claim, self.window, self.M, self.orders = claim, window, grid.M, orders
        self.steps = Steps(claim, window.length, grid, filter)
        self.grid, self.lift = self.steps.grid, claim.problem.T * self.steps.growth
        self.streams = self._streams()
        self._forward = claim.x.size * orders <= claim.k.size
        self._cancelled = np.zeros((orders, 1, 1))

    @property
    def work(self) -> int:
        """Grid points times Hilbert transforms, in one run."""
        series = self.steps.series if self._forward or not self.streams else None
        return self.grid.M * (series.terms if series else self.claim.N)

    def values(self) -> Real:
        claim = self.claim
        values = np.empty((self.orders, claim.x.size, claim.k.size))
        if self._forward:
            for order, i in product(range(self.orders), range(claim.x.size)):
                values[order, i] = self._from_start(float(claim.x[i]), order)
        else:
            for j in range(claim.k.size):
                values[:, :, j] = self._from_strike(j)
        return values

    def rounding(self) -> Real:
        """An estimate of the rounding error, from the size of the terms that `values` added up.

        Each date adds a few units in the last place, and so does each radian of phase. Near the
        strike the payoff is a small difference of its two legs, and has their rounding.
        """
        claim, grid, reach = self.claim, self.grid, self.window.reach
        problem, N, xi, tilt = claim.problem, claim.N, grid.xi, abs(grid.damping)
        modulus, free = self.steps.modulus()
        drift = abs(problem.drift) * (xi + (tilt + 1))
        phase = problem.T * (np.abs(self.steps.exponent) + 2 * drift) + reach * xi
        # An error in ψ counts once at ξ, and once more in the drift, which is taken from ψ(−i).
        phase += problem.T * cancellation(problem.process) / EPS * (xi + (tilt + 2))
        net, paid = self._best_legs
        terms = np.abs(net) * (free * (phase + (N + ULPS_BESIDE_THE_DATES)) + modulus)
        terms += (2 + tilt * reach) * np.abs(paid) * free
        for transform, by_date, by_strike in self.streams:
            dates = np.minimum(N, 1 / np.maximum(1 - modulus, EPS))
            size = np.abs(by_date).max() * np.abs(by_strike).max() * np.abs(transform)
            terms += size * modulus * dates * (ULPS_BESIDE_THE_DATES + dates + phase)
        terms[0] /= 2
        totals = [terms.sum()]
        for order in range(1, self.orders):
            power = (xi + tilt) ** order
            peak = (power * np.abs(self.steps.Psi(0))).max()
            totals.append(terms @ power + _NORM_OVER_PEAK * peak * totals[0])
        damped = np.exp(-grid.damping * claim.x)[:, None]
        scale = 2 * EPS * grid.h / math.pi
        error: Real = scale * np.array(totals)[:, None, None] * damped + self._cancelled
        return error

    @cached_property
    def _best_legs(self) -> tuple[Complex, Complex]:
        return self._legs(self.claim.best_strike)

    def _legs(self, k: float) -> tuple[Complex, Complex]:
        """The transforms of the last date's payoff at one strike, and of what is paid for it."""
        claim, (a, b) = self.claim, self.claim.support(k)
        if a >= b:
            nothing = np.zeros_like(self.steps.exponent)
            return nothing, nothing
        if claim.digital:
            cash = self.grid.boxes(a, b, np.zeros((1, 1)), self.lift)[0]
            return cash if claim.coupons is None else claim.coupons[-1] * cash, 0 * cash
        stock, cash = self.grid.boxes(a, b, _STOCK_AND_CASH, self.lift)
        cash *= np.exp(k)
        return (stock - cash, cash) if claim.call else (cash - stock, stock)

    def _streams(self) -> list[Stream]:
        claim, window, coupons = self.claim, self.window, self.claim.coupons
        early = coupons is not None and coupons[:-1].any()
        if window.exit[0] >= window.exit[1] if window.exit else not early:
            return []
        times, problem = claim.dates.times, claim.problem
        growth, ones = np.exp(self.steps.growth * times), np.ones_like(claim.k)
        if not (window.exit and window.forward):
            assert coupons is not None
            alive = self.grid.boxes(claim.lower, claim.upper, np.zeros((1, 1)))[0]
            return [Stream(alive, growth * np.append(coupons[:-1], 0.0), ones)]
        stock, cash = -window.sign * self.grid.boxes(*window.exit, _STOCK_AND_CASH)
        if coupons is not None:
            return [Stream(cash, growth * np.cumsum(coupons[::-1])[::-1], ones)]
        streams = [Stream(cash, growth, window.forward.cash)]
        if window.forward.stock:
            carry = np.exp(problem.cumulant(np.ones(1)) * (1 - times / problem.T))
            streams.append(Stream(stock, growth * carry, window.forward.stock * ones))
        return streams

    def _from_start(self, x: float, order: int) -> Real:
        grid = self.grid
        f = exp(1j * x * grid.line) if x else np.ones(self.steps.exponent.size, complex)
        if order:
            f *= (1j * grid.line) ** order
        last, *sums = self.steps.forward(f, [stream.by_date for stream in self.streams])
        if self.claim.k.size == 1:
            value = np.array([(grid.plancherel(self._best_legs[0]) * last).real.sum()])
        else:
            value = self._at_all_strikes(last, order)
        for stream, total in zip(self.streams, sums, strict=True):
            value += stream.by_strike * (grid.plancherel(stream.transform) * total).real.sum()
        return value

    def _at_all_strikes(self, density: Complex, order: int) -> Real:
        """∫e^(px) times the density has an antiderivative that is a Fourier sum in its end."""
        claim, grid, k = self.claim, self.grid, self.claim.k
        fixed = claim.upper if claim.call else claim.lower
        ends = np.append(np.clip(k, claim.lower, claim.upper), fixed)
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
        lost = largest[1] if claim.digital else largest[0] + largest[1] * np.exp(k[-1])
        self._cancelled[order] = max(self._cancelled[order, 0, 0], 2 * EPS * lost)
        value: Real = (cash if claim.call else -cash) if claim.digital else stock - np.exp(k) * cash
        return value

    def _from_strike(self, j: int) -> Real:
        claim, grid = self.claim, self.grid
        net, _ = self._best_legs if claim.k.size == 1 else self._legs(float(claim.k[j]))
        payments = [(s.by_date * s.by_strike[j], s.transform) for s in self.streams]
        first = grid.plancherel(self.steps.backward(net, payments)) * self.steps.Psi(0)
        terms = [first]
        for _ in range(1, self.orders):
            terms.append(terms[-1] * (1j * grid.line))
        sums = fourier_sums(np.array(terms), grid.h, claim.x).real
        return sums * np.exp(-grid.damping * claim.x)
