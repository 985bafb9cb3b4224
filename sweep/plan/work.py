"""The two kinds of price in a study, cells and references: their inputs and expected costs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers import BarrierOption, Market, Method
from sweep.jobs import Job, Recipe, job
from sweep.outcomes import Index, Outcomes
from sweep.plan.positions import Grid
from sweep.plan.traits import Traits
from sweep.study import Study
from sweep.study.cases import Undrawn, model_of
from sweep.study.keys import MARKET

Part = tuple[Index, int, Callable[[int], Any]]
"""One part of some jobs: each one's place in a table, its length, and what builds an entry."""

# A reference is a search over several grids, so it gets the time of several prices.
_REFERENCE_TIMEOUTS = 10
_KEPT_OBJECTS = 16384


class Work(ABC):
    """A grid of prices. Those of one `group` depart from `guess` by about the same factor.

    Attributes:
        contracts: The dimensions that choose the option and the market.
        schemes: Those that choose the method and its settings.
        drawn: For each process, False if a search has yet to draw it.
    """

    def __init__(
        self, study: Study, grid: Grid, *, repeats: int, timeout: float, by: tuple[str, ...]
    ) -> None:
        self.study = study
        self.grid = grid
        self.repeats = repeats
        self.timeout = timeout
        self.processes = list(study.processes.values())
        self.drawn = np.array([not isinstance(process, Undrawn) for process in self.processes])
        self.schemes = grid.only(study.scheme_dims)
        self.contracts = grid.without(
            (*study.scheme_dims, *([] if study.case_keys else ["process"]))
        )
        self._by = grid.only(by)
        kinds: dict[type, int] = {}
        self._kind = np.array([kinds.setdefault(model_of(p), len(kinds)) for p in self.processes])
        self.groups = len(kinds) * self._by.size
        self._origin = {dim: values[0] for dim, values in study.axes.items()}
        self._contract = lru_cache(_KEPT_OBJECTS)(
            lambda position: self.contract_at(self.contracts.point(position))
        )
        self._recipes = lru_cache(_KEPT_OBJECTS)(self._recipe)

    def contract_at(self, point: dict[str, Any]) -> tuple[BarrierOption, Market] | None:
        """The contract at some coordinates, with the first of the others. None if undrawn."""
        if isinstance(self.study.processes.get(point.get("process", "")), Undrawn):
            return None
        return self.study.contract(self._origin | point)

    def parts(self, index: Index) -> list[Part]:
        """The arguments of `sweep.jobs.job` for the prices at these positions."""
        return [
            (self.grid.project(index, self.contracts), self.contracts.size, self._contract),
            (self.grid.along("process", index), len(self.processes), self.processes.__getitem__),
            (self.grid.project(index, self.schemes), self.schemes.size, self._recipes),
        ]

    def jobs(self, index: Index) -> list[Job]:
        """The arguments of the prices at these positions."""
        columns = [map(build, places.tolist()) for places, _, build in self.parts(index)]
        return list(map(job, *columns))

    def group(self, index: Index) -> Index:
        """The cost group of each price, below `groups`."""
        kind: Index = self._kind[self.grid.along("process", index)]
        return kind * self._by.size + self.grid.project(index, self._by)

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
    def _recipe(self, position: int) -> Recipe | None:
        """How the prices of one scheme are computed."""


class References(Work):
    """One converged price for each process and contract."""

    def __init__(self, study: Study) -> None:
        grid = Grid(study.axes).without(study.scheme_dims)
        timeout = _REFERENCE_TIMEOUTS * study.timeout
        super().__init__(study, grid, repeats=1, timeout=timeout, by=("N", "schedule"))

    def sizes(self, index: Index) -> NDArray[np.float64]:
        """The size of each of these references' cases."""
        return np.array([each.option.size(each.market) for each in self.jobs(index)], np.float64)

    def accuracy(self, index: Index) -> NDArray[np.float64]:
        """The absolute accuracy that is asked of each of these references."""
        return np.array([each.how for each in self.jobs(index)], np.float64)

    def guess(self, index: Index) -> NDArray[np.float64]:
        # They take from milliseconds to many seconds, so the first ones travel alone.
        return np.ones(len(index))

    def _recipe(self, position: int) -> Recipe:
        study = self.study
        return Recipe(study.reference_accuracy, study.greeks, study.reference_relative)


class Cells(Work):
    """The study's own grid. A cell is a copy along each setting that its method does not use."""

    def __init__(self, study: Study) -> None:
        grid = Grid(study.axes)
        super().__init__(study, grid, repeats=study.repeats, timeout=study.timeout, by=("method",))
        self.options = self.contracts.without(MARKET)
        self._settings = [d for d in study.scheme_dims if d != "method" and len(grid.axes[d]) > 1]

    def scheme_at(self, point: dict[str, Any]) -> Method:
        """The method at some coordinates, with the first of the others. It may refuse them."""
        return self.study.scheme(self._origin | point)

    def uses(self, setting: str, index: Index) -> NDArray[np.bool_]:
        """Which of these cells depend on a setting."""
        grid, table = self._traits.uses(setting)
        return table[self.grid.project(index, grid)]

    def distinct(self, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        # Of cells that differ only in a setting that they ignore, the first stands for all.
        for dim in self._settings:
            grid, table = self._traits.uses(dim)
            if table.all():
                continue
            uses, axis = table.reshape(self.grid.spread(grid)), self.grid.dims.index(dim)
            chosen: NDArray[np.bool_] = wanted & uses
            first = (slice(None),) * axis + (slice(0, 1),)
            chosen[first] |= wanted.any(axis, keepdims=True) & ~uses
            wanted = chosen
        return wanted

    def repeat(self, index: Index, outcomes: Outcomes) -> tuple[Index, Outcomes]:
        rows = np.arange(len(index))
        for dim in self._settings:
            if not self._traits.uses(dim)[1].all():
                shared = ~self.uses(dim, index)
                steps = self.grid.stride(dim) * np.arange(1, len(self.grid.axes[dim]))
                index = np.concatenate([index, np.add.outer(steps, index[shared]).ravel()])
                rows = np.concatenate([rows, np.tile(rows[shared], len(steps))])
        return index, outcomes if len(rows) == len(outcomes) else outcomes[rows]

    def guess(self, index: Index) -> NDArray[np.float64]:
        method, M = (self.grid.along(dim, index) for dim in ("method", "M"))
        seconds = self._traits.seconds(method, M, self.grid.project(index, self.options))
        return (self.repeats + self.study.greeks) * seconds

    def _recipe(self, position: int) -> Recipe | None:
        try:
            return Recipe(self.scheme_at(self.schemes.point(position)), self.study.greeks)
        except Exception:  # Such cells are refused before the run, and never sent.
            return None

    @cached_property
    def _traits(self) -> Traits:
        return Traits(self.study, self.grid, self.options, self.contract_at, self.scheme_at)
