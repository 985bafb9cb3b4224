"""Finding the files of a store that are missing or damaged, and repairing a locked store."""

from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import priced
from sweep.store import metadata, schema
from sweep.store.backends.base import ROOT, Place
from sweep.store.chunks import DamageError, Region
from sweep.store.metadata import MANIFEST
from sweep.store.reader import Stored
from sweep.store.table import Errors, Table
from sweep.study import Study

_FIRST_DIMS = ("process", "method", "filter", "N", "M", "tol")


def check(stored: Stored, *, thorough: bool) -> None:
    """Raise `DamageError` for any damage that `find` finds, and on reading a file that goes."""
    keys = stored.place.listing()
    if faults := find(stored, keys, thorough=thorough):
        raise DamageError(described(stored, faults))
    stored.files.expected = keys


def described(stored: Stored, faults: list[str]) -> str:
    """What is damaged, and how to repair it."""
    return f"damaged or missing in {stored.place}: {listed(faults)}. {stored.files.repair}"


def listed(files: list[str], most: int = 5) -> str:
    """The first few files, and how many more there are."""
    more = f" and {len(files) - most:,} more" if len(files) > most else ""
    return ", ".join(files[:most]) + more


def find(stored: Stored, keys: set[str], *, thorough: bool) -> list[str]:
    """The files that should be among `keys` and are not. If `thorough`, every file is read too.

    A run may be writing meanwhile. Variables that a user has added are not looked at.
    """
    tables = stored.tables if schema.CELLS.status in stored.arrays or not stored.is_copy else []
    faults = [key for key in _fixtures(stored, tables) if key not in keys]
    if stored.version > 1 and not stored.is_copy and stored.manifest is None:
        faults.append(MANIFEST)
    if thorough:
        ours = tuple(f"{name}/" for name in _own_arrays(stored, tables))
        faults += damaged(stored, {key for key in keys if key.startswith(ours)})
    for table in tables:
        faults += _missing_chunks(stored, table, keys)
    return list(dict.fromkeys(faults))


def damaged(stored: Stored, keys: set[str]) -> list[str]:
    """Those of these files that are chunks, and fail their checksums."""
    chunks = sorted(filter(stored.files.has_checksum, keys))
    return list(filter(None, stored.place.map(partial(_corrupt, stored), chunks)))


def _missing_chunks(stored: Stored, table: Table, keys: set[str]) -> list[str]:
    layout, references = table.layout, stored.references
    errors = None
    if references is not None and table is not references:
        read = lru_cache(maxsize=8)(lambda ends: references.read(tuple(slice(*e) for e in ends)))
        errors = Errors(table, references, lambda r: read(tuple(map(_ends, r))))

    def missing(region: Region) -> list[str]:
        files = table.files(region)
        absent = {name for name, key in files.items() if key not in keys}
        if not absent or len(absent) == len(files):
            return []
        # Whether a chunk should be there depends on the status, which is read before it.
        chunk = table.read(region, values=absent != {layout.message})
        if errors is not None and absent & layout.errors.keys():
            errors.stale(chunk, chunk.faults)
        return chunk.faults

    return [key for found in stored.place.map(missing, table.regions()) for key in found]


def _ends(axis: slice) -> tuple[int, int]:
    return axis.start, axis.stop


def _corrupt(stored: Stored, key: str) -> str | None:
    try:
        stored.files.read(key)
    except DamageError:
        return key
    return None


def _own_arrays(stored: Stored, tables: list[Table]) -> list[str]:
    if stored.manifest:
        return [name for name in stored.manifest["arrays"] if name in stored.arrays]
    if stored.is_copy:
        return list(stored.arrays)
    variables = [name for table in tables for name in table.files(next(table.regions()))]
    linked = stored.arrays["price" if stored.cells else "reference"].attrs.get("coordinates", "")
    names = (*variables, *tables[0].dims, *linked.split())
    return [name for name in names if name in stored.arrays]


def _fixtures(stored: Stored, tables: list[Table]) -> list[str]:
    """The files that are there however far a run has got: metadata, and coordinates' chunks."""
    arrays = _own_arrays(stored, tables)
    if stored.manifest:
        coordinates = stored.manifest["coordinates"]
    elif stored.is_copy or stored.version > 1:
        coordinates = _FIRST_DIMS
    else:
        # Only a field that no filter of the study has is blank in format 1.
        fields = {name for entry in stored.record["filters"] for name in entry["parameters"]}
        unused = {"order", "epsilon"} - fields
        variables = {name for table in tables for name in table.files(next(table.regions()))}
        coordinates = [name for name in arrays if name not in variables | unused]
    found = [f"{name}/{ROOT}" for name in arrays]
    present = [name for name in coordinates if name in stored.arrays and stored.arrays[name].size]
    return found + [stored.first_file(name) for name in present]


def recover(
    stored: Stored, table: Table, errors: Errors | None, faults: list[str]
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
            chunk.errors = errors.of(chunk) if errors else {}
            table.rewrite(chunk)
        elif errors:
            errors.mend(chunk, faults)
            stored.files.commit()
    return status


def restore(stored: Stored, study: Study) -> list[str]:
    """Write again whichever coordinates and metadata are not as they should be, and name them."""
    place, coordinates = stored.place, schema.coordinate_arrays(study)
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
        arrays = metadata.variables(study, coordinates) | {f"{n}/{ROOT}": b"" for n in coordinates}
        stored.manifest = metadata.manifest(arrays, coordinates, {})
    filled = metadata.manifest({}, coordinates, {})["coordinates"]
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
    groups = ("log", schema.CELLS.status, schema.LONG_TEXT)
    return stored.manifest is None or name in (*groups, *stored.manifest["arrays"])


def differing(stored: Stored, coordinates: metadata.Coordinates, names: list[str]) -> list[str]:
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
