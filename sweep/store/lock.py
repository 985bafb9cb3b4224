"""One writer for each store. The kernel drops the lock when its holder dies."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.errors import InputError, SweepError

# Zarr warns of a stray file in a group's folder, but never lists an array's.
LOCK = Path("status", "writer.lock")

# `is_locked` holds the lock for an instant, and a killed run takes a moment to let go.
_ATTEMPTS = 10
_PAUSE_SECONDS = 0.1


@contextmanager
def locked(folder: Path, store: Path) -> Iterator[None]:
    """Hold the lock of `folder`, which is `store` or is about to become it."""
    (folder / LOCK).parent.mkdir(parents=True, exist_ok=True)
    with (folder / LOCK).open("a+b", buffering=0) as file:
        for _ in range(_ATTEMPTS):
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(_PAUSE_SECONDS)
            except OSError as error:
                raise SweepError(
                    f"cannot lock {store} ({error.strerror}); choose a file system that has flock"
                ) from error
        else:
            file.seek(0)
            holder = file.read(200).decode(errors="replace") or "starting now"
            raise InputError(
                f"{store} is locked by another run ({holder}); wait for it to end, or stop it"
            )
        file.truncate(0)
        file.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
        try:
            yield
        finally:
            # A process forked meanwhile shares the lock, and would keep it past a mere close.
            file.truncate(0)
            fcntl.flock(file, fcntl.LOCK_UN)


def is_locked(store: Path) -> bool:
    """Whether a live run is writing to `store`."""
    try:
        with (store / LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
