"""A store left unfinished by version 0.1.0. Every later version must open, resume and reuse it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sweep
from benchmarks import audit
from support.published import exact
from sweep.store import census, open_dataset

FIXTURE = Path(__file__).with_name("format_1")


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(FIXTURE / "store", tmp_path / "store")


@pytest.fixture(scope="module")
def study():
    return sweep.Study.from_toml(FIXTURE / "study.toml")


@pytest.mark.slow
def test_it_opens(store):
    ds = audit.snapshot(store)
    for name, variable in ds.variables.items():
        np.testing.assert_array_equal(open_dataset(store)[name], variable)
    cell = {"process": "kou", "method": "FGM", "filter": "exp(12)", "N": 52, "M": 2048}
    price = ds["price"].sel(cell).sel(tol=1e-10, upper=1.2)
    assert price == pytest.approx(exact("kou", 52), abs=1e-11)
    found = census(store)
    assert (found.cells["pending"], found.references["pending"], found.damaged) == (94, 6, [])
    assert [(f.message, f.count) for f in found.failures] == [("timed out after 600 s", 2)]


@pytest.mark.filterwarnings("ignore:.* are mixed")
@pytest.mark.parametrize("reused", [False, True])
def test_it_resumes_and_is_reused(tmp_path, store, study, client, reused):
    before = audit.snapshot(store)
    if reused:
        after = sweep.run(study, tmp_path / "new.zarr", client, reuse=store)
    else:
        after = sweep.run(study, store, client, retry_failed=True)
    kept = before["status"].isin([1, 2]).values
    np.testing.assert_array_equal(after["cpu_time"].values[kept], before["cpu_time"].values[kept])
    expected = audit.plain_loop(study)
    for name in ("price", "error"):
        np.testing.assert_allclose(after[name], expected[name], rtol=0, atol=1e-9)
