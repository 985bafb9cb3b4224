"""Continuous monitoring, by every route."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pricers import FGM, BarrierOption, Exponential, Gaussian, Market, Sinh, price, price_ladder
from pricers.request import Request
from support.oracles import black_scholes
from support.published import CONTINUOUS, MARKET, PROCESSES, paper_option

CONSTANT = [row for row in CONTINUOUS if Request.single(*row[:3]).features == ["continuous"]]
# The paper's call by Wiener-Hopf factors on bent contours, by process and upper barrier.
PAPER = {
    ("kou", 1.2): 0.0041953245483598,
    ("kou", None): 0.04320421345319,
    ("nig", 1.2): 0.0031509276883253,
    ("nig", None): 0.04774024450440,
}


@pytest.mark.parametrize("row", CONTINUOUS, ids=str)
def test_accuracy_against_independent_prices(row):
    result = price(*row[:3], accuracy=1e-10 * row.option.size(row.market))
    assert result.converged
    assert abs(result.value - row.price.value) <= result.error + row.price.tolerance


@pytest.mark.parametrize("row", CONSTANT, ids=str)
def test_filtered_fgm_against_independent_prices(row):
    result, size = price(*row[:3], FGM(16384, Exponential(12))), row.option.size(row.market)
    assert abs(result.value - row.price.value) <= 3e-6 * size + row.price.tolerance


@pytest.mark.parametrize(
    ("process", "upper", "filter", "order"),
    [
        ("kou", 1.2, Exponential(12), 3),
        ("kou", None, Exponential(12), 3),
        ("kou", None, None, 2),
        ("nig", 1.2, Exponential(12), 1.5),
        ("nig", None, None, 1.5),
    ],
    ids=str,
)
def test_the_order_of_fgm(process, upper, filter, order):
    sizes, case = (
        2 ** np.arange(10, 15),
        (paper_option("continuous", upper), MARKET, PROCESSES[process]),
    )
    errors = [
        abs(price(*case, FGM(M, filter, x_max=3.0, damping=-1.5)).value - PAPER[process, upper])
        for M in sizes
    ]
    above_the_floor = [(M, error) for M, error in zip(sizes, errors, strict=True) if error > 1e-11]
    assert len(above_the_floor) >= 4
    slope = -np.polyfit(*np.log(above_the_floor).T, 1)[0]
    assert slope == pytest.approx(order, abs=0.45)


@pytest.mark.parametrize(
    "how",
    [{"method": FGM(4096, Exponential(12))}, {"method": Sinh(256)}, {"accuracy": 1e-9}],
    ids=str,
)
@pytest.mark.parametrize(
    ("terms", "hit"),
    [
        ({"rebate": 3}, lambda european: 3),
        ({"rebate": 3, "rebate_at": "expiry"}, lambda european: 3 * math.exp(-0.05)),
        ({"rebate": 3, "knock": "in"}, lambda european: european),
    ],
)
def test_a_spot_on_or_beyond_a_barrier_is_a_hit_now(terms, hit, how):
    option, market = (
        BarrierOption("call", 100, 1, "continuous", 90, 130, **terms),
        Market(100, 0.05),
    )
    spots = [85, 100, 90, 130]
    ladder = price_ladder(option, market, Gaussian(0.2), spots=spots, greeks=True, **how)
    for n in (0, 2, 3):
        moved = replace(market, spot=spots[n])
        expected = pytest.approx(hit(black_scholes(option, moved, 0.2)), abs=1e-9)
        assert ladder.value[n] == expected
        assert price(option, moved, Gaussian(0.2), **how).value == expected
    inside = price(option, market, Gaussian(0.2), accuracy=1e-9, greeks=True)
    assert (ladder.value[1], ladder.delta[1]) == pytest.approx(
        (inside.value, inside.delta), abs=1e-6
    )
