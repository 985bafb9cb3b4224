"""How large a study, and how many workers, one run can take.

python -m benchmarks.scale [real] [projection] [workers] [ten-million]

Only ``real`` prices anything. In the others, real Dask workers make their results up.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from benchmarks import audit, made_up
from benchmarks.crowd import crowd
from sweep.store import census

WORKERS = 2


def _start(*arguments: Any, made_up_as: tuple[Any, ...] = ()) -> subprocess.Popen[bytes]:
    module = ["benchmarks.made_up", *made_up_as] if made_up_as else ["sweep"]
    command = [sys.executable, "-m", *map(str, [*module, *arguments])]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


class Watch:
    """Follows a run to its end. Times are in seconds from the command's start."""

    def __init__(self, run: subprocess.Popen[bytes], store: Path) -> None:
        known, start = len(list(store.glob("status/c.*"))), time.perf_counter()
        audit.wait_for(lambda: len(list(store.glob("status/c.*"))) > known, seconds=600)
        self.first = time.perf_counter() - start
        self.megabytes = self.cpu = 0.0
        writer = psutil.Process(run.pid)
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                self.megabytes = max(self.megabytes, writer.memory_info().rss / 1e6)
                self.cpu = _cpu(writer)
            time.sleep(0.05)
        self.total = time.perf_counter() - start
        assert run.returncode == 0 and census(store).pending == 0


def _cpu(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def _status_seconds(store: Path) -> float:
    start = time.perf_counter()
    assert _start("status", store).wait() == 0
    return time.perf_counter() - start


def _megabytes(store: Path) -> float:
    return sum(file.stat().st_size for file in store.rglob("*") if file.is_file()) / 1e6


def real(folder: Path) -> None:
    for cells in (100_000, 1_000_000):
        study, store = made_up.write_study(folder, cells), folder / f"{cells}.zarr"
        command = ("run", study, "-o", store, "--workers", WORKERS)
        run = Watch(_start(*command), store)
        # The machine's speed drifts between runs. That moves both of these, and not their ratio.
        spent = WORKERS * (run.total - run.first)
        pricing = float(audit.snapshot(store)["cpu_time"].sum())
        print(
            f"{cells:>9,} cells: {run.total:.0f} s, first results at {run.first:.1f} s, then "
            f"{1e6 * spent / WORKERS / cells:.0f} us a cell, {spent / pricing:.2f} times the "
            f"pricing; writer {run.megabytes:.0f} MB; store {_megabytes(store):.1f} MB; "
            f"status {_status_seconds(store):.1f} s"
        )


def _made_up_run(
    folder: Path, cells: int, seconds: float, workers: int, threads: int, *, wait: bool
) -> tuple[Watch, float, Path]:
    """The run, the scheduler's CPU time, and the store."""
    study, store = made_up.write_study(folder, cells), Path(tempfile.mkdtemp(dir=folder), "s.zarr")
    with crowd(workers, threads) as (address, scheduler):
        before = _cpu(scheduler)
        command = ("run", study, "-o", store, "--cluster", address)
        run = Watch(_start(*command, made_up_as=(seconds, int(wait))), store)
        return run, _cpu(scheduler) - before, store


def projection(folder: Path) -> None:
    """Workers answer at once, so only the rest of the run takes time.

    They have as many threads as the cluster that is projected, so batches are of its size.
    """
    for cells, seconds, threads in ((10_000_000, 1e-3, 500), (6_000_000, 1e-2, 1000)):
        run, scheduler, _ = _made_up_run(
            folder, cells, seconds, WORKERS, threads // WORKERS, wait=False
        )
        rate = cells / run.total
        print(
            f"Made-up cells of {1e3 * seconds:g} ms, in batches for {threads:,} workers: "
            f"{rate:,.0f} a second, enough for {rate * seconds:,.0f} workers (a projection). "
            f"With a core each, the writer's CPU time allows {cells * seconds / run.cpu:,.0f} and "
            f"the scheduler's {cells * seconds / scheduler:,.0f}; writer {run.megabytes:.0f} MB"
        )


def workers(folder: Path) -> None:
    """Each of many workers waits as long as its prices would take: 20 seconds, or a minute."""
    runs = (10_000_000, 1e-3, 500), (30_000_000, 1e-3, 500), (6_000_000, 1e-2, 1000)
    for cells, seconds, count in runs:
        run, scheduler, _ = _made_up_run(folder, cells, seconds, count, 1, wait=True)
        print(
            f"{cells:,} made-up cells of {1e3 * seconds:g} ms on {count:,} workers: "
            f"{run.total:.0f} s, of which each waited for {cells * seconds / count:.0f} s. "
            f"The writer's CPU time allows {cells * seconds / run.cpu:,.0f} workers and the "
            f"scheduler's {cells * seconds / scheduler:,.0f}; writer {run.megabytes:.0f} MB"
        )


def ten_million(folder: Path) -> None:
    run, _, store = _made_up_run(folder, 10_000_000, 1e-3, WORKERS, 150, wait=False)
    print(
        f"10,000,000 made-up cells: {run.total:.0f} s; writer {run.megabytes:.0f} MB; "
        f"store {_megabytes(store):.0f} MB; status {_status_seconds(store):.1f} s"
    )


PARTS = {"real": real, "projection": projection, "workers": workers, "ten-million": ten_million}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as name:
            PARTS[part](Path(name))
