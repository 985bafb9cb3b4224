"""What is left of a study, given what its store and an old one already hold."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import Index, Outcomes, Status, failed, priced
from sweep.plan.backlog import Backlog
from sweep.plan.queue import Queue, windows
from sweep.plan.support import Refusals
from sweep.plan.work import Cells, References, Work
from sweep.study import Study

Finder = Callable[[Work, Index], Iterator[tuple[Index, Outcomes]]]


class Remainder:
    """Built from the status of every cell and reference."""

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

    @property
    def cells_done(self) -> int:
        """How many cells this run has no more to do with."""
        drawn = int(self.cells.drawn.sum()) * self.cells.grid.stride("process")
        return drawn - int(np.count_nonzero(self.wanted(self.cells)))

    @property
    def cells_failed(self) -> int:
        """How many of those failed or timed out."""
        return 0 if self._retry else int(np.count_nonzero(failed(self._status[self.cells])))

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
