"""Bringing stores of older formats up to date, and what they can no longer vouch for."""

import itertools
import runpy
import shutil
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray

import sweep
from benchmarks import audit
from sweep.dry_run import reprice
from sweep.plan import Cells, References, Remainder
from sweep.store import census
from sweep.store.backends.folder import Folder
from sweep.store.reuse import open_donors
from sweep.store.writer import open_writer

PLAIN, OWN = Path(__file__).with_name("format_1"), Path(__file__).with_name("format_1_own")

pytestmark = pytest.mark.slow
same_bytecode = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="made on Python 3.11")


def own_study(tmp_path, old="", new=""):
    (tmp_path / "classes.py").write_text((OWN / "classes.py").read_text().replace(old, new))
    return runpy.run_path(tmp_path / "classes.py")["study"]()


def resume(store, study):
    with open_writer(store, study) as writer:
        *statuses, faults = writer.recover()
        writer.disown(writer.outdated(statuses, reprice))
    return faults


def reusable(store, study, kind):
    work = kind(study)
    found = np.zeros(work.grid.shape, bool)
    (donor,) = open_donors(store, store.with_name("new.zarr"), study)
    pending = (np.zeros(each(study).grid.shape, np.int8) for each in (Cells, References))
    donor.vouch(Remainder(study, *pending, retry=False), reprice)
    for index, _ in donor.find(work, np.arange(work.grid.size)):
        found.flat[index] = True
    return found


def test_a_migrated_store_is_what_the_old_one_was_shown_as(tmp_path):
    store = shutil.copytree(PLAIN / "store", tmp_path / "s.zarr")
    shown = sweep.open(store).load()
    assert resume(store, sweep.Study.from_toml(PLAIN / "study.toml")) == []
    for ds in (audit.snapshot(store), xarray.open_zarr(store, consolidated=False)):
        assert ds.equals(shown) and ds["filter"].dtype.kind == "U"
        assert {n: c.attrs for n, c in ds.coords.items()} == {
            n: c.attrs for n, c in shown.coords.items()
        }
        assert (ds.attrs["format_version"], ds.attrs["migrated_from"]) == (3, 1)
    assert (shown["rebate"], shown["rebate_at"]) == (0, "hit") and "delta" not in shown
    assert census(store).damaged == []


@pytest.mark.parametrize("old", [PLAIN, PLAIN.with_name("format_2")], ids=["1", "2"])
def test_a_kill_at_any_step_of_a_migration_leaves_a_whole_store(tmp_path, old):
    study, before = sweep.Study.from_toml(old / "study.toml"), sweep.open(old / "store").load()
    write = Folder.write
    for steps in itertools.count():
        store, budget = shutil.copytree(old / "store", tmp_path / str(steps)), iter(range(steps))

        def dying(place, files, budget=budget):
            if next(budget, None) is None:
                write(place, dict(list(files.items())[1::2]))
                raise OSError("killed")
            write(place, files)

        killed = mock.patch.object(Folder, "write", dying)
        with killed, suppress(sweep.SweepError), open_writer(store, study):
            break
        assert sweep.open(store, chunked=False, verify=True).equals(before)
        assert resume(store, study) == []
        assert audit.snapshot(store).equals(before)
    assert steps >= 5


@pytest.mark.parametrize("lost", ["x_max_used", "error"])
def test_a_migration_does_not_hide_damage(tmp_path, lost):
    store = shutil.copytree(PLAIN / "store", tmp_path / "s.zarr")
    (store / lost / "c.0.0.0.0.0.0.0").unlink()
    assert resume(store, sweep.Study.from_toml(PLAIN / "study.toml")) == [f"{lost}/c.0.0.0.0.0.0.0"]


def test_a_field_of_a_users_filter_is_told_from_ours():
    ds = sweep.open(OWN / "store").sel(filter=["none", "exp(12)", "cosine(2)"])
    np.testing.assert_array_equal(ds["order"], [np.nan, 12, np.nan])
    np.testing.assert_array_equal(ds["cosine_order"], [np.nan, np.nan, 2])


@same_bytecode
def test_resuming_warns_of_doubtful_references_and_of_nothing_else(tmp_path):
    store = shutil.copytree(OWN / "store", tmp_path / "s.zarr")
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            resume(store, own_study(tmp_path))
        (message,) = [str(warning.message) for warning in caught]
        assert "may be wrong for process lattice (and 1 more)" in message and "--reuse" in message
    assert sweep.open(store)["reference"].variable.equals(sweep.open(OWN / "store")["reference"])
    with pytest.warns(UserWarning) as caught:
        resume(store, own_study(tmp_path, "eta / 2", "eta / 3"))
    assert "filter cosine" in str(caught[-1].message)


@same_bytecode
@pytest.mark.filterwarnings("ignore:this store keeps references")
@pytest.mark.parametrize("migrated", [False, True])
def test_references_are_not_reused_nor_cells_that_cannot_be_checked(tmp_path, migrated):
    store, study = shutil.copytree(OWN / "store", tmp_path / "s.zarr"), own_study(tmp_path)
    if migrated:
        resume(store, study)
    # Today's automatic grid for this filter is another, so its prices cannot be checked.
    cells = reusable(store, study, Cells)
    assert study.axes["filter"] == ("none", "cosine(2)", "exp(12)")
    assert cells[:2, :, ::2].all() and not cells[:, :, 1].any()
    assert not reusable(store, study, References).any()
    assert not reusable(store, own_study(tmp_path, "-0.5", "-0.25"), Cells)[0].any()
