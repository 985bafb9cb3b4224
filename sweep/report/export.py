"""A dataset as tidy CSV: one row for each cell, written a block at a time."""

import itertools
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
import xarray as xr

from sweep.analysis.axes import block_shape, spread
from sweep.analysis.evidence import checked, vouched
from sweep.outcomes import Status

_BLOCK_ROWS = 50_000
_MEASURED = ("price", "error", "cpu_time", "iterations", "x_max_used", "damping_used")
_STATUSES = np.array([status.name.lower() for status in Status], object)


def write_csv(ds: xr.Dataset, stream: TextIO) -> int:
    """Write every cell, and return how many. Text is quoted, and a missing number is empty."""
    dims = [str(dim) for dim in checked(ds)["status"].dims]
    others = sorted(map(str, set(ds.coords) - set(dims)), key=lambda n: (-ds[n].ndim, n))
    names = [*dims, "status", *_MEASURED, "reference", "reference_error", *others]
    stream.write(",".join(map(_field, names)) + "\n")
    # Status is read first, as a running study writes it last.
    for block in _blocks(ds, dims):
        block = block.assign(status=block["status"].variable.compute()).compute()
        block = block.assign({name: vouched(block, name).variable for name in _MEASURED})
        block["status"] = block["status"].variable.copy(data=_STATUSES[block["status"].values])
        sizes = {dim: block.sizes[dim] for dim in dims}
        columns = [_column(block[name].variable, sizes) for name in names]
        stream.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return int(ds["status"].size)


def _blocks(ds: xr.Dataset, dims: list[str]) -> Iterator[xr.Dataset]:
    """Runs of neighbouring cells, in order."""
    steps = block_shape({dim: ds.sizes[dim] for dim in dims}, _BLOCK_ROWS)
    for starts in itertools.product(*(range(0, ds.sizes[dim], steps[dim]) for dim in dims)):
        yield ds.isel({d: slice(at, at + steps[d]) for d, at in zip(dims, starts, strict=True)})


def _column(variable: xr.Variable, sizes: dict[str, int]) -> list[str]:
    fields = np.array([_field(value) for value in variable.values.ravel().tolist()], object)
    text = xr.Variable(variable.dims, fields.reshape(variable.shape))
    return list(spread(text, sizes).values.ravel())


def _field(value: Any) -> str:
    if isinstance(value, str):
        return '"' + _inert(value).replace('"', '""') + '"'
    return repr(value) if value == value else ""


def _inert(text: str) -> str:
    """Quoting does not stop a spreadsheet from running a formula; a leading apostrophe does."""
    runs = text.lstrip()[:1] in tuple("=+-@＝＋－＠") or text[:1] in tuple("\t\r\n")
    return f"'{text}" if runs else text
