"""What a search draws, with made-up scores in the place of a cluster."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr

from support.telltale import telltale
from sweep import InputError
from sweep.outcomes import Status
from sweep.searching.plan import Plan
from sweep.searching.worst import scores_of
from sweep.study import load

# One of the ranges here is a yield of up to 100%.
pytestmark = pytest.mark.filterwarnings("ignore::sweep.errors.UnitWarning")

MORE_RANGES = {
    "dividend = 0.0\n": "",
    "maturity = 1.0\n": "",
    "samples = 4": "samples = 4\ndividend = { min = 0, max = 1 }\nmaturity = { min = 1, max = 2 }",
}


def searched(plan, *objectives):
    points, scores = [], np.zeros((0, len(objectives)))
    while len(points) < len(plan.rows):
        points += plan.draw(points, scores)
        scores = np.stack([objective(np.array(points)) for objective in objectives], axis=1)
    return points, scores


def bump(centre, width):
    """1 at `centre`, in as many coordinates as that has, and too small to resolve far from it."""

    def height(points):
        found = np.exp(-(((points[:, : len(centre)] - centre) / width) ** 2).sum(axis=1) / 2)
        return found * (found > 1e-9)

    return height


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("used", "width"), [(2, 0.03), (3, 0.1), (5, 0.2), ("corner", 0.3)])
def test_512_cases_come_within_half_a_percent_of_a_peak(peak, used, width, seed):
    centre = [0, 1, 1] if used == "corner" else np.random.default_rng(seed).random(used)
    _, scores = searched(Plan(peak(MORE_RANGES), 512, seed), bump(centre, width))
    assert scores.max() > 0.995


def test_each_scheme_finds_its_own_peak(peak):
    plan = Plan(peak({"M = 64": "M = [64, 128]"}), 512, 0)
    _, scores = searched(plan, bump([0.2, 0.7], 0.1), lambda p: 1e-6 * bump([0.9, 0.1], 0.1)(p))
    assert (scores.max(axis=0) > [0.995, 0.995e-6]).all()


def test_the_seed_decides_what_is_drawn(peak):
    one, same, other = (searched(Plan(peak(), 40, s), bump([0.5], 0.1))[0] for s in (7, 7, 8))
    assert one == same != other


def test_with_no_lead_it_keeps_looking_everywhere(peak):
    points, _ = searched(Plan(peak(), 128, 0), lambda points: np.zeros(len(points)))
    assert len(set(map(tuple, np.floor(2 * np.array(points[64:]))))) == 8


@pytest.mark.parametrize("budget", [12, 13, 100, 257, 5000])
def test_the_budget_is_spent_exactly_and_shared_evenly(peak, budget):
    # FL has no tol, so these are three schemes, at each of two spots.
    changes = {
        '"Peaked"': '["FL", "FGM"]',
        "at_sigma = 0.31\nat_strike = 0.93": "tol = [1e-8, 1e-9]",
    }
    plan = Plan(peak(changes | {"samples = 4": "samples = 4\nspot = [1, 2]"}), budget, 0)
    shares = Counter(row[1:] for row in plan.rows).values()
    assert (len(shares), sum(shares)) == (6, budget)
    assert max(shares) - min(shares) <= 1
    assert {row.generation for row in plan.rows} == set(range(plan.generations))
    assert plan.generations >= min(10, budget // 6)


def test_only_what_the_reference_resolves_is_a_score():
    ds = telltale(["low", "high", "nig"], method="FL", N=[4, 8])
    ds["error"] = xr.zeros_like(ds["error"]) + xr.Variable("N", [5.0, 3.0])
    ds["reference_error"].values[:] = [[9, 1], [9, np.nan], [1, 1]]
    ds["status"].loc[{"process": "nig"}] = Status.PENDING
    scheme = {"method": "FL", "filter": "none", "M": 64, "tol": 1e-10}
    assert scores_of(ds, [scheme]).tolist() == [[2], [0], [0]]


@pytest.mark.parametrize(
    ("budget", "seed", "cause"),
    [
        (0, 0, "budget: must"),
        (1, 0, "at least 2"),
        (9.5, 0, "whole number"),
        (64, -1, "seed: must"),
    ],
)
def test_bad_arguments_are_named(peak, budget, seed, cause):
    with pytest.raises(InputError, match=cause):
        Plan(peak(), budget, seed)


def test_a_study_needs_a_range():
    with pytest.raises(InputError, match="nothing to search"):
        Plan(load("demo"), 64, 0)
