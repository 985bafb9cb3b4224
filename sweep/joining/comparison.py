"""What moved between two stores: cell by cell, and in a summary of plain data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.joining.cells import MACHINES, Given, occupied, open_sources, read, variable
from sweep.model.coordinates import SETTING
from sweep.model.identity import Match, Source, differing_defaults, numbered
from sweep.outcomes import ERRORS, MONEY, Status, priced
from sweep.store.schema import attributes

_SHOWN = ("old_price", "new_price", "price_change", "relative_change", "error_ratio", "time_ratio")
# A scheme's line pools its grid sizes, and its replicates.
_POOLED = ("M", "seed")


def compare(old: Given, new: Given) -> xr.Dataset:
    """What changed from `old` to `new`, in the cells that both have run.

    Cells match where the process, contract, method and settings have the same values, whatever
    their labels. A user's class matches by its name and fields, whatever its code. If either
    store has references alone, the references are compared, as if they were the prices.

    Args:
        old, new: Each a store's path or URL, or a dataset such as a selection from a store.

    Returns:
        A dataset on the dimensions of `new`, cut down to the labels that match somewhere. It has
        ``price_change`` (new minus old), ``relative_change`` (over the case's size),
        ``error_ratio`` and ``time_ratio`` (new over old), each NaN unless both have a price.
        ``matched`` tells which cells both have run.

    Raises:
        ValueError: No cell matches, or an argument is no store.

    Warns:
        UserWarning: A method's field that neither study sets has different defaults in the two.
    """
    before, after = open_sources([old, new], ["the old dataset", "the new dataset"], verify=True)
    match = Match.find(after, before, by_code=False)
    of_cells = before.has_grid and after.has_grid
    masks = {"case": match.cases >= 0} | (
        {"method and settings": match.schemes >= 0} if of_cells else {}
    )
    for what, found in masks.items():
        if not found.any():
            raise InputError(_no_match(before, after, what))
    box = occupied(*masks.values())
    part = Source(after.ds.assign_coords(after.columns).isel(box), after.name)
    changes = _changes(match.within(box), part, of_cells)
    if not changes["matched"].any():
        raise InputError(
            f"no cell matches: those that {before.name} and {after.name} share are still pending"
        )
    defaults = [
        f"{method}'s {field} is {_default(was)} in {before.name} and {_default(now)} "
        f"in {after.name}, where neither study sets it"
        for (method, field), (was, now) in differing_defaults(before, after).items()
    ]
    for sentence in defaults:
        warnings.warn(f"defaults differ: {sentence}", stacklevel=2)
    whole = "status" if of_cells else "reference"
    changes.attrs = {
        "old": before.name,
        "new": after.name,
        "compared": "cells" if of_cells else "references",
        "old_cells": before.ds[whole].size,
        "new_cells": after.ds[whole].size,
        "defaults": defaults,
    }
    for side, source in (("old", before), ("new", after)):
        for key in (*MACHINES, "versions"):
            changes.attrs[f"{side}_{key}"] = source.texts(key)
    return changes


def _default(value: Any) -> str:
    return "automatic" if value is None else str(value)


def _changes(match: Match, new: Source, of_cells: bool) -> xr.Dataset:
    def pair(name: str, dims: tuple[str, ...] = new.dims, fill: Any = np.nan) -> list[xr.Variable]:
        sizes = new.sizes(dims)
        stored = variable(new, name).compute().set_dims(sizes)
        return [xr.Variable(dims, v) for v in (read(match, name, sizes, fill), stored.values)]

    references, floors = (pair(name, new.case_dims) for name in ("reference", "reference_error"))
    if of_cells:
        statuses, prices = pair("status", fill=np.int8(Status.PENDING)), pair("price")
        matched = (statuses[0] != Status.PENDING) & (statuses[1] != Status.PENDING)
    else:
        # A dataset does not tell a reference that failed from a pending one. Either is a loss.
        statuses, prices = [each.notnull().astype(np.int8) for each in references], references
        matched = statuses[0] != Status.PENDING
    both = priced(statuses[0]) & priced(statuses[1])
    prices = [p.where(priced(s) & matched) for p, s in zip(prices, statuses, strict=True)]
    change = prices[1] - prices[0]
    found = {
        "price_change": (change, "new price minus old", MONEY),
        "relative_change": (
            change / new.size_of_cases,
            "change of price over the case's size",
            "1",
        ),
        "reference_change": (references[1] - references[0], "new reference minus old", MONEY),
        "reference_margin": (floors[0] + floors[1], "sum of the references' uncertainties", MONEY),
        "matched": (matched, "whether both stores have run the cell", "1"),
    }
    if of_cells:
        # Below the references' uncertainty an error is only noise, and so would be its ratio.
        floor = floors[0].copy(data=np.fmax(floors[0].values, floors[1].values).clip(1e-300))
        errors: list[Any] = [np.maximum(error, floor) for error in pair("error")]
        was, now = pair("cpu_time")
        found["error_ratio"] = (errors[1].where(both) / errors[0], "new error over old", "1")
        found["time_ratio"] = (now.where(both) / was.where(was > 0), "new time over old", "1")
    for error in ERRORS:
        name = error.field if of_cells else f"reference_{error.field}"
        if error.greeks and name in new.ds and name in match.source.ds:
            was, now = pair(name, both.dims)
            about = f"new {error.field} minus old"
            found[f"{error.field}_change"] = ((now - was).where(both), about, error.units)
    variables = {
        name: xr.Variable(values.dims, values.values, {"long_name": long_name, "units": units})
        for name, (values, long_name, units) in found.items()
    }
    for side, price, status in zip(("old", "new"), prices, statuses, strict=True):
        for name, values in (("price", price), ("status", status)):
            variables[f"{side}_{name}"] = xr.Variable(values.dims, values.values, attributes(name))
    kept = {str(name): each for name, each in new.ds.coords.variables.items()} | new.columns
    coordinates = {
        f"case_{name}" if name in variables else name: values
        for name, values in kept.items()
        if set(values.dims) <= set(matched.dims)
    }
    return xr.Dataset(variables, coordinates).compute()


def _no_match(old: Source, new: Source, what: str) -> str:
    """Name the keys in which the stores have no value in common."""
    settings = dict.fromkeys(old.having(SETTING) + new.having(SETTING))
    ours, theirs = (
        each.cases(False) if what == "case" else each.schemes(settings, False)
        for each in (old, new)
    )
    apart = []
    for name in ours.keys() & theirs.keys():
        one, other = numbered({name: ours[name]}, {name: theirs[name]})
        if not np.isin(one.values, other.values).any():
            apart.append(name)
    cause = f"; they share no value of {', '.join(sorted(apart))}" if apart else ""
    return f"no cell matches: {old.name} and {new.name} have no {what} in common{cause}"


def summarise(changes: xr.Dataset, tolerance: float, most: int) -> dict[str, Any]:
    """What `compare` found, with the `most` worst cells of each kind.

    The comparison has ``passed`` unless a price moved by more than `tolerance` or was lost.
    """
    source = Source(changes, "", map(str, changes["matched"].dims))
    old, new, matched = (changes[name].values for name in ("old_status", "new_status", "matched"))
    moved = np.abs(changes["relative_change"].values)
    of_cells = "error_ratio" in changes
    margin = 0 if of_cells else (changes["reference_margin"] / source.size_of_cases).values
    beyond = moved > tolerance + margin
    ratios = {
        name: changes[name].values if of_cells else moved * np.nan
        for name in ("error_ratio", "time_ratio")
    }
    originals = _originals(source) if of_cells else matched
    lost = matched & priced(old) & ~priced(new)
    changed = matched & (old != new)
    pairs, counts = np.unique(np.stack([old[changed], new[changed]]), axis=1, return_counts=True)
    shift = np.abs(changes["reference_change"])
    allowed = changes["reference_margin"] + tolerance * source.size_of_cases

    def worst(badness: NDArray[Any], above: float) -> list[dict[str, Any]]:
        found = np.flatnonzero((badness > above) & originals)
        order = found[np.argsort(-badness.ravel()[found], kind="stable")[:most]]
        return [_cell(changes, np.unravel_index(flat, matched.shape)) for flat in order]

    return {
        **changes.attrs,
        "tolerance": tolerance,
        "passed": not (lost.any() or beyond.any()),
        "matched": int(matched.sum()),
        "priced": int(np.isfinite(moved).sum()),
        "moved": int(beyond.sum()),
        "lost": int(lost.sum()),
        "references_moved": int((shift > allowed).sum()),
        "same_machines": all(
            changes.attrs[f"old_{k}"] == changes.attrs[f"new_{k}"] for k in MACHINES
        ),
        "relative_change": _spread(moved),
        "error_ratio": _spread(ratios["error_ratio"]),
        "time_ratio": _spread(ratios["time_ratio"]),
        "schemes": _by_scheme(
            source, originals & matched, {"relative_change": moved, **ratios}, beyond, lost
        )
        if of_cells
        else [],
        "status_changes": [
            {"old": _word(was), "new": _word(now), "cells": int(count)}
            for (was, now), count in zip(pairs.T, counts, strict=True)
        ],
        "worst": {
            "status": worst(changed * 1.0 + lost + (new > old) * changed, 0),
            "price": worst(moved, 0),
            "error": worst(ratios["error_ratio"], 2),
            "time": worst(ratios["time_ratio"], 2),
        },
    }


def _by_scheme(
    source: Source,
    counted: NDArray[np.bool_],
    spreads: dict[str, NDArray[Any]],
    moved: NDArray[np.bool_],
    lost: NDArray[np.bool_],
) -> list[dict[str, Any]]:
    """The `counted` cells' changes for each method with its settings, in the dataset's order."""
    settings = [name for name in source.having(SETTING) if name not in _POOLED]
    columns = source.schemes(settings, False) | {"method": source.coordinate("method")}
    if "filter" in columns:
        columns["filter"] = (
            source.coordinate("filter").astype(object).where(columns["filter"].notnull())
        )
    sizes, found = source.sizes(source.dims), []
    ids = numbered(columns)[0].set_dims(sizes).values[counted]
    places = np.flatnonzero(counted)
    named = {name: each.set_dims(sizes).values for name, each in columns.items()}
    named = {n: v for n, v in named.items() if n in ("method", "filter") or source.ds[n].size > 1}
    for rows in sorted(pd.Series(ids).groupby(ids).indices.values(), key=lambda rows: rows[0]):
        own = places[rows]
        scheme = {name: values.flat[own[:1]].tolist()[0] for name, values in named.items()}
        found.append(
            {
                "scheme": {name: value for name, value in scheme.items() if value == value},
                "matched": len(own),
                "moved": int(moved.flat[own].sum()),
                "lost": int(lost.flat[own].sum()),
                **{name: _spread(values.flat[own]) for name, values in spreads.items()},
            }
        )
    return found


def _originals(source: Source) -> NDArray[np.bool_]:
    """Where a cell is no copy of another along a setting that its method lacks."""
    sizes = source.sizes(source.scheme_dims)
    (ids,) = numbered(source.schemes(source.having(SETTING), False))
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
        **{name: float(cell[name]) for name in _SHOWN if name in cell},
    }


def _word(status: int) -> str:
    return Status(status).name.lower()
