"""Finding a short rule for the failing rows of a table.

A decision tree proposes boxes: the path to each of its nodes. A tree splits greedily, so its paths
carry conditions that do not matter, with edges placed before the others were known. The best boxes
therefore have their edges moved and their idle conditions dropped, by the rule's F1 score less a
price for its length. Further boxes are added for as long as they pay that price.
"""

from collections.abc import Iterator

import numpy as np

from sweep.analysis import features, rules
from sweep.analysis.axes import Array
from sweep.analysis.features import Table
from sweep.analysis.rules import Box, Condition, Rule

_DEPTH = 6
_LEAF = 5
_MOST_BOXES = 3
_POLISHED = 4
# What a condition must add to F1. A new box or parameter must also win this many failing cases
# more, since among several parameters one usually trims a case or two by chance.
_CONDITION_PRICE = 0.01
_CHANCE_CASES = 1.5


class Discovery:
    """The search for a rule, on rows that are `failing` or not and stand for `weight` each."""

    def __init__(self, table: Table, failing: Array, weight: Array) -> None:
        self._table, self._failing, self._weight = table, failing, weight
        self._hits = weight * failing
        self._chance = _CHANCE_CASES / np.unique(table.case[failing]).size
        self._X, self._owners = features.encoded(table, np.random.default_rng(0))
        self._order, self._whole = {}, {}
        for name, values in table.columns.items():
            if not features.is_text(values):
                self._order[name] = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
                taken = np.unique(values[self._order[name]])
                self._whole[name] = taken.size <= features.FEW_VALUES or bool(
                    (taken == taken.round()).all()
                )

    def rule(self) -> Rule:
        found: Rule = ()
        while self._owners and len(found) < _MOST_BOXES:
            boxes = dict.fromkeys(self._proposals(~rules.covered(found, self._table)))
            ranked = sorted(((*found, box) for box in boxes), key=self._merit, reverse=True)
            best = max(map(self._polished, ranked[:_POLISHED]), key=self._merit, default=found)
            if self._merit(best) <= self._merit(found):
                break
            found = best
        return found

    def _merit(self, rule: Rule) -> float:
        if not all(rule):
            return -np.inf
        inside = rules.covered(rule, self._table)
        f1 = 2 * (self._hits @ inside) / (self._weight @ inside + self._hits.sum())
        novelties = max(0, len(rule) + len(rules.named(rule)) - 2)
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
        if features.is_text(values):
            value = str(values[high[0]])
            return (Condition(name, "!=", value),), (Condition(name, "==", value),)
        a, b = np.fmax.reduce(values[low]), np.fmin.reduce(values[high])
        if not a < b:
            return (), ()
        whole = self._whole[name]
        return (rules.between(name, a, b, whole=whole),), (rules.between(name, b, a, whole=whole),)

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
        others = rules.covered(rule[:at] + rule[at + 1 :], self._table)
        order = self._order[name] if side == "<" else self._order[name][::-1]
        order = order[(rules.within(rule[at], self._table) & ~others)[order]]
        values = self._table.columns[name][order]
        cuts = np.flatnonzero(values[1:] != values[:-1])
        if not cuts.size:
            return ()
        hits = self._hits @ others + self._hits[order].cumsum()[cuts]
        size = self._weight @ others + self._weight[order].cumsum()[cuts]
        cut = cuts[np.argmax(hits / (size + self._hits.sum()))]
        return (rules.between(name, values[cut], values[cut + 1], whole=self._whole[name]),)


def _with(rule: Rule, at: int, box: Box) -> Rule:
    return (*rule[:at], box, *rule[at + 1 :])


def _narrowed(box: Box, more: Box) -> Box:
    """`box` with `more`, which replaces a bound on the same side of the same parameter."""
    sides = {(c.name, c.sign[0]) for c in more if c.sign[0] in "<>"}
    return tuple(c for c in box if (c.name, c.sign[0]) not in sides) + more
