"""The arrays of one kind of price, read and written a chunk at a time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from sweep.outcomes import Index, Outcomes, Status, priced
from sweep.store.files import DamagedChunkError
from sweep.store.schema import TEXT, Layout

Region = tuple[slice, ...]

_LOST_MESSAGE = "the message was lost with a damaged chunk"


@dataclass
class Chunk:
    """A chunk as far as it can be trusted. `faults` names the files that could not be."""

    region: Region
    status: NDArray[np.int8]
    values: dict[str, NDArray[np.float64]]
    faults: list[str]


class Table:
    """Values, the status that vouches for them, and the messages of failures."""

    def __init__(self, root: zarr.Group, layout: Layout) -> None:
        arrays: Any = root
        layout = layout.within([name for name, _ in root.arrays()])
        self._required = layout.required
        self._values = {field: arrays[name] for field, name in layout.values.items()}
        self._status = arrays[layout.status]
        self._message = arrays[layout.message]
        self.dims: tuple[str, ...] = self._status.metadata.dimension_names
        self.shape: tuple[int, ...] = self._status.shape
        self._chunks: tuple[int, ...] = self._status.chunks

    def regions(self, **within: slice) -> Iterator[Region]:
        """The region of every chunk, or of those that meet these slices of some dimensions."""
        axes = []
        for dim, size, step in zip(self.dims, self.shape, self._chunks, strict=True):
            start, stop, _ = within.get(dim, slice(None)).indices(size)
            starts = range(start // step * step, stop, step)
            axes.append([slice(first, min(first + step, size)) for first in starts])
        return itertools.product(*axes)

    def group(self, index: Index) -> Iterator[tuple[Region, Index, tuple[Index, ...]]]:
        """Sort positions by chunk: its region, which of `index` lie in it, and where within it."""
        where = np.unravel_index(index, self.shape)
        corner = [axis // step * step for axis, step in zip(where, self._chunks, strict=True)]
        keys = np.ravel_multi_index(corner, self.shape)
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            starts = [int(axis[rows[0]]) for axis in corner]
            region = tuple(
                slice(start, min(start + step, size))
                for start, step, size in zip(starts, self._chunks, self.shape, strict=True)
            )
            yield region, rows, tuple(a[rows] - s for a, s in zip(where, starts, strict=True))

    def read(self, region: Region) -> Chunk:
        """One chunk. A price that has lost any of its values is pending again."""
        faults: list[str] = []
        # Status first: a live writer stores it last, so the values read next are as new.
        status = self.fetch(self._status, region, faults)
        vouched = priced(status)
        values = {}
        for field, array in self._values.items():
            if not vouched.any():
                values[field] = np.full(status.shape, array.fill_value, array.dtype)
                continue
            values[field] = self.fetch(array, region, faults)
            if field in self._required and (lost := vouched & np.isnan(values[field])).any():
                status[lost] = Status.PENDING
                faults.append(self._file(array, region))
        for column in values.values():
            column[~priced(status)] = np.nan if column.dtype.kind == "f" else ""
        return Chunk(region, status, values, list(dict.fromkeys(faults)))

    def messages(self, chunk: Chunk) -> NDArray[Any]:
        """Why each failed price of a chunk failed, and empty text for the others."""
        failed = chunk.status >= Status.FAILED
        messages = np.zeros(failed.shape, TEXT)
        if failed.any():
            messages[failed] = self.fetch(self._message, chunk.region, [])[failed]
            messages[failed & (messages == "")] = _LOST_MESSAGE
        return messages

    def merge(self, chunk: Chunk, where: tuple[Index, ...], outcomes: Outcomes) -> None:
        """Add outcomes to a chunk in memory, and store their messages. No price is replaced."""
        fresh = ~priced(chunk.status[where])
        where, outcomes = tuple(axis[fresh] for axis in where), outcomes[fresh]
        if (outcomes["status"] >= Status.FAILED).any():
            messages = self.messages(chunk)
            messages[where] = outcomes["message"].astype(TEXT)
            self._message[chunk.region] = messages
        chunk.status[where] = outcomes["status"]
        for field, column in chunk.values.items():
            column[where] = outcomes[field]

    def write(self, chunk: Chunk) -> None:
        """Store a chunk: the values, and only then the status that vouches for them."""
        for field, array in self._values.items():
            array[chunk.region] = chunk.values[field]
        self._status[chunk.region] = chunk.status

    def fetch(self, array: Any, region: Region, faults: list[str]) -> NDArray[Any]:
        """One chunk of an array shaped like these. A damaged one is blank, and joins `faults`."""
        try:
            return np.array(array[region])
        except DamagedChunkError:
            faults.append(self._file(array, region))
            return np.full([s.stop - s.start for s in region], array.fill_value, array.dtype)

    def _file(self, array: Any, region: Region) -> str:
        place = tuple(s.start // step for s, step in zip(region, self._chunks, strict=True))
        return f"{array.path}/{array.metadata.encode_chunk_key(place)}"
