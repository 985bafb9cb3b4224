import json
import os
import signal
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from benchmarks import audit
from pricers import Gaussian
from support.sweeps import contents, made_up, small_study
from sweep.interrupts import Interrupts
from sweep.outcomes import Environment
from sweep.plan import Cells, Grid, References
from sweep.store import locate, metadata, open_dataset, schema
from sweep.store.writer import open_writer

STUDY = small_study(
    [Gaussian(0.1), Gaussian(0.2)], N=[2, 4], M=[32, 64], vary={"strike": [0.9, 1.0, 1.1]}
)


def dying_after(count):
    replace, budget = Path.replace, iter(range(count))

    def dying(*arguments):
        if next(budget, None) is None:
            raise OSError("killed")
        replace(*arguments)

    return mock.patch.object(Path, "replace", dying)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.randoms(use_true_random=True), st.sampled_from([2, 5, 12]))
def test_errors_end_up_right_in_any_order_of_arrival_and_death(chance, chunk_cells):
    cells, references = Cells(STUDY), References(STUDY)
    truth = {cells: np.arange(24.0) + 0.5, references: 100 + np.arange(12.0) ** 2}
    prices = truth[cells].reshape(cells.grid.shape)
    errors = truth[references].reshape(2, 1, 1, 2, 1, 1, 3) - prices
    with tempfile.TemporaryDirectory() as parent:
        store = Path(parent, "s.zarr")
        with mock.patch.object(schema, "_CHUNK_CELLS", chunk_cells), open_writer(store, STUDY):
            pass
        for last in [False, False, False, True]:
            with open_writer(store, STUDY) as writer, suppress(sweep.SweepError):
                *statuses, faults = writer.recover()
                assert not faults
                with dying_after(10_000 if last else chance.randrange(40)):
                    for work, status in chance.sample(list(zip(truth, statuses, strict=True)), 2):
                        pending = np.flatnonzero(status == 0).tolist()
                        index = chance.sample(pending, len(pending) // (1 if last else 2))
                        writer.add(work, np.array(index, int), made_up(truth[work][index]))
                        writer.flush()
            found = audit.snapshot(store)
            ok = found["status"].values == 1
            np.testing.assert_array_equal(found["price"].values[ok], prices[ok])
            assert (found["cpu_time"].values[ok] == 1).all()
            assert ((found["error"] == errors) | found["error"].isnull()).all()
        np.testing.assert_array_equal(found["error"], errors)


@pytest.mark.slow
def test_a_flush_can_follow_one_that_was_interrupted_on_a_slow_disk(tmp_path):
    store, signals = tmp_path / "s.zarr", [signal.SIGTERM]

    def slowly(descriptor):
        time.sleep(0.1)
        if signals:
            signal.pthread_kill(threading.main_thread().ident, signals.pop())
            time.sleep(0.05)

    with Interrupts(), open_writer(store, STUDY) as writer, mock.patch.object(os, "fsync", slowly):
        writer.add(Cells(STUDY), np.arange(24), made_up(np.arange(24.0)))
        writer.sign()
        with pytest.raises(KeyboardInterrupt):
            writer.flush()
        writer.flush()
    np.testing.assert_array_equal(audit.snapshot(store)["price"].values.ravel(), np.arange(24.0))


@given(st.lists(st.integers(1, 300), min_size=4, max_size=4))
def test_chunks_are_bounded_and_hold_all_of_tol(sizes):
    grid = Grid(dict(zip(["process", "M", "tol", "strike"], map(range, sizes), strict=True)))
    chunk = schema.chunk_shape(grid)
    assert chunk[2] == sizes[2]
    assert min(grid.size, 1000) <= np.prod(chunk) <= 16384


def another_study(path):
    with open_writer(path, small_study(M=[32, 128])):
        return r"different study:\n  M gains 34.*\n  M loses 128\n.*--reuse"


def a_newer_store(path):
    with open_writer(path, small_study()):
        root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["format_version"] = 4
    (path / "zarr.json").write_text(json.dumps(root))
    return "format_version 4"


def damaged_metadata(path):
    with open_writer(path, small_study()):
        (path / "zarr.json").write_text('{"attributes": {"form')
        (path / "status" / "manifest.json").unlink()
    return "zarr.json is damaged"


def another_zarr_group(path):
    zarr.create_group(path, attributes={"format_version": 1})
    return "not a store"


def a_folder(path):
    path.mkdir()
    (path / "thesis.tex").write_text("years of work")
    return "not a store"


def a_file(path):
    path.write_text("years of work")
    return "not a store"


@pytest.mark.parametrize(
    "make", [another_study, a_newer_store, damaged_metadata, another_zarr_group, a_folder, a_file]
)
def test_a_path_that_holds_something_else_is_refused_and_left_alone(tmp_path, make):
    message = make(tmp_path / "s.zarr")
    before = contents(tmp_path)
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(small_study(), tmp_path / "s.zarr")
    assert contents(tmp_path) == before
    if make is not another_study:
        with pytest.raises(sweep.InputError, match=message):
            open_dataset(tmp_path / "s.zarr")


@pytest.mark.slow
def test_a_store_can_be_made_in_an_empty_folder_or_below_missing_ones(tmp_path):
    (tmp_path / "empty").mkdir()
    for path in (tmp_path / "empty", tmp_path / "a" / "b" / "s.zarr"):
        with open_writer(path, STUDY):
            assert not audit.snapshot(path)["status"].any()


@pytest.mark.slow
def test_a_store_can_be_made_on_a_file_system_without_hard_links(tmp_path):
    refused = mock.patch("os.link", side_effect=PermissionError(1, "Operation not permitted"))
    with refused, open_writer(tmp_path / "s.zarr", STUDY):
        assert audit.snapshot(tmp_path / "s.zarr")["strike"].values.tolist() == [0.9, 1.0, 1.1]


# The second write is of a group's metadata, the third of an array's and the fourth of a chunk.
@pytest.mark.slow
@pytest.mark.parametrize("writes", [0, 1, 2, 3])
def test_no_write_outlasts_a_failed_creation(tmp_path, writes):
    mkdir = Path.mkdir

    def slowly(*args, **keywords):
        time.sleep(0.03)
        mkdir(*args, **keywords)

    with mock.patch.object(Path, "mkdir", slowly):
        with dying_after(writes), pytest.raises(OSError, match="killed"):
            metadata.create(locate(tmp_path / "s.zarr"), STUDY)
        time.sleep(0.2)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_what_a_killed_creation_left_does_not_reach_the_next_store(tmp_path):
    with dying_after(45), pytest.raises(OSError), mock.patch("shutil.rmtree"):
        metadata.create(locate(tmp_path / "s.zarr"), STUDY)
    assert list(tmp_path.glob(".s.zarr.creating*/strike"))
    with open_writer(tmp_path / "s.zarr", small_study()):
        assert audit.snapshot(tmp_path / "s.zarr")["strike"] == 1.1
    assert [path.name for path in tmp_path.iterdir()] == ["s.zarr"]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("cpu_models", "Abacus 3", "CPU times are mixed.*CPU models .Abacus 3; "),
        ("fft_libraries", "slide rule", "CPU times are mixed.*FFT libraries .slide rule; "),
        ("versions", "levy-sweep 0.0.1", "results are mixed.*levy-sweep 0.0.1"),
    ],
)
def test_resuming_on_something_else_warns(tmp_path, client, key, value, message):
    store = tmp_path / "s.zarr"
    earlier = Environment((), (), ())._replace(**{key: (value,)})
    with open_writer(store, small_study()) as writer:
        writer.credit(earlier)
        writer.flush()
    with pytest.warns(UserWarning, match=message):
        sweep.run(small_study(), store, client)
    assert value in xarray.open_zarr(store).attrs[key]
