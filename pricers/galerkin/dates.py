"""The monitoring dates, as a few distinct steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pricers.arrays import Real
from pricers.contracts import BarrierOption
from pricers.galerkin.mesh import Whole

# Spans that differ by less than this share of the maturity differ by rounding alone.
_SAME = 4e-15


@dataclass(frozen=True)
class Calendar:
    T: float
    N: int
    steps: Real
    """The distinct steps, rising."""
    kinds: Whole | None = None
    """Which of `steps` leads to each date, if there are several."""

    @classmethod
    def of(cls, option: BarrierOption) -> Self:
        T, N = option.maturity, option.count
        if option.even:
            return cls(T, N, np.array([T / N]))
        return cls(T, N, *_group(np.diff(option.times, prepend=0.0), T))

    def european(self) -> Self:
        return type(self)(self.T, 1, np.array([self.T]))

    def kind(self, date: int) -> int:
        """The step that leads to this date. The first date is 0."""
        return 0 if self.kinds is None else int(self.kinds[date])

    def nearest(self, t: Real) -> Real:
        """The time of the date that is nearest to each t."""
        if self.kinds is None:
            return np.asarray(np.clip(np.rint(t / self.steps[0]), 1, self.N) * self.steps[0])
        between = (self.times[1:] + self.times[:-1]) / 2
        nearest: Real = self.times[np.searchsorted(between, t)]
        return nearest

    @cached_property
    def times(self) -> Real:
        if self.kinds is None:
            return np.arange(1.0, self.N + 1) * float(self.steps[0])
        return np.cumsum(self.steps[self.kinds], dtype=np.longdouble).astype(np.float64)

    def lags(self, longest: float, most: int, *, to_maturity: bool) -> Real | None:
        """The spans up to `longest` from a date to the maturity, or to any later date.

        It is None if there are more than `most`.
        """
        if self.kinds is None:
            count = int(min(longest / self.steps[0], self.N - 1))
            return np.arange(1, count + 1) * self.steps[0] if count <= most else None
        if to_maturity:
            spans = self.T - self.times[:-1]
        elif most >= self.N:
            spans = np.subtract.outer(self.times, self.times).ravel()
        else:
            return None
        spans = _group(spans[(spans > 0) & (spans <= longest)], self.T)[0]
        return spans if spans.size <= most else None


def _group(spans: Real, T: float) -> tuple[Real, Whole]:
    """The mean of each group of equal spans, and each span's group."""
    distinct, which = np.unique(spans, return_inverse=True)
    first = np.diff(distinct, prepend=-np.inf) > _SAME * T
    kinds = (np.cumsum(first) - 1)[which]
    least = distinct[first]
    return least + np.bincount(kinds, spans - least[kinds]) / np.bincount(kinds), kinds
