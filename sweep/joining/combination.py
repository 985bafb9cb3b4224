"""The outer join of stores."""

import json
import math
import os
import re
import uuid
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.joining.cells import MACHINES, Cells, Given, lazy, occupied, open_sources, read
from sweep.joining.layout import outer_join, with_versions_apart
from sweep.model.attributes import IDENTIFYING, IDENTIFYING_ROLES, TOLERANCE, derivation
from sweep.model.identity import Match, Source
from sweep.outcomes import ERRORS, OUTPUTS, Status, priced
from sweep.store.metadata import FORMAT_VERSION

_CHUNK_CELLS = 2**20


def combine(stores: Iterable[Given]) -> xr.Dataset:
    """The outer join of stores, read lazily. A cell that none of them has is pending.

    Cells match by value, whatever their labels. Where several stores have a cell, the first one
    with a price for it wins. A case's reference is the one with the least uncertainty, and errors
    are measured against that. Only the cells that stores share are read at once, to check that
    their prices agree.

    Args:
        stores: Paths or URLs of stores, or datasets such as selections from them.

    Raises:
        ValueError: The stores cannot be laid on one set of dimensions, or one is no store.

    Warns:
        UserWarning: Prices disagree, CPU times come from different machines, or one label
            names two processes, or two versions of a user's class. The later one is then marked
            with its store's number: ``kou (2)``.
    """
    if isinstance(stores, str | os.PathLike | xr.Dataset) or not isinstance(stores, Iterable):
        raise InputError('give a list of stores, as in combine(["a.zarr", "b.zarr"])')
    if not (given := list(stores)):
        raise InputError("there is nothing to combine: the list of stores is empty")
    sources = open_sources(given, [f"dataset {n + 1}" for n in range(len(given))])
    if not re.fullmatch(r'(of\("\w+"\))?', calls := derivation(sources[0].ds)):
        raise InputError(
            f"{sources[0].name} is the result of {calls}, and a join measures its errors anew; "
            "combine the datasets that it came from, and call that on the join"
        )
    versions: list[str] = []
    while True:
        sources, new = with_versions_apart(sources)
        versions += new
        target, renamed = outer_join(sources)
        matches = [Match.find(target, source, by_code=True) for source in sources]
        found = list(_disagreements(target, matches))
        # A method that reads a file has one digest for all its versions, and only prices tell.
        other = [(each.source, f"method/{name}") for each in found for name in each.methods]
        if not (other := [(source, key) for source, key in other if key in source.digests]):
            break
        for source, key in other:
            source.digests[key] += f" in {source.name}, {len(versions)}"
    notes = [*map(str, found), *_machines(sources)]
    if renamed:
        notes.append(
            f"different cases have one label, so {len(renamed):,} of the later ones are "
            f"renamed, as in {renamed[0]!r}"
        )
    notes += [f"two versions of a class have one label, so the later is {v!r}" for v in versions]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    cells = Cells(target, matches)
    declared = ["status", *(each.name for each in OUTPUTS), *(each.name for each in ERRORS)]
    names = [name for name in declared if any(name in source.ds for source in sources)]
    variables = {name: lazy(cells, name) for name in names}
    for name in names if calls else ():
        variables[name].attrs = next(s.ds[name].attrs for s in sources if name in s.ds)
    ds = target.ds.assign(variables).assign_coords(target.columns)
    ds.attrs |= _attributes(target, sources) | ({"derived": calls} if calls else {})
    chunks = _chunks(target.sizes(target.dims))
    return ds.assign(ds[names].drop_vars(ds.coords).chunk(chunks, token=uuid.uuid4().hex).variables)


def _attributes(target: Source, sources: Sequence[Source]) -> dict[str, Any]:
    title = " + ".join(dict.fromkeys(s.ds.attrs.get("name", s.name) for s in sources))
    runs = [source.record.get("run", {}) for source in sources]
    repeats = sorted({int(n) for run in runs for n in np.ravel(run.get("repeats", ()))})
    run = {
        "repeats": repeats[0] if len(repeats) == 1 else repeats,
        "greeks": all(run.get("greeks") for run in runs),
    }
    found = {
        "format_version": FORMAT_VERSION,
        "name": title,
        "study": json.dumps({"name": title, **target.record, "run": run}),
        IDENTIFYING: " ".join(target.having(*IDENTIFYING_ROLES)),
        "sources": [source.name for source in sources],
        **{k: sorted({t for s in sources for t in s.texts(k)}) for k in (*MACHINES, "versions")},
    }
    for key in ("books", "warnings"):
        each = [entry for source in sources for entry in json.loads(source.ds.attrs.get(key, "[]"))]
        if distinct := list({json.dumps(entry): entry for entry in each}.values()):
            found[key] = json.dumps(distinct)
    return found


def _chunks(sizes: dict[str, int]) -> dict[str, int]:
    chunks, room = {}, _CHUNK_CELLS
    for dim in reversed(sizes):
        chunks[dim] = max(1, min(sizes[dim], room))
        room //= chunks[dim]
    return chunks


class _Disagreement(NamedTuple):
    """The prices of a store that differ from an earlier one's, and the methods that made them."""

    source: Source
    cells: int
    worst: float
    methods: set[str]

    def __str__(self) -> str:
        return (
            f"prices disagree: {self.cells:,} in {self.source.name} differ from an earlier "
            f"store's, by up to {self.worst:.2g}. The earlier store wins; sweep.compare shows them"
        )


def _disagreements(target: Source, matches: Sequence[Match]) -> Iterator[_Disagreement]:
    """Compare each store's prices with those that win over them."""
    for number, match in enumerate(matches[1:], start=1):
        cases = xr.zeros_like(match.cases, bool)
        schemes = xr.zeros_like(match.schemes, bool)
        for earlier in matches[:number]:
            shared = [(a >= 0) & (b >= 0) for a, b in zip(earlier[1:], match[1:], strict=True)]
            if shared[0].any() and shared[1].any():
                cases, schemes = cases | shared[0], schemes | shared[1]
        if not cases.any():
            continue
        box, winners = occupied(cases, schemes), Cells(target, matches[:number])
        if not len(box["process"]):
            continue
        pieces = math.ceil(math.prod(map(len, box.values())) / _CHUNK_CELLS)
        count, worst, methods = 0, 0.0, set[str]()
        for rows in np.array_split(box["process"], min(pieces, len(box["process"]))):
            part = box | {"process": rows}
            sizes, own = winners.sizes("price", part), match.within(part)
            both = priced(read(own, "status", sizes, Status.PENDING))
            gap = np.abs(read(own, "price", sizes, np.nan) - winners.read("price", part))
            size = target.size_of_cases.isel(part, missing_dims="ignore").set_dims(sizes)
            apart = both & (gap > TOLERANCE * size.values)
            labels = target.coordinate("method").isel(method=part["method"]).set_dims(sizes)
            beyond, methods = gap[apart], methods | set(labels.values[apart].tolist())
            count, worst = count + beyond.size, beyond.max(initial=worst)
        if count:
            yield _Disagreement(match.source, count, worst, methods)


def _machines(sources: Sequence[Source]) -> Iterator[str]:
    for key, what in MACHINES.items():
        found = {tuple(sorted(source.texts(key))) for source in sources} - {()}
        if len(found) > 1:
            listed = "; ".join(", ".join(each) for each in sorted(found))
            yield f"CPU times come from different {what} ({listed}), and cannot be compared"
