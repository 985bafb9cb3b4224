"""The engine with changing terms, lookbacks, ladders and survival curves, and its budget."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from benchmarks.closed_forms import by_spitzer
from pricers import (
    VG,
    BarrierOption,
    Galerkin,
    Gaussian,
    Kou,
    LookbackOption,
    Market,
    Steps,
    price,
)
from pricers.galerkin import engine, moving, survival
from pricers.galerkin.solver import TooMuchWorkError
from pricers.request import Request
from support.galerkin import covers, refined
from support.gaussian_paths import barrier_price, lookback_price
from support.images import continuous_price
from support.published import LOOKBACKS, MARKET, PROCESSES, SLOW_DECAY, TERMS, paper_option

SIGMA, FLAT = 0.25, Market(100, 0.05, 0.02)
CURVED = Market(100, Steps({0.3: -0.02, 0.5: 0.09, 1: 0.04}), 0.01)
ATOM = Kou(0, 3, 0.3, 40, 12)


@pytest.fixture
def spent(monkeypatch):
    """The counted seconds of each call of the engine."""
    budgets, make = [], engine._budget

    def watched(effort):
        budgets.append((budget := make(effort), budget.seconds))
        return budget

    monkeypatch.setattr(engine, "_budget", watched)
    return lambda: [start - budget.seconds for budget, start in budgets]


@pytest.mark.parametrize(
    "row", [*TERMS, *(row for row in LOOKBACKS if not row.option.continuous)], ids=str
)
def test_independent_prices(row):
    result = refined(row.option, row.process, 1e-10 * row.market.spot, row.market)
    assert covers(result, row.price.value, row.price.tolerance)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    payoff=st.sampled_from(["call", "put", "digital-put", "cash"]),
    lower=st.lists(st.sampled_from([None, 70, 90, 104]), min_size=2, max_size=2),
    upper=st.lists(st.sampled_from([None, 110, 135]), min_size=2, max_size=2),
    paid=st.tuples(st.integers(1, 8), st.sampled_from([0.5, 6, 80])),
    rebate=st.sampled_from([0, 0.5]),
    digits=st.integers(4, 10),
)
def test_drawn_terms_against_quadrature(payoff, lower, upper, paid, rebate, digits):
    levels = (Steps(dict(zip((0.5, 1), each, strict=True))) for each in (lower, upper))
    option = BarrierOption(payoff, 100, 1, 4, *levels, rebate=rebate)
    market, size = replace(CURVED, cash_dividends={paid[0] / 8: paid[1]}), option.size(CURVED)
    result = refined(option, Gaussian(SIGMA), size * 0.1**digits, market)
    assert covers(result, barrier_price(option, market, SIGMA), 1e-12 * size)


@pytest.mark.parametrize("row", [row for row in SLOW_DECAY if row.option.count == 52], ids=str)
def test_a_dividend_of_next_to_nothing_changes_no_price(row):
    """It puts a law with a spike on the moving meshes, where a published price is known."""
    market = replace(row.market, cash_dividends={0.37 * row.option.maturity: 1e-15})
    assert covers(
        refined(row.option, row.process, 1e-10 * market.spot, market), row.price, row.tolerance
    )


def exponential_jumps(times, barrier, lam, eta, drift):
    """P(no hit) if jumps are only down, and the spike is over the barrier on the last two dates."""
    counts, (before, T) = np.arange(1, 30), times[-2:]
    first, last = drift * before - barrier, drift * T - barrier

    def beyond(t, size):
        return stats.poisson.pmf(counts, lam * t) @ stats.gamma.sf(size, counts, scale=1 / eta)

    def caught_up(z):
        density = stats.gamma.pdf(z, counts, scale=1 / eta)
        return stats.poisson.pmf(counts, lam * before) @ density * beyond(T - before, last - z)

    return beyond(before, last) + integrate.quad(caught_up, first, last, epsabs=1e-14)[0]


@pytest.mark.slow
def test_an_atom_meets_the_fronts_of_uneven_dates():
    times = [(i / 50) ** 1.1 for i in range(1, 51)]
    drift = 0.05 + 3 / 13
    barrier = drift * (times[-2] - 1e-4)
    option = BarrierOption("cash", None, 1, times, upper=math.exp(barrier))
    result = refined(option, Kou(0, 3, 0, 40, 12), 1e-10, Market(1, 0.05))
    assert covers(result, math.exp(-0.05) * exponential_jumps(times, barrier, 3, 12, drift), 1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dates", "upper", "process", "accuracy", "spots"),
    [
        (252, 1.2, ATOM, 1e-8, np.linspace(0.7, 1.3, 61)),
        ([(i / 24) ** 1.1 for i in range(1, 25)], 1.2, VG(-0.2, 0.3, 2), 1e-8, [1]),
        ([(i / 50) ** 1.1 for i in range(1, 51)], 1.1, ATOM, 1e-6, [1]),
        ([d / 365 for d in range(1, 366) if d % 7 < 5], 1.1, VG(-0.3, 0.25, 0.5), 1e-10, [1]),
    ],
    ids=["ladder", "vg", "atom", "business days"],
)
def test_hard_cases_converge_on_little_work(dates, upper, process, accuracy, spots, spent):
    option = BarrierOption("call", 1, 1, dates, upper=upper)
    assert refined(option, process, accuracy, Market(1, 0.05), spots=spots).converged
    assert spent()[0] < 1


def test_a_curve_whose_mean_drift_is_nil_needs_no_more_cells():
    """The cells at a barrier follow each step's own drift."""
    process, option = VG(-0.02, 0.2, 0.5), BarrierOption("put", 1, 1, 52, 0.8, 1.2)
    result = refined(option, process, 1e-8, Market(1, Steps({0.5: 0.06, 1: -0.06 + 1e-6})))
    assert result.converged
    assert result.method.M < 1000


@pytest.mark.slow
def test_a_ladder_is_its_prices_for_less_work(spent):
    option, spots = BarrierOption("call", 1, 1, 26, upper=1.2), [1.15, 0.8, 1.0, 1.1, 1.19]
    process, market = VG(-0.3, 0.25, 0.5), Market(1, 0.05)
    ladder = refined(option, process, 1e-8, market, greeks=True, spots=spots)
    for i, spot in enumerate(spots):
        one = refined(option, process, 1e-8, replace(market, spot=spot), greeks=True)
        assert covers(one, ladder.value[i, 0], ladder.error[i, 0])
        assert abs(one.gamma - ladder.gamma[i, 0]) <= one.gamma_error + ladder.gamma_error[i, 0]
    assert ladder.converged
    assert spent()[0] < 1.5 * sum(spent()[1:])


@pytest.mark.slow
def test_a_ladder_in_pieces_keeps_its_order(monkeypatch):
    monkeypatch.setattr(engine, "_WORTH_CUTTING", 0.0)
    monkeypatch.setattr(engine, "_GAIN", 0.0)
    option, spots, strikes = BarrierOption("put", 100, 1, 4, 85), [105, 90, 100, 95], [110, 95]
    ladder = refined(option, Gaussian(SIGMA), 1e-8, FLAT, spots=spots, strikes=strikes)
    expected = [
        [barrier_price(replace(option, strike=K), replace(FLAT, spot=S), SIGMA) for K in strikes]
        for S in spots
    ]
    assert np.all(np.abs(ladder.value - expected) <= ladder.error + 1e-11)
    assert ladder.converged


@pytest.mark.slow
def test_the_work_stays_within_the_effort(spent):
    option = BarrierOption("call", 1, 1, [(i / 24) ** 1.1 for i in range(1, 25)], upper=1.2)
    case = option, VG(-0.2, 0.3, 2), 1e-8, Market(1, 0.05)
    short, full = refined(*case, effort=0.03), refined(*case)
    assert not short.converged
    assert "effort=" in short.message
    assert covers(full, short.value, short.error)
    assert spent()[0] <= 0.03 * 7 < spent()[1]
    with pytest.raises(TooMuchWorkError, match="raise effort="):
        refined(*case, effort=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("market", [FLAT, CURVED], ids=["flat", "curved"])
@pytest.mark.parametrize(
    ("payoff", "strike", "extremum"), [("put", None, 110), ("call", None, 90), ("put", 90, None)]
)
def test_a_lookbacks_greeks_against_quadrature(payoff, strike, extremum, market):
    option, h = LookbackOption(payoff, strike, 1, 4, extremum), 0.02
    down, here, up = (
        lookback_price(option, replace(market, spot=100 + e), SIGMA) for e in (-h, 0, h)
    )
    result = refined(option, Gaussian(SIGMA), 1e-8, market, greeks=True)
    assert covers(result, here, 1e-10)
    assert result.delta == pytest.approx((up - down) / (2 * h), abs=1e-6)
    assert result.gamma == pytest.approx((up - 2 * here + down) / h**2, abs=1e-6)


@pytest.mark.parametrize("payoff", ["call", "put"])
@pytest.mark.parametrize("process", [ATOM, VG(-0.3, 0.25, 0.5), Kou(0.1, 3, 0.5, 2.5, 3)], ids=str)
def test_lookbacks_against_spitzers_recursion(payoff, process):
    option = LookbackOption(payoff, None, 0.5, 6)
    exact = by_spitzer(option, MARKET, process)
    assert covers(refined(option, process, 1e-10), exact.value, exact.error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dates", "market"),
    [
        (8, FLAT),
        (8, replace(CURVED, cash_dividends={0.5: 3})),
        ("continuous", replace(FLAT, cash_dividends={0.5: 3})),
    ],
    ids=["even", "changing", "continuous"],
)
def test_a_survival_curve_against_quadrature(dates, market):
    option, times = BarrierOption("cash", None, 1, dates, 85, 130), np.array([0.5, 0.125, 1, 0.75])
    curve = survival(Request.single(option, market, Gaussian(SIGMA)), times, 1e-9)
    assert curve.converged
    for t, value, error in zip(times.tolist(), curve.value, curve.error, strict=True):
        short = replace(option, maturity=t, dates=dates if option.continuous else round(8 * t))
        worth = continuous_price if option.continuous else barrier_price
        discount = Request.single(short, market, Gaussian(SIGMA)).discount
        assert abs(value - worth(short, market, SIGMA) / discount) <= error + 1e-12


def test_a_survival_curve_falls_where_the_atom_hits():
    option, market = BarrierOption("cash", None, 1, 12, upper=1.1), Market(1, 0)
    curve = survival(Request.single(option, market, ATOM), np.array(option.times), 1e-9)
    for n in (6, 7, 8):
        short = replace(option, maturity=n / 12, dates=n)
        assert covers(refined(short, ATOM, 1e-10, market), curve.value[n - 1], curve.error[n - 1])
    assert curve.converged
    assert np.diff(curve.value).min() < -0.1


@pytest.mark.parametrize("M", [2, 16, 64, 256])
def test_the_method_keeps_to_its_budget_under_changing_terms(M, monkeypatch):
    sizes, build = [], moving.step_matrix
    monkeypatch.setattr(
        moving, "step_matrix", lambda k, mesh: sizes.append(mesh.size) or build(k, mesh)
    )
    row = TERMS[6]
    error = abs(price(*row[:3], Galerkin(M)).value - row.price.value)
    assert 0 < max(sizes) <= M
    assert error < {2: 100, 16: 10, 64: 1e-2, 256: 1e-8}[M]


def test_the_method_of_a_result_can_be_pasted():
    method = refined(paper_option(52), PROCESSES["vg"], 1e-8).method
    assert eval(repr(method)) == Galerkin(method.M)
