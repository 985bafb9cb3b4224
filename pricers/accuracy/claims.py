"""The parts of a contract that one recursion can price: its payoff, and its rebate.

Log-prices and money are in the units of `Frame`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.problem import Problem
from pricers.tails import Tails

EPS = 2.0**-52


class Dates(NamedTuple):
    """The monitoring `times`. The step that ends on date n has the length `steps[which[n]]`."""

    times: Real
    steps: Real
    which: NDArray[np.intp]

    @classmethod
    def of(cls, problem: Problem) -> "Dates":
        if problem.uneven is None:
            return cls(problem.times, np.array([problem.dt]), np.zeros(problem.N, np.intp))
        return cls(problem.times, *np.unique(problem.steps, return_inverse=True))


@dataclass(frozen=True, eq=False)
class Claim:
    """A payment at maturity to the paths that stay between two barriers, for each `x` and `k`.

    The paths start from `x`, with the law of `problem`. The payment is a call's or a put's with the
    log-strike `k`, or 1 in the money if it is `digital`. Cash is a digital with an infinite `k`. It
    has `coupons`: what it pays on each date, the last included, to the paths still alive.
    """

    problem: Problem
    dates: Dates
    lower: float
    upper: float
    x: Real
    k: Real
    call: bool
    digital: bool
    coupons: Real | None = None

    @classmethod
    def payoff(cls, problem: Problem, x: Real, k: Real) -> Self:
        """The problem without its rebate."""
        barriers = problem.lower, problem.upper
        claim = cls(problem, Dates.of(problem), *barriers, x, k, problem.call, problem.digital)
        return claim.cash(np.append(np.zeros(claim.N - 1), 1.0)) if math.isinf(k[0]) else claim

    @property
    def N(self) -> int:
        return self.dates.times.size

    @property
    def barriers(self) -> int:
        return math.isfinite(self.lower) + math.isfinite(self.upper)

    @cached_property
    def starts(self) -> tuple[float, float]:
        """The least `x` and the greatest. Both `x` and `k` are sorted."""
        return float(self.x[0]), float(self.x[-1])

    @property
    def best_strike(self) -> float:
        """The `k` that pays most."""
        return float(self.k[0 if self.call else -1])

    def support(self, k: float | None = None) -> tuple[float, float]:
        """Where it pays, at `k` or at any strike. The ends are out of order if that is nowhere."""
        k = self.best_strike if k is None else k
        return (max(k, self.lower), self.upper) if self.call else (self.lower, min(k, self.upper))

    def european(self) -> Self:
        """The same payments with no barriers."""
        return replace(self.at_maturity(), lower=-math.inf, upper=math.inf)

    def at_maturity(self) -> Self:
        """Its last payment, with the barriers checked on the last date alone."""
        last = None if self.coupons is None else self.coupons[-1:]
        return replace(self, dates=Dates.of(self.problem.european()), coupons=last)

    def cash(self, coupons: Real) -> Self:
        """A claim to `coupons` between the same barriers. It counts as open where they are."""
        call = math.isinf(self.upper)
        k = np.array([-math.inf if call else math.inf])
        return replace(self, k=k, call=call, digital=True, coupons=coupons)

    def payment_bound(self, tails: Tails) -> Real:
        """c(s), such that from any start the payments are at most exp(c + s·(distance moved))."""
        best = replace(
            self.problem,
            call=self.call,
            digital=self.digital,
            k=self.best_strike,
            lower=self.lower,
            upper=self.upper,
        )
        c = tails.payoff_bound(best)
        if self.coupons is not None:
            # An early coupon's bound must not count on κ being negative.
            early = np.log(np.abs(self.coupons[:-1]).sum()) - np.minimum(tails.kappa, 0)
            c = c + np.logaddexp(np.log(abs(self.coupons[-1])), early)
        return c if self.starts == (0, 0) else c + self.head_start(tails.s)

    def head_start(self, s: Real) -> Real:
        """The most that s·x can be at the start."""
        low, high = self.starts
        return s * low if low == high else np.maximum(s * low, s * high)
