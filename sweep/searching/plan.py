"""Which cases a search draws: how it spends its budget, and differential evolution.

Cases are points of a unit cube. A generation depends only on a seed and on the points and scores so
far. A search can therefore stop anywhere and go on from its store, and each scheme gains from the
points drawn for the others.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import differential_evolution

from sweep.errors import InputError, StudyError
from sweep.outcomes import Index
from sweep.study import Study, values
from sweep.study.faults import Problems
from sweep.study.methods import fields
from sweep.study.samples import MAX_SEED, sobol

Points = NDArray[np.float64]

BUDGET = 1024
_GENERATIONS = (11, 32)  # The fewest and the most, where the budget allows.
_ROWS_IN_A_GENERATION = 8
_SHARE_SCATTERED = 1 / 8
# SciPy mixes five points or more, and with few the population soon shrinks to one point.
_LEAST_PARENTS, _USUAL_PARENTS = 5, 16
# SciPy draws again what leaves the bounds, so it would never reach the ends of a range, where
# errors are often worst. Its bounds are this much wider, and its points are clipped.
_MARGIN = 0.05
_ATTEMPTS = 5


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
        schemes: For each distinct method with its settings, a point of the study that has it.
        settings: What a store must have been made with, for this search to go on in it.
    """

    def __init__(self, study: Study, budget: int, seed: int) -> None:
        self._study = study
        budget, self._seed = _checked(budget, seed)
        self._spaces = [(f, variant) for f in study.families for variant in range(len(f.variants))]
        if not self._spaces:
            raise StudyError(
                "there is nothing to search: make a parameter or a key of the contract a range, as "
                "in sigma = { min = 0.1, max = 0.4 }, or in Python a Range in a Sample"
            )
        if not study.has_grid:
            raise StudyError("there is no error to search for: give the study a method and its M")
        distinct: dict[Any, dict[str, Any]] = {}
        for labels in itertools.product(*(study.axes[dim] for dim in study.scheme_dims)):
            point = dict(zip(study.scheme_dims, labels, strict=True))
            distinct.setdefault(_scheme_key(study, point), point)
        self.schemes = list(distinct.values())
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
                raise StudyError(f"the ranges of {family.label}: {error}") from None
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
                found += sobol(sum(wanted[row] for row in rows), dimensions, rng).tolist()
                continue
            known = np.array([points[n] for n in ours])
            for row in rows:
                found += offspring(known, scores[ours, row.scheme], wanted[row], rng).tolist()
        return found

    def scattered(self) -> list[list[float]]:
        """A point for every row, at random: what a search's cost can be estimated from."""
        rng = np.random.default_rng(self._seed)
        return [rng.random(len(self._spaces[row.space][0].ranges)).tolist() for row in self.rows]


def _scheme_key(study: Study, point: dict[str, Any]) -> tuple[Any, ...]:
    """A point without the settings that its method lacks. The method itself may have no hash."""
    own = fields(study.methods[point["method"]])
    return tuple(value for dim, value in point.items() if dim == "method" or dim in own)


def _checked(budget: object, seed: object) -> tuple[int, int]:
    problems, found = Problems(subject="the search"), []
    with problems.at("budget"):
        found.append(values.counted(budget, 1, values.MAX_PROCESSES))
    with problems.at("seed"):
        found.append(values.counted(seed, 0, MAX_SEED))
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


def offspring(points: Points, scores: Points, count: int, rng: np.random.Generator) -> Points:
    """New points, bred from those with the highest scores. A score of 0 is no lead at all."""
    found: dict[tuple[float, ...], None] = {}
    if len(points) >= _LEAST_PARENTS and scores.max() > 0:
        best = np.argsort(-scores, kind="stable")[: max(count, _USUAL_PARENTS)]
        tried = set(map(tuple, points.tolist()))
        for _ in range(_ATTEMPTS):
            trials = map(tuple, _trials(points[best], scores[best], rng).tolist())
            found |= dict.fromkeys(trial for trial in trials if trial not in tried)
            if len(found) >= count:
                return np.array(list(found)[:count])
    return np.array([*found, *sobol(count - len(found), points.shape[1], rng)])


def _trials(parents: Points, scores: Points, rng: np.random.Generator) -> Points:
    """The points that SciPy would try next. It asks first for the parents' scores, then theirs."""
    asked: list[Points] = []

    def energies(columns: Points) -> Points:
        asked.append(columns.T.copy())
        return -scores

    differential_evolution(
        energies,
        [(-_MARGIN, 1 + _MARGIN)] * parents.shape[1],
        init=parents,
        maxiter=1,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    return asked[1].clip(0, 1)
