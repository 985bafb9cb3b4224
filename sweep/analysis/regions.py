"""Where a scheme misses an accuracy: a rule found on some cases, and checked on the others.

A rule is a few boxes of conditions joined by ``or``, which a person can read and pandas can run.
A decision tree proposes boxes: the path to each of its nodes. A tree splits greedily, so its paths
carry conditions that do not matter, with edges placed before the others were known. The best boxes
therefore have their edges moved and their idle conditions dropped, by the rule's F1 score less a
price for its length. Further boxes are added for as long as they pay that price.
"""

import decimal
import keyword
import operator
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import drivers, selection
from sweep.analysis.axes import Array, along, described
from sweep.analysis.drivers import Table
from sweep.analysis.errors import Accuracy, verdicts

_SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}

# One case in this many is held out.
_HOLD_OUT = 3
FEWEST_OF_A_KIND = 6
# At most this many failing rows are searched, and as many others: enough for edges of four digits.
_MOST_ROWS = 10_000
# A rule is given only if chance would seldom pick out failures as well.
_SIGNIFICANCE = 0.05
_NEARLY_ALL = 0.9

_DEPTH = 6
_LEAF = 5
_MOST_BOXES = 3
_POLISHED = 4
# What a condition must add to F1. A new box or parameter must also win this many failing cases
# more, since among several parameters one usually trims a case or two by chance.
_CONDITION_PRICE = 0.01
_CHANCE_CASES = 1.5


class Condition(NamedTuple):
    """Such as ``N >= 252``. As in pandas, it is false for a case that lacks the parameter."""

    name: str
    sign: str
    value: float | str

    def holds(self, table: Table) -> Array:
        return np.asarray(_SIGNS[self.sign](table.columns[self.name], self.value), bool)

    def __str__(self) -> str:
        plain = self.name.isidentifier() and not keyword.iskeyword(self.name)
        value = repr(self.value)
        value = value if isinstance(self.value, str) else value.removesuffix(".0")
        return f"{self.name if plain else f'`{self.name}`'} {self.sign} {value}"


Box = tuple[Condition, ...]
Rule = tuple[Box, ...]


def within(box: Box, table: Table) -> Array:
    found = np.ones(len(table.case), bool)
    for condition in box:
        found &= condition.holds(table)
    return found


def covered(rule: Rule, table: Table) -> Array:
    found = np.zeros(len(table.case), bool)
    for box in rule:
        found |= within(box, table)
    return found


def named(rule: Rule) -> list[str]:
    """The parameters of a rule, in order of appearance."""
    return list(dict.fromkeys(condition.name for box in rule for condition in box))


def written(rule: Rule) -> str:
    """The rule as an expression for ``DataFrame.query``."""
    order = named(rule)
    parts = [
        " and ".join(map(str, sorted(box, key=lambda c: (order.index(c.name), c.sign[0] == "<"))))
        for box in rule
    ]
    return " or ".join(
        f"({part})" if len(rule) > 1 and len(box) > 1 else part
        for part, box in zip(parts, rule, strict=True)
    )


def between(name: str, inside: float, outside: float, *, whole: bool) -> Condition:
    """The plainest condition that holds at `inside` and beyond, and not at `outside`.

    A parameter that takes `whole` numbers, or only a few values, is named at one of them.
    """
    sign = "<" if inside < outside else ">"
    if np.inf in (inside, outside):
        # No upper barrier is an infinite one, so any cut from the highest barrier up will do.
        upwards = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING)
        cut = float(upwards.create_decimal(repr(float(min(inside, outside)))))
        return Condition(name, ">" if inside > outside else "<=", cut)
    if not whole:
        for digits in range(1, 17):
            cut = float(f"{(inside + outside) / 2:.{digits}g}")
            if min(inside, outside) < cut < max(inside, outside):
                return Condition(name, sign, cut)
    return Condition(name, f"{sign}=", float(inside))


class Region(NamedTuple):
    """A rule, with its `precision` and `recall` on the held-out rows, and counts of all rows."""

    rule: Rule
    precision: float
    recall: float
    share: float
    cases: int
    message: str
    rows: int = 0
    misses: int = 0
    inside: int = 0
    caught: int = 0
    """The misses that are `inside` the rule."""


def failure_region(ds: xr.Dataset, accuracy: Accuracy, dims: Sequence[str]) -> xr.Dataset:
    table = drivers.tabulated(ds, dims, selection.parameters(ds, dims))

    def analyse(hit: Array, miss: Array) -> tuple[Any, ...]:
        found = region(table, hit, miss)
        return written(found.rule), *found[1:6]

    counted = selection.counted(ds, dims)
    rule, precision, recall, share, cases, message = along(
        lambda *arrays: drivers.each_pool(analyse, arrays, len(dims)),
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
    without = partial(
        Region, (), np.nan, np.nan, share, cases, rows=failing.size, misses=int(failing.sum())
    )
    if not cases:
        return without("no case can be judged at this accuracy")
    if not bad or not good:
        return without("all cases fail" if bad else "nothing fails")
    if cases < drivers.FEWEST_CASES:
        return without(f"too few cases for a rule: {cases}, of {drivers.FEWEST_CASES} needed")
    if min(bad, good) < FEWEST_OF_A_KIND:
        few = f"{bad} fail" if bad < good else f"{good} reach the accuracy"
        return without(f"too few cases for a rule: of {cases:,}, only {few}")

    rng = np.random.default_rng(0)
    held = _held_out(table.case, failing, rng)
    rows, weight = _thinned(np.flatnonzero(~held), failing, rng)
    rule = Discovery(table.take(rows), failing[rows], weight).rule()
    inside, missed = covered(rule, table.take(held)), failing[held]
    caught = np.count_nonzero(inside & missed)
    if not caught or _by_chance(inside, missed) > _SIGNIFICANCE:
        nearly = "nearly all cases fail, and " if share > _NEARLY_ALL else ""
        return without(f"{nearly}no short rule does better than chance on these cases")
    everywhere = covered(rule, table)
    return without(f"fails where {written(rule)}")._replace(
        rule=rule,
        precision=caught / inside.sum(),
        recall=caught / missed.sum(),
        inside=int(everywhere.sum()),
        caught=int(failing[everywhere].sum()),
    )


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


class Discovery:
    """The search for a rule, on rows that are `failing` or not and stand for `weight` each."""

    def __init__(self, table: Table, failing: Array, weight: Array) -> None:
        self._table, self._failing, self._weight = table, failing, weight
        self._hits = weight * failing
        self._chance = _CHANCE_CASES / np.unique(table.case[failing]).size
        self._X, self._owners = drivers.encoded(table, np.random.default_rng(0))
        self._order, self._whole = {}, {}
        for name, values in table.columns.items():
            if not drivers.is_text(values):
                self._order[name] = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
                taken = np.unique(values[self._order[name]])
                self._whole[name] = taken.size <= drivers.FEW_VALUES or bool(
                    (taken == taken.round()).all()
                )

    def rule(self) -> Rule:
        found: Rule = ()
        while self._owners and len(found) < _MOST_BOXES:
            boxes = dict.fromkeys(self._proposals(~covered(found, self._table)))
            ranked = sorted(((*found, box) for box in boxes), key=self._merit, reverse=True)
            best = max(map(self._polished, ranked[:_POLISHED]), key=self._merit, default=found)
            if self._merit(best) <= self._merit(found):
                break
            found = best
        return found

    def _merit(self, rule: Rule) -> float:
        if not all(rule):
            return -np.inf
        inside = covered(rule, self._table)
        f1 = 2 * (self._hits @ inside) / (self._weight @ inside + self._hits.sum())
        novelties = max(0, len(rule) + len(named(rule)) - 2)
        length = sum(map(len, rule)) + novelties
        return float(f1 - _CONDITION_PRICE * length - self._chance * novelties)

    def _proposals(self, left: Array) -> Iterator[Box]:
        """The paths of two trees on the rows that are `left`. One favours rare failures."""
        from sklearn.tree import DecisionTreeClassifier

        rows = np.flatnonzero(left)
        if np.unique(self._failing[rows]).size < 2:
            return
        for weight, balance in ((self._weight[rows], None), (None, "balanced")):
            model = DecisionTreeClassifier(
                max_depth=_DEPTH, min_samples_leaf=_LEAF, class_weight=balance, random_state=0
            )
            model.fit(self._X[rows], self._failing[rows], weight)
            tree = model.tree_
            pending: list[tuple[int, Array, Box]] = [(0, rows, ())]
            while pending:
                node, here, box = pending.pop()
                if box and self._failing[here].any():
                    yield box
                if tree.feature[node] >= 0:
                    column = tree.feature[node]
                    low = self._X[here, column] <= tree.threshold[node]
                    sides = self._split(self._owners[column], here[low], here[~low])
                    children = (tree.children_left[node], tree.children_right[node])
                    for child, part, side in zip(children, (low, ~low), sides, strict=True):
                        pending.append((child, here[part], _narrowed(box, side)))

    def _split(self, name: str, low: Array, high: Array) -> tuple[Box, Box]:
        """The conditions that send these rows to either side."""
        values = self._table.columns[name]
        if drivers.is_text(values):
            value = str(values[high[0]])
            return (Condition(name, "!=", value),), (Condition(name, "==", value),)
        a, b = np.fmax.reduce(values[low]), np.fmin.reduce(values[high])
        if not a < b:
            return (), ()
        whole = self._whole[name]
        return (between(name, a, b, whole=whole),), (between(name, b, a, whole=whole),)

    def _polished(self, rule: Rule) -> Rule:
        """`rule` after every change of one condition that improves it."""
        merit = self._merit(rule)
        while True:
            best = max(self._neighbours(rule), key=self._merit)
            if self._merit(best) <= merit + 1e-12:
                return self._centred(rule)
            rule, merit = best, self._merit(best)

    def _centred(self, rule: Rule) -> Rule:
        """`rule` with each edge in the middle of the gap that the other conditions leave it."""
        for at in range(len(rule)):
            for condition in rule[at]:
                if condition.name in self._order:
                    rest = _with(rule, at, tuple(c for c in rule[at] if c != condition))
                    edge = self._edge(rest, at, condition.name, condition.sign[0])
                    moved = _with(rule, at, _narrowed(rest[at], edge))
                    rule = moved if self._merit(moved) >= self._merit(rule) else rule
        return rule

    def _neighbours(self, rule: Rule) -> Iterator[Rule]:
        for at, box in enumerate(rule):
            if len(rule) > 1:
                yield rule[:at] + rule[at + 1 :]
            for condition in box:
                yield _with(rule, at, tuple(c for c in box if c != condition))
            for name in self._order:
                for side in "<>":
                    rest = tuple(c for c in box if (c.name, c.sign[0]) != (name, side))
                    edge = self._edge(_with(rule, at, rest), at, name, side)
                    yield _with(rule, at, rest + edge)

    def _edge(self, rule: Rule, at: int, name: str, side: str) -> Box:
        """The best bound on `name` from one side for box `at`, if it has room for one."""
        others = covered(rule[:at] + rule[at + 1 :], self._table)
        order = self._order[name] if side == "<" else self._order[name][::-1]
        order = order[(within(rule[at], self._table) & ~others)[order]]
        values = self._table.columns[name][order]
        cuts = np.flatnonzero(values[1:] != values[:-1])
        if not cuts.size:
            return ()
        hits = self._hits @ others + self._hits[order].cumsum()[cuts]
        size = self._weight @ others + self._weight[order].cumsum()[cuts]
        cut = cuts[np.argmax(hits / (size + self._hits.sum()))]
        return (between(name, values[cut], values[cut + 1], whole=self._whole[name]),)


def _with(rule: Rule, at: int, box: Box) -> Rule:
    return (*rule[:at], box, *rule[at + 1 :])


def _narrowed(box: Box, more: Box) -> Box:
    """`box` with `more`, which replaces a bound on the same side of the same parameter."""
    sides = {(c.name, c.sign[0]) for c in more if c.sign[0] in "<>"}
    return tuple(c for c in box if (c.name, c.sign[0]) not in sides) + more
