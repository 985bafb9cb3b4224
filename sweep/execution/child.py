"""The process that prices for one thread of a worker.

In a process of its own, a price can be stopped even inside C code, can crash without harming the
worker, and shares neither the interpreter lock nor the CPU clock with anything else.

It writes pickles to standard output: its `Environment` at the start, and then for each `Request`
on standard input either None, or a `Refusal`. Outcomes go one by one to a journal, a file that the
worker reads at the end of the batch or after a crash, so that no price has to wake it.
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
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from math import inf
from pathlib import Path
from typing import Any

import pricers
from pricers import runtime
from sweep.execution import shipping
from sweep.execution.messages import Request, jobs
from sweep.execution.modules import PACKAGE, Imports
from sweep.jobs import describe, is_solved, measure
from sweep.outcomes import Environment, Outcome, Status

CODE = f"levy-sweep code {PACKAGE}"
"""The entry of a store's ``versions`` that tells two checkouts of one version apart."""

Refusal = tuple[bool, str]
"""Whether a new process might be able to read the request, and why this one cannot."""

# Finished prices wait for the end of their batch, so a batch that runs long is cut short. In units
# of its intended length, no price starts after the first limit, and none but the batch's first
# runs past the second.
_LAST_START = 1.5
_LAST_END = 3.0

_PR_SET_PDEATHSIG = 1


def main(journal: int) -> None:
    """Answer requests until standard input closes. `journal` is an open file's descriptor."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The kernel ends the process when the alarm rings, so no Python code need be running.
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # A user's code may print or ask for input, and that must not touch the worker's pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    # A sweep records poor results in `status`; a warning for each would only flood the logs.
    warnings.simplefilter("ignore")

    def reply(message: object) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    with suppress(EOFError, BrokenPipeError):
        # Loading the compiled loops makes many objects, and next to no garbage.
        gc.disable()
        reply(_environment())
        imports, run = Imports(), ""
        gc.freeze()
        gc.enable()
        while True:
            request = pickle.load(requests)
            if (not run or request.run != run) and imports.edited():
                reply((True, "a module's file has changed"))
                continue
            run = request.run
            refusal = _answer(request, journal)
            imports.record()
            reply(refusal)


def _answer(request: Request, journal: int) -> Refusal | None:
    try:
        batch = jobs(request)
    except shipping.StaleCodeError as error:
        return True, f"{error}."
    except Exception as error:
        return False, (
            f"{describe(error)}. Define your own classes in a file, script or notebook on this "
            "side, or install their module, and what it imports, on every worker."
        )
    for outcome in _outcomes(batch, request):
        os.write(journal, pickle.dumps(tuple(outcome)))
    return None


def _outcomes(batch: Iterator[Any], request: Request) -> Iterator[Outcome]:
    start = time.monotonic()
    last_start = deadline = inf

    def arm() -> None:
        allowed = min(request.timeout, deadline - time.monotonic())
        signal.setitimer(signal.ITIMER_REAL, max(allowed, 1e-6))

    for job in batch:
        if time.monotonic() > last_start and not is_solved(job):
            return
        try:
            outcome = measure(job, request.repeats, arm)
        except BaseException as error:
            outcome = Outcome(Status.FAILED, describe(error))
        signal.setitimer(signal.ITIMER_REAL, 0)
        yield outcome
        last_start = start + _LAST_START * request.seconds
        deadline = start + _LAST_END * request.seconds


def _environment() -> Environment:
    versions = [f"levy-sweep {pricers.__version__}", CODE]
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
    main(int(sys.argv[1]))
