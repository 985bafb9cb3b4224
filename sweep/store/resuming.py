"""Whether a study may go on in a store."""

import json
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.plan import Cells, References
from sweep.store import creation, metadata, schema
from sweep.store.digest import MIXED, digests
from sweep.store.files import DamageError
from sweep.store.locating import locate
from sweep.store.opening import DamagedRootError, LostStudyError, Stored
from sweep.store.place import ROOT, Place, StorePath
from sweep.store.repair import differing, rebuilt_root
from sweep.study import Study, differences
from sweep.study.keys import ABSENT_COORDINATES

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
    found = [np.zeros(work(study).grid.shape, np.int8) for work in (Cells, References)]
    if not place.is_vacant():
        stored, study = admit(place, study)
        for status, table in zip(found, (stored.cells, stored.references), strict=True):
            assert table is not None
            for chunk in place.map(table.read, table.regions()):
                status[chunk.region] = chunk.status
    return study, found[0], found[1]


def _moved_axes(stored: Stored, study: Study) -> list[str]:
    """How the stored axes differ from the study's. One that is damaged or missing does not."""
    if stored.cells.dims != tuple(study.axes):
        return [f"its dimensions are {', '.join(stored.cells.dims)}"]
    found = []
    for (dim, values), size in zip(study.axes.items(), stored.cells.shape, strict=True):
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
    attributes = creation.attributes(study) | {
        "format_version": 1,
        "digests": json.dumps(dict.fromkeys(digests(study), MIXED)),
        "versions": ["levy-sweep 0.1.0"],
    }
    root = metadata.with_attributes(place.read(ROOT) or b"", attributes)
    stored = Stored(place, writable=writable, root=root)
    coordinates = schema.coordinates(study)
    linked = stored.arrays[schema.CELLS.status].attrs.get("coordinates", "").split()
    names = {*linked, *stored.cells.dims, *record["scalars"], *record["axes"]}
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
