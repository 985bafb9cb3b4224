"""A bad cell is marked, alone, and can be tried again."""

import sys
import types
from collections import Counter
from dataclasses import replace

import pytest

import sweep
from benchmarks import audit, probe
from support.faulty import BAD_M, Faulty
from support.sweeps import small_study
from sweep.store import census, failures


def check_only_bad_cell(ds, status, sound):
    assert ds["status"].squeeze().values.tolist() == [
        status if M == BAD_M else 1 for M in ds["M"].values
    ]
    audit.check_partial(ds, audit.plain_loop(small_study(sound)))
    assert (
        ds.sel(M=BAD_M)[["price", "error", "cpu_time", "iterations"]].to_dataarray().isnull().all()
    )


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("raise", 3, "RuntimeError: no <price>\ntoday"),
        ("exit", 3, "exited with status 7"),
        ("segfault", 3, "died of signal 11"),
        ("stick in C", 4, "timed out after 1 s"),
    ],
)
def test_one_bad_cell_spares_its_batch_mates(tmp_path, client, fault, status, message):
    store, log = tmp_path / "s.zarr", tmp_path / "log"
    sound = Faulty(0.2)
    bad = small_study(replace(sound, log=str(log), fault=fault), timeout=1)
    check_only_bad_cell(sweep.run(bad, store, client), status, sound)
    assert {n for M, n in Counter(c.M for c in probe.calls(log)).items() if M != BAD_M} == {1}
    [failure] = failures(store)
    assert message in failure.message
    assert (failure.kind, failure.count, failure.example["M"]) == ("cell", 1, BAD_M)

    log.unlink()
    mended = small_study(replace(sound, log=str(log)), timeout=60)
    sweep.run(mended, store, client)
    assert not log.exists()
    ds = sweep.run(mended, store, client, retry_failed=True)
    assert [call.M for call in probe.calls(log)] == [BAD_M]
    audit.check_complete(ds, audit.plain_loop(small_study(sound)))
    assert failures(store) == []


@pytest.mark.slow
def test_a_cell_that_kills_the_dask_worker_is_the_only_one_blamed(tmp_path):
    study = small_study(Faulty(0.2, fault="kill worker"))
    check_only_bad_cell(sweep.run(study, tmp_path / "s.zarr", workers=2), 3, Faulty(0.2))
    assert "worker died" in failures(tmp_path / "s.zarr")[0].message


def test_a_failed_reference_leaves_prices_without_errors_until_it_is_retried(tmp_path, client):
    store = tmp_path / "s.zarr"
    ds = sweep.run(small_study(Faulty(0.2, fault="raise", where="reference")), store, client)
    assert (ds["status"] == 1).all() and ds["error"].isnull().all()
    assert [(f.kind, f.example) for f in failures(store)] == [
        ("reference", {"process": "faulty", "N": 4})
    ]
    study = small_study(Faulty(0.2))
    audit.check_complete(
        sweep.run(study, store, client, retry_failed=True), audit.plain_loop(study)
    )


def test_a_process_that_prints_does_no_harm(tmp_path, client):
    ds = sweep.run(small_study(Faulty(0.2, fault="print")), tmp_path / "s.zarr", client)
    audit.check_complete(ds, audit.plain_loop(small_study(Faulty(0.2))))


def test_a_class_that_workers_cannot_import_stops_the_run_and_blames_no_cell(
    tmp_path, client, monkeypatch
):
    module = types.ModuleType("only_here")
    module.Mine = type("Mine", (probe.Probe,), {"__module__": "only_here"})
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.raises(sweep.SweepError, match=r"No module named 'only_here'.*install their"):
        sweep.run(small_study(module.Mine(0.2)), tmp_path / "s.zarr", client)
    assert census(tmp_path / "s.zarr").cells["pending"] == 8
