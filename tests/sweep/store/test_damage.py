"""Damaged chunks, and disks that take no more."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import sweep
from benchmarks import audit, probe
from support.sweeps import check_resumes, wait_for_cells
from sweep.cli.main import main
from sweep.store import open_dataset

STRIKES = 26
DAMAGE = {
    "flipped bit": lambda file, data: file.write_bytes(data[:9] + bytes([data[9] ^ 4]) + data[10:]),
    "emptied": lambda file, data: file.write_bytes(b""),
    "deleted": lambda file, data: file.unlink(),
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    """A store with a chunk for each of its two processes, and what it should hold."""
    store = tmp_path_factory.mktemp("finished") / "s.zarr"
    study = probe.probe_study(strikes=STRIKES)
    sweep.run(study, store, client)
    return store, audit.plain_loop(study)


@pytest.mark.parametrize(
    ("array", "damage", "cells", "references"),
    [
        ("price", "flipped bit", 520, 0),
        ("price", "deleted", 520, 0),
        ("cpu_time", "emptied", 520, 0),
        ("status", "flipped bit", 520, 0),
        ("error", "flipped bit", 0, 0),
        ("reference", "deleted", 0, 52),
        ("reference_error", "emptied", 0, 52),
    ],
)
def test_a_damaged_chunk_is_named_and_only_it_is_computed_again(
    tmp_path, finished, client, capsys, array, damage, cells, references
):
    store = shutil.copytree(finished[0], tmp_path / "s.zarr")
    file = min((store / array).glob("c.*"))
    DAMAGE[damage](file, file.read_bytes())
    name = f"{array}/{file.name}"
    with pytest.raises(sweep.SweepError, match=f"{name}.* Run the study again"):
        open_dataset(store).load()
    assert main(["status", str(store)]) == 1
    assert name in capsys.readouterr().err

    sweep.run(probe.probe_study(tmp_path / "log", STRIKES), store, client)
    assert name in capsys.readouterr().err
    kinds = [call.M is None for call in probe.calls(tmp_path / "log")]
    assert (kinds.count(False), kinds.count(True)) == (cells, references)
    audit.check_complete(audit.snapshot(store), finished[1])
    assert main(["status", str(store)]) == 0


@pytest.mark.parametrize("file", ["M/c.0", "process/c.0", "spot/c", "error/c.1.0.0.0.0.0.0"])
@pytest.mark.parametrize("damage", ["flipped bit", "deleted"])
def test_coordinates_and_errors_are_restored_without_pricing(tmp_path, finished, file, damage):
    store = shutil.copytree(finished[0], tmp_path / "s.zarr")
    DAMAGE[damage](store / file, (store / file).read_bytes())
    sweep.run(probe.probe_study(tmp_path / "log", STRIKES), store)
    assert audit.snapshot(store).identical(audit.snapshot(finished[0]))
    assert not (tmp_path / "log").exists()


class Disk:
    """A small tmpfs in a mount namespace of its own, which binds root as it does anyone."""

    def __init__(self, path, launch):
        path.mkdir()
        script = 'mount -t tmpfs -o size=2m tmpfs "$0" && echo ready && exec sleep 600'
        if not (shutil.which("unshare") and shutil.which("nsenter")):
            pytest.skip("needs Linux's unshare and nsenter")
        holder = launch(["unshare", "-Urm", "sh", "-c", script, str(path)])
        if audit.wait_for(holder.output.read_text) != "ready\n":
            pytest.skip(f"cannot mount a private tmpfs: {holder.output.read_text()}")
        self.path = path
        self.from_outside = Path(f"/proc/{holder.pid}/root{path}")
        self.enter = ["nsenter", f"--target={holder.pid}", "-U", "-m", "--preserve-credentials"]
        self.enter.append(f"--wd={Path(__file__).parents[3]}")

    def fill(self):
        with suppress(OSError), (self.from_outside / "ballast").open("ab", buffering=0) as file:
            while True:
                file.write(os.urandom(4096))

    def freeze(self):
        subprocess.run([*self.enter, "mount", "-o", "remount,bind,ro", self.path], check=True)


@pytest.fixture
def disk(tmp_path, launch):
    return Disk(tmp_path / "disk", launch)


def test_a_disk_that_fills_stops_the_run_and_keeps_what_was_stored(tmp_path, disk, launch, client):
    run = launch([*disk.enter, *probe.command(tmp_path / "log", 10, 0.1, disk.path / "s.zarr")])
    wait_for_cells(disk.from_outside / "s.zarr")
    audit.wait_for(lambda: disk.fill() or run.poll() is not None)
    output = run.output.read_text()
    assert run.returncode == 1
    assert "s.zarr: No space left on device" in output and "Traceback" not in output
    store = shutil.copytree(disk.from_outside / "s.zarr", tmp_path / "moved.zarr")
    check_resumes(store, 10, client)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(Disk.fill, "No space left on device"), (Disk.freeze, "Read-only file system")],
)
def test_a_disk_that_takes_no_store_is_named_at_once(disk, launch, spoil, cause):
    spoil(disk)
    run = launch([*disk.enter, sys.executable, "-m", "sweep", "run", "demo", "-o", disk.path / "s"])
    assert run.wait(60) == 1
    assert run.output.read_text() == f"sweep: cannot write to {disk.path / 's'}: {cause}.\n"
    assert {path.name for path in disk.from_outside.iterdir()} <= {"ballast"}


def test_a_read_only_store_can_be_inspected_but_not_resumed(tmp_path, finished, disk, launch):
    shutil.copytree(finished[0], disk.from_outside / "s.zarr")
    disk.freeze()
    store = disk.path / "s.zarr"
    status = launch([*disk.enter, sys.executable, "-m", "sweep", "status", store])
    run = launch([*disk.enter, *probe.command(tmp_path / "log", STRIKES, 0, store)])
    assert (status.wait(60), run.wait(60)) == (0, 1)
    assert "Read-only file system" in run.output.read_text()
