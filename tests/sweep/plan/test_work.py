import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from pricers import Exponential, Gaussian
from support.own_methods import Bare, Tell
from support.sweeps import made_up, small_study
from sweep.outcomes import Columns, Status
from sweep.plan import Cells, References
from sweep.plan.remainder import Remainder

STUDY = small_study(
    [Gaussian(0.2), Gaussian(0.3)],
    method=["FL", "FGM"],
    filter=[None, Exponential(8)],
    N=[1, 2, 3],
    M=[32, 64],
    tol=[1e-4, 1e-8],
    damping=[0.0, -1.0],
    vary={"lower": [0, 0.8], "upper": [1.2, math.inf], "strike": [1, 1.3], "knock": ["in", "out"]},
)
POINTS = [dict(zip(STUDY.axes, v, strict=True)) for v in itertools.product(*STUDY.axes.values())]
EVERY = np.arange(STUDY.size)


@pytest.mark.slow
def test_jobs_are_the_studys_own_in_c_order():
    expected = [
        (*STUDY.contract(p), STUDY.processes[p["process"]], STUDY.scheme(p), False, None)
        for p in POINTS
    ]
    assert Cells(STUDY).jobs(EVERY) == expected


@pytest.mark.slow
def test_the_table_of_who_uses_tol_agrees_with_the_pricers_at_every_cell():
    expected = [STUDY.scheme(p).uses_tol(STUDY.contract(p)[0]) for p in POINTS]
    assert Cells(STUDY).uses("tol", EVERY).tolist() == expected


def test_distinct_cells_and_their_copies_cover_the_grid_once():
    cells = Cells(STUDY)
    chosen = np.flatnonzero(cells.distinct(np.ones(cells.grid.shape, bool)))
    index, outcomes = cells.repeat(chosen, Columns.of(made_up(chosen)))
    assert sorted(index) == list(EVERY)
    for position, source in zip(index, outcomes["price"].astype(int), strict=True):
        assert POINTS[position] | {"tol": 0} == POINTS[source] | {"tol": 0}


MIXED = small_study(
    method=["FL", "FGM", Bare, Tell],
    filter=[None, Exponential(8)],
    schedules={"even": 4, "uneven": [0.2, 1]},
    M=[8, 16],
    tol=[1e-4, 1e-8],
    vary={"payoff": ["call", "cash"], "width": [4, 12], "euler_terms": [12, 14]},
)


def test_a_method_is_priced_once_along_each_setting_that_it_lacks():
    cells = Cells(MIXED)
    chosen = np.flatnonzero(cells.distinct(np.ones(cells.grid.shape, bool)))
    index, outcomes = cells.repeat(chosen, Columns.of(made_up(chosen)))
    assert sorted(index) == list(range(MIXED.size))
    assert len(set(cells.jobs(chosen))) == len(chosen)
    for copy, source in zip(
        cells.jobs(index), cells.jobs(outcomes["price"].astype(int)), strict=True
    ):
        unused = {key: getattr(source.how, key) for key in copy.how.unused_fields(copy.option)}
        assert copy._replace(how=replace(copy.how, **unused)) == source


@pytest.mark.parametrize("retry", [False, True])
def test_the_cells_refused_are_those_that_check_refuses(retry):
    def reason(job):
        try:
            job.how.check(job.option, job.process)
        except ValueError as error:
            return str(error)

    shapes = (work(MIXED).grid.shape for work in (Cells, References))
    remainder = Remainder(MIXED, *(np.zeros(shape, np.int8) for shape in shapes), retry=retry)
    expected = list(map(reason, remainder.cells.jobs(np.arange(MIXED.size))))
    found = [None] * MIXED.size
    for _, index, outcomes in remainder.refusals():
        assert (outcomes["status"] == Status.NOT_SUPPORTED).all()
        for position, message in zip(index, outcomes["message"], strict=True):
            found[position] = message
    assert found == expected
    assert remainder.wanted(remainder.cells).ravel().tolist() == [not r for r in expected]
    assert remainder.failures(remainder.cells) == 0
    assert len(remainder.refused) == 3
    sentence = "64 cells of Tell, such as process=gaussian, schedule=even, payoff=cash: it cannot"
    assert any(sentence in line for line in remainder.refused)
