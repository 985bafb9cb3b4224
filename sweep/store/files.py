"""A place as Zarr sees it. Reads name a damaged file, and writes wait for `commit`.

It has none of the ``*_sync`` methods that Zarr's fused pipeline would call in place of these.
"""

import asyncio
import re
from collections.abc import AsyncIterator, Iterable

import google_crc32c
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype

from sweep.errors import SweepError
from sweep.store.place import ROOT, Place

# The CRC-32C of any bytes followed by their own CRC-32C.
_RESIDUE = 0x48674BC7


class DamageError(SweepError):
    """Files of a store are missing, or fail their checksums."""


class Files(Store):
    """For one writer at a time."""

    supports_writes = True
    supports_deletes = True
    supports_listing = True

    def __init__(self, place: Place | None, *, read_only: bool = False) -> None:
        """Without a `place` there are only the `unsaved` files."""
        super().__init__(read_only=read_only)
        self.place = place
        self.unsaved: dict[str, bytes] = {}
        self.checksummed: dict[str, str] = {}
        """The arrays whose chunks end in a CRC-32C, each with the name of its first chunk."""
        self.expected: set[str] = set()
        """Files whose absence is damage."""
        self.absent: set[str] = set()
        """Files that were not there when last asked for."""
        self.root: bytes | None = None
        """Metadata to read in place of the stored root's."""
        self.repair = ""
        """What to tell the user to do about damage."""

    def __eq__(self, other: object) -> bool:
        return self is other

    def __str__(self) -> str:
        return str(self.place)

    def with_read_only(self, read_only: bool = False) -> "Files":
        twin = Files(self.place)
        vars(twin).update(vars(self), _read_only=read_only)
        return twin

    def read(self, key: str) -> bytes | None:
        """A file's content, checked."""
        content = self.unsaved.get(key, self.root if key == ROOT else None)
        if content is None and self.place is not None:
            content = self.place.read(key)
        if content is None:
            if key in self.expected:
                raise DamageError(f"{self}/{key} is missing. {self.repair}")
            self.absent.add(key)
            return None
        self.absent.discard(key)
        if self.has_checksum(key) and google_crc32c.value(content) != _RESIDUE:
            raise DamageError(f"{self}/{key} is damaged (wrong checksum). {self.repair}")
        return content

    def has_checksum(self, key: str) -> bool:
        """Whether a file is a chunk of an array that has checksums."""
        first, _, rest = key.partition("/")
        array = f"{first}/{rest.partition('/')[0]}" if first == "log" else first
        chunk = key.removeprefix(f"{array}/")
        return re.sub(r"\d+", "0", chunk) == self.checksummed.get(array)

    def commit(self) -> None:
        """Store what Zarr has written."""
        chosen, self.unsaved = self.unsaved, {}
        if chosen and self.place is not None:
            self.place.write(chosen)

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        nearby = self.place is None or self.place.folder is not None
        content = self.read(key) if nearby else await asyncio.to_thread(self.read, key)
        if content is None:
            return None
        if isinstance(byte_range, RangeByteRequest):
            content = content[byte_range.start : byte_range.end]
        elif isinstance(byte_range, OffsetByteRequest):
            content = content[byte_range.offset :]
        elif byte_range is not None:
            content = content[-byte_range.suffix :]
        return (prototype or default_buffer_prototype()).buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.get(key) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        self.unsaved[key] = value.to_bytes()

    async def delete(self, key: str) -> None:
        self.unsaved.pop(key, None)

    async def list(self) -> AsyncIterator[str]:
        for key in sorted({*self.unsaved, *(self.place.listing() if self.place else ())}):
            yield key

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for key in self.list():
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        prefix = f"{prefix.rstrip('/')}/" if prefix else ""
        keys = self.list_prefix(prefix)
        for name in sorted({key.removeprefix(prefix).partition("/")[0] async for key in keys}):
            yield name
