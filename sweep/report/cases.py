"""A study's cases: the parts that the report treats one at a time, and their reference prices."""

import itertools
import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes, errors, selection
from sweep.analysis.axes import Array
from sweep.model import coordinates
from sweep.outcomes import Status
from sweep.report import wording
from sweep.report.wording import Table

_MOST_ROWS = 500
_ROWS_IN_SIGHT = 12
_MOST_COLUMNS = 6
_MOST_NAMED = 5
_MOST_CONTRACTS = 4
_MOST_DATES = 8


class Cases(NamedTuple):
    """One process or model, for one contract or all, at the least tolerance."""

    name: str
    data: xr.Dataset

    @property
    def pooled(self) -> list[str]:
        """The dimensions that a table's entry sums up."""
        return ["process", *selection.contract_dims(self.data)]

    @property
    def size(self) -> int:
        return math.prod(self.data.sizes[dim] for dim in self.pooled)

    def dates(self) -> list[selection.Dates]:
        """The dates that get a row."""
        return _run(
            self.data, [(each, each.place) for each in selection.dates(self.data, _MOST_DATES)]
        )


def _run(ds: xr.Dataset, items: list[tuple[Any, dict[str, Any]]]) -> list[Any]:
    """The items that have a finished cell at their place, or all if none has."""
    status = ds["status"].variable
    found = [item for item, place in items if (status.isel(place) != Status.PENDING).any()]
    return found or [item for item, _ in items]


def finest(ds: xr.Dataset) -> xr.Dataset:
    """`ds` at the least tolerance that each case and scheme has been run with."""
    if ds.sizes["tol"] == 1:
        return ds.isel(tol=0)
    ds = ds.sortby("tol")
    found = ds.isel(tol=0)
    run = (ds["status"].variable != Status.PENDING).any("M")
    for at in range(1, ds.sizes["tol"]):
        if (taken := run.isel(tol=slice(at)).any("tol")).all():
            break
        for name, values in ds.data_vars.items():
            if "tol" in values.dims:
                found[name] = found[name].variable.where(taken, values.variable.isel(tol=at))
    return found


def contracts(ds: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Each point of the contract's dimensions, described, or all as one if they are many."""
    dims = [dim for dim in selection.contract_dims(ds) if ds.sizes[dim] > 1]
    if not dims or math.prod(ds.sizes[dim] for dim in dims) > _MOST_CONTRACTS:
        return [("", ds)]
    points = itertools.product(*(range(ds.sizes[dim]) for dim in dims))
    places = [{dim: [at] for dim, at in zip(dims, point, strict=True)} for point in points]
    parts = _run(ds, [(ds.isel(place), place) for place in places])
    return [(selection.words({dim: part[dim].values[0] for dim in dims}), part) for part in parts]


def split(ds: xr.Dataset) -> list[Cases]:
    return [
        Cases(f"{group.name}, {note}" if note else group.name, group.data)
        for note, part in contracts(ds)
        for group in selection.groups(part)
    ]


def located(ds: xr.Dataset, place: dict[str, int]) -> str:
    """A cell or a case, by its process and the other dimensions that have several values."""
    others = {d: ds[d].values[at] for d, at in place.items() if d != "process" and ds.sizes[d] > 1}
    return ", ".join(
        filter(None, [str(ds["process"].values[place["process"]]), selection.words(others)])
    )


def recorded_study(ds: xr.Dataset) -> dict[str, Any]:
    """The study that made a store. A combined dataset has none."""
    found = json.loads(ds.attrs.get("study", "{}"))
    return found if isinstance(found, dict) else {}


def units(ds: xr.Dataset) -> xr.Variable:
    """What an error of the whole of each case's size would be, in the units of ``error``."""
    if errors.relative(ds):
        return xr.Variable((), 1.0)
    return errors.unit(ds, errors.quantity(ds))


def scale(ds: xr.Dataset) -> float:
    """The power of ten nearest the usual unit: what counts as a small error depends on it."""
    known = [value for value in units(ds).values.ravel() if np.isfinite(value)] or [1.0]
    return float(10.0 ** np.round(np.median(np.log10(known))))


class Listing:
    """The cases of a dataset in one flat list."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds = ds
        self.sizes = {dim: ds.sizes[dim] for dim in selection.case_dims(ds)}
        self.references = self.column(ds["reference"].variable)
        self.uncertainties = self.column(ds["reference_error"].variable)
        self.units = self.column(errors.unit(ds, errors.quantity(ds)))
        # Beside a price, its uncertainty is in the same units, whatever the errors are relative to.
        self.absolute = self.uncertainties
        if scale := errors.relative(ds):
            divisors = abs(self.references) if scale == "price" else self.units
            self.absolute = self.uncertainties * divisors

    def column(self, values: xr.Variable, rows: Array | None = None) -> Array:
        # Masking a dataset repeats its references along the schemes.
        first = values.isel({dim: 0 for dim in values.dims if dim not in self.sizes})
        every = axes.spread(first.to_base_variable().compute(), self.sizes).values
        return every.ravel() if rows is None else every[np.unravel_index(rows, every.shape)]

    def texts(self, name: str, rows: Array, **how: Any) -> list[str]:
        """A coordinate as `wording.value` writes it. Where a term steps, it is the steps."""
        values = self.column(self.ds[name].variable, rows).tolist()
        found = [wording.value(name, value, **how) for value in values]
        if (steps := coordinates.STEPPED.get(name, "")) in self.ds.coords:
            return [
                own or text for own, text in zip(found, self.texts(steps, rows, **how), strict=True)
            ]
        return found

    def name(self, row: int) -> str:
        place = map(int, np.unravel_index(row, tuple(self.sizes.values())))
        return located(self.ds, dict(zip(self.sizes, place, strict=True)))

    def short(self, accuracy: float = np.inf) -> Array:
        """The cases whose reference is less certain than the study asked, or than `accuracy`.

        The least certain come first.
        """
        run = recorded_study(self.ds).get("run", {})
        asked = (
            run.get("reference_accuracy", np.inf) if errors.quantity(self.ds) == "price" else np.inf
        )
        asked = float(asked) * (self.units if run.get("reference_relative") else 1)
        rows = np.flatnonzero(
            (self.absolute > asked * (1 + 1e-9)) | (self.uncertainties > accuracy)
        )
        return rows[np.argsort(-(self.absolute / self.units)[rows], kind="stable")]


def reference_caveats(cases: Listing, accuracy: float = np.inf) -> list[str]:
    """Sentences that name the cases whose reference fell short, or is missing."""
    found, total = [], cases.references.size
    if (rows := cases.short(accuracy)).size:
        names = [f"{cases.name(row)} (± {cases.absolute[row]:.1e})" for row in rows[:_MOST_NAMED]]
        found.append(
            "The reference is less certain than was asked in "
            f"{wording.out_of(rows.size, total, 'case')}: {_some(names, rows.size)}."
        )
    if 0 < (rows := np.flatnonzero(np.isnan(cases.references))).size < total:
        names = [cases.name(row) for row in rows[:_MOST_NAMED]]
        found.append(
            f"There is no reference for {wording.out_of(rows.size, total, 'case')}: "
            f"{_some(names, rows.size)}."
        )
    return found


def _some(names: list[str], count: int) -> str:
    return "; ".join(names) + (f"; and {count - len(names):,} more" if count > len(names) else "")


def reference_table(cases: Listing, accuracy: float = np.inf) -> Table:
    """Every case of a small study. Of a large one, those that fell short, or the least certain."""
    ds, value, uncertainty = cases.ds, cases.references, cases.absolute
    name, short = errors.quantity(ds), cases.short(accuracy)
    rows = np.flatnonzero(~np.isnan(value))
    note = "" if errors.references_alone(ds) else "Every error is measured against these. "
    note += f"The last digit of each {name} is uncertain."
    if (missing := value.size - rows.size) > 0:
        note += f" {missing:,} of the {wording.counted(value.size, 'case')} have none."
    if (count := rows.size) > _MOST_ROWS:
        least = rows[np.argsort(-cases.uncertainties[rows], kind="stable")[:_ROWS_IN_SIGHT]]
        rows = np.array(list(dict.fromkeys([*short[:_MOST_ROWS], *least])))
        note += f" These are the {rows.size} least certain of {count:,}; sweep export has all."
    elif count > _ROWS_IN_SIGHT:
        note += f" The table has all {count}, and scrolls."
    if short.size:
        note += " ! marks one that is less certain than was asked."
    labels = ["process", *(d for d, size in cases.sizes.items() if d != "process" and size > 1)]
    others = [*_descriptions(ds), *(["reference_method"] if "reference_method" in ds else [])]
    marks = np.where(np.isin(rows, short), " !", "")
    columns = [
        *(cases.texts(key, rows) for key in labels),
        [wording.measured(value[row], uncertainty[row]) for row in rows],
        [
            "" if np.isnan(uncertainty[row]) else f"± {uncertainty[row]:.1e}{mark}"
            for row, mark in zip(rows, marks, strict=True)
        ],
        *(cases.texts(key, rows) for key in others),
    ]
    header = [*labels, name, "uncertainty", *others]
    header = ["engine" if title == "reference_method" else title for title in header]
    return Table("", note, header, wording.entries(zip(*columns, strict=True)), len(labels))


def _descriptions(ds: xr.Dataset) -> list[str]:
    """Some of the keys of the contract that vary by case, then some of the user's own columns."""
    keys, own = (
        [name for name in coordinates.having(ds, role) if ds[name].dims == ("process",)]
        for role in (coordinates.CONTRACT, coordinates.COLUMN)
    )
    stepping = {steps: key for key, steps in coordinates.STEPPED.items()}

    def differs(key: str) -> bool:
        """Having no value, as a floating lookback has no strike, counts as a value."""
        return selection.varies(ds[key]) or 0 < int(ds[key].count()) < ds[key].size

    varied = [stepping.get(key, key) for key in keys if key != "times" and differs(key)]
    dated = ["N"] if selection.date_dims(ds) == ["schedule"] else []
    return [*dated, *list(dict.fromkeys(varied))[: 2 * _MOST_COLUMNS], *own[:_MOST_COLUMNS]]
