"""A run of changing terms, lookbacks and shocks equals a loop over `price`, written out by hand."""

import math
from dataclasses import replace

import pytest

import sweep
from pricers import FL, BarrierOption, Gaussian, LookbackOption, Market, Steps, price
from support.own_methods import Bare
from sweep.outcomes import Status

WINDOW = Steps({0.5: 90, 1: None})
MARKET = Market(100, Steps({0.25: 0.01, 1: 0.05}), cash_dividends={0.375: 2})


def test_axes_of_steps_and_shocks(swept):
    option = BarrierOption("put", 100, 1, 4)
    study = sweep.Study(
        option=option,
        market=MARKET,
        processes=Gaussian(0.2),
        method=["FL", Bare],
        M=256,
        vary={"lower": [80, WINDOW]},
        shocks={"rate": [0.25], "sigma": [0, 0.5]},
        reference_accuracy=1e-7,
    )
    ds = sweep.open(swept(study)).squeeze()
    market = replace(MARKET, rate=Steps({0.25: 0.26, 1: 0.3}))
    for label, lower in {"80": 80, "{0.5: 90, 1: none}": WINDOW}.items():
        for shock, sigma in {0: 0.2, 0.5: 0.3}.items():
            cell = ds.sel({"lower_steps": label, "sigma_shock": shock, "method": "FL"})
            case = replace(option, lower=lower), market, Gaussian(sigma)
            assert float(cell["price"]) == pytest.approx(price(*case, FL(256)).value, abs=1e-10)
            expected = price(*case, accuracy=1e-7).value
            assert float(cell["reference"]) == pytest.approx(expected, abs=2e-7)
    assert (ds["status"].sel({"method": "Bare"}) == Status.NOT_SUPPORTED).all()


def test_a_spot_that_is_shocked_through_a_continuous_barrier_is_a_hit(swept):
    watched = BarrierOption("call", 100, 1, "continuous", lower=90, rebate=3)
    options = {
        "out": watched,
        "in": replace(watched, knock="in", rebate=0),
        "lookback": LookbackOption("call", None, 1, "continuous", extremum=95),
    }
    cases = {label: (option, Market(100, 0), Gaussian(0.2)) for label, option in options.items()}
    ds = sweep.open(swept(sweep.Study(cases=cases, shocks={"spot": [-0.15, 0]})))
    assert "price" not in ds
    assert ds["N"].values.tolist() == [math.inf] * 3
    fallen = Market(85, 0), Gaussian(0.2)
    european = price(BarrierOption("call", 100, 1, 1), *fallen, accuracy=1e-9)
    # The fall sets a new minimum, so the lookback is a new one.
    new = price(LookbackOption("call", None, 1, "continuous"), *fallen, accuracy=1e-9)
    found = ds["reference"].sel(spot_shock=-0.15).values
    assert found == pytest.approx([3, european.value, new.value], abs=2e-7)
