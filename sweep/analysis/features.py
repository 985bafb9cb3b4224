"""Pooled cells as rows of a table of parameters, for the trees that explain their errors."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes, roles
from sweep.analysis.axes import Array

# Fewer cases leave too few to learn from and to check on.
FEWEST_CASES = 30
# A parameter with no more values than this is an axis of a grid.
FEW_VALUES = 12
_OF_SCHEMES = ("method", roles.SETTING)


class Table(NamedTuple):
    """A row for each pooled cell, in the order of the flattened dimensions."""

    columns: dict[str, Array]
    """Numbers, which are NaN where a case lacks the parameter, or text."""
    case: Array
    """Rows with one number here are one case, and stay on one side of any split."""

    def take(self, rows: Array) -> "Table":
        return Table({name: values[rows] for name, values in self.columns.items()}, self.case[rows])


def table(ds: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> Table:
    """The parameters `names` of the cells along `dims`.

    A case is a process. With too few of those, it is a process with one contract.
    """
    sizes = {dim: ds.sizes[dim] for dim in dims}

    def column(variable: xr.Variable) -> Array:
        values = variable.values
        values = values.astype(float) if values.dtype.kind in "fiub" else values.astype(object)
        return axes.spread(xr.Variable(variable.dims, values), sizes).values.ravel()

    apart = {dim: size for dim, size in sizes.items() if roles.role(ds, dim) not in _OF_SCHEMES}
    if apart.get("process", 0) >= FEWEST_CASES:
        apart = {"process": apart["process"]}
    numbers = np.arange(np.prod(list(apart.values()), dtype=int)).reshape(list(apart.values()))
    case = column(xr.Variable(list(apart), numbers)).astype(int)
    return Table({name: column(ds[name].variable) for name in names}, case)


def is_text(values: Array) -> bool:
    return bool(values.dtype == object)


def encoded(found: Table, rng: np.random.Generator) -> tuple[Array, list[str]]:
    """A matrix for scikit-learn, and the parameter that each of its columns stands for.

    Numbers become ranks, so that neither a logarithmic range nor an infinite barrier matters.
    A missing one is drawn from the rest, or its absence would pass for the effect of the model.
    Text becomes a column for each value.
    """
    from scipy.stats import rankdata  # Slow to import, and most analyses do without it.

    columns, owners = [], []
    for name, values in found.columns.items():
        if is_text(values):
            kinds = sorted(set(values.tolist()), key=str)
            columns += [values == kind for kind in kinds]
            owners += [name] * len(kinds)
        elif (known := ~np.isnan(values)).any():
            columns.append(rankdata(np.where(known, values, rng.choice(values[known], known.size))))
            owners.append(name)
    return np.array(columns, np.float32).reshape(len(owners), len(found.case)).T.copy(), owners


def each_pool(
    analyse: Callable[..., tuple[Any, ...]], arrays: Sequence[Array], count: int
) -> tuple[Array, ...]:
    """`analyse` for each pool: the last `count` axes of `arrays`. Equal pools are done once."""
    flat = [axes.flattened(values, count) for values in arrays]
    shape, done, found = flat[0].shape[:-1], {}, []
    for place in np.ndindex(shape):
        rows = [values[place] for values in flat]
        key = b"".join(row.tobytes() for row in rows)
        if key not in done:
            done[key] = analyse(*rows)
        found.append(done[key])
    stacked = [
        np.array(part, object if isinstance(part[0], str) else None)
        for part in zip(*found, strict=True)
    ]
    return tuple(values.reshape(shape + values.shape[1:]) for values in stacked)
