"""One array's chunks. Those in our own encoding bypass Zarr, which takes twenty times as long."""

from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Zstd
from numpy.typing import NDArray

from sweep.store.files import Files

Region = tuple[slice, ...]

ZSTD_LEVEL = 1
_ZSTD = Zstd(ZSTD_LEVEL)
_CHECKSUM_BYTES = 4


def encode(values: NDArray[Any]) -> bytes:
    """A whole chunk of fixed-width values, as Zarr's codecs bytes, zstd and crc32c give it."""
    packed = bytes(
        _ZSTD.encode(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
    )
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
