"""The legs of a claim, which one recursion each can price: its payoff, and its rebate."""

import math
from dataclasses import KW_ONLY, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.claim import Claim
from pricers.filters import Filter
from pricers.fourier.dividends import before_dividend
from pricers.fourier.tails import Tails
from pricers.record import record
from pricers.table import Step, Table

EPS = 2.0**-52
SHARES = 12
"""A leg's target is cut into this many shares. Barriers added or removed take up to four, aliasing
two and truncation one, which leaves the rest for rounding."""
LOOSER = 10.0
"""Each derivative aims at this many times the error of the one before."""
LIGHT = 1e-9
"""A spike lighter than this, on a strike or a barrier, is left in the error of a derivative."""

_SHORT_RUN = 100
_CLAIM_FIELDS = tuple(field.name for field in fields(Claim))


class Settings(NamedTuple):
    """All that it takes to find a leg's value again."""

    M: int
    filter: Filter | None
    x_max: float
    damping: float
    slack: float
    extrapolated: bool = False
    tapered: bool = False
    on_atoms: bool = False


class Answer(NamedTuple):
    """Values and their errors, with the axes (order of derivative, start, strike)."""

    value: Real
    error: Real
    settings: Settings


def column(orders: int) -> Real:
    """The orders of derivative, along the first of an answer's axes."""
    return np.arange(float(orders))[:, None, None]


def targets(target: float, orders: int) -> Real:
    """What the value and each of its derivatives aim at."""
    return target * LOOSER ** column(orders)


class Dates:
    """A table's steps as arrays. Here a *date* is the end of any step, watched or not."""

    def __init__(self, table: Table) -> None:
        self.table, self.times = table, table.times
        self.lengths = np.array(sorted({row.length for row in table.rows}))
        """The distinct lengths of step, from the shortest."""

    @cached_property
    def carry(self) -> float:
        return self.table.carry

    def shift(self, row: Step) -> float:
        """How much further a step drifts than the mean drift would take it."""
        return (row.carry - self.carry) * row.length

    @cached_property
    def shifts(self) -> Real:
        """The same for each date."""
        if self.table.constant:
            return np.zeros(self.times.size)
        return (self.table.column("carry") - self.carry) * self.table.lengths

    @cached_property
    def ahead(self) -> Real:
        """How far the drift is ahead of the mean drift on each date. That is 0 at maturity."""
        return self.shifts.cumsum()

    @cached_property
    def lead(self) -> tuple[float, float]:
        """The least and the most that it is ever ahead."""
        if self.table.constant:
            return 0.0, 0.0
        return min(float(self.ahead.min()), 0.0), max(float(self.ahead.max()), 0.0)

    @cached_property
    def largest_shift(self) -> float:
        return 0.0 if self.table.constant else float(np.abs(self.shifts).max())

    @cached_property
    def dividends(self) -> Real:
        return self.table.column("dividend")

    @cached_property
    def dividend_count(self) -> int:
        return int(np.count_nonzero(self.dividends)) if self.table.pays_dividends else 0

    @cached_property
    def long_runs(self) -> list[int]:
        """The counts of equal steps in a row, where a series might shorten them."""
        return [row.repeats for row in self.table.rows if row.repeats > _SHORT_RUN]

    @cached_property
    def changes(self) -> int:
        """How often a barrier changes."""
        return sum((a.lower, a.upper) != (b.lower, b.upper) for a, b in pairwise(self.table.rows))

    @cached_property
    def watched(self) -> NDArray[np.intp]:
        """The dates that have a barrier, and the last. The others have only a dividend."""
        return np.flatnonzero(np.append(self.table.column("observed")[:-1], True))

    def between_watched(self, by_date: Real) -> Real:
        """For each watched date, the sum since the watched date before it."""
        return np.add.reduceat(by_date, np.append(0, self.watched[:-1] + 1))

    def before_dividends(self, y: Real) -> Real:
        """For each date, the log-price that its dividend takes to `y`."""
        return np.logaddexp(y, np.log(self.dividends)) if self.dividend_count else y


class Move(NamedTuple):
    """What a step does before its end: Ψ for its length, and a shift beyond the mean drift."""

    length: float
    shift: float


class Gate(NamedTuple):
    """What happens on a date: a dividend, and then the end of all paths outside two barriers."""

    lower: float
    upper: float
    dividend: float


class Run(NamedTuple):
    """A move and then a gate, on so many `dates` in a row from the `first`."""

    move: Move
    gate: Gate
    first: int
    dates: int


@record
class Leg(Claim):
    """A claim with no rebate. Its starts `x` and its strikes `k` are sorted.

    Cash is a digital with an infinite `k`, and has `amounts`: what it pays on each date, the last
    included, to the paths still alive. `floor` and `cap` are barriers that the engine adds on every
    date, so far away that they move the value by a known small amount.
    """

    _: KW_ONLY
    dates: Dates
    amounts: Real | None = None
    floor: float = -math.inf
    cap: float = math.inf

    @classmethod
    def payoff(cls, claim: Claim) -> Self:
        """The claim without its rebate."""
        terms = {name: getattr(claim, name) for name in _CLAIM_FIELDS}
        terms.update(rebate=0.0, on_hit=False)
        leg = cls(**terms, dates=Dates(claim.table))
        return leg.paying(np.append(np.zeros(leg.N - 1), 1.0)) if math.isinf(leg.k[0]) else leg

    @property
    def lower(self) -> float:
        return max(self.table.rows[-1].lower, self.floor)

    @property
    def upper(self) -> float:
        return min(self.table.rows[-1].upper, self.cap)

    @property
    def barriers(self) -> int:
        below, above = self.table.sides
        return (below or self.floor > -math.inf) + (above or self.cap < math.inf)

    @cached_property
    def starts(self) -> tuple[float, float]:
        """The least `x` and the greatest."""
        return float(self.x[0]), float(self.x[-1])

    @property
    def log_strike(self) -> float:
        """The `k` that pays most."""
        return float(self.k[0 if self.call else -1])

    @property
    def pays_early(self) -> bool:
        return self.amounts is not None and bool(self.amounts[:-1].any())

    def support_at(self, k: float) -> tuple[float, float]:
        """Where one strike pays, before any dividend at maturity. It may be out of order."""
        a, b = (max(k, self.lower), self.upper) if self.call else (self.lower, min(k, self.upper))
        dividend = self.table.rows[-1].dividend
        return before_dividend(a, dividend), before_dividend(b, dividend)

    @cached_property
    def last_strikes(self) -> Real:
        """The strikes, raised by any dividend at maturity."""
        dividend = self.table.rows[-1].dividend
        return np.logaddexp(self.k, math.log(dividend)) if dividend else self.k

    @cached_property
    def corridors(self) -> Real:
        """The lower and the upper barrier on each date, as two rows, before its dividend."""
        levels = np.array([self.table.column("lower"), self.table.column("upper")])
        return self.dates.before_dividends(levels.clip(self.floor, self.cap))

    def european(self) -> Self:
        """Its last payment, with no barriers."""
        return replace(self._last_payment(self.table.european()), floor=-math.inf, cap=math.inf)

    def at_maturity(self) -> Self:
        """Its last payment, with constant barriers checked on the last date alone."""
        return self._last_payment(Table((self.table.rows[-1]._replace(length=self.T, repeats=1),)))

    def paying(self, amounts: Real) -> Self:
        """Cash between the same barriers. It is a call if there is no upper one at maturity."""
        if self.dates.dividend_count:
            # No path ends on a date with no barrier, so the watched date before it can pay for it.
            watched = self.dates.watched
            moved = np.add.reduceat(amounts, watched)
            amounts = np.append(amounts[: watched[0]], np.zeros(self.N - watched[0]))
            amounts[watched] = moved
        call = math.isinf(self.upper)
        k = np.array([-math.inf if call else math.inf])
        return replace(self, k=k, call=call, digital=True, amounts=amounts)

    def payment_bound(self, tails: Tails) -> Real:
        """c(s), such that from any start the payments are at most exp(c + s·(distance moved)).

        Early payments are taken to be between the barriers of the last date.
        """
        c = tails.payoff_bound(self)
        if self.amounts is not None:
            # An early payment's bound must not count on κ being negative.
            early = np.log(np.abs(self.amounts[:-1]).sum()) - np.minimum(tails.kappa, 0)
            c = c + np.logaddexp(np.log(abs(self.amounts[-1])), early)
        return c if self.starts == (0, 0) else c + self.head_start(tails.s)

    def head_start(self, s: Real) -> Real:
        """The most that s·x can be at the start."""
        low, high = self.starts
        return s * low if low == high else np.maximum(s * low, s * high)

    @cached_property
    def runs_forward(self) -> list[Run]:
        """Each step but the last, with the gate at its end."""
        return self._runs(0)

    @cached_property
    def runs_backward(self) -> list[Run]:
        """Each step but the first, with the gate at its start, from the last to the second."""
        return self._runs(1)[::-1]

    def move(self, row: Step) -> Move:
        return Move(row.length, self.dates.shift(row))

    def _last_payment(self, table: Table) -> Self:
        last = self.amounts
        if last is not None:
            last = np.append(np.zeros(table.N - 1), last[-1])
        return replace(self, table=table, dates=Dates(table), amounts=last)

    def _runs(self, lag: int) -> list[Run]:
        """The gates of all dates but the last, each with the move of the step `lag` after it."""
        runs: list[Run] = []
        rows, first = self.table.rows, 0
        for row, following in zip(rows, (*rows[1:], None), strict=True):
            lower, upper = (min(max(y, self.floor), self.cap) for y in (row.lower, row.upper))
            gate, parts = Gate(lower, upper, row.dividend), [(row, row.repeats - 1)]
            if following:
                parts.append((following if lag else row, 1))
            for step, dates in parts:
                if runs and runs[-1][:2] == (self.move(step), gate):
                    runs[-1] = runs[-1]._replace(dates=runs[-1].dates + dates)
                elif dates:
                    runs.append(Run(self.move(step), gate, first, dates))
                first += dates
        return runs
