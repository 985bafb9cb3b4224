"""Run workers in Slurm jobs, through dask-jobqueue, with the scheduler in this process."""

import asyncio
import getpass
import logging
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import psutil
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Client, Security
from distributed.core import Status
from distributed.deploy.adaptive import Adaptive

from sweep.errors import InputError, SweepError
from sweep.execution.cluster_file import Slurm
from sweep.progress import note

_LOOPBACK = "127.0.0.1:0"
# Slurm's controller is shared, so it is asked seldom, and only while a job has yet to start.
POLL_SECONDS = 10.0
_LONGEST_POLL_SECONDS = 600.0
_FAILED_STARTS = 3
_COMMAND_SECONDS = 120
# Slurm reads these variables as options. They would override the job's script, hide jobs from
# squeue, and make scancel skip them.
_OPTION_VARIABLES = ("SBATCH_", "SQUEUE_", "SCANCEL_")
# A job's number and cluster, as sbatch gives them plainly, with --parsable, or through a wrapper.
_SUBMITTED = (
    re.compile(r"Submitted batch job (\d+)(?: on cluster (\S+))?"),
    re.compile(r"^(\d+)(?:;(\S+))?$", re.MULTILINE),
    re.compile(r"(\d+)()"),
)


@contextmanager
def slurm_client(profile: Slurm) -> Iterator[Client]:
    """A client of a cluster that grows and shrinks with the work, and ends with the block."""
    interfaces = psutil.net_if_addrs()
    if profile.interface and profile.interface not in interfaces:
        raise InputError(
            f"[slurm] interface: this node has no {profile.interface}, only {', '.join(interfaces)}"
        )
    if ignored := sorted(name for name in os.environ if name.startswith("SBATCH_")):
        note(f"Ignoring {', '.join(ignored)}: Slurm jobs take their options from the profile.")
    causes: list[str] = []
    with ExitStack() as stack:
        security = stack.enter_context(_throwaway_certificates(profile.directory))
        arguments: dict[str, Any] = _job_arguments(profile) | {"security": security}
        _check_with_slurm(_Job("tls://scheduler:8786", name="trial", **arguments).job_script())
        link = {"distributed.dashboard.link": "http://127.0.0.1:{port}/status"}
        stack.enter_context(dask.config.set(link))
        arguments |= {"job_cls": _Job, "scheduler_options": {"dashboard_address": _LOOPBACK}}
        # The scheduler logs a traceback for each worker that is slow to die at the end.
        log = logging.getLogger("distributed.scheduler")
        stack.callback(log.setLevel, log.level)
        cluster = stack.enter_context(SLURMCluster(**arguments))
        stack.callback(log.setLevel, logging.CRITICAL)
        client = stack.enter_context(Client(cluster, set_as_default=False))

        def give_up(cause: str) -> None:
            causes.append(cause)
            client.close()

        # A run keeps only seconds of work in flight, so any backlog at all calls for more jobs.
        # A job's place in the queue is dear, so it is given up only after half a minute idle.
        cluster.adapt(
            _WatchfulAdaptive,
            give_up=give_up,
            minimum_jobs=profile.min_jobs,
            maximum_jobs=profile.max_jobs,
            target_duration="100ms",
            interval="1s",
            wait_count=30,
        )
        try:
            yield client
        except Exception:
            if not causes:
                raise
            raise SweepError(f"no Slurm job could start a worker. {causes[0]}") from None


def _job_arguments(profile: Slurm) -> dict[str, Any]:
    hours, seconds = divmod(profile.walltime, 3600)
    # Workers retire before Slurm would kill them, and not all in the same minute.
    lifetime, stagger = 0.9 * profile.walltime - 15, 0.05 * profile.walltime
    return {
        "cores": profile.cores,
        # Each thread prices in a process of its own, so one worker fills a job's cores.
        "processes": 1,
        "memory": profile.memory,
        "job_mem": f"{profile.memory // 2**20}M",
        "walltime": f"{hours}:{seconds // 60:02}:{seconds % 60:02}",
        "queue": profile.partition,
        "account": profile.account,
        "interface": profile.interface,
        "job_name": "sweep",
        "job_extra_directives": list(profile.options),
        "python": shlex.quote(sys.executable),
        "logs": profile.directory.absolute(),
        "worker_extra_args": [
            f"--lifetime={lifetime:.0f}s",
            f"--lifetime-stagger={stagger:.0f}s",
            f"--dashboard-address={_LOOPBACK}",
            "--no-dashboard",
        ],
    }


class _Job(SLURMJob):  # type: ignore[misc]
    """A job that may go to another cluster, have spaces in its paths, and say why it ended."""

    job_id: str | None

    def __init__(self, *args: Any, security: Any, logs: Path, **options: Any) -> None:
        self._logs = logs
        self._refusal = ""
        self.cluster = ""
        files = {
            "ca-file": security.tls_ca_file,
            "cert": security.tls_worker_cert,
            "key": security.tls_worker_key,
        }
        tls = [shlex.quote(f"--tls-{name}={path}") for name, path in files.items()]
        output = shlex.quote(f"{str(logs).replace('%', '%%')}/%j.log")
        options["worker_extra_args"] = [*options["worker_extra_args"], *tls]
        options["job_extra_directives"] = [f"--output={output}", *options["job_extra_directives"]]
        super().__init__(*args, **options)

    @property
    def identity(self) -> tuple[str, str | None]:
        """The job's cluster and number. Two clusters may give out the same number."""
        return self.cluster, self.job_id

    async def start(self) -> None:
        try:
            with self.job_file() as script:
                answer = await asyncio.to_thread(_slurm, "sbatch", script)
        except (OSError, subprocess.TimeoutExpired) as error:
            self._refusal = str(error)
        else:
            # A refusal, such as a limit on queued jobs, need not stop the jobs that did get in.
            self._refusal = answer.stderr.strip() or answer.stdout.strip()
            found = (pattern.search(answer.stdout) for pattern in _SUBMITTED)
            if not answer.returncode and (match := next(filter(None, found), None)):
                self.job_id, self.cluster = match.groups("")
        self.status = Status.running

    async def close(self) -> None:
        if self.job_id is not None:
            with suppress(OSError, subprocess.TimeoutExpired):
                await asyncio.to_thread(_slurm, "scancel", *_on(self.cluster), self.job_id)
        self.status = Status.closed

    def epitaph(self) -> str:
        """Why this job ended without a worker."""
        if self.job_id is None:
            return f"Slurm refused the last one: {self._refusal}"
        log = self._logs / f"{self.job_id}.log"
        try:
            tail = log.read_text(errors="replace").splitlines()[-5:]
        except OSError:
            return f"Job {self.job_id} left no log; can the compute nodes write to {self._logs}?"
        return "\n  ".join([f"The last one's log, {log}, ends:", *tail])


@contextmanager
def _throwaway_certificates(directory: Path) -> Iterator[Security]:
    """Mutual TLS for one run, as other users of the machines can reach the scheduler's port."""
    fresh: Any = Security.temporary()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        private = tempfile.TemporaryDirectory(prefix="keys-", dir=directory.absolute())
    except OSError as error:
        raise InputError(f"[slurm] directory: cannot write {directory}: {error.strerror}") from None
    with private as folder:
        cert, key = Path(folder, "cert.pem"), Path(folder, "key.pem")
        cert.write_text(fresh.tls_worker_cert)
        key.touch(0o600)
        key.write_text(fresh.tls_worker_key)
        files = {
            f"tls_{role}_{kind}": str(path)
            for role in ("client", "scheduler", "worker")
            for kind, path in (("cert", cert), ("key", key))
        }
        yield Security(require_encryption=True, tls_ca_file=str(cert), **files)


def _check_with_slurm(script: str) -> None:
    """A wrong partition or too much memory is better refused now than found in the morning."""
    try:
        answer = _slurm("sbatch", "--test-only", script=script)
    except FileNotFoundError:
        raise InputError(
            "sbatch is not on the PATH; run this where you submit Slurm jobs"
        ) from None
    except subprocess.TimeoutExpired:
        raise SweepError("Slurm's controller does not answer sbatch") from None
    if answer.returncode:
        raise InputError(f"Slurm refuses the profile's jobs: {answer.stderr.strip()}")


class _WatchfulAdaptive(Adaptive):
    """Replaces jobs that die while starting, and calls `give_up` with the cause if they all do.

    Dask replaces a worker that leaves, but would wait all night for one that never arrives.
    """

    def __init__(self, cluster: Any, give_up: Callable[[str], None], **options: Any) -> None:
        super().__init__(cluster, **options)
        self._jobs: dict[str, Any] = cluster.workers
        self._give_up = give_up
        self._started: set[tuple[str, str]] = set()
        self._failures: list[str] = []
        self._next_poll = 0.0
        self._busy = False

    async def adapt(self) -> None:
        if self._busy:
            return
        self._busy = True
        try:
            await self._forget_ended_jobs()
            if self.observed or len(self._failures) < _FAILED_STARTS:
                await super().adapt()
            elif not self._jobs:
                self.stop(reason="no job starts")
                await asyncio.to_thread(self._give_up, self._failures[-1])
        finally:
            self._busy = False

    async def _forget_ended_jobs(self) -> None:
        connected = self.observed
        running = {job.identity for name, job in self._jobs.items() if name in connected}
        if running - self._started:
            self._started |= running
            self._failures.clear()
            self._next_poll = min(self._next_poll, time.monotonic() + POLL_SECONDS)
        absent = {
            name: job for name, job in self._jobs.items() if job.identity not in self._started
        }
        if not absent or time.monotonic() < self._next_poll:
            return
        for cluster in {job.cluster for job in absent.values()}:
            queued = await asyncio.to_thread(_queued_jobs, cluster)
            if queued is not None:
                ended = {
                    name: job
                    for name, job in absent.items()
                    if job.cluster == cluster and job.job_id not in queued
                }
                self._failures += [job.epitaph() for job in ended.values()]
                await self.scale_down(list(ended))
        # While other workers carry the run, a bad node must not draw a stream of new jobs.
        pause = POLL_SECONDS * (1 + len(self._failures) if connected else 1)
        self._next_poll = time.monotonic() + min(pause, _LONGEST_POLL_SECONDS)


def _queued_jobs(cluster: str) -> set[str] | None:
    """This user's pending and running jobs, or None if the controller does not answer."""
    options = ["--all", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    try:
        answer = _slurm("squeue", *options, *_on(cluster))
    except (OSError, subprocess.TimeoutExpired):
        return None
    # With --clusters the list has a heading, even under --noheader.
    lines = map(str.strip, answer.stdout.splitlines())
    return None if answer.returncode else set(filter(str.isdigit, lines))


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _slurm(*command: str, script: str = "") -> subprocess.CompletedProcess[str]:
    """Run one of Slurm's commands, without the user's own defaults for its options."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_OPTION_VARIABLES)}
    return subprocess.run(
        command,
        input=script,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_COMMAND_SECONDS,
    )
