"""The laws of the extrema, against the reflection principle and quadrature."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from pricers import (
    FGM,
    FL,
    AccuracyWarning,
    BarrierOption,
    Exponential,
    Extrema,
    Gaussian,
    Market,
    Steps,
)
from support.gaussian_paths import barrier_price

SIGMA, MARKET = 0.25, Market(100, 0.05, 0.02)
DRIFT = 0.03 - SIGMA**2 / 2
ACCURATE = {"accuracy": 1e-10}


def untouched(level, T):
    """The chance that Brownian motion with drift does not reach a level."""
    b, sd = np.log(np.asarray(level) / 100), SIGMA * np.sqrt(T)
    side, mirror = np.sign(b), np.exp(2 * DRIFT * b / SIGMA**2)
    return norm.cdf(side * (b - DRIFT * T) / sd) - mirror * norm.cdf(-side * (b + DRIFT * T) / sd)


def chance(option, market=MARKET):
    return barrier_price(option, market, SIGMA) * math.exp(0.05 * option.maturity)


def agrees(result, expected, tolerance):
    assert result.converged and result.value.shape == np.shape(expected)
    bound = tolerance if result.error is None else result.error + 1e-13
    assert (np.abs(result.value - expected) <= bound).all()


@pytest.mark.slow
@pytest.mark.parametrize("how", [ACCURATE, {"method": FGM(8192, Exponential(12))}], ids=str)
def test_continuous_laws(how):
    law = Extrema(MARKET, Gaussian(SIGMA), maturity=1.0, dates="continuous", **how)
    above, below = untouched([130, 110], 1), untouched([90, 70], 1)
    agrees(law.maximum_below([[130, 100], [90, 110]]), [[above[0], 0], [0, above[1]]], 1e-6)
    agrees(law.minimum_above([90, 120, 70, 90]), [below[0], 0, below[1], below[0]], 1e-6)
    agrees(law.minimum_above(90), below[0], 1e-6)
    times = np.array([1.0, 0.1, 0.37])
    agrees(law.survival([0, *times], lower=85), [1, *untouched(85, times)], 1e-6)
    agrees(law.survival([0, 0.5], upper=100), [0, 0], 0)
    agrees(law.ends_below([1e4], lower=85), untouched([85], 1), 1e-6)


@pytest.mark.parametrize(
    "how", [ACCURATE, {"method": FL(512)}, {"method": FGM(1024, Exponential(12))}], ids=str
)
def test_discrete_laws(how):
    law = Extrema(MARKET, Gaussian(SIGMA), maturity=1.0, dates=4, **how)
    cash = BarrierOption("cash", None, 1.0, 4)
    agrees(law.maximum_below([99, 115]), [0, chance(replace(cash, upper=115))], 1e-9)
    agrees(law.minimum_above([85, 100]), [chance(replace(cash, lower=85)), 0], 1e-9)
    digitals = [BarrierOption("digital-put", K, 1.0, 4, 80, 120) for K in (95, 150)]
    agrees(law.ends_below([95, 150], lower=80, upper=120), [*map(chance, digitals)], 1e-9)
    by_date = [chance(BarrierOption("cash", None, n / 4, n, 90, 125)) for n in (1, 2, 4)]
    curve = law.survival([0.1, 0.25, 0.5 - 1e-12, 0.7, 1], lower=90, upper=125)
    agrees(curve, [1, by_date[0], by_date[1], by_date[1], by_date[2]], 1e-9)


@pytest.mark.parametrize("how", [ACCURATE, {"method": FL(1024)}], ids=str)
def test_changing_terms(how):
    market, lower = replace(MARKET, cash_dividends={0.4: 5}), Steps({0.3: None, 1: 88})
    law = Extrema(market, Gaussian(SIGMA), 1.0, [0.2, 0.6, 1.0], **how)
    cash = BarrierOption("cash", None, 1.0, [0.2, 0.6, 1.0])
    expected = [chance(replace(cash, lower=level), market) for level in (80, 90)]
    agrees(law.minimum_above([80, 90]), expected, 1e-10)
    early = BarrierOption("cash", None, 0.6, [0.2, 0.6], lower)
    expected = [1, chance(early, market), chance(replace(cash, lower=lower), market)]
    agrees(law.survival([0.2, 0.6, 1], lower=lower), expected, 1e-10)


def test_an_accuracy_out_of_reach_is_said_once():
    law = Extrema(MARKET, Gaussian(SIGMA), 1.0, 4, accuracy=1e-20)
    with pytest.warns(AccuracyWarning, match="a probability is good to") as caught:
        result = law.maximum_below([110, 120])
    assert (len(caught), caught[0].filename, result.converged) == (1, __file__, False)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="either a method"):
        Extrema(MARKET, Gaussian(SIGMA), 1.0, 4)
    law = Extrema(MARKET, Gaussian(SIGMA), 1.0, 4, **ACCURATE)
    for wrong in ([110, -1], [], "110", [math.nan]):
        with pytest.raises(ValueError, match=r"^levels"):
            law.maximum_below(wrong)
    for wrong in (1.5, -0.1):
        with pytest.raises(ValueError, match="times must be from 0 to the maturity"):
            law.survival(wrong, lower=80)
