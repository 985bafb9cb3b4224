"""Writing a file whole or not at all, and never over something of another kind."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from sweep.errors import InputError


@contextmanager
def replacing(path: Path, suffix: str, store: Path | None) -> Iterator[TextIO]:
    """A file that takes the place of `path` once complete. Only a `suffix` file is replaced."""
    path = path.expanduser()
    if path.is_fifo() or path.is_char_device():
        with _opened(path, path) as stream:
            yield stream
        return
    target = path.resolve()
    if store is not None and target.is_relative_to(store):
        raise InputError(f"{path} is inside the store; name another file with -o")
    if target.is_dir() or (target.exists() and target.suffix.lower() != suffix):
        raise InputError(f"{path} exists and is not a {suffix} file; name another with -o")
    draft = target.with_name(f".sweep-{os.getpid()}.partial")
    stream = _opened(draft, path)
    try:
        with stream:
            yield stream
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _opened(file: Path, name: Path) -> TextIO:
    try:
        return file.open("w", encoding="utf-8", errors="backslashreplace", newline="")
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
