"""A book's trades as positions: their values, the desk's own, and totals by currency."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis import axes, errors
from sweep.analysis.axes import Array
from sweep.errors import InputError
from sweep.model import coordinates
from sweep.model.sides import sign

BASIS_POINT = 1e-4

_LONG_NAMES = {
    "value": "side × quantity × reference",
    "value_error": "uncertainty of the value",
    "pv": "the desk's own value",
    "difference": "pv − value",
    "difference_bp": "pv − value over |quantity| × size, in basis points",
    "delta": "delta of the position",
    "gamma": "gamma of the position",
    "trades": "trades in the total",
    "unpriced": "trades in the total that have no value",
    "skipped": "rows that were left out of the book, and may belong to this currency",
}


def readings(ds: xr.Dataset) -> list[dict[str, Any]]:
    """How each book of the study was read, if the dataset says."""
    return list(json.loads(ds.attrs.get("books", "[]")))


def skipped(ds: xr.Dataset) -> list[dict[str, str]]:
    """The ``label``, ``place``, ``cause`` and ``currency`` of each row that a book left out."""
    return [row for reading in readings(ds) for row in reading.get("skipped", [])]


def sources(ds: xr.Dataset, key: str) -> list[str]:
    """The coordinates that hold quantity, side, pv or currency: each book may have its own name."""
    books = readings(ds)
    names = [book["position"][key] for book in books if key in book.get("position", {})]
    own = {column["name"] for book in books for column in book.get("own", [])}
    # Totals that are split by a column that the user kept are never wrong, and mixed ones may be.
    names += ["currency", "ccy"] if key == "currency" else [] if key in own else [key]
    present = coordinates.having(ds, coordinates.COLUMN)
    return [name for name in dict.fromkeys(names) if name in present]


def is_book(ds: xr.Dataset) -> bool:
    """Whether the cases are trades: they have a quantity or a pv, or are a book with no grid."""
    sized = sources(ds, "quantity") or sources(ds, "pv")
    return bool(sized or (errors.references_alone(ds) and readings(ds)))


def _along_process(ds: xr.Dataset, name: str) -> Array:
    return np.broadcast_to(ds[name].values, ds.sizes["process"])


def _numbers(ds: xr.Dataset, key: str, absent: float) -> xr.Variable:
    names = sources(ds, key)
    found = np.full(ds.sizes["process"], np.nan if names else absent)
    for name in names:
        if ds[name].dtype.kind not in "fiu":
            raise InputError(f"the book's column {name} holds text, and positions need numbers")
        found = np.where(np.isnan(found), _along_process(ds, name), found)
    return xr.Variable("process", found)


def _texts(ds: xr.Dataset, key: str) -> list[str]:
    found = [""] * ds.sizes["process"]
    for name in sources(ds, key):
        given = (str(each) if each == each else "" for each in _along_process(ds, name).tolist())
        found = [first or other.strip() for first, other in zip(found, given, strict=True)]
    return found


def held(ds: xr.Dataset) -> xr.Variable:
    """Side × quantity, or NaN where the book leaves either empty."""
    quantity = _numbers(ds, "quantity", 1.0)
    if not sources(ds, "side"):
        return quantity
    sides = _texts(ds, "side")
    signs = {side: sign(side) if side else np.nan for side in dict.fromkeys(sides)}
    if unknown := [side for side, found in signs.items() if found is None]:
        raise InputError(f"the book's side has {unknown[0]!r}, which is not buy or sell")
    found: xr.Variable = quantity * np.array([signs[side] for side in sides])
    return found


def currencies(ds: xr.Dataset) -> Array:
    """Each trade's currency, which is empty if the book gives none."""
    return np.array(_texts(ds, "currency"), object)


def references(ds: xr.Dataset) -> xr.Dataset:
    """The references of `ds` alone, with ``process`` as a dimension."""
    if missing := [name for name in ("reference", "reference_error") if name not in ds]:
        raise InputError(f"this is not a study's dataset: it lacks {', '.join(missing)}")
    ds = axes.spanning(ds, "process")
    # Masking a dataset repeats its references along the schemes, where they must not be summed.
    repeats = coordinates.having(ds, coordinates.METHOD, coordinates.SETTING)
    ds = ds[[name for name in ds.data_vars if str(name).startswith("reference")]]
    if over := [dim for dim in repeats if dim in ds.dims]:
        return ds.drop_vars("reference_method", errors="ignore").max(over, keep_attrs=True)
    return ds


def _checked(ds: xr.Dataset) -> xr.Dataset:
    found = references(ds)
    if errors.quantity(ds) != "price" or errors.relative(ds):
        raise InputError("positions need the dataset as it was before `of` or `relative_to`")
    return found


def _amounts(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """What can be added up over trades, each with every dimension of the references."""
    position, pv = held(ds), _numbers(ds, "pv", np.nan)
    reference = ds["reference"].variable.compute()
    value = position * reference
    found = {
        # Adding zero turns the −0 of a worthless short position into 0.
        "value": value + 0.0,
        "value_error": abs(position) * ds["reference_error"].variable.compute(),
        "pv": pv,
        "difference": pv - value,
        "notional": abs(position) * errors.unit(ds, "price"),
    }
    for greek in ("delta", "gamma"):
        if f"reference_{greek}" in ds:
            found[greek] = position * ds[f"reference_{greek}"].variable.compute()
    sizes = {"process": ds.sizes["process"]} | {str(d): n for d, n in reference.sizes.items()}
    return {name: axes.spread(values, sizes).copy() for name, values in found.items()}


def _dataset(ds: xr.Dataset, found: dict[str, xr.Variable], like: xr.Dataset) -> xr.Dataset:
    """`found` with the coordinates of `like`, and the difference in basis points."""
    difference, notional = found["difference"].values, found.pop("notional").values
    with np.errstate(divide="ignore", invalid="ignore"):
        points = np.where(difference == 0, 0, difference / notional / BASIS_POINT)
    found["difference_bp"] = xr.Variable(found["difference"].dims, points)
    variables = {
        name: xr.Variable(found[name].dims, found[name].data, {"long_name": text})
        for name, text in _LONG_NAMES.items()
        if name in found
    }
    result = axes.cleared(like, *variables).assign(variables)
    left_out = " ".join(filter(None, (reading.get("left_out") for reading in readings(ds))))
    if left_out:
        result.attrs["left_out"] = result["value"].attrs["left_out"] = left_out
    return result


def trades(ds: xr.Dataset) -> xr.Dataset:
    ds = _checked(ds)
    found = _amounts(ds)
    found["pv"] = _numbers(ds, "pv", np.nan)
    like = xr.Dataset(coords=ds.coords).drop_vars(["pv"] if "pv" in sources(ds, "pv") else [])
    return _dataset(ds, found, like)


def totals(ds: xr.Dataset, by: Sequence[str]) -> xr.Dataset:
    ds = _checked(ds)
    names = [name for name in dict.fromkeys(by) if name != "currency"]
    for name in names:
        if name not in ds.coords or ds[name].dims not in ((), ("process",)) or name == "process":
            raise InputError(f"by must be a coordinate along process, such as 'desk', not {name!r}")
    groups = {name: pd.factorize(_along_process(ds, name), use_na_sentinel=False) for name in names}
    # A currency whose rows were all left out still gets a total, which says so.
    lost = [row.get("currency", "") for row in skipped(ds)]
    codes, kinds = pd.factorize(np.array([*currencies(ds), *filter(None, lost)], object))
    groups["currency"] = codes[: ds.sizes["process"]], np.array(kinds.tolist())
    shape = tuple(len(labels) for _, labels in groups.values())

    def total(values: xr.Variable) -> xr.Variable:
        sums = np.zeros(shape + values.shape[1:], values.dtype)
        np.add.at(sums, tuple(codes for codes, _ in groups.values()), values.values)
        return xr.Variable((*dims, *values.dims[1:]), sums)

    dims = [f"case_{name}" if name in _LONG_NAMES else name for name in groups]
    amounts = _amounts(ds)
    found = {name: total(values) for name, values in amounts.items()}
    found["trades"] = total(xr.Variable("process", np.ones(ds.sizes["process"], int)))
    found["unpriced"] = total(amounts["value"].isnull().astype(int))
    found["skipped"] = xr.Variable(
        "currency", [sum(each in ("", kind) for each in lost) for kind in kinds]
    )
    like = xr.Dataset(coords=ds.coords).drop_dims("process").drop_vars(groups, errors="ignore")
    labels = {dim: labels for dim, (_, labels) in zip(dims, groups.values(), strict=True)}
    return _dataset(ds, found, like.assign_coords(labels))
