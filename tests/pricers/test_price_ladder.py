"""A ladder is a loop over `price`, only quicker."""

from dataclasses import replace

import numpy as np
import pytest

from pricers import COS, FL, BarrierOption, Gaussian, Market, price, price_ladder
from support.oracles import black_scholes
from support.published import MARKET, PROCESSES, paper_option
from support.routes import ROUTES, takes

KOU, SPOT_100 = PROCESSES["kou"], Market(100, 0.05, 0.02)
# Neither list is sorted, and each has levels on and beyond the barriers.
SPOTS, STRIKES = [100, 70, 85, 119, 130], [110, 60, 95, 140]
OPTIONS = [
    BarrierOption("call", 100, 1.0, 4, lower=85, upper=125, rebate=2),
    BarrierOption("put", 100, 1.0, 4, upper=125, knock="in", rebate=2),
    BarrierOption("digital-call", 100, 1.0, [0.2, 0.7, 1.0], lower=85, rebate=0.1),
    BarrierOption("cash", None, 1.0, 3, lower=85, upper=125),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "route"),
    [(option, route) for option in OPTIONS for route in ROUTES if takes(route, option)],
    ids=lambda each: getattr(each, "payoff", None) or str(each),
)
def test_a_ladder_equals_single_prices(option, route):
    """The single prices are FL's, with the spot and the strike in the contract itself."""
    ladder = route.ladder(option, SPOT_100, KOU, 512, spots=SPOTS, strikes=STRIKES, greeks=True)
    row = route.ladder(option, replace(SPOT_100, spot=70), KOU, 512, strikes=STRIKES, greeks=True)
    assert ladder.value.shape == (5, 4)
    for i, j in np.ndindex(5, 4):
        contract = replace(option, strike=STRIKES[j]), replace(SPOT_100, spot=SPOTS[i])
        single = price(*contract, KOU, FL(1024), greeks=True)
        for name in ("value", "delta", "gamma"):
            expected = pytest.approx(getattr(single, name), abs=1e-9 * option.size(SPOT_100))
            assert getattr(ladder, name)[i, j] == expected
            assert i != 1 or getattr(row, name)[j] == expected
        if route.method is None:
            assert abs(ladder.value[i, j] - single.value) <= ladder.error[i, j] + 1e-12


@pytest.mark.parametrize("how", [{"method": COS(128)}, {"accuracy": 1e-6}], ids=str)
@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ({}, ()),
        ({"spots": np.array([0.9, 1.0, 1.1])}, (3,)),
        ({"strikes": (1.0, 1.1)}, (2,)),
        ({"spots": [1], "strikes": range(1, 3)}, (1, 2)),
    ],
)
def test_an_axis_left_out_is_dropped(axes, shape, how):
    result = price_ladder(paper_option(4), MARKET, KOU, **how, **axes)
    assert result.value.shape == shape
    assert result.error is None if "method" in how else result.error.shape == shape
    assert (result.delta, result.gamma_error, result.converged) == (None, None, True)


@pytest.mark.parametrize(
    ("spots", "message"),
    [
        ([], "spots must be a flat list of one or more"),
        (1.0, "spots must be a flat list"),
        ([[1.0, 1.1]], "spots must be a flat list"),
        ([1.0, 0.0], r"spots\[1\] must be a finite number > 0"),
        ([1.0, np.nan], r"spots\[1\] must be"),
        (["1"], r"spots\[0\] must be"),
    ],
)
def test_bad_levels_are_named(spots, message):
    with pytest.raises(ValueError, match=message):
        price_ladder(paper_option(4), MARKET, KOU, FL(64), spots=spots)


def test_an_array_in_a_contract_points_to_the_ladder():
    with pytest.raises(ValueError, match=r"price_ladder\(..., spots="):
        Market(np.array([1.0, 1.1]), 0.05)
    with pytest.raises(ValueError, match=r"price_ladder\(..., strikes="):
        replace(paper_option(4), strike=[1.0, 1.1])
    with pytest.raises(ValueError, match="use price_ladder"):
        price(paper_option(4), [MARKET, SPOT_100], KOU, FL(64))


@pytest.mark.parametrize("method", [FL(2048), COS(2048)], ids=str)
def test_a_wide_ladder_keeps_its_digits(method):
    """At the middle alone a strong damping is best, and at the ends it would cost every digit."""
    option, levels = BarrierOption("call", 100, 1.0, 1), np.geomspace(20, 500, 5)
    ladder = price_ladder(option, SPOT_100, Gaussian(0.03), method, spots=levels, strikes=levels)
    expected = [
        [black_scholes(replace(option, strike=K), replace(SPOT_100, spot=S), 0.03) for K in levels]
        for S in levels
    ]
    assert ladder.value == pytest.approx(np.array(expected), abs=1e-10)
