"""Opening a store, and refusing what is not one."""

import json
from functools import cached_property
from typing import Any

import zarr
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.store import schema
from sweep.store.backends import is_exported, locate
from sweep.store.backends.base import ROOT, StorePath
from sweep.store.chunks import Chunks, Files
from sweep.store.metadata import FORMAT_VERSION, read_manifest
from sweep.store.table import Table


def check_version(name: str, version: Any) -> None:
    """Refuse a format that this version does not know."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{name} has format_version {version!r}, and this levy-sweep reads up to "
            f"{FORMAT_VERSION}; install a newer one"
        )


class Stored:
    """An open store, or a copy of some of one that was saved with xarray.

    Attributes:
        attributes: The root's attributes, even if xarray has emptied them.
        is_copy: Whether it is such a copy, which has no log and cannot be resumed.
    """

    def __init__(
        self, path: StorePath, *, writable: bool = False, root: bytes | None = None
    ) -> None:
        self.place = locate(path)
        self.files = Files(self.place, read_only=not writable)
        self.files.root = root
        self.root = self._open(writable)
        self.attributes: dict[str, Any] = dict(self.root.attrs)
        self.arrays: dict[str, Any] = {
            name: member
            for name, member in self.root.members(max_depth=1)
            if isinstance(member, zarr.Array)
        }
        self.is_copy = schema.REFERENCES.status not in self.arrays
        self.manifest = None if self.is_copy else read_manifest(self.place)
        if self.manifest and self._is_behind() and set(self.manifest["arrays"]) - set(self.arrays):
            self.manifest = self._manifest_before_migration(self.manifest)
        self.version = self._version()
        self.files.checksummed = {
            name: array.metadata.encode_chunk_key((0,) * array.ndim)
            for name, array in self.arrays.items()
            if _has_checksums(array)
        }
        self.files.repair = (
            "Save this copy again from the store that it came from."
            if self.is_copy
            else "Run the study again to repair the store; only what was lost is computed."
        )

    @cached_property
    def record(self) -> dict[str, Any]:
        """The study, as `Study.to_dict` gave it."""
        try:
            return dict(json.loads(self.attributes["study"]))
        except (ValueError, TypeError) as error:
            raise InputError(f"the study kept in {self.place} is damaged: {error}") from error

    @cached_property
    def cells(self) -> Table | None:
        """The prices of the study's methods, unless it computes references alone."""
        if schema.CELLS.status not in self.arrays:
            if "reference" in self.arrays and "price" not in self.arrays:
                return None
            raise InputError(f"{self.place} was saved without the variable `status`; save it again")
        return self._table(schema.CELLS)

    @cached_property
    def references(self) -> Table | None:
        """The reference prices, unless this is a copy: that has no status for them."""
        return None if self.is_copy else self._table(schema.REFERENCES)

    @property
    def tables(self) -> list[Table]:
        """Those of `cells` and `references` that there are."""
        return [table for table in (self.cells, self.references) if table is not None]

    def chunks(self, name: str) -> Chunks:
        """One of the `arrays`."""
        return Chunks(self.files, name, self.arrays[name])

    def values(self, name: str) -> NDArray[Any]:
        """All of one of the `arrays`."""
        chunks = self.chunks(name)
        return chunks.read(chunks.whole)

    def first_file(self, name: str) -> str:
        """The file of an array's first chunk, which is all of a coordinate."""
        chunks = self.chunks(name)
        return chunks.file(chunks.whole)

    def _table(self, layout: schema.Layout) -> Table:
        if self.version == 1 and not self.is_copy:
            # In format 1 every price has all of its numbers, so any NaN shows a lost chunk.
            numbers = [f for f, name in layout.values.items() if schema.dtype(name).kind == "f"]
            layout = layout._replace(required=frozenset(numbers))
        ours = self.manifest["arrays"] if self.manifest else self.arrays
        arrays = {name: array for name, array in self.arrays.items() if name in ours}
        return Table(self.files, arrays, layout, dense=self.version > 1 and not self.is_copy)

    def _open(self, writable: bool) -> zarr.Group:
        place = self.place
        if place.folder is not None and not place.exists():
            raise InputError(f"{place}: no such store")
        if is_exported(place):
            raise InputError(
                f"{place} is not a store, but netCDF or Zarr's format 2. Only `sweep.open` and the "
                "commands report, export and compare read those"
            )
        try:
            return zarr.open_group(self.files, mode="r+" if writable else "r", zarr_format=3)
        except (ValueError, KeyError, TypeError, AttributeError, FileNotFoundError) as error:
            if not place.exists():
                raise InputError(f"{place}: no such store") from None
            if read_manifest(place):
                raise DamagedRootError(
                    f"{place}: its zarr.json is damaged. Run the study again to repair the store."
                ) from error
            ours = place.read(f"{schema.CELLS.status}/{ROOT}") is not None
            damaged = ", or its zarr.json is damaged" if ours else ""
            raise InputError(f"{place} is not a store made by levy-sweep{damaged}") from error

    def _is_behind(self) -> bool:
        """Whether the root's attributes are of an older format than the manifest's."""
        version: Any = self.attributes.get("format_version")
        newest = self.manifest["attributes"].get("format_version", 0) if self.manifest else 0
        return version in range(1, FORMAT_VERSION) and bool(version < newest)

    def _manifest_before_migration(self, manifest: dict[str, Any]) -> dict[str, Any] | None:
        """A migration writes the manifest before the root, and this one was killed in between."""
        if self.attributes["format_version"] == 1:
            return None
        lists = {k: [n for n in manifest[k] if n in self.arrays] for k in ("arrays", "coordinates")}
        return lists | {"attributes": self.attributes}

    def _version(self) -> int:
        kept = self.manifest["attributes"] if self.manifest else {}
        version = self.attributes.get("format_version")
        # Adding a variable with xarray empties the attributes, or brings back older ones.
        if kept and ("study" not in self.attributes or self._is_behind()):
            self.attributes |= kept
            version = self.attributes.get("format_version")
        if version is None or "study" not in self.attributes:
            raise self._nameless()
        check_version(str(self.place), version)
        return int(version)

    def _nameless(self) -> InputError:
        if not self.is_copy:
            return LostStudyError(
                f"{self.place} has lost its attributes, and with them its study. xarray empties "
                'them when a variable is added with to_zarr(mode="a"). The prices are intact: '
                f"`sweep run STUDY -o {self.place}`, with the very study that made it, puts "
                "the attributes back"
            )
        if {"price", "status"} & self.arrays.keys() and "process" in self.arrays:
            return InputError(
                f"{self.place} was saved without a store's attributes, so its study is unknown; "
                "save it again from a dataset that has its attrs"
            )
        return InputError(f"{self.place} is not a store made by levy-sweep")


class DamagedRootError(InputError):
    """The root's metadata cannot be read, but can be made again from the rest."""


class LostStudyError(InputError):
    """A store has no record of its study left."""


def _has_checksums(array: Any) -> bool:
    return bool(array.metadata.codecs[-1].to_dict()["name"] == "crc32c")
