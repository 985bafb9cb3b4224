"""Which parameters explain the error.

A forest of randomised trees learns the log error. A parameter's score is how much worse the forest
predicts cases that it has not seen once that parameter is shuffled, over twice the variance. That
estimates Sobol's total index (Jansen's formula), which counts every interaction.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from sweep.analysis import features, roles
from sweep.analysis.axes import Array, along, described
from sweep.analysis.evidence import errors
from sweep.analysis.features import Table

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


def drivers(ds: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> xr.Dataset:
    """The scores of `names`. One that does not vary in `ds` gets NaN."""
    varied = [name for name in roles.parameters(ds, dims) if name in names]
    bound = errors(ds)["bound"].where(roles.counted(ds, dims))
    analyse = partial(_scores, features.table(ds, dims, varied), names)
    score, explained, cases = along(
        lambda *arrays: features.each_pool(analyse, arrays, len(dims)),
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
    if cases < features.FEWEST_CASES or not table.columns:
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
    """Log errors, raised to one level that covers all the unresolved ones, and so exactly known.

    Taken at their own bounds, those would make a driver of whatever makes the reference uncertain.
    The rows with the poorest references become NaN, if the lower level then shows more variation.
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

    X, owners = features.encoded(table, rng)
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
