"""Which engine `accuracy=` takes, and what it says of it."""


import numpy as np
import pytest

from pricers import (
    Galerkin,
    LadderResult,
    price,
    to_accuracy,
)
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


@pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")
def test_engines_that_clash_are_both_covered(monkeypatch):
    """A planted fault: one engine is sure of a wrong price, though not sure enough to stop."""
    right = exact("kou", 52)
    wrong = LadderResult(np.array([[right + 1e-3]]), np.array([[1e-20]]), converged=False)
    monkeypatch.setattr(to_accuracy, "fourier", lambda *case, **keywords: wrong)
    result = price(paper_option(52), MARKET, PROCESSES["kou"], accuracy=1e-21)
    assert not result.converged
    assert abs(result.value - right) <= result.error < 1.1e-3
