import math

import numpy as np
import pytest

from pricers.accuracy.ladder import judge

SIZES = np.array([m << k for k in range(7, 14) for m in (2, 3)], float)


def test_a_power_law_is_extrapolated_unless_it_may_break():
    values = list(1 + SIZES**-1.2 + 3 * SIZES**-2.2)
    value, error = judge(values, noise=1e-16, blur=0.0)
    assert abs(value - 1) < error < abs(values[-1] - 1) / 10
    assert judge(values, noise=1e-16, blur=2.0).error > values[-1] - 1
    assert judge(values, noise=1e-16, blur=10.0).value == values[-1]


@pytest.mark.parametrize("values", [np.log(SIZES), SIZES**-0.1, 1e-9 * SIZES, SIZES[:4] ** -9])
def test_no_estimate_without_evidence_of_convergence(values):
    assert judge(list(values), noise=1e-16, blur=1.0).error == math.inf


def test_two_grids_that_agree_by_chance_do_not_settle_it():
    assert judge([8e-3, -4e-3, 2e-3, 1e-3, 1e-3], noise=1e-16, blur=1.0).error > 1e-3
