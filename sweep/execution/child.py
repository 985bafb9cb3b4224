"""The process that prices for one thread of a worker.

In a process of its own, a price can be stopped even inside C code, can crash without harming the
worker, and shares neither the interpreter lock nor the CPU clock with anything else.

It writes pickles to standard output: its `Environment` at the start, and then for each `Request`
on standard input an `Outcome` for each price, followed by None. A string in their place says why
the request could not be read.
"""

import ctypes
import gc
import os
import pickle
import platform
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import metadata
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import pricers
from pricers import runtime
from sweep.jobs import Job, describe, measure
from sweep.outcomes import Environment, Outcome, Status

# Finished prices wait for the end of their batch, so a batch that runs long is cut short: no price
# starts after the first limit, and none but the batch's first runs past the second.
_LAST_START_SECONDS = 1.5
_LAST_END_SECONDS = 3.0

_PR_SET_PDEATHSIG = 1


class Request(NamedTuple):
    """A pickled list of jobs, and how to run them."""

    jobs: bytes
    repeats: int
    timeout: float


def main() -> None:
    """Answer requests until standard input closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The kernel ends the process when the alarm rings, so no Python code need be running.
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # A user's process may print, and that must not reach the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # A sweep records poor results in `status`; a warning for each would only flood the logs.
    warnings.simplefilter("ignore")

    def reply(message: object) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    with suppress(EOFError, BrokenPipeError):
        reply(_environment())
        gc.freeze()
        while True:
            _answer(Request(*pickle.load(sys.stdin.buffer)), reply)


def _answer(request: Request, reply: Callable[[object], None]) -> None:
    try:
        jobs = pickle.loads(request.jobs)
    except Exception as error:
        reply(describe(error))
        return
    for outcome in _outcomes(jobs, request):
        reply(tuple(outcome))
    reply(None)


def _outcomes(jobs: list[Any], request: Request) -> Iterator[Outcome]:
    start = time.monotonic()
    deadline = inf
    for job in jobs:
        try:
            outcome = _measure(job, request, deadline)
        except BaseException as error:
            outcome = Outcome(int(Status.FAILED), describe(error))
        signal.setitimer(signal.ITIMER_REAL, 0)
        yield outcome
        if time.monotonic() - start > _LAST_START_SECONDS:
            return
        deadline = start + _LAST_END_SECONDS


def _measure(job: Any, request: Request, deadline: float) -> Outcome:
    def arm() -> None:
        allowed = min(request.timeout, deadline - time.monotonic())
        signal.setitimer(signal.ITIMER_REAL, max(allowed, 1e-6))

    return measure(Job(*job), request.repeats, arm)


def _environment() -> Environment:
    versions = [f"levy-sweep {pricers.__version__}"]
    for library in ("numpy", "scipy", "numba"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{library} {metadata.version(library)}")
    return Environment((_cpu_model(),), (runtime.fft_library(),), tuple(versions))


def _cpu_model() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


if __name__ == "__main__":
    main()
