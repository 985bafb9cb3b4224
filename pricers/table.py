"""The table of steps: all that an engine needs to know of dates, barriers, rates and dividends.

A step leads from one moment at which something happens to the next. In it the log-price moves as
the process does, with the step's own drift. At its end a dividend may be paid, and then the
barriers are checked. Dates with no barrier are no such moments, and a dividend between two dates
is one.
"""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pricers.arrays import Real
from pricers.contracts import LookbackOption, Market, Option, are_numbers, is_watched
from pricers.record import record
from pricers.schedule import SAME_DATE, Steps, even_times, mean_rates, steps_of, values_at


class Step(NamedTuple):
    """A row of the table: `repeats` equal steps, one after another."""

    length: float
    """Of each step, in years. Lengths that differ only by rounding are exactly equal."""
    repeats: int
    end: float
    """The time at which the last of them ends."""
    carry: float
    """The rate less the yield, as a mean over the step."""
    rate: float
    """The interest rate, likewise."""
    lower: float
    """ln(barrier/S₀), or −∞."""
    upper: float
    """ln(barrier/S₀), or ∞."""
    dividend: float = 0.0
    """The cash paid at the end of each step, in units of S₀."""
    observed: bool = True
    """Whether each step ends on a monitoring date."""


@record
class Table:
    """The steps from today to the maturity.

    If it is `continuous`, each row is one period with constant terms, and its barriers hold
    throughout: before its dividend and after it.
    """

    rows: tuple[Step, ...]
    continuous: bool = False
    N: int = field(init=False)
    """The number of steps."""
    constant: bool = field(init=False)
    """Whether the steps differ in nothing but their lengths, and none pays a dividend."""
    sides: tuple[bool, bool] = field(init=False)
    """Whether there is ever a lower barrier, and whether an upper one."""
    carry: float = field(init=False)
    """The mean of the rate less the yield, from today to the maturity."""

    def __post_init__(self) -> None:
        terms, N, lower, upper = self.rows[0][3:], 0, False, False
        constant = not self.rows[0].dividend
        for row in self.rows:
            N += row.repeats
            lower, upper = lower or row.lower > -math.inf, upper or row.upper < math.inf
            constant = constant and row[3:] == terms
        carry = self.rows[0].carry if constant else _mean(self.rows, "carry")
        vars(self).update(N=N, constant=constant, sides=(lower, upper), carry=carry)

    @classmethod
    def of(cls, option: Option, market: Market, origin: float) -> Self:
        """The table of a simplified case, with levels measured from the price `origin`, S₀."""
        lower: Any = None if isinstance(option, LookbackOption) else option.lower
        upper: Any = None if isinstance(option, LookbackOption) else option.upper
        rate: Any = market.rate
        T, continuous = option.maturity, option.continuous
        if not (are_numbers(lower, upper, market) and (continuous or option.even)):
            rows = _changing_rows(option, market, origin, (lower, upper))
            return cls(rows, continuous and any(row.observed for row in rows))
        watched = is_watched(option)
        N = int(option.count) if watched and not continuous else 1
        low = -math.inf if lower is None else log_ratio(lower, origin)
        high = math.inf if upper is None else log_ratio(upper, origin)
        row = Step(T / N, N, T, rate - market.dividend, rate, low, high, 0.0, watched)
        return cls((row,), continuous and watched)

    @property
    def T(self) -> float:
        return self.rows[-1].end

    @property
    def even(self) -> bool:
        """Whether all steps are the same in every way."""
        return len(self.rows) == 1

    @cached_property
    def pays_dividends(self) -> bool:
        return any(row.dividend for row in self.rows)

    @cached_property
    def lengths(self) -> Real:
        """The length of each of the N steps."""
        return self.column("length")

    @cached_property
    def times(self) -> Real:
        """The time at which each of the N steps ends."""
        if self.even:
            return even_times(self.N, self.T)
        repeats = [row.repeats for row in self.rows]
        to_go = np.repeat(np.cumsum(repeats), repeats) - np.arange(1, self.N + 1)
        times: Real = self.column("end") - to_go * self.lengths
        return times

    def column(self, name: str) -> Real:
        """A field of `Step`, for each of the N steps."""
        values = np.array([getattr(row, name) for row in self.rows], float)
        return values.repeat([row.repeats for row in self.rows])

    @property
    def rate(self) -> float:
        """The mean of the interest rate, from today to the maturity."""
        return _mean(self.rows, "rate")

    def european(self) -> Self:
        """The table with no barriers: one step, unless dividends cut it."""
        rows, run = [], []
        for row in self.rows:
            if not row.dividend:
                run.append(row)
                continue
            for to_go in reversed(range(row.repeats)):
                rows.append([*run, row._replace(repeats=1, end=row.end - to_go * row.length)])
                run = []
        spans = [*rows, run] if run else rows
        starts = [0.0, *(span[-1].end for span in spans)]
        return type(self)(tuple(map(_unwatched, starts, spans)))

    def shifted(self, x: float) -> Self:
        """The same table, as seen from a spot at the log-price x."""
        if not x:
            return self
        scale = math.exp(-x) if self.pays_dividends else 0.0
        rows = (
            row._replace(lower=row.lower - x, upper=row.upper - x, dividend=row.dividend * scale)
            for row in self.rows
        )
        return replace(self, rows=tuple(rows))


def log_ratio(level: float, spot: float) -> float:
    """ln(level/spot), to full relative precision: a tiny volatility magnifies any error in it."""
    if 0.5 < level / spot < 2:
        return math.log1p((level - spot) / spot)
    if 1e-300 < level / spot < 1e300:
        return math.log(level / spot)
    return math.log(level) - math.log(spot) if level else -math.inf


def _mean(rows: Sequence[Step], name: str) -> float:
    first: float = getattr(rows[0], name)
    if len(rows) == 1:
        return first
    spans = [row.length * row.repeats for row in rows]
    excess = (span * (getattr(row, name) - first) for span, row in zip(spans, rows, strict=True))
    return first + math.fsum(excess) / math.fsum(spans)


def _unwatched(start: float, rows: Sequence[Step]) -> Step:
    """One step with no barriers in the place of some rows, of which only the last may pay."""
    end, rates = rows[-1].end, (_mean(rows, "carry"), _mean(rows, "rate"))
    return Step(end - start, 1, end, *rates, -math.inf, math.inf, rows[-1].dividend, False)


def _changing_rows(
    option: Option, market: Market, origin: float, barriers: tuple[float | Steps | None, ...]
) -> tuple[Step, ...]:
    T, continuous = option.maturity, option.continuous
    if continuous:
        dates = np.array([T])
        for term in barriers:
            dates = _with_changes(dates, term)
    else:
        dates = np.array(option.times)
    ends = _joined(dates, list(market.cash_dividends))
    if continuous:
        ends = _with_changes(_with_changes(ends, market.rate), market.dividend)
    paid = np.zeros(ends.size)
    for t, amount in market.cash_dividends.items():
        paid[np.abs(ends - t).argmin()] += amount / origin

    observed = np.isin(ends, dates) | continuous
    lower = np.where(observed, _log_levels(barriers[0], ends, 0.0, origin), -math.inf)
    upper = np.where(observed, _log_levels(barriers[1], ends, math.inf, origin), math.inf)
    if not isinstance(option, LookbackOption):
        observed = np.isfinite(lower) | np.isfinite(upper)
    needed = observed | (paid > 0)
    needed[-1] = True
    if continuous:
        needed[:-1] |= observed[1:]

    ends = ends[needed]
    rate = mean_rates(market.rate, ends)
    carry = rate - mean_rates(market.dividend, ends)
    others = (each[needed] for each in (lower, upper, paid, observed))
    terms = np.array([steps_of(ends), carry, rate, *others])
    last = np.flatnonzero(np.append((terms[:, 1:] != terms[:, :-1]).any(axis=0) | continuous, True))
    length, *numbers, watched = terms[:, last]
    columns = (length, np.diff(last, prepend=-1), ends[last], *numbers, watched.astype(bool))
    return tuple(map(Step, *(column.tolist() for column in columns)))


def _with_changes(ends: Real, term: float | Steps | None) -> Real:
    return _joined(ends, term.times[:-1]) if isinstance(term, Steps) else ends


def _joined(ends: Real, times: Sequence[float]) -> Real:
    """The rising `ends`, with those of the rising `times` that fall between them."""
    extra: list[float] = []
    for t in times:
        n = int(ends.searchsorted(t - SAME_DATE))
        if n < ends.size and ends[n] > t + SAME_DATE and not (extra and t <= extra[-1] + SAME_DATE):
            extra.append(t)
    return np.union1d(ends, extra) if extra else ends


def _log_levels(term: float | Steps | None, times: Real, missing: float, origin: float) -> Real:
    levels, which = np.unique(values_at(term, times, missing), return_inverse=True)
    logs: Real = np.array([log_ratio(level, origin) for level in levels.tolist()])[which]
    return logs
