"""Two stores of version 0.3.0. Every later version must open, resume and reuse them.

One is half done, with steps, dividends, shocks, continuous dates and a user's classes. The other
has the references alone of a book with long texts.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import sweep
from benchmarks import audit
from support.sweeps import classes_in

GRID, BOOK = Path(__file__).with_name("format_3"), Path(__file__).with_name("format_3_book")


@pytest.mark.parametrize("fixture", [GRID, BOOK], ids=["grid", "book"])
def test_it_opens_whole(fixture):
    ds = sweep.open(fixture / "store", chunked=False, verify=True)
    for name, variable in audit.snapshot(fixture / "store").variables.items():
        np.testing.assert_array_equal(ds[name], variable.values.tolist())
    if fixture is GRID:
        assert ds["lower_steps"].values.tolist() == ["90", "{0.25: 95, 0.5: none}"]
        assert (ds["claimed_error"].sel(pricer="Claiming", N=4, M=512) == 1 / 512).all()
    else:
        assert len(json.loads(ds["times"].values[-1])) == ds["N"][-1] == 523


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its digests are of Python 3.11")
@pytest.mark.filterwarnings("ignore:.* are mixed")
@pytest.mark.parametrize("reused", [False, True])
def test_the_grid_resumes_and_is_reused(tmp_path, client, reused):
    old = shutil.copytree(GRID / "store", tmp_path / "store")
    store = tmp_path / "new.zarr" if reused else old
    study = sweep.Study.from_toml(GRID / "study.toml", classes=classes_in(GRID / "classes.py"))
    sweep.run(study, store, client, reuse=old if reused else None)
    before, after = audit.snapshot(GRID / "store"), sweep.open(store, chunked=False, verify=True)
    for name in ("price", "claimed_error", "cpu_time", "reference"):
        np.testing.assert_array_equal(after.sel(M=512)[name], before.sel(M=512)[name])
    assert (after["status"].sel(N=4) == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("reused", [False, True])
def test_the_book_resumes_and_is_reused(tmp_path, reused):
    old = shutil.copytree(BOOK / "store", tmp_path / "store")
    study = sweep.Study.from_toml(BOOK / "study.toml")
    after = sweep.run(study, tmp_path / "new.zarr", reuse=old) if reused else sweep.run(study, old)
    assert after.equals(sweep.open(BOOK / "store"))
