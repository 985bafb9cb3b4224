"""Which parameters explain the error.

The pooled cells become the rows of a `Table` of parameters, from which a forest of randomised trees
learns the log error. A parameter's score is how much worse the forest predicts cases that it has
not seen once that parameter is shuffled, over twice the variance. That estimates Sobol's total
index (Jansen's formula), which counts every interaction.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes, selection
from sweep.analysis.axes import Array, along, described
from sweep.analysis.errors import resolved
from sweep.model import coordinates

# Fewer cases leave too few to learn from and to check on.
FEWEST_CASES = 30
# A parameter with no more values than this is an axis of a grid.
FEW_VALUES = 12
_OF_SCHEMES = ("method", coordinates.SETTING)

# Of a parameter that is text, such as a barrier's steps, only the commonest values are told apart.
_MOST_TEXTS = 32
_FOLDS = 4
_TREES = 12
_LARGEST_LEAF = 20
# More rows move a score by about 0.01, and cost time in proportion.
_MOST_ROWS = 4096
# A failed cell counts as this many decades worse than the worst price.
_FAILURE = 2.0
# The shares of the rows, by the quality of their references, that may be kept.
_KEPT = (0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 1)
_IDLE = 0.003
_TINY = 1e-300


class Table(NamedTuple):
    """A row for each pooled cell, in the order of the flattened dimensions."""

    columns: dict[str, Array]
    """Numbers, which are NaN where a case lacks the parameter, or text."""
    case: Array
    """Rows with one number here are one case, and stay on one side of any split."""

    def take(self, rows: Array) -> "Table":
        return Table({name: values[rows] for name, values in self.columns.items()}, self.case[rows])


def tabulated(ds: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> Table:
    """The parameters `names` of the cells along `dims`.

    A case is a process. With too few of those, it is a process with one contract.
    """
    sizes = {dim: ds.sizes[dim] for dim in dims}

    def column(variable: xr.Variable) -> Array:
        values = variable.values
        values = values.astype(float) if values.dtype.kind in "fiub" else values.astype(object)
        # Without `fastpath`, xarray would copy a shared text for each row.
        return axes.spread(xr.Variable(variable.dims, values, fastpath=True), sizes).values.ravel()

    apart = {
        dim: size for dim, size in sizes.items() if coordinates.role(ds, dim) not in _OF_SCHEMES
    }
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
            kinds = sorted(dict(Counter(values.tolist()).most_common(_MOST_TEXTS)), key=str)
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


def drivers(ds: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> xr.Dataset:
    """The scores of `names`. One that does not vary in `ds` gets NaN."""
    varied = [name for name in selection.parameters(ds, dims) if name in names]
    bound = resolved(ds)["bound"].where(selection.counted(ds, dims))
    analyse = partial(_scores, tabulated(ds, dims, varied), names)
    score, explained, cases = along(
        lambda *arrays: each_pool(analyse, arrays, len(dims)),
        [bound, ds["reference_error"]],
        dims,
        [(["parameter"], float), ([], float), ([], int)],
        parameter=len(names),
    )
    return described(
        score=(score, "share of the log error's variance that involves the parameter"),
        explained=(explained, "share of that variance that all the parameters explain"),
        cases=(cases, "cases that the scores rest on"),
    ).assign_coords(parameter=list(names))


def _scores(
    table: Table, names: Sequence[str], bound: Array, floor: Array
) -> tuple[Array, float, int]:
    rng = np.random.default_rng(0)
    rows = np.flatnonzero(~np.isnan(bound))
    y = _exact(bound[rows], floor[rows])
    rows, y = rows[~np.isnan(y)], y[~np.isnan(y)]
    cases = np.unique(table.case[rows]).size
    if cases < FEWEST_CASES or not table.columns:
        return np.full(len(names), np.nan), np.nan, cases
    some = rng.permutation(rows.size)[:_MOST_ROWS]
    table, y = table.take(rows[some]), y[some]
    found, explained = _shuffled(table, y, 2, rng)
    # Idle parameters blur a forest, so a second one is grown without them. The less the first
    # explained, the more is noise, and the larger the leaves that average it out.
    active = {name: table.columns[name] for name, score in found.items() if score > _IDLE}
    if active:
        leaf = 1 + int(min(_LARGEST_LEAF, len(y) / 10) * (1 - explained) ** 2)
        found, explained = _shuffled(Table(active, table.case), y, leaf, rng)
    found = dict.fromkeys(table.columns, 0.0) | found
    return np.array([found.get(name, np.nan) for name in names]), explained, cases


def _exact(bound: Array, floor: Array) -> Array:
    """The log errors to explain. Those below the largest unresolved error are raised to it.

    An unresolved error taken at its own bound would make a driver of whatever makes the reference
    uncertain. Rows with the poorest references become NaN, if the rest then show more variation.
    """
    y = np.log10(np.maximum(bound, _TINY))
    failed = np.isinf(y)
    if failed.all():
        return np.zeros(y.shape)
    y[failed] = y[~failed].max() + _FAILURE
    floor = np.where(failed, 0, floor)

    def levelled(poorest: float) -> Array:
        kept = floor <= poorest
        level = y[kept & (bound <= floor)].max(initial=-np.inf)
        return np.where(kept, np.maximum(y, level), np.nan)

    limits = np.unique(np.quantile(floor, _KEPT, method="higher"))[::-1]
    return max(map(levelled, limits), key=lambda v: round(np.nansum((v - np.nanmean(v)) ** 2), 9))


def _shuffled(
    table: Table, y: Array, leaf: int, rng: np.random.Generator
) -> tuple[dict[str, float], float]:
    """Each parameter's score, and the share of the variance that the forest explains."""
    from sklearn.ensemble import ExtraTreesRegressor
    from sklearn.model_selection import GroupKFold

    X, owners = encoded(table, rng)
    if y.var() < 1e-12 or not owners:
        return {}, 0.0
    names = list(dict.fromkeys(owners))
    guesses = np.empty((1 + len(names), len(y)))
    for train, test in GroupKFold(_FOLDS, shuffle=True, random_state=0).split(X, y, table.case):
        forest = ExtraTreesRegressor(_TREES, min_samples_leaf=leaf, random_state=0)
        forest.fit(X[train], y[train])
        seen, other = X[test], X[rng.permutation(test)]
        trials = [seen, *(np.where(np.equal(owners, name), other, seen) for name in names)]
        guesses[:, test] = forest.predict(np.concatenate(trials)).reshape(len(trials), -1)
    loss = ((guesses - y) ** 2).mean(axis=1) / y.var()
    explained = float(np.clip(1 - loss[0], 0, 1))
    scores = np.clip((loss[1:] - loss[0]) / 2, 0, explained).tolist()
    return dict(zip(names, scores, strict=True)), explained
