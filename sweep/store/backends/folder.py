"""A store in a folder, with writes that survive a power cut."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sweep.errors import InputError, SweepError
from sweep.store.backends import fence
from sweep.store.backends.base import Place, taken_over

_PARTIAL = ".partial"
# A disk syncs several files in about the time of one.
_SYNCS_AT_ONCE = 8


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
        try:
            # Leaving the pool waits for its threads, so no write races with a retry or a clean-up.
            with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
                list(pool.map(_replace, paths, files.values(), drafts))
                list(pool.map(_sync, parents))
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


def _replace(file: Path, content: bytes, partial: Path) -> None:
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
