"""Where a scheme misses an accuracy: a rule found on some cases, and checked on the others."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import features, roles, rules
from sweep.analysis.axes import Array, along, described
from sweep.analysis.discovery import Discovery
from sweep.analysis.evidence import Accuracy, verdicts
from sweep.analysis.features import Table

# One case in this many is held out.
_HOLD_OUT = 3
FEWEST_OF_A_KIND = 6
# Of failing and of other rows. The edges of a rule are then sharp to four digits.
_MOST_ROWS = 10_000
# A rule is given only if chance would seldom pick out failures as well.
_SIGNIFICANCE = 0.05
_NEARLY_ALL = 0.9


class Region(NamedTuple):
    rule: rules.Rule
    precision: float
    recall: float
    share: float
    cases: int
    message: str


def failure_region(ds: xr.Dataset, accuracy: Accuracy, dims: Sequence[str]) -> xr.Dataset:
    table = features.table(ds, dims, roles.parameters(ds, dims))

    def analyse(hit: Array, miss: Array) -> tuple[Any, ...]:
        found = region(table, hit, miss)
        return rules.written(found.rule), *found[1:]

    counted = roles.counted(ds, dims)
    rule, precision, recall, share, cases, message = along(
        lambda *arrays: features.each_pool(analyse, arrays, len(dims)),
        [verdict & counted for verdict in verdicts(ds, accuracy)],
        dims,
        [([], kind) for kind in (object, float, float, float, int, object)],
    )
    return described(
        rule=(rule, "where the accuracy is missed, as a pandas query"),
        precision=(precision, "share of the held-out cells within the rule that miss it"),
        recall=(recall, "share of the held-out cells that miss it that are within the rule"),
        share=(share, "share of the cells that miss it, of those that can be judged"),
        cases=(cases, "cases that can be judged"),
        message=(message, "the finding in words, or why there is no rule"),
    )


def region(table: Table, hit: Array, miss: Array) -> Region:
    """The rule for one pool, whose rows surely reach the accuracy, surely miss it, or neither."""
    table, failing = table.take(hit | miss), miss[hit | miss]
    cases, bad, good = (np.unique(c).size for c in (table.case, *_parted(table.case, failing)))
    share = float(failing.mean()) if cases else np.nan
    without = partial(Region, (), np.nan, np.nan, share, cases)
    if not cases:
        return without("no case can be judged at this accuracy")
    if not bad or not good:
        return without("all cases fail" if bad else "nothing fails")
    if cases < features.FEWEST_CASES:
        return without(f"too few cases for a rule: {cases}, of {features.FEWEST_CASES} needed")
    if min(bad, good) < FEWEST_OF_A_KIND:
        few = f"{bad} fail" if bad < good else f"{good} reach the accuracy"
        return without(f"too few cases for a rule: of {cases:,}, only {few}")

    rng = np.random.default_rng(0)
    held = _held_out(table.case, failing, rng)
    rows, weight = _thinned(np.flatnonzero(~held), failing, rng)
    rule = Discovery(table.take(rows), failing[rows], weight).rule()
    inside, missed = rules.covered(rule, table.take(held)), failing[held]
    caught = np.count_nonzero(inside & missed)
    if not caught or _by_chance(inside, missed) > _SIGNIFICANCE:
        nearly = "nearly all cases fail, and " if share > _NEARLY_ALL else ""
        return without(f"{nearly}no short rule does better than chance on these cases")
    message = f"fails where {rules.written(rule)}"
    return Region(rule, caught / inside.sum(), caught / missed.sum(), share, cases, message)


def _parted(values: Array, marks: Array) -> tuple[Array, Array]:
    return values[marks], values[~marks]


def _by_chance(inside: Array, missed: Array) -> float:
    """The chance that as many rows drawn at random hold as many failures: Fisher's exact test."""
    from scipy.stats import hypergeom  # Slow to import, and most analyses do without it.

    return float(hypergeom.sf((inside & missed).sum() - 1, missed.size, missed.sum(), inside.sum()))


def _held_out(case: Array, failing: Array, rng: np.random.Generator) -> Array:
    """Whole cases, drawn so that both sides have their share of the failures."""
    _, case = np.unique(case, return_inverse=True)
    rate = np.bincount(case, failing) / np.bincount(case)
    order = np.lexsort((rng.random(rate.size), rate))
    return np.isin(case, order[1::_HOLD_OUT])


def _thinned(rows: Array, failing: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Some of `rows`, with how many each stands for. Rare failures are all kept."""
    kinds = [rng.permutation(kind) for kind in _parted(rows, failing[rows])]
    weights = [np.full(min(k.size, _MOST_ROWS), max(1.0, k.size / _MOST_ROWS)) for k in kinds]
    return np.concatenate([kind[:_MOST_ROWS] for kind in kinds]), np.concatenate(weights)
