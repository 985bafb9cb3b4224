"""The two kinds of price in a study, cells and references: their inputs and expected costs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers import LevyProcess, Market, Method
from pricers.contracts import Option, features
from pricers.request import seen_by_method
from sweep import forked
from sweep.jobs import Job, Ladder, Recipe, job
from sweep.model.coordinates import shock_dimension
from sweep.outcomes import Columns, Index, Outcomes
from sweep.plan.positions import Grid, windows
from sweep.study import Study
from sweep.study.cases import Undrawn, model_of
from sweep.study.methods import fields
from sweep.study.plugins import ours

Reprice = Callable[["Work", Index], Outcomes]
"""Computes the prices at some positions, in their order, and stores nothing."""

Part = tuple[Index, int, Callable[[int], Any]]
"""One part of some jobs: each one's place in a table, its length, and what builds an entry."""

# A reference is a search over several grids, so it gets the time of several prices.
_REFERENCE_TIMEOUTS = 10
_KEPT_OBJECTS = 16384
_SPOT_SHOCK = shock_dimension("spot")
# The guess for a method that gives none. The run soon measures it.
_UNKNOWN_SECONDS = 0.01


class Work(ABC):
    """A grid of prices. Those of one `group` depart from `guess` by about the same factor.

    Attributes:
        contracts: The dimensions that choose the option and the market.
        processes: Those that choose the process, and any shocks to it.
        schemes: Those that choose the method and its settings.
        drawn: For each process, False if a search has yet to draw it.
        unit: What these prices are called.
    """

    unit: str

    def __init__(
        self, study: Study, grid: Grid, *, repeats: int, timeout: float, by: tuple[str, ...]
    ) -> None:
        self.study = study
        self.grid = grid
        self.repeats = repeats
        self.timeout = timeout
        unshocked = study.processes.values()
        self.drawn = np.array([not isinstance(process, Undrawn) for process in unshocked])
        self.schemes = grid.only(study.scheme_dims)
        self.contracts = grid.only(study.contract_dims)
        self.processes = grid.only(study.process_dims)
        self._by = grid.only(by)
        kinds: dict[type, int] = {}
        self._kind = np.array([kinds.setdefault(model_of(p), len(kinds)) for p in unshocked])
        self.groups = len(kinds) * self._by.size
        self._origin = {dim: values[0] for dim, values in study.axes.items()}
        self.contract_at = lru_cache(_KEPT_OBJECTS)(self._contract_at)
        self.process_at = lru_cache(_KEPT_OBJECTS)(self._process_at)
        self._recipes = lru_cache(_KEPT_OBJECTS)(self._recipe)

    def _contract_at(self, position: int) -> tuple[Option, Market] | None:
        """The option and market at a position of `contracts`, or None if its case is undrawn."""
        point = self.contracts.point(position)
        if isinstance(self.study.processes.get(point.get("process", "")), Undrawn):
            return None
        return self.study.contract(self._origin | point)

    def _process_at(self, position: int) -> LevyProcess:
        """The process at a position of `processes`."""
        point = self.processes.point(position)
        process = self.study.processes[point["process"]]
        return process if isinstance(process, Undrawn) else self.study.process(point)

    def parts(self, index: Index) -> list[Part]:
        """The arguments of `sweep.jobs.job` for the prices at these positions."""
        return [
            (self.grid.project(index, self.contracts), self.contracts.size, self.contract_at),
            (self.grid.project(index, self.processes), self.processes.size, self.process_at),
            (self.grid.project(index, self.schemes), self.schemes.size, self._recipes),
        ]

    def jobs(self, index: Index) -> list[Job]:
        """The arguments of the prices at these positions."""
        columns = [map(build, places.tolist()) for places, _, build in self.parts(index)]
        return list(map(job, *columns))

    def group(self, index: Index) -> Index:
        """The cost group of each price, below `groups`."""
        group = self.grid.project(index, self._by)
        if self.groups > self._by.size:
            group += self._by.size * self._kind[self.grid.along("process", index)]
        return group

    def in_order(self, wanted: NDArray[np.bool_]) -> Iterator[Index]:
        """The positions of the wanted prices, a window at a time, in the order to send them."""
        return windows(wanted)

    def cut(self, index: Index, count: int) -> int:
        """Where a batch of these prices should end, if it has at least the first `count`."""
        return count

    def distinct(self, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Those of the wanted prices that are not mere copies of another."""
        return wanted

    def repeat(self, index: Index, outcomes: Columns) -> tuple[Index, Columns]:
        """Undo `distinct`: add the copies of these outcomes."""
        return index, outcomes

    @abstractmethod
    def guess(self, index: Index) -> NDArray[np.float64]:
        """Rough seconds for each price, before anything is measured."""

    @abstractmethod
    def _recipe(self, position: int) -> Recipe | None:
        """How the prices of one scheme are computed."""


class References(Work):
    """One converged price for each process and contract.

    The spot shocks of a case travel together, and a worker solves them as one ladder.
    """

    unit = "references"

    def __init__(self, study: Study) -> None:
        grid = Grid(study.axes).without(study.scheme_dims)
        timeout = _REFERENCE_TIMEOUTS * study.timeout
        super().__init__(study, grid, repeats=1, timeout=timeout, by=("N", "schedule"))
        self._rungs = len(grid.axes.get(_SPOT_SHOCK, ()))
        self._ladders_at = lru_cache(_KEPT_OBJECTS)(self._ladders)

    def parts(self, index: Index) -> list[Part]:
        (places, size, build), *others = super().parts(index)
        return [(places, size, self._with_ladder if self._rungs > 1 else build), *others]

    def in_order(self, wanted: NDArray[np.bool_]) -> Iterator[Index]:
        if self._rungs < 2:
            return windows(wanted)
        stride = self.grid.stride(_SPOT_SHOCK)
        turned = wanted.reshape(-1, self._rungs, stride).transpose(0, 2, 1)

        def position(window: Index) -> Index:
            outer, inner, rung = np.unravel_index(window, turned.shape)
            return (outer * self._rungs + rung) * stride + inner

        return map(position, windows(turned))

    def cut(self, index: Index, count: int) -> int:
        if self._rungs < 2:
            return count
        tail = index[count - 1 : count - 1 + self._rungs]
        cases = self.grid.project(tail, self.grid.without([_SPOT_SHOCK]))
        return count - 1 + int(np.logical_and.accumulate(cases == cases[0]).sum())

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

    def _with_ladder(self, position: int) -> tuple[Option, Market, Ladder | None] | None:
        if (contract := self.contract_at(position)) is None:
            return None
        stride = self.contracts.stride(_SPOT_SHOCK)
        rung = position // stride % self._rungs
        return *contract, self._ladders_at(position - rung * stride)[rung]

    def _ladders(self, first: int) -> list[Ladder | None]:
        """The ladder of each spot shock of a case: all those that leave the same other terms.

        It does not depend on which are wanted, so a resumed run gives the same numbers.
        """
        stride = self.contracts.stride(_SPOT_SHOCK)
        alike: dict[tuple[Option, Market], dict[int, float]] = {}
        for rung in range(self._rungs):
            if (contract := self.contract_at(first + rung * stride)) is not None:
                option, market = contract
                alike.setdefault((option, replace(market, spot=1.0)), {})[rung] = market.spot
        found: dict[int, Ladder] = {}
        for (option, market), spots in alike.items():
            if len(spots) > 1:
                lowest = replace(market, spot=min(spots.values()))
                found |= dict.fromkeys(spots, Ladder(option, lowest, tuple(spots.values())))
        return [found.get(rung) for rung in range(self._rungs)]


class Cells(Work):
    """The study's own grid, which is empty if it has references alone.

    A cell is a copy along each setting that its method does not use.
    """

    unit = "cells"

    def __init__(self, study: Study) -> None:
        grid = Grid(study.axes if study.has_grid else {"process": ()})
        super().__init__(study, grid, repeats=study.repeats, timeout=study.timeout, by=("method",))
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

    def repeat(self, index: Index, outcomes: Columns) -> tuple[Index, Columns]:
        rows = np.arange(len(index))
        for dim in self._settings:
            if not self._traits.uses(dim)[1].all():
                shared = ~self.uses(dim, index)
                steps = self.grid.stride(dim) * np.arange(1, len(self.grid.axes[dim]))
                index = np.concatenate([index, np.add.outer(steps, index[shared]).ravel()])
                rows = np.concatenate([rows, np.tile(rows[shared], len(steps))])
        return index, outcomes if len(rows) == len(outcomes) else outcomes.take(rows)

    def guess(self, index: Index) -> NDArray[np.float64]:
        return (self.repeats + self.study.greeks) * self._traits.seconds(index)

    def _recipe(self, position: int) -> Recipe | None:
        try:
            return Recipe(self.scheme_at(self.schemes.point(position)), self.study.greeks)
        except Exception:  # Such cells are refused before the run, and never sent.
            return None

    def ask(self, method: str, hook: Callable[[Any], Any], questions: Iterable[Any]) -> list[Any]:
        """What a `hook` of this method says to each question.

        A user's hook may answer only the first few. A worker checks each cell again under the
        study's timeout, and the other hooks only save time, so no price depends on the answers.
        """
        if method in ours(Method):
            return list(map(hook, questions))
        return forked.ask(hook, questions, self.timeout)

    @cached_property
    def _traits(self) -> "_Traits":
        return _Traits(self)


class _Traits:
    """What the methods say of a study's contracts: which settings matter, and a price's cost."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._contracts = cells, cells.contracts
        grid, methods = cells.grid, cells.study.methods
        self._methods = grid.only(["method"])
        self._sized = grid.only(["method", "M"])
        self._both = grid.only(["method", *cells.contracts.dims])
        self._fields = [fields(cls) for cls in methods.values()]
        # Contracts of one kind cost about the same, so the first stands for them all.
        kinds: dict[tuple[Any, ...], int] = {}
        examples: list[int] = []
        self._kind = np.zeros(cells.contracts.size, np.int64)
        for position in range(cells.contracts.size):
            self._kind[position] = kinds.setdefault(_kind(cells.contract_at(position)), len(kinds))
            if len(kinds) > len(examples):
                examples.append(position)
        self._unused: dict[str, NDArray[np.bool_]] = {}
        self._seconds = np.full((len(methods), len(grid.axes["M"]), len(kinds)), _UNKNOWN_SECONDS)
        for row, (name, cls) in enumerate(methods.items()):
            if cls.unused_fields is not Method.unused_fields:
                self._ask_unused(row, name)
            if cls.expected_seconds is not Method.expected_seconds:
                self._ask_seconds(row, name, examples)
        self._uses: dict[str, tuple[Grid, NDArray[np.bool_]]] = {}

    def uses(self, setting: str) -> tuple[Grid, NDArray[np.bool_]]:
        """The dimensions that decide whether a price depends on a setting, and where it does."""
        if setting not in self._uses:
            grid, table = self._methods, np.array([setting in own for own in self._fields])
            if setting in self._unused:
                grid, every = self._both, np.arange(self._both.size)
                method, contract = grid.along("method", every), grid.project(every, self._contracts)
                table = table[method] & ~self._unused[setting][method, contract]
            self._uses[setting] = grid, table
        return self._uses[setting]

    def seconds(self, index: Index) -> NDArray[np.float64]:
        """Rough seconds for one price of each of these cells."""
        grid, kinds = self._cells.grid, self._seconds.shape[-1]
        places = grid.project(index, self._sized)
        if kinds > 1:
            places = places * kinds + self._kind[grid.project(index, self._contracts)]
        return self._seconds.take(places)

    def _ask_unused(self, row: int, name: str) -> None:
        scheme = cache(partial(self._cells.scheme_at, {"method": name}))

        def unused(position: int) -> tuple[str, ...]:
            with suppress(Exception):
                if option := self._handed(scheme(), position):
                    return tuple(map(str, scheme().unused_fields(option)))
            return ()

        for position, keys in enumerate(self._cells.ask(name, unused, range(self._contracts.size))):
            for key in keys:
                if key not in self._unused:
                    self._unused[key] = np.zeros((len(self._fields), self._contracts.size), bool)
                self._unused[key][row, position] = True

    def _ask_seconds(self, row: int, name: str, examples: list[int]) -> None:
        scheme = cache(lambda M: self._cells.scheme_at({"method": name, "M": M}))

        def expected(question: tuple[int, int]) -> float:
            M, position = question
            with suppress(Exception):
                if option := self._handed(scheme(M), position):
                    seconds = float(scheme(M).expected_seconds(option))
                    return seconds if 0 < seconds < math.inf else _UNKNOWN_SECONDS
            return _UNKNOWN_SECONDS

        answers = self._cells.ask(name, expected, product(self._cells.grid.axes["M"], examples))
        self._seconds[row].flat[: len(answers)] = answers

    def _handed(self, method: Method, position: int) -> Option | None:
        """A contract's option as `price` would hand it to the method, if it would."""
        contract = self._cells.contract_at(position)
        if contract is None or (seen := seen_by_method(*contract)) is None:
            return None
        return seen[0] if all(each in method.supports for each in features(*seen)) else None


def _kind(contract: tuple[Option, Market] | None) -> tuple[Any, ...]:
    """What mostly decides the cost of a contract's price."""
    if contract is None or (seen := seen_by_method(*contract)) is None:
        return ()
    option = seen[0]
    barriers = (getattr(option, side, None) is None for side in ("lower", "upper"))
    return option.count, *barriers, getattr(option, "knock", ""), *features(*seen)
