"""The one writer of a store."""

import json
import time
import warnings
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError
from sweep.outcomes import Environment, Index, Outcomes
from sweep.plan import Cells, Work
from sweep.store import migrations, repair, resuming
from sweep.store.chunks import Region
from sweep.store.creation import create, now
from sweep.store.deviations import Deviations
from sweep.store.digest import MIXED, UNVOUCHED, digests
from sweep.store.locating import locate
from sweep.store.metadata import FORMAT_VERSION
from sweep.store.opening import Stored
from sweep.store.place import Place, StorePath
from sweep.store.table import Chunk, Table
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
            # Even a lock is not left in what belongs to someone else.
            resuming.admit(place, study)
            stack.enter_context(place.locked())
            stored, study = resuming.admit(place, study, writable=True)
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
        self._deviations = Deviations(
            self._cells, self._references, partial(self._chunk, self._references)
        )
        self._kept: OrderedDict[tuple[Table, str], Chunk] = OrderedDict()
        self._waiting: dict[Table, list[tuple[Index, Outcomes]]] = {}
        self._attributes: dict[str, Any] = {}
        self._opened = time.monotonic() - float(self.attribute("wall_time"))

    def recover(self) -> tuple[NDArray[np.int8], NDArray[np.int8], list[str]]:
        """Undo what a kill or damage left behind.

        Returns the status of every cell and reference, and the files that were damaged or missing.
        """
        with self._writing():
            faults = repair.restore(self._stored, self.study)
            references = repair.recover(self._stored, self._references, None, faults)
            cells = repair.recover(self._stored, self._cells, self._deviations, faults)
            return cells, references, faults

    def redefine(self, study: Study) -> None:
        """Store, at once, a study that has the same axes as the last and new values along them."""
        self.study = study
        # A row that was drawn earlier keeps the digest of the code that priced it.
        known = digests(study) | json.loads(self.attribute("digests"))
        self.annotate(study=json.dumps(study.to_dict()), digests=json.dumps(known))
        self.flush()
        with self._writing():
            repair.restore(self._stored, study)

    def compare_classes(self, *, stored: bool, computing: bool) -> None:
        """Warn if a user's own class has changed since the `stored` prices were computed."""
        before, current = json.loads(self.attribute("digests")), digests(self.study)
        changed = {
            key: MIXED if stored else digest
            for key, digest in current.items()
            if before.get(key) not in (digest, UNVOUCHED + digest)
        }
        if changed and stored:
            warnings.warn(
                f"the code or fields of {next(iter(changed)).replace('/', ' ', 1)} have changed "
                "since this store's prices were computed. They are kept; if the change moves "
                "prices, start a new store",
                stacklevel=2,
            )
        if changed and computing:
            self.annotate(digests=json.dumps(before | changed))

    def add(self, work: Work, index: Index, outcomes: Outcomes) -> None:
        """Keep outcomes for the next flush."""
        table = self._cells if isinstance(work, Cells) else self._references
        if len(index):
            self._waiting.setdefault(table, []).append((index, outcomes))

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
                repair.store_attributes(self._stored, self._attributes)
                self._attributes = {}
            stale: dict[str, Region] = {}
            for chunk, where in self._store(self._references):
                within = {
                    dim: slice(axis.start + new.min(), axis.start + new.max() + 1)
                    for dim, axis, new in zip(
                        self._references.dims, chunk.region, where, strict=True
                    )
                }
                stale |= {str(region): region for region in self._cells.regions(**within)}
            for chunk, _ in self._store(self._cells):
                stale.pop(str(chunk.region), None)
            for region in stale.values():
                self._deviations.mend(self._chunk(self._cells, region), [])
                self._stored.files.commit()
            self._waiting = {}

    def sign(self) -> None:
        """Record, at the next flush, when and for how long the store has been worked on."""
        self.annotate(
            study=json.dumps(self.study.to_dict()),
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

    def _chunk(self, table: Table, region: Region) -> Chunk:
        key = table, str(region)
        chunk = self._kept[key] = self._kept.pop(key) if key in self._kept else table.read(region)
        if len(self._kept) > _CHUNKS_KEPT:
            self._kept.popitem(last=False)
        return chunk

    def _store(self, table: Table) -> Iterator[tuple[Chunk, tuple[Index, ...]]]:
        """Store what is waiting for a table, and yield each chunk with the places it gained."""
        if table not in self._waiting:
            return
        index, outcomes = map(np.concatenate, zip(*self._waiting[table], strict=True))
        chunks = []
        for region, rows, where in table.group(index):
            chunks.append(chunk := self._chunk(table, region))
            chunk.merge(where, outcomes[rows])
            if table is self._cells:
                chunk.errors = self._deviations.of(chunk)
            yield chunk, where
            if len(chunks) == _CHUNKS_AT_ONCE:
                table.write(chunks)
                chunks = []
        table.write(chunks)
