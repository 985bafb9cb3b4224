"""Finding the files of a store that are missing, or that fail their checksums."""

from functools import lru_cache, partial

from sweep.store import schema
from sweep.store.chunks import Region
from sweep.store.deviations import Deviations
from sweep.store.files import DamageError
from sweep.store.metadata import MANIFEST
from sweep.store.opening import Stored
from sweep.store.place import ROOT
from sweep.store.table import Table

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
    tables = [stored.cells] if schema.CELLS.status in stored.arrays else []
    tables += [stored.references] if stored.references else []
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
    deviations = None
    if references is not None and table is not references:
        read = lru_cache(maxsize=8)(lambda ends: references.read(tuple(slice(*e) for e in ends)))
        deviations = Deviations(table, references, lambda r: read(tuple(map(_ends, r))))

    def missing(region: Region) -> list[str]:
        files = table.files(region)
        absent = {name for name, key in files.items() if key not in keys}
        if not absent or len(absent) == len(files):
            return []
        # Whether a chunk should be there depends on the status, which is read before it.
        chunk = table.read(region, values=absent != {layout.message})
        if deviations is not None and absent & layout.errors.keys():
            deviations.stale(chunk, chunk.faults)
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
    linked = stored.arrays[schema.CELLS.status].attrs.get("coordinates", "").split()
    return [name for name in (*variables, *stored.cells.dims, *linked) if name in stored.arrays]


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
