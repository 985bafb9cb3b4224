"""The life of a run: its signals, its cluster, and the loop that carries results to the store."""

import time
from contextlib import AbstractContextManager, ExitStack
from typing import Any, Self

import numpy as np

from sweep.errors import SweepError
from sweep.execution.dispatch import Arrival, Dispatcher
from sweep.execution.memory import give_back_freed
from sweep.interrupts import Interrupts
from sweep.outcomes import failed
from sweep.plan.backlog import batch_seconds
from sweep.plan.remainder import Remainder
from sweep.progress import Progress, note
from sweep.store.writer import Writer

# A flush rewrites every chunk that has gained a cell, and a large cluster fills many at once. So
# there it flushes only a few times in the life of a batch, or when this many cells are waiting.
_FLUSHES = 4
_MOST_UNSTORED = 128_000
_RESUME = "Finished cells are stored; run the same command again to resume."


class Run:
    """A block in which any number of remainders can be computed on one cluster.

    `cluster` yields a client. It is entered when there is first work for it, and left with the
    block. Ctrl-C and SIGTERM leave the block as a KeyboardInterrupt that says how to resume.
    """

    def __init__(self, cluster: AbstractContextManager[Any], *, progress: bool) -> None:
        self._cluster = cluster
        self._client: Any = None
        self._progress = progress
        self._stack = ExitStack()
        self._interrupts = Interrupts()

    def __enter__(self) -> Self:
        self._stack.enter_context(self._interrupts)
        return self

    def __exit__(self, *exception: Any) -> None:
        try:
            self._stack.__exit__(*exception)
            if not isinstance(exception[1], KeyboardInterrupt):
                return
        except KeyboardInterrupt:
            pass
        raise KeyboardInterrupt(f"interrupted. {_RESUME}") from None

    def deferred(self) -> AbstractContextManager[None]:
        """A block that a first signal does not break into, such as one that writes to the store."""
        return self._interrupts.deferred()

    def compute(self, remainder: Remainder, writer: Writer) -> None:
        """Price all that `remainder` wants, and store it."""
        if not remainder.size:
            return
        if self._client is None:
            self._client = self._stack.enter_context(self._cluster)
        with self.deferred():
            try:
                self._compute(remainder, writer)
            except SweepError as error:
                raise SweepError(f"{error}\n{_RESUME}") from error
        give_back_freed()

    def _compute(self, remainder: Remainder, writer: Writer) -> None:
        backlog = remainder.backlog()
        size = remainder.cells.grid.size
        bar = Progress(size, remainder.cells_done, remainder.cells_failed, shown=self._progress)

        def keep(arrival: Arrival) -> None:
            work, index, outcomes, environment = arrival
            index, outcomes = work.repeat(index, outcomes)
            writer.add(work, index, outcomes)
            if work is remainder.cells:
                bar.done += len(index)
                bar.failed += int(np.count_nonzero(failed(outcomes["status"])))
            if environment is not None:
                writer.credit(environment)

        flushed, stored = time.monotonic(), bar.done

        def flush() -> None:
            nonlocal flushed, stored
            many = bar.done - stored >= _MOST_UNSTORED // 4
            flushed, stored = time.monotonic(), bar.done
            writer.flush()
            if many:
                give_back_freed()

        with bar, Dispatcher(self._client, backlog, note) as dispatcher:
            roster = dispatcher.roster
            try:
                while not (dispatcher.finished or self._interrupts.requested):
                    for arrival in dispatcher.step():
                        keep(arrival)
                        if bar.done - stored >= _MOST_UNSTORED:
                            flush()
                    left, link = backlog.seconds_left, dispatcher.dashboard
                    bar.update(roster.threads, left, link, roster.idle_because)
                    pause = max(writer.flush_seconds, batch_seconds(roster.threads) / _FLUSHES)
                    if time.monotonic() - flushed >= pause and not dispatcher.finished:
                        flush()
            finally:
                writer.sign()
                writer.flush()
