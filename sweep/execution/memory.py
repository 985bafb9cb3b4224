"""Keeping a worker's pricing processes within its memory limit, since Dask does not see them."""

import ctypes
import os
import threading
from contextlib import suppress

import psutil

# Memory is looked at only now and then, so a price is stopped a little short of the limit.
_USABLE = 0.9
# With no limit, the machine is full when this share of its memory is left.
_RESERVE = 0.05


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


_MACHINE = psutil.virtual_memory().total
_CORES = os.cpu_count() or 1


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
