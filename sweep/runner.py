"""Running a study: from what its store lacks, through a cluster, back into the store."""

import time
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sweep.errors import InputError, SweepError
from sweep.execution.clusters import cluster_for
from sweep.execution.dispatch import Arrival, Dispatcher
from sweep.execution.worker import give_back_freed
from sweep.interrupts import Interrupts
from sweep.outcomes import Index, Outcomes, blank, failed
from sweep.plan import Backlog, Queue, Remainder, Work
from sweep.plan.batching import batch_seconds
from sweep.progress import Progress, note
from sweep.store import (
    Donor,
    Reuse,
    StorePath,
    Writer,
    listed,
    locate,
    open_dataset,
    open_donors,
    open_writer,
)
from sweep.study import Study

if TYPE_CHECKING:
    import xarray

    from sweep.execution.clusters import Client

# A flush rewrites every chunk that has gained a cell, and a large cluster fills many at once. So
# there it flushes only a few times in the life of a batch, or when this many cells are waiting.
_FLUSHES = 4
_MOST_UNSTORED = 640_000
# After a flush of so many, freed memory is worth giving back.
_MANY = 32_000
_RESUME = "Finished cells are stored; run the same command again to resume."


def run(
    study: Study,
    store: StorePath,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    reuse: Reuse = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> "xarray.Dataset":
    """Compute the cells of `study` that `store` lacks, and return its dataset, read lazily.

    A cell that fails is recorded in ``status`` and does not stop the others.

    Args:
        study: What to price.
        store: A folder or an ``s3://`` URL. It is created if need be, and resumed if it holds
            this study.
        client: The Dask cluster to use, which is left open. Without one, a local cluster is
            started and closed.
        workers: The size of that local cluster; by default, one worker for each core.
        reuse: An old store, or a list of them, whose matching cells are copied and not computed.
        retry_failed: Compute again what failed or timed out.
        progress: Show progress on standard error.

    Raises:
        ValueError: The store is locked or holds something else, or an argument is wrong.
        SweepError: The run could not finish. What was finished is stored.
        KeyboardInterrupt: After Ctrl-C or SIGTERM, once finished cells are stored.
    """
    if not isinstance(study, Study):
        raise InputError(f"study must be a Study, such as Study.from_toml(path), not {study!r}")
    cluster = cluster_for(client, workers)
    fill(study, store, cluster, reuse=reuse, retry_failed=retry_failed, progress=progress)
    # Not Dask arrays: those would be read on the caller's workers, which may not see the store.
    return open_dataset(store, chunked=False)


def fill(
    study: Study,
    store: StorePath,
    cluster: AbstractContextManager[Any],
    *,
    reuse: Reuse,
    retry_failed: bool,
    progress: bool,
) -> None:
    """Complete a store. `cluster` yields a client, and is entered only if there is work for it."""
    path = locate(store)
    donors = open_donors(reuse, path, study)
    with Run(cluster, progress=progress) as running, ExitStack() as stack:
        with running.deferred():
            writer = stack.enter_context(open_writer(path, study))
        running.complete(writer, donors, retry_failed=retry_failed)


class Run:
    """A block in which stores are completed on one cluster.

    `cluster` yields a client. It is entered when there is first work for it, and left with the
    block. Ctrl-C and SIGTERM leave the block as a KeyboardInterrupt that says how to resume.
    """

    def __init__(self, cluster: AbstractContextManager[Any], *, progress: bool) -> None:
        self._cluster = cluster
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

    def complete(self, writer: Writer, donors: Sequence[Donor], *, retry_failed: bool) -> None:
        """Repair an open store, copy what it lacks from the `donors`, and price the rest."""
        remainder = self._survey(writer, retry_failed)
        for donor in donors:
            self._copy(donor, remainder, writer)
        self.compute(remainder, writer)

    def reprice(self, work: Work, index: Index) -> Outcomes:
        """Price these positions on the workers, in that order, and store nothing."""
        positions, order = np.unique(index, return_inverse=True)
        found = blank(len(positions))
        if len(positions):
            wanted = np.zeros(work.grid.shape, bool)
            wanted.flat[positions] = True
            with Dispatcher(self._client, Backlog(Queue(work, wanted)), note) as dispatcher:
                while not dispatcher.finished:
                    for arrival in dispatcher.step():
                        found[np.searchsorted(positions, arrival.positions)] = (
                            arrival.outcomes.rows()
                        )
        return found[order]

    def compute(self, remainder: Remainder, writer: Writer) -> None:
        """Price all that `remainder` wants, and store it."""
        if not remainder.size:
            return
        backlog = remainder.backlog()
        dispatcher = Dispatcher(self._client, backlog, note)
        with self.deferred():
            try:
                self._compute(remainder, backlog, dispatcher, writer)
            except SweepError as error:
                raise SweepError(f"{error}\n{_RESUME}") from error
        give_back_freed()

    @cached_property
    def _client(self) -> Any:
        return self._stack.enter_context(self._cluster)

    def _survey(self, writer: Writer, retry_failed: bool) -> Remainder:
        with self.deferred():
            cells, references, faults = writer.recover()
        if faults:
            note(f"Repairing the store. Damaged or missing: {listed(faults)}.")
        outdated = writer.outdated((cells, references), self.reprice)
        with self.deferred():
            writer.disown(outdated)
        remainder = Remainder(writer.study, cells, references, retry=retry_failed)
        for work, index, outcomes in remainder.refusals():
            self._store(writer, work, index, outcomes)
        for sentence in remainder.refused:
            note(sentence)
        return remainder

    def _copy(self, donor: Donor, remainder: Remainder, writer: Writer) -> None:
        before = remainder.done(remainder.counted)
        for sentence in donor.vouch(remainder, self.reprice):
            note(sentence)
        for work, index, outcomes in remainder.reuse(donor.find):
            if work is remainder.counted:
                writer.credit(donor.environment)
            self._store(writer, work, index, outcomes)
        copied = remainder.done(remainder.counted) - before
        if donor.damaged:
            note(f"Not reused, being damaged or missing: {listed(sorted(donor.damaged))}.")
            note(f"To repair {donor.place}, run its own study again.")
        others = donor.repeats - {remainder.cells.repeats}
        if copied and remainder.cells.grid.size and others:
            warnings.warn(
                f"CPU times are mixed: the reused cells had repeats = {min(others)}", stacklevel=2
            )
        if self._progress:
            note(f"Reused {copied:,} {remainder.counted.unit}.")

    def _store(self, writer: Writer, work: Work, index: Index, outcomes: Outcomes) -> None:
        with self.deferred():
            writer.add(work, index, outcomes)
            writer.flush()

    def _compute(
        self, remainder: Remainder, backlog: Backlog, dispatcher: Dispatcher, writer: Writer
    ) -> None:
        counted = remainder.counted
        counts = counted.grid.size, remainder.done(counted), remainder.failures(counted)
        bar = Progress(*counts, shown=self._progress, unit=counted.unit)

        def keep(arrival: Arrival) -> None:
            work, index, outcomes, environment = arrival
            index, outcomes = work.repeat(index, outcomes)
            writer.add(work, index, outcomes)
            if work is counted:
                bar.done += len(index)
                bar.failed += int(np.count_nonzero(failed(outcomes["status"])))
            if environment is not None:
                writer.credit(environment)

        flushed, stored = time.monotonic(), bar.done

        def flush() -> None:
            nonlocal flushed, stored
            many = bar.done - stored >= _MANY
            flushed, stored = time.monotonic(), bar.done
            writer.flush()
            if many:
                give_back_freed()

        with bar, dispatcher:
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
