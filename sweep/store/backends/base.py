"""What a store needs from wherever it lives: whole files by name, and one writer at a time."""

import math
import os
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TypeVar

from sweep.errors import InputError, SweepError
from sweep.progress import note

T = TypeVar("T")
R = TypeVar("R")

ROOT = "zarr.json"
"""The store's own metadata. It is written last, so a store that has it is whole."""

# Zarr warns of a stray file in a group's folder, but never lists an array's.
LOCK = "status/writer.lock"

_TERM_VARIABLE = "LEVY_SWEEP_LEASE_SECONDS"
_TERM_SECONDS = 30.0
_SILENT_WAIT_SECONDS = 6.0


class Place(ABC):
    """A folder, or a prefix in a bucket. Its `str` is its path or URL.

    A key is a file's name within it, such as ``price/c.0.0``.
    """

    folder: Path | None = None
    """The absolute path, if the place is on this machine's file system."""

    flush_seconds: float = 1.0
    """How often a run should store what it has, and so about what a kill can lose."""

    def beside(self, suffix: str) -> Path:
        """A local file named after the store: next to its folder, or in the working folder."""
        name = str(self).rpartition("/")[2].removesuffix(".zarr") + suffix
        return Path(name) if self.folder is None else self.folder.with_name(name)

    def lies_in(self, other: "Place") -> bool:
        """Whether this is `other`, or inside it."""
        return f"{self}/".startswith(f"{other}/")

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Apply a function that reads from here, to several items at once if that is quicker."""
        return map(function, items)

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """A file's content, or None if there is no such file."""

    @abstractmethod
    def listing(self) -> set[str]:
        """Every file."""

    @abstractmethod
    def write(self, files: Mapping[str, bytes]) -> None:
        """Store files durably, each whole or not at all, in no particular order."""

    @abstractmethod
    def delete(self, keys: Iterable[str]) -> None:
        """Remove files, if they are there."""

    @abstractmethod
    def exists(self) -> bool:
        """Whether there is anything here, a store or not."""

    @abstractmethod
    def is_vacant(self) -> bool:
        """Whether a store can be made here without harm to anything."""

    @abstractmethod
    def create(self, files: Mapping[str, bytes]) -> None:
        """Make a store of these files appear whole, unless another run gets there first."""

    @abstractmethod
    def locked(self) -> AbstractContextManager[None]:
        """Be the one writer, or raise `InputError` if there is another."""

    @abstractmethod
    def is_locked(self) -> bool:
        """Whether a live run is writing here."""


StorePath = str | os.PathLike[str] | Place


def term() -> float:
    """For how many seconds a writer counts as alive after its last sign of life."""
    text = os.environ.get(_TERM_VARIABLE) or _TERM_SECONDS
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"{_TERM_VARIABLE} must be a positive number of seconds, not {text!r}")


def holder() -> str:
    """This run, as another one that finds the store locked will name it."""
    return f"process {os.getpid()} on {socket.gethostname()}"


def waiting(seconds: float) -> None:
    """Explain a wait for the last writer's next sign of life, unless it is short."""
    if seconds > _SILENT_WAIT_SECONDS:
        note(f"Waiting up to {seconds:.0f} s to see if the last run on this store is still alive.")


def locked_out(store: object, by: str) -> InputError:
    """The error of a second writer."""
    return InputError(
        f"{store} is locked by another run ({by or 'starting now'}); wait for it to end, or stop it"
    )


def taken_over(store: object) -> SweepError:
    """The error of a writer that another has taken for dead."""
    return SweepError(
        f"another run took over {store} while this one was starting, paused or cut off, so this "
        "one stores nothing more"
    )
