"""Keeping a Dask cluster supplied from a backlog, and collecting what comes back."""

import asyncio
import itertools
import math
import queue
import statistics
import time
import uuid
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple, Self

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker

from sweep.errors import SweepError
from sweep.execution.messages import Packer, Report
from sweep.execution.roster import Roster, guarded_task
from sweep.outcomes import Columns, Environment, Index
from sweep.plan import Backlog, Batch, Work
from sweep.plan.batching import batch_seconds

_WAIT_SECONDS = 0.2
# The window, in batches for each thread: one is ready when another ends.
_FEWEST_PER_THREAD = 2
_MOST_PER_THREAD = 32
# By about this factor an adaptive cluster grows, each time that its new workers have arrived.
_GROWTH = 2.5
_DURATIONS_KEPT = 64
_RESULTS_HELD = 32

Key = tuple[str, int]


class Arrival(NamedTuple):
    """Final outcomes, and where they belong."""

    work: Work
    positions: Index
    outcomes: Columns
    environment: Environment | None


class _Flight(NamedTuple):
    batch: Batch
    future: "Future[Any]"
    collector: Any


class Dispatcher:
    """A bounded window of batches in flight.

    All waiting happens on the client's event loop, so the caller's thread stays free to write
    results and to heed Ctrl-C even when the scheduler does not answer.
    """

    def __init__(self, client: Client, backlog: Backlog, note: Callable[[str], None]) -> None:
        self.finished = False
        self.dashboard = ""
        self._client: Any = client
        self._address = getattr(client.scheduler, "address", "")
        self._backlog = backlog
        self._task = guarded_task()
        self.roster = Roster(client, self._task, note)
        self._packers: dict[Work, Packer] = {}
        self._target_duration = parse_timedelta(
            dask.config.get("distributed.adaptive.target-duration")
        )
        self._name = uuid.uuid4().hex
        self._numbers = itertools.count()
        self._in_flight: dict[Key, _Flight] = {}
        self._durations: deque[float] = deque(maxlen=_DURATIONS_KEPT)
        self._reports = 0
        self._inbox: queue.SimpleQueue[tuple[Key, Any]] = queue.SimpleQueue()
        self._places = asyncio.Semaphore(_RESULTS_HELD)
        self._error: SweepError | None = None

    def __enter__(self) -> Self:
        self._watcher = self._start(self._watch())
        return self

    def __exit__(self, *_: object) -> None:
        self._watcher.cancel()
        for key in list(self._in_flight):
            self._land(key)

    def step(self) -> Iterator[Arrival]:
        """Send what fits in the window, and yield what arrives within a moment."""
        end = time.monotonic() + _WAIT_SECONDS
        if self.roster.checked and self._error is None:
            self._recall()
            self._send(until=end)
        self._forget_sent()
        with suppress(queue.Empty):
            timeout = max(0.0, end - time.monotonic()) if self.roster.checked else 0.005
            yield from self._receive(*self._inbox.get(timeout=0 if self.finished else timeout))
        for _ in range(self._inbox.qsize()):
            yield from self._receive(*self._inbox.get())
        if self._error is not None:
            raise self._error

    def _send(self, until: float) -> None:
        threads = self.roster.threads
        window = self._window(threads)
        while len(self._in_flight) < window and time.monotonic() < until:
            batch = self._backlog.next(threads, len(self._in_flight))
            if batch is None:
                self.finished = not self._in_flight
                return
            self._submit(batch, batch_seconds(threads))

    def _forget_sent(self) -> None:
        """Empty Dask's debugging log, which keeps the last thousand messages, requests and all.

        Dask has no public way to do so. If the log moves, a run only takes more memory.
        """
        with suppress(AttributeError):
            self._client.scheduler_comm.recent_message_log.clear()

    def _window(self, threads: int) -> int:
        """How many batches to keep in flight, which is what an adaptive cluster sizes itself by.

        With no worker it asks for a job for each task that it sees, so it is shown one. After that
        it wants a thread for each `target-duration` of work, so it is shown more than it has.
        The window widens by one for each report, so that few batches are cut on a mere guess.
        """
        typical = max(statistics.fmean(self._durations or [math.inf]), 1e-3)
        each = _GROWTH * self._target_duration / typical
        wanted = int(threads * min(_MOST_PER_THREAD, max(_FEWEST_PER_THREAD, each)))
        return max(1, min(wanted, threads * _FEWEST_PER_THREAD + self._reports))

    def _recall(self) -> None:
        """Take back the batches of paused workers, and all but one if the workers have gone."""
        keys, self.roster.stranded = self.roster.stranded, []
        if self.roster.deserted:
            keys = list(self._in_flight)[1:]
        for key in keys:
            if key in self._in_flight and not self._in_flight[key].future.done():
                self._backlog.put_back(self._land(key))

    def _submit(self, batch: Batch, seconds: float) -> None:
        work = batch.queue.work
        if work not in self._packers:
            self._packers[work] = Packer(work, self._name)
        request = {"request": self._packers[work].pack(batch.index, seconds)}
        fit = self.roster.fit if self.roster.unfit else []
        wary = 0 < len(fit) < len(self.roster.running)
        preferred = {"workers": fit, "allow_other_workers": True} if wary else {}
        key = (f"{work.unit}-{self._name}", next(self._numbers))
        try:
            future = self._client.submit(
                self._task, request, key=key, fifo_timeout="0 ms", **preferred
            )
        except Exception as error:
            raise self._gone(f"it takes no tasks: {error}") from error
        collector = self._start(self._collect(key, future))
        self._in_flight[key] = _Flight(batch, future, collector)

    def _land(self, key: Key) -> Batch:
        flight = self._in_flight.pop(key)
        flight.collector.cancel()
        flight.future.release()
        return flight.batch

    def _receive(self, key: Key, result: Any) -> Iterator[Arrival]:
        self._client.loop.add_callback(self._places.release)
        if key not in self._in_flight:
            return
        batch = self._land(key)
        work = batch.queue.work
        if isinstance(result, Report):
            self._reports += 1
            self._durations.append(result.outcomes.seconds)
            outcomes = self._backlog.settle(batch, result.outcomes, result.culprit)
            yield Arrival(work, batch.index[: len(outcomes)], outcomes, result.environment)
        elif isinstance(result, KilledWorker):
            outcomes = self._backlog.lose(batch)
            yield Arrival(work, batch.index[: len(outcomes)], outcomes, None)
        elif isinstance(result, BaseException):
            self._error = self._error or self._explain(result)
        else:
            self._backlog.put_back(batch)
            self.roster.avoid(*result)

    def _explain(self, error: BaseException) -> SweepError:
        if isinstance(error, SweepError):
            return error
        if self._client.status != "running" or isinstance(error, OSError):
            return self._gone("the connection closed")
        if isinstance(error, CancelledError | asyncio.CancelledError):
            return self._gone("it closed, restarted or cancelled the run's tasks")
        return SweepError(f"the cluster could not run a batch: {type(error).__name__}: {error}")

    def _gone(self, why: str) -> SweepError:
        return SweepError(f"lost the scheduler at {self._address}: {why}.")

    def _start(self, coroutine: Coroutine[Any, Any, None]) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    async def _collect(self, key: Key, future: Any) -> None:
        # Results wait on the workers while the writer is behind, and not in its memory.
        # Asking for the exception waits for the task's end, and fetches nothing.
        await future.exception()
        await self._places.acquire()
        try:
            result = await future
        except (Exception, asyncio.CancelledError) as error:
            result = error
        self._inbox.put((key, result))

    async def _watch(self) -> None:
        """Follow the workers, and notice a scheduler that is gone or silent."""
        with suppress(KeyError):
            self.dashboard = self._client.dashboard_link or ""
        try:
            error = self._gone(f"no answer for {await self.roster.follow():g} s")
        except Exception as cause:
            error = self._explain(cause)
        self._error = self._error or error
