"""The arrays of the cells or of the references, read and written a chunk at a time."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import Columns, Index, Outcomes, Status, blank, priced
from sweep.store.chunks import Chunks, DamageError, Files, Region
from sweep.store.schema import TEXT, Layout


@dataclasses.dataclass
class Chunk:
    """A chunk as far as it can be trusted.

    Attributes:
        messages: None while every price is pending or ok.
        faults: The files that could not be trusted.
        is_new: Whether its status has never been stored.
        errors: Arrays of errors to store with it.
    """

    region: Region
    status: NDArray[np.int8]
    values: dict[str, NDArray[Any]]
    messages: NDArray[Any] | None
    faults: list[str]
    is_new: bool
    errors: dict[str, NDArray[np.float64]] = dataclasses.field(default_factory=dict)

    def merge(self, places: Index, outcomes: Columns) -> None:
        """Put outcomes at these flat places. No price is replaced."""
        if not (fresh := ~priced(self.status.take(places))).all():
            places, outcomes = places[fresh], outcomes.take(np.flatnonzero(fresh))
        self.status.put(places, status := outcomes["status"])
        for name, column in self.values.items():
            column.put(places, outcomes[name].astype(column.dtype, copy=False))
        if self.messages is None and status.max(initial=0) > Status.OK:
            self.messages = np.zeros(self.status.shape, TEXT)
        if self.messages is not None:
            at = np.unravel_index(places, self.status.shape)
            self.messages[at] = outcomes["message"].astype(TEXT)

    def outcomes(self, places: Index | None = None) -> Outcomes:
        """The outcomes at some flat places, or else all of them in order."""
        parts = {"status": self.status, **self.values, "message": self.messages}
        found = blank(self.status.size if places is None else len(places))
        where = None if places is None else np.unravel_index(places, self.status.shape)
        for name, column in parts.items():
            if column is not None:
                found[name] = column.ravel() if where is None else column[where]
        return found

    def forget(self, where: NDArray[np.bool_]) -> None:
        """Make some prices pending again."""
        self.status[where] = Status.PENDING
        for column in (*self.values.values(), self.messages):
            if column is not None:
                column[where] = np.nan if column.dtype.kind == "f" else ""


class Table:
    """Values, the status that vouches for them, and the messages of what is not ok.

    If it is `dense`, a chunk's status is stored before its values and then again after them, and
    blank values are stored too. So any file that is missing shows.
    """

    def __init__(
        self, files: Files, arrays: Mapping[str, Any], layout: Layout, *, dense: bool
    ) -> None:
        status = arrays[layout.status]
        self.dims: tuple[str, ...] = status.metadata.dimension_names or ()
        self.shape: tuple[int, ...] = status.shape
        self.chunks: tuple[int, ...] = status.chunks
        self.dense = dense
        self._files = files
        self._arrays = {
            name: Chunks(files, name, array)
            for name in (*layout.values.values(), *layout.errors, layout.status, layout.message)
            if (array := arrays.get(name)) is not None
            and (array.metadata.dimension_names or ()) == self.dims
        }
        self.layout = layout.within(self._arrays)

    def regions(self, **within: slice) -> Iterator[Region]:
        """The region of every chunk, or of those that meet these slices of some dimensions."""
        axes = []
        for dim, size, step in zip(self.dims, self.shape, self.chunks, strict=True):
            start, stop, _ = within.get(dim, slice(None)).indices(size)
            starts = range(start // step * step, stop, step)
            axes.append([slice(first, min(first + step, size)) for first in starts])
        return itertools.product(*axes)

    def positions(self, region: Region) -> Index:
        """The flat position of each price in a region."""
        axes = np.ix_(*(np.arange(axis.start, axis.stop) for axis in region))
        return np.asarray(np.ravel_multi_index(axes, self.shape)).ravel()

    def group(self, index: Index) -> Iterator[tuple[Region, Index, Index]]:
        """Sort positions by chunk: its region, which of `index` lie in it, and at which places."""
        # The last dimensions are whole in every chunk, and need not be taken apart.
        sides = list(zip(self.chunks, self.shape, strict=True))
        count = max((n + 1 for n, (step, size) in enumerate(sides) if step < size), default=1)
        inner, sides = math.prod(self.shape[count:]), sides[:count]
        outer = index // inner
        where = np.unravel_index(outer, self.shape[:count]) if count > 1 else (outer,)
        keys = np.zeros_like(index)
        for axis, (step, size) in zip(where, sides, strict=True):
            keys = keys * size + axis // step
        order, rest = np.argsort(keys, kind="stable"), index - outer * inner
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            region, places = [], np.zeros((), np.int64)
            for axis, (step, size) in zip(where, sides, strict=True):
                start = int(axis[rows[0]]) // step * step
                region.append(slice(start, stop := min(start + step, size)))
                places = places * (stop - start) + (axis[rows] - start)
            region += [slice(0, size) for size in self.shape[count:]]
            yield tuple(region), rows, places * inner + rest[rows]

    def read(self, region: Region, *, values: bool | Collection[str] = True) -> Chunk:
        """One chunk, with all of its `values`, none, or those of some fields.

        A price that has lost one of those, or a failure its message, is pending again.
        """
        layout, faults = self.layout, list[str]()
        # Status first: a live writer stores it last, so the values read next are as new.
        status = np.nan_to_num(self.fetch(layout.status, region, faults)).astype(np.int8)
        is_new = not faults and self.is_absent(layout.status, region)
        if is_new and self.dense and self._has_lost_status(region):
            faults.append(self.file(layout.status, region))
        lost = np.zeros(status.shape, np.bool_)
        found, any_priced = {}, priced(status).any()
        for name in layout.values if values is True else values or ():
            array = layout.values[name]
            if not any_priced:
                found[name] = self._arrays[array].blank(region)
                continue
            found[name] = self.fetch(array, region, faults, needed=self.dense)
            if self.file(array, region) in faults:
                lost |= priced(status)
            elif name in layout.required and (gone := priced(status) & np.isnan(found[name])).any():
                lost |= gone
                faults.append(self.file(array, region))
        messages = None
        if layout.message in self._arrays and (status > Status.OK).any():
            unpriced = status > Status.UNCONVERGED
            needed = self.dense or bool(unpriced.any())
            messages = self.fetch(layout.message, region, faults, needed=needed)
            lost |= unpriced & (self.file(layout.message, region) in faults)
        status[lost] = Status.PENDING
        for name, column in found.items() if any_priced else ():
            column[~priced(status)] = self._arrays[layout.values[name]].fill
        return Chunk(region, status, found, messages, faults, is_new)

    def write(self, chunks: Sequence[Chunk]) -> None:
        """Store chunks: their values, and only then the status that vouches for them."""
        layout = self.layout
        for chunk in chunks:
            if chunk.is_new:
                self.stage(layout.status, chunk.region, Status.PENDING)
        self._files.commit()
        for chunk in chunks:
            for name, array in layout.values.items():
                self.stage(array, chunk.region, chunk.values[name])
            for array, errors in chunk.errors.items():
                self.stage(array, chunk.region, errors)
            if (
                chunk.messages is not None
                or self.file(layout.message, chunk.region) in chunk.faults
            ):
                messages = "" if chunk.messages is None else chunk.messages
                self.stage(layout.message, chunk.region, messages)
        self._files.commit()
        for chunk in chunks:
            self.stage(layout.status, chunk.region, chunk.status)
            chunk.is_new, chunk.faults, chunk.errors = False, [], {}
        self._files.commit()

    def rewrite(self, chunk: Chunk) -> None:
        """Store a chunk that has lost prices. Its status goes first, to disown their values."""
        self.stage(self.layout.status, chunk.region, chunk.status)
        self.write([chunk])

    def stage(self, array: str, region: Region, values: Any) -> None:
        """Encode one chunk of one array, for the next commit of the store's files."""
        self._arrays[array].stage(region, values)

    def fetch(
        self, array: str, region: Region, faults: list[str], *, needed: bool = False
    ) -> NDArray[Any]:
        """One chunk of one array. It joins `faults` if it is damaged, or missing and `needed`."""
        try:
            found = self._arrays[array].read(region)
        except DamageError:
            faults.append(self.file(array, region))
            return self._arrays[array].blank(region)
        if needed and self.is_absent(array, region):
            faults.append(self.file(array, region))
        return found

    def file(self, array: str, region: Region) -> str:
        """The file in which a region of an array starts."""
        return self._arrays[array].file(region)

    def files(self, region: Region) -> dict[str, str]:
        """The file of each array."""
        return {array: self.file(array, region) for array in self._arrays}

    def is_absent(self, array: str, region: Region) -> bool:
        """Whether a chunk had no file when it was last fetched."""
        return self.file(array, region) in self._files.absent

    def _has_lost_status(self, region: Region) -> bool:
        try:
            if self._files.read(self.file(self.layout.values["price"], region)) is None:
                return False
            # A live writer may have stored both since the status was looked for.
            return self._files.read(self.file(self.layout.status, region)) is None
        except DamageError:
            return True


class Errors:
    """The variables that hold the cells' distance from their references, such as ``error``.

    `read` gives a chunk of the references.
    """

    def __init__(self, cells: Table, references: Table, read: Callable[[Region], Chunk]) -> None:
        self._cells = cells
        self._references = references
        self._read = read

    def of(self, chunk: Chunk) -> dict[str, NDArray[np.float64]]:
        """The distance of each value from its stored reference, or NaN while either is missing."""
        dims = self._references.dims
        along = dict(zip(self._cells.dims, chunk.region, strict=True))
        fields = self._cells.layout.errors
        shape = [along[dim].stop - along[dim].start for dim in dims]
        references = {field: np.empty(shape) for field in fields.values()}
        for region in self._references.regions(**{dim: along[dim] for dim in dims}):
            here, there = [], []
            for want, have in zip((along[dim] for dim in dims), region, strict=True):
                start, stop = max(want.start, have.start), min(want.stop, have.stop)
                here.append(slice(start - want.start, stop - want.start))
                there.append(slice(start - have.start, stop - have.start))
            found = self._read(region)
            for field, values in references.items():
                values[tuple(here)] = found.values[field][tuple(there)]
        shared = tuple(slice(None) if dim in dims else None for dim in along)
        with np.errstate(invalid="ignore"):
            return {
                name: np.abs(chunk.values[field] - references[field][shared])
                for name, field in fields.items()
            }

    def stale(self, chunk: Chunk, faults: list[str]) -> dict[str, NDArray[np.float64]]:
        """Those errors of a chunk that differ from what is stored. Damage joins `faults`."""
        if not priced(chunk.status).any():
            return {}
        found = {}
        for name, errors in self.of(chunk).items():
            known = len(faults)
            needed = self._cells.dense or not np.isnan(errors).all()
            stored = self._cells.fetch(name, chunk.region, faults, needed=needed)
            if len(faults) > known or not np.array_equal(stored, errors, equal_nan=True):
                found[name] = errors
        return found

    def mend(self, chunk: Chunk, faults: list[str]) -> None:
        """Stage what is `stale`, for the next commit of the store's files."""
        for name, errors in self.stale(chunk, faults).items():
            self._cells.stage(name, chunk.region, errors)
