"""A dataset as tidy CSV: one row for each cell, written a block at a time."""

import itertools
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
import xarray as xr

from sweep.analysis.axes import Array, block_shape, spread
from sweep.analysis.evidence import vouched
from sweep.errors import InputError
from sweep.outcomes import ERRORS, OUTPUTS, Status

_BLOCK_ROWS = 50_000
_STATUSES = {int(status): status.name.lower() for status in Status}
# Each error stands beside the value that it is of.
_OF_CELLS = [
    name
    for output in OUTPUTS
    if not output.reference
    for name in (output.name, *(error.name for error in ERRORS if error.field == output.field))
]
_OF_REFERENCES = [output.name for output in OUTPUTS if output.reference]


def write_csv(ds: xr.Dataset, stream: TextIO) -> int:
    """Write every cell, and return how many. Text is quoted, and a missing number is empty."""
    if "status" not in ds:
        raise InputError("this is not a study's dataset: it lacks status")
    dims = [str(dim) for dim in ds["status"].dims]
    # What a user has added along a dimension of their own has no place in a cell's row.
    ds = ds.drop_dims([dim for dim in ds.dims if dim not in dims])
    measured = [name for name in _OF_CELLS if name in ds]
    names = [*dims, "status", *measured, *(name for name in _OF_REFERENCES if name in ds)]
    names += sorted(map(str, set(ds.variables) - set(names)), key=lambda n: (-ds[n].ndim, n))
    stream.write(",".join(map(_field, names)) + "\n")
    # Status is read first, as a running study writes it last.
    for block in _blocks(ds, dims):
        block = block.assign(status=block["status"].variable.compute()).compute()
        block = block.assign({name: vouched(block, name).variable for name in measured})
        block["status"] = block["status"].variable.copy(data=_words(block["status"].values))
        sizes = {dim: block.sizes[dim] for dim in dims}
        columns = [_column(block[name].variable, sizes) for name in names]
        stream.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return int(ds["status"].size)


def _words(status: Array) -> Array:
    """A status that was masked away is blank."""
    words = [_STATUSES.get(code, "") for code in status.ravel().tolist()]
    return np.array(words, object).reshape(status.shape)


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
    if isinstance(value, int | float):
        return repr(value) if value == value else ""
    return "" if value is None else '"' + _inert(str(value)).replace('"', '""') + '"'


def _inert(text: str) -> str:
    """Quoting does not stop a spreadsheet from running a formula; a leading apostrophe does."""
    runs = text.lstrip()[:1] in tuple("=+-@＝＋－＠") or text[:1] in tuple("\t\r\n")
    return f"'{text}" if runs else text
