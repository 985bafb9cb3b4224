"""A scheduler and many real Dask workers on loopback, with the workers sharing a few processes."""

import asyncio
import logging
import multiprocessing
import resource
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
import psutil
from distributed import Client, Scheduler, Worker

from benchmarks import audit

_PROCESSES = 2
_LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}

# On machines of their own, workers would not spend this one's two cores on watching themselves.
# Their heartbeats, which load the scheduler, are as Dask sets them.
_QUIET_WORKERS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "60s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.tick.cycle": "60s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.worker.memory.monitor-interval": "60s",
}


@contextmanager
def crowd(workers: int, threads: int) -> Iterator[tuple[str, psutil.Process]]:
    """The scheduler's address and process, once all the workers have joined."""
    context = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))

        def start(*arguments: Any) -> Any:
            process = context.Process(target=_serve, args=arguments)
            process.start()
            stack.callback(process.join)
            stack.callback(process.kill)
            return process

        told = context.SimpleQueue()
        scheduler = start(_scheduler, told)
        address = told.get()
        for share in range(_PROCESSES):
            start(_workers, address, len(range(share, workers, _PROCESSES)), threads, folder)
        with Client(address, set_as_default=False, timeout=120) as client:
            # Dask's own wait fetches every worker's description, ten times a second.
            audit.wait_for(lambda: len(client.nthreads()) == workers, seconds=1200, pause=1)
        yield address, psutil.Process(scheduler.pid)


def _serve(start: Any, *arguments: Any) -> None:
    logging.disable(logging.WARNING)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    async def forever() -> None:
        _running = await start(*arguments)
        await asyncio.Event().wait()

    asyncio.run(forever())


async def _scheduler(told: Any) -> Scheduler:
    scheduler = await Scheduler(port=0, **_LOOPBACK)
    told.put(scheduler.address)
    return scheduler


async def _workers(address: str, count: int, threads: int, folder: str) -> list[Worker]:
    dask.config.set(_QUIET_WORKERS | {"distributed.worker.use-file-locking": False})
    options = {"nthreads": threads, "memory_limit": 0, "local_directory": folder, **_LOOPBACK}
    return [await Worker(address, **options) for _ in range(count)]
