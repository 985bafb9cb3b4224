"""Adaptive scaling that notices Slurm jobs which end before their worker connects."""

import asyncio
import getpass
import subprocess
import time
from collections.abc import Callable
from typing import Any

from distributed.deploy.adaptive import Adaptive

# Slurm's controller is shared, so it is asked seldom, and only while a job has yet to start.
POLL_SECONDS = 10.0
_LONGEST_POLL_SECONDS = 600.0
_FAILED_STARTS = 3


class WatchfulAdaptive(Adaptive):
    """Replaces jobs that die while starting, and calls `give_up` with the cause if they all do.

    Dask replaces a worker that leaves, but would wait all night for one that never arrives.
    """

    def __init__(self, cluster: Any, give_up: Callable[[str], None], **options: Any) -> None:
        super().__init__(cluster, **options)
        self._jobs: dict[str, Any] = cluster.workers
        self._give_up = give_up
        self._started: set[str] = set()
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
        running = {job.job_id for name, job in self._jobs.items() if name in connected}
        if running - self._started:
            self._started |= running
            self._failures.clear()
            self._next_poll = min(self._next_poll, time.monotonic() + POLL_SECONDS)
        absent = {name: job for name, job in self._jobs.items() if job.job_id not in self._started}
        if not absent or time.monotonic() < self._next_poll:
            return
        queued = await asyncio.to_thread(_queued_jobs)
        if queued is not None:
            ended = {name: job for name, job in absent.items() if job.job_id not in queued}
            self._failures += [job.epitaph() for job in ended.values()]
            await self.scale_down(list(ended))
        # While other workers carry the run, a bad node must not draw a stream of new jobs.
        pause = POLL_SECONDS * (1 + len(self._failures) if connected else 1)
        self._next_poll = time.monotonic() + min(pause, _LONGEST_POLL_SECONDS)


def _queued_jobs() -> set[str] | None:
    """This user's pending and running jobs, or None if the controller does not answer."""
    command = ["squeue", "--all", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    return set(answer.stdout.split())
