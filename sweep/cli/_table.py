"""The short table that ends a run: a few prices, at one point of the grid."""

import itertools
import math

import numpy as np
import xarray

from sweep.cli import _text
from sweep.outcomes import Status

_PROCESSES = 3
_REFERENCES = 20


def table(dataset: xarray.Dataset) -> list[str]:
    """Price, error and time by method, or else the references, and a line on what is left out."""
    has_grid = "method" in dataset.dims
    dims = dataset["price" if has_grid else "reference"].dims
    fixed = {str(d): _place(dataset[d]) for d in dims if d not in ("process", "method", "filter")}
    processes = _one_of_each_model(dataset, _PROCESSES if has_grid else _REFERENCES)
    part = dataset.isel(fixed).isel(process=processes).compute()
    shown = {"processes": (len(processes), dataset.sizes["process"])}
    if has_grid:
        rows, filters = _cells(part)
        shown["filters"] = filters, dataset.sizes["filter"]
        lines = _aligned(
            [["process", "method", "filter", "price", "error", "time"], *rows], "<<<>>>"
        )
    else:
        rows = [_reference(part.isel(process=row)) for row in range(len(processes))]
        lines = _aligned([["process", "reference", "uncertainty"], *rows], "<>>")
    if fixed:
        lines.insert(0, f"At {_text.point({dim: part[dim].values for dim in fixed})}:")
    if some := [f"{n:,} of {of:,} {what}" for what, (n, of) in shown.items() if 0 < n < of]:
        lines.append(f"This shows {' and '.join(some)}; `sweep export` writes them all.")
    return lines


def _place(axis: xarray.DataArray) -> int:
    """Where on an axis the table stands: the largest grid, the least shock, or the middle."""
    if str(axis.name).endswith("_shock"):
        return int(np.abs(axis.values).argmin())
    return axis.size - 1 if axis.name == "M" else (axis.size - 1) // 2


def _aligned(rows: list[list[str]], sides: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    form = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    return [form.format(*row).rstrip() for row in rows]


def _cells(part: xarray.Dataset) -> tuple[list[list[str]], int]:
    """The rows, and how many filters they show: 0 if no method takes one."""
    rows = []
    for process, method in np.ndindex(part.sizes["process"], part.sizes["method"]):
        cells = part.isel(process=process, method=method)
        rows += [_row(cells.isel(filter=filter)) for filter in _one_of_each_kind(cells)]
    filters = {row[2] for row in rows} - {""}
    return rows, len(filters)


def _reference(case: xarray.Dataset) -> list[str]:
    name, value = _text.printable(str(case["process"].values)), float(case["reference"])
    if math.isnan(value):
        return [name, "no price", ""]
    return [name, f"{value:#.12g}", f"{float(case['reference_error']):.0e}"]


def _one_of_each_model(dataset: xarray.Dataset, most: int) -> list[int]:
    models = dataset["model"].values.tolist()
    firsts = [models.index(model) for model in dict.fromkeys(models)]
    return sorted(list(dict.fromkeys([*firsts, *range(len(models))]))[:most])


def _one_of_each_kind(cells: xarray.Dataset) -> list[int]:
    """Of each kind of filter, the one in the middle of its range."""
    labels = cells["label"].values.tolist()
    kinds = [list(run) for _, run in itertools.groupby(range(len(labels)), labels.__getitem__)]
    return [kind[(len(kind) - 1) // 2] for kind in kinds]


def _row(cell: xarray.Dataset) -> list[str]:
    names = [_text.printable(str(cell[name].values)) for name in ("process", "label", "filter")]
    if cell["method"].item() not in cell["filter"].attrs["methods"].split():
        names[-1] = ""
    if cell["status"] == Status.NOT_SUPPORTED:
        return [*names, "not supported", "", ""]
    price, error, floor = (float(cell[name]) for name in ("price", "error", "reference_error"))
    if math.isnan(price):
        return [*names, "no price", "", ""]
    # An error below the reference's own uncertainty is not known, only bounded.
    shown = "" if math.isnan(error) else f"<{floor:.0e}" if error < floor else f"{error:.1e}"
    return [*names, f"{price:#.12g}", shown, f"{1e3 * float(cell['cpu_time']):.2f} ms"]
