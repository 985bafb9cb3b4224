import itertools
import math

import numpy as np

from pricers import Exponential, Gaussian
from support.sweeps import made_up, small_study
from sweep.plan import Cells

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


def test_jobs_are_the_studys_own_in_c_order():
    expected = [
        (*STUDY.contract(p), STUDY.processes[p["process"]], STUDY.scheme(p), False) for p in POINTS
    ]
    assert Cells(STUDY).jobs(EVERY) == expected


def test_the_table_of_who_uses_tol_agrees_with_the_pricers_at_every_cell():
    expected = [STUDY.scheme(p).uses_tol(STUDY.contract(p)[0]) for p in POINTS]
    assert Cells(STUDY).uses("tol", EVERY).tolist() == expected


def test_distinct_cells_and_their_copies_cover_the_grid_once():
    cells = Cells(STUDY)
    chosen = np.flatnonzero(cells.distinct(np.ones(cells.grid.shape, bool)))
    index, outcomes = cells.repeat(chosen, made_up(chosen))
    assert sorted(index) == list(EVERY)
    for position, source in zip(index, outcomes["price"].astype(int), strict=True):
        assert POINTS[position] | {"tol": 0} == POINTS[source] | {"tol": 0}
