"""The cuts that a rule names."""

import math

import pytest

from sweep.analysis.regions import Condition, between


@pytest.mark.parametrize(("highest", "cut"), [(1.492926587, 1.5), (1.2, 1.2), (4612.5, 4620)])
def test_a_missing_barrier_is_told_from_the_others_by_a_short_number(highest, cut):
    assert between("upper", math.inf, highest, whole=False) == Condition("upper", ">", cut)
    assert between("upper", highest, math.inf, whole=False) == Condition("upper", "<=", cut)
