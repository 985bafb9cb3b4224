"""The files of an empty store: Zarr's metadata, the coordinates and the manifest."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec

from sweep.model.attributes import IDENTIFYING, IDENTIFYING_ROLES
from sweep.plan import Grid
from sweep.store import schema
from sweep.store.backends.base import ROOT, Place
from sweep.store.chunks import ZSTD_LEVEL, Files, encode
from sweep.store.digests import Digests
from sweep.study import Study
from sweep.study.coordinates import Coordinate

FORMAT_VERSION = 3

SEARCH = "search"  # The attribute in which a search keeps its settings and its points.
MANIFEST = "status/manifest.json"
"""A copy of the root's ``attributes``, which adding a variable with xarray empties, the names of
our ``arrays``, and those of the ``coordinates`` that have a chunk because they are not blank."""

_FILLS = {"f": np.nan, "i": 0, "b": False, "T": "", "U": ""}
_GROUP: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": {}}


def groups(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """The metadata of the groups that hold these arrays.

    Without cells there is no array ``status``, and a group stands in for it, to hold the lock.
    """
    names = {key.partition("/")[0] for key in [*files, MANIFEST]}
    return {f"{name}/{ROOT}": encoded(_GROUP) for name in names if f"{name}/{ROOT}" not in files}


def array(
    name: str,
    dims: tuple[str, ...],
    like: NDArray[Any],
    attributes: Mapping[str, Any],
    *,
    chunks: tuple[int, ...] | None = None,
    naming: str = "default",
) -> dict[str, bytes]:
    """The files of an array: `like` itself in one chunk, or with `chunks` an empty one as large."""
    document = _template(like.dtype) | {
        "shape": like.shape,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks or like.shape}},
        "chunk_key_encoding": {"name": naming, "configuration": {"separator": "."}},
        "attributes": dict(attributes),
    }
    files = {f"{name}/{ROOT}": encoded(document | ({"dimension_names": dims} if dims else {}))}
    if chunks is None and not is_blank(like):
        parts = ["c"] * (naming == "default") + ["0"] * like.ndim
        files[f"{name}/{'.'.join(parts) or '0'}"] = encode(like)
    return files


@cache
def _template(dtype: np.dtype[Any]) -> dict[str, Any]:
    """Zarr's own metadata for one value of a type."""
    files = Files(None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not have a Zarr V3 specification")
        compressors = [ZstdCodec(level=ZSTD_LEVEL), Crc32cCodec()]
        fill = _FILLS[dtype.kind]
        zarr.create_array(files, shape=(), dtype=dtype, fill_value=fill, compressors=compressors)
    return dict(json.loads(files.unsaved[ROOT]))


def is_blank(values: NDArray[Any]) -> bool:
    """Whether Zarr stores these values by storing nothing."""
    kind = values.dtype.kind
    return bool((np.isnan(values) if kind == "f" else values == _FILLS[kind]).all())


def root(files: Mapping[str, bytes], attributes: Mapping[str, Any]) -> bytes:
    """The root's metadata, with that of each group and array among `files` consolidated in it."""
    inline = {"kind": "inline", "must_understand": False}
    nodes = {}
    for key in sorted(key for key in files if key.endswith(f"/{ROOT}")):
        node = nodes[key.removesuffix(f"/{ROOT}")] = json.loads(files[key])
        if node["node_type"] == "group":
            node["consolidated_metadata"] = inline | {"metadata": {}}
    consolidated = inline | {"metadata": nodes}
    return encoded(_GROUP | {"attributes": dict(attributes), "consolidated_metadata": consolidated})


def members(content: bytes) -> dict[str, bytes]:
    """The metadata files that are consolidated in a root's."""
    nodes = (json.loads(content).get("consolidated_metadata") or {}).get("metadata", {})
    return {
        f"{name}/{ROOT}": encoded({k: v for k, v in node.items() if k != "consolidated_metadata"})
        for name, node in nodes.items()
    }


def with_attributes(content: bytes, attributes: Mapping[str, Any]) -> bytes:
    """A group's or an array's metadata, with these attributes beside any others that it has."""
    document = json.loads(content)
    return encoded(document | {"attributes": document.get("attributes", {}) | dict(attributes)})


def read_manifest(place: Place) -> dict[str, Any] | None:
    """The manifest, if there is a sound one."""
    with suppress(ValueError, KeyError, TypeError):
        found = json.loads(place.read(MANIFEST) or b"")
        if found["attributes"]["study"] and found["arrays"] and found["coordinates"]:
            return dict(found)
    return None


def encoded(document: Mapping[str, Any]) -> bytes:
    """The content of a JSON file."""
    return json.dumps(document).encode()


Coordinates = Mapping[str, Coordinate]


def create(place: Place, study: Study, extra: Mapping[str, Any] | None = None) -> None:
    """Make the store of `study`, with every cell pending, and any `extra` attributes."""
    coordinates = schema.coordinate_arrays(study)
    files = variables(study, coordinates)
    for name, (dims, values, attrs) in coordinates.items():
        files |= array(name, dims, values, attrs)
    found = attributes(study, coordinates) | dict(extra or {})
    files[MANIFEST] = encoded(manifest(files, coordinates, found))
    files |= groups(files)
    place.create(files | {ROOT: root(files, found)})


def variables(study: Study, coordinates: Coordinates) -> dict[str, bytes]:
    """The metadata of each array that a run fills in."""
    files: dict[str, bytes] = {}
    cells, references = schema.layouts(study.greeks)
    grids = [(cells, Grid(study.axes))] if study.has_grid else []
    for layout, grid in [*grids, (references, Grid(study.axes).without(study.scheme_dims))]:
        linked = " ".join(
            name
            for name, each in coordinates.items()
            if name not in study.axes and "/" not in name and set(each.dims) <= set(grid.dims)
        )
        for name in (*layout.values.values(), *layout.errors, layout.status, layout.message):
            like = np.broadcast_to(np.zeros((), schema.dtype(name)), grid.shape)
            attrs = schema.attributes(name) | ({} if "/" in name else {"coordinates": linked})
            files |= array(name, grid.dims, like, attrs, chunks=schema.chunk_shape(grid))
    return files


def manifest(
    files: Mapping[str, bytes], coordinates: Coordinates, attributes: Mapping[str, Any]
) -> dict[str, Any]:
    """The manifest of a store whose arrays have their metadata among `files`."""
    nodes = [key.removesuffix(f"/{ROOT}") for key in files if key.endswith(f"/{ROOT}")]
    return {
        "attributes": attributes,
        "arrays": nodes,
        "coordinates": [n for n, each in coordinates.items() if not is_blank(each.values)],
    }


def attributes(study: Study, coordinates: Coordinates) -> dict[str, Any]:
    """The attributes of a new store."""
    return {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "study": json.dumps(study.to_dict()),
        "digests": json.dumps(Digests(study).current),
        IDENTIFYING: identifying(coordinates),
        "created": now(),
        "updated": now(),
        "wall_time": 0.0,
        "versions": [f"{name} {version(name)}" for name in ("distributed", "xarray", "zarr")],
        "cpu_models": [],
        "fft_libraries": [],
    } | remarks(study)


def identifying(coordinates: Coordinates) -> str:
    """The names of the coordinates that tell cells apart."""
    names = [
        name for name, each in coordinates.items() if each.attrs.get("role") in IDENTIFYING_ROLES
    ]
    return " ".join(name.removeprefix(f"{schema.LONG_TEXT}/") for name in names)


def remarks(study: Study) -> dict[str, str]:
    """The attributes that say how a study was read, and that are no part of what it is."""
    found = {"books": study.readings, "warnings": study.warnings}
    return {name: json.dumps(value) for name, value in found.items() if value}


def now() -> str:
    """The time, as the store's attributes hold it."""
    return datetime.now(UTC).isoformat(timespec="seconds")
