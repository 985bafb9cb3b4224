"""Whether a study may go on in a store that exists, and which of the store's prices still hold."""

import json
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError, SweepError
from sweep.model.attributes import stored_digests
from sweep.model.coordinates import ABSENT_COORDINATES
from sweep.outcomes import Index, Outcomes, Status, priced
from sweep.plan import Cells, Grid, References, Reprice, Work
from sweep.progress import note
from sweep.store import digests, metadata, schema
from sweep.store.backends import locate
from sweep.store.backends.base import ROOT, Place, StorePath
from sweep.store.chunks import DamageError, Region
from sweep.store.integrity import differing, rebuilt_root
from sweep.store.reader import DamagedRootError, LostStudyError, Stored
from sweep.store.table import Table
from sweep.study import Study, differences

Statuses = tuple[NDArray[np.int8], NDArray[np.int8]]
"""The status of every cell, and of every reference."""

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


def statuses(
    store: StorePath, study: Study, reprice: Reprice
) -> tuple[Study, NDArray[np.int8], NDArray[np.int8]]:
    """The study as a run would resume it, and the status of its cells and its references."""
    place = locate(store)
    grid = Grid(study.axes)
    shapes = grid.shape if study.has_grid else 0, grid.without(study.scheme_dims).shape
    found = [np.zeros(shape, np.int8) for shape in shapes]
    if not place.is_vacant():
        stored, study = admit(place, study)
        for status, table in zip(found, (stored.cells, stored.references), strict=True):
            for chunk in place.map(table.read, table.regions()) if table else ():
                status[chunk.region] = chunk.status
        Outdated(stored, study, (found[0], found[1]), reprice)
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
    coordinates = schema.coordinates(study)
    attributes = metadata.attributes(study, coordinates) | {
        "format_version": 1,
        # Without the hashes of behaviour, some prices of a user's classes are computed again.
        "digests": json.dumps(
            {k: d.partition(".")[0] + "." for k, d in digests.Digests(study).current.items()}
        ),
        "versions": ["levy-sweep 0.1.0"],
    }
    root = metadata.with_attributes(place.read(ROOT) or b"", attributes)
    stored = Stored(place, writable=writable, root=root)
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


class Outdated:
    """The user's classes that cannot be shown to be those which made a store's prices.

    It warns of them, and makes their prices pending in `statuses`. Those with the keys `checked`
    are not priced again.

    Attributes:
        digests: What the store should hold once those prices are gone.

    Raises:
        SweepError: A stored price could not be computed again, for a cause that may pass.
    """

    def __init__(
        self,
        stored: Stored,
        study: Study,
        statuses: Statuses,
        reprice: Reprice,
        checked: Collection[str] = (),
    ) -> None:
        ours, before = digests.Digests(study), stored_digests(stored.attributes)
        self.digests = ours.current
        self._chunks: list[tuple[Work, Table, Region]] = []
        self._verdicts: dict[str, digests.Verdict] = {}
        if not ours.current or not any(status.any() for status in statuses):
            return
        translated, doubtful = ours.translate(before)
        for key, digest in ours.current.items():
            if translated.get(key) != digest:
                self._verdicts[key] = ours.verdict(key, before.get(key))
        kinds = zip((Cells, References), (stored.cells, stored.references), statuses, strict=True)
        self._tables = {kind(study): (table, status) for kind, table, status in kinds if table}
        doubtful -= {*checked, *self._verdicts}
        _, verdicts = digests.settle(self._tables, doubtful, self._prices, reprice)
        failed = {key: each for key, each in verdicts.items() if not each.certain}
        # This version may not price a cell as an older one did, and the store must still resume.
        if older := {key: each for key, each in failed.items() if _is_older(before[key])}:
            note(f"Kept from an older version, though {digests.summary(older)}.")
            self.digests = self.digests | {
                key: digests.UNVOUCHED + ours.current[key] for key in older
            }
        if failed := {key: each for key, each in failed.items() if key not in older}:
            raise SweepError(
                f"{stored.place} is not resumed, because {digests.summary(failed)}. Its prices are "
                "as they were. Put that right, or give the run a new store with -o."
            )
        self._verdicts |= {key: each for key, each in verdicts.items() if each.certain}
        self._make_pending()

    def chunks(self) -> Iterator[tuple[Table, Region, NDArray[np.bool_]]]:
        """Each chunk that has outdated prices, and where they are in it."""
        for work, table, region in self._chunks:
            yield table, region, self._within(work, table, region)

    def _prices(self, work: Work) -> Iterator[tuple[Index, Outcomes]]:
        table, status = self._tables[work]
        for region in table.regions():
            if priced(status[region]).any():
                index, outcomes = table.positions(region), table.read(region).outcomes()
                good = priced(outcomes["status"]) & ~digests.involving(work, index, self._verdicts)
                yield index[good], outcomes[good]

    def _within(self, work: Work, table: Table, region: Region) -> NDArray[np.bool_]:
        found = digests.involving(work, table.positions(region), self._verdicts)
        return found.reshape([axis.stop - axis.start for axis in region])

    def _make_pending(self) -> None:
        count = 0
        for work, (table, status) in self._tables.items() if self._verdicts else ():
            for region in table.regions():
                gone = self._within(work, table, region) & (status[region] != Status.PENDING)
                if gone.any():
                    count += int(priced(status[region][gone]).sum())
                    status[region][gone] = Status.PENDING
                    self._chunks.append((work, table, region))
        if count:
            reason = digests.summary(self._verdicts)
            warnings.warn(f"{reason}, so {count:,} stored prices are computed again", stacklevel=2)


def _is_older(digest: str) -> bool:
    return "." not in digest or digest.startswith(digests.UNVOUCHED)
