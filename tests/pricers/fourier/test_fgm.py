"""FGM's own settings, what it says when it fails, and its contracts, Greeks and ladders."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from pricers import FGM, FL, VG, BarrierOption, Exponential, Kou, Market, price, price_ladder
from support.published import (
    CONTRACT_VALUES,
    MARKET,
    PAPER_ROWS,
    PROCESSES,
    exact,
    paper_option,
)

KOU = PROCESSES["kou"]
FILTERED = FGM(2048, Exponential(12))
# Frequent large falls and a strong drift make the price change quickly with the maturity.
DRIFTING = (paper_option(252), MARKET, Kou(0.03, 8, 0.1, 40, 5))
DRIFTING_PRICE = 1.20979713e-05


def error(dates, **settings):
    result = price(paper_option(dates), MARKET, KOU, replace(FILTERED, **settings))
    return result.value - exact("kou", dates)


def test_the_new_settings_are_keywords_and_tol_keeps_its_place():
    papers = {"contour_gamma": 6, "euler_terms": 12, "euler_averaged": 20, "max_iterations": 5}
    assert FGM(64, None, 1e-8) == FGM(64, tol=1e-8, **papers)
    with pytest.raises(TypeError):
        FGM(64, None, 1e-8, 6)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("contour_gamma", value) for value in (0, -1, np.nan, 1e3, "6")],
        *[(name, value) for name in ("euler_terms", "euler_averaged") for value in (-1, 2.5)],
        *[("max_iterations", value) for value in (0, 1.5, None)],
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        FGM(64, **{name: value})


def test_the_contour_aliases_by_ten_to_the_minus_two_gamma():
    """What aliases onto n = N − 2 steps of one length is the price after 3n of them."""
    later = replace(paper_option(3 * 50 + 2), maturity=152 / 52)
    undiscounted = price(later, MARKET, KOU, FL(4096)).value * np.exp(0.05 * 100 / 52)
    for gamma in (2, 3):
        aliasing = error(52, contour_gamma=gamma, x_max=3.0)
        assert aliasing == pytest.approx(undiscounted * 10.0 ** (-2 * gamma), rel=1e-2)


def test_a_large_gamma_magnifies_rounding():
    assert abs(error(52)) < 1e-11 < 1e-9 < abs(error(52, contour_gamma=12))


def test_enough_terms_of_either_kind_give_the_trapezoid_rule():
    settings = [(50, 0), (0, 50), (30, 20), (10**6, 5000)]
    errors = {error(52, euler_terms=terms, euler_averaged=averaged) for terms, averaged in settings}
    assert len(errors) == 1
    assert abs(errors.pop()) < 1e-11


def test_a_narrow_corridor_needs_more_iterations():
    inputs = (BarrierOption("cash", None, 1.0, 4, 0.98, 1.02), MARKET, KOU)
    expected, method = price(*inputs, FL(4096)).value, FGM(4096, Exponential(12), tol=1e-14)
    once, enough = (price(*inputs, replace(method, max_iterations=most)) for most in (1, 50))
    assert (once.iterations, once.converged, enough.converged) == (1, False, True)
    assert "max_iterations=1" in once.message
    assert abs(enough.value - expected) < 1e-10 < 1e-8 < abs(once.value - expected)


@pytest.mark.slow
@pytest.mark.usefixtures("each_backend")
def test_it_says_when_euler_summation_has_failed_and_its_advice_works():
    method = FGM(8192, Exponential(12))
    result = price(*DRIFTING, method)
    assert abs(result.value - DRIFTING_PRICE) > 1e-9
    assert not result.converged
    assert "Euler summation" in result.message
    assert "euler_terms" in result.message
    result = price(*DRIFTING, replace(method, M=4096, euler_terms=60))
    assert (result.converged, result.message) == (True, "")
    assert result.value == pytest.approx(DRIFTING_PRICE, abs=1e-11)


@pytest.mark.parametrize(("terms", "averaged"), [(0, 0), (0, 8), (3, 3), (40, 0)])
def test_too_few_terms_are_flagged(terms, averaged):
    method = replace(FILTERED, euler_terms=terms, euler_averaged=averaged)
    result = price(paper_option(252), MARKET, KOU, method)
    assert abs(result.value - exact("kou", 252)) > 1e-9
    assert "Euler summation" in result.message


@pytest.mark.parametrize("row", PAPER_ROWS, ids=str)
def test_none_of_the_papers_rows_is_flagged(row):
    method = FGM(row.M, Exponential(12), row.tol)
    assert price(paper_option(row.N), MARKET, PROCESSES[row.process], method).message == ""


def test_uneven_dates_are_refused_and_an_even_list_is_not():
    with pytest.raises(ValueError, match="FGM needs evenly spaced dates"):
        price(replace(paper_option(3), dates=[0.1, 0.5, 1.0]), MARKET, KOU, FILTERED)
    listed = replace(paper_option(4), dates=[0.25, 0.5, 0.75, 1.0])
    assert price(listed, MARKET, KOU, FILTERED) == price(paper_option(4), MARKET, KOU, FILTERED)


@pytest.mark.parametrize(
    "row", [r for r in CONTRACT_VALUES if r.option.even and not isinstance(r.process, VG)], ids=str
)
def test_every_contract_and_its_greeks(row):
    """The inversion's floor is far above the table's tolerances, and grows with each derivative."""
    result = price(*row[:3], FGM(4096, Exponential(12), tol=1e-13), greeks=True)
    size, spot = row.option.size(row.market), row.market.spot
    assert result.value == pytest.approx(row.price.value, abs=1e-9 * size)
    if row.delta:
        assert result.delta == pytest.approx(row.delta.value, abs=1e-8 * size / spot)
        assert result.gamma == pytest.approx(row.gamma.value, abs=1e-6 * size / spot**2)


BARRIERS = [(0.8, 1.2), (0.85, None), (None, 1.25)]


@pytest.mark.parametrize(
    ("rate", "barriers"), list(itertools.product([-0.3, 0.0, 0.05, 16.0], BARRIERS))
)
def test_a_rebate_on_the_hit_is_discounted_at_any_rate(rate, barriers):
    """FL adds the coupons date by date. The last rate puts their pole inside the usual circle."""
    option = BarrierOption("put", 1.0, 1.0, 40, *barriers, rebate=0.3)
    inputs = (option, Market(1, rate, rate), KOU)
    assert price(*inputs, FILTERED).value == pytest.approx(price(*inputs, FL(4096)).value, abs=1e-9)


@pytest.mark.usefixtures("each_backend")
@pytest.mark.parametrize("barriers", BARRIERS)
def test_greeks_are_the_derivatives_of_the_raw_price_even_on_a_poor_grid(barriers):
    option = BarrierOption("call", 1.0, 1.0, 12, *barriers, rebate=0.05)
    method = FGM(62, Exponential(12), tol=1e-3, contour_gamma=2)
    result, step = price(option, MARKET, KOU, method, greeks=True), 2e-4
    assert result.value == price(option, MARKET, KOU, method).value
    spots = [1 - step, 1, 1 + step]
    down, middle, up = price_ladder(option, MARKET, KOU, result.method, spots=spots).value
    assert result.delta == pytest.approx((up - down) / (2 * step), abs=1e-6)
    assert result.gamma == pytest.approx((up - 2 * middle + down) / step**2, abs=1e-4)


@pytest.mark.parametrize("barriers", BARRIERS)
@pytest.mark.parametrize(("payoff", "knock"), [("call", "out"), ("digital-put", "in")])
def test_a_ladder_equals_a_loop_over_fl(payoff, knock, barriers):
    option = BarrierOption(payoff, 1.0, 1.0, 12, *barriers, knock, rebate=0.02)
    spots, strikes = [0.78, 1.0, 1.3], [0.7, 1.05, 1.4]
    method = replace(FILTERED, tol=1e-13)
    ladder = price_ladder(option, MARKET, KOU, method, spots=spots, strikes=strikes, greeks=True)
    for (i, spot), (j, strike) in itertools.product(enumerate(spots), enumerate(strikes)):
        contract = replace(option, strike=strike), replace(MARKET, spot=spot)
        one = price(*contract, KOU, FL(2048), greeks=True)
        assert ladder.value[i, j] == pytest.approx(one.value, abs=1e-9)
        assert ladder.gamma[i, j] == pytest.approx(one.gamma, abs=1e-6)
