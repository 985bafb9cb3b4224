"""Differential evolution in the unit cube, one generation at a time.

A generation depends only on a seed and on the points and scores so far. A search can therefore
stop anywhere and go on from its store, and each scheme gains from the points drawn for the others.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import differential_evolution
from scipy.stats import qmc

Points = NDArray[np.float64]

# SciPy mixes five points or more, and with few the population soon shrinks to one point.
_LEAST_PARENTS, _USUAL_PARENTS = 5, 16
# SciPy draws again what leaves the bounds, so it would never reach the ends of a range, where
# errors are often worst. Its bounds are this much wider, and its points are clipped.
_MARGIN = 0.05
_ATTEMPTS = 5


def scattered(count: int, dimensions: int, rng: np.random.Generator) -> Points:
    """Points spread evenly: the start of a scrambled Sobol sequence."""
    sobol = qmc.Sobol(dimensions, scramble=True, rng=rng)
    return np.asarray(sobol.random_base2((count - 1).bit_length())[:count])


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
    return np.array([*found, *scattered(count - len(found), points.shape[1], rng)])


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
