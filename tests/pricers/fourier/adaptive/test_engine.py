"""The Fourier engine by itself, whichever engine `accuracy=` would choose."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pricers
from benchmarks.closed_forms import closed_form
from benchmarks.edge_cases import request
from pricers import FL, VG, BarrierOption, Galerkin, Gaussian, Kou, LogStable, Market, Merton, price
from pricers.fourier.adaptive import Budget, OutOfPatience, fourier
from pricers.request import Request
from support.published import CONTRACT_VALUES, MARKET, OUTSIDE_VALUES, PROCESSES, paper_option

ESTIMATES = {"value": "error", "delta": "delta_error", "gamma": "gamma_error"}


def ladder(
    option, market, process, accuracy, spots=None, strikes=None, greeks=False, patience=None
):
    spots, strikes = np.array(spots or [market.spot]), np.array(strikes or [option.strike or 1.0])
    budget = Budget(patience, declines=True) if patience else Budget()
    return fourier(Request(option, market, process, spots, strikes, greeks), accuracy, budget)


def one(*args, **kwargs):
    return ladder(*args, **kwargs).single()


def assert_agree(result, other, at=None):
    for name, estimate in ESTIMATES.items():
        if getattr(other, name) is not None:
            value, error = (np.asarray(getattr(result, n))[at or ()] for n in (name, estimate))
            assert abs(value - getattr(other, name)) <= error + getattr(other, estimate), name


def _reached(row):
    """VG takes seconds here with many dates, and is the other engine's."""
    return row.option.count <= (26 if isinstance(row.process, VG) else 1000)


@pytest.mark.parametrize("row", [*filter(_reached, CONTRACT_VALUES + OUTSIDE_VALUES)], ids=str)
def test_known_prices_and_greeks(row):
    case = row.option, row.market, row.process
    result = one(*case, row.price.tolerance / 2, greeks=row.delta is not None)
    assert result.converged
    for name, known in (("value", row.price), ("delta", row.delta), ("gamma", row.gamma)):
        if known:
            assert getattr(result, name) == pytest.approx(known.value, abs=known.tolerance), name


@pytest.mark.parametrize("payoff", ["call", "put", "digital-call", "digital-put"])
@pytest.mark.parametrize("accuracy", [1e-3, 1e-7, 1e-12])
@pytest.mark.parametrize("process", [Gaussian(0.01), Gaussian(2), Merton(0.1, 3, -0.1, 0.05)])
def test_each_greek_is_within_its_estimate_of_the_closed_form(process, accuracy, payoff):
    case = BarrierOption(payoff, 1.02, 0.7, 5), MARKET, process
    result = one(*case, accuracy, greeks=True)
    assert_agree(result, closed_form(*case))
    assert result.gamma_error < 1e4 * accuracy


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1036))
def test_a_ladder_equals_a_loop_and_the_method_gives_the_price_again(seed):
    (option, market, _), accuracy, greeks = request(seed)
    process = [PROCESSES["kou"], Merton(0.2, 1, -0.1, 0.1), LogStable(1.7, 0.15)][seed % 3]
    option = replace(option, dates=min(option.count, 12)) if option.even else option
    accuracy = max(accuracy, 1e-9 * option.size(market))
    spots = [market.spot * x for x in (1.04, 0.7, 1, 1.04, 1.5)[: (1, 2, 5)[seed // 3 % 3]]]
    strikes = [option.strike * x for x in (1, 1.3, 0.8, 0.97, 1.1, 0.9)[: (6, 1)[seed // 9 % 2]]]
    together = ladder(option, market, process, accuracy, spots, strikes, greeks)
    assert together.converged
    for i, j in np.ndindex(len(spots), len(strikes)):
        case = replace(option, strike=strikes[j]), replace(market, spot=spots[i]), process
        alone = one(*case, accuracy, greeks=greeks)
        assert_agree(together, alone, (i, j))
    again = price(*case, alone.method, greeks=greeks).value
    assert again == pytest.approx(alone.value, abs=1e-13 * option.size(market))


def test_a_ladder_over_many_orders_of_magnitude():
    option, spots = BarrierOption("put", 1.0, 0.1, 1), [1e-3, 0.5, 0.99, 1.0, 30.0, 1e5]
    together = ladder(option, MARKET, Gaussian(0.01), 1e-11, spots)
    assert together.converged
    for i, spot in enumerate(spots):
        assert_agree(
            together,
            replace(
                closed_form(option, replace(MARKET, spot=spot), Gaussian(0.01)),
                delta=None,
                gamma=None,
            ),
            (i, 0),
        )


@pytest.mark.parametrize("payoff", ["put", "digital-put", "cash"])
@pytest.mark.parametrize("dates", [1, 5, [0.1, 0.5, 1.0]])
def test_a_rebate_where_the_open_side_has_no_moments(payoff, dates):
    option = BarrierOption(payoff, 1.0, 1.0, dates, upper=1.1, rebate=0.1)
    result = one(option, MARKET, LogStable(1.9, 0.1), 1e-9)
    assert result.converged
    other = price(option, MARKET, LogStable(1.9, 0.1), Galerkin(600)).value
    assert abs(result.value - other) <= result.error


def test_dates_with_no_two_steps_alike():
    times = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.1, 15))
    option = BarrierOption("call", 1.0, times[-1], list(times), 0.85, 1.3, rebate=0.02)
    result = one(option, MARKET, PROCESSES["kou"], 1e-11, greeks=True)
    plain = price(option, MARKET, PROCESSES["kou"], FL(2048), greeks=True)
    assert_agree(result, replace(plain, error=1e-14, delta_error=1e-12, gamma_error=1e-10))


def test_there_is_no_greek_where_the_path_with_no_jumps_ends_on_the_strike():
    process, market = Kou(0, 0.2, 1, 20, 10), Market(1.0, 0.1)
    option = BarrierOption("call", math.exp(0.1 - 0.2 / 19), 1.0, 1)
    result = one(option, market, process, 1e-3, greeks=True)
    assert result.converged
    assert np.isnan([result.delta, result.gamma, result.delta_error]).all()
    assert "atom" in result.message


def test_patience_changes_no_price():
    option = paper_option(252, upper=None)
    quick = (option, MARKET, PROCESSES["kou"], 1e-10)
    assert one(*quick, patience=0.01) == one(*quick)
    with pytest.raises(OutOfPatience):
        ladder(*quick, patience=1e-5)


def test_declining_solves_nothing(monkeypatch):
    monkeypatch.delattr("pricers.fourier.adaptive.recursion.Stepper")
    for name in ("vg", "nig"):
        with pytest.raises(OutOfPatience):
            ladder(paper_option(252, upper=None), MARKET, PROCESSES[name], 1e-10, patience=0.008)


@pytest.mark.parametrize("process", [PROCESSES["kou"], Merton(0, 1, -0.1, 0), VG(0, 0.2, 0.05)])
def test_the_method_prints_as_it_can_be_pasted(process):
    method = one(paper_option(12), MARKET, process, 1e-6).method
    assert eval(repr(method), vars(pricers)) == method
    assert "False" not in repr(method)
