"""Lookbacks, by Lindley's recursion on the log-distance x of the price from its extremum.

P(x) is how far the extremum will go beyond 0, in units of its level today. A path that crosses 0
on a date makes a new extremum, and starts again from 0 with its unit raised by eˣ. So that date
pays eˣ times a value at 0, which the date after it supplies. With E for one step:

    maximum, x < 0:   P ← EP, and where x > 0 it is eˣ(1 + EP(0)) − 1.
    minimum, x > 0:   P = 1 − qeˣ + W, with W ← EW − eˣEW(0) and q ← q·E[eˣ] − EW(0).

W is 0 where x < 0. Neither form needs a moment of the left tail, which LogStable lacks.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pricers.arrays import Complex, Real
from pricers.claim import LookbackClaim
from pricers.fourier.adaptive.bounds import ULPS_BESIDE_THE_DATES
from pricers.fourier.adaptive.budget import Budget
from pricers.fourier.adaptive.lattice import Walk
from pricers.fourier.adaptive.leg import LIGHT, SHARES, Answer, Dates, Leg, Run, column
from pricers.fourier.adaptive.recursion import Payment, Recursion
from pricers.fourier.adaptive.refinement import Spikes
from pricers.fourier.adaptive.search import Allowance, Search
from pricers.fourier.adaptive.window import Stream, Window, margin
from pricers.fourier.tails import Tails, least_distance
from pricers.processes.lattices import Atoms

# What a date loses in the last place, beside the value at 0.
_ULPS_OF_A_RESTART = 2


class Lookback:
    """A lookback's claim as a leg whose starts are its distances, and 0.

    Distances that the extremum reaches with less than a share of `target` are left out.
    """

    def __init__(self, claim: LookbackClaim, target: float) -> None:
        self.claim, self.side, self.target = claim, claim.side, target
        paths = claim.process, claim.growth, claim.table, claim.orders, claim.scale
        zero = np.zeros(1)
        leg = Leg(*paths, 1.0, zero, zero, call=True, digital=False, dates=Dates(claim.table))
        self.tails = Tails.of(leg)
        s, kappa = self.tails.s, self.tails.kappa
        self._rise = np.maximum(kappa, 0) + np.abs(s) * np.ptp(leg.dates.lead)
        """A bound on ln E[exp(s·move)], for the move between any two dates."""
        # By Doob's inequality, p(d) ≤ exp(rise − (s − 1)·side·d)/|s − 1|, for s beyond 0 or 1.
        beyond = s > 1 if self.side > 0 else s <= 0
        cost, rate = (self._rise - np.log(np.abs(s - 1)))[beyond], np.abs(s - 1)[beyond]
        self.most = 1 + float(np.exp(cost.min())) * (self.side > 0)
        """A bound on the mean of the extremum."""
        self._negligible = Allowance.of(leg, target, self.most)
        reach = least_distance(cost, rate, np.log([self._negligible.slack])).item()
        self.d = np.union1d(claim.d[claim.d < reach], zero)
        self.leg = replace(leg, x=np.sort(-self.side * self.d) + 0.0)
        self._unit = math.exp(max(self.side * self.d[-1], 0.0))

    def window(self, slack: float) -> Window:
        """With far barriers that each cost at most `slack`."""
        leg, tails, rise, s = self.leg, self.tails, self._rise, self.tails.s
        up, level = s > 1, np.log([slack / leg.N])
        growth = float(rise[s == 1][0])
        if self.side < 0:
            c = np.where(s >= 1, rise + growth, np.inf)
            cap = self.d[-1] + least_distance(c[up], s[up] - 1, level).item()
            leg = replace(leg, floor=0.0, cap=cap + margin(tails, 1, cap))
            streams: tuple[Stream, ...] = ()
        else:
            most = math.log(self.most)
            c = np.where(up, most + np.maximum(rise - np.log(np.abs(s - 1)), most), np.inf)
            top = least_distance(2 * most + rise[up], s[up] - 1, level).item()
            cost, rate = np.add.outer(rise[s <= 0], c[up]), s[up] - s[s <= 0, None]
            depth = self.d[-1] + least_distance(cost.ravel(), rate.ravel(), level).item()
            floor, top = (
                -depth - margin(tails, -1, top + depth),
                top + margin(tails, 1, top + depth),
            )
            leg, ones = replace(leg, floor=floor, cap=0.0), np.ones(leg.N)
            streams = tuple(
                Stream(0.0, top, p, 0, (2 * p - 1) * ones, ones[:1]) for p in (1.0, 0.0)
            )
        # No path is ever lost, so each date's errors count in full.
        c = c + math.log(leg.N) + np.maximum(leg.head_start(s), 0) - tails.kappa
        return Window(leg, c, 2 * slack, streams=streams)

    def on_grids(self, budget: Budget) -> Answer:
        target = self.target / self._unit
        allowance = Allowance.of(self.leg, target, self.most)
        window = self.window(allowance.slack)
        search = Lindley(window, self.tails, allowance, budget)
        value, error, settings = search.run(max(target - window.error, allowance.share))
        return self.answer(Answer(value, error + window.error * allowance.gain, settings))

    def on_atoms(self, atoms: Atoms, budget: Budget) -> Answer:
        """Each start, and each date's new extremum, is followed until it crosses 0.

        The noise moves the extremum by no more than it moves the path.
        """
        leg, side, N, n = self.leg, self.side, self.leg.N, self.d.size
        walk = Walk(leg, atoms, self.target / (SHARES * self.most * self._unit * N), budget)
        # With even dates every new extremum has the future of the start at 0, cut short.
        restarts = 0 if leg.table.even else N - 1
        positions = walk.positions(leg.T, n + restarts, N)
        step, origin = walk.stepper(positions), np.append(leg.x, -walk.drifted[:restarts])
        alive, crossed = np.zeros((positions.size, origin.size)), np.zeros((N, origin.size))
        home, tied = np.abs(positions).argmin(), np.zeros(n)
        alive[home, :n] = 1.0
        staying = np.ones((N + 1, origin.size))
        for date, length in enumerate(leg.table.lengths.tolist()):
            alive = step(length, alive)
            at = positions[:, None] + origin + walk.drifted[date]
            tied += (alive * (np.abs(at) <= walk.band))[:, :n].sum(axis=0)
            crossed[date] = np.where(side * at > 0, alive * np.exp(at), 0.0).sum(axis=0)
            alive *= side * at <= 0
            staying[date + 1] = alive.sum(axis=0)
            if date < restarts:
                alive[home, n + date] = 1.0
        # The mean of the extremum, for a path that makes a new one on each date.
        mean, zero = np.ones(N), n - 1 if side > 0 else 0
        for date in reversed(range(N - 1)):
            later = N - 1 - date
            if restarts:
                mean[date] = staying[N, n + date] + crossed[date + 1 :, n + date] @ mean[date + 1 :]
            else:
                mean[date] = staying[later, zero] + crossed[:later, zero] @ mean[date + 1 :]
        beyond = mean @ crossed[:, :n]
        value = (
            side * np.array([beyond + staying[N, :n] - 1, beyond, beyond])[: leg.orders, :, None]
        )
        lost = 3 * N * walk.chance + 2 * walk.rare + 2 * walk.rounding + math.expm1(2 * walk.band)
        error = self.most * (lost + 2 * walk.rare * walk.gain ** column(leg.orders) + 0 * value)
        error[1:, tied > 0] = np.inf
        return self.answer(Answer(value, error, walk.settings(self.most * self._unit * N)))

    def answer(self, found: Answer) -> Answer:
        """p(d) = exp(side·d)·P(−side·d) with its derivatives, at all the claim's distances."""
        claim, side, orders = self.claim, self.side, self.claim.orders
        mixing = np.array([[1, 0, 0], [side, -side, 0], [1, -2, 1]])[:orders, :orders]
        kept = np.isin(claim.d, self.d)
        at, unit = self.leg.x.searchsorted(-side * claim.d[kept]), np.exp(side * claim.d[kept])
        value, error = np.zeros((2, orders, claim.d.size))
        error += self._negligible.slack * self._negligible.gain[:, 0]
        for order, row in enumerate(mixing[:, :, None]):
            value[order, kept] = unit * (row * found.value[:, at, 0])[: order + 1].sum(axis=0)
            error[order, kept] = unit * (abs(row) * found.error[:, at, 0])[: order + 1].sum(axis=0)
        value[0] = np.fmin(np.fmax(value[0], 0.0), self.most)
        error[0] = np.fmin(error[0], self.most)
        return Answer(value, error, found.settings)


class _Restarts(Recursion):
    """P and its derivatives on one grid. The leg of a minimum has its floor at 0."""

    goes_forward = False
    _peak = 0.0
    """The largest value at 0 that `values` met."""

    @property
    def work(self) -> int:
        return self.grid.M * self.leg.N

    @cached_property
    def _payments(self) -> tuple[Complex, Complex]:
        """The transforms of eˣ and of eˣ − 1, where x > 0."""
        top = self.leg.cap if self.leg.floor == 0 else self.window.streams[0].b
        stock, cash = self.grid.boxes(0.0, top, np.array([[1.0], [0.0]]))
        return stock, stock - cash

    def values(self) -> Real:
        leg, grid, scale = self.leg, self.grid, self.steps.scale()
        (stock, gain), at_zero = self._payments, np.zeros(leg.N)

        def payment(run: Run) -> Payment:
            weights = grid.plancherel(self.steps.Psi(run.move))

            def paid(date: int, v: Complex) -> Complex:
                at_zero[date] = now = (weights * v).real.sum()
                payment: Complex = now * stock
                return -payment if leg.floor == 0 else payment + scale[date] * gain

            return paid

        values = self.at_the_starts(self.steps.backward(scale[-1] * gain, payment))
        self._peak = float(np.abs(at_zero / scale).max())
        if leg.floor == 0:
            growth = np.exp(leg.dates.carry * leg.dates.times + leg.dates.ahead)
            values -= math.fsum([growth[-1], *(-growth * at_zero / scale)]) * np.exp(leg.x)
            values[0] += 1
        return values[:, :, None]

    def rounded_terms(self, phase: Real) -> Real:
        """Each date's rounding reaches today in full. P has no jump, so its phases matter less."""
        leg, (stock, gain) = self.leg, np.abs(self._payments)
        size = math.exp(max(self.lift, 0) + abs(leg.dates.carry) * leg.T) * (1 + self._peak)
        ulps = stock * (ULPS_BESIDE_THE_DATES + _ULPS_OF_A_RESTART * leg.N) + gain * phase
        return np.asarray(size * ulps * self.steps.modulus()[0])


class Lindley(Search):
    """The search for a lookback's grid."""

    recursion = _Restarts
    terms = 30.0

    def undecided(self, spikes: Spikes, xi_max: float) -> Real:
        """P has a kink where a barrier option has a jump. Paths start from 0 again and again."""
        leg, orders = self.leg, column(self.leg.orders)
        on_kink = spikes.at_barriers()[:, None]
        anywhere = min(leg.N * on_kink.max(), 1.0) if leg.table.even else 1.0
        most = np.exp((self.tails.kappa + self.window.c).min()) / leg.N
        doubt = most * (anywhere * spikes.kink + (orders > 0) * on_kink * xi_max ** (orders - 1))
        if spikes.is_atom:
            doubt[1:, on_kink > LIGHT] = np.inf
        return np.asarray(doubt)
