"""A store's metadata: Zarr's own, and the manifest that outlives what xarray does to it."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec

from sweep.store.files import Files
from sweep.store.place import ROOT, Place

FORMAT_VERSION = 2

MANIFEST = "status/manifest.json"
"""A copy of the root's ``attributes``, which adding a variable with xarray empties, the names of
our ``arrays``, and those of the ``coordinates`` that have a chunk because they are not blank."""

_FILLS = {"f": np.nan, "i": 0, "b": False, "T": "", "U": ""}
_DOTTED = {"name": "default", "separator": "."}


@contextmanager
def quietly() -> Iterator[None]:
    """Without Zarr's reminders that its specification lacks two features that we use."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", ".*does not have a Zarr V3 specification")
        yield


def group() -> bytes:
    """The metadata of an empty group."""
    return encoded({"zarr_format": 3, "node_type": "group", "attributes": {}})


def array(
    name: str,
    dims: tuple[str, ...],
    like: NDArray[Any],
    attributes: Mapping[str, Any],
    *,
    chunks: tuple[int, ...] | None = None,
    naming: Any = _DOTTED,
) -> dict[str, bytes]:
    """The files of an array: `like` itself in one chunk, or with `chunks` an empty one as large."""
    files = Files(None)
    with quietly():
        made = zarr.create_array(
            files,
            shape=like.shape,
            chunks=chunks or like.shape,
            dtype=like.dtype,
            fill_value=_FILLS[like.dtype.kind],
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            chunk_key_encoding=naming,
            dimension_names=dims,
            attributes=dict(attributes),
        )
    if chunks is None:
        made[...] = like
    return {f"{name}/{key}": content for key, content in files.unsaved.items()}


def is_blank(values: NDArray[Any]) -> bool:
    """Whether Zarr stores these values by storing nothing."""
    kind = values.dtype.kind
    return bool((np.isnan(values) if kind == "f" else values == _FILLS[kind]).all())


def root(files: Mapping[str, bytes], attributes: Mapping[str, Any]) -> bytes:
    """The root's metadata, with that of each group and array among `files` consolidated in it."""
    draft = Files(None)
    draft.unsaved = {key: files[key] for key in files if key.endswith(f"/{ROOT}")} | {ROOT: group()}
    with quietly():
        zarr.consolidate_metadata(draft, zarr_format=3)
    return with_attributes(draft.unsaved[ROOT], attributes)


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
    return json.dumps(document, indent=1).encode()
