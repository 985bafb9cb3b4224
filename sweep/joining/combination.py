"""The outer join of stores."""

import json
import math
import os
import uuid
import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.joining.cells import Cells, lazy
from sweep.joining.comparison import TOLERANCE
from sweep.joining.layout import outer_join
from sweep.joining.matching import Match, occupied
from sweep.joining.source import MACHINES, Given, Source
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
        UserWarning: Prices disagree, CPU times come from different machines, or two processes
            have one label. The later one is then marked with its store's number: ``kou (2)``.
    """
    if isinstance(stores, str | os.PathLike | xr.Dataset) or not isinstance(stores, Iterable):
        raise InputError('give a list of stores, as in combine(["a.zarr", "b.zarr"])')
    sources = [Source.open(each, f"dataset {n}") for n, each in enumerate(stores, start=1)]
    if not sources:
        raise InputError("there is nothing to combine: the list of stores is empty")
    target, rows = outer_join(sources)
    matches = [Match.find(target, source, by_code=True) for source in sources]
    notes = [*_disagreements(target, matches), *_machines(sources)]
    if rows.renamed:
        notes.append(
            f"different cases have one label, so {len(rows.renamed):,} of the later ones are "
            f"renamed, as in {rows.renamed[0]!r}"
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    cells = Cells(target, matches)
    declared = ["status", *(each.name for each in OUTPUTS), *(each.name for each in ERRORS)]
    names = [name for name in declared if any(name in source.ds for source in sources)]
    ds = target.ds.assign({name: lazy(cells, name) for name in names})
    title = " + ".join(dict.fromkeys(s.ds.attrs.get("name", s.name) for s in sources))
    methods = {m["label"]: m for s in reversed(sources) for m in s.record.get("methods", ())}
    ds.attrs |= {
        "format_version": FORMAT_VERSION,
        "name": title,
        "study": json.dumps({"name": title, "methods": list(methods.values())}),
        "sources": [source.name for source in sources],
        **{k: sorted({t for s in sources for t in s.texts(k)}) for k in (*MACHINES, "versions")},
    }
    chunks = _chunks(target.sizes(target.dims))
    return ds.assign(ds[names].drop_vars(ds.coords).chunk(chunks, token=uuid.uuid4().hex).variables)


def _chunks(sizes: dict[str, int]) -> dict[str, int]:
    chunks, room = {}, _CHUNK_CELLS
    for dim in reversed(sizes):
        chunks[dim] = max(1, min(sizes[dim], room))
        room //= chunks[dim]
    return chunks


def _disagreements(target: Source, matches: Sequence[Match]) -> Iterator[str]:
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
        pieces = math.ceil(math.prod(map(len, box.values())) / _CHUNK_CELLS)
        count, worst = 0, 0.0
        for rows in np.array_split(box["process"], min(pieces, len(box["process"]))):
            part = box | {"process": rows}
            sizes, own = winners.sizes("price", part), match.within(part)
            both = priced(own.read("status", sizes, Status.PENDING))
            gap = np.abs(own.read("price", sizes, np.nan) - winners.read("price", part))
            size = target.size_of_cases.isel(part, missing_dims="ignore").set_dims(sizes)
            beyond = gap[both & (gap > TOLERANCE * size.values)]
            count, worst = count + beyond.size, beyond.max(initial=worst)
        if count:
            yield (
                f"prices disagree: {count:,} in {match.source.name} differ from an earlier "
                f"store's, by up to {worst:.2g}. The earlier store wins; sweep.compare shows them"
            )


def _machines(sources: Sequence[Source]) -> Iterator[str]:
    for key, what in MACHINES.items():
        found = {tuple(sorted(source.texts(key))) for source in sources} - {()}
        if len(found) > 1:
            listed = "; ".join(", ".join(each) for each in sorted(found))
            yield f"CPU times come from different {what} ({listed}), and cannot be compared"
