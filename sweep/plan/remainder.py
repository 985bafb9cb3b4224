"""What is left of a study: the prices that are not stored, reusable or refused by their method."""

from collections.abc import Callable, Iterator
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricers import Method
from pricers.method import check_case
from sweep.jobs import reason_of
from sweep.outcomes import Index, Outcomes, Status, blank, failed, priced
from sweep.plan.batching import Backlog, Queue
from sweep.plan.positions import Grid, windows
from sweep.plan.work import Cells, References, Work
from sweep.study import Study
from sweep.study.methods import fields
from sweep.study.plugins import ours

Finder = Callable[[Work, Index], Iterator[tuple[Index, Outcomes]]]


class Remainder:
    """The prices that a run wants, given the stored status of every cell and reference."""

    def __init__(
        self, study: Study, cells: NDArray[np.int8], references: NDArray[np.int8], *, retry: bool
    ) -> None:
        self.cells, self.references = Cells(study), References(study)
        self.refused: list[str] = []
        self._retry = retry
        self._checked = False
        self._status: dict[Work, NDArray[np.int8]] = {
            self.references: references,
            self.cells: cells,
        }

    def wanted(self, work: Work) -> NDArray[np.bool_]:
        """Which prices are still to be found."""
        status = self._status[work]
        wanted: NDArray[np.bool_] = status == Status.PENDING
        if self._retry:
            wanted |= failed(status) if self._checked else ~priced(status)
        if not work.drawn.all():
            wanted[~work.drawn] = False
        return wanted

    @property
    def size(self) -> int:
        """How many cells and references are wanted."""
        return sum(int(np.count_nonzero(self.wanted(work))) for work in self._status)

    def done(self, work: Work) -> int:
        """How many prices of one kind are not wanted, being stored, reused or refused."""
        drawn = work.grid.size * int(work.drawn.sum()) // len(work.drawn)
        return drawn - int(np.count_nonzero(self.wanted(work)))

    def failures(self, work: Work) -> int:
        """How many of those failed or timed out."""
        return 0 if self._retry else int(np.count_nonzero(failed(self._status[work])))

    @property
    def counted(self) -> Work:
        """What a run reports on: the cells, or the references if there is no grid."""
        return self.cells if self.cells.grid.size else self.references

    def refusals(self) -> Iterator[tuple[Work, Index, Outcomes]]:
        """Yield the wanted cells that their methods refuse, and want them no more.

        Afterwards `refused` describes them.
        """
        wanted, status = self.wanted(self.cells), self._status[self.cells]
        if wanted.any():
            refusals = Refusals(self.cells)
            for window in windows(wanted):
                status.flat[window] = Status.PENDING
                index, outcomes = refusals.among(window)
                if len(index):
                    status.flat[index] = Status.NOT_SUPPORTED
                    yield self.cells, index, outcomes
            self.refused = refusals.sentences()
        self._checked = True

    def reuse(self, find: Finder) -> Iterator[tuple[Work, Index, Outcomes]]:
        """Yield the wanted prices that `find` has, and want them no more."""
        for work, status in self._status.items():
            for window in windows(self.wanted(work)):
                if found := [pair for pair in find(work, window) if len(pair[0])]:
                    index, outcomes = map(np.concatenate, zip(*found, strict=True))
                    status.flat[index] = outcomes["status"]
                    yield work, index, outcomes

    def queue(self, work: Work) -> Queue:
        """The prices of one kind that must be computed."""
        return Queue(work, work.distinct(self.wanted(work)))

    def backlog(self) -> Backlog:
        """All that must be computed."""
        return Backlog(self.queue(self.cells), self.queue(self.references))


_REASONS_NAMED = 5


class Refusals:
    """Which cells each method refuses, for a feature that it lacks or through its `check`."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._reasons: dict[str, int] = {"": 0}
        self._counts: dict[tuple[str, str], list[Any]] = {}
        self._cases = cells.grid.without(cells.schemes.dims)
        # For each method, its schemes, and the number of the reason for each scheme and case.
        self._schemes: list[Grid] = []
        self._tables: list[NDArray[np.int32]] = []
        for name, cls in cells.study.methods.items():
            # What a built-in method refuses does not depend on its settings.
            grid = cells.grid.only([] if name in ours(Method) else fields(cls))
            table = np.zeros((grid.size, self._cases.size), np.int32)
            built: dict[int, Method] = {}
            for row in range(grid.size):
                try:
                    built[row] = cells.scheme_at({"method": name} | grid.point(row))
                except Exception as error:
                    table[row] = self._number(reason_of(error))
            # Nor does it if a user's method has no `check`, and one list of what it supports.
            alike = cls.check is Method.check and not isinstance(cls.supports, property)
            asked = dict(islice(built.items(), 1)) if alike else built
            self._ask(name, table, asked)
            if alike and built:
                table[list(built)] = table[next(iter(built))]
            self._schemes.append(grid)
            self._tables.append(table)

    def among(self, index: Index) -> tuple[Index, Outcomes]:
        """Those of these cells that are not supported, each with the reason."""
        grid, texts = self._cells.grid, np.array(list(self._reasons), object)
        reasons = np.zeros(len(index), np.int32)
        method = grid.along("method", index)
        for row, name in enumerate(grid.axes["method"] if len(texts) > 1 else ()):
            own = index[method == row]
            found = self._tables[row][
                grid.project(own, self._schemes[row]), grid.project(own, self._cases)
            ]
            reasons[method == row] = found
            for reason, first, count in zip(
                *np.unique(found, return_index=True, return_counts=True), strict=True
            ):
                if reason:
                    self._counts.setdefault((name, texts[reason]), [0, own[first]])[0] += count
        outcomes = blank(int(np.count_nonzero(reasons)))
        outcomes["status"] = Status.NOT_SUPPORTED
        outcomes["message"] = texts[reasons[reasons > 0]]
        return index[reasons > 0], outcomes

    def sentences(self) -> list[str]:
        """What `among` has found so far, for the user."""
        ranked = sorted(self._counts.items(), key=lambda item: -item[1][0])
        lines = []
        for (name, reason), (count, first) in ranked[:_REASONS_NAMED]:
            point = self._cells.grid.point(int(first))
            dims = [d for d in self._cases.dims if d == "process" or len(self._cases.axes[d]) > 1]
            where = ", ".join(f"{dim}={point[dim]}" for dim in dims)
            cells = "1 cell" if count == 1 else f"{count:,} cells"
            lines.append(f"Not supported: {cells} of {name}, such as {where}: {reason}")
        if rest := sum(count for _, (count, _) in ranked[_REASONS_NAMED:]):
            lines.append(f"Not supported: {rest:,} more cells, for other reasons.")
        return lines

    def _ask(self, name: str, table: NDArray[np.int32], asked: dict[int, Method]) -> None:
        cells, every = self._cells, np.arange(self._cases.size)
        contracts = self._cases.project(every, cells.contracts)
        processes = self._cases.project(every, cells.processes)
        drawn = cells.drawn[self._cases.along("process", every)]
        # In the order of the contracts, so that each is built once.
        places = np.argsort(contracts, kind="stable")
        wanted: list[int] = places[drawn[places]].tolist()

        def reason(question: tuple[int, int]) -> str:
            place, row = question
            if (contract := cells.contract_at(int(contracts[place]))) is not None:
                try:
                    check_case(asked[row], *contract, cells.process_at(int(processes[place])))
                except ValueError as error:
                    return reason_of(error)
                except Exception:
                    pass  # A broken check fails again on a worker, where that is recorded.
            return ""

        answers = cells.ask(name, reason, product(wanted, asked))
        for (place, row), answer in zip(product(wanted, asked), answers, strict=False):
            if answer:
                table[row, place] = self._number(answer)

    def _number(self, reason: str) -> int:
        return self._reasons.setdefault(reason, len(self._reasons))
