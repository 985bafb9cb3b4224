"""Making an empty store. It is built beside its path and renamed, so it appears whole or not."""

import json
import shutil
import warnings
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from sweep.errors import InputError
from sweep.plan import Grid, References
from sweep.store import schema
from sweep.store.digest import digests
from sweep.store.files import Files, sync_folder
from sweep.store.lock import LOCK, locked
from sweep.study import Study


def is_vacant(path: Path) -> bool:
    """Whether a store can be made at `path`: there is nothing, or an empty folder."""
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def create(path: Path, study: Study) -> None:
    """Make the store of `study`, with every cell pending."""
    if path.is_mount() or (path.exists() and path == Path.cwd()):
        raise InputError(f"{path} cannot itself become a store; name a new folder inside it")
    draft = path.with_name(f".{path.name}.creating")
    try:
        with locked(draft, path):
            # A killed run may have left part of another study here.
            for entry in draft.iterdir():
                if entry.is_file():
                    entry.unlink()
                elif entry.name != LOCK.parent.name:
                    shutil.rmtree(entry)
            (draft / schema.CELLS.status / "zarr.json").unlink(missing_ok=True)
            _build(draft, study)
            draft.rename(path)
    except OSError:
        shutil.rmtree(draft, ignore_errors=True)
        # Another run may have got there first, and then the lock decides between them.
        if is_vacant(path):
            raise
    sync_folder(path.parent)


def now() -> str:
    """The time, as the store's attributes hold it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def _build(folder: Path, study: Study) -> None:
    root = zarr.create_group(Files(folder), zarr_format=3, attributes=_attributes(study))
    root.create_group("log")
    coordinates = schema.coordinates(study)
    for name, (dims, values, attrs) in coordinates.items():
        _add(root, name, dims, values.shape, values.shape, values.dtype, **attrs)[...] = values
    for layout, grid, derived in (
        (schema.layouts(False)[0], Grid(study.axes), [schema.ERROR]),
        (schema.layouts(False)[1], References(study).grid, []),
    ):
        types: dict[str, Any] = {n: schema.dtype(n) for n in [*layout.values.values(), *derived]}
        types |= {layout.status: np.int8, layout.message: schema.TEXT}
        linked = " ".join(
            name
            for name, (dims, *_) in coordinates.items()
            if name not in study.axes and set(dims) <= set(grid.dims)
        )
        for name, dtype in types.items():
            links = {} if "/" in name else {"coordinates": linked}
            _add(root, name, grid.dims, grid.shape, schema.chunk_shape(grid), dtype, **links)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(root.store)


def _add(
    root: zarr.Group,
    name: str,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    **attributes: str,
) -> Any:
    return root.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        fill_value={"f": np.nan, "i": 0, "T": "", "U": ""}[np.dtype(dtype).kind],
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=dims,
        attributes=schema.attributes(name) | attributes,
    )


def _attributes(study: Study) -> dict[str, Any]:
    versions = [f"{name} {metadata.version(name)}" for name in ("distributed", "xarray", "zarr")]
    return {
        "format_version": schema.FORMAT_VERSION,
        "name": study.name,
        "study": json.dumps(study.to_dict()),
        "digests": json.dumps(digests(study)),
        "created": now(),
        "updated": now(),
        "wall_time": 0.0,
        "versions": versions,
        "cpu_models": [],
        "fft_libraries": [],
    }
