"""The Slurm profile with real workers, started by stand-ins for Slurm's three commands.

tests/cluster/check_slurm.py runs it on a real Slurm.
"""

import contextlib
import os
import signal

import psutil
import pytest

from benchmarks.audit import wait_for
from support.recipes import SWEEP, assert_equals_a_loop, running, write_study
from sweep.cli.main import main

pytestmark = pytest.mark.slow

# A job is a background shell, and its id is its process id. Each command notes its variables, and
# sees the jobs only on the cluster that they were sent to.
PREAMBLE = """
    cd "$(dirname "$0")"
    env | grep -E '^(SBATCH|SQUEUE|SCANCEL)_' >>variables
    asked=$(echo "$@" | sed -n 's/.*--clusters=\\([a-z]*\\).*/\\1/p')
"""
COMMANDS = {
    "sbatch": """
        [ ! -e refuse ] || { echo "invalid partition specified" >&2; exit 1; }
        [ "$1" != --test-only ] || exit 0
        [ ! -e full ] || { echo "QOSMaxSubmitJobPerUserLimit" >&2; exit 1; }
        script=$(mktemp script.XXXXXX) && cp "$1" "$script"
        sed -n 's/^#SBATCH --clusters=.*,//p' "$script" >cluster
        [ "$(wc -l <jobs)" -ge "$(cat duds)" ] || echo "echo no python here" >"$script"
        setsid sh -c 'exec sh "$0" >"../my logs/$$.log" 2>&1' "$script" >/dev/null 2>&1 &
        echo $! >>jobs
        echo "Submitted batch job $!$(sed 's/^/ on cluster /' cluster)"
    """,
    "squeue": """
        [ "$asked" = "$(cat cluster)" ] || exit 0
        [ -z "$asked" ] || echo "CLUSTER: $asked"
        for id in $(cat jobs); do grep -qs . "/proc/$id/cmdline" && echo "$id"; done; true
    """,
    "scancel": """
        for id; do :; done
        [ "$asked" = "$(cat cluster)" ] && echo "$id" >>asked-to-cancel && kill -9 "-$id"
    """,
}
PROFILE = """
[slurm]
cores = 2
memory = "2GB"
walltime = "01:00:00"
max_jobs = 1
interface = "lo"
directory = "my logs"
"""
ELSEWHERE = 'options = ["--clusters=east,west"]'


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    folder = tmp_path / "slurm"
    folder.mkdir()
    for name, body in COMMANDS.items():
        (folder / name).write_text(f"#!/bin/sh\n{PREAMBLE}{body}")
        (folder / name).chmod(0o755)
    (folder / "jobs").touch()
    (folder / "duds").write_text("0")
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("sweep.execution.slurm.POLL_SECONDS", 0.1)
    yield folder
    for job in live_jobs(folder):
        os.killpg(job, signal.SIGKILL)


def live_jobs(slurm):
    live = []
    for job in map(int, (slurm / "jobs").read_text().split()):
        with contextlib.suppress(psutil.NoSuchProcess):
            live += [job] if psutil.Process(job).status() != psutil.STATUS_ZOMBIE else []
    return live


def arguments(folder, profile=PROFILE):
    (folder / "slurm.toml").write_text(profile)
    files = [write_study(folder), "-o", folder / "out.zarr", "--cluster", folder / "slurm.toml"]
    return ["run", *map(str, files)]


def test_a_job_that_dies_starting_is_replaced_and_nothing_is_left_behind(
    slurm, tmp_path, monkeypatch, capsys
):
    """The jobs go to another cluster, and the user's shell has options of its own for Slurm."""
    for name in ("SBATCH_PARTITION", "SQUEUE_STATES", "SCANCEL_STATE"):
        monkeypatch.setenv(name, "other")
    (slurm / "duds").write_text("1")
    assert main(arguments(tmp_path, PROFILE + ELSEWHERE)) == 0
    assert "Ignoring SBATCH_PARTITION:" in capsys.readouterr().err
    assert (slurm / "variables").read_text() == ""
    assert (slurm / "jobs").read_text().split()[-1] in (slurm / "asked-to-cancel").read_text()
    assert_equals_a_loop(tmp_path / "out.zarr", tmp_path / "study.toml")
    wait_for(lambda: not live_jobs(slurm))
    assert [path.suffix for path in (tmp_path / "my logs").iterdir()] == [".log"] * 2
    script = max((path.read_text() for path in slurm.glob("script.*")), key=len)
    for part in ("-t 1:00:00", "--cpus-per-task=2", "--mem=2048M", "tls://127.0.0.1:"):
        assert part in script
    assert "--lifetime=3225s --lifetime-stagger=180s" in script


def test_ctrl_c_cancels_the_jobs_and_is_not_taken_for_success(slurm, tmp_path):
    with running(*SWEEP, *arguments(tmp_path)) as run:
        wait_for(lambda: live_jobs(slurm))
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    wait_for(lambda: not live_jobs(slurm), seconds=10)


@pytest.mark.parametrize(
    ("switch", "status", "expected"),
    [
        ("refuse", 2, "Slurm refuses the profile's jobs: invalid partition specified"),
        ("full", 1, "Slurm refused the last one: QOSMaxSubmitJobPerUserLimit"),
        ("duds", 1, "ends:\n  no python here"),
    ],
)
def test_a_run_whose_jobs_cannot_start_ends_with_the_cause(
    slurm, tmp_path, capsys, switch, status, expected
):
    (slurm / switch).write_text("1000")
    assert main(arguments(tmp_path)) == status
    assert expected in capsys.readouterr().err


def test_a_machine_that_cannot_submit_is_named_as_the_cause(slurm, tmp_path, monkeypatch, capsys):
    assert main(arguments(tmp_path, PROFILE.replace('"lo"', '"ib9"'))) == 2
    assert "this node has no ib9" in capsys.readouterr().err
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(arguments(tmp_path)) == 2
    assert "sbatch is not on the PATH" in capsys.readouterr().err
