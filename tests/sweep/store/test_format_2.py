"""A store left unfinished by version 0.2.0. Every later version must open, resume and reuse it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sweep
from benchmarks import audit
from support.published import exact
from sweep.store import census

FIXTURE = Path(__file__).with_name("format_2")


def test_it_opens():
    ds = sweep.open(FIXTURE / "store", chunked=False, verify=True)
    assert ds["claimed_error"].isnull().all()
    assert ds.drop_vars("claimed_error").equals(audit.snapshot(FIXTURE / "store"))
    cell = ds.sel(process="kou", pricer="FGM", N=52, M=2048, euler_terms=12, rebate=0).squeeze()
    assert cell["price"] == pytest.approx(exact("kou", 52), abs=1e-11)
    assert cell["desk"] == "Equity" and cell["delta_error"] < 1e-8
    found = census(FIXTURE / "store")
    assert (found.cells["not_supported"], found.references["pending"]) == (16, 3)
    assert [(f.message, f.count) for f in found.failures] == [("timed out after 600 s", 1)]


@pytest.mark.filterwarnings("ignore:.* are mixed")
@pytest.mark.parametrize("reused", [False, True])
def test_it_resumes_and_is_reused(tmp_path, client, reused):
    store = shutil.copytree(FIXTURE / "store", tmp_path / "store")
    study, before = sweep.Study.from_toml(FIXTURE / "study.toml"), audit.snapshot(store)
    if reused:
        after = sweep.run(study, tmp_path / "new.zarr", client, reuse=store)
    else:
        after = sweep.run(study, store, client, retry_failed=True)
    kept = before["status"].isin([1, 2]).values
    for name in ("price", "delta", "cpu_time"):
        np.testing.assert_array_equal(after[name].values[kept], before[name].values[kept])
    assert after["status"].isin([1, 2, 5]).all()
    assert after["error"].count() == (after["status"] != 5).sum()
    assert after["error"].sel(M=2048).max() < 1e-8
