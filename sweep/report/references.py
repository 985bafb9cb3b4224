"""The table of reference prices, with what tells their cases apart."""

import numpy as np
import xarray as xr

from sweep.analysis import axes, quantities, roles, views
from sweep.report import wording
from sweep.report.cases import case_dims
from sweep.report.wording import Entry, Table

_MOST_ROWS = 500
_ROWS_IN_SIGHT = 12
_MOST_COLUMNS = 6


def table(ds: xr.Dataset) -> Table:
    """Every case of a small study, and the least certain of a large one."""
    sizes = {dim: ds.sizes[dim] for dim in case_dims(ds)}

    def column(values: xr.DataArray | xr.Variable) -> axes.Array:
        # Masking a dataset repeats its references along the schemes.
        first = xr.as_variable(values).isel({dim: 0 for dim in values.dims if dim not in sizes})
        return axes.spread(first.compute(), sizes).values.ravel()

    name = quantities.quantity(ds)
    value, uncertainty = column(ds["reference"]), column(ds["reference_error"])
    rows = np.flatnonzero(~np.isnan(value))
    note = f"Every error is measured against these. The last digit of each {name} is uncertain."
    if _ROWS_IN_SIGHT < rows.size <= _MOST_ROWS:
        note += f" Scroll the table for all {rows.size}."
    if (missing := value.size - rows.size) > 0:
        note += f" {missing:,} of the {wording.counted(value.size, 'case')} have none."
    if rows.size > _MOST_ROWS:
        note += (
            f" These are the {_ROWS_IN_SIGHT} least certain of {rows.size:,}; sweep export has all."
        )
        rows = rows[np.argsort(-uncertainty[rows], kind="stable")[:_ROWS_IN_SIGHT]]

    # Beside a price, its uncertainty is in the same units, whatever the errors are relative to.
    absolute = uncertainty
    if scale := quantities.relative(ds):
        absolute = absolute * (
            abs(value) if scale == "price" else column(quantities.unit(ds, name))
        )
    labels = ["process", *(dim for dim in sizes if dim != "process" and sizes[dim] > 1)]
    others = [*_descriptions(ds), *(["reference_method"] if "reference_method" in ds else [])]
    before, after = ([_shown(k, column(ds[k])[rows]) for k in keys] for keys in (labels, others))
    found = [
        [
            *(values[at] for values in before),
            wording.measured(value[row], absolute[row]),
            "" if np.isnan(absolute[row]) else f"± {absolute[row]:.1e}",
            *(values[at] for values in after),
        ]
        for at, row in enumerate(rows)
    ]
    header = [*labels, name, "uncertainty", *others]
    header = ["engine" if title == "reference_method" else title for title in header]
    return Table("", note, header, [list(map(Entry, row)) for row in found])


def _shown(name: str, values: axes.Array) -> list[str]:
    absent = {"lower": 0, "upper": np.inf}.get(name)
    return ["none" if value == absent else wording.value(value) for value in values.tolist()]


def _descriptions(ds: xr.Dataset) -> list[str]:
    """Some of the keys of the contract that vary by case, then some of the user's own columns."""
    keys, own = (
        [name for name in roles.having(ds, role) if ds[name].dims == ("process",)]
        for role in (roles.CONTRACT, roles.COLUMN)
    )
    keys = [name for name in keys if name != "times" and roles.varies(ds[name])]
    dated = ["N"] if views.date_dims(ds) == ["schedule"] else []
    return [*dated, *keys[: 2 * _MOST_COLUMNS], *own[:_MOST_COLUMNS]]
