"""From a hundred thousand cheap cells to a million, and the most that one run can take in.

python -m benchmarks.scale
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

import sweep
from benchmarks import audit
from sweep.execution import fitness, task
from sweep.execution.clusters import cluster_for
from sweep.outcomes import OUTCOME, Environment
from sweep.store import census
from sweep.studies import bundled

WORKERS = 2

# A thousand cells for each sampled process, on the demo's contract.
STUDY = """
[process.gaussian]
samples = {processes}
seed = 1
sigma = {{ min = 0.1, max = 0.4 }}
[grid]
method = "FL"
filter = {filters}
N = [2, 4]
M = {sizes}
x_max = 2.0
damping = 0.0
[run]
reference_accuracy = 1e-10
"""


def write_study(folder: Path, cells: int) -> Path:
    file = folder / f"{cells}.toml"
    filters = [f"exp({order})" for order in range(2, 42, 2)]
    sizes = list(range(32, 82, 2))
    contract = bundled()["demo"].read_text().partition("[process.")[0]
    file.write_text(contract + STUDY.format(processes=cells // 1000, filters=filters, sizes=sizes))
    return file


def _sweep(*arguments: Any) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "sweep", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _watch(study: Path, store: Path) -> tuple[float, float, float]:
    """Run to the end: seconds to the first new chunk, seconds in all, and the writer's peak MB."""
    known = len(list(store.glob("status/c.*")))
    start = time.perf_counter()
    run = _sweep("run", study, "-o", store, "--workers", WORKERS)
    audit.wait_for(lambda: len(list(store.glob("status/c.*"))) > known)
    first = time.perf_counter() - start
    peak = 0
    while run.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, psutil.Process(run.pid).memory_info().rss)
        time.sleep(0.05)
    assert run.returncode == 0 and census(store).pending == 0
    return first, time.perf_counter() - start, peak / 1e6


def real_run(folder: Path, cells: int) -> None:
    study, store = write_study(folder, cells), folder / f"{cells}.zarr"
    first, total, megabytes = _watch(study, store)
    # The machine's speed drifts between runs. That moves both of these, and not their ratio.
    spent, pricing = WORKERS * (total - first), float(audit.snapshot(store)["cpu_time"].sum())
    size = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
    start = time.perf_counter()
    assert _sweep("status", store).wait() == 0
    status = time.perf_counter() - start
    # With a chunk pending again, a resume has the whole store to check and then work to do.
    next(store.glob("status/c.*")).unlink()
    resumed = _watch(study, store)[0]
    print(
        f"{cells:>9,} cells: {total:.0f} s, first results at {first:.1f} s, then "
        f"{1e6 * (total - first) / cells:.0f} us a cell, {spent / pricing:.2f} times the pricing; "
        f"writer {megabytes:.0f} MB; store {size / 1e6:.1f} MB; status {status:.1f} s; "
        f"resumed in {resumed:.1f} s"
    )


def capacity(folder: Path, client: Any, cells: int, seconds: float) -> None:
    """Workers answer at once, claiming `seconds` a cell, so only the rest of the run takes time."""

    def pretend(request: bytes | None) -> task.Report | None:
        if request is None:
            return None
        outcomes = np.ones(len(pickle.loads(pickle.loads(request).jobs)), OUTCOME)
        for name in ("price", "cpu_time", "x_max_used", "damping_used"):
            outcomes[name] = np.random.default_rng(os.getpid()).random(len(outcomes))
        outcomes["wall_time"] = seconds
        return task.Report(outcomes, None, Environment((), (), ()))

    study = sweep.Study.from_toml(write_study(folder, cells))
    with mock.patch.object(fitness, "guarded_task", return_value=pretend):
        start = time.perf_counter()
        sweep.run(study, tempfile.mkdtemp(dir=folder), client, progress=False)
        rate = cells / (time.perf_counter() - start)
    print(
        f"Cells of {1e3 * seconds:g} ms: writer and scheduler take {rate:,.0f} a second, "
        f"enough for {rate * seconds:,.0f} workers (a projection)"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        for cells in (100_000, 1_000_000):
            real_run(Path(name), cells)
        with cluster_for(None, WORKERS) as client:
            for cells, seconds in ((1_000_000, 1e-3), (200_000, 1e-2), (20_000, 1e-1)):
                capacity(Path(name), client, cells, seconds)


if __name__ == "__main__":
    main()
