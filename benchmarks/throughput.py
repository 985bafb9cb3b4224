"""What a sweep costs beyond its prices: the same cells on two warm workers, four ways.

python -m benchmarks.throughput [cheap] [dear] [--rounds N] [--no-peers]
"""

import argparse
import itertools
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import psutil

import sweep
from pricers import BarrierOption, Exponential, Kou, Market, price
from sweep.execution.clusters import cluster_for

WORKERS = 2
# For each kind of cell: the number of processes, and the study's N and M.
KINDS = {
    "cheap": (30, [8, 12, 26], [192, 256, 320, 384, 448, 512]),
    "dear": (20, [104, 126, 252], [768, 1024, 1280, 1536, 1792, 2048]),
}
KOU = Kou(sigma=0.1, lam=3, p=0.3, eta1=40, eta2=12)


@cache
def study(kind: str, processes: int = 0) -> sweep.Study:
    """504 cells for each process: `cheap` ones of about 1 ms or less, or `dear` ones of several."""
    count, N, M = KINDS[kind]
    return sweep.Study(
        market=Market(spot=1.0, rate=0.05, dividend=0.02),
        option=BarrierOption("call", strike=1.1, maturity=1.0, dates=52, lower=0.8, upper=1.2),
        processes={str(n): replace(KOU, sigma=0.1 + 0.005 * n) for n in range(processes or count)},
        filter=[Exponential(order) for order in range(4, 32, 2)],
        N=N,
        M=M,
        reference_accuracy=1e-10,
    )


def cell(kind: str, **point: Any) -> float:
    """One price of the study."""
    whole = study(kind)
    return price(
        *whole.contract(point), whole.processes[point["process"]], whole.scheme(point)
    ).value


def _cell_at(kind: str, point: dict[str, Any]) -> float:
    return cell(kind, **point)


def _points(of: sweep.Study) -> list[dict[str, Any]]:
    return [dict(zip(of.axes, v, strict=True)) for v in itertools.product(*of.axes.values())]


def _cpu_seconds() -> float:
    """Of this process and all below it: writer, scheduler, workers and pricing processes."""
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return float(sum(sum(process.cpu_times()[:2]) for process in family))


def _timed(
    way: Callable[[sweep.Study], Any], of: sweep.Study, expected: Any
) -> tuple[float, float]:
    """Wall time, and CPU time, which other work on the machine disturbs less."""
    cpu, start = _cpu_seconds(), time.perf_counter()
    prices = np.ravel(way(of))
    seconds = time.perf_counter() - start
    cpu = _cpu_seconds() - cpu
    np.testing.assert_allclose(prices, expected, atol=1e-10)
    return seconds, cpu


def main(kind: str, rounds: int, *, peers: bool) -> None:
    whole, at = study(kind), partial(_cell_at, kind)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with (
        multiprocessing.get_context("spawn").Pool(WORKERS) as pool,
        cluster_for(None, WORKERS) as client,
        tempfile.TemporaryDirectory() as folder,
    ):

        def swept(of: sweep.Study) -> Any:
            return sweep.run(of, tempfile.mkdtemp(dir=folder), client, progress=False).load()

        def xyz(of: sweep.Study) -> Any:
            import xyzpy

            return xyzpy.combo_runner(
                cell, dict(of.axes), constants={"kind": kind}, num_workers=WORKERS, verbosity=0
            )

        # Only the sweep also computes references, times each price and writes a store.
        ways: dict[str, Callable[[sweep.Study], Any]] = {
            "multiprocessing.Pool": lambda of: pool.map(at, _points(of), chunksize=32),
            "sweep.run": lambda of: swept(of)["price"],
            "a Dask future per cell": lambda of: client.gather(
                client.map(at, _points(of), pure=False)
            ),
        }
        if find_spec("xyzpy"):
            ways["xyzpy"] = xyz
        if not peers:
            ways = {name: ways[name] for name in ("multiprocessing.Pool", "sweep.run")}
        for way in ways.values():
            way(study(kind, 2))
        first = swept(whole)
        times: dict[str, list[tuple[float, float]]] = {name: [] for name in ways}
        for turn, (name, way) in itertools.product(range(rounds), ways.items()):
            if turn == 0 or name in ("multiprocessing.Pool", "sweep.run"):
                times[name].append(_timed(way, whole, first["price"].values.ravel()))

    low, middle, high = 1e3 * np.quantile(first["cpu_time"], [0.01, 0.5, 0.99])
    print(f"{whole.size:,} cells of {low:.2f} to {high:.2f} ms (median {middle:.2f} ms)")
    # A shared machine's speed drifts, so each time is set against the pool's in the same round.
    bare = np.array(times["multiprocessing.Pool"])
    print(f"The pool took {bare[:, 0].min():.1f} to {bare[:, 0].max():.1f} s")
    for name, turns in times.items():
        ratios = turns / bare[: len(turns)]
        wall, cpu = np.median(ratios, axis=0)
        each = ", ".join(f"{ratio:.2f}" for ratio in ratios[:, 0])
        print(f"{name:24}{wall:5.2f} x the pool ({each}); CPU time {cpu:.2f} x")


if __name__ == "__main__":
    # Workers must find `cell` in a module, not in this script.
    from benchmarks import throughput

    parser = argparse.ArgumentParser()
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    for each in arguments.kinds:
        throughput.main(each, arguments.rounds, peers=not arguments.no_peers)
