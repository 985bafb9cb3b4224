"""A Zarr store on disk whose writes survive a power cut, and whose reads name a damaged file."""

import os
from contextlib import suppress
from pathlib import Path

import google_crc32c
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore

from sweep.errors import SweepError

PARTIAL = ".partial"

# The CRC-32C of any bytes followed by their own CRC-32C.
_RESIDUE = 0x48674BC7


class DamagedChunkError(SweepError):
    """A chunk's checksum is wrong."""

    def __init__(self, file: Path) -> None:
        super().__init__(file)
        self.file = file

    def __str__(self) -> str:
        return f"{self.file} is damaged (wrong checksum); run the study again to repair the store"


class Files(LocalStore):
    """For one writer at a time, and for arrays whose last codec is CRC-32C."""

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        value = await super().get(key, prototype, byte_range)
        if value is None:
            self._check_present()
        is_chunk = key.rpartition("/")[2].split(".")[0] == "c" and byte_range is None
        if value is not None and is_chunk and google_crc32c.value(value.to_bytes()) != _RESIDUE:
            raise DamagedChunkError(self.root / key)
        return value

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        self._check_present()
        # This blocks Zarr's event loop, so that writes take turns. In a thread, one that its caller
        # gave up on, at an error or a second Ctrl-C, would race with the retry or the clean-up.
        _replace(self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        # Zarr's own writes in a thread even when the file is there, and needs hard links.
        if not (self.root / key).exists():
            await self.set(key, value)

    def _check_present(self) -> None:
        # Zarr would take every chunk for an unwritten one, and show a store of pending cells.
        if not self.root.is_dir():
            raise SweepError(f"the store {self.root} is gone, or cannot be seen from this machine")


def _replace(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_name(file.name + PARTIAL)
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
    sync_folder(file.parent)


def sync_folder(folder: Path) -> None:
    """Make a rename in `folder` durable, on the file systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
