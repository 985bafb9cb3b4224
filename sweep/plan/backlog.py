"""What to send next, and what to do with a batch that comes back incomplete or not at all."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from sweep.outcomes import OUTCOME, Index, Outcome, Outcomes, Status
from sweep.plan.queue import Queue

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


@dataclass(frozen=True, eq=False)
class Batch:
    """Prices that travel as one task."""

    queue: Queue
    index: Index
    crashed_before: bool = False
    quarantined: bool = False


class Backlog:
    """Everything a run has yet to send. A price is blamed only for what it does when alone."""

    def __init__(self, cells: Queue, references: Queue) -> None:
        self._queues = (cells, references)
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

    def settle(self, batch: Batch, outcomes: Outcomes, culprit: Outcome | None) -> Outcomes:
        """Take back what a worker did not price, and return the outcomes that are final.

        `outcomes` are those of the batch's first prices. `culprit`, if any, is the crash or
        timeout of the next one.
        """
        done = len(outcomes)
        batch.queue.learn(batch.index[:done], outcomes["wall_time"])
        if culprit is not None:
            # Only a batch's first price has the full timeout, and one crash may be bad luck.
            timed_out = culprit.status == Status.TIMED_OUT
            if not done and (timed_out or batch.crashed_before):
                outcomes = np.array([culprit], OUTCOME)
                batch.queue.finish(batch.index[:1])
            else:
                suspect = batch.index[done : done + 1]
                self._returned.append(Batch(batch.queue, suspect, crashed_before=not timed_out))
            done += 1
        if len(rest := batch.index[done:]):
            # Once the cost model can account for a batch that ran long, it cuts the rest to size.
            took = np.nansum(outcomes["wall_time"])
            if culprit is None and batch.queue.seconds_for(batch.index[:done]) > took / 2:
                batch.queue.give_back(rest)
            else:
                self._split(batch.queue, rest, 2)
        return outcomes

    def lose(self, batch: Batch) -> Outcomes:
        """Handle the death of a worker that held `batch`, perhaps only in its queue."""
        if len(batch.index) > 1:
            self._split(batch.queue, batch.index, _PIECES_OF_A_LOST_BATCH)
        elif batch.quarantined and batch.crashed_before:
            batch.queue.finish(batch.index)
            death = Outcome(Status.FAILED, "the Dask worker died each time this price ran on it")
            return np.array([death], OUTCOME)
        else:
            again = replace(batch, quarantined=True, crashed_before=batch.quarantined)
            self._quarantine.append(again)
        return np.empty(0, OUTCOME)

    def put_back(self, batch: Batch) -> None:
        """Send again a batch that was never started."""
        (self._quarantine if batch.quarantined else self._returned).append(batch)

    def _split(self, queue: Queue, index: Index, pieces: int) -> None:
        self._returned.extend(
            Batch(queue, piece) for piece in np.array_split(index, pieces) if len(piece)
        )
