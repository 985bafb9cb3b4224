"""The one writer of a store."""

import json
import time
import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError
from sweep.model.attributes import stored_digests
from sweep.outcomes import Columns, Environment, Index, Outcomes
from sweep.plan import Cells, Reprice, Work
from sweep.store import digests, integrity, metadata, migrations
from sweep.store.backends import locate
from sweep.store.backends.base import Place, StorePath
from sweep.store.chunks import Region
from sweep.store.metadata import FORMAT_VERSION, create, now
from sweep.store.reader import Stored
from sweep.store.resuming import Outdated, Statuses, admit
from sweep.store.table import Chunk, Errors, Table
from sweep.study import Study

# A run fills a few neighbouring chunks at a time. Each takes about a megabyte.
_CHUNKS_KEPT = 32
_CHUNKS_AT_ONCE = 16

_MIXED = {
    "cpu_models": "CPU times are mixed: this store has cells from several CPU models",
    "fft_libraries": "CPU times are mixed: this store has cells from several FFT libraries",
    "versions": "results are mixed: this store has cells from several versions of the package",
}


@contextmanager
def open_writer(
    store: StorePath, study: Study, attributes: Mapping[str, Any] | None = None
) -> Iterator["Writer"]:
    """Lock the store of `study`, creating it (with extra `attributes`) or migrating it first."""
    place = locate(store)
    with ExitStack() as stack:
        with _explained(place):
            if place.is_vacant():
                create(place, study, attributes)
            else:
                # Even a lock is not left in what belongs to someone else.
                admit(place, study)
            stack.enter_context(place.locked())
            stored, study = admit(place, study, writable=True)
            if stored.version < FORMAT_VERSION:
                migrations.migrate(stored, study)
                stored = Stored(place, writable=True)
            migrations.warn_of_references(stored, study)
        yield Writer(stored, study)


@contextmanager
def _explained(place: Place) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SweepError(f"cannot write to {place}: {error.strerror or error}.") from error


class _Waiting(NamedTuple):
    """Outcomes for one chunk, with their flat places in it."""

    region: Region
    parts: list[tuple[NDArray[Any], Columns]]


class Writer:
    """Collects outcomes, and stores them at each `flush`.

    Attributes:
        study: The study to run, with the defaults of the version that made the store.
        flush_seconds: How often to flush.
    """

    def __init__(self, stored: Stored, study: Study) -> None:
        assert stored.references is not None
        self.study = study
        self.flush_seconds = stored.place.flush_seconds
        self._stored = stored
        self._cells, self._references = stored.cells, stored.references
        read = partial(self._chunk, self._references)
        self._errors = Errors(self._cells, self._references, read) if self._cells else None
        self._kept: OrderedDict[tuple[Table, str], Chunk] = OrderedDict()
        self._waiting: dict[Table, dict[str, _Waiting]] = {}
        self._attributes: dict[str, Any] = {}
        self._checked: set[str] = set()
        self._opened = time.monotonic() - float(self.attribute("wall_time"))

    def recover(self) -> tuple[NDArray[np.int8], NDArray[np.int8], list[str]]:
        """Undo what a kill or damage left behind.

        Returns the status of every cell and reference, and the files that were damaged or missing.
        """
        with self._writing():
            faults = integrity.restore(self._stored, self.study)
            references = integrity.recover(self._stored, self._references, None, faults)
            cells = np.zeros(0, np.int8)
            if self._cells is not None:
                cells = integrity.recover(self._stored, self._cells, self._errors, faults)
            return cells, references, faults

    def redefine(self, study: Study) -> None:
        """Store, at once, a study that has the same axes as the last and new values along them."""
        self.study = study
        # A row that was drawn earlier keeps the digest of the code that priced it.
        known = digests.Digests(study).current | json.loads(self.attribute("digests"))
        self.annotate(study=json.dumps(study.to_dict()), digests=json.dumps(known))
        self.flush()
        with self._writing():
            integrity.restore(self._stored, study)

    def outdated(self, statuses: Statuses, reprice: Reprice) -> Outdated:
        """Which of the user's classes did not make the stored prices. Nothing is written."""
        return Outdated(self._stored, self.study, statuses, reprice, self._checked)

    def disown(self, outdated: Outdated) -> None:
        """Make the prices of outdated classes pending, and then take on today's digests."""
        with self._writing():
            for table, region, where in outdated.chunks():
                chunk = table.read(region)
                chunk.forget(where)
                if self._errors and table is self._cells:
                    chunk.errors = self._errors.of(chunk)
                table.rewrite(chunk)
                self._kept.clear()
        self._checked = set(outdated.digests)
        if outdated.digests != stored_digests(self._stored.attributes):
            self.annotate(digests=json.dumps(outdated.digests))
            self.flush()

    def add(self, work: Work, index: Index, outcomes: Outcomes | Columns) -> None:
        """Keep outcomes for the next flush."""
        table = self._cells if isinstance(work, Cells) else self._references
        if len(index) and table is not None:
            columns, chunks = Columns.of(outcomes), self._waiting.setdefault(table, {})
            for region, rows, places in table.group(index):
                waiting = chunks.setdefault(str(region), _Waiting(region, []))
                waiting.parts.append((places.astype(np.int32), columns.take(rows)))

    def credit(self, environment: Environment) -> None:
        """Record what computed the cells, and warn when that makes them unlike the others."""
        for key, values in environment._asdict().items():
            known = self.attribute(key)
            if not (new := [value for value in values if value not in known]):
                continue
            self._attributes[key] = [*known, *new]
            if key == "versions":
                known, new = ([v for v in vs if v.startswith("levy-sweep ")] for vs in (known, new))
            if known and new:
                warnings.warn(f"{_MIXED[key]} ({'; '.join([*known, *new])})", stacklevel=2)

    def flush(self) -> None:
        """Store all that has been added."""
        with self._writing():
            if self._attributes:
                integrity.store_attributes(self._stored, self._attributes)
                self._attributes = {}
            gained = [
                (chunk.region, np.unravel_index(places, chunk.status.shape))
                for chunk, places in self._store(self._references)
            ]
            if self._cells and self._errors:
                stale = {str(r): r for each in gained for r in self._cells_of(self._cells, *each)}
                for chunk, _ in self._store(self._cells):
                    stale.pop(str(chunk.region), None)
                self._mend(self._cells, self._errors, stale.values())
            self._waiting = {}

    def sign(self) -> None:
        """Record, at the next flush, when and for how long the store has been worked on."""
        if self.study.timeout != self._stored.record["run"]["timeout"]:
            self.annotate(study=json.dumps(self.study.to_dict()))
        self.annotate(
            **metadata.remarks(self.study),
            updated=now(),
            wall_time=round(time.monotonic() - self._opened, 3),
        )

    def annotate(self, **attributes: Any) -> None:
        """Set attributes of the store, at the next flush."""
        self._attributes |= attributes

    def attribute(self, key: str, default: Any = None) -> Any:
        """An attribute of the store."""
        return self._attributes.get(key, self._stored.attributes.get(key, default))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with _explained(self._stored.place):
                yield
        except BaseException:
            # What is in memory may now be ahead of what is stored.
            self._kept.clear()
            self._stored.files.unsaved = {}
            raise

    def _cells_of(self, cells: Table, region: Region, where: tuple[Index, ...]) -> Iterator[Region]:
        """The chunks of cells whose errors depend on these places in a chunk of references."""
        axes = zip(self._references.dims, region, where, strict=True)
        return cells.regions(
            **{dim: slice(s.start + at.min(), s.start + at.max() + 1) for dim, s, at in axes}
        )

    def _mend(self, cells: Table, errors: Errors, regions: Iterable[Region]) -> None:
        """Store the errors of cells that came before their references."""
        fields = set(cells.layout.errors.values())
        for count, region in enumerate(regions, 1):
            kept = self._kept.get((cells, str(region)))
            errors.mend(kept or cells.read(region, values=fields), [])
            if count % _CHUNKS_AT_ONCE == 0:
                self._stored.files.commit()
        self._stored.files.commit()

    def _chunk(self, table: Table, region: Region) -> Chunk:
        key = table, str(region)
        chunk = self._kept[key] = self._kept.pop(key) if key in self._kept else table.read(region)
        if len(self._kept) > _CHUNKS_KEPT:
            self._kept.popitem(last=False)
        return chunk

    def _store(self, table: Table) -> Iterator[tuple[Chunk, Index]]:
        """Store what is waiting for a table, and yield each chunk with the places it gained."""
        chunks = []
        for region, parts in self._waiting.get(table, {}).values():
            chunks.append(chunk := self._chunk(table, region))
            for places, outcomes in parts:
                chunk.merge(places, outcomes)
            if self._errors and table is self._cells:
                chunk.errors = self._errors.of(chunk)
                if chunk.status.all():  # Nothing more will come for it.
                    self._kept.pop((table, str(region)), None)
            yield chunk, np.concatenate([places for places, _ in parts])
            if len(chunks) == _CHUNKS_AT_ONCE:
                table.write(chunks)
                chunks = []
        table.write(chunks)
