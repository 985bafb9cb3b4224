"""A store in a folder: writes that survive a power cut, and a lock that dies with its holder."""

import fcntl
import os
import shutil
import socket
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep.errors import InputError, SweepError
from sweep.store.backends.base import LOCK, Place

_PARTIAL = ".partial"
# A disk syncs several files in about the time of one.
_SYNCS_AT_ONCE = 8

# `is_locked` holds the lock for an instant, and a killed run takes a moment to let go.
_ATTEMPTS = 10
_PAUSE_SECONDS = 0.1


class Folder(Place):
    """A folder on a file system that has ``flock``."""

    folder: Path

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __str__(self) -> str:
        return str(self.folder)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.folder / key).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            self._check_present()
            return None

    def listing(self) -> set[str]:
        start = len(str(self.folder)) + 1
        walk = os.walk(self.folder, followlinks=True)
        return {f"{parent}/{name}"[start:] for parent, _, names in walk for name in names}

    def write(self, files: Mapping[str, bytes]) -> None:
        self._check_present()
        paths = [self.folder / key for key in files]
        parents = {path.parent for path in paths}
        for parent in parents:
            parent.mkdir(parents=True, exist_ok=True)
        # Leaving the pool waits for its threads, so no write races with a retry or a clean-up.
        with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
            list(pool.map(_replace, paths, files.values()))
            list(pool.map(_sync, parents))

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            (self.folder / key).unlink(missing_ok=True)

    def exists(self) -> bool:
        return self.folder.exists()

    def is_vacant(self) -> bool:
        return not self.exists() or (self.folder.is_dir() and not any(self.folder.iterdir()))

    def create(self, files: Mapping[str, bytes]) -> None:
        path = self.folder
        if path.is_mount() or (path.exists() and path == Path.cwd()):
            raise InputError(f"{path} cannot itself become a store; name a new folder inside it")
        draft = Folder(path.with_name(f".{path.name}.creating"))
        try:
            with _flock(draft.folder / LOCK, path):
                # A killed run may have left part of another study here.
                draft.delete(draft.listing() - {LOCK})
                for entry in draft.folder.iterdir():
                    if entry != (draft.folder / LOCK).parent:
                        shutil.rmtree(entry)
                draft.write(files)
                draft.folder.rename(path)
        except OSError:
            shutil.rmtree(draft.folder, ignore_errors=True)
            # Another run may have got there first, and then the lock decides between them.
            if self.is_vacant():
                raise
        _sync(path.parent)

    @contextmanager
    def locked(self) -> Iterator[None]:
        with _flock(self.folder / LOCK, self.folder):
            self.delete(key for key in self.listing() if key.endswith(_PARTIAL))
            yield

    def is_locked(self) -> bool:
        try:
            with (self.folder / LOCK).open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def _check_present(self) -> None:
        # Zarr would take every chunk for an unwritten one, and show a store of pending cells.
        if not self.exists():
            raise SweepError(f"the store {self} is gone, or cannot be seen from this machine")


@contextmanager
def _flock(lock: Path, store: Path) -> Iterator[None]:
    lock.parent.mkdir(parents=True, exist_ok=True)
    with lock.open("a+b", buffering=0) as file:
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


def _replace(file: Path, content: bytes) -> None:
    partial = file.with_name(file.name + _PARTIAL)
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(file)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise


def _sync(folder: Path) -> None:
    """Make the renames in `folder` durable, on the file systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
