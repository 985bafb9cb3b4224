"""Inputs that break other pricers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from pricers import (
    CGMY,
    FGM,
    FL,
    VG,
    AccuracyWarning,
    BarrierOption,
    Exponential,
    Gaussian,
    Kou,
    Market,
    price,
)
from support import oracles
from support.published import MARKET, PROCESSES, exact, paper_option

BASE = BarrierOption("call", strike=1.0, maturity=1.0, dates=12, lower=0.8, upper=1.25)


CONTRACTS = {
    "spot on the lower barrier": ({"lower": 1.0}, MARKET),
    "spot on the upper barrier": ({"upper": 1.0, "strike": 0.9}, MARKET),
    "spot below the corridor": ({"lower": 1.1}, MARKET),
    "spot above the barrier": ({"payoff": "put", "lower": None, "upper": 0.9}, MARKET),
    "call struck below the corridor": ({"strike": 0.5}, MARKET),
    "put struck above the corridor": ({"payoff": "put", "strike": 2.0}, MARKET),
    "a corridor 1% wide": ({"lower": 0.995, "upper": 1.005, "maturity": 0.01, "dates": 3}, MARKET),
    "one day": ({"maturity": 1 / 365, "dates": 4, "lower": 0.98, "upper": 1.02}, MARKET),
    "forty years": ({"maturity": 40.0, "dates": 40, "lower": 0.3, "upper": 9.0}, MARKET),
    "rate equal to dividend": ({}, Market(1.0, 0.03, 0.03)),
    "negative rates": ({}, Market(1.0, -0.02, -0.01)),
    "tiny spot": ({"strike": 1e-3, "lower": 8e-4, "upper": 1.25e-3}, Market(1e-3, 0.05)),
    "huge spot": ({"strike": 1e5, "lower": 8e4, "upper": 1.25e5}, Market(1e5, 0.05)),
} | {f"{N} dates": ({"dates": N}, MARKET) for N in (1, 2, 3, 34, 35)}


@pytest.mark.parametrize("name", CONTRACTS)
def test_awkward_contracts_by_every_route(name):
    changes, market = CONTRACTS[name]
    inputs = (replace(BASE, **changes), market, Gaussian(0.2))
    expected, unit = oracles.quadrature(*inputs), market.spot
    result = price(*inputs, accuracy=1e-12 * unit)
    assert expected > 1e-6 * unit
    assert abs(result.value - expected) <= result.error <= 1e-12 * unit
    assert price(*inputs, FL(2048)).value == pytest.approx(expected, abs=1e-12 * unit)
    fgm = price(*inputs, FGM(4096, Exponential(12)))
    assert fgm.converged
    assert fgm.value == pytest.approx(expected, abs=1e-9 * unit)


@pytest.mark.parametrize(
    "changes", [{"strike": 1.25}, {"strike": 3.0}, {"payoff": "put", "strike": 0.7}]
)
def test_a_strike_beyond_the_far_barrier_is_worthless(changes):
    option = replace(BASE, **changes)
    for how in ({"accuracy": 1e-12}, {"method": FL(256)}, {"method": FGM(256)}):
        assert price(option, MARKET, PROCESSES["kou"], **how).value == 0
    knock_in = price(replace(option, knock="in"), MARKET, Gaussian(0.3), accuracy=1e-12)
    assert knock_in.value == pytest.approx(oracles.black_scholes(option, MARKET, 0.3), abs=1e-12)


def test_a_knock_in_with_no_barrier_never_starts():
    option = replace(BASE, lower=None, upper=None, knock="in")
    for how in ({"accuracy": 1e-12}, {"method": FGM(256)}):
        assert price(option, MARKET, PROCESSES["nig"], **how).value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("process", PROCESSES.values(), ids=PROCESSES)
def test_a_narrow_corridor_checked_often_is_worth_nearly_nothing(process):
    option = replace(BASE, lower=0.995, upper=1.005, dates=52)
    result = price(option, MARKET, process, accuracy=1e-8)
    assert result.converged
    assert 0 <= result.value < 1e-8


@pytest.mark.slow
def test_ten_thousand_dates():
    option = replace(BASE, dates=10_000, lower=0.95, upper=1.06, maturity=0.1)
    result = price(option, MARKET, Gaussian(0.2), accuracy=1e-11)
    expected = oracles.quadrature(option, MARKET, Gaussian(0.2), panels=40)
    assert abs(result.value - expected) <= result.error <= 1e-11
    kou = (paper_option(10_000), MARKET, PROCESSES["kou"])
    fgm = price(*kou, FGM(8192, Exponential(12))).value
    assert price(*kou, accuracy=1e-11).value == pytest.approx(fgm, abs=1e-11)


@pytest.mark.parametrize("sigma", [1e-4, 1e-8, 1e-14, 1e-200])
@pytest.mark.parametrize(
    ("changes", "survives"),
    [({}, True), ({"upper": 1.02}, False), ({"lower": 1.002}, True), ({"lower": 1.003}, False)],
)
def test_with_next_to_no_volatility_the_forward_path_decides(sigma, changes, survives):
    result = price(replace(BASE, **changes), MARKET, Gaussian(sigma), accuracy=1e-12)
    expected = survives * (math.exp(-0.02) - math.exp(-0.05))
    assert abs(result.value - expected) <= result.error <= 1e-12


@pytest.mark.parametrize("sigma", [1e-4, 1e-5, 1e-6])
def test_a_barrier_on_the_forward_with_little_volatility(sigma):
    """Only the last date can knock out, so the price is that with one date."""
    option = replace(BASE, lower=None, upper=math.exp(0.03))
    one_date = replace(option, dates=1, lower=math.exp(0.03 - 10 * sigma))
    expected = oracles.quadrature(one_date, MARKET, Gaussian(sigma))
    assert price(option, MARKET, Gaussian(sigma), accuracy=1e-10).value == pytest.approx(
        expected, abs=1e-10
    )


@pytest.mark.parametrize("Y", [1.98, 1.9999])
def test_a_huge_variance(Y):
    process = CGMY(1, 5, 5, Y)
    european = replace(BASE, lower=None, upper=None)
    expected = oracles.lewis(
        european, MARKET, oracles.textbook_exponent("cgmy", process.parameters)
    )
    assert price(european, MARKET, process, accuracy=1e-9).value == pytest.approx(
        expected, abs=1e-9
    )
    for option in (BASE, replace(BASE, upper=None), replace(BASE, payoff="put", lower=None)):
        result = price(option, MARKET, process, accuracy=1e-9)
        assert result.value == pytest.approx(
            price(option, MARKET, process, FL(4096)).value, abs=2e-9
        )


@pytest.mark.usefixtures("each_route")
@pytest.mark.parametrize("strike", [0.95, 1.0, 1.003])
def test_vg_at_nine_days(strike):
    option, process = BarrierOption("call", strike, 9 / 365, 1), VG(-0.14, 0.12, 0.2)
    result = price(option, MARKET, process, accuracy=1e-11)
    assert (
        abs(result.value - oracles.vg_mixture(option, MARKET, **process.parameters))
        <= result.error
        <= 1e-11
    )


@pytest.mark.usefixtures("fourier_only")
def test_vg_with_no_drift_is_extrapolated_in_m():
    """The strike sits on the density's pole. The finest grid alone is wrong by far more."""
    option, market = BarrierOption("call", 1.0, 9 / 365, 1), Market(1.0, 0.0)
    process = VG(-0.02, 0.2, 0.3)
    expected = oracles.vg_mixture(option, market, **process.parameters)
    result = price(option, market, process, accuracy=1e-10)
    assert abs(result.value - expected) <= result.error <= 1e-10
    assert price(option, market, process, result.method).value == pytest.approx(result.value, 1e-13)
    finest = replace(result.method, extrapolated=False)
    assert abs(price(option, market, process, finest).value - expected) > 1e-8


@pytest.mark.usefixtures("each_route")
@pytest.mark.parametrize("dates", [1, 12])
def test_kou_with_no_diffusion(dates):
    """With upward jumps and drift the path only rises, so the last date alone can knock out."""
    lam, eta, market = 1.0, 20.0, Market(1.0, 0.1)
    drift, k, u = 0.1 - lam / (eta - 1), math.log(1.02), math.log(1.2)
    expected = math.exp(-lam) * (math.exp(drift) - 1.02)
    for n in range(1, 30):
        stock = (
            math.exp(drift)
            * (eta / (eta - 1)) ** n
            * stats.gamma.cdf(u - drift, n, scale=1 / (eta - 1))
        )
        expected += stats.poisson.pmf(n, lam) * (
            stock - 1.02 * stats.gamma.cdf(u - drift, n, scale=1 / eta)
        )
    option = BarrierOption("call", 1.02, 1.0, dates, upper=1.2)
    result = price(option, market, Kou(0, lam, 1, eta, 10), accuracy=1e-11)
    assert k < drift < u
    assert abs(result.value - math.exp(-0.1) * expected) <= result.error <= 1e-11


@pytest.mark.slow
@pytest.mark.usefixtures("fourier_only")
def test_an_atom_too_near_a_barrier_is_not_called_converged():
    """Every grid counts half of it. It is worth 0.07 if it is inside, as it is here."""
    process, market = Kou(0, 0.2, 1, 20, 10), Market(1.0, 0.1)
    option = BarrierOption("call", 1.0, 1.0, 1, upper=math.exp(0.1 - 0.2 / 19 + 1e-13))
    with pytest.warns(AccuracyWarning):
        result = price(option, market, process, accuracy=1e-4)
    atom = math.exp(-0.3) * (option.upper - 1)
    assert abs(result.value - atom) <= result.error


@pytest.mark.slow
@pytest.mark.usefixtures("fourier_only")
def test_an_atom_that_drifts_across_a_barrier_between_two_dates():
    """Coarse grids agree on a price that is wrong by 3e-5: they cannot see on which date."""
    option = BarrierOption("put", 1.02105, 0.636221, 104, upper=1.020027)
    inputs = (option, Market(1.0, 0.014246), Kou(0, 0.38721, 0.431372, 34.8219, 7.33931))
    with pytest.warns(AccuracyWarning):
        result = price(*inputs, accuracy=5e-5)
    finer = price(*inputs, FL(2**19, Exponential(8), x_max=2.5, damping=-2.0)).value
    assert abs(result.value - finer) <= result.error


@pytest.mark.parametrize("limit", [0.0, 1.0])
def test_cgmy_is_continuous_at_its_limits(limit):
    values = [
        price(
            paper_option(4), MARKET, CGMY(4 - 3.7 * limit, 18, 12, limit + d), accuracy=1e-12
        ).value
        for d in (-1e-6, -1e-13, 0, 1e-13, 1e-6)
    ]
    assert np.ptp(values[1:4]) < 2e-12
    assert values[2] == pytest.approx((values[0] + values[-1]) / 2, abs=2e-12)


@pytest.mark.slow
@pytest.mark.usefixtures("fourier_only")
def test_vg_with_daily_dates_says_what_it_reached():
    with pytest.warns(AccuracyWarning, match="1e-12 is out of reach.* good to"):
        result = price(paper_option(252, upper=None), MARKET, PROCESSES["vg"], accuracy=1e-12)
    assert not result.converged
    assert 1e-12 < result.error < 1e-8
    assert result.value == pytest.approx(exact("vg", 252, upper=None), abs=1e-6)


def test_an_accuracy_below_rounding_is_not_claimed():
    with pytest.warns(AccuracyWarning):
        result = price(paper_option(52), MARKET, PROCESSES["kou"], accuracy=1e-300)
    assert not result.converged
    assert 1e-17 < result.error < 1e-14
    assert result.value == pytest.approx(exact("kou", 52), abs=1e-14)
