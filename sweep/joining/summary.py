"""A comparison in a few numbers and its worst cells, as plain data."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.joining.matching import numbered
from sweep.joining.source import MACHINES, Source
from sweep.outcomes import Status, priced

_SHOWN = ("old_price", "new_price", "price_change", "relative_change", "error_ratio", "time_ratio")


def summarise(changes: xr.Dataset, tolerance: float, most: int) -> dict[str, Any]:
    """What `compare` found, with the `most` worst cells of each kind.

    The comparison has ``passed`` unless a price moved by more than `tolerance` or was lost.
    """
    source = Source(changes.rename(new_status="status"), "")
    old, new, matched = (changes[name].values for name in ("old_status", "new_status", "matched"))
    moved = np.abs(changes["relative_change"].values)
    lost = matched & priced(old) & ~priced(new)
    changed = matched & (old != new)
    pairs, counts = np.unique(np.stack([old[changed], new[changed]]), axis=1, return_counts=True)
    shift = np.abs(changes["reference_change"])
    allowed = changes["reference_margin"] + tolerance * source.size_of_cases

    def worst(badness: NDArray[Any], above: float) -> list[dict[str, Any]]:
        found = np.flatnonzero((badness > above) & _originals(source))
        order = found[np.argsort(-badness.ravel()[found], kind="stable")[:most]]
        return [_cell(changes, np.unravel_index(flat, matched.shape)) for flat in order]

    return {
        **changes.attrs,
        "tolerance": tolerance,
        "passed": not (lost.any() or (moved > tolerance).any()),
        "matched": int(matched.sum()),
        "priced": int(np.isfinite(moved).sum()),
        "moved": int((moved > tolerance).sum()),
        "lost": int(lost.sum()),
        "references_moved": int((shift > allowed).sum()),
        "same_machines": all(
            changes.attrs[f"old_{k}"] == changes.attrs[f"new_{k}"] for k in MACHINES
        ),
        "relative_change": _spread(moved),
        "error_ratio": _spread(changes["error_ratio"].values),
        "time_ratio": _spread(changes["time_ratio"].values),
        "status_changes": [
            {"old": _word(was), "new": _word(now), "cells": int(count)}
            for (was, now), count in zip(pairs.T, counts, strict=True)
        ],
        "worst": {
            "status": worst(changed * 1.0 + lost + (new > old) * changed, 0),
            "price": worst(moved, 0),
            "error": worst(changes["error_ratio"].values, 2),
            "time": worst(changes["time_ratio"].values, 2),
        },
    }


def _originals(source: Source) -> NDArray[np.bool_]:
    """Where a cell is no copy of another along a setting that its method lacks."""
    sizes = source.sizes(source.scheme_dims)
    (ids,) = numbered(source.schemes(source.having("setting")))
    first = np.zeros(tuple(sizes.values()), bool)
    first.flat[np.unique(ids.set_dims(sizes).values, return_index=True)[1]] = True
    return np.asarray(xr.Variable(tuple(sizes), first).set_dims(source.sizes(source.dims)).values)


def _spread(values: NDArray[Any]) -> dict[str, float] | None:
    known = values[np.isfinite(values)]
    if not known.size:
        return None
    return {
        "least": float(known.min()),
        "median": float(np.median(known)),
        "most": float(known.max()),
    }


def _cell(changes: xr.Dataset, position: tuple[Any, ...]) -> dict[str, Any]:
    dims = changes["matched"].dims
    cell = changes.isel(dict(zip(dims, position, strict=True)))
    return {
        "cell": {str(dim): cell[dim].values.tolist() for dim in dims},
        **{name: _word(cell[name].item()) for name in ("old_status", "new_status")},
        **{name: float(cell[name]) for name in _SHOWN},
    }


def _word(status: int) -> str:
    return Status(status).name.lower()
