"""A process that misbehaves at one cell. Pricing processes import this: keep it light."""

import ctypes
import os
import signal
import time
from dataclasses import dataclass, field

from benchmarks import probe

BAD_M = 40


@dataclass(frozen=True)
class Faulty(probe.Probe):
    """Commits `fault` when M is `BAD_M`, or in the reference if `where` says so."""

    fault: str = field(default="", compare=False)
    where: str = field(default="cell", compare=False)

    def on_price(self, option, method):
        super().on_price(option, method)
        if self.fault and getattr(method, "M", None) == (BAD_M if self.where == "cell" else None):
            _FAULTS[self.fault]()


def _raise():
    raise RuntimeError("no <price>\ntoday")


def _kill_worker():
    os.kill(os.getppid(), signal.SIGKILL)
    time.sleep(60)


_FAULTS = {
    "raise": _raise,
    "exit": lambda: os._exit(7),
    "segfault": lambda: os.kill(os.getpid(), signal.SIGSEGV),
    # PyDLL keeps the interpreter lock, so no Python code can run until the call returns.
    "stick in C": lambda: ctypes.PyDLL(None).sleep(600),
    "kill worker": _kill_worker,
    "print": lambda: print("chatter", flush=True),
}
