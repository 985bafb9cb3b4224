"""Counting what a store holds, a chunk at a time and without xarray."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import zarr

from sweep.outcomes import Status
from sweep.store import schema
from sweep.store.opening import StorePath, open_group
from sweep.store.table import Chunk, Table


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

    @property
    def pending(self) -> int:
        """How many cells and references are still to be computed."""
        return self.cells["pending"] + self.references["pending"]


def census(path: StorePath) -> Census:
    """Read a whole store, which a run may be writing to, and count what can be trusted."""
    root = open_group(path)
    cells, references = Table(root, schema.CELLS), Table(root, schema.REFERENCES)
    counts = {}
    found: dict[tuple[str, str], Failure] = {}
    damaged: list[str] = []
    for kind, table in (("cell", cells), ("reference", references)):
        tally = np.zeros(len(Status), np.int64)
        for region in table.regions():
            chunk = table.read(region)
            tally += np.bincount(chunk.status.ravel(), minlength=len(Status))
            _add_failures(found, kind, table, chunk)
            damaged += chunk.faults
            if table is cells:
                table.fetch(root[schema.ERROR], region, damaged)
        counts[kind] = {status.name.lower(): int(tally[status]) for status in Status}
        counts[kind]["total"] = int(tally.sum())
    return Census(
        name=str(root.attrs["name"]),
        dimensions=dict(zip(cells.dims, cells.shape, strict=True)),
        cells=counts["cell"],
        references=counts["reference"],
        failures=_labelled(root, cells.dims, sorted(found.values(), key=lambda f: -f.count)),
        damaged=damaged,
    )


def failures(path: StorePath) -> list[Failure]:
    """A store's failures and timeouts, grouped by message, the commonest first."""
    return census(path).failures


def _add_failures(
    found: dict[tuple[str, str], Failure], kind: str, table: Table, chunk: Chunk
) -> None:
    """Count a chunk's failures. Examples are left as positions along each dimension."""
    failed = chunk.status >= Status.FAILED
    if not failed.any():
        return
    places = np.argwhere(failed) + [axis.start for axis in chunk.region]
    rows = zip(table.messages(chunk)[failed].tolist(), chunk.status[failed].tolist(), strict=True)
    first: dict[tuple[str, int], list[int]] = {}
    for row, key in enumerate(rows):
        first.setdefault(key, []).append(row)
    for (message, status), members in first.items():
        example = dict(zip(table.dims, places[members[0]].tolist(), strict=True))
        new = Failure(kind, Status(status).name.lower(), message, 0, example)
        known = found.get((kind, message), new)
        found[kind, message] = replace(known, count=known.count + len(members))


def _labelled(root: zarr.Group, dims: tuple[str, ...], found: list[Failure]) -> list[Failure]:
    arrays: dict[str, Any] = {dim: root[dim] for dim in dims}
    axes = {dim: array[...].tolist() for dim, array in arrays.items()}
    return [
        replace(failure, example={dim: axes[dim][at] for dim, at in failure.example.items()})
        for failure in found
    ]
