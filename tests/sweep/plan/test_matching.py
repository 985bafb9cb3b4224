"""Two studies share a price just when a plain comparison of their jobs says so."""

import dataclasses
import itertools

import numpy as np
import pytest

from pricers import BarrierOption, Gaussian, Market
from support.own_methods import Tell
from support.sweeps import small_study
from sweep.plan import Cells, Grid, References
from sweep.plan.matching import Matcher
from sweep.store.digests import digests

OPTION = BarrierOption("call", 1.0, 1.0, 4, lower=0.8, upper=1.2)
MARKET = Market(1.0, 0.05)
LOW, HIGH = Gaussian(0.2), Gaussian(0.3)


def study(processes=(LOW, HIGH), **changes):
    return small_study(processes, **{"option": OPTION, "market": MARKET, "M": [32, 64]} | changes)


def case(process, **changes):
    return dataclasses.replace(OPTION, **changes), MARKET, process


STUDIES = {
    "plain": study(method=["FL", "FGM"], N=[2, 4]),
    "axes": study(
        {"a": HIGH, "b": Gaussian(0.4)},
        method=["FGM", Tell],
        tol=[1e-8, 1e-10],
        filter=[None, "exp(8)"],
        N=[2, 3],
        vary={"strike": [1, 1.1], "rebate": [0, 0.1], "euler_terms": [12, 14], "width": [8, 10]},
    ),
    "schedules": study(
        method=["FL", Tell], schedules={"x": [0.5, 1], "y": [0.3, 1], "z": 4}, M=[64, 128]
    ),
    "cases": study(
        {"p": LOW},
        cases={"a": case(LOW, dates=[0.3, 1]), "b": case(HIGH, dates=2, strike=1.1)},
        method=["FL", "FGM"],
        tol=1e-8,
    ),
    "pinned": study(method=["FL", Tell], x_max=2, N=4),
}


def value(job):
    option, market, process, how, _ = job
    if isinstance(how, float):
        how = None
    else:
        how = dataclasses.replace(how, **dict.fromkeys(how.unused_fields(option), 1))
    return dataclasses.replace(option, dates=option.times), market, process, how


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Cells, References])
@pytest.mark.parametrize(("first", "second"), list(itertools.product(STUDIES, repeat=2)))
def test_prices_match_by_value_in_whatever_order_they_are_stored(first, second, kind):
    old, new = kind(STUDIES[first]), kind(STUDIES[second])
    backwards = {dim: values[::-1] for dim, values in old.study.axes.items()}
    matcher = Matcher(
        old.study.to_dict(), backwards, digests(old.study), new.study, digests(new.study)
    )
    matched, places = matcher.locate(new, np.arange(new.grid.size))
    had, wanted = ([value(j) for j in w.jobs(np.arange(w.grid.size))] for w in (old, new))
    known = set(had)
    assert matched.tolist() == [each in known for each in wanted]
    found = np.ravel_multi_index([places[dim][matched] for dim in old.grid.dims], old.grid.shape)
    assert [had[::-1][at] for at in found] == list(itertools.compress(wanted, matched))


def test_a_method_whose_code_has_changed_matches_nothing():
    one = STUDIES["pinned"]
    matcher = Matcher(one.to_dict(), one.axes, {"method/Tell": "old"}, one, {"method/Tell": "new"})
    every = np.arange(one.size)
    is_ours = Grid(one.axes).along("method", every) == 0
    assert matcher.locate(Cells(one), every)[0].tolist() == is_ours.tolist()
