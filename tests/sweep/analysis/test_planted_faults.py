"""Drivers and failure regions, on errors that were planted where we know."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import qmc

from support.synthetic import on, sampled
from sweep.outcomes import Status

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.slow]

RANGES = {
    "kou_sigma": (0.05, 0.35),
    "kou_lam": (0.5, 8),
    "kou_p": (0.1, 0.6),
    "kou_eta1": (10, 60),
    "kou_eta2": (5, 30),
    "strike": (0.9, 1.1),
}
FAULTS = {
    "corner": "kou_sigma < 0.14 and kou_eta2 > 23",
    "middle": "0.15 < kou_sigma < 0.25 and 13 < kou_eta2 < 22",
    "disc": "((kou_sigma - 0.2) / 0.3) ** 2 + ((kou_eta2 - 17) / 25) ** 2 < 0.04",
    "two corners": "(kou_sigma < 0.14 and kou_eta2 > 23) or (kou_sigma > 0.26 and kou_eta2 < 12)",
}


def points(count=1024, seed=0):
    unit = qmc.Sobol(len(RANGES), rng=seed).random(count)
    return pd.DataFrame(qmc.scale(unit, *zip(*RANGES.values(), strict=True)), columns=list(RANGES))


def planted(fault, frame=None, noise=0.3, **keywords):
    frame = points() if frame is None else frame
    scatter = 10 ** np.random.default_rng(1).normal(0, noise, len(frame))
    error = np.where(frame.eval(fault), 1e-4, 1e-11) * scatter
    return sampled(frame, on("process", error), **keywords)


def scores(ds, **keywords):
    return ds.sweep.drivers(**keywords)["score"].squeeze().to_series()


def region(ds, **keywords):
    found = ds.sweep.failure_region(1e-8, **keywords).squeeze()
    return {name: values.item() for name, values in found.items()}


def agreement(rule, fault, fresh):
    said, true = fresh.index.isin(fresh.query(rule).index), fresh.eval(fault)
    return (said & true).sum() / said.sum(), (said & true).sum() / true.sum()


@pytest.mark.parametrize("fault", FAULTS)
def test_the_two_parameters_of_a_fault_are_found(fault):
    ds = planted(FAULTS[fault])
    score, found = scores(ds), region(ds)
    assert score[["kou_sigma", "kou_eta2"]].min() > 0.3
    assert score.drop(["kou_sigma", "kou_eta2"]).max() < 0.03
    assert {name for name in RANGES if name in found["rule"]} == {"kou_sigma", "kou_eta2"}
    fresh = agreement(found["rule"], FAULTS[fault], points(8192, seed=7))
    assert min(fresh) > 0.8
    assert (found["precision"], found["recall"]) == pytest.approx(fresh, abs=0.15)


def test_scores_are_the_total_indices_of_ishigamis_function():
    frame = points(2048)
    x, y, z = (np.pi * (2 * frame[name].rank(pct=True) - 1) for name in list(RANGES)[:3])
    log_error = np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)
    score = scores(sampled(frame, on("process", 1e-8 * 10 ** (log_error / 5))))
    assert score[list(RANGES)].tolist() == pytest.approx([0.558, 0.442, 0.244, 0, 0, 0], abs=0.08)


def test_noise_has_no_driver_and_no_rule():
    ds = planted("kou_sigma < 0", noise=3)
    assert scores(ds).max() < 0.05
    assert region(ds)["rule"] == ""
    assert "no short rule" in region(ds)["message"]


@pytest.mark.parametrize("decades", [(-14, -10), (-14, -2)])
def test_what_makes_the_reference_uncertain_is_no_driver(decades):
    frame = points()
    floor = 10 ** np.interp(frame["kou_lam"], RANGES["kou_lam"], decades)
    error = 10 ** np.interp(frame["kou_sigma"], RANGES["kou_sigma"], (-16, -4))
    score = scores(sampled(frame, on("process", error), floor=on("process", floor)))
    assert score["kou_sigma"] > 0.6
    assert score.drop("kou_sigma").max() < 0.06
    hidden = sampled(frame, 1e-20, floor=on("process", floor))
    assert scores(hidden).max() == 0


def test_crashes_fail_and_unsupported_cells_do_not():
    frame = points(256)
    status = np.select([frame["kou_p"] > 0.5, frame["kou_lam"] > 6], [Status.FAILED, 5], Status.OK)
    ds = sampled(frame, 1e-11, status=on("process", status))
    assert scores(ds).idxmax() == "kou_p"
    assert region(ds)["rule"] == "kou_p > 0.5"


@pytest.mark.parametrize(
    ("fault", "count", "floor", "message"),
    [
        ("kou_p < 0", 64, 1e-14, "nothing fails"),
        ("kou_p > 0", 64, 1e-14, "all cases fail"),
        ("kou_p > 0.3", 16, 1e-14, "too few cases"),
        ("kou_p > 0.58", 64, 1e-14, "too few cases"),
        ("kou_p > 0.3", 64, 1.0, "no case can be judged"),
    ],
)
def test_where_there_is_no_rule_it_says_why(fault, count, floor, message):
    found = region(planted(fault, points(count), floor=floor))
    assert found["rule"] == ""
    assert found["message"].startswith(message)
    assert np.isnan([found["precision"], found["recall"]]).all()


def test_pooled_dimensions_join_the_rule_which_pandas_can_run():
    axes = {"N": [4, 52, 252, 504], "further": {"payoff": ["call", "put"], "upper": [1.2, np.inf]}}

    def fault(ds):
        return (
            (ds["kou_sigma"] < 0.2) & (ds["N"] > 52) & (ds["payoff"] == "put") & (ds["upper"] > 2)
        )

    ds = sampled(points(128), lambda ds: xr.where(fault(ds), 1e-4, 1e-11), **axes)
    found = region(ds, over=["process", "N", "payoff", "upper"])
    assert "N >= 252" in found["rule"]
    assert found["cases"] == 128
    cells = ds["error"].to_dataframe().reset_index()
    assert min(agreement(found["rule"], "error > 1e-8", cells)) > 0.95


def test_a_case_is_never_on_both_sides_of_the_split():
    """Each case fails or not at every N, at random: only memory of the case could predict it."""
    ds = planted("kou_sigma < 0", points(64), noise=6, N=list(range(1, 41)))
    assert region(ds, over=["process", "N"])["rule"] == ""
    assert ds.sweep.drivers(over=["process", "N"])["explained"].item() < 0.1


def test_models_are_pooled_or_kept_apart():
    frame = points(512)
    other = np.arange(512) >= 256
    frame["nig_alpha"] = frame["kou_lam"].where(other)
    frame.loc[other, [name for name in RANGES if name != "strike"]] = np.nan
    frame["model"] = np.where(other, "nig", "kou")
    ds = planted("nig_alpha > 6", frame)
    assert min(agreement(region(ds)["rule"], "nig_alpha > 6", frame)) > 0.95
    assert set(scores(ds).nlargest(2).index) == {"model", "nig_alpha"}
    apart = ds.sweep.drivers(by="model")["score"].squeeze()
    assert apart.sel(model="nig", parameter="nig_alpha") > 0.8
    assert apart.sel(model="kou", parameter="nig_alpha").isnull()
    rules = ds.sweep.failure_region([1e-8, 1e-2], by="model")["rule"].squeeze()
    assert (rules != "").transpose("model", ...).values.tolist() == [[False, False], [True, False]]


def test_chunks_change_nothing():
    ds = planted(FAULTS["corner"], points(128), M=[64, 128])
    for name, arguments in {"drivers": (), "failure_region": (1e-8,)}.items():
        lazy = getattr(ds.chunk(process=50, M=1).sweep, name)(*arguments)
        assert all(values.chunks for values in lazy.values())
        xr.testing.assert_equal(lazy.compute(), getattr(ds.sweep, name)(*arguments))


def test_a_search_is_no_fair_sample():
    ds = planted(FAULTS["corner"], points(16)).assign_coords(generation=("process", [0, 1] * 8))
    for name in ("drivers", "error_quantiles"):
        with pytest.warns(UserWarning, match="no fair sample"):
            getattr(ds.sweep, name)()
    assert ds.sweep.worst_cases(1)["error"].notnull().all()


def test_one_process_has_no_drivers():
    with pytest.raises(ValueError, match="no parameter varies along process"):
        planted(FAULTS["corner"], points(1)).sweep.drivers()
