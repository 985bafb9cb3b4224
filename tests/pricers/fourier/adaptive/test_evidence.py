"""`price(accuracy=...)` against values that were found another way."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.cases import MODELS, random_case
from pricers import (
    FL,
    NIG,
    VG,
    BarrierOption,
    Gaussian,
    Kou,
    LogStable,
    Market,
    Meixner,
    Merton,
    price,
)
from support import oracles
from support.published import MARKET, PROCESSES, REFERENCES


@pytest.mark.slow
@pytest.mark.usefixtures("each_route")
@pytest.mark.parametrize("row", REFERENCES, ids=str)
def test_every_reference_price(row):
    accuracy = row.tolerance if row.tolerance < 1e-12 else row.tolerance / 10
    result = price(row.option, row.market, row.process, accuracy=accuracy)
    assert result.converged
    assert result.error <= accuracy
    assert result.value == pytest.approx(row.price, abs=row.tolerance)


def logarithmic(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    payoff=st.sampled_from(["call", "put"]),
    spot=logarithmic(1e-3, 1e5),
    sigma=logarithmic(1e-9, 20),
    maturity=logarithmic(1e-4, 50),
    rate=st.floats(-0.05, 0.2),
    dividend=st.floats(0, 0.1),
    deviations=st.floats(-8, 8),
    accuracy=logarithmic(1e-17, 1e-2),
)
@pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")
def test_the_error_covers_black_scholes_down_to_rounding(
    payoff, spot, sigma, maturity, rate, dividend, deviations, accuracy
):
    moneyness = (rate - dividend) * maturity + deviations * min(sigma * math.sqrt(maturity), 1)
    option = BarrierOption(payoff, spot * math.exp(moneyness), maturity, dates=7)
    market = Market(spot, rate, dividend)
    size = max(spot, option.strike * math.exp(-rate * maturity))
    result = price(option, market, Gaussian(sigma), accuracy=accuracy * size)
    assert abs(result.value - oracles.black_scholes(option, market, sigma)) <= result.error
    assert result.value >= 0
    assert result.converged or accuracy < 1e-11


@pytest.mark.parametrize("accuracy", [1e-4, 1e-8, 1e-13])
@pytest.mark.parametrize(
    ("process", "option"),
    [
        (Gaussian(0.2), BarrierOption("call", 1.0, 1.0, 100, lower=0.9)),
        (Gaussian(0.3), BarrierOption("put", 1.1, 0.5, 35, upper=1.15)),
        (Merton(0.15, 2, -0.1, 0.1), BarrierOption("put", 1.0, 1.0, 12, 0.7, 1.1)),
        (NIG(15, -5, 0.5), BarrierOption("call", 1.1, 1.0, 12, 0.8, 1.2)),
        (NIG(20, 4, 0.6), BarrierOption("put", 1.0, 2.0, 4, upper=1.1)),
        (Meixner(0.3, -0.8, 1.2), BarrierOption("call", 0.9, 1.0, 6, 0.8, 1.3)),
    ],
)
def test_price_space_quadrature(process, option, accuracy):
    expected = oracles.quadrature(
        option, MARKET, process, 12 if option.lower and option.upper else 50
    )
    result = price(option, MARKET, process, accuracy=accuracy)
    assert abs(result.value - expected) <= result.error <= accuracy


@pytest.mark.slow
@pytest.mark.usefixtures("fourier_only")
@pytest.mark.parametrize("dates", [1, 2, 12, 120])
@pytest.mark.parametrize(("payoff", "barrier"), [("call", {"lower": 0.7}), ("put", {"upper": 1.4})])
def test_a_long_open_side_is_priced_by_parity_and_a_rebate(payoff, barrier, dates):
    """The jumps towards the open side are so large that the window would be over 8 long."""
    process = Merton(0.4, 0.5, 0.9 if payoff == "call" else -1.5, 0.2)
    option = BarrierOption(payoff, 1.0, 1.0, dates, **barrier)
    expected = oracles.quadrature(option, MARKET, process, panels=70, far=13.0)
    result = price(option, MARKET, process, accuracy=1e-7)
    assert result.method.x_max < 9
    assert abs(result.value - expected) <= result.error <= 1e-7


def _steps(process, dt, shape, rng):
    """Risk-neutral steps, drawn from each process's definition rather than its exponent."""
    if isinstance(process, VG):
        clock = rng.gamma(dt / process.nu, process.nu, shape)
        steps = process.theta * clock + process.sigma * np.sqrt(clock) * rng.normal(size=shape)
    elif isinstance(process, Kou):
        up, down = (rng.poisson(process.lam * dt * p, shape) for p in (process.p, 1 - process.p))
        steps = rng.gamma(up, 1 / process.eta1) - rng.gamma(down, 1 / process.eta2)
    else:
        scale = process.sigma * dt ** (1 / process.alpha)
        steps = stats.levy_stable.rvs(process.alpha, -1, 0, scale, shape, random_state=rng)
    psi = oracles.textbook_exponent(type(process).__name__.lower(), process.parameters)
    return steps + dt * (0.03 - float(psi(-1j).real))


@pytest.mark.slow
@pytest.mark.parametrize(
    "process", [PROCESSES["vg"], Kou(0, 3, 0.3, 10, 5), LogStable(1.4, 0.1)], ids=str
)
@pytest.mark.parametrize(
    "barriers", [{"lower": 0.9}, {"upper": 1.08}, {"lower": 0.85, "upper": 1.2}], ids=str
)
def test_simulation_where_no_density_is_at_hand(process, barriers):
    steps = _steps(process, 1 / 6, (300_000, 6), np.random.default_rng(1))
    for payoff in ("call", "put"):
        option = replace(BarrierOption(payoff, 1.0, 1.0, 6), **barriers)
        mean, noise = oracles.monte_carlo(option, MARKET, steps)
        assert price(option, MARKET, process, accuracy=1e-7).value == pytest.approx(
            mean, abs=4 * noise
        )


@pytest.mark.slow
@pytest.mark.parametrize("model", [Gaussian, Merton, Kou, NIG, Meixner])
def test_the_error_covers_plain_fl_which_shares_none_of_its_windows(model):
    for seed in range(MODELS.index(model), 900, len(MODELS)):
        option, market, process = random_case(seed, dates=(1, 2, 3, 12))
        rng = np.random.default_rng(seed)
        market = replace(market, spot=market.spot * math.exp(0.2 * rng.normal()))
        if getattr(process, "sigma", None) == 0:  # Plain FL would be the less accurate one.
            process = replace(process, sigma=0.05)
        coarse, fine = (price(option, market, process, FL(M)).value for M in (4096, 8192))
        doubt = 10 * abs(coarse - fine) + 1e-11 * market.spot
        result = price(option, market, process, accuracy=market.spot * 10 ** rng.uniform(-8, -2))
        assert abs(result.value - fine) <= result.error + doubt, seed
