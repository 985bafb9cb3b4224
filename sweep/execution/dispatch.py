"""Keeping a Dask cluster supplied from a backlog, and collecting what comes back."""

import asyncio
import itertools
import queue
import time
import uuid
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple, Self

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker

from sweep.errors import SweepError
from sweep.execution import fitness, task
from sweep.outcomes import Environment, Index, Outcomes
from sweep.plan import Backlog, Batch, Work

_WAIT_SECONDS = 0.2
_POLL_SECONDS = 1.0
_CHECK_SECONDS = 20.0


class Arrival(NamedTuple):
    """Final outcomes, and where they belong."""

    work: Work
    positions: Index
    outcomes: Outcomes
    environment: Environment | None


class Dispatcher:
    """A bounded window of batches in flight.

    All waiting happens on the client's event loop, so the caller's thread stays free to write
    results and to heed Ctrl-C even when the scheduler does not answer.
    """

    def __init__(self, client: Client, backlog: Backlog, note: Callable[[str], None]) -> None:
        self.finished = False
        self.dashboard = ""
        self.workers: dict[str, int] = {}
        self._client: Any = client
        self._address = getattr(client.scheduler, "address", "")
        self._backlog = backlog
        self._note = note
        self._task = fitness.guarded_task()
        self._name = uuid.uuid4().hex
        self._numbers = itertools.count()
        self._in_flight: dict[Batch, Future[Any]] = {}
        self._inbox: queue.SimpleQueue[tuple[Batch, Any]] = queue.SimpleQueue()
        self._unfit: dict[str, str] = {}
        self._checked = False
        self._error: SweepError | None = None

    def __enter__(self) -> Self:
        self._watcher = self._start(self._watch())
        return self

    def __exit__(self, *_: object) -> None:
        self._watcher.cancel()
        while self._in_flight:
            self._in_flight.popitem()[1].release()

    @property
    def threads(self) -> int:
        """How many prices the cluster can compute at once."""
        return sum(count for address, count in self.workers.items() if address not in self._unfit)

    def step(self) -> Iterator[Arrival]:
        """Send what fits in the window, and yield what arrives within a moment."""
        end = time.monotonic() + _WAIT_SECONDS
        if self._checked and self._error is None:
            self._send(until=end)
        with suppress(queue.Empty):
            timeout = max(0.0, end - time.monotonic()) if self._checked else 0.02
            yield from self._receive(*self._inbox.get(timeout=0 if self.finished else timeout))
        for _ in range(self._inbox.qsize()):
            yield from self._receive(*self._inbox.get())
        if self._error is not None:
            raise self._error

    def _send(self, until: float) -> None:
        # An adaptive cluster grows only while it sees several seconds of work for each thread.
        threads = max(self.threads, 1)
        window = min(16 * threads, 2 * threads + 512)
        while len(self._in_flight) < window and time.monotonic() < until:
            batch = self._backlog.next(threads, len(self._in_flight))
            if batch is None:
                self.finished = not self._in_flight
                return
            self._submit(batch)

    def _submit(self, batch: Batch) -> None:
        work = batch.queue.work
        request = task.pack(work.jobs(batch.index), work.repeats, work.timeout)
        fit = [address for address in self.workers if address not in self._unfit]
        preferred = {"workers": fit, "allow_other_workers": True} if self._unfit and fit else {}
        key = (f"{type(work).__name__.lower()}-{self._name}", next(self._numbers))
        try:
            future = self._client.submit(
                self._task, request, key=key, fifo_timeout="0 ms", **preferred
            )
        except Exception as error:
            raise self._gone(f"it takes no tasks: {error}") from error
        self._in_flight[batch] = future
        self._start(self._collect(batch, future))

    def _receive(self, batch: Batch, result: Any) -> Iterator[Arrival]:
        self._in_flight.pop(batch).release()
        work = batch.queue.work
        if isinstance(result, task.Report):
            outcomes = self._backlog.settle(batch, result.outcomes, result.culprit)
            yield Arrival(work, batch.index[: len(outcomes)], outcomes, result.environment)
        elif isinstance(result, KilledWorker):
            outcomes = self._backlog.lose(batch)
            yield Arrival(work, batch.index[: len(outcomes)], outcomes, None)
        elif isinstance(result, BaseException):
            self._error = self._error or self._explain(result)
        else:
            self._backlog.put_back(batch)
            self._avoid(*result)

    def _avoid(self, address: str, fault: str) -> None:
        """Carry on without an unfit worker that joined late, as long as there are others."""
        if address not in self._unfit:
            self._unfit[address] = fault
            self._note(f"Not using the worker at {address}: {fault}.")
        if self.workers and not self.threads:
            self._error = self._error or fitness.refusal(self._unfit)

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

    async def _collect(self, batch: Batch, future: "Future[Any]") -> None:
        try:
            result = await future
        except (Exception, asyncio.CancelledError) as error:
            result = error
        self._inbox.put((batch, result))

    async def _watch(self) -> None:
        """Follow the number of workers, and notice a scheduler that is gone or silent."""
        patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        with suppress(KeyError):
            self.dashboard = self._client.dashboard_link or ""
        silences = 0
        # Twice in a row, since one silence may be this process's own suspension.
        while silences < 2:
            try:
                self.workers = await asyncio.wait_for(self._client.nthreads(), patience)
                if not self._checked:
                    await self._check_workers()
                silences = 0
            except TimeoutError:
                silences += 1
            except Exception as error:
                self._error = self._error or self._explain(error)
                return
            await asyncio.sleep(_POLL_SECONDS)
        self._error = self._error or self._gone(f"no answer for {2 * patience:g} s")

    async def _check_workers(self) -> None:
        # Every batch checks its worker again, so one that is slow to answer here can be skipped.
        with suppress(TimeoutError):
            checks = self._client.run(self._task, None, on_error="ignore")
            answers = await asyncio.wait_for(checks, _CHECK_SECONDS)
            if faults := {address: fault for address, fault in answers.items() if fault}:
                raise fitness.refusal(faults)
        self._checked = True
