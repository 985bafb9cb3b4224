"""The two kinds of price in a study, cells and references: their inputs and expected costs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers import FGM, FL, BarrierOption
from sweep.jobs import Job, Recipe, job
from sweep.outcomes import Index, Outcomes
from sweep.plan.positions import Grid
from sweep.study import Study

Part = tuple[Index, int, Callable[[int], Any]]
"""One part of some jobs: each one's place in a table, its length, and what builds an entry."""

SCHEME_DIMS = ("method", "filter", "M", "tol", "x_max", "damping")

# Which algorithm runs, and hence its cost and whether it iterates, depends on these alone.
_ALGORITHM_DIMS = ("method", "N", "lower", "upper")

# A reference is a search over several grids, so it gets the time of several prices.
_REFERENCE_TIMEOUTS = 10


class Work(ABC):
    """A grid of prices. Those of one `group` depart from `guess` by about the same factor."""

    def __init__(self, study: Study, grid: Grid, *, repeats: int, timeout: float, by: str) -> None:
        self.study = study
        self.grid = grid
        self.repeats = repeats
        self.timeout = timeout
        self._by = by
        self._origin = {dim: values[0] for dim, values in study.axes.items()}
        self._processes = [study.processes[label] for label in study.axes["process"]]
        kinds: dict[type, int] = {}
        self._kind = np.array([kinds.setdefault(type(p), len(kinds)) for p in self._processes])
        self.groups = len(kinds) * len(grid.axes[by])
        self._schemes = grid.only(SCHEME_DIMS)
        self._contracts = grid.without(("process", *SCHEME_DIMS))
        self._contract = lru_cache(maxsize=16384)(
            lambda position: study.contract(self._origin | self._contracts.point(position))
        )

    def parts(self, index: Index) -> list[Part]:
        """The arguments of `sweep.jobs.job` for the prices at these positions."""
        return [
            (self.grid.project(index, self._contracts), self._contracts.size, self._contract),
            (self.grid.along("process", index), len(self._processes), self._processes.__getitem__),
            (self.grid.project(index, self._schemes), self._schemes.size, self._recipe),
        ]

    def jobs(self, index: Index) -> list[Job]:
        """The arguments of the prices at these positions."""
        columns = [map(build, places.tolist()) for places, _, build in self.parts(index)]
        return list(map(job, *columns))

    def group(self, index: Index) -> Index:
        """The cost group of each price, below `groups`."""
        kind: Index = self._kind[self.grid.along("process", index)]
        return kind * len(self.grid.axes[self._by]) + self.grid.along(self._by, index)

    def distinct(self, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Those of the wanted prices that are not mere copies of another."""
        return wanted

    def repeat(self, index: Index, outcomes: Outcomes) -> tuple[Index, Outcomes]:
        """Undo `distinct`: add the copies of these outcomes."""
        return index, outcomes

    @abstractmethod
    def guess(self, index: Index) -> NDArray[np.float64]:
        """Rough seconds for each price, before anything is measured."""

    @abstractmethod
    def _recipe(self, position: int) -> Recipe:
        """How the prices of one scheme are computed."""


class References(Work):
    """One converged price for each process and contract."""

    def __init__(self, study: Study) -> None:
        grid = Grid(study.axes).without(SCHEME_DIMS)
        super().__init__(
            study, grid, repeats=1, timeout=_REFERENCE_TIMEOUTS * study.timeout, by="N"
        )

    def guess(self, index: Index) -> NDArray[np.float64]:
        # They take from milliseconds to many seconds, so the first ones travel alone.
        return np.ones(len(index))

    def _recipe(self, position: int) -> Recipe:
        return Recipe(self.study.reference_accuracy)


class Cells(Work):
    """The study's own grid."""

    def __init__(self, study: Study) -> None:
        grid = Grid(study.axes)
        super().__init__(study, grid, repeats=study.repeats, timeout=study.timeout, by="method")
        self._algorithms = grid.only(_ALGORITHM_DIMS)
        self._scheme = lru_cache(maxsize=16384)(
            lambda position: study.scheme(self._origin | self._schemes.point(position))
        )

    def uses_tol(self, index: Index) -> NDArray[np.bool_]:
        """Which of these cells depend on ``tol``."""
        return self._traits["uses_tol"][self.grid.project(index, self._algorithms)].astype(np.bool_)

    def distinct(self, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        # Of cells that differ only in a tol that they ignore, the first stands for all.
        axis = self.grid.dims.index("tol")
        if self.grid.shape[axis] == 1:
            return wanted
        uses_tol = self._traits["uses_tol"].reshape(self.grid.spread(self._algorithms))
        chosen: NDArray[np.bool_] = wanted & uses_tol
        first = (slice(None),) * axis + (slice(0, 1),)
        chosen[first] |= wanted.any(axis, keepdims=True) & ~uses_tol
        return chosen

    def repeat(self, index: Index, outcomes: Outcomes) -> tuple[Index, Outcomes]:
        count = len(self.grid.axes["tol"])
        if count == 1:
            return index, outcomes
        shared = ~self.uses_tol(index)
        copies = [index[shared] + step * self.grid.stride("tol") for step in range(1, count)]
        return (
            np.concatenate([index, *copies]),
            np.concatenate([outcomes, *[outcomes[shared]] * len(copies)]),
        )

    def guess(self, index: Index) -> NDArray[np.float64]:
        per_point = self._traits["per_point"][self.grid.project(index, self._algorithms)]
        points = np.array(self.grid.axes["M"])[self.grid.along("M", index)]
        seconds: NDArray[np.float64] = self.repeats * (2e-4 + per_point * points)
        return seconds

    def _recipe(self, position: int) -> Recipe:
        return Recipe(self._scheme(position))

    @cached_property
    def _traits(self) -> NDArray[np.void]:
        traits = np.empty(self._algorithms.size, [("uses_tol", "?"), ("per_point", "f8")])
        for position in range(traits.size):
            point = self._origin | self._algorithms.point(position)
            option, method = self.study.contract(point)[0], self.study.scheme(point)
            traits[position] = method.uses_tol(option), _seconds_per_point(option, method)
        return traits


def _seconds_per_point(option: BarrierOption, method: FL | FGM) -> float:
    """FL does one product for each date, and FGM a few for each of at most 33 contour nodes."""
    if isinstance(method, FL):
        return 5e-8 + 8e-9 * option.dates
    per_node = 7.5e-8 if method.uses_tol(option) else 4e-8
    return 5e-8 + per_node * min(option.dates - 1, 33)
