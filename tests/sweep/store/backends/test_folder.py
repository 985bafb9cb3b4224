"""One writer for a folder, with locks and without, and folders that are hard to rename."""

import fcntl
import shutil
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest

import sweep
from benchmarks import audit
from support.sweeps import fill_made_up, made_up, small_study
from sweep.plan import Cells
from sweep.store import locate, open_writer
from sweep.store.backends import fence
from sweep.store.backends.base import LOCK

STUDY = small_study()


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("LEVY_SWEEP_LEASE_SECONDS", "5")
    return fill_made_up(tmp_path / "s.zarr", STUDY, slice(0, 2))


@pytest.fixture
def no_locks():
    """As between two nodes whose locks are each their own."""
    with mock.patch.object(fcntl, "flock"), mock.patch.object(fcntl, "fcntl"):
        yield


def prices(store):
    return sweep.open(store, chunked=False, verify=True)["price"].values.ravel().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("lacking", [["flock"], ["flock", "fcntl"]])
def test_a_second_writer_is_refused_whatever_locks_there_are(store, monkeypatch, lacking):
    for name in lacking:
        monkeypatch.setattr(fcntl, name, mock.Mock())
    with open_writer(store, STUDY) as first:
        assert locate(store).is_locked()
        with pytest.raises(sweep.InputError, match=r"locked by another run \(process \d+ on"):
            fill_made_up(store, STUDY)
        first.add(Cells(STUDY), np.arange(2, 8), made_up(np.arange(2.0, 8)))
        first.flush()
    assert not locate(store).is_locked() and prices(store) == list(range(8))


@pytest.mark.slow
def test_the_lock_of_an_older_version_is_respected(store):
    with (store / LOCK).open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(sweep.InputError, match="locked by another run"):
            fill_made_up(store, STUDY)


@pytest.mark.slow
def test_a_paused_writer_that_was_taken_for_dead_does_no_harm(store, no_locks, monkeypatch):
    monkeypatch.setenv("LEVY_SWEEP_LEASE_SECONDS", "0.3")
    monkeypatch.setattr(fence, "_keep_beating", lambda *_: None)
    with open_writer(store, STUDY) as first:
        first.add(Cells(STUDY), np.array([2]), made_up([2.0]))
        first.flush()
        with mock.patch.object(socket, "gethostname", return_value="another-node"):
            fill_made_up(store, STUDY)
        first.add(Cells(STUDY), np.array([3]), made_up([-3.0]))
        with pytest.raises(sweep.SweepError, match="another run took over"):
            first.flush()
    assert prices(store) == list(range(8))


@pytest.mark.slow
def test_no_cell_is_lost_when_runs_start_at_once_without_locks(tmp_path, no_locks):
    store, start = tmp_path / "s.zarr", threading.Barrier(4)

    def stored(position):
        start.wait()
        try:
            with open_writer(store, STUDY) as writer:
                writer.recover()
                writer.add(Cells(STUDY), np.array([position]), made_up([float(position)]))
                writer.flush()
        except sweep.SweepError as error:
            assert "another run" in str(error)
            return False
        return True

    with ThreadPoolExecutor(4) as pool:
        done = np.flatnonzero(list(pool.map(stored, range(4))))
    assert audit.snapshot(store)["status"].values.ravel()[done].all()
    assert [path.name for path in tmp_path.iterdir()] == ["s.zarr"]


@pytest.mark.slow
def test_neither_a_killed_run_nor_a_copy_of_a_live_one_is_waited_for(store, launch, monkeypatch):
    monkeypatch.setenv("LEVY_SWEEP_LEASE_SECONDS", "3600")
    script = (
        f"from sweep.store import locate\nwith locate({str(store)!r}).locked(): print(1); input()"
    )
    run = launch([sys.executable, "-u", "-c", script], stdin=-1)
    audit.wait_for(run.output.read_text)
    assert not locate(shutil.copytree(store, store.with_name("copy"))).is_locked()
    run.kill()
    audit.wait_for(lambda: not locate(store).is_locked(), seconds=30)
    assert prices(fill_made_up(store, STUDY)) == list(range(8))
    assert not list(store.glob("status/writer.staging*"))


def test_no_file_is_open_in_a_folder_that_is_renamed(tmp_path):
    """A Windows drive under WSL refuses that, and refuses to rename onto an empty folder."""
    rename, renamed = Path.rename, []

    def strictly(path, target):
        held = [Path(file.path) for file in psutil.Process().open_files()]
        if target.exists() or any(path in file.parents for file in held):
            raise PermissionError(13, "Permission denied")
        renamed.append(rename(path, target))

    (store := tmp_path / "s.zarr").mkdir()
    with mock.patch.object(Path, "rename", strictly):
        fill_made_up(store, STUDY)
    assert renamed == [store]
