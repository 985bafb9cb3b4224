"""Cutting the outstanding prices into batches, and sending again those that do not come back.

A `Queue` holds the prices of one kind, and learns what they cost. The `Backlog` chooses between the
queues, and works out which price is to blame when a batch crashes or times out.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import OUTCOME, Columns, Index, Outcome, Status
from sweep.plan.positions import windows
from sweep.plan.work import Work

_LARGEST_BATCH = 16384
# A first guess can be far out, so few prices travel together until one like them is measured.
_LARGEST_UNMEASURED_BATCH = 256
# Sending and recording a price takes about this long, however quick the price is.
_HANDLING_SECONDS = 3e-5


class Queue:
    """Hands out the positions where `wanted` is true, in order, without ever listing them all."""

    def __init__(self, work: Work, wanted: NDArray[np.bool_]) -> None:
        self.work = work
        self.total = self.unsent = int(np.count_nonzero(wanted))
        self._source = work.in_order(wanted)
        self._ahead: Index = np.empty(0, np.int64)
        self._last_count = 1
        # Seconds for each cost group: guessed for what is left, and both guessed and measured for
        # what is done. The ratio of the last two corrects the guesses.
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
        if (end := self.work.cut(self._ahead, count)) > count:
            count, (groups, guesses) = end, self._describe(self._ahead[:end])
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
        self._guessed_unfinished -= (guessed := self._by_group(groups, guesses))
        if not (known := np.isfinite(seconds)).all():
            groups, seconds = groups[known], seconds[known]
            guessed = self._by_group(groups, guesses[known])
        self._guessed += guessed
        self._measured += self._by_group(groups, seconds + _HANDLING_SECONDS)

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
        if not len(groups):
            return np.zeros(self.work.groups)
        # Neighbours are mostly of one group, and NumPy sums a run far faster than it counts it.
        starts = np.flatnonzero(np.append(True, groups[1:] != groups[:-1]))
        sums = np.bincount(groups[starts], np.add.reduceat(seconds, starts), self.work.groups)
        return np.asarray(sums, np.float64)


# Long enough to hide Dask's cost for a task, and short enough to lose little in a kill.
_BATCH_SECONDS = 1.0
# Each batch costs the scheduler and the writer a few milliseconds, so on a large cluster they are
# made longer to keep to this rate. The longest bounds what a kill can lose.
_BATCHES_A_SECOND = 50
_LONGEST_BATCH_SECONDS = 10.0
# The last batches of a run are shorter, but keep to these limits.
_SHORTEST_BATCH_SECONDS = 0.05
_LAST_BATCHES_A_SECOND = 100
_PIECES_OF_A_LOST_BATCH = 16


def batch_seconds(threads: int) -> float:
    """How long a full batch is meant to take on a cluster of this size."""
    return min(_LONGEST_BATCH_SECONDS, max(_BATCH_SECONDS, threads / _BATCHES_A_SECOND))


class Batch:
    """Prices that travel as one task."""

    def __init__(
        self, queue: Queue, index: Index, *, crashed_before: bool = False, quarantined: bool = False
    ) -> None:
        self.queue, self.crashed_before, self.quarantined = queue, crashed_before, quarantined
        # A large cluster has ten million prices in flight, nearly all in unbroken runs.
        unbroken = bool((np.diff(index) == 1).all())
        self._index = range(index.item(0), index.item(-1) + 1) if unbroken else index

    @property
    def index(self) -> Index:
        """Their positions."""
        kept = self._index
        return np.arange(kept.start, kept.stop) if isinstance(kept, range) else kept


class Backlog:
    """Everything a run has yet to send.

    When a batch crashes or times out, its suspect price is sent again in a batch of its own, and is
    marked failed or timed out only then.
    """

    def __init__(self, *queues: Queue) -> None:
        self._queues = queues
        self._returned: deque[Batch] = deque()
        self._quarantine: deque[Batch] = deque()
        self._alone = False

    @property
    def seconds_left(self) -> float:
        """The expected time for one thread to finish."""
        return sum(queue.seconds_unfinished for queue in self._queues)

    def next(self, threads: int, in_flight: int) -> Batch | None:
        """A batch to send, or None if there is none until one in flight comes back."""
        if in_flight and self._alone:
            return None
        self._alone = False
        if self._returned:
            return self._returned.popleft()
        if waiting := [queue for queue in self._queues if queue.unsent]:
            # Cells and references advance in step, so errors fill in as the prices do.
            queue = max(waiting, key=lambda queue: queue.unsent / queue.total)
            # Batches shrink towards the end, so that all workers finish together.
            share = sum(queue.seconds_unsent for queue in waiting) / (2 * max(threads, 1))
            shortest = max(_SHORTEST_BATCH_SECONDS, threads / _LAST_BATCHES_A_SECOND)
            return Batch(queue, queue.take(min(batch_seconds(threads), max(shortest, share))))
        if self._quarantine and not in_flight:
            self._alone = True
            return self._quarantine.popleft()
        return None

    def settle(self, batch: Batch, outcomes: Columns, culprit: Outcome | None) -> Columns:
        """Take back what a worker did not price, and return the outcomes that are final.

        `outcomes` are those of the batch's first prices. `culprit`, if any, is the crash or
        timeout of the next one.
        """
        index, done = batch.index, len(outcomes)
        batch.queue.learn(index[:done], outcomes["wall_time"])
        if culprit is not None:
            # Only a batch's first price has the full timeout, and one crash may be bad luck.
            timed_out = culprit.status == Status.TIMED_OUT
            if not done and (timed_out or batch.crashed_before):
                outcomes = _final(culprit)
                batch.queue.finish(index[:1])
            else:
                suspect = index[done : done + 1]
                self._returned.append(Batch(batch.queue, suspect, crashed_before=not timed_out))
            done += 1
        if len(rest := index[done:]):
            # Once the cost model can account for a batch that ran long, it cuts the rest to size.
            took = outcomes.seconds
            if culprit is None and batch.queue.seconds_for(index[:done]) > took / 2:
                batch.queue.give_back(rest)
            else:
                self._split(batch.queue, rest, 2)
        return outcomes

    def lose(self, batch: Batch) -> Columns:
        """Handle the death of a worker that held `batch`, perhaps only in its queue."""
        if len(batch.index) > 1:
            self._split(batch.queue, batch.index, _PIECES_OF_A_LOST_BATCH)
        elif batch.quarantined and batch.crashed_before:
            batch.queue.finish(batch.index)
            death = Outcome(Status.FAILED, "the Dask worker died each time this price ran on it")
            return _final(death)
        else:
            again = Batch(
                batch.queue, batch.index, quarantined=True, crashed_before=batch.quarantined
            )
            self._quarantine.append(again)
        return _final()

    def put_back(self, batch: Batch) -> None:
        """Send again a batch that was never started."""
        (self._quarantine if batch.quarantined else self._returned).append(batch)

    def _split(self, queue: Queue, index: Index, pieces: int) -> None:
        self._returned.extend(
            Batch(queue, piece) for piece in np.array_split(index, pieces) if len(piece)
        )


def _final(*outcomes: Outcome) -> Columns:
    return Columns.of(np.array(list(outcomes), OUTCOME))
