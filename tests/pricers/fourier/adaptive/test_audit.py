"""The first few hundred cases of the audit, in which each engine judges the other."""

from dataclasses import replace

import pytest

from benchmarks import honesty
from benchmarks.edge_cases import GROUPS, request

CASES = 270


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, CASES, 90))
def test_no_estimate_is_exceeded(first):
    trials = [honesty.trial(seed) for seed in range(first, first + 90)]
    assert [(t, request(t.seed)) for t in trials if t.ratio > 1] == []
    assert sum(not t.converged for t in trials) <= 1
    assert sum(t.judged != "not" or t.closed_form for t in trials) >= 80


@pytest.mark.slow
@pytest.mark.parametrize("group", ["corners", "terms", "lookbacks"])
def test_nor_in_the_other_groups(group):
    trials = [honesty.trial(seed, group) for seed in range(18, 45)]
    assert [(t, GROUPS[group](t.seed)) for t in trials if t.ratio > 1] == []
    assert sum(not t.converged for t in trials) <= 1
    assert sum(t.judged != "not" or t.closed_form for t in trials) >= 20
    assert sum(t.greeks for t in trials) >= 6


@pytest.mark.parametrize("field", ["value", "delta", "gamma"])
def test_the_audit_notices_a_wrong_number(field, monkeypatch):
    def wrong(*case, **settings):
        result = right(*case, **settings)
        return replace(result, **{field: getattr(result, field) + 1e-2 * case[1].spot})

    right = honesty.price
    monkeypatch.setattr(honesty, "price", wrong)
    seed = next(seed for seed in range(0, 900, 9) if request(seed).greeks)
    found = honesty.trial(seed)
    assert found.ratio > 1
    assert found.worst.startswith(field)
