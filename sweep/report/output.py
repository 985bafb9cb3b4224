"""Writing a file whole or not at all, and only ever over an earlier one of ours."""

import mimetypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from sweep.errors import InputError, SweepError
from sweep.interrupts import Interrupts

# Formats of data that Python's own table of suffixes lacks.
_DATA_SUFFIXES = frozenset(
    {".arrow", ".avro", ".cdf", ".db", ".dta", ".duckdb", ".feather", ".fst", ".h5", ".hdf"}
    | {".hdf5", ".ipc", ".ipynb", ".jsonl", ".mat", ".nc", ".nc4", ".ndjson", ".netcdf", ".npy"}
    | {".npz", ".numbers", ".ods", ".orc", ".parq", ".parquet", ".pickle", ".pkl", ".pq", ".rda"}
    | {".rdata", ".rds", ".sas7bdat", ".sav", ".sqlite", ".sqlite3", ".toml", ".xlsb", ".xlsm"}
    | {".xlsx", ".yaml", ".yml", ".zarr", ".zst", ".7z", ".lz4", ".docx", ".md", ".tab"}
)


def other_format(path: Path, kind: str) -> bool:
    """Whether the suffix of `path` promises something that is neither plain text nor of this kind.

    `kind` is a media type, such as ``text/csv``.
    """
    suffix = path.suffix.lower()
    promised, compression = mimetypes.MimeTypes().guess_type(f"file{suffix}")
    return (
        suffix in _DATA_SUFFIXES or bool(compression) or promised not in (None, "text/plain", kind)
    )


@contextmanager
def replacing(
    path: Path, what: str, is_ours: Callable[[Path], bool], store: Path | None
) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete.

    A file that is there already must be empty, or an earlier `what`, as `is_ours` tells.
    """
    path = path.expanduser()
    if path.is_fifo() or path.is_char_device():
        with _opened(path, path, "wb") as stream:
            yield stream
        return
    target = path.resolve()
    if store is not None and target.is_relative_to(store):
        raise InputError(f"{path} is inside the store; name another file with -o")

    def check() -> None:
        if target.exists() and not (
            target.is_file() and (not target.stat().st_size or is_ours(target))
        ):
            raise InputError(
                f"{path} exists and is not an earlier {what}, so it is left as it is; name "
                "another file with -o, or delete it first"
            )

    check()
    draft = target.with_name(f".sweep-{os.getpid()}.partial")
    # SIGTERM would end the process with the draft still there.
    with Interrupts():
        try:
            with _opened(draft, path, "w+b") as stream:
                yield stream
            check()
            draft.replace(target)
        except OSError as error:
            raise SweepError(f"cannot write {path}: {error.strerror or error}") from error
        finally:
            draft.unlink(missing_ok=True)


def _opened(file: Path, name: Path, mode: str) -> BinaryIO:
    try:
        return cast(BinaryIO, file.open(mode))
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}") from None
