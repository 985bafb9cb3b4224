"""Run workers in Slurm jobs, through dask-jobqueue, with the scheduler in this process."""

import logging
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
import psutil
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Client, Security
from distributed.core import Status

from sweep.errors import InputError, SweepError
from sweep.execution.cluster_file import Slurm
from sweep.execution.scaling import WatchfulAdaptive

_LOOPBACK = "127.0.0.1:0"


@contextmanager
def slurm_client(profile: Slurm) -> Iterator[Client]:
    """A client of a cluster that grows and shrinks with the work, and ends with the block."""
    interfaces = psutil.net_if_addrs()
    if profile.interface and profile.interface not in interfaces:
        raise InputError(
            f"[slurm] interface: this node has no {profile.interface}, only {', '.join(interfaces)}"
        )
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
            WatchfulAdaptive,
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
    """A job whose paths may hold spaces, and which can say why it ended."""

    def __init__(self, *args: Any, security: Any, logs: Path, **options: Any) -> None:
        self._logs = logs
        self._refusal = ""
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

    async def start(self) -> None:
        try:
            await super().start()
        except RuntimeError as error:
            # Such as a limit on queued jobs, which need not stop the jobs that did get in.
            self._refusal = str(error).rpartition("stderr:")[2].strip()
            self.status = Status.running

    async def close(self) -> None:
        await super().close()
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
        answer = subprocess.run(
            ["sbatch", "--test-only"], input=script, capture_output=True, text=True, timeout=120
        )
    except FileNotFoundError:
        raise InputError(
            "sbatch is not on the PATH; run this where you submit Slurm jobs"
        ) from None
    except subprocess.TimeoutExpired:
        raise SweepError("Slurm's controller does not answer sbatch") from None
    if answer.returncode:
        raise InputError(f"Slurm refuses the profile's jobs: {answer.stderr.strip()}")
