"""Which engine `accuracy=` takes, and what it says of it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.closed_forms import by_paths
from pricers import (
    AccuracyWarning,
    BarrierOption,
    Galerkin,
    LadderResult,
    LogStable,
    Market,
    Merton,
    price,
    price_ladder,
    to_accuracy,
)
from pricers.fourier.adaptive import Budget
from support.published import MARKET, PROCESSES, exact, paper_option


@pytest.mark.parametrize(("name", "graded"), [("kou", False), ("vg", True)])
@pytest.mark.parametrize("greeks", [False, True])
def test_the_method_names_the_engine_and_gives_the_price_again(name, graded, greeks):
    inputs = paper_option(252), MARKET, PROCESSES[name]
    result = price(*inputs, accuracy=1e-10, greeks=greeks)
    assert isinstance(result.method, Galerkin) == graded
    assert price(*inputs, result.method).value == pytest.approx(result.value, abs=1e-15)


def test_galerkin_has_the_fields_that_programs_read():
    method = price(paper_option(252), MARKET, PROCESSES["vg"], accuracy=1e-10).method
    assert type(method).__name__ == "Galerkin"
    assert (method.filter, method.damping) == (None, 0)
    assert method.x_max == pytest.approx(np.log(1.2 / 0.8) / 2)
    assert 50 < method.M < 500


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")
def test_engines_that_clash_are_both_covered(monkeypatch):
    """A planted fault: one engine is sure of a wrong price, though not sure enough to stop."""
    right = exact("kou", 52)
    wrong = LadderResult(np.array([[right + 1e-3]]), np.array([[1e-20]]), converged=False)
    monkeypatch.setattr(to_accuracy, "fourier", lambda *case, **keywords: wrong)
    result = price(paper_option(52), MARKET, PROCESSES["kou"], accuracy=1e-21)
    assert not result.converged
    assert abs(result.value - right) <= result.error < 1.1e-3


@pytest.mark.slow
@pytest.mark.parametrize("knock", ["out", "in"])
def test_more_dates_than_the_budget_allows_are_bracketed(knock):
    times = [(n / 2500) ** 1.1 for n in range(1, 2501)]
    case = replace(paper_option(times), knock=knock), MARKET, PROCESSES["kou"]
    with pytest.warns(AccuracyWarning, match="midway between.*effort="):
        rough = price(*case, accuracy=1e-9, effort=0.02, greeks=True)
    assert abs(rough.value - price(*case, accuracy=1e-7).value) <= rough.error < 1e-3
    assert np.isnan(rough.delta)


@pytest.mark.parametrize("broken", ["fourier", "galerkin"])
@pytest.mark.parametrize("error", [ZeroDivisionError, ValueError])
def test_if_one_engine_raises_the_other_is_asked(broken, error, monkeypatch):
    def raises(*case):
        raise error("planted")

    monkeypatch.setattr(to_accuracy, broken, raises)
    name = "kou" if broken == "fourier" else "nig"
    result = price(paper_option(252), MARKET, PROCESSES[name], accuracy=1e-9)
    assert isinstance(result.method, Galerkin) == (broken == "fourier")
    assert abs(result.value - exact(name, 252)) <= result.error <= 1e-9
    for engine in ("fourier", "galerkin"):
        monkeypatch.setattr(to_accuracy, engine, raises)
    with pytest.raises(error, match="planted"):
        price(paper_option(252), MARKET, PROCESSES[name], accuracy=1e-9)


@pytest.mark.parametrize("name", ["nig", "vg"])
@pytest.mark.parametrize("effort", [1e-9, 1e-4])
def test_past_its_budget_a_price_is_honest_says_why_and_repeats(name, effort):
    case = paper_option(252), MARKET, PROCESSES[name]
    with pytest.warns(AccuracyWarning, match="effort="):
        first, second = [price(*case, accuracy=1e-12, effort=effort) for _ in range(2)]
    assert first == second
    assert not first.converged
    assert abs(first.value - exact(name, 252)) <= first.error < 1
    assert price(*case, accuracy=1e-12).converged


def test_a_later_engine_is_asked_only_for_what_is_unsettled(monkeypatch):
    def poor_at_one_spot(request, accuracy, budget):
        found = fourier(request, accuracy, Budget())
        found.value[1] += 1e-4
        found.error[1] = 1e-3
        return replace(found, converged=False)

    def noted(request, *rest):
        asked.append(request.spots.tolist())
        return galerkin(request, *rest)

    fourier, galerkin, asked = to_accuracy.fourier, to_accuracy.galerkin, []
    monkeypatch.setattr(to_accuracy, "fourier", poor_at_one_spot)
    monkeypatch.setattr(to_accuracy, "galerkin", noted)
    case = paper_option(52), MARKET, PROCESSES["kou"]
    ladder = price_ladder(*case, accuracy=1e-9, spots=[0.9, 1.0, 1.1])
    assert asked == [[1.0]]
    assert (ladder.converged, ladder.message) == (True, "")
    assert abs(ladder.value[1] - exact("kou", 52)) <= ladder.error[1] <= 1e-9


def test_a_ladder_with_too_many_atoms_for_its_memory_is_summed_in_parts():
    option, spots = BarrierOption("put", 1, 1, 4, upper=1.3), np.linspace(0.9, 1.1, 16)
    market = Market(1, 0.05, cash_dividends={0.3: 0.02, 0.6: 0.02})
    ladder = price_ladder(
        option, market, Merton(0, 2, -0.1, 0), accuracy=1e-10, spots=spots, effort=0.004
    )
    expected = [by_paths(option, replace(market, spot=spot), 2, -0.1) for spot in spots]
    assert (np.abs(ladder.value - expected) <= ladder.error).all()
    assert ladder.converged


def test_a_worthless_ladder_takes_no_grid_however_dear_one_would_be():
    """With no upward jumps, a spot of 87 cannot be above 100 by the first date."""
    option = BarrierOption("put", 100, 0.04, 504, 100, 109)
    case = option, Market(87, 0.03), LogStable(1.35, 0.17)
    ladder = price_ladder(*case, accuracy=1e-9, greeks=True, strikes=[104, 107, 110, 131])
    assert ladder.converged and not ladder.value.any()
    assert (type(ladder.method).__name__, ladder.method.M) == ("WindowedFL", 2)
