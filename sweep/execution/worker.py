"""What a Dask worker does with a batch.

It hands the batch to a pricing process (`child`), watches that process's time and memory, and
reports how the batch ended. Dask's own memory limit does not see the pricing processes.
"""

import ctypes
import os
import pickle
import selectors
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from subprocess import TimeoutExpired
from typing import IO, Any

import numpy as np
import psutil

from sweep.errors import SweepError
from sweep.execution.child import CODE, Refusal
from sweep.execution.messages import Report, Request
from sweep.outcomes import OUTCOME, Columns, Environment, Outcome, Status

_THREAD_CAPS = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_STARTS = 3
_DEATH = (EOFError, BrokenPipeError, pickle.UnpicklingError)
_WATCH_SECONDS = 0.05
# A process that has closed its pipe may be about to exit, with a status that says why.
_DYING_SECONDS = 1.0
# A price's own alarm does not cover imports and compiling, and a user's code may switch it off.
# The worker steps in when a price is this late.
GRACE_SECONDS = 300.0

_THREAD = threading.local()


class Pricer:
    """A pricing process, started when needed and again after it dies."""

    def __init__(self) -> None:
        self._process: Any = None
        self._path: list[str] = []

    def run(self, packed: bytes, memory_limit: int) -> Report:
        """Price as much of a request as fits in one batch's time."""
        request: Request = pickle.loads(packed)
        for fresh in (False, True):
            alive = self._process is not None and self._process.poll() is None
            if fresh or not alive or self._path != sys.path:
                self._start(memory_limit)
            culprit = None
            refusal: Refusal | None = None
            try:
                self._process.stdin.write(packed)
                self._process.stdin.flush()
                if (culprit := self._watch(request, memory_limit)) is None:
                    refusal = pickle.load(self._process.stdout)
            except _DEATH:
                culprit = _cause(self._end(_DYING_SECONDS), request.timeout)
            if refusal is None:
                return Report(self._read_journal(), culprit, self._environment)
            curable, cause = refusal
            if not curable:
                break
        raise SweepError(f"a worker cannot load the study's classes: {cause}")

    def stop(self) -> None:
        """End the process, and let go of its journal."""
        self._end()
        if hasattr(self, "_journal"):
            self._journal.close()

    def _end(self, patience: float = 0.0) -> int:
        """Kill the process, unless it ends by itself within `patience`, and give its status."""
        process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(TimeoutExpired):
            process.wait(patience)
        process.kill()
        process.stdout.close()
        with suppress(BrokenPipeError):
            process.stdin.close()
        return int(process.wait())

    def _watch(self, request: Request, memory_limit: int) -> Outcome | None:
        """Wait for a reply or a death, or else end the process and say why."""
        written, since = 0, time.monotonic()
        with selectors.PollSelector() as replies:
            replies.register(self._process.stdout, selectors.EVENT_READ)
            try:
                while not replies.select(_WATCH_SECONDS):
                    # A process that the price forked may be keeping the pipe open.
                    if self._process.poll() is not None:
                        raise EOFError
                    if excess := _BUDGET.excess(self._usage, memory_limit):
                        self._end()
                        return Outcome(Status.FAILED, f"stopped for lack of memory: {excess}")
                    if (size := self._journal.tell()) != written:
                        written, since = size, time.monotonic()
                    if time.monotonic() - since > request.repeats * request.timeout + GRACE_SECONDS:
                        self._end()
                        return _cause(-signal.SIGALRM, request.timeout)
            finally:
                _BUDGET.release(self._usage)
        return None

    def _read_journal(self) -> Columns:
        rows = []
        self._journal.seek(0)
        # A kill may have cut the last row short.
        with open(self._journal.fileno(), "rb", closefd=False) as journal, suppress(*_DEATH):
            while True:
                rows.append(pickle.load(journal))
        self._journal.seek(0)
        self._journal.truncate()
        return Columns.of(np.array(rows, OUTCOME))

    def _start(self, memory_limit: int) -> None:
        self.stop()
        environment = os.environ | dict.fromkeys(_THREAD_CAPS, "1")
        # Dask's nanny sets this, and with it every large temporary array costs system calls.
        environment.pop("MALLOC_TRIM_THRESHOLD_", None)
        self._path = list(sys.path)
        self._journal = _scratch_file()
        shared = self._journal.fileno()
        for _ in range(_STARTS):
            self._process = spawn(
                "sweep.execution.child", str(shared), environment=environment, files=[shared]
            )
            try:
                self._usage = psutil.Process(self._process.pid)
                self._environment: Environment = pickle.load(self._process.stdout)
                break
            except (*_DEATH, psutil.Error):
                status = self._end(_DYING_SECONDS)
        else:
            raise ChildProcessError(f"its pricing process {_ending(status)} while starting")
        if CODE not in self._environment.versions:
            self._end()
            raise ChildProcessError("the files of levy-sweep have changed since it started")
        if excess := Budget().excess(self._usage, memory_limit):
            self._end()
            raise ChildProcessError(f"a pricing process with nothing to do is too large: {excess}")

    __del__ = stop


def run(request: bytes, memory_limit: int = 0) -> Report:
    """Run a packed request in the calling thread's own pricing process.

    `memory_limit` is in bytes, for this process and all its pricing processes; 0 is no limit.
    """
    if not hasattr(_THREAD, "pricer"):
        _THREAD.pricer = Pricer()
    pricer: Pricer = _THREAD.pricer
    return pricer.run(request, memory_limit)


def _scratch_file() -> IO[bytes]:
    if sys.platform == "linux" and hasattr(os, "memfd_create"):
        return open(os.memfd_create("journal"), "r+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)


def _cause(exit_status: int, timeout: float) -> Outcome:
    if exit_status == -signal.SIGALRM:
        return Outcome(Status.TIMED_OUT, f"timed out after {timeout:g} s")
    return Outcome(Status.FAILED, f"the pricing process {_ending(exit_status)}")


def _ending(exit_status: int) -> str:
    if exit_status >= 0:
        return f"exited with status {exit_status}"
    hint = ", perhaps for lack of memory" if exit_status == -signal.SIGKILL else ""
    return f"died of signal {-exit_status} ({signal.strsignal(-exit_status)}){hint}"


# Memory is looked at only now and then, so a price is stopped a little short of the limit.
_USABLE = 0.9
# With no limit, the machine is full when this share of its memory is left.
_RESERVE = 0.05
_MACHINE = psutil.virtual_memory().total
_CORES = os.cpu_count() or 1


class Budget:
    """The memory of one worker process and of the pricing processes of all its threads."""

    def __init__(self) -> None:
        self._worker = psutil.Process()
        self._busy: dict[int, int] = {}
        self._lock = threading.Lock()

    def excess(self, process: psutil.Process, limit: int) -> str | None:
        """Why `process` must be stopped, if it must: of those at work, only the largest is."""
        own = _private(process)
        with self._lock:
            self._busy[process.pid] = own
            largest, total = max(self._busy.values()), sum(self._busy.values())
        if own < largest:
            return None
        if limit and total + _private(self._worker) > _USABLE * limit:
            return f"it held {_shown(own)}, and its worker's memory limit is {_shown(limit)}"
        # A process that holds only a small part of a core's share did not fill the machine.
        if (
            own > _MACHINE / (2 * _CORES)
            and psutil.virtual_memory().available < _RESERVE * _MACHINE
        ):
            return f"it held {_shown(own)}, and the machine's {_shown(_MACHINE)} were nearly full"
        return None

    def release(self, process: psutil.Process) -> None:
        """Note that `process` has no more work."""
        with self._lock:
            self._busy.pop(process.pid, None)


_BUDGET = Budget()


def give_back_freed() -> None:
    """Return to the system what glibc keeps of freed memory, some 70 MB after a large run."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def _private(process: psutil.Process) -> int:
    """Resident bytes, less the libraries that all the processes share."""
    with suppress(psutil.Error):
        memory = process.memory_info()
        return int(memory.rss - getattr(memory, "shared", 0))
    return 0


def _shown(size: int) -> str:
    return f"{size / 2**30:.1f} GiB" if size >= 2**30 else f"{size / 2**20:.0f} MiB"


def spawn(
    module: str,
    *arguments: str,
    environment: Mapping[str, str],
    detach: bool = False,
    files: Sequence[int] = (),
) -> subprocess.Popen[bytes]:
    """Run `module` on two pipes. It can import what this process can, and skips ``__main__``."""
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**environment, "PYTHONPATH": path},
        start_new_session=detach,
        pass_fds=files,
    )
