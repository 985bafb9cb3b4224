import json
import math
import subprocess
import sys
from collections import Counter

import numpy as np
import psutil
import pytest

import sweep
from benchmarks import audit, probe
from pricers import Exponential, Planck
from support.published import PROCESSES, exact
from support.sweeps import contents, small_study
from sweep.execution import modules


@pytest.mark.slow
def test_a_sweep_on_its_own_cluster_equals_a_plain_loop(tmp_path):
    study = small_study(
        {name: PROCESSES[name] for name in ("kou", "nig")},
        method=["FL", "FGM"],
        filter=[None, Exponential(12), Planck(0.5)],
        N=[1, 4, 52],
        M=[64, 256],
        tol=[1e-3, 1e-10],
        vary={"strike": [1.1, 1.3], "upper": [1.2, math.inf], "payoff": ["call", "put"]},
    )
    before = psutil.Process().children(recursive=True)
    returned = sweep.run(study, tmp_path / "a b é.zarr", workers=2)
    assert set(psutil.Process().children(recursive=True)) <= set(before)
    found = audit.snapshot(tmp_path / "a b é.zarr")
    audit.check_complete(found, audit.plain_loop(study))
    assert returned.load().identical(found)
    reference = found["reference"].sel(process="kou", N=52, strike=1.1, upper=1.2, payoff="call")
    assert reference == pytest.approx(exact("kou", 52), abs=1e-9)


def test_the_dataset_is_labelled_and_needs_none_of_this_package(tmp_path, client):
    study = small_study(
        {name: PROCESSES[name] for name in ("kou", "nig")},
        method=["FL", "FGM"],
        filter=[None, Exponential(8), Planck(0.25)],
        M=64,
        x_max=[1.0, 2.0],
        damping=0.0,
        vary={"lower": [0, 0.8]},
    )
    ds = sweep.run(study, tmp_path / "s.zarr", client)
    assert ds["price"].dims[:6] == ("process", "method", "filter", "N", "M", "tol")
    assert set(ds["price"].dims[6:]) == {"lower", "x_max"}
    assert ds["reference"].dims == ds["reference_error"].dims == ("process", "N", "lower")
    assert set(ds.data_vars) == {
        *("price", "error", "cpu_time", "iterations", "x_max_used", "damping_used", "status"),
        *("claimed_error", "reference", "reference_error", "reference_method"),
    }
    assert all("long_name" in variable.attrs for variable in ds.values())
    assert [name for name in ds if "units" not in ds[name].attrs] == ["reference_method"]
    assert ds["label"].values.tolist() == [["FL", "FL-E", "FL-P"], ["FGM", "FGM-E", "FGM-P"]]
    assert ds["model"].values.tolist() == ["kou", "nig"]
    np.testing.assert_array_equal(ds["nig_beta"], [np.nan, -5])
    np.testing.assert_array_equal(ds["order"], [np.nan, 8, np.nan])
    np.testing.assert_array_equal(ds["epsilon"], [np.nan, np.nan, 0.25])
    assert (ds["strike"], ds["payoff"], ds["damping"]) == (1.1, "call", 0)
    assert (ds["x_max_used"] == ds["x_max"]).all()
    assert ds["status"].dtype == np.int8
    assert ds["status"].flag_meanings == "pending ok unconverged failed timed_out not_supported"
    assert sweep.Study.from_dict(json.loads(ds.attrs["study"])) == study
    assert ds.attrs["format_version"] == 3
    assert f"numpy {np.__version__}" in ds.attrs["versions"]
    assert f"levy-sweep code {modules.PACKAGE}" in ds.attrs["versions"]
    assert len(ds.attrs["cpu_models"]) == len(ds.attrs["fft_libraries"]) == 1
    code = (
        "import sys, xarray; xarray.open_zarr('s.zarr').load(); "
        "xarray.open_zarr('s.zarr', group='log').load(); assert 'sweep' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", code], cwd=tmp_path, check=True)


def test_each_distinct_price_and_reference_is_computed_once(tmp_path, client):
    log = tmp_path / "log"
    study = small_study(
        probe.Probe(0.2, str(log)), method=["FL", "FGM"], N=[2, 4], M=64, tol=[1e-4, 1e-8, 1e-12]
    )
    ds = sweep.run(study, tmp_path / "s.zarr", client)
    assert Counter((call.method, call.N) for call in probe.calls(log)) == {
        (None, 2): 1,
        (None, 4): 1,
        ("FL", 2): 1,
        ("FL", 4): 1,
        ("FGM", 2): 1,
        ("FGM", 4): 3,
    }
    times = ds["cpu_time"].sel({"method": "FL"})
    assert (times == times.sel(tol=1e-4)).all()


def test_repeats_price_a_cell_that_many_times(tmp_path, client):
    log = tmp_path / "log"
    sweep.run(small_study(probe.Probe(0.2, str(log)), M=64, repeats=3), tmp_path / "s", client)
    assert Counter(call.M for call in probe.calls(log)) == {64: 3, None: 1}


def test_first_prices_do_not_wait_for_all_references(tmp_path, client):
    log = tmp_path / "log"
    sweep.run(probe.probe_study(log, strikes=40), tmp_path / "s.zarr", client)
    kinds = [call.M is None for call in probe.calls(log)]
    assert sum(kinds[: kinds.index(False)]) < sum(kinds) / 2


def test_a_finished_store_is_returned_untouched_with_no_cluster(tmp_path, client, monkeypatch):
    sweep.run(small_study(), tmp_path / "s.zarr", client)
    before = contents(tmp_path)
    monkeypatch.setattr(subprocess, "Popen", None)
    assert (sweep.run(small_study(), tmp_path / "s.zarr")["status"] == 1).all()
    assert contents(tmp_path) == before


def test_progress_goes_to_standard_error(tmp_path, client, capsys):
    sweep.run(small_study(), tmp_path / "shown", client)
    out, err = capsys.readouterr()
    assert not out
    assert "8/8 cells, 0 failed, 00:00 left, http://127.0.0.1:" in err
    sweep.run(small_study(), tmp_path / "hidden", client, progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"study": "demo"}, "must be a Study"),
        ({"client": "tcp://127.0.0.1:1"}, "synchronous distributed.Client"),
        ({"workers": 0}, "workers must be from 1"),
        ({"workers": 1.5}, "workers must be from 1"),
        ({"store": ""}, "a folder or an s3:// URL"),
        ({"store": "memory://s.zarr"}, "a folder or an s3:// URL"),
        ({"reuse": "missing.zarr"}, "no such store"),
        ({"reuse": "s.zarr"}, "give the run a new store"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_made(
    tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        sweep.run(**{"study": small_study(), "store": "s.zarr"} | arguments)
    assert not list(tmp_path.iterdir())


def test_the_returned_dataset_is_read_here_and_never_blank_for_a_missing_store(tmp_path, client):
    ds = sweep.run(small_study(), tmp_path / "s.zarr", client)
    assert not ds.chunks
    (tmp_path / "s.zarr").rename(tmp_path / "moved.zarr")
    with pytest.raises(sweep.SweepError, match="is gone"):
        ds["price"].load()
