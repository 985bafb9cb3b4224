"""How a search spends its budget, and the study that its points make."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError, StudyError
from sweep.outcomes import Index
from sweep.searching import evolution
from sweep.searching.evolution import Points
from sweep.study import Study, values
from sweep.study.ceilings import MAX_PROCESSES
from sweep.study.faults import Problems

BUDGET = 1024
_GENERATIONS = (11, 32)  # The fewest and the most, where the budget allows.
_ROWS_IN_A_GENERATION = 8
_SHARE_SCATTERED = 1 / 8


class Row(NamedTuple):
    """A case of the search: the space that it is drawn from, and the scheme that it hunts."""

    generation: int
    space: int
    scheme: int


class Plan:
    """The rows of a search, in the order of their generations.

    A *space* is a table with ranges, at one combination of its lists. The budget is shared evenly
    among the pairs of a space and a scheme.

    Attributes:
        schemes: Each distinct method with its settings, and a point of the study that has it.
        settings: What a store must have been made with, for this search to go on in it.
    """

    def __init__(self, study: Study, budget: int, seed: int) -> None:
        self._study = study
        budget, self._seed = _checked(budget, seed)
        self._spaces = [(f, variant) for f in study.families for variant in range(len(f.variants))]
        if not self._spaces:
            raise StudyError(
                "there is nothing to search: give a study file in which a parameter or a key of "
                "the contract is a range, as in sigma = { min = 0.1, max = 0.4 }"
            )
        self.schemes: dict[Any, dict[str, Any]] = {}
        for labels in itertools.product(*(study.axes[dim] for dim in study.scheme_dims)):
            point = dict(zip(study.scheme_dims, labels, strict=True))
            self.schemes.setdefault(study.scheme(point), point)
        self.rows = _rows(budget, len(self._spaces), len(self.schemes))
        self.generations = self.rows[-1].generation + 1
        ranges = {f.label: {k: list(r) for k, r in f.ranges.items()} for f in study.families}
        self.settings = {"budget": budget, "seed": self._seed, "ranges": ranges}

    def study(self, points: Sequence[Sequence[float]]) -> Study:
        """The study whose first rows are at `points`, and whose others are not yet drawn."""
        cases, counts = [], Counter[str]()
        for number, row in enumerate(self.rows):
            family, variant = self._spaces[row.space]
            label = f"{family.label}[{counts[family.label]}]"
            counts[family.label] += 1
            try:
                if number < len(points):
                    case = family.case(label, points[number], variant)
                else:
                    case = family.undrawn(label, variant)
            except ValueError as error:
                raise StudyError(f"{family.place}: {error}") from None
            cases.append(case._replace(columns={"generation": row.generation}))
        return self._study.with_cases(cases)

    def draw(self, points: Sequence[Sequence[float]], scores: Points) -> list[list[float]]:
        """The generation after `points`, which have `scores` by row and scheme."""
        generation = self.rows[len(points)].generation
        wanted = Counter(row for row in self.rows[len(points) :] if row.generation == generation)
        spaces = np.array([row.space for row in self.rows[: len(points)]], int)
        found: list[list[float]] = []
        for space, rows in itertools.groupby(wanted, lambda row: row.space):
            rng = np.random.default_rng([self._seed, generation, space])
            dimensions = len(self._spaces[space][0].ranges)
            ours: Index = np.flatnonzero(spaces == space)
            if not len(ours):
                found += evolution.scattered(
                    sum(wanted[row] for row in rows), dimensions, rng
                ).tolist()
                continue
            known = np.array([points[n] for n in ours])
            for row in rows:
                found += evolution.offspring(
                    known, scores[ours, row.scheme], wanted[row], rng
                ).tolist()
        return found

    def scattered(self) -> list[list[float]]:
        """A point for every row, at random: what a search's cost can be estimated from."""
        rng = np.random.default_rng(self._seed)
        return [rng.random(len(self._spaces[row.space][0].ranges)).tolist() for row in self.rows]


def _checked(budget: object, seed: object) -> tuple[int, int]:
    problems, found = Problems(subject="the search"), []
    for name, given, least, most in (
        ("budget", budget, 1, MAX_PROCESSES),
        ("seed", seed, 0, 2**63 - 1),
    ):
        with problems.at(name):
            found.append(values.whole(given))
            if not least <= found[-1] <= most:
                raise ValueError(f"must be from {least} to {most:,}, not {given}")
    problems.raise_any()
    return found[0], found[1]


def _rows(budget: int, spaces: int, schemes: int) -> list[Row]:
    pairs = list(itertools.product(range(spaces), range(schemes)))
    if budget < 2 * len(pairs):
        raise InputError(
            f"a budget of {budget:,} is too small for {schemes:,} schemes in {spaces:,} sets of "
            f"ranges; give at least {2 * len(pairs):,}, or list fewer methods and settings"
        )
    least, rest = divmod(budget, len(pairs))
    generations = min(least, int(np.clip(least // _ROWS_IN_A_GENERATION, *_GENERATIONS)))
    rows = []
    for number, pair in enumerate(pairs):
        share = least + (number < rest)
        first = max(1, min(round(share * _SHARE_SCATTERED), share - generations + 1))
        later = share - first
        rows += [Row(0, *pair)] * first
        rows += [Row(1 + n * (generations - 1) // later, *pair) for n in range(later)]
    return sorted(rows)
