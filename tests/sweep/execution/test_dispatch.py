"""Runs on a scheduler and workers that the test starts, and takes away."""

import json
import os
import signal
import sys
import sysconfig
from pathlib import Path

import pytest
from distributed import Client

import sweep
from benchmarks import audit, probe
from support.sweeps import check_resumes, small_study, wait_for_cells
from sweep.store import census

ROOT = Path(__file__).parents[3]


class Cluster:
    """A scheduler without this package, and workers on request."""

    def __init__(self, folder, launch):
        self._folder, self._launch = folder, launch
        self._bare = folder / "site"
        self._bare.mkdir()
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if entry.name not in ("pricers", "sweep"):
                (self._bare / entry.name).symlink_to(entry)
        file = folder / "scheduler.json"
        options = ["--port", "0", "--scheduler-file", str(file)]
        self.scheduler = self._dask(["scheduler", *options], self._bare, "-S")
        audit.wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def worker(self, package="same", threads=1):
        arguments = ["worker", self.address, "--no-nanny", "--nthreads", str(threads)]
        if package == "missing":
            return self._dask(arguments, self._bare, "-S")
        if package == "older":
            (self._folder / "older" / "pricers").mkdir(parents=True)
            (self._folder / "older" / "pricers" / "__init__.py").write_text("__version__ = '0.0.1'")
            return self._dask(arguments, self._folder / "older")
        return self._dask(arguments, ROOT)

    def run(self, store, strikes=10, pause=0.02, **environment):
        command = probe.command(store.with_name("log"), strikes, pause, store, "--cluster")
        return self._launch([*command, self.address], env=os.environ | environment)

    def _dask(self, arguments, path, *flags):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, *flags, "-m", "dask", *arguments, *loopback]
        environment = {"PYTHONPATH": str(path), "DASK_TEMPORARY_DIRECTORY": str(self._folder)}
        return self._launch(command, cwd=self._folder, env=os.environ | environment)


@pytest.fixture
def cluster(tmp_path, launch):
    return Cluster(tmp_path, launch)


def test_a_run_waits_for_workers_and_outlasts_them(tmp_path, cluster):
    store = tmp_path / "s.zarr"
    run = cluster.run(store)
    audit.wait_for(lambda: "Waiting for workers" in run.output.read_text())
    first = cluster.worker()
    wait_for_cells(store)
    first.kill()
    first.wait()
    assert census(store).pending
    cluster.worker(threads=4)
    assert run.wait(120) == 0
    audit.check_complete(audit.snapshot(store), audit.plain_loop(probe.probe_study(strikes=10)))


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_or_silent_scheduler_ends_the_run_with_an_error(tmp_path, cluster, client, number):
    store = tmp_path / "s.zarr"
    cluster.worker()
    run = cluster.run(store, pause=0.1, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="3s")
    wait_for_cells(store)
    cluster.scheduler.send_signal(number)
    assert run.wait(90) == 1
    output = run.output.read_text()
    assert f"lost the scheduler at {cluster.address}" in output
    assert "Traceback" not in output
    check_resumes(store, 10, client)


def test_workers_without_the_same_package_are_refused_at_the_start(tmp_path, cluster):
    for package in ("missing", "older", "same"):
        cluster.worker(package)
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(3, timeout=120)
        with pytest.raises(sweep.SweepError, match=r"pip install \.") as refusal:
            sweep.run(small_study(), tmp_path / "s.zarr", client)
    assert "it has levy-sweep 0.0.1" in str(refusal.value)
    assert "it cannot import levy-sweep (No module named 'pricers')" in str(refusal.value)
    assert census(tmp_path / "s.zarr").cells["pending"] == 8


def test_an_unfit_worker_that_joins_late_is_passed_over(tmp_path, cluster):
    store = tmp_path / "s.zarr"
    cluster.worker()
    run = cluster.run(store, pause=0.025)
    audit.wait_for((tmp_path / "log").exists)
    cluster.worker("older")
    assert run.wait(120) == 0
    assert run.output.read_text().count("Not using the worker") == 1
    audit.check_complete(audit.snapshot(store), audit.plain_loop(probe.probe_study(strikes=10)))


def test_a_run_with_only_unfit_late_workers_stops(tmp_path, cluster):
    run = cluster.run(tmp_path / "s.zarr")
    audit.wait_for(lambda: "Waiting for workers" in run.output.read_text())
    cluster.worker("missing")
    assert run.wait(120) == 1
    assert "cannot import levy-sweep" in run.output.read_text()
