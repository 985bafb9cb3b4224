"""Putting right what a kill, damage or xarray has left in a locked store."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import priced
from sweep.store import creation, metadata, schema
from sweep.store.damage import damaged
from sweep.store.deviations import Deviations
from sweep.store.files import DamageError
from sweep.store.opening import Stored
from sweep.store.place import ROOT, Place
from sweep.store.table import Table
from sweep.study import Study


def recover(
    stored: Stored, table: Table, deviations: Deviations | None, faults: list[str]
) -> NDArray[np.int8]:
    """The status of each price, once what was lost is pending again. Damage joins `faults`."""
    status = np.zeros(table.shape, np.int8)
    keys = stored.place.listing()
    begun = (
        region for region in table.regions() if keys.intersection(table.files(region).values())
    )
    for chunk in stored.place.map(table.read, begun):
        status[chunk.region] = chunk.status
        files = table.files(chunk.region)
        # Files that no status vouches for have not been read, but would fail a reader.
        if not priced(chunk.status).any():
            chunk.faults += damaged(stored, keys & set(files.values()))
        elif chunk.messages is None:
            chunk.faults += damaged(stored, keys & {files[table.layout.message]})
        if chunk.faults:
            faults += dict.fromkeys(chunk.faults)
            chunk.errors = deviations.of(chunk) if deviations else {}
            # The status goes first here, to disown the values that are about to be blanked.
            table.stage(table.layout.status, chunk.region, chunk.status)
            table.write([chunk])
        elif deviations:
            deviations.mend(chunk, faults)
            stored.files.commit()
    return status


def restore(stored: Stored, study: Study) -> list[str]:
    """Write again whichever coordinates and metadata are not as they should be, and name them."""
    place, coordinates = stored.place, schema.coordinates(study)
    faults = differing(stored, coordinates, [n for n in coordinates if n in stored.arrays])
    for name in faults:
        chunks = stored.chunks(name)
        chunks.stage(chunks.whole, coordinates[name].values)
    stored.files.commit()
    root = stored.files.read(ROOT) or b""
    keys = place.listing()
    lost = {key: content for key, content in metadata.members(root).items() if key not in keys}
    lost = {key: content for key, content in lost.items() if _is_ours(stored, key)}
    place.write(lost)
    faults += lost
    if stored.manifest is None:
        faults.append(metadata.MANIFEST)
        arrays = creation.variables(study, coordinates) | {f"{n}/{ROOT}": b"" for n in coordinates}
        stored.manifest = creation.manifest(arrays, coordinates, {})
    filled = creation.manifest({}, coordinates, {})["coordinates"]
    if (
        stored.files.root is not None
        or metadata.MANIFEST in faults
        or stored.manifest["coordinates"] != filled
        or dict(stored.root.attrs) != stored.attributes
    ):
        stored.manifest["coordinates"] = filled
        store_attributes(stored, {})
    return faults


def store_attributes(stored: Stored, changes: dict[str, Any]) -> None:
    """Change attributes, in the manifest and at the root."""
    assert stored.manifest is not None
    stored.attributes |= changes
    stored.manifest["attributes"] = stored.attributes
    stored.place.write({metadata.MANIFEST: metadata.encoded(stored.manifest)})
    # Read again, to keep a variable that a user has added since the store was opened.
    root = stored.files.read(ROOT) or rebuilt_root(stored.place)
    stored.place.write({ROOT: metadata.with_attributes(root, stored.attributes)})
    stored.files.root = None


def _is_ours(stored: Stored, key: str) -> bool:
    name = key.removesuffix(f"/{ROOT}")
    return stored.manifest is None or name == "log" or name in stored.manifest["arrays"]


def differing(stored: Stored, coordinates: creation.Coordinates, names: list[str]) -> list[str]:
    """Those of `names` that the store or the study lacks, or on which they disagree."""

    def agree(name: str) -> bool:
        with suppress(DamageError, KeyError):
            values = coordinates[name].values
            return np.array_equal(stored.values(name), values, equal_nan=values.dtype.kind == "f")
        return False

    return [n for n, same in zip(names, stored.place.map(agree, names), strict=True) if not same]


def rebuilt_root(place: Place) -> bytes:
    """The root's metadata, from the manifest and the arrays' own."""
    manifest = metadata.read_manifest(place) or {"attributes": {}}
    files = {key: place.read(key) or b"" for key in place.listing() if key.endswith(f"/{ROOT}")}
    return metadata.root(files, manifest["attributes"])
