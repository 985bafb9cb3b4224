"""A store's files as Zarr sees them, and the chunks of one array among them.

Chunks of numbers are encoded here and not by Zarr, which takes twenty times as long.
"""

import asyncio
import copy
import re
from collections.abc import AsyncIterator, Iterable
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.buffer import default_buffer_prototype

from sweep.errors import SweepError
from sweep.store.backends.base import ROOT, Place

# The CRC-32C of any bytes followed by their own CRC-32C.
_RESIDUE = 0x48674BC7


class DamageError(SweepError):
    """Files of a store are missing, or fail their checksums."""


class Files(Store):
    """A place as a Zarr store. Reads name a damaged file, and writes wait for `commit`.

    It has none of the ``*_sync`` methods that Zarr's fused pipeline would call in place of these.
    """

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
        twin = copy.copy(self)
        Store.__init__(twin, read_only=read_only)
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
        array = first if first in self.checksummed else f"{first}/{rest.partition('/')[0]}"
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


Region = tuple[slice, ...]

ZSTD_LEVEL = 1
_ZSTD = Zstd(ZSTD_LEVEL)
_CHECKSUM_BYTES = 4


def encode(values: NDArray[Any]) -> bytes:
    """A whole chunk, as Zarr's codecs give it: bytes or vlen-utf8, then zstd and crc32c."""
    if values.dtype.kind == "T":
        raw = VLenUTF8().encode(values.astype(object).ravel())
    else:
        raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel().view(np.uint8)
    packed = bytes(_ZSTD.encode(raw))
    return packed + int(google_crc32c.value(packed)).to_bytes(_CHECKSUM_BYTES, "little")


class Chunks:
    """An array of a store, read and written by regions."""

    def __init__(self, files: Files, name: str, array: Any) -> None:
        self.fill = array.fill_value
        self._files, self._name, self._array = files, name, array
        self._dtype, self._steps, self._shape = array.dtype, array.chunks, array.shape
        codecs = [codec.to_dict() for codec in array.metadata.codecs]
        self._is_plain = [codec["name"] for codec in codecs] == ["bytes", "zstd", "crc32c"] and (
            codecs[0].get("configuration", {}).get("endian") != "big"
        )

    @property
    def whole(self) -> Region:
        """The region of all of the array."""
        return tuple(slice(0, size) for size in self._shape)

    def file(self, region: Region) -> str:
        """The file in which a region starts."""
        place = tuple(s.start // step for s, step in zip(region, self._steps, strict=True))
        return f"{self._name}/{self._array.metadata.encode_chunk_key(place)}"

    def blank(self, region: Region) -> NDArray[Any]:
        """What a region holds before it is written."""
        return np.full([s.stop - s.start for s in region], self.fill, self._dtype)

    def read(self, region: Region) -> NDArray[Any]:
        """A region's values. Raises `DamageError` if a checksum fails."""
        if not self._is_one_plain_chunk(region):
            return np.array(self._array[region])
        if (content := self._files.read(self.file(region))) is None:
            return self.blank(region)
        raw = _ZSTD.decode(content[:-_CHECKSUM_BYTES])
        full = np.frombuffer(raw, self._dtype.newbyteorder("<")).reshape(self._steps)
        return np.array(full[_from_zero(region)], self._dtype)

    def stage(self, region: Region, values: Any) -> None:
        """Encode a region, even a blank one, for the next commit of the store's files."""
        if self._is_one_plain_chunk(region):
            full = np.asarray(values)
            if full.shape != self._steps or full.dtype != self._dtype:
                full = np.full(self._steps, self.fill, self._dtype)
                full[_from_zero(region)] = values
            self._files.unsaved[self.file(region)] = encode(full)
        else:
            config: Any = {"write_empty_chunks": True}
            array = zarr.AsyncArray(self._array.metadata, self._array.store_path, config=config)
            zarr.Array(array)[region] = values

    def _is_one_plain_chunk(self, region: Region) -> bool:
        return self._is_plain and all(
            s.start % step == 0 and s.stop == min(s.start + step, size)
            for s, step, size in zip(region, self._steps, self._shape, strict=True)
        )


def _from_zero(region: Region) -> Region:
    return tuple(slice(s.stop - s.start) for s in region)
