"""A store in a folder, with writes that survive a power cut."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from sweep.errors import InputError, SweepError
from sweep.store.backends import fence
from sweep.store.backends.base import Place, taken_over

_PARTIAL = ".partial"
# A disk syncs several files in about the time of one.
_SYNCS_AT_ONCE = 8
# Well within the least usual limit on open files, which is 256.
_OPEN_AT_ONCE = 48


class Folder(Place):
    """A folder on a file system that renames a file in one step."""

    folder: Path

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._staging: Path | None = None

    def __str__(self) -> str:
        return str(self.folder)

    def __reduce__(self) -> tuple[Any, ...]:
        return Folder, (self.folder,)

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
        staging = self._staging
        drafts = [
            staging / f"{key.replace('/', ' ')}{_PARTIAL}"
            if staging
            else self.folder / f"{key}{_PARTIAL}"
            for key in files
        ]
        jobs = list(zip(paths, files.values(), drafts, strict=True))
        try:
            # Leaving the pool waits for its threads, so no sync races with a retry or a clean-up.
            with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
                for start in range(0, len(jobs), _OPEN_AT_ONCE):
                    _store(jobs[start : start + _OPEN_AT_ONCE], pool)
                _in_shares(pool, _sync, list(parents))
        except OSError:
            self._check_not_taken_over()
            raise

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._check_not_taken_over()
            (self.folder / key).unlink(missing_ok=True)

    def exists(self) -> bool:
        return self.folder.exists()

    def is_vacant(self) -> bool:
        return not self.exists() or (self.folder.is_dir() and not any(self.folder.iterdir()))

    def create(self, files: Mapping[str, bytes]) -> None:
        path = self.folder
        if path.is_mount() or (path.exists() and path == Path.cwd()):
            raise InputError(f"{path} cannot itself become a store; name a new folder inside it")
        # Each run has a draft of its own and no lock in it, since Windows will not rename a folder
        # that holds an open file. Only the first rename succeeds.
        draft = Folder(path.with_name(f"{self._draft_prefix}-{uuid.uuid4().hex[:8]}"))
        try:
            draft.folder.mkdir(parents=True)
            draft.write(files)
            with suppress(OSError):
                path.rmdir()
            draft.folder.rename(path)
        except (OSError, SweepError):
            shutil.rmtree(draft.folder, ignore_errors=True)
            # Another run may have got there first, and then the lock decides between them.
            if self.is_vacant():
                raise
        _sync(path.parent)

    @contextmanager
    def locked(self) -> Iterator[None]:
        with fence.held(self.folder) as self._staging:
            try:
                self._clear_up()
                yield
            finally:
                self._staging = None

    def is_locked(self) -> bool:
        return fence.is_held(self.folder)

    def _clear_up(self) -> None:
        """Remove what killed runs left. No draft can be renamed now that the store is there."""
        self.delete(key for key in self.listing() if key.endswith(_PARTIAL))
        with suppress(OSError):
            for entry in self.folder.parent.iterdir():
                if entry.name.startswith(self._draft_prefix):
                    shutil.rmtree(entry, ignore_errors=True)

    @property
    def _draft_prefix(self) -> str:
        return f".{self.folder.name}.creating"

    def _check_not_taken_over(self) -> None:
        if self._staging and self.exists() and not self._staging.exists():
            raise taken_over(self)

    def _check_present(self) -> None:
        # Zarr would take every chunk for an unwritten one, and show a store of pending cells.
        if not self.exists():
            raise SweepError(f"the store {self} is gone, or cannot be seen from this machine")


def _store(jobs: list[tuple[Path, bytes, Path]], pool: ThreadPoolExecutor) -> None:
    """Put each content in its file by way of its draft, which is on the disk before it is renamed.

    Only the syncs run side by side. Threads that create files in one folder just spin on its lock.
    """
    try:
        with ExitStack() as stack:
            streams = [stack.enter_context(draft.open("wb")) for _, _, draft in jobs]
            for stream, (_, content, _) in zip(streams, jobs, strict=True):
                stream.write(content)
                stream.flush()
            _in_shares(pool, os.fsync, [stream.fileno() for stream in streams])
        for file, _, draft in jobs:
            draft.replace(file)
    except OSError:
        for _, _, draft in jobs:
            with suppress(OSError):
                draft.unlink()
        raise


def _in_shares(pool: ThreadPoolExecutor, act: Callable[[Any], None], things: list[Any]) -> None:
    """Act on each thing, with a share for each thread. It waits for all, even after a fault."""
    shares = [things[n::_SYNCS_AT_ONCE] for n in range(min(_SYNCS_AT_ONCE, len(things)))]
    futures = [pool.submit(list, map(act, share)) for share in shares]
    wait(futures)
    for future in futures:
        future.result()


def _sync(folder: Path) -> None:
    """Make the renames in `folder` durable, on the file systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
