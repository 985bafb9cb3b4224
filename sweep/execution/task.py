"""What a worker does with a batch: hand it to its pricing process, and watch how that ends."""

import io
import os
import pickle
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from sweep.errors import SweepError
from sweep.execution.child import Request
from sweep.execution.spawn import spawn
from sweep.outcomes import OUTCOME, Environment, Outcome, Outcomes, Status

_THREAD_CAPS = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_STARTS = 3
_DEATH = (EOFError, BrokenPipeError, pickle.UnpicklingError)


@dataclass(frozen=True)
class Report:
    """The outcomes of a batch's first prices, and the crash or timeout of the next, if any."""

    outcomes: Outcomes
    culprit: Outcome | None
    environment: Environment


class Pricer:
    """A pricing process, started when needed and again after it dies."""

    def __init__(self) -> None:
        self._process: Any = None
        self._path: list[str] = []

    def run(self, request: Request) -> Report:
        """Price as much of the request as fits in one batch's time."""
        if self._process is None or self._process.poll() is not None or self._path != sys.path:
            self._start()
        rows = []
        culprit = reply = None
        try:
            self._process.stdin.write(pickle.dumps(tuple(request)))
            self._process.stdin.flush()
            while isinstance(reply := pickle.load(self._process.stdout), tuple):
                rows.append(reply)
        except _DEATH:
            culprit = _cause(self.stop(), request.timeout)
        if isinstance(reply, str):
            raise SweepError(
                f"a worker cannot load the study's processes ({reply}). Define your own classes "
                "in the script or notebook that calls run, or install their module on every worker."
            )
        return Report(np.array(rows, OUTCOME), culprit, self._environment)

    def stop(self) -> int:
        """End the process, and return its exit status."""
        process, self._process = self._process, None
        if process is None:
            return 0
        process.kill()
        process.stdout.close()
        with suppress(BrokenPipeError):
            process.stdin.close()
        return int(process.wait())

    def _start(self) -> None:
        self.stop()
        environment = os.environ | dict.fromkeys(_THREAD_CAPS, "1")
        # Dask's nanny sets this, and with it every large temporary array costs system calls.
        environment.pop("MALLOC_TRIM_THRESHOLD_", None)
        self._path = list(sys.path)
        for _ in range(_STARTS):
            self._process = spawn("sweep.execution.child", environment=environment)
            try:
                self._environment: Environment = pickle.load(self._process.stdout)
            except _DEATH:
                status = self.stop()
            else:
                return
        raise ChildProcessError(f"its pricing process {_ending(status)} while starting")

    __del__ = stop


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        # In Python 3.11 this holds a lock, which would keep a notebook's class from travelling.
        if type(item) is cached_property:
            return cached_property, (item.func,), {"attrname": item.attrname}
        return super().reducer_override(item)


_THREAD = threading.local()


def pack(jobs: Sequence[Any], repeats: int, timeout: float) -> bytes:
    """A request as bytes, which a scheduler can pass on without knowing this package."""
    pickled = io.BytesIO()
    try:
        _Pickler(pickled).dump(jobs)
    except Exception as error:
        raise SweepError(f"the study's processes cannot be sent to a worker: {error}") from error
    return pickle.dumps(Request(pickled.getvalue(), repeats, timeout))


def run(request: bytes) -> Report:
    """Run a packed request in the calling thread's own pricing process."""
    if not hasattr(_THREAD, "pricer"):
        _THREAD.pricer = Pricer()
    pricer: Pricer = _THREAD.pricer
    return pricer.run(pickle.loads(request))


def _cause(exit_status: int, timeout: float) -> Outcome:
    if exit_status == -signal.SIGALRM:
        return Outcome(Status.TIMED_OUT, f"timed out after {timeout:g} s")
    return Outcome(Status.FAILED, f"the pricing process {_ending(exit_status)}")


def _ending(exit_status: int) -> str:
    if exit_status >= 0:
        return f"exited with status {exit_status}"
    hint = ", perhaps for lack of memory" if exit_status == -signal.SIGKILL else ""
    return f"died of signal {-exit_status} ({signal.strsignal(-exit_status)}){hint}"
