"""Corners where an estimate is easily too small, or a bound infinite.

The prices in figures are from mixtures and quadratures in extended precision.
"""

from dataclasses import dataclass

import mpmath as mp
import pytest

from benchmarks.closed_forms import closed_form
from benchmarks.edge_cases import near_gaussian
from benchmarks.own_processes import Sum, TextbookCGMY
from pricers import (
    CGMY,
    VG,
    BarrierOption,
    Gaussian,
    Kou,
    Market,
    Merton,
    price,
)
from pricers.processes.base import model_of
from support import oracles

MARKET = Market(1, 0.05)
pytestmark = pytest.mark.usefixtures("fourier_only")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")
def test_a_spike_away_from_the_drift_that_sits_on_the_strike():
    option = BarrierOption("digital-put", 0.90488, 1 / 52, 1)
    process = Sum(CGMY(1, 5, 5, 0.2), Merton(0, 0.05, -0.1, 0))
    result = price(option, MARKET, process, accuracy=1e-6)
    assert abs(result.value - 0.015346380536631) <= result.error < 1e-3


@pytest.mark.parametrize("strike", [0.9, 0.9046, 0.9052, 0.82])
def test_a_spike_away_from_the_drift_that_a_grid_can_resolve(strike):
    """Given the count of jumps, it is a European under VG, which is a mixture of normal laws."""
    option = BarrierOption("digital-put", strike, 1 / 52, 1)
    process = Sum(VG(-0.1, 0.2, 0.1), Merton(0, 0.05, -0.1, 0))
    result, exact = (
        price(option, MARKET, process, accuracy=1e-6),
        closed_form(option, MARKET, process),
    )
    assert abs(result.value - exact.value) <= result.error <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("process", [*near_gaussian(1e3), *near_gaussian(1e7)], ids=str)
def test_every_process_near_its_gaussian_limit(process):
    option, name = BarrierOption("call", 1.0, 1.0, 1), type(process).__name__.lower()
    exponent = oracles.textbook_exponent(name, process.parameters)
    result = price(option, MARKET, process, accuracy=1e-12)
    expected = oracles.lewis(option, MARKET, mp.workdps(50)(exponent))
    assert abs(result.value - expected) <= result.error <= 1e-12


@pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")
@pytest.mark.parametrize(("model", "reached"), [(CGMY, 1e-12), (TextbookCGMY, 1e-5)])
def test_the_estimate_counts_what_a_users_formula_cancels(model, reached):
    option = BarrierOption("digital-call", 1, 1, 1)
    result = price(option, MARKET, model(7.1e5, 1e5, 1e5, 0.5), accuracy=1e-12)
    assert abs(result.value - 0.532661664999914) <= result.error <= reached


@pytest.mark.parametrize(
    ("option", "process", "expected"),
    [
        (BarrierOption("put", 2, 1, 1, upper=1.2), Kou(0, 5, 0, 3, 2), 1.0545369380812841),
        (BarrierOption("call", 1, 1, 1, lower=0.9), Kou(0, 1, 1, 3, 10), 0.24864098056948),
    ],
)
@pytest.mark.parametrize(("accuracy", "greeks"), [(1e-4, False), (1e-8, True)])
def test_one_date_with_jumps_only_towards_the_open_side(
    option, process, expected, accuracy, greeks
):
    result = price(option, MARKET, process, accuracy=accuracy, greeks=greeks)
    assert abs(result.value - expected) <= result.error <= accuracy


def test_a_subclass_is_its_model_until_it_changes_a_formula():
    @dataclass(frozen=True)
    class Named(Merton):
        delta: float = 0.0
        name: str = "mine"

    class Changed(Merton):
        def _jump(self, xi):
            return 2 * super()._jump(xi)

    assert model_of(Named(0, 1, -0.1)) is Merton
    assert model_of(Changed(0, 1, -0.1, 0)) is None
    assert model_of(Sum(Gaussian(0.1), Gaussian(0.1))) is None
    option = BarrierOption("call", 1, 1, 12, lower=0.85)
    for process, same in ((Named(0, 1, -0.1), -0.1), (Changed(0, 1, -0.1, 0), -0.2)):
        result = price(option, MARKET, process, accuracy=1e-10)
        expected = closed_form(option, MARKET, Merton(0, 1, same, 0)).value
        assert abs(result.value - expected) <= result.error <= 1e-10
