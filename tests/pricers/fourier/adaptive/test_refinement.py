import math

import numpy as np
import pytest

from pricers.fourier.adaptive.refinement import by_spread, extrapolated

SIZES = np.array([m << k for k in range(7, 14) for m in (2, 3)], float)
NOISE = 1e-16


def test_a_power_law_is_extrapolated_unless_it_may_break():
    values = 1 + SIZES**-1.2 + 3 * SIZES**-2.2
    value, error = extrapolated(values, NOISE, blur=0.0)
    assert abs(value - 1) < error < abs(values[-1] - 1) / 10
    assert extrapolated(values, NOISE, blur=2.0).error > values[-1] - 1
    assert extrapolated(values, NOISE, blur=10.0).error > by_spread(values, NOISE).error


@pytest.mark.parametrize("values", [np.log(SIZES), SIZES**-0.1, 1e-9 * SIZES, SIZES[:4] ** -9])
def test_no_estimate_without_evidence_of_convergence(values):
    assert by_spread(values, NOISE).error == math.inf
    assert extrapolated(values, NOISE, blur=1.0).error == math.inf


def test_two_grids_that_agree_by_chance_do_not_settle_it():
    assert by_spread(np.array([8e-3, -4e-3, 2e-3, 1e-3, 1e-3]), NOISE).error > 1e-3


def test_each_entry_is_judged_by_itself():
    errors = by_spread(np.column_stack([SIZES**-3, np.log(SIZES)]), NOISE).error
    assert SIZES[-1] ** -3 < errors[0] < 1e-9
    assert errors[1] == math.inf
