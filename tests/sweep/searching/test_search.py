"""Searches on real workers and stores."""

import dataclasses
import os
import shlex
import signal
import sys

import numpy as np
import pytest
import xarray as xr

import sweep
from benchmarks.audit import wait_for
from pricers import BarrierOption, Gaussian, Market, Method
from support import planted_peak
from sweep.cli.main import main
from sweep.outcomes import Status

SAMPLED_DATES = {
    "dates = 1": "lower = 0.7",
    "samples = 4": "samples = 4\ndates = { min = 2, max = 6 }",
    "[process.wide]": '[process."it\'s; $(wide)"]',
    '"Peaked"': '"FL"',
    "at_sigma = 0.31\nat_strike = 0.93": 'filter = "exp(12)"',
}


def test_it_finds_a_planted_peak_and_leaves_an_ordinary_store(peak, client, tmp_path):
    ds = sweep.search(peak(), tmp_path / "s.zarr", client, budget=160, seed=1, progress=False)
    assert 0.995 < float(ds["error"].max()) / planted_peak.HEIGHT < 1.0001
    assert ds.sizes["process"] == 160
    assert (ds["status"] == Status.OK).all()
    assert ds["generation"].max() >= 10
    assert 0.8 <= ds["strike"].min() < ds["strike"].max() <= 1.2
    with pytest.warns(UserWarning, match="fair sample"):
        ds.sweep.error_quantiles()
    assert main(["report", str(tmp_path / "s.zarr")]) == 0


def test_a_killed_search_resumes_to_the_same_store(peak, client, launch, tmp_path):
    study, store, log = peak(), tmp_path / "killed.zarr", tmp_path / "prices.log"
    arguments = [tmp_path / "peak.toml", "-o", store, "--load", planted_peak.__file__]
    command = [sys.executable, "-m", "sweep", "search", *arguments, "--budget=24", "--workers=1"]
    process = launch(command, env=os.environ | {"PEAK_LOG": str(log)}, start_new_session=True)
    wait_for(lambda: "Generation 4 " in process.output.read_text(), pause=0.02)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    before = xr.open_zarr(store).load()
    drawn, done = before["gaussian_sigma"].notnull(), before["status"].squeeze() == Status.OK
    assert before.sizes["process"] == 24
    assert 0 < done.sum() <= drawn.sum() < 24
    priced = {float(line.split()[0]) for line in log.read_text().splitlines()}
    assert priced <= set(before["gaussian_sigma"].values.tolist())

    with pytest.raises(ValueError, match="only `sweep search` can resume"):
        sweep.run(study, store, client)
    with pytest.raises(ValueError, match="search with seed 0, not 1"):
        sweep.search(study, store, client, budget=24, seed=1)
    with pytest.raises(ValueError, match="search with other ranges"):
        sweep.search(peak({"max = 0.5": "max = 0.6"}), store, client, budget=24)
    with pytest.raises(ValueError, match="M gains 32"):
        sweep.search(peak({"M = 64": "M = 32"}), store, client, budget=24)

    resumed = sweep.search(study, store, client, budget=24, progress=False)
    whole = sweep.search(study, tmp_path / "whole.zarr", client, budget=24, progress=False)
    xr.testing.assert_equal(resumed.drop_vars("cpu_time"), whole.drop_vars("cpu_time"))
    np.testing.assert_array_equal(resumed["cpu_time"][done.values], before["cpu_time"][done.values])


def test_the_printed_command_prices_the_worst_case_again(peak, client, tmp_path, capsys):
    peak(SAMPLED_DATES)
    store = str(tmp_path / "s.zarr")
    command = ["search", str(tmp_path / "peak.toml"), "--budget", "4", "-o", store]
    assert main([*command, "--dry-run"]) == 0
    assert not os.path.exists(store)
    assert main([*command, "--cluster", client.scheduler.address]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "sweep price" in line)
    assert main(shlex.split(line)[1:]) == 0
    ds = sweep.open(store).load()
    worst = ds["price"].values.flat[ds["error"].values.argmax()]
    assert float(capsys.readouterr().out.split()[1]) == pytest.approx(worst, rel=1e-12)

    # No cluster is started for what an old store has.
    again = str(tmp_path / "again.zarr")
    assert main([*command[:-1], again, "--reuse", store]) == 0
    xr.testing.assert_equal(sweep.open(again)["cpu_time"], ds["cpu_time"])


def test_it_does_not_take_over_a_runs_store(peak, swept, client):
    with pytest.raises(ValueError, match="holds a study's run, not a search"):
        sweep.search(peak(), swept(peak()), client)


def test_a_search_in_a_bucket_draws_what_one_in_a_folder_does(peak, client, url, tmp_path):
    found = [
        sweep.search(peak(), store, client, budget=8, progress=False).drop_vars("cpu_time")
        for store in (url, tmp_path / "s.zarr")
    ]
    assert (found[0]["status"] == Status.OK).all()
    xr.testing.assert_equal(*found)


def test_it_searches_a_sample_with_classes_that_no_module_holds(client, tmp_path):
    """As in a notebook. The instance has a list for a field, and so no hash."""

    @dataclasses.dataclass(frozen=True)
    class Calm(Gaussian):
        pass

    @dataclasses.dataclass(frozen=True)
    class Rising(Method):
        slopes: list
        steep: bool = False

        def price(self, option, market, process):
            return 1 + self.slopes[self.steep] * process.sigma

    study = sweep.Study(
        option=BarrierOption("cash", None, 1, 1),
        market=Market(1, 0),
        processes=sweep.Sample(Calm, 4, sigma=sweep.Range(0.1, 0.4)),
        method=Rising([1, 2]),
        vary={"steep": [False, True]},
        reference_accuracy=1e-9,
    )
    ds = sweep.search(study, tmp_path / "s.zarr", client, budget=8, progress=False).squeeze()
    np.testing.assert_allclose(ds["error"], np.outer(ds["calm_sigma"], [1, 2]), atol=1e-8)
    assert np.unique(ds["calm_sigma"]).size == 8
