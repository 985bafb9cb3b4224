"""The writer is killed or interrupted, for real, and the same study carries on."""

import os
import random
import signal

import psutil
import pytest

import sweep
from benchmarks import audit, probe
from benchmarks.local_kills import Trial
from support.sweeps import check_resumes, wait_for_cells
from sweep.cli.main import main

pytestmark = pytest.mark.slow


def test_kills_lose_nothing_stored_and_leave_no_workers(tmp_path):
    chance = random.Random(1)
    trial = Trial(tmp_path, strikes=30, pause=0.005)
    trial.kill_creating(chance.uniform(0, 0.05))
    trial.kill_starting(chance.uniform(1, 3))
    trial.kill_pricing(chance.uniform(1.5, 2.5))
    trial.finish()
    assert len(trial.lost_seconds) == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_flushes_stops_the_workers_and_says_how_to_resume(
    tmp_path, launch, client, number
):
    store = tmp_path / "s.zarr"
    run = launch(probe.command(tmp_path / "log", 10, 0.1, store), start_new_session=True)
    wait_for_cells(store)
    family = psutil.Process(run.pid).children(recursive=True)
    # A terminal signals the whole group.
    os.killpg(run.pid, number)
    assert run.wait(60) == 130
    audit.wait_for(lambda: not audit.living(family), seconds=15)
    *progress, last = run.output.read_text().splitlines()
    assert "run the same command again to resume" in last
    assert all(" cells, 0 failed" in line or "Waiting" in line for line in progress)
    done = int((audit.snapshot(store)["status"] == 1).sum())
    assert f" {done:,}/6,400 cells" in progress[-1]
    check_resumes(store, 10, client)


def test_a_live_run_keeps_to_loopback_and_locks_its_store(tmp_path, launch, client, capsys):
    store = tmp_path / "s.zarr"
    run = launch(probe.command(tmp_path / "log", 10, 0.1, store))
    wait_for_cells(store)
    family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
    sockets = [each for process in family for each in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    with pytest.raises(ValueError, match=f"locked by another run .process {run.pid} "):
        sweep.run(probe.probe_study(strikes=10), store, client)
    assert main(["status", str(store)]) == 0
    assert "probe: running" in capsys.readouterr().out

    run.kill()
    run.wait()
    assert main(["status", str(store)]) == 0
    assert "probe: stopped" in capsys.readouterr().out
    check_resumes(store, 10, client)


def test_the_callers_signal_handlers_come_back(tmp_path, client):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    sweep.run(probe.probe_study(), tmp_path / "s.zarr", client)
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before
