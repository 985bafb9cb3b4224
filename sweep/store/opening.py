"""Opening a store, and refusing what is not one."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import zarr

from sweep.errors import InputError
from sweep.store.files import Files
from sweep.store.schema import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray

StorePath = str | os.PathLike[str]


def locate(path: StorePath) -> Path:
    """The absolute path of a store."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "://" in os.fspath(path):
        raise InputError(f"a store is a folder on this machine's file system, not {path!r}")
    return Path(os.path.expanduser(path)).resolve()


def open_group(path: StorePath, *, writable: bool = False) -> zarr.Group:
    """The root of a store that this version can read."""
    folder = locate(path)
    if not folder.exists():
        raise InputError(f"{folder}: no such store")
    try:
        store = Files(folder, read_only=not writable)
        attributes = json.loads((folder / "zarr.json").read_bytes())["attributes"]
        version, _ = attributes["format_version"], attributes["study"]
        if version == FORMAT_VERSION:
            return zarr.open_group(store, mode="r+" if writable else "r", use_consolidated=True)
    except (ValueError, KeyError, TypeError, FileNotFoundError, NotADirectoryError) as error:
        damaged = ", or its zarr.json is damaged" if (folder / "status").is_dir() else ""
        raise InputError(f"{folder} is not a store made by levy-sweep{damaged}") from error
    raise InputError(
        f"{folder} has format_version {version!r}, and this levy-sweep reads up to "
        f"{FORMAT_VERSION}; install a newer one"
    )


def stored_study(root: zarr.Group) -> dict[str, Any]:
    """The study that a store holds, as `Study.to_dict` gave it."""
    try:
        return dict(json.loads(str(root.attrs["study"])))
    except (ValueError, TypeError) as error:
        raise InputError(f"the study kept in {root.store} is damaged: {error}") from error


def open_dataset(path: StorePath, *, chunked: bool = True) -> "xarray.Dataset":
    """The dataset in a store, read lazily: through Dask arrays, unless not `chunked`.

    It is what ``xarray.open_zarr`` gives, except that reading a damaged chunk raises a
    `SweepError` that names the file.

    Raises:
        InputError: There is no store at `path`, or it has a newer format.
    """
    import xarray

    chunks: Any = {} if chunked else None
    dataset: xarray.Dataset = xarray.open_zarr(open_group(path).store, chunks=chunks, zarr_format=3)
    return dataset
