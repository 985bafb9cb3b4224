"""A book, from its file to its report."""

import csv
import io
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from pricers import FL, NIG, BarrierOption, Exponential, Gaussian, Market, price
from support.books import CLEAN, MESSY
from support.desks import EXPECTED, FOLDER
from sweep.cli.main import main
from sweep.store import schema

STUDY = """
[process.book]
file = "book.csv"

[grid]
method = "FL"
filter = "exp(12)"
M = [128, 512]

[run]
reference_accuracy = 1e-6
"""
SETTINGS = {"method": "FL", "filter": "exp(12)", "M": [128, 512], "reference_accuracy": 1e-6}
CASES = {
    "Société A": (
        BarrierOption("call", 4600.5, 0.5, 6, 3800),
        Market(4500, 0.05),
        NIG(15, -5, 0.5),
    ),
    "007": (BarrierOption("put", 1.1, 1, 4, upper=1.375), Market(1.125, 0.0007), Gaussian(0.2)),
    "=1+1": (BarrierOption("call", 95, 0.25, 3, 80, 130), Market(100, -0.005), Gaussian(0.35)),
}


def study_of(book, folder):
    (folder / "book.csv").write_bytes(book.encode() if isinstance(book, str) else book)
    (folder / "book.toml").write_text(STUDY)
    return sweep.Study.from_toml(folder / "book.toml")


def coordinates(study):
    return xr.Dataset(coords={name: tuple(c) for name, c in schema.coordinates(study).items()})


@pytest.fixture
def store(swept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return swept(study_of(CLEAN, tmp_path), tmp_path / "book.zarr")


@pytest.mark.parametrize("form", MESSY)
def test_a_messy_file_is_the_same_study_with_the_same_coordinates(form, tmp_path):
    clean, messy = study_of(CLEAN, tmp_path), study_of(MESSY[form], tmp_path)
    assert messy == clean
    xr.testing.assert_equal(coordinates(messy), coordinates(clean))


def test_a_path_and_a_data_frame_are_that_study_too(tmp_path):
    clean = study_of(CLEAN, tmp_path)
    for cases in (tmp_path / "book.csv", pd.read_csv(io.StringIO(CLEAN))):
        assert sweep.Study(name="book", cases=cases, **SETTINGS) == clean


def test_each_row_is_priced_with_its_own_contract(store):
    ds = sweep.open(store).squeeze().load()
    for label, case in CASES.items():
        wanted = price(*case, FL(512, Exponential(12))).value
        assert ds["price"].sel(process=label, M=512) == pytest.approx(wanted, rel=1e-12)
        assert ds["reference"].sel(process=label) == pytest.approx(wanted, rel=1e-5)
    assert ds["N"].values.tolist() == [6, 4, 3]
    assert ds.sel(N=4)["desk"] == "FX"
    np.testing.assert_array_equal(ds["case_price"], [210.25, 0.031, np.nan])


def test_a_messy_file_resumes_the_clean_ones_store(store, client, tmp_path):
    before = sweep.open(store).load()
    (chunk,) = (store / "price").glob("c.*")
    chunk.unlink()
    after = sweep.run(study_of(MESSY["german"], tmp_path), store, client, progress=False)
    xr.testing.assert_equal(after.drop_vars("cpu_time"), before.drop_vars("cpu_time"))


def test_an_edited_book_is_refused_and_then_reuses_what_did_not_change(
    store, client, tmp_path, capsys
):
    edited = study_of(CLEAN.replace("put,1.1", "put,1.2").replace("=1+1", "renamed"), tmp_path)
    assert main(["run", "book.toml"]) == 2
    assert main(["run", "book.toml", "-o", "new.zarr", "--reuse", "book.zarr", "--dry-run"]) == 0
    assert "2 distinct prices and 1 references" in capsys.readouterr().out
    new = sweep.run(edited, "new.zarr", client, reuse=store, progress=False)
    same = new["cpu_time"].values == sweep.open(store)["cpu_time"].values
    assert same.reshape(3, -1).all(axis=1).tolist() == [True, False, True]
    assert sweep.compare(store, new)["process"].values.tolist() == ["Société A", "renamed"]


def test_the_store_alone_is_reported_and_exported_and_labels_stay_text(store, tmp_path):
    (tmp_path / "alone").mkdir()
    moved = str(shutil.move(store, tmp_path / "alone"))
    (tmp_path / "book.csv").unlink()
    assert main(["status", moved]) == 0
    assert main(["report", moved, "-o", "book.html", "--relative-to", "spot"]) == 0
    assert "Société A" in (tmp_path / "book.html").read_text(encoding="utf-8")
    assert main(["export", moved, "-o", "cells.csv"]) == 0
    with open("cells.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 6
    assert (rows[0]["desk"], float(rows[0]["spot"])) == ("Equity, Paris", 4500)
    assert rows[-1]["process"] == "'=1+1"


@pytest.mark.slow
def test_a_desks_export_is_priced_as_it_stands(client, tmp_path):
    study = sweep.Study.from_toml(FOLDER / "desk.toml")
    ds = sweep.run(study, tmp_path / "desk.zarr", client, progress=False).load()
    assert ds["process"].values.tolist() == list(EXPECTED)
    N, size, wanted = (
        np.array([float(row[key]) for row in EXPECTED.values()]) for key in ("N", "size", "price")
    )
    np.testing.assert_array_equal(ds["N"], N)
    assert (ds["reference_error"] <= 1e-7 * size).all()
    assert (abs(ds["reference"] - wanted) <= ds["reference_error"] + 3e-9 * size).all()
    off = abs(ds.sweep.positions()["difference_bp"]) > 10
    assert ds["process"].values[off].tolist() == ["T1009"]
