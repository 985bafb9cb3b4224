"""Whichever file of a store is damaged, it is named, and a run puts it right."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import sweep
from benchmarks import audit
from support.sweeps import fill_made_up, made_up, small_study
from sweep.cli.main import main
from sweep.outcomes import Status
from sweep.plan import Cells
from sweep.store import census, locate
from sweep.store.writer import open_writer

STUDY = small_study()
FORMAT_1 = Path(__file__).with_name("format_1")


def fill(store):
    """Seven prices, and one failure."""
    with open_writer(fill_made_up(store, STUDY, slice(0, 7)), STUDY) as writer:
        writer.add(Cells(STUDY), np.array([7]), made_up([np.nan], Status.FAILED, "no luck"))
        writer.flush()
    return store


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("finished") / "s.zarr")


@pytest.fixture
def store(tmp_path, finished):
    return shutil.copytree(finished, tmp_path / "s.zarr")


def chunks(store):
    return [key for key in sorted(locate(store).listing()) if key.split("/")[-1][0] == "c"]


@pytest.mark.slow
@pytest.mark.parametrize("old", [False, True])
def test_every_chunk_is_named_when_emptied_or_deleted(tmp_path, finished, old):
    store = shutil.copytree(FORMAT_1 / "store" if old else finished, tmp_path / "s.zarr")
    assert len(chunks(store)) > 30
    for key in chunks(store):
        content = (store / key).read_bytes()
        (store / key).write_bytes(b"")
        assert key in census(store).damaged
        (store / key).unlink()
        # Format 1 cannot tell a lost status from one that a kill kept from being written.
        assert key in census(store).damaged or (old and "status/" in key)
        (store / key).write_bytes(content)
    assert census(store).damaged == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "lost",
    [
        "status/c.0.0.0.0.0.0",
        "log/message/c.0.0.0.0.0.0",
        "reference_method/c.0.0",
        "x_max_used",
        "log",
        "pricer/zarr.json",
        "status/manifest.json",
        "zarr.json",
    ],
)
def test_a_run_restores_what_is_lost(store, finished, lost):
    shutil.rmtree(store / lost) if (store / lost).is_dir() else (store / lost).unlink()
    with pytest.raises(sweep.SweepError, match=f"{lost}.* Run the study again"):
        sweep.open(store)
    found = census(fill(store))
    assert found.damaged == [] and [f.message for f in found.failures] == ["no luck"]
    assert audit.snapshot(store).equals(audit.snapshot(finished))


@pytest.mark.slow
@pytest.mark.parametrize("array", ["price", "error", "damping_used"])
@pytest.mark.parametrize("spoil", [Path.unlink, lambda file: file.write_bytes(b"noise")])
def test_every_command_names_the_damage_and_the_repair(store, finished, capsys, array, spoil):
    spoil(file := next((store / array).glob("c.*")))
    table = store.with_name("s.csv")
    for command in (["status"], ["report"], ["export", "-o", table], ["compare", finished]):
        assert main([*map(str, command), str(store)]) == 1
        assert f"{array}/{file.name}. Run the study again" in capsys.readouterr().err
    assert [path.name for path in store.parent.iterdir()] == ["s.zarr"]


@pytest.mark.slow
def test_the_fused_pipeline_passes_by_neither_checksums_nor_commits(tmp_path):
    if not hasattr(zarr.core.codec_pipeline, "FusedCodecPipeline"):
        pytest.skip("needs Zarr 3.4")
    with zarr.config.set({"codec_pipeline.path": "zarr.core.codec_pipeline.FusedCodecPipeline"}):
        store = fill(tmp_path / "s.zarr")
        assert [f.message for f in census(store).failures] == ["no luck"]
        ds = sweep.open(store, chunked=False)
        assert ds["error"].count() == 7
        next((store / "price").glob("c.*")).write_bytes(b"noise")
        with pytest.raises(sweep.SweepError, match="wrong checksum"):
            ds["price"].load()
