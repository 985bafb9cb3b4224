"""A store, or a saved part of one, as an xarray dataset."""

import importlib.util
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.errors import InputError
from sweep.model import text
from sweep.store import integrity, migrations, schema
from sweep.store.backends import is_exported, locate
from sweep.store.backends.base import StorePath
from sweep.store.reader import Stored, check_version

if TYPE_CHECKING:
    import xarray


def open_dataset(
    store: StorePath, *, chunked: bool = True, verify: bool = False
) -> "xarray.Dataset":
    """Open a store of any format, or a subset of one that was saved with xarray.

    The variables are read lazily. A store of an older format is shown with today's coordinates,
    and is not changed.

    Args:
        store: A folder, an ``s3://`` URL, or a netCDF file.
        chunked: Give the variables as Dask arrays. With False, this process reads them itself.
        verify: Test every file's checksum now, and not only when the file is read.

    Raises:
        ValueError: There is no store there, or it has a newer format.
        SweepError: Part of the store is missing or damaged. The message says how to repair it.
    """
    chunks: Any = {} if chunked else None
    place = locate(store)
    if is_exported(place):
        exported = _open_exported(str(place), chunks)
        (dataset := _presented(exported)).set_close(exported.close)
        return dataset
    stored = Stored(place)
    integrity.check(stored, thorough=verify)
    return as_dataset(stored, chunks)


def as_dataset(stored: Stored, chunks: Any = None) -> "xarray.Dataset":
    """An open store with its coordinates in memory, and no check for missing files."""
    import xarray

    dataset = xarray.open_zarr(stored.files, chunks=chunks, zarr_format=3)
    dataset.attrs = stored.attributes
    names = [str(name) for name in dataset.coords if name not in dataset.indexes]
    names = [name for name in names if dataset.variables[name].dtype == stored.arrays[name].dtype]
    for name, values in zip(names, stored.place.map(stored.values, names), strict=True):
        dataset.variables[name].values = values
    shared = {}
    for table in stored.arrays:
        if (rows := stored.arrays.get(table + schema.ROWS)) is not None:
            values = stored.values(table).astype(object)[stored.values(table + schema.ROWS)]
            about = dict(stored.arrays[table].attrs)
            shared[table.partition("/")[2]] = text.wrapped(
                rows.metadata.dimension_names, values, about
            )
    return _presented(dataset.assign_coords(shared))


def _open_exported(file: str, chunks: Any) -> "xarray.Dataset":
    import xarray

    try:
        if os.path.isdir(file):
            dataset = xarray.open_dataset(file, chunks=chunks, engine="zarr")
        else:
            dataset = _open_netcdf(file, chunks)
    except (ValueError, OSError, ImportError) as error:
        raise InputError(
            f"cannot read {file}: it is damaged, or needs `pip install h5netcdf h5py` ({error})"
        ) from error
    if not {"format_version", "study"} <= dataset.attrs.keys():
        raise InputError(f"{file} was not saved from a store made by levy-sweep")
    check_version(file, dataset.attrs["format_version"])
    # netCDF turns a list of one into its item, and an empty one into an array.
    for key in {"versions", "cpu_models", "fft_libraries"} & dataset.attrs.keys():
        dataset.attrs[key] = list(filter(None, np.ravel(dataset.attrs[key]).tolist()))
    return dataset


def _open_netcdf(file: str, chunks: Any) -> "xarray.Dataset":
    """xarray would give every text the width of the longest, so its decoding is kept from them."""
    import xarray

    with open(file, "rb") as stream:
        if stream.read(4) != b"\x89HDF" or not importlib.util.find_spec("h5netcdf"):
            return xarray.open_dataset(file, chunks=chunks)
    source: Any = xarray.backends.H5NetCDFStore
    source = source.open(file)
    variables, attrs = source.load()
    for each in variables.values():
        if each.encoding.get("dtype") is str:
            del each.encoding["dtype"]
    dataset = xarray.decode_cf(xarray.Dataset(variables, attrs=attrs))
    dataset = dataset if chunks is None else dataset.chunk(chunks)
    dataset.set_close(source.close)
    return dataset


def _presented(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """A dataset as users get it: in today's format, and with nothing that would spoil a copy."""
    plain = {}
    for name, each in dataset.coords.variables.items():
        # Much of xarray fails on NumPy's variable-width text, and on labels that are objects.
        if each.dtype.kind in "TO" or (
            each.dtype.kind == "U" and text.is_wasteful(each.dtype.itemsize // 4, each.size)
        ):
            texts = each.values.ravel().tolist()
            values = np.array(texts, str) if name in dataset.dims else text.array(texts)
            plain[name] = text.wrapped(each.dims, values.reshape(each.shape), each.attrs)
    dataset = migrations.shown(dataset.assign_coords(plain))
    # xarray saves in the stored type, even after a `concat` has brought longer labels, or NaN.
    for each in dataset.variables.values():
        each.encoding = {k: v for k, v in each.encoding.items() if k not in ("dtype", "serializer")}
    return dataset
