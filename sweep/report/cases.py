"""The parts of a study that the report treats one at a time."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import views

_MOST_CONTRACTS = 4
_MOST_DATES = 8


class Cases(NamedTuple):
    """One process or model, for one contract or all, at the least tolerance."""

    name: str
    data: xr.Dataset

    @property
    def pooled(self) -> list[str]:
        """The dimensions that a table's entry sums up."""
        return ["process", *further_dims(self.data)]

    @property
    def size(self) -> int:
        return math.prod(self.data.sizes[dim] for dim in self.pooled)

    def dates(self) -> Iterator[tuple[int, int]]:
        """The places and values of the N that get a row."""
        for at in views.spaced(self.data.sizes["N"], _MOST_DATES):
            yield at, int(self.data["N"].values[at])


def further_dims(ds: xr.Dataset) -> list[str]:
    return [str(dim) for dim in ds["status"].dims if dim not in views.STANDARD]


def contracts(ds: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Each point of the further dimensions, described, or all as one if they are many."""
    dims = [dim for dim in further_dims(ds) if ds.sizes[dim] > 1]
    if math.prod(ds.sizes[dim] for dim in dims) > _MOST_CONTRACTS:
        return [("", ds)]
    values = itertools.product(*(ds[dim].values.tolist() for dim in dims))
    points = [dict(zip(dims, point, strict=True)) for point in values]
    return [(views.words(p), ds.sel({dim: [value] for dim, value in p.items()})) for p in points]


def split(ds: xr.Dataset) -> list[Cases]:
    finest = ds.isel(tol=int(ds["tol"].values.argmin()))
    return [
        Cases(f"{group.name}, {note}" if note else group.name, group.data)
        for note, part in contracts(finest)
        for group in views.groups(part)
    ]


def recorded_study(ds: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(ds.attrs.get("study", "{}")))


def money_scale(ds: xr.Dataset) -> float:
    """The power of ten nearest the spot: errors are absolute, so what is small depends on it."""
    return float(10.0 ** np.round(np.log10(ds["spot"].values.max())))
