"""Workers that are paused, short of memory, or started only when there is work."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from distributed.deploy.adaptive import Adaptive

import sweep
from benchmarks import audit, made_up, probe
from pricers import Gaussian
from support.faulty import BAD_M
from support.sweeps import small_study
from sweep.store import census, failures

pytestmark = pytest.mark.slow
LOOPBACK = "127.0.0.1:0"
TCP = {"host": "127.0.0.1", "protocol": "tcp://"}


@contextmanager
def workers_here(count, **options):
    """Real workers, in this process to save starting them. Their pricing processes are apart."""
    options = {"threads_per_worker": 1, "memory_limit": 0, "dashboard_address": LOOPBACK} | options
    with (
        LocalCluster(n_workers=count, processes=False, **TCP, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


def set_pause(worker, fraction):
    """Have Dask's own monitor pause the worker once it holds this share of its memory limit."""
    worker.memory_manager.memory_pause_fraction = fraction


def test_a_run_says_that_its_workers_are_paused_and_goes_on_when_they_are_not(tmp_path, capsys):
    said = []

    def heard():
        said.append(capsys.readouterr().err)
        return "Waiting for workers: Dask has paused 1 for lack of memory" in "".join(said)

    with workers_here(1, memory_limit="64GB") as (cluster, client), ThreadPoolExecutor() as pool:
        set_pause(cluster.workers[0], 1e-6)
        audit.wait_for(lambda: not cluster.scheduler.running)
        run = pool.submit(sweep.run, small_study(), tmp_path / "s.zarr", client)
        try:
            audit.wait_for(heard, seconds=60)
        finally:
            set_pause(cluster.workers[0], 1.0)
        audit.check_complete(run.result(120), audit.plain_loop(small_study()))


def test_the_batches_of_a_worker_that_stays_paused_go_to_the_others(tmp_path):
    study, store = made_up.study(2000), tmp_path / "s.zarr"
    with (
        workers_here(2, memory_limit="64GB") as (cluster, client),
        made_up.results(0.003, wait=True),
        ThreadPoolExecutor() as pool,
    ):
        # Dask would steal some of them, and never all.
        cluster.sync(cluster.scheduler.extensions["stealing"].stop)
        run = pool.submit(sweep.run, study, store, client)
        audit.wait_for(lambda: cluster.workers[0].state.ready, pause=0.002)
        set_pause(cluster.workers[0], 1e-6)
        try:
            assert (run.result(60)["status"] == 1).all()
            assert len(cluster.scheduler.running) == 1
        finally:
            set_pause(cluster.workers[0], 1.0)


@dataclass(frozen=True)
class Greedy(probe.Probe):
    def on_price(self, option, method):
        if getattr(method, "M", None) == BAD_M:
            held = []
            for _ in range(200):
                held.append(np.ones(2**20))
                time.sleep(0.002)


def test_a_cell_that_would_exhaust_a_workers_memory_fails_alone(tmp_path):
    # The test's own process is the worker, and the greedy cell would take 1.6 GB more.
    limit = int(1.3 * psutil.Process().memory_info().rss) + 600 * 2**20
    with workers_here(1, threads_per_worker=2, memory_limit=limit) as (_, client):
        ds = sweep.run(small_study(Greedy(0.2)), tmp_path / "s.zarr", client)
    assert ds["status"].squeeze().values.tolist() == [3 if M == BAD_M else 1 for M in ds["M"]]
    audit.check_partial(ds, audit.plain_loop(small_study(Gaussian(0.2))))
    [failure] = failures(tmp_path / "s.zarr")
    assert "lack of memory" in failure.message and "memory limit is" in failure.message


def test_an_adaptive_cluster_starts_with_one_job_and_grows_to_its_maximum(tmp_path):
    asked = []

    class Watched(Adaptive):
        async def target(self):
            asked.append((len(self.cluster.scheduler.workers), await super().target()))
            return asked[-1][1]

    store = tmp_path / "s.zarr"
    with (
        workers_here(0, threads_per_worker=4) as (cluster, client),
        made_up.results(0.1, wait=True),
        ThreadPoolExecutor() as pool,
    ):
        cluster.adapt(Watched, maximum=10)
        run = pool.submit(sweep.run, made_up.study(200_000), store, client)
        try:
            audit.wait_for(lambda: len(cluster.scheduler.workers) == 10, seconds=90)
        finally:
            client.close()
        with pytest.raises(sweep.SweepError):
            run.result(60)
    assert max(jobs for workers, jobs in asked if not workers) == 1
    assert census(store).pending
