"""COS against its authors' tables and formulas, and on every model."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases import random_case
from pricers import COS, Exponential, price
from pricers.claim import Claim
from pricers.fourier.cos import Series
from pricers.fourier.cos_interval import Interval
from pricers.request import Request
from support.published import MARKET, OUTSIDE_VALUES, PROCESSES, exact, paper_option

TABLES = [row for row in OUTSIDE_VALUES if "Fang and Oosterlee" in row.source]


@pytest.mark.parametrize("row", TABLES, ids=str)
def test_it_reproduces_fang_and_oosterlees_tables(row):
    M = 1024 if row.option.count == 12 else 8192
    assert price(*row[:3], COS(M)).value == pytest.approx(row.price.value, abs=row.price.tolerance)


def test_it_converges_exponentially_on_the_papers_nig_call():
    errors = [
        abs(price(paper_option(52), MARKET, PROCESSES["nig"], COS(M)).value - exact("nig", 52))
        for M in (256, 512, 1024, 4096)
    ]
    assert errors[0] / errors[1] < errors[1] / errors[2]
    assert errors[-1] < 1e-14


@pytest.mark.parametrize("M", [2, 7, 24])
def test_the_fft_gives_the_papers_sums_term_by_term(M):
    """Few terms are far from converged, so only the same scheme gives the same number."""
    claim, a, b = Claim.of(Request.single(paper_option(5), MARKET, PROCESSES["nig"])), -0.6, 0.5
    u = np.pi * np.arange(M) / (b - a)
    Psi = np.exp(claim.dt * claim.exponent(u + 0j)) * np.where(u == 0, 0.5, 1)
    nodes, weights = np.polynomial.legendre.leggauss(100)

    def coefficients(function, low, high):
        x = low + (high - low) * (nodes + 1) / 2
        return np.cos(np.outer(u, x - a)) @ (weights * function(x)) * (high - low) / (b - a)

    def earlier(V):
        return lambda x: (np.exp(1j * np.outer(x - a, u)) @ (Psi * V)).real

    V = coefficients(lambda x: np.exp(x) - 1.1, claim.log_strike, claim.upper)
    for _ in range(4):
        V = coefficients(earlier(V), claim.lower, claim.upper)
    for x in (np.zeros(1), np.array([0.0, 0.1])):  # One spot goes forward, and two go back.
        series = Series(replace(claim, x=x), Interval(a, b, 0.0), M, None)
        values = series.values()
        assert values.ravel() == pytest.approx(earlier(V)(x), abs=1e-15)


@pytest.mark.parametrize("seed", range(300, 336))
def test_it_covers_every_model(seed):
    """The tolerance is set by the slowest models: VG and its kin, and a log-stable put."""
    case = random_case(seed, dates=(1, 2, 5, 12))
    expected = price(*case, accuracy=1e-7 * case.market.spot).value
    found = price(*case, COS(2**14, Exponential(12))).value
    assert found == pytest.approx(expected, abs=1e-5 * case.market.spot)


def test_its_filter_speeds_it_up_under_vg():
    option, vg = paper_option(4), PROCESSES["vg"]
    expected = price(option, MARKET, vg, accuracy=1e-12).value
    plain, filtered = (
        abs(price(option, MARKET, vg, COS(4096, filter)).value - expected)
        for filter in (None, Exponential(12))
    )
    assert filtered < plain / 10
