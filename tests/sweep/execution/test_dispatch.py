"""Runs on a scheduler and workers that the test starts, and takes away."""

import signal

import pytest
from distributed import Client

import pricers
import sweep
from benchmarks import audit
from support.clusters import Cluster, other_python
from support.sweeps import check_resumes, small_study, wait_for_cells
from sweep.execution import roster
from sweep.store import census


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
    audit.check_complete(audit.snapshot(store), audit.probe_loop(10))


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
    for package in ("missing", "older", "edited", "same"):
        cluster.worker(package)
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(4, timeout=120)
        with pytest.raises(sweep.SweepError, match=r"pip install \.") as refusal:
            sweep.run(small_study(), tmp_path / "s.zarr", client)
    assert "it has levy-sweep 0.0.1" in str(refusal.value)
    assert f"it has levy-sweep {pricers.__version__} with other code" in str(refusal.value)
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
    audit.check_complete(audit.snapshot(store), audit.probe_loop(10))


def test_a_run_with_only_unfit_late_workers_stops(tmp_path, cluster):
    run = cluster.run(tmp_path / "s.zarr")
    audit.wait_for(lambda: "Waiting for workers" in run.output.read_text())
    cluster.worker("missing")
    assert run.wait(120) == 1
    assert "cannot import levy-sweep" in run.output.read_text()


def test_a_worker_on_another_python_is_named_and_passed_over(tmp_path, cluster, capsys):
    if (python := other_python()) is None:
        pytest.skip("needs a second minor version of Python, on the PATH or in pyenv")
    study, stranger = small_study(M=range(32, 432, 2)), cluster.worker(python=python)
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=120)
        [address] = client.nthreads()
        named = f"{address}: it runs Python 3."
        with pytest.raises(sweep.SweepError, match=named):
            sweep.run(study, tmp_path / "s.zarr", client)
        # It must survive a batch too, as it gets one if it joins in the middle of a run.
        answer = client.submit(roster.guarded_task(), {"request": b"batch"}).result(60)
        assert ": ".join(answer).startswith(named)
        cluster.worker()
        client.wait_for_workers(2, timeout=120)
        audit.check_complete(sweep.run(study, tmp_path / "s.zarr", client), audit.plain_loop(study))
    assert capsys.readouterr().err.count(f"Not using the worker at {named}") == 1
    assert stranger.poll() is None


def test_the_client_keeps_no_batch_that_it_has_sent(tmp_path, client):
    def kept():
        log = list(client.scheduler_comm.recent_message_log)
        return [message for sent in log for message in sent if message["op"] == "update-graph"]

    client.scheduler_comm.recent_message_log.clear()
    assert client.submit(abs, -1, pure=False).result(60) == 1
    assert kept(), "Dask no longer keeps what it sends here"
    sweep.run(small_study(), tmp_path / "s.zarr", client)
    assert not kept()


def test_dasks_log_of_messages_is_where_the_dispatcher_empties_it(client):
    """It is not public. If it moves, see `Dispatcher._forget_sent`."""
    client.submit(abs, -1).result()
    assert len(client.scheduler_comm.recent_message_log) > 0
