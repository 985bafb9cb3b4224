"""Datasets shaped like a study's, with made-up errors whose analysis is known."""

import json

import numpy as np
import xarray as xr

import sweep
from pricers import NIG, Gaussian
from support.published import MARKET, paper_option
from sweep.outcomes import Status
from sweep.store import schema

FLOOR = 1e-14
ELEVEN_FILTERS = [
    "none",
    *(f"exp({order})" for order in (4, 8, 12, 16, 24)),
    *(f"planck({epsilon})" for epsilon in (0.1, 0.3, 0.5, 0.7, 0.9)),
]


def gaussians(count):
    return {f"g{i}": Gaussian(0.1 + 0.001 * i) for i in range(count)}


def two_models(count):
    return gaussians(count) | {f"n{i}": NIG(10 + 0.1 * i, -2, 0.5) for i in range(count)}


def dataset(
    error=1e-6, cpu_time=1e-3, status=Status.OK, floor=FLOOR, further=None, coords=None, **axes
):
    """Each value is a number, an array laid along dimensions by `on`, or a function of `ds`."""
    one = {"processes": gaussians(1), "market": MARKET, "option": paper_option(4)}
    arguments = ({} if "cases" in axes else one) | {"method": "FL", "M": [64]} | axes
    study = sweep.Study(name="made up", **arguments)
    coordinates = {name: tuple(found) for name, found in schema.coordinates(study).items()}
    ds = xr.Dataset(coords=coordinates).assign_coords((further or {}) | (coords or {}))
    dims = [*study.axes, *(further or {})]
    cells = xr.Variable(dims, np.zeros([ds.sizes[dim] for dim in dims]))
    schemes = [dim for dim in dims if ds[dim].attrs.get("role") in ("method", "setting")]
    references = cells.isel(dict.fromkeys(schemes, 0))

    def filled(like, value):
        value = value(ds) if callable(value) else value
        return (like + getattr(value, "variable", value)).transpose(*like.dims)

    ds["error"], ds["cpu_time"] = filled(cells, error), filled(cells, cpu_time)
    ds["status"] = filled(cells, status).astype("i1")
    ds["reference"], ds["reference_error"] = filled(references, 0.5), filled(references, floor)
    used = {name: filled(cells, 2.0) for name in ("iterations", "x_max_used", "damping_used")}
    return ds.assign(price=ds.variables["error"] + ds.variables["reference"], **used)


def on(dims, values):
    return xr.DataArray(np.array(values), dims=dims)


def curve(errors, **keywords):
    """One method's errors at M = 64, 128, ..., with times of 1, 2, ... seconds."""
    M = [64 * 2**k for k in range(len(errors))]
    return dataset(on("M", errors), **{"cpu_time": lambda ds: ds["M"] / 64} | keywords, M=M)


def messy(seed=0, **axes):
    """Random errors, with cells of every status and a missing reference."""
    rng = np.random.default_rng(seed)
    arguments = {
        "processes": two_models(3),
        "method": ["FL", "FGM"],
        "filter": ["none", "exp(8)", "exp(12)", "planck(0.3)", "planck(0.5)"],
        "N": [4, 52],
        "M": [64, 128, 256, 512, 1024],
        "tol": [1e-10, 1e-8],
    }
    ds = dataset(**arguments | axes)
    shape = ds["error"].shape
    ds["error"] = ds["error"].copy(data=10 ** rng.uniform(-9, 0, shape)) * (64 / ds["M"]) ** 6
    ds["cpu_time"] = ds["cpu_time"].copy(data=rng.uniform(1e-3, 1e-2, shape))
    statuses = rng.choice(list(Status), shape, p=[0.03, 0.82, 0.07, 0.03, 0.03, 0.02])
    ds["status"] = ds["status"].copy(data=statuses.astype("i1"))
    for name in ("reference", "reference_error", "error"):
        ds[name][{"process": 0, "N": 0}] = np.nan
    return ds


def sampled(frame, error, **keywords):
    """A dataset with a case for each row of `frame`, whose columns are its coordinates."""
    columns = {"model": ["kou"] * len(frame)} | {name: frame[name].to_numpy() for name in frame}
    coords = {name: ("process", values) for name, values in columns.items()}
    return dataset(error, processes=gaussians(len(frame)), coords=coords, **keywords).drop_vars(
        "gaussian_sigma"
    )


def with_greeks(ds, **errors):
    """`ds` with each Greek that is named, in error by so much."""
    for name, error in errors.items():
        reference = xr.full_like(ds["reference"], 2.0 + len(ds.data_vars))
        error = (xr.zeros_like(ds["error"]) + error).transpose(*ds["error"].dims)
        ds = ds.assign(
            {
                name: error + reference,
                f"{name}_error": error,
                f"reference_{name}": reference,
                f"reference_{name}_error": xr.full_like(reference, FLOOR),
            }
        )
    return ds


TRADES = {
    "reference": [2, 10, 0.25, 3],
    "payoff": ["call", "put", "digital-call", "call"],
    "desk": ["Equity", "Equity", "FX", "Equity"],
    "currency": ["USD", "USD", "USD", "EUR"],
    "side": ["Sell", "Buy", "long", "S"],
    "quantity": [1000, 500, 1000, 10],
    "pv": [-2005, 6250, 250.5, np.nan],
}


def valued(*, grid=False, shocks=(), own=(), skipped=(), **columns):
    """A book of the four `TRADES`, g0 to g3, at a spot of 100. A shock scales every reference.

    `skipped` has the currency of each further row that could not be read.
    """
    columns = {name: ("process", values) for name, values in (TRADES | columns).items()}
    ds = dataset(processes=gaussians(4), floor=1e-9, M=[64, 128]).isel(N=0)
    ds["reference"] = xr.Variable(*columns.pop("reference")).astype(float)
    ds = ds.assign_coords(columns | {"spot": 100.0})
    if not grid:
        ds = ds[["reference", "reference_error"]]
    if shocks:
        ds = ds.assign_coords(spot_shock=("spot_shock", list(shocks), {"role": "shock"}))
        ds["reference"] = ds["reference"] * (1 + ds["spot_shock"])
        ds["reference_error"] = ds["reference_error"] + 0 * ds["spot_shock"]
    rows = [
        {
            "label": f"bad{at}",
            "place": f"t.csv: line {6 + at}",
            "cause": "no spot",
            "currency": each,
        }
        for at, each in enumerate(skipped)
    ]
    reading = {
        "file": "t.csv",
        "rows": 4 + len(rows),
        "date": "2026-12-18",
        "day_count": "act/365",
        "own": [{"file": "t.csv", "column": name.title(), "name": name} for name in ("desk", *own)],
        "defaults": {"dividend": "0"},
        "skipped": rows,
        "left_out": f"{len(rows)} of the {4 + len(rows)} rows were left out." if rows else "",
    }
    return ds.assign_attrs(books=json.dumps([reading]))
