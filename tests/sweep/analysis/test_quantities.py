"""Relative errors, and a Greek in the place of the price."""

import numpy as np
import pytest
import xarray as xr

from support.synthetic import dataset, on, with_greeks

pytestmark = pytest.mark.filterwarnings("error")

CONTRACTS = {"spot": [1.0, 100.0], "payoff": ["call", "digital-put", "cash"]}


def test_the_size_is_the_spot_or_one():
    ds = dataset(1e-6, floor=1e-9, further=CONTRACTS)
    found = ds.sweep.relative_to("spot").squeeze()
    np.testing.assert_allclose(found["error"], [[1e-6] * 3, [1e-8, 1e-6, 1e-6]])
    np.testing.assert_allclose(found["reference_error"], [[1e-9] * 3, [1e-11, 1e-9, 1e-9]])
    xr.testing.assert_equal(found["price"], ds["price"].squeeze())
    assert found["error"].attrs["units"] == "1"
    assert "relative_to" not in ds["error"].attrs


def test_a_price_that_may_be_zero_has_no_relative_error():
    ds = dataset(1e-6, floor=1e-9, N=[1, 2, 3, 4])
    ds["reference"] = ds["reference"] * 0 + on("N", [0.5, -0.25, 1e-10, 0.0])
    found = ds.sweep.relative_to("price").sweep.errors().squeeze()
    for name in ("error", "bound"):
        np.testing.assert_allclose(found[name], [2e-6, 4e-6, np.nan, np.nan])


@pytest.mark.slow
def test_a_greek_takes_the_place_of_the_price():
    ds = with_greeks(dataset(1e-9, M=[64, 128]), delta=on("M", [1e-3, 1e-7]), gamma=np.nan)
    assert ds.sweep.least_cost(1e-6)["M"].item() == 64
    assert ds.sweep.of("delta").sweep.least_cost(1e-6)["M"].item() == 128
    assert ds.sweep.of("gamma").sweep.least_cost(1e-6)["reached"].isnull()
    np.testing.assert_equal(ds.sweep.of("delta")["reference"].values, ds["reference_delta"].values)


@pytest.mark.slow
@pytest.mark.parametrize(("greek", "call", "digital"), [("delta", 1, 100), ("gamma", 100, 1e4)])
def test_a_greek_is_scaled_in_its_own_units_in_either_order(greek, call, digital):
    ds = with_greeks(dataset(further=CONTRACTS), delta=1e-3, gamma=1e-3).chunk()
    for scale in ("price", "spot"):
        found = ds.sweep.of(greek).sweep.relative_to(scale)
        xr.testing.assert_identical(found, ds.sweep.relative_to(scale).sweep.of(greek))
    assert found["error"].chunks
    expected = 1e-3 * np.array([call, digital, digital])
    np.testing.assert_allclose(found["error"].sel(spot=100).squeeze(), expected)


def test_errors_are_never_scaled_twice():
    ds = dataset(further=CONTRACTS).sweep.relative_to("spot")
    xr.testing.assert_identical(ds.sweep.relative_to("spot"), ds)
    with pytest.raises(ValueError, match="relative to the spot already"):
        ds.sweep.relative_to("price")


@pytest.mark.parametrize(
    ("name", "argument", "message"),
    [
        ("relative_to", "strike", "'spot' or 'price', not 'strike'"),
        ("of", "vega", "'delta' or 'gamma', not 'vega'"),
        ("of", "delta", "greeks = true"),
    ],
)
def test_bad_requests_name_the_cause(name, argument, message):
    with pytest.raises(ValueError, match=message):
        getattr(dataset().sweep, name)(argument)
