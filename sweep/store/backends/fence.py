"""One writer for a store in a folder, even where locks do not reach from one node to another.

A lock keeps a second run out, and dies with its holder. Behind it stands a fence that needs no
lock. A writer makes each file in a *staging folder* of its own, and renames it into place. The next
writer removes that folder before it reads anything, so that the old one can store nothing more.
A heartbeat in the folder keeps the next writer from doing that to a run that is alive.
"""

import fcntl
import json
import os
import shutil
import socket
import struct
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from sweep.errors import InputError
from sweep.store.backends.base import LOCK, holder, locked_out, term, waiting

_STAGING = "writer.staging-"
_HEARTBEAT = "heartbeat"
_BEAT_SECONDS = 1.0

# `is_held` holds the lock for an instant, and a killed run takes a moment to let go.
_ATTEMPTS = 10
_PAUSE_SECONDS = 0.1


@contextmanager
def held(store: Path) -> Iterator[Path]:
    """Be the one writer of a store, and yield the staging folder.

    Raises:
        InputError: Another run is writing.
    """
    with _locked(store):
        for other in _stagings(store):
            _wait_for_silence(other, store)
        staging = (store / LOCK).with_name(_STAGING + uuid.uuid4().hex)
        staging.mkdir()
        ended = threading.Event()
        heart = threading.Thread(target=_keep_beating, args=(staging, ended), daemon=True)
        try:
            _beat(staging, "xb")
            # Of two runs that get this far at once, at least one finds the other's folder here.
            for other in set(_stagings(store)) - {staging}:
                _remove(other, store)
            heart.start()
            yield staging
        finally:
            ended.set()
            if heart.is_alive():
                heart.join()
            shutil.rmtree(staging, ignore_errors=True)


def is_held(store: Path) -> bool:
    """Whether a live run is writing to a store."""
    with suppress(OSError), (store / LOCK).open("rb") as file:
        if not _lock(file, fcntl.F_RDLCK):
            return True
    return any(_seconds_left(staging) > 0 for staging in _stagings(store))


@contextmanager
def _locked(store: Path) -> Iterator[None]:
    (store / LOCK).parent.mkdir(exist_ok=True)
    with (store / LOCK).open("a+b", buffering=0) as file:
        for _ in range(_ATTEMPTS):
            if _lock(file, fcntl.F_WRLCK):
                break
            time.sleep(_PAUSE_SECONDS)
        else:
            file.seek(0)
            raise locked_out(store, file.read(200).decode(errors="replace"))
        try:
            file.truncate(0)
            file.write(holder().encode())
            yield
        finally:
            # A process forked meanwhile shares the lock, and would keep it past a mere close.
            with suppress(OSError):
                file.truncate(0)
            _lock(file, fcntl.F_UNLCK)


def _lock(file: BinaryIO, kind: int) -> bool:
    """Take or drop the lock, unless another has it. A file system without locks has only the fence.

    On Linux it is an `fcntl` lock of the open file, which reaches across the nodes of GPFS, where
    `flock` does not. Version 0.2.0 holds `flock`, so that is tried first.
    """
    modes = {
        fcntl.F_RDLCK: fcntl.LOCK_SH,
        fcntl.F_WRLCK: fcntl.LOCK_EX,
        fcntl.F_UNLCK: fcntl.LOCK_UN,
    }
    try:
        with _unless_unsupported():
            fcntl.flock(file, modes[kind] | fcntl.LOCK_NB)
        if (command := getattr(fcntl, "F_OFD_SETLK", None)) is not None:
            with _unless_unsupported():
                # NFS makes one kind of lock of the two, so they are not held together.
                fcntl.flock(file, fcntl.LOCK_UN)
            with _unless_unsupported():
                fcntl.fcntl(file, command, struct.pack("hhqqi0q", kind, os.SEEK_SET, 0, 0, 0))
    except (BlockingIOError, PermissionError):
        return False
    return True


@contextmanager
def _unless_unsupported() -> Iterator[None]:
    try:
        yield
    except (BlockingIOError, PermissionError):
        raise
    except OSError:
        return


def _stagings(store: Path) -> list[Path]:
    return list((store / LOCK).parent.glob(f"{_STAGING}*"))


def _beat(staging: Path, mode: str) -> None:
    # The folder's number on its disk tells it from a copy of itself.
    state = {"host": socket.gethostname(), "pid": os.getpid(), "folder": staging.stat().st_ino}
    state |= {"holder": holder(), "seconds": term(), "beat": uuid.uuid4().hex}
    with (staging / _HEARTBEAT).open(mode) as file:
        file.write(json.dumps(state).encode())


def _keep_beating(staging: Path, ended: threading.Event) -> None:
    while not ended.wait(min(_BEAT_SECONDS, term() / 5)):
        with suppress(OSError):
            _beat(staging, "r+b")


def _heard(staging: Path) -> bytes:
    with suppress(OSError):
        return (staging / _HEARTBEAT).read_bytes()
    return b""


def _seconds_left(staging: Path) -> float:
    """How much longer the writer that has this folder may be alive without showing it."""
    with suppress(OSError, ValueError, KeyError, TypeError, psutil.Error):
        state = json.loads(_heard(staging))
        if state["host"] == socket.gethostname() and (
            state["folder"] != staging.stat().st_ino
            or psutil.Process(state["pid"]).status() == psutil.STATUS_ZOMBIE
        ):
            return 0.0
        age = time.time() - (staging / _HEARTBEAT).stat().st_mtime
        return float(state["seconds"] - max(age, 0.0))
    return 0.0


def _wait_for_silence(staging: Path, store: Path) -> None:
    first, left = _heard(staging), _seconds_left(staging)
    deadline = time.monotonic() + left
    waiting(left)
    while time.monotonic() < deadline and _seconds_left(staging) > 0:
        time.sleep(_PAUSE_SECONDS)
        if (latest := _heard(staging)) and latest != first:
            raise locked_out(store, str(json.loads(first)["holder"]))


def _remove(staging: Path, store: Path) -> None:
    for _ in range(_ATTEMPTS):
        shutil.rmtree(staging, ignore_errors=True)
        if not staging.exists():
            return
        time.sleep(_PAUSE_SECONDS)
    raise InputError(f"cannot remove {staging}, so another run may be writing to {store}")
