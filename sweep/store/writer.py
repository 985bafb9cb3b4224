"""The one writer of a store."""

import json
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from sweep.errors import InputError, SweepError
from sweep.outcomes import Environment, Index, Outcomes, priced
from sweep.plan import Cells, Work
from sweep.store import schema
from sweep.store.creation import create, is_vacant, now
from sweep.store.digest import MIXED, digests
from sweep.store.files import PARTIAL, DamagedChunkError
from sweep.store.lock import locked
from sweep.store.opening import open_group, stored_study
from sweep.store.table import Chunk, Region, Table
from sweep.study import Study, differences

_MIXED = {
    "cpu_models": "CPU times are mixed: this store has cells from several CPU models",
    "fft_libraries": "CPU times are mixed: this store has cells from several FFT libraries",
    "versions": "results are mixed: this store has cells from several versions of the package",
}


@contextmanager
def open_writer(path: Path, study: Study) -> Iterator["Writer"]:
    """Lock the store of `study` at `path`, creating it if need be."""
    with ExitStack() as stack:
        with _explained(path):
            if is_vacant(path):
                create(path, study)
            check_same_study(path, study)
            stack.enter_context(locked(path, path))
        yield Writer(path, study)


def check_same_study(path: Path, study: Study) -> None:
    """Refuse a path that holds anything but the store of `study`."""
    if changes := differences(stored_study(open_group(path)), study.to_dict()):
        raise InputError(
            "\n".join(
                [
                    f"{path} holds a different study:",
                    *(f"  {change}" for change in changes),
                    "Give this one a new store with -o, and keep the cells that they share "
                    "by naming the old store with --reuse.",
                ]
            )
        )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SweepError(f"cannot write to {path}: {error.strerror or error}.") from error


class Writer:
    """Collects outcomes, and stores them at each `flush`."""

    def __init__(self, path: Path, study: Study) -> None:
        self._path = path
        self._study = study
        self._root = open_group(path, writable=True)
        self._cells = Table(self._root, schema.CELLS)
        self._references = Table(self._root, schema.REFERENCES)
        self._error: Any = self._root[schema.ERROR]
        self._waiting: dict[Table, list[tuple[Index, Outcomes]]] = {}
        self._attributes: dict[str, Any] = {}
        self._opened = time.monotonic() - float(self._attribute("wall_time"))

    def recover(self) -> tuple[NDArray[np.int8], NDArray[np.int8], list[str]]:
        """Undo what a kill or damage left behind.

        Returns the status of every cell and reference, and the files that were damaged or missing.
        """
        with _explained(self._path):
            for leftover in self._path.rglob(f"*{PARTIAL}"):
                leftover.unlink()
            faults = self._recover_coordinates()
            references = self._recover(self._references, faults)
            return self._recover(self._cells, faults), references, faults

    def compare_classes(self, *, stored: bool, computing: bool) -> None:
        """Warn if a user's own class has changed since the `stored` prices were computed."""
        before, current = json.loads(self._attribute("digests")), digests(self._study)
        changed = [key for key, digest in current.items() if before.get(key) != digest]
        if changed and stored:
            warnings.warn(
                f"the code or fields of {changed[0].replace('/', ' ', 1)} have changed since this "
                "store's prices were computed. They are kept; if the change moves prices, start "
                "a new store",
                stacklevel=2,
            )
            current |= dict.fromkeys(changed, MIXED)
        if changed and computing:
            self._attributes["digests"] = json.dumps(current)

    def add(self, work: Work, index: Index, outcomes: Outcomes) -> None:
        """Keep outcomes for the next flush."""
        table = self._cells if isinstance(work, Cells) else self._references
        if len(index):
            self._waiting.setdefault(table, []).append((index, outcomes))

    def credit(self, environment: Environment) -> None:
        """Record what computed the cells, and warn when that makes them unlike the others."""
        for key, values in environment._asdict().items():
            known = self._attribute(key)
            if not (new := [value for value in values if value not in known]):
                continue
            self._attributes[key] = [*known, *new]
            if key == "versions":
                known, new = ([v for v in vs if v.startswith("levy-sweep ")] for vs in (known, new))
            if known and new:
                warnings.warn(f"{_MIXED[key]} ({'; '.join([*known, *new])})", stacklevel=2)

    def flush(self) -> None:
        """Store all that has been added."""
        with _explained(self._path):
            self._store_attributes()
            stale: dict[str, Region] = {}
            for chunk, where in self._merged(self._references):
                self._references.write(chunk)
                within = {
                    dim: slice(axis.start + new.min(), axis.start + new.max() + 1)
                    for dim, axis, new in zip(
                        self._references.dims, chunk.region, where, strict=True
                    )
                }
                stale |= {str(region): region for region in self._cells.regions(**within)}
            self._waiting.pop(self._references, None)
            for chunk, _ in self._merged(self._cells):
                self._error[chunk.region] = self._errors(chunk)
                self._cells.write(chunk)
                stale.pop(str(chunk.region), None)
            self._waiting.pop(self._cells, None)
            for region in stale.values():
                self._mend_errors(self._cells.read(region), [])

    def sign(self) -> None:
        """Record, at the next flush, when and for how long the store has been worked on."""
        self._attributes |= {
            "study": json.dumps(self._study.to_dict()),
            "updated": now(),
            "wall_time": round(time.monotonic() - self._opened, 3),
        }

    def _attribute(self, key: str) -> Any:
        return self._attributes.get(key, self._root.attrs[key])

    def _store_attributes(self) -> None:
        if self._attributes:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
                self._root.update_attributes(self._attributes)
            self._attributes = {}

    def _merged(self, table: Table) -> Iterator[tuple[Chunk, tuple[Index, ...]]]:
        if table not in self._waiting:
            return
        index, outcomes = map(np.concatenate, zip(*self._waiting[table], strict=True))
        for region, rows, where in table.group(index):
            chunk = table.read(region)
            table.merge(chunk, where, outcomes[rows])
            yield chunk, where

    def _errors(self, chunk: Chunk) -> NDArray[np.float64]:
        """The distance of each price from its stored reference, or NaN while either is missing."""
        along = dict(zip(self._cells.dims, chunk.region, strict=True))
        region = tuple(along[dim] for dim in self._references.dims)
        reference = self._references.read(region).values["price"]
        shared = tuple(slice(None) if dim in self._references.dims else None for dim in along)
        errors: NDArray[np.float64] = np.abs(chunk.values["price"] - reference[shared])
        return errors

    def _mend_errors(self, chunk: Chunk, faults: list[str]) -> None:
        if priced(chunk.status).any():
            errors, known = self._errors(chunk), len(faults)
            stored = self._cells.fetch(self._error, chunk.region, faults)
            if len(faults) > known or not np.array_equal(stored, errors, equal_nan=True):
                self._error[chunk.region] = errors

    def _recover(self, table: Table, faults: list[str]) -> NDArray[np.int8]:
        status = np.empty(table.shape, np.int8)
        for region in table.regions():
            chunk = table.read(region)
            status[region] = chunk.status
            if table is self._cells:
                self._mend_errors(chunk, faults)
            if chunk.faults:
                faults += chunk.faults
                table.write(chunk)
        return status

    def _recover_coordinates(self) -> list[str]:
        faults = []
        for name, (_, values, _) in schema.coordinates(self._study).items():
            array = self._root.get(name)
            if isinstance(array, zarr.Array) and not _holds(array, values):
                array[...] = values
                faults.append(name)
        return faults


def _holds(array: Any, values: NDArray[Any]) -> bool:
    try:
        return np.array_equal(array[...], values, equal_nan=values.dtype.kind == "f")
    except DamagedChunkError:
        return False
