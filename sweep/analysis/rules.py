"""Rules that a person can read and pandas can run: boxes of conditions, joined by ``or``."""

import decimal
import keyword
import operator
from typing import NamedTuple

import numpy as np

from sweep.analysis.axes import Array
from sweep.analysis.features import Table

_SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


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
