"""A batch on its way to a pricing process (`Request`), and on its way back (`Report`).

A job is made of a few parts, such as a contract, a process and a method, and a study has far fewer
of each than it has cells. So a request holds pages of parts, each pickled once for the whole run,
and the place of each job's parts. The writer then does nothing for each cell but arithmetic.
"""

import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweep.execution import shipping
from sweep.jobs import Job, job
from sweep.outcomes import Columns, Environment, Index, Outcome

if TYPE_CHECKING:
    from sweep.plan import Work

_PAGE = 32
_BYTES_KEPT = 32_000_000


class Part(NamedTuple):
    """For one part of a batch's jobs: the pages, by number, and the entry that each job takes."""

    pages: dict[int, bytes]
    positions: Index


class Request(NamedTuple):
    """Jobs, and how to run them. The batch is meant to take no more than `seconds`."""

    parts: list[Part]
    assemble: Callable[..., Any] | None
    repeats: int
    timeout: float
    seconds: float
    run: str


class Packer:
    """Makes the requests for one kind of work, as bytes that a scheduler need not understand."""

    def __init__(self, work: "Work", run: str) -> None:
        self._work = work
        self._run = run
        self._pages: dict[tuple[int, int], bytes] = {}
        self._bytes = 0

    def pack(self, index: Index, seconds: float) -> bytes:
        """The request for the prices at these positions."""
        work, parts = self._work, []
        for part, (positions, size, build) in enumerate(work.parts(index)):
            numbers = _pages_of(positions)
            pages = {number: self._page(part, number, size, build) for number in numbers}
            parts.append(Part(pages, positions.astype(np.min_scalar_type(size))))
        return pickle.dumps(Request(parts, job, work.repeats, work.timeout, seconds, self._run))

    def _page(self, part: int, number: int, size: int, build: Callable[[int], Any]) -> bytes:
        page = self._pages.pop((part, number), None)
        if page is None:
            positions = range(number * _PAGE, min((number + 1) * _PAGE, size))
            page = shipping.dumps([build(position) for position in positions])
            self._bytes += len(page)
        self._pages[part, number] = page
        while self._bytes > _BYTES_KEPT:
            self._bytes -= len(self._pages.pop(next(iter(self._pages))))
        return page


def _pages_of(positions: Index) -> list[int]:
    pages = positions // _PAGE
    first = pages.min()
    numbers: list[int] = (first + np.flatnonzero(np.bincount(pages - first))).tolist()
    return numbers


def pack(jobs: Sequence[Any], repeats: int, timeout: float) -> bytes:
    """The request for a few jobs that belong to no run."""
    jobs, starts = [Job(*each) for each in jobs], range(0, len(jobs), _PAGE)
    pages = {start // _PAGE: shipping.dumps(jobs[start : start + _PAGE]) for start in starts}
    part = Part(pages, np.arange(len(jobs)))
    return pickle.dumps(Request([part], None, repeats, timeout, 1.0, ""))


def jobs(request: Request) -> Iterator[Any]:
    """A request's jobs. Raises at once if any part cannot be loaded."""
    columns = []
    for pages, positions in request.parts:
        entries = {number: _load(page, request.run) for number, page in pages.items()}
        columns.append([entries[at // _PAGE][at % _PAGE] for at in positions.tolist()])
    return iter(columns[0]) if request.assemble is None else map(request.assemble, *columns)


def _load(page: bytes, run: str) -> Any:
    # Loading a class that travels whole redefines it, so a page of another run is loaded afresh.
    return _load_once(page, run) if run else shipping.loads(page)


@lru_cache(maxsize=256)
def _load_once(page: bytes, run: str) -> Any:
    return shipping.loads(page)


@dataclass(frozen=True)
class Report:
    """The outcomes of a batch's first prices, and the crash or timeout of the next, if any."""

    outcomes: Columns
    culprit: Outcome | None
    environment: Environment
