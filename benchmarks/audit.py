"""Checks of a store against a plain loop over `price`, with none of the code that ran it."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray

from benchmarks.probe import Call, probe_study
from pricers import price
from sweep.study import Study

_PER_CELL = ("price", "error", "iterations", "x_max_used", "damping_used", "status")


def plain_loop(study: Study) -> xarray.Dataset:
    """What a sweep of `study` must hold, but for its times. References are on every dimension."""
    cached = cache(price)
    rows = []
    for values in itertools.product(*study.axes.values()):
        point = dict(zip(study.axes, values, strict=True))
        problem = (*study.contract(point), study.processes[point["process"]])
        result = cached(*problem, study.scheme(point))
        with warnings.catch_warnings(action="ignore"):
            reference = cached(*problem, accuracy=study.reference_accuracy)
        used = (result.iterations, result.method.x_max, result.method.damping)
        cell = (result.value, abs(result.value - reference.value), *used, 2 - result.converged)
        rows.append((*cell, reference.value, reference.error))
    shape = [len(values) for values in study.axes.values()]
    columns = zip((*_PER_CELL, "reference", "reference_error"), np.transpose(rows), strict=True)
    return xarray.Dataset(
        {name: (tuple(study.axes), column.reshape(shape)) for name, column in columns}
    )


@cache
def probe_loop(strikes: int) -> xarray.Dataset:
    """The plain loop of the probe study, computed once."""
    return plain_loop(probe_study(strikes=strikes))


def snapshot(store: Path) -> xarray.Dataset:
    """A store as plain xarray reads it. Any warning is an error."""
    with warnings.catch_warnings(action="error"):
        dataset: xarray.Dataset = xarray.open_zarr(store, chunks=None)
        # Status comes first, for a run may be storing more meanwhile.
        if "status" in dataset:
            dataset["status"].load()
        return dataset.load()


def check_partial(found: xarray.Dataset, expected: xarray.Dataset) -> None:
    """Whatever `status` vouches for is right. An error may still be waiting for its reference."""
    vouched = found["status"].isin([1, 2]).values
    for name in _PER_CELL:
        where = vouched & found[name].notnull().values if name == "error" else vouched
        _check_close(found[name].values[where], expected[name].values[where], name)
    assert (found["cpu_time"].values[vouched] > 0).all()


def check_complete(found: xarray.Dataset, expected: xarray.Dataset) -> None:
    """Every cell, error and reference is there, and right."""
    check_partial(found, expected)
    for name in ("status", "error", "reference", "reference_error"):
        spread = found[name].variable.set_dims(dict(expected[name].sizes))
        _check_close(spread.values, expected[name].values, name)


def _check_close(found: Any, expected: Any, name: str) -> None:
    # Two processes may plan an FFT differently, and FGM's inversion magnifies that rounding.
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11, err_msg=name)


def stored(found: xarray.Dataset, calls: Iterable[Call]) -> list[bool]:
    """For each logged price of the probe study, whether the dataset holds it."""
    status = found["status"].isel(method=0, filter=0, N=0, tol=0).values
    reference = found["reference"].isel(N=0).notnull().values
    sigmas, sizes, strikes = (found[n].values.tolist() for n in ("probe_sigma", "M", "strike"))
    answers = []
    for call in calls:
        process, strike = sigmas.index(call.sigma), strikes.index(call.strike)
        if call.M is None:
            answers.append(bool(reference[process, strike]))
        else:
            answers.append(status[process, sizes.index(call.M), strike] == 1)
    return answers


def wait_for(condition: Callable[[], Any], seconds: float = 120, pause: float = 0.05) -> Any:
    """The first true value of `condition`."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > end:
            raise TimeoutError(f"still waiting after {seconds} s")
        time.sleep(pause)
    return value


def living(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    """Those that have not ended."""
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found
