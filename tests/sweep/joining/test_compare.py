import dataclasses

import numpy as np
import pytest

import sweep
from pricers import Gaussian
from support.published import MARKET
from support.telltale import telltale
from sweep.joining.comparison import summarise
from sweep.outcomes import Status


def test_cells_match_by_value_whatever_their_labels_and_axes():
    old = telltale({"x": Gaussian(0.3), "y": Gaussian(0.1)}, M=[64, 128], vary={"strike": [1, 1.1]})
    new = telltale({"x": Gaussian(0.1), "z": Gaussian(0.2)}, M=[128, 256], tol=[1e-10, 1e-8])
    changes = sweep.compare(old, new)
    assert changes["process"].values.tolist() == ["x"]
    assert changes["M"].values.tolist() == [128]
    # FL has no tolerance, so both of its copies match.
    assert changes["matched"].values.ravel().tolist() == [True, True, True, False]
    np.testing.assert_array_equal(changes["price_change"].values.ravel(), [0, 0, 0, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize("picked", [{"process": 1}, {"method": 1, "M": 0}, {"N": [1, 0]}])
def test_a_selection_matches_its_store_either_way(picked):
    ds = telltale(["low", "nig"], M=[64, 128], N=[4, 12])
    for pair in ((ds, ds.isel(picked)), (ds.isel(picked), ds)):
        change = sweep.compare(*pair)["price_change"]
        assert (change == 0).sum() == ds.isel(picked)["price"].size


def test_changes_are_new_against_old():
    old = telltale(market=dataclasses.replace(MARKET, spot=4.0))
    new = old.assign(price=old["price"] - 0.5, error=old["error"] * 3, cpu_time=old["cpu_time"] / 2)
    changes = sweep.compare(old, new).mean()
    wanted = {"price_change": -0.5, "relative_change": -0.125, "error_ratio": 3, "time_ratio": 0.5}
    assert {name: float(changes[name]) for name in wanted} == pytest.approx(wanted)


def test_errors_below_the_references_uncertainty_have_no_ratio_but_one():
    old, new = (telltale().assign(error=lambda ds, e=e: ds["error"] * 0 + e) for e in (0, 1e-14))
    assert (sweep.compare(old, new)["error_ratio"] == 1).all()


@pytest.mark.slow
def test_the_worst_come_first_and_a_lost_price_does_not_pass():
    old = telltale(method="FL", M=[64, 128, 256, 512], tol=[1e-10, 1e-8])
    new = old.copy(deep=True)
    new["price"].loc[{"M": 64}] += 1e-9
    new["price"].loc[{"M": 128}] -= 1e-6
    assert summarise(sweep.compare(old, new), 1e-5, 5)["passed"]
    found = summarise(sweep.compare(old, new), 1e-8, 5)
    assert (found["passed"], found["matched"], found["moved"]) == (False, 8, 2)
    assert [each["cell"]["M"] for each in found["worst"]["price"]] == [128, 64]
    new["status"].loc[{"M": 256}] = Status.TIMED_OUT
    found = summarise(sweep.compare(old, new), 1e-5, 5)
    assert not found["passed"]
    assert found["status_changes"] == [{"old": "ok", "new": "timed_out", "cells": 2}]
    assert summarise(sweep.compare(new, old), 1e-5, 5)["passed"]


def test_each_scheme_has_a_line_of_its_own():
    old = telltale(filter=["none", "exp(12)"], M=[64, 128], tol=[1e-10, 1e-8])
    new = old.copy(deep=True)
    new["error"].loc[{"method": "FL", "filter": "exp(12)"}] /= 22
    found = summarise(sweep.compare(old, new), 1e-10, 5)
    assert found["error_ratio"]["median"] == 1
    assert [(list(each["scheme"].values()), each["matched"]) for each in found["schemes"]] == [
        (["FL", "none"], 2),
        (["FL", "exp(12)"], 2),
        *((["FGM", filter, tol], 2) for filter in ("none", "exp(12)") for tol in (1e-10, 1e-8)),
    ]
    medians = [each["error_ratio"]["median"] for each in found["schemes"]]
    assert medians == pytest.approx([1, 1 / 22, 1, 1, 1, 1])


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (lambda: telltale(["high"]), "no value of gaussian_sigma"),
        (lambda: telltale(N=5), "no value of N"),
        (lambda: telltale(M=128), "no value of M"),
        (lambda: telltale(x_max=2.0), "no value of x_max"),
        (lambda: telltale().assign(status=lambda ds: ds["status"] * 0), "still pending"),
    ],
)
def test_no_match_is_an_error_that_says_why(new, cause):
    with pytest.raises(sweep.InputError, match=f"no cell matches.*{cause}"):
        sweep.compare(telltale(), new())
