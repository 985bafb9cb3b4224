import math

import numpy as np
import pytest

from pricers import Exponential, Planck
from pricers.filters import kinds


def papers_planck(eta, epsilon):
    """The paper's piecewise definition, left half."""
    one, two = -1, epsilon - 1
    if eta <= one or eta >= two:
        return float(eta >= two)
    return 1 / (math.exp(min((two - one) / (eta - one) + (two - one) / (eta - two), 700)) + 1)


@pytest.mark.parametrize("epsilon", [1e-3, 0.1, 0.5, 1.0])
def test_planck_follows_the_papers_definition(epsilon):
    eta = np.linspace(-1, 0, 257)
    expected = [papers_planck(x, epsilon) for x in eta]
    assert Planck(epsilon)(eta) == pytest.approx(expected, abs=1e-14)
    assert Planck(epsilon)(-eta) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("order", [2, 12, 40])
def test_exponential_falls_to_a_rounding_error(order):
    expected = [1e-16, 1.0, 10 ** (-16 / 2**order), 1e-16]
    assert Exponential(order)(np.array([-1, 0, 0.5, 1])) == pytest.approx(
        expected, rel=1e-13, abs=0
    )


def test_labels_and_names():
    assert (Exponential(order=12.0).label, Planck(epsilon=1).label) == ("exp(12)", "planck(1.0)")
    assert kinds() == {"exp": Exponential, "planck": Planck}
