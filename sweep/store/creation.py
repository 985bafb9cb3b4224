"""The files of an empty store."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np

from sweep.plan import Grid, References
from sweep.store import metadata, schema
from sweep.store.digest import digests
from sweep.store.place import ROOT, Place
from sweep.study import Study

Coordinates = Mapping[str, schema.Coordinate]


def create(place: Place, study: Study, extra: Mapping[str, Any] | None = None) -> None:
    """Make the store of `study`, with every cell pending, and any `extra` attributes."""
    coordinates = schema.coordinates(study)
    files = variables(study, coordinates) | {f"log/{ROOT}": metadata.group()}
    for name, (dims, values, attrs) in coordinates.items():
        files |= metadata.array(name, dims, values, attrs)
    found = attributes(study) | dict(extra or {})
    files[metadata.MANIFEST] = metadata.encoded(manifest(files, coordinates, found))
    place.create(files | {ROOT: metadata.root(files, found)})


def variables(study: Study, coordinates: Coordinates) -> dict[str, bytes]:
    """The metadata of each array that a run fills in."""
    files: dict[str, bytes] = {}
    grids = (Grid(study.axes), References(study).grid)
    for layout, grid in zip(schema.layouts(study.greeks), grids, strict=True):
        linked = " ".join(
            name
            for name, each in coordinates.items()
            if name not in study.axes and set(each.dims) <= set(grid.dims)
        )
        for name in (*layout.values.values(), *layout.errors, layout.status, layout.message):
            like = np.broadcast_to(np.zeros((), schema.dtype(name)), grid.shape)
            attrs = schema.attributes(name) | ({} if "/" in name else {"coordinates": linked})
            files |= metadata.array(name, grid.dims, like, attrs, chunks=schema.chunk_shape(grid))
    return files


def manifest(
    files: Mapping[str, bytes], coordinates: Coordinates, attributes: Mapping[str, Any]
) -> dict[str, Any]:
    """The manifest of a store whose arrays have their metadata among `files`."""
    nodes = [key.removesuffix(f"/{ROOT}") for key in files if key.endswith(f"/{ROOT}")]
    return {
        "attributes": attributes,
        "arrays": [name for name in nodes if name != "log"],
        "coordinates": [n for n, each in coordinates.items() if not metadata.is_blank(each.values)],
    }


def attributes(study: Study) -> dict[str, Any]:
    """The attributes of a new store."""
    return {
        "format_version": metadata.FORMAT_VERSION,
        "name": study.name,
        "study": json.dumps(study.to_dict()),
        "digests": json.dumps(digests(study)),
        "created": now(),
        "updated": now(),
        "wall_time": 0.0,
        "versions": [f"{name} {version(name)}" for name in ("distributed", "xarray", "zarr")],
        "cpu_models": [],
        "fft_libraries": [],
    }


def now() -> str:
    """The time, as the store's attributes hold it."""
    return datetime.now(UTC).isoformat(timespec="seconds")
