"""What moved between two stores."""

from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.joining.matching import Match, numbered, occupied
from sweep.joining.source import MACHINES, Given, Source
from sweep.outcomes import ERRORS, MONEY, Status, priced
from sweep.store.schema import attributes

TOLERANCE = 1e-10
"""Relative to a case's size, how far two prices may differ and still agree."""


def compare(old: Given, new: Given) -> xr.Dataset:
    """What changed from `old` to `new`, in the cells that both have run.

    Cells match where the process, contract, method and settings have the same values, whatever
    their labels. A user's class matches by its name and fields, whatever its code.

    Args:
        old, new: Each a store's path or URL, or a dataset such as a selection from a store.

    Returns:
        A dataset on the dimensions of `new`, cut down to the labels that match somewhere. It has
        ``price_change`` (new minus old), ``relative_change`` (over the case's size),
        ``error_ratio`` and ``time_ratio`` (new over old), each NaN unless both have a price.
        ``matched`` tells which cells both have run.

    Raises:
        ValueError: No cell matches, or an argument is no store.
    """
    before = Source.open(old, "the old dataset", verify=True)
    after = Source.open(new, "the new dataset", verify=True)
    match = Match.find(after, before, by_code=False)
    for what, found in (("case", match.cases), ("method and settings", match.schemes)):
        if not (found >= 0).any():
            raise InputError(_no_match(before, after, what))
    box = occupied(match.cases >= 0, match.schemes >= 0)
    part = Source(after.ds.isel(box), after.name)
    changes = _changes(match.within(box), part)
    if not changes["matched"].any():
        raise InputError(
            f"no cell matches: those that {before.name} and {after.name} share are still pending"
        )
    counts = {"old_cells": before.ds["status"].size, "new_cells": after.ds["status"].size}
    changes.attrs = {"old": before.name, "new": after.name, **counts}
    for side, source in (("old", before), ("new", after)):
        for key in (*MACHINES, "versions"):
            changes.attrs[f"{side}_{key}"] = source.texts(key)
    return changes


def _changes(match: Match, new: Source) -> xr.Dataset:
    def pair(name: str, dims: tuple[str, ...] = new.dims, fill: Any = np.nan) -> list[xr.Variable]:
        sizes = new.sizes(dims)
        stored = new.variable(name).compute().set_dims(sizes)
        return [xr.Variable(dims, v) for v in (match.read(name, sizes, fill), stored.values)]

    statuses = pair("status", fill=np.int8(Status.PENDING))
    matched = (statuses[0] != Status.PENDING) & (statuses[1] != Status.PENDING)
    both = priced(statuses[0]) & priced(statuses[1])
    prices = [p.where(priced(s) & matched) for p, s in zip(pair("price"), statuses, strict=True)]
    change = prices[1] - prices[0]
    references, floors = (pair(name, new.case_dims) for name in ("reference", "reference_error"))
    # Below the references' uncertainty an error is only noise, and so would be its ratio.
    floor = floors[0].copy(data=np.fmax(floors[0].values, floors[1].values).clip(1e-300))
    errors: list[Any] = [np.maximum(error, floor) for error in pair("error")]
    times = pair("cpu_time")
    found = {
        "price_change": (change, "new price minus old", MONEY),
        "relative_change": (
            change / new.size_of_cases,
            "change of price over the case's size",
            "1",
        ),
        "error_ratio": (errors[1].where(both) / errors[0], "new error over old", "1"),
        "time_ratio": (
            times[1].where(both) / times[0].where(times[0] > 0),
            "new time over old",
            "1",
        ),
        "reference_change": (references[1] - references[0], "new reference minus old", MONEY),
        "reference_margin": (floors[0] + floors[1], "sum of the references' uncertainties", MONEY),
        "matched": (matched, "whether both stores have run the cell", "1"),
    }
    for error in ERRORS:
        if error.greeks and error.field in new.ds and error.field in match.source.ds:
            was, now = pair(error.field)
            name = f"new {error.field} minus old"
            found[f"{error.field}_change"] = ((now - was).where(both), name, error.units)
    variables = {
        name: xr.Variable(values.dims, values.values, {"long_name": long_name, "units": units})
        for name, (values, long_name, units) in found.items()
    }
    for side, price, status in zip(("old", "new"), prices, statuses, strict=True):
        for name, values in (("price", price), ("status", status)):
            variables[f"{side}_{name}"] = xr.Variable(values.dims, values.values, attributes(name))
    coordinates = {
        f"case_{name}" if name in variables else name: values.variable
        for name, values in new.ds.coords.items()
    }
    return xr.Dataset(variables, coordinates).compute()


def _no_match(old: Source, new: Source, what: str) -> str:
    """Name the keys in which the stores have no value in common."""
    settings = dict.fromkeys(old.having("setting") + new.having("setting"))
    ours, theirs = (
        each.processes(False) | each.contracts() if what == "case" else each.schemes(settings)
        for each in (old, new)
    )
    apart = []
    for name in ours.keys() & theirs.keys():
        one, other = numbered({name: ours[name]}, {name: theirs[name]})
        if not np.isin(one.values, other.values).any():
            apart.append(name)
    cause = f"; they share no value of {', '.join(sorted(apart))}" if apart else ""
    return f"no cell matches: {old.name} and {new.name} have no {what} in common{cause}"
