"""Datasets whose made-up prices tell which case and scheme they belong to."""

import json
import zlib

import numpy as np
import xarray as xr

import sweep
from pricers import NIG, Gaussian
from support.published import MARKET, paper_option
from sweep.model.coordinates import owners
from sweep.store import schema

PROCESSES = {"low": Gaussian(0.1), "high": Gaussian(0.3), "nig": NIG(15, -5, 0.5)}


def expected(ds):
    """A number for each cell that depends on its values, and on no label."""
    total = xr.DataArray(0.0)
    for name, values in ds.coords.items():
        role = values.attrs["role"]
        if role in ("parameter", "contract", "setting", "method") and name != "schedule":
            codes = [_code(name, value) for value in values.values.ravel().tolist()]
            part = xr.DataArray(np.reshape(codes, values.shape), dims=values.dims)
            if role == "setting":
                part = part * _has(ds, values)
            total = total + part
    return total.variable.set_dims(dict(ds["status"].sizes)).values / 2**32


def _has(ds, setting):
    return xr.DataArray(ds["method"].isin(owners(setting.attrs)).variable)


def _code(name, value):
    usual = value != value or value == "" or (name, value) in (("contour_gamma", 6), ("width", 10))
    text = value if isinstance(value, str) else float(value)
    return 0 if usual else zlib.crc32(f"{name}={text}".encode())


def telltale(processes=("low",), **changes):
    """A finished dataset. A list of `processes` picks from `PROCESSES`."""
    if not isinstance(processes, dict):
        processes = {label: PROCESSES[label] for label in processes}
    usual = {"market": MARKET, "option": paper_option(4), "processes": processes, "M": [64]}
    return of_study(sweep.Study(**usual | changes))


def of_study(study):
    ds = xr.Dataset(coords={name: tuple(c) for name, c in schema.coordinates(study).items()})
    dims = list(study.axes)
    ds["status"] = dims, np.ones([ds.sizes[dim] for dim in dims], np.int8)
    ds["price"] = dims, expected(ds)
    schemes = [dim for dim in dims if ds[dim].attrs["role"] in ("method", "setting")]
    ds["reference"] = xr.zeros_like(ds["price"].isel(dict.fromkeys(schemes, 0)).variable)
    ds["reference_error"] = ds["reference"] + 1e-13
    ds["error"], ds["cpu_time"] = ds["price"].copy(), xr.ones_like(ds["price"])
    return ds.assign_attrs(study=json.dumps(study.to_dict()))


def check_is_the_join(joined, parts):
    """Each cell has its own price or none, and no price is lost."""
    price, status = joined["price"].values, joined["status"].values
    assert np.array_equal(price, np.where(status, expected(joined), np.nan), equal_nan=True)
    assert set(price[status > 0]) == {p for part in parts for p in part["price"].values.flat}
