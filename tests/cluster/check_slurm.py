"""The Slurm profile on a real one-node Slurm, in a network namespace of its own.

It needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2, and takes several
minutes, so it runs only by name: pytest tests/cluster/check_slurm.py
"""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import time

import pytest
import xarray as xr

from benchmarks.audit import wait_for
from support.recipes import (
    STUDY,
    SWEEP,
    assert_equals_a_loop,
    network,
    running,
    write_study,
)

CONFIGURATION = """
ClusterName=check
SlurmctldHost={host}(10.77.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=10.77.0.1 CPUs=2 RealMemory=4096
PartitionName=main Nodes={host} Default=YES
"""
PROFILE = """
[slurm]
cores = 1
memory = "1GB"
walltime = "00:01:00"
max_jobs = 2
partition = "main"
interface = "eth0"
directory = "my logs"
"""
# Far more work than one generation of jobs can do, on any machine.
ENDLESS = STUDY.replace("[128, 256]", str(list(range(4096, 44096, 2))))


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """The words that run a command on the node."""
    folder = tmp_path_factory.mktemp("slurm")
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    # Nothing here uses cgroups, but unless it is told a version slurmd insists on finding them.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munged = ["munged", "--foreground", "--force"]
    munged += [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
    with contextlib.ExitStack() as stack:
        (on_node,) = stack.enter_context(network("node"))
        on_node += ["env", f"SLURM_CONF={folder}/slurm.conf"]
        stack.enter_context(running(*on_node, *munged))
        wait_for((folder / "munge.socket").exists)
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(running(*on_node, daemon, "-D"))
        wait_for(lambda: ask(on_node, "sinfo -h -o %t") == ["idle"])
        yield on_node


def ask(node, command):
    return subprocess.run([*node, *command.split()], capture_output=True, text=True).stdout.split()


def sweep_run(node, folder, study=STUDY, profile=PROFILE):
    (folder / "slurm.toml").write_text(profile)
    files = [write_study(folder, study), "-o", folder / "out.zarr"]
    return [*node, *SWEEP, "run", *files, "--cluster", folder / "slurm.toml"]


def test_a_study_finishes_and_leaves_no_job(node, tmp_path):
    subprocess.run(sweep_run(node, tmp_path), check=True, timeout=300)
    assert_equals_a_loop(tmp_path / "out.zarr", tmp_path / "study.toml")
    wait_for(lambda: not ask(node, "squeue -h"), seconds=40)


def test_jobs_grow_retire_and_are_replaced_until_ctrl_c(node, tmp_path):
    def retired():
        logs = (tmp_path / "my logs").glob("*.log")
        return [log.stem for log in logs if "worker-lifetime-reached" in log.read_text()]

    def two_running():
        time.sleep(1)
        jobs = ask(node, "squeue -h -t running -o %i")
        assert len(jobs) <= 2
        return jobs if len(jobs) == 2 else []

    with running(*sweep_run(node, tmp_path, ENDLESS)) as run:
        first = wait_for(two_running)
        wait_for(lambda: set(first) <= set(retired()))
        second = wait_for(lambda: set(two_running()) - set(first))
        preempted = second.pop()
        ask(node, f"scancel {preempted}")
        wait_for(lambda: (jobs := two_running()) and not {preempted, *first} & set(jobs))
        wait_for(lambda: len(retired()) > 2)
        for job in first:
            assert "JobState=COMPLETED" in ask(node, f"scontrol show job {job}")
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    wait_for(lambda: not ask(node, "squeue -h"), seconds=40)
    assert not list((tmp_path / "my logs").glob("keys-*"))
    status = xr.open_zarr(tmp_path / "out.zarr").status.load()
    assert status.isin([1, 2]).any()
    assert (status < 3).all(), "a retired or cancelled job was blamed on a cell"


IDLE = """
import sys, time
from sweep.execution.clusters import connect
with connect(sys.argv[1]) as client:
    backlog = client.map(time.sleep, [1] * 1000, pure=False)
    client.wait_for_workers(2)
    client.cancel(backlog)
    time.sleep(600)
"""


def test_idle_jobs_are_given_back_and_a_killed_run_leaves_none(node, tmp_path):
    (tmp_path / "slurm.toml").write_text(PROFILE.replace("00:01:00", "01:00:00"))
    with running(*node, sys.executable, "-c", IDLE, tmp_path / "slurm.toml"):
        for jobs in (2, 1):
            wait_for(lambda jobs=jobs: len(ask(node, "squeue -h -t running -o %i")) == jobs)
    wait_for(lambda: not ask(node, "squeue -h"))


@pytest.mark.parametrize(
    ("old", "new", "status", "expected"),
    [
        ('"main"', '"absent"', 2, "[Ii]nvalid partition"),
        ('"1GB"', '"1TB"', 2, "Memory specification|node configuration"),
        ("max_jobs", 'options = ["--output=/absent/log"]\nmax_jobs', 1, "left no log"),
    ],
)
def test_a_profile_that_cannot_work_ends_the_run(node, tmp_path, old, new, status, expected):
    command = sweep_run(node, tmp_path, profile=PROFILE.replace(old, new))
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == status
    assert re.search(expected, done.stderr)
    assert "Traceback" not in done.stderr
