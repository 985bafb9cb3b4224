"""The short table that ends a run: price, error and time by method, at one point of the grid."""

import itertools
import math

import xarray

from sweep.cli import _text
from sweep.outcomes import Status

_PROCESSES = 3


def table(dataset: xarray.Dataset) -> list[str]:
    """The first few processes, on the largest grid and at the middle of every other axis."""
    fixed = {
        str(dim): size - 1 if dim == "M" else (size - 1) // 2
        for dim, size in dataset.sizes.items()
        if dim not in ("process", "method", "filter")
    }
    part = dataset.isel(fixed).isel(process=_one_of_each_model(dataset)).compute()
    rows = [["process", "method", "filter", "price", "error", "time"]]
    for process, method in itertools.product(
        *(range(part.sizes[d]) for d in ("process", "method"))
    ):
        cells = part.isel(process=process, method=method)
        rows += [_row(cells.isel(filter=filter)) for filter in _one_of_each_kind(cells)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    form = "  ".join(f"{{:{side}{width}}}" for side, width in zip("<<<>>>", widths, strict=True))
    lines = [form.format(*row).rstrip() for row in rows]
    where = {str(dim): part[dim].values for dim in dataset["price"].dims if dim in fixed}
    return [f"At {_text.point(where)}:", *lines]


def _one_of_each_model(dataset: xarray.Dataset) -> list[int]:
    models = dataset["model"].values.tolist()
    firsts = [models.index(model) for model in dict.fromkeys(models)]
    return sorted(list(dict.fromkeys([*firsts, *range(len(models))]))[:_PROCESSES])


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
