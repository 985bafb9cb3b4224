"""The store's variables and chunks, from their declarations. docs/dataset.md describes them."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep.model.coordinates import described
from sweep.outcomes import ERRORS, OUTPUTS, Status
from sweep.plan import Grid
from sweep.study import Study
from sweep.study.coordinates import Coordinate
from sweep.study.coordinates import coordinates as coordinates

LONG_TEXT = "long-text"
"""The group for coordinates of long texts that many rows share. No column can have its name."""
ROWS = ".rows"
"""After such a coordinate's name: the array that tells which of its texts each row has."""

TEXT = np.dtypes.StringDType()

# A chunk is rewritten whole at every flush, and is what one damaged file costs.
_CHUNK_CELLS = 16384
# A text variable is filled in later, so its width cannot come from its values.
_LABEL = np.dtype("<U16")
# Long texts are written once for each row while their repeats come to no more characters than this.
_MOST_REPEATED = 2**20


class Layout(NamedTuple):
    """The arrays that hold one kind of price.

    Attributes:
        values: The array that each field of an outcome fills.
        errors: For each array of errors, the field that it compares with the reference's.
        required: The fields that every price has. Any other may be NaN beside a price.
    """

    values: Mapping[str, str]
    status: str
    message: str
    errors: Mapping[str, str]
    required: frozenset[str]

    def within(self, names: Collection[str]) -> "Layout":
        """The layout of a store that has only these arrays."""
        values = {field: name for field, name in self.values.items() if name in names}
        errors = {name: field for name, field in self.errors.items() if name in names}
        return self._replace(values=values, errors=errors)


def _layout(reference: bool, status: str, message: str) -> Layout:
    outputs = [output for output in OUTPUTS if output.reference == reference]
    return Layout(
        {output.field: output.name for output in outputs},
        status,
        message,
        {} if reference else {error.name: error.field for error in ERRORS},
        frozenset(output.field for output in outputs if output.required),
    )


CELLS = _layout(False, "status", "log/message")
REFERENCES = _layout(True, "log/reference_status", "log/reference_message")

_OUTPUTS = {output.name: output for output in OUTPUTS}
_VARIABLES: dict[str, Any] = _OUTPUTS | {error.name: error for error in ERRORS}
_DESCRIPTIONS = {
    **{name: (each.long_name, each.units) for name, each in _VARIABLES.items()},
    CELLS.status: ("status of the cell", "1"),
    CELLS.message: ("why the cell has no price, or did not converge", None),
    REFERENCES.status: ("status of the reference price", "1"),
    REFERENCES.message: ("why there is no reference price, or it did not converge", None),
}


def layouts(greeks: bool) -> tuple[Layout, Layout]:
    """The cells and the references of a new store."""
    names = [name for name, each in _VARIABLES.items() if greeks or not each.greeks]
    return CELLS.within(names), REFERENCES.within(names)


def coordinate_arrays(study: Study) -> dict[str, Coordinate]:
    """The arrays that hold a study's coordinates. Their size follows that of the distinct texts."""
    found = {}
    for name, each in coordinates(study).items():
        if each.values.dtype.kind != "O":
            found[name] = each
            continue
        texts, places = each.values.ravel().tolist(), dict[str, int]()
        rows = np.array([places.setdefault(text, len(places)) for text in texts], np.int32)
        if sum(map(len, texts)) - sum(map(len, places)) <= _MOST_REPEATED:
            found[name] = each._replace(values=each.values.astype(TEXT))
        else:
            table = f"{LONG_TEXT}/{name}"
            found[table] = Coordinate((f"{name}.texts",), np.array(list(places), TEXT), each.attrs)
            found[table + ROWS] = Coordinate(each.dims, rows.reshape(each.values.shape), {})
    return found


def dtype(name: str) -> np.dtype[Any]:
    """The type of one of a layout's arrays."""
    if name in (CELLS.status, REFERENCES.status):
        return np.dtype(np.int8)
    if name in (CELLS.message, REFERENCES.message):
        return TEXT
    return _LABEL if isinstance(absent(name), str) else np.dtype(np.float64)


def absent(name: str) -> float | str:
    """What a store that lacks this variable means."""
    return _OUTPUTS[name].absent if name in _OUTPUTS else math.nan


def attributes(name: str) -> dict[str, Any]:
    """The CF attributes of a variable or coordinate."""
    found = described(name, *_DESCRIPTIONS.get(name, ()))
    if name in (CELLS.status, REFERENCES.status):
        found["flag_values"] = [int(status) for status in Status]
        found["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    return found


def chunk_shape(grid: Grid) -> tuple[int, ...]:
    """Runs of neighbouring cells. Each has all of ``tol``, so a cell is stored with its copies."""
    sizes = dict(zip(grid.dims, grid.shape, strict=True))
    room = max(1, _CHUNK_CELLS // sizes.get("tol", 1))
    for dim in reversed(grid.without(["tol"]).dims):
        sizes[dim] = math.ceil(sizes[dim] / math.ceil(sizes[dim] / room))
        room //= sizes[dim]
    return tuple(sizes.values())
