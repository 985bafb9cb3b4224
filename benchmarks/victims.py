"""A scheduler, workers and writers to be killed, and stores to look at afterwards.

The processes are forked from a server that has imported everything, so a new one costs little.
"""

import asyncio
import itertools
import logging
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask
import psutil
from distributed import Client, Scheduler, Worker

import sweep
from benchmarks import s3
from sweep.execution import child, worker
from sweep.store import open_writer

LOST_SCHEDULER = 3
"""The exit status of a writer that stopped for that reason."""

_LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
_QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
_PRELOADED = ["benchmarks.victims", "benchmarks.probe", "sweep.runner", "sweep.execution.worker"]
_PRELOADED += [
    "sweep.store.backends.bucket",
    "boto3",
    "obstore",
    "xarray",
    "distributed.http.routing",
]
_PRELOADED += ["pricers.fourier.transforms.plain", "scipy.linalg", "scipy.optimize", "scipy.stats"]
# Without Numba there is nothing to load before the first price, and a short lease lapses sooner.
_SETTINGS = {"LEVY_SWEEP_FAST": "0", "LEVY_SWEEP_LEASE_SECONDS": "1"}

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(_PRELOADED)


def fork(target: Any, *arguments: Any) -> Any:
    """Run `target` in a new process, with this one's environment."""
    process = _FORKS.Process(target=_main, args=(dict(os.environ), target, arguments), daemon=True)
    process.start()
    return process


def end(process: Any) -> None:
    process.kill()
    process.join()


def _main(environment: dict[str, str], target: Any, arguments: tuple[Any, ...]) -> None:
    os.environ.clear()
    os.environ.update(environment | _SETTINGS)
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    dask.config.set(_QUIET)
    target(*arguments)


class Cluster:
    """A scheduler and two workers, each replaced when it is killed."""

    def __init__(self, folder: Path) -> None:
        self._folder = str(folder)
        told = _FORKS.SimpleQueue()
        self.scheduler = fork(_serve, _scheduler, told)
        self.address = told.get()
        self.workers = [self._worker(), self._worker()]

    def kill_worker(self, which: int) -> None:
        end(self.workers[which])
        self.workers[which] = self._worker()

    def kill_pricing_process(self, which: int) -> bool:
        """Whether that worker had one."""
        with suppress(psutil.NoSuchProcess):
            for pricer in psutil.Process(self.workers[which].pid).children():
                if pricer.status() != psutil.STATUS_ZOMBIE:
                    pricer.kill()
                    return True
        return False

    def close(self) -> None:
        for process in (self.scheduler, *self.workers):
            end(process)

    def _worker(self) -> Any:
        return fork(_serve, _worker, self.address, self._folder)


def is_at_work(address: str) -> bool:
    """Whether a scheduler has tasks under way."""
    with Client(address, set_as_default=False) as client:
        return any(client.processing().values())


def _serve(start: Any, *arguments: Any) -> None:
    async def until_closed() -> None:
        await (await start(*arguments)).finished()

    asyncio.run(until_closed())


async def _scheduler(told: Any) -> Scheduler:
    scheduler = await Scheduler(port=0, **_LOOPBACK)
    told.put(scheduler.address)
    return scheduler


def _fork_child(module: str, journal: str, **options: Any) -> subprocess.Popen[bytes]:
    """In place of starting a pricing process, which spends a second on its imports."""

    def price() -> None:
        os.closerange(3, int(journal))
        os.closerange(int(journal) + 1, 4096)
        try:
            child.main(int(journal))
        finally:
            os._exit(1)

    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(["never-run"], preexec_fn=price, **pipes)


async def _worker(address: str, folder: str) -> Worker:
    worker.spawn = _fork_child
    return await Worker(address, nthreads=1, memory_limit=0, local_directory=folder, **_LOOPBACK)


def create(study: sweep.Study, store: str) -> None:
    """Make a study's empty store."""
    with open_writer(store, study):
        pass


def write(study: sweep.Study, store: str, address: str, last_write: int | None) -> None:
    """Run a study. In a folder, die at the `last_write`th opening or renaming of a file there."""
    writes = itertools.count(1)

    def count(event: str, arguments: tuple[Any, ...]) -> None:
        writing = event == "os.rename" or (event == "open" and arguments[2] & os.O_WRONLY)
        if writing and ".zarr" in str(arguments[0]) and next(writes) == last_write:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(count)
    client = Client(address, set_as_default=False)
    try:
        sweep.run(study, store, client, retry_failed=True, progress=False)
    except sweep.SweepError as error:
        if "lost the scheduler" not in str(error):
            raise
        os._exit(LOST_SCHEDULER)
    os._exit(0)


class Folder:
    """A store in a folder."""

    proxy: s3.Proxy | None = None

    def __init__(self, parent: Path) -> None:
        self.path = Path(tempfile.mkdtemp(dir=parent), "s.zarr")
        self.url = str(self.path)

    def fill_from(self, store: Path) -> None:
        shutil.copytree(store, self.path)

    def look(self) -> Path | None:
        """A folder that holds what the store does, or None if there is no store yet."""
        return self.path if (self.path / "zarr.json").exists() else None

    def remove(self) -> None:
        shutil.rmtree(self.path.parent)


class Bucket(Folder):
    """A store on the server behind `proxy`, which is read by copying it with another library."""

    proxy: s3.Proxy

    def __init__(self, parent: Path, proxy: s3.Proxy) -> None:
        import boto3

        super().__init__(parent)
        self.proxy = proxy
        self._prefix = f"{self.path.parent.name}.zarr/"
        self.url = f"s3://{s3.BUCKET}/{self._prefix[:-1]}"
        self._server = boto3.client("s3", endpoint_url=f"http://{proxy.upstream}")
        self._copied: dict[str, str] = {}

    def fill_from(self, store: Path) -> None:
        for file in filter(Path.is_file, store.rglob("*")):
            key = self._prefix + file.relative_to(store).as_posix()
            self._server.put_object(Bucket=s3.BUCKET, Key=key, Body=file.read_bytes())

    def look(self) -> Path | None:
        # A dead writer's last requests may still be arriving.
        with self.proxy.turn:
            listing = self._server.list_objects_v2(Bucket=s3.BUCKET, Prefix=self._prefix)
            tags = {each["Key"]: each["ETag"] for each in listing.get("Contents", [])}
            for key, _ in tags.items() ^ self._copied.items():
                file = self.path / key.removeprefix(self._prefix)
                file.parent.mkdir(parents=True, exist_ok=True)
                file.unlink(missing_ok=True)
            for key, _ in tags.items() - self._copied.items():
                content = self._server.get_object(Bucket=s3.BUCKET, Key=key)["Body"].read()
                (self.path / key.removeprefix(self._prefix)).write_bytes(content)
        self._copied = tags
        return super().look()

    def remove(self) -> None:
        objects = [{"Key": key} for key in self._copied]
        self._server.delete_objects(Bucket=s3.BUCKET, Delete={"Objects": objects})
        super().remove()
