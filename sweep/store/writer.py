"""The one writer of a store, and whether a study may go on in a store that exists."""

import json
import time
import warnings
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError, SweepError
from sweep.model.coordinates import ABSENT_COORDINATES
from sweep.outcomes import Environment, Index, Outcomes
from sweep.plan import Cells, Grid, Work
from sweep.store import integrity, metadata, migrations, schema
from sweep.store.backends import locate
from sweep.store.backends.base import ROOT, Place, StorePath
from sweep.store.chunks import DamageError, Region
from sweep.store.digests import MIXED, UNVOUCHED, digests
from sweep.store.integrity import differing, rebuilt_root
from sweep.store.metadata import FORMAT_VERSION, create, now
from sweep.store.reader import DamagedRootError, LostStudyError, Stored
from sweep.store.table import Chunk, Errors, Table
from sweep.study import Study, differences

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
        self._waiting: dict[Table, list[tuple[Index, Outcomes]]] = {}
        self._attributes: dict[str, Any] = {}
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
        known = digests(study) | json.loads(self.attribute("digests"))
        self.annotate(study=json.dumps(study.to_dict()), digests=json.dumps(known))
        self.flush()
        with self._writing():
            integrity.restore(self._stored, study)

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
        if len(index) and table is not None:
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
                integrity.store_attributes(self._stored, self._attributes)
                self._attributes = {}
            gained = [(chunk.region, where) for chunk, where in self._store(self._references)]
            if self._cells and self._errors:
                stale = {str(r): r for each in gained for r in self._cells_of(self._cells, *each)}
                for chunk, _ in self._store(self._cells):
                    stale.pop(str(chunk.region), None)
                for region in stale.values():
                    self._errors.mend(self._chunk(self._cells, region), [])
                    self._stored.files.commit()
            self._waiting = {}

    def sign(self) -> None:
        """Record, at the next flush, when and for how long the store has been worked on."""
        self.annotate(
            **metadata.remarks(self.study),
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

    def _cells_of(self, cells: Table, region: Region, where: tuple[Index, ...]) -> Iterator[Region]:
        """The chunks of cells whose errors depend on these places in a chunk of references."""
        axes = zip(self._references.dims, region, where, strict=True)
        return cells.regions(
            **{dim: slice(s.start + at.min(), s.start + at.max() + 1) for dim, s, at in axes}
        )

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
            if self._errors and table is self._cells:
                chunk.errors = self._errors.of(chunk)
            yield chunk, where
            if len(chunks) == _CHUNKS_AT_ONCE:
                table.write(chunks)
                chunks = []
        table.write(chunks)


_WAY_OUT = (
    "Give this one a new store with -o, and keep the cells that they share by naming the old "
    "store with --reuse."
)


def admit(place: Place, study: Study, *, writable: bool = False) -> tuple[Stored, Study]:
    """Open the store of `study`, and refuse anything else. Nothing is written.

    The study that is returned has the defaults of the version that made the store.
    """
    try:
        stored = Stored(place, writable=writable)
    except DamagedRootError:
        stored = Stored(place, writable=writable, root=rebuilt_root(place))
    except LostStudyError:
        stored = _adopted(place, study, writable)
    if stored.is_copy:
        raise InputError(
            f"{place} is a copy saved with xarray, and has no log of its run, so it cannot be "
            "resumed. Give the run a new store with -o, and name this one with --reuse."
        )
    study = study.resuming(stored.record)
    if changes := differences(stored.record, study.to_dict()) or _moved_axes(stored, study):
        if metadata.SEARCH in stored.attributes and "generation" not in study.columns:
            raise InputError(f"{place} holds a search, which only `sweep search` can resume")
        lines = [f"{place} holds a different study:", *(f"  {each}" for each in changes), _WAY_OUT]
        raise InputError("\n".join(lines))
    return stored, study


def statuses(store: StorePath, study: Study) -> tuple[Study, NDArray[np.int8], NDArray[np.int8]]:
    """The study as a run would resume it, and the status of its cells and its references."""
    place = locate(store)
    grid = Grid(study.axes)
    shapes = grid.shape if study.scheme_dims else 0, grid.without(study.scheme_dims).shape
    found = [np.zeros(shape, np.int8) for shape in shapes]
    if not place.is_vacant():
        stored, study = admit(place, study)
        for status, table in zip(found, (stored.cells, stored.references), strict=True):
            for chunk in place.map(table.read, table.regions()) if table else ():
                status[chunk.region] = chunk.status
    return study, found[0], found[1]


def _moved_axes(stored: Stored, study: Study) -> list[str]:
    """How the stored axes differ from the study's. One that is damaged or missing does not."""
    table = stored.tables[0]
    if table.dims != tuple(study.axes):
        return [f"its dimensions are {', '.join(table.dims)}"]
    found = []
    for (dim, values), size in zip(study.axes.items(), table.shape, strict=True):
        same = size == len(values)
        with suppress(DamageError):
            same &= stored.values(dim).tolist() == list(values) or (
                stored.first_file(dim) in stored.files.absent
            )
        if not same:
            found.append(f"its coordinate {dim} has other values, or another order")
    return found


def _adopted(place: Place, study: Study, writable: bool) -> Stored:
    """A format 1 store that has lost its attributes, with those of `study` if it fits."""
    study = study.resuming({"run": {}})
    record = study.to_dict()
    # Nothing is left to vouch for the code of a user's classes.
    attributes = metadata.attributes(study) | {
        "format_version": 1,
        "digests": json.dumps(dict.fromkeys(digests(study), MIXED)),
        "versions": ["levy-sweep 0.1.0"],
    }
    root = metadata.with_attributes(place.read(ROOT) or b"", attributes)
    stored = Stored(place, writable=writable, root=root)
    coordinates = schema.coordinates(study)
    linked = stored.arrays[schema.CELLS.status].attrs.get("coordinates", "").split()
    names = {*linked, *stored.tables[0].dims, *record["scalars"], *record["axes"]}
    implied = {
        name
        for name, value in ABSENT_COORDINATES.items()
        if study.scalars.get(name, value) == value
    } - set(study.axes)
    if wrong := differing(stored, coordinates, sorted(names - implied)) + ["greeks"] * study.greeks:
        raise InputError(
            f"{place} has lost its attributes, and with them its study, as happens when a variable "
            'is added with to_zarr(mode="a"). Running the very study that made it puts them back, '
            f"but this one differs in {', '.join(wrong)}."
        )
    return stored
