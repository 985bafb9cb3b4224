"""Two studies share a price just when a plain comparison of their jobs says so."""

import dataclasses
import itertools
import json
from functools import cache

import numpy as np
import pytest
import xarray as xr

from pricers import BarrierOption, Gaussian, Market
from support.own_methods import Tell
from support.sweeps import small_study
from support.telltale import of_study
from sweep.joining.cells import read
from sweep.model.identity import Match, Source
from sweep.plan import Cells, References
from sweep.store.digests import Digests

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
    "barriers": study(method="FGM", tol=1e-6, N=4, vary={"upper": [1.2, np.inf]}),
    "one barrier": study(method="FGM", option=dataclasses.replace(OPTION, upper=None), N=4),
    "pinned": study(method=["FL", Tell], x_max=2, N=4),
}


def value(job):
    option, market, process, how = job[:4]
    if isinstance(how, float):
        how = None
    else:
        how = dataclasses.replace(how, **dict.fromkeys(how.unused_fields(option), 1))
    return dataclasses.replace(option, dates=option.times), market, process, how


@cache
def dataset(study):
    return of_study(study).assign_attrs(digests=json.dumps(Digests(study).current))


def source(study, name):
    return Source(dataset(study), name)


def places(match, target, kind):
    """For each price of `target`, the flat position of its match in the source, or -1."""
    old = match.source
    numbers = xr.Variable(old.dims, np.arange(old.ds["price"].size).reshape(old.ds["price"].shape))
    cases = old.sizes(old.case_dims)
    cases = xr.Variable(
        tuple(cases), np.arange(np.prod(list(cases.values()))).reshape(*cases.values())
    )
    old.ds = old.ds.assign(price=numbers, reference=cases)
    name, dims = ("price", target.dims) if kind is Cells else ("reference", target.case_dims)
    return read(match, name, target.sizes(dims), -1).ravel()


@pytest.mark.slow
@pytest.mark.parametrize(("first", "second"), list(itertools.product(STUDIES, repeat=2)))
def test_prices_match_by_value_in_whatever_order_they_are_stored(first, second):
    old, new = source(STUDIES[first], "old"), source(STUDIES[second], "new")
    old = Source(old.ds.isel(dict.fromkeys(old.dims, slice(None, None, -1))), "backwards")
    match = Match.find(new, old, by_code=True)
    for kind in (Cells, References):
        works = kind(STUDIES[first]), kind(STUDIES[second])
        had, wanted = ([value(j) for j in w.jobs(np.arange(w.grid.size))] for w in works)
        found, known = places(match, new, kind), set(had)
        assert (found >= 0).tolist() == [each in known for each in wanted]
        assert [had[::-1][at] for at in found if at >= 0] == [w for w in wanted if w in known]


@pytest.mark.parametrize(("by_code", "matched"), [(True, [True, False]), (False, [True, True])])
def test_a_method_whose_code_has_changed_matches_only_by_name(by_code, matched):
    old, new = source(STUDIES["pinned"], "old"), source(STUDIES["pinned"], "new")
    old.digests = {"method/Tell": "other."}
    found = Match.find(new, old, by_code=by_code).schemes >= 0
    assert found.all(["filter", "M", "tol"]).values.tolist() == matched
