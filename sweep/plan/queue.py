"""The outstanding prices of one kind, cut into batches by a cost model that learns as it goes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import Index
from sweep.plan.work import Work

_LARGEST_BATCH = 16384
# A first guess can be far out, so few prices travel together until one like them is measured.
_LARGEST_UNMEASURED_BATCH = 256
_WINDOW = 65536
# Sending and recording a price takes about this long, however quick the price is.
_HANDLING_SECONDS = 3e-5


def windows(wanted: NDArray[np.bool_]) -> Iterator[Index]:
    """Every position where `wanted` is true, a bounded number at a time."""
    flat = wanted.reshape(-1)
    for start in range(0, flat.size, _WINDOW):
        yield start + np.flatnonzero(flat[start : start + _WINDOW])


class Queue:
    """Hands out the positions where `wanted` is true, in order, without ever listing them all."""

    def __init__(self, work: Work, wanted: NDArray[np.bool_]) -> None:
        self.work = work
        self.total = self.unsent = int(np.count_nonzero(wanted))
        self._source = windows(wanted)
        self._ahead: Index = np.empty(0, np.int64)
        self._last_count = 1
        # Seconds for each cost group: as guessed for what is left, and both ways for what is done.
        self._guessed_unsent = sum(map(self._guess, windows(wanted)), np.zeros(work.groups))
        self._guessed_unfinished = self._guessed_unsent.copy()
        self._guessed = np.zeros(work.groups)
        self._measured = np.zeros(work.groups)

    def take(self, seconds: float) -> Index:
        """The next prices that should fit in `seconds`, and at least one."""
        while len(self._ahead) < min(_LARGEST_BATCH, self.unsent):
            self._ahead = np.concatenate([self._ahead, next(self._source)])
        # Batches are much like their neighbours, which saves costing all that might fit.
        for most in (min(self._last_count * 5 // 4 + 16, _LARGEST_BATCH), _LARGEST_BATCH):
            groups, guesses = self._describe(self._ahead[:most])
            costs = np.cumsum(guesses * self._factors(unseen=1.0)[groups])
            if (count := max(1, int(np.searchsorted(costs, seconds)))) < most:
                break
        if not self._guessed[groups[:count]].all():
            count = min(count, _LARGEST_UNMEASURED_BATCH)
        index, self._ahead = self._ahead[:count].copy(), self._ahead[count:]
        self._last_count = count
        self.unsent -= count
        self._guessed_unsent -= self._by_group(groups[:count], guesses[:count])
        return index

    def give_back(self, index: Index) -> None:
        """Undo `take` for these prices, which are then the next to go."""
        self._ahead = np.concatenate([index, self._ahead])
        self.unsent += len(index)
        self._guessed_unsent += self._guess(index)

    def seconds_for(self, index: Index) -> float:
        """The expected cost of these prices."""
        return float(self._guess(index) @ self._factors(unseen=1.0))

    def learn(self, index: Index, seconds: NDArray[np.float64]) -> None:
        """Take measured times into the cost model, and `finish` those prices. NaN is no time."""
        groups, guesses = self._describe(index)
        known = np.isfinite(seconds)
        self._guessed += self._by_group(groups[known], guesses[known])
        self._measured += self._by_group(groups[known], seconds[known] + _HANDLING_SECONDS)
        self._guessed_unfinished -= self._by_group(groups, guesses)

    def finish(self, index: Index) -> None:
        """Note that these prices need no more work."""
        self._guessed_unfinished -= self._guess(index)

    @property
    def seconds_unsent(self) -> float:
        """The expected cost of what `take` has yet to hand out."""
        return self._expected(self._guessed_unsent)

    @property
    def seconds_unfinished(self) -> float:
        """The expected cost of everything that has not come back."""
        return self._expected(self._guessed_unfinished)

    def _expected(self, guessed: NDArray[np.float64]) -> float:
        overall = self._measured.sum() / self._guessed.sum() if self._guessed.any() else 1.0
        return max(0.0, float(guessed @ self._factors(unseen=overall)))

    def _factors(self, unseen: float) -> NDArray[np.float64]:
        factors = np.full(self.work.groups, unseen)
        np.divide(self._measured, self._guessed, out=factors, where=self._guessed > 0)
        return factors

    def _guess(self, index: Index) -> NDArray[np.float64]:
        return self._by_group(*self._describe(index))

    def _describe(self, index: Index) -> tuple[Index, NDArray[np.float64]]:
        return self.work.group(index), self.work.guess(index)

    def _by_group(self, groups: Index, seconds: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.bincount(groups, seconds, self.work.groups).astype(np.float64)
