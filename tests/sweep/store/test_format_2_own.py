"""A book with columns, Greeks and classes of a user's own, left half done by version 0.2.0."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import sweep
from benchmarks import audit
from support.sweeps import classes_in

FIXTURE = Path(__file__).with_name("format_2_own")


@pytest.mark.slow
def test_it_opens_whole():
    ds = sweep.open(FIXTURE / "store", chunked=False, verify=True)
    for name, variable in audit.snapshot(FIXTURE / "store").variables.items():
        np.testing.assert_array_equal(ds[name], variable)
    assert ds["trade_id"].values.tolist() == ["007", "008", "FX-1"]
    assert ds["note"].values.tolist() == ["checked, twice", "", "€ leg"]
    assert ds["times"].values.tolist() == ["", "", "[0.1, 0.35, 0.5]"]
    assert ds["delta"].sel(pricer="Finer").count() == 3


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its digests are of Python 3.11")
@pytest.mark.filterwarnings("ignore:.* are mixed")
@pytest.mark.parametrize("reused", [False, True])
def test_it_resumes_and_is_reused(tmp_path, client, reused):
    old = shutil.copytree(FIXTURE / "store", tmp_path / "store")
    before, store = audit.snapshot(old), tmp_path / "new.zarr" if reused else old
    classes = classes_in(FIXTURE / "classes.py")
    study = sweep.Study.from_toml(FIXTURE / "study.toml", classes=classes)
    sweep.run(study, store, client, reuse=old if reused else None)
    after = sweep.open(store, chunked=False, verify=True)
    for name in ("price", "delta", "gamma", "cpu_time", "reference", "reference_gamma", "desk"):
        kept = (ds.sel(M=512)[name].values for ds in (after, before))
        np.testing.assert_array_equal(*kept)
    assert (after["status"] == 1).all() and after["delta"].notnull().all()
    assert after["error"].max() < 1e-3
