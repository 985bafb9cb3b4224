"""Counting what a store holds, a chunk at a time and without xarray."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import Status, failed
from sweep.store import integrity, schema
from sweep.store.backends import is_exported, locate
from sweep.store.backends.base import StorePath
from sweep.store.chunks import Region
from sweep.store.reader import Stored
from sweep.store.table import Chunk, Table

_NO_MESSAGE = "the message is in the store that this copy was saved from"


@dataclass(frozen=True)
class Failure:
    """The cells or references that failed with one message."""

    kind: str
    """Either ``cell`` or ``reference``."""
    status: str
    """Either ``failed`` or ``timed_out``."""
    message: str
    count: int
    example: dict[str, Any]
    """The coordinates of one of them, fit for ``Dataset.sel``."""


@dataclass(frozen=True)
class Census:
    """The state of a store. `cells` and `references` count by status, and have a "total"."""

    name: str
    dimensions: dict[str, int]
    cells: dict[str, int]
    references: dict[str, int]
    failures: list[Failure]
    damaged: list[str]
    repair: str = ""
    """If any files are `damaged`: which, and what to do."""

    @property
    def pending(self) -> int:
        """How many cells and references are still to be computed."""
        return self.cells["pending"] + self.references["pending"]


def census(path: StorePath) -> Census:
    """Check a whole store, which a run may be writing to, and count what can be trusted."""
    stored = Stored(path)
    damaged = integrity.find(stored, stored.place.listing(), thorough=True)
    found: dict[tuple[str, str], Failure] = {}
    cells, references = stored.cells, stored.references
    tallies = [np.zeros(len(Status), np.int64)]
    if cells is not None:
        tallies = [_tally(stored, "cell", cells, set(damaged), found)]
    whole = stored.arrays[schema.CELLS.status if cells else "reference"]
    if references is not None:
        tallies.append(_tally(stored, "reference", references, set(damaged), found))
    else:
        tallies.append(_tally_saved_references(stored, damaged))
    counts = [
        {status.name.lower(): int(tally[status]) for status in Status} | {"total": int(tally.sum())}
        for tally in tallies
    ]
    return Census(
        name=str(stored.attributes.get("name", "")),
        dimensions=dict(zip(whole.metadata.dimension_names or (), whole.shape, strict=True)),
        cells=counts[0],
        references=counts[1],
        failures=_labelled(stored, sorted(found.values(), key=lambda f: -f.count), damaged),
        damaged=damaged,
        repair=integrity.described(stored, damaged) if damaged else "",
    )


def failures(path: StorePath) -> list[Failure]:
    """A store's failures and timeouts, grouped by message, the commonest first."""
    place = locate(path)
    if is_exported(place):
        return []
    stored = Stored(place)
    found: dict[tuple[str, str], Failure] = {}
    for kind, table in (("cell", stored.cells), ("reference", stored.references)):
        if table is not None:
            _tally(stored, kind, table, set(), found)
    return _labelled(stored, sorted(found.values(), key=lambda f: -f.count), [])


def _tally(
    stored: Stored,
    kind: str,
    table: Table,
    damaged: set[str],
    found: dict[tuple[str, str], Failure],
) -> NDArray[np.int64]:
    """Count a table's prices by status, and add its failures to those `found`."""

    def read(region: Region) -> Chunk:
        suspect = bool(damaged) and not damaged.isdisjoint(table.files(region).values())
        return table.read(region, values=suspect)

    tally = np.zeros(len(Status), np.int64)
    for chunk in stored.place.map(read, table.regions()):
        tally += np.bincount(chunk.status.ravel(), minlength=len(Status))
        _add_failures(found, kind, table, chunk)
    return tally


def _tally_saved_references(stored: Stored, damaged: list[str]) -> NDArray[np.int64]:
    """A copy has no status for its references: they are there, or they are not."""
    tally = np.zeros(len(Status), np.int64)
    if "reference" in stored.arrays and not any(key.startswith("reference/") for key in damaged):
        values = stored.arrays["reference"][...]
        tally[Status.PENDING] = np.isnan(values).sum()
        tally[Status.OK] = values.size - tally[Status.PENDING]
    return tally


def _add_failures(
    found: dict[tuple[str, str], Failure], kind: str, table: Table, chunk: Chunk
) -> None:
    """Count a chunk's failures. Examples are left as positions along each dimension."""
    if not (where := failed(chunk.status)).any():
        return
    places = np.argwhere(where) + [axis.start for axis in chunk.region]
    messages = np.full(where.shape, _NO_MESSAGE) if chunk.messages is None else chunk.messages
    rows = zip(messages[where].tolist(), chunk.status[where].tolist(), strict=True)
    first: dict[tuple[str, int], list[int]] = {}
    for row, key in enumerate(rows):
        first.setdefault(key, []).append(row)
    for (message, status), members in first.items():
        example = dict(zip(table.dims, places[members[0]].tolist(), strict=True))
        new = Failure(kind, Status(status).name.lower(), message, 0, example)
        known = found.get((kind, message), new)
        found[kind, message] = replace(known, count=known.count + len(members))


def _labelled(stored: Stored, found: list[Failure], damaged: list[str]) -> list[Failure]:
    unreadable = {key.partition("/")[0] for key in damaged}
    dims = {dim for failure in found for dim in failure.example} - unreadable
    axes = {dim: stored.arrays[dim][...].tolist() for dim in dims if dim in stored.arrays}
    return [
        replace(each, example={d: axes[d][at] for d, at in each.example.items() if d in axes})
        for each in found
    ]
