"""``sweep report`` and ``sweep export``, on a real store with a failed cell."""

import csv
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import sweep
from support import desks
from support.faulty import BAD_M, Faulty
from support.sweeps import contents, small_study
from sweep.cli.main import main
from sweep.report.export import export
from sweep.report.page import is_report

both = pytest.mark.parametrize(("command", "suffix"), [("report", ".html"), ("export", ".csv")])


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("results") / "né s.zarr"
    sweep.run(small_study(Faulty(sigma=0.2, fault="raise")), path, client)
    return path


def test_the_report_goes_beside_the_store_and_shows_failures(store, capsys):
    before = contents(store)
    assert main(["report", f"{store}/"]) == 0
    page = store.with_suffix(".html")
    assert str(page) in capsys.readouterr().out
    text = page.read_text(encoding="utf-8")
    assert "1 of 8 cells failed" in text
    assert "no &lt;price&gt;" in text
    assert f"M = {BAD_M}" in text
    assert contents(store) == before
    assert is_report(page)


def test_the_export_replaces_an_older_one(store, tmp_path):
    path = tmp_path / "cells.csv"
    export(sweep.open(store).isel(M=0), path)
    assert main(["export", str(store), "-o", str(path)]) == 0
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(row["M"], row["price"]) for row in rows if row["status"] != "ok"] == [(str(BAD_M), "")]
    assert len(rows) == 8
    assert list(tmp_path.iterdir()) == [path]


def test_the_export_can_go_down_a_pipe(store):
    command = [sys.executable, "-m", "sweep", "export", store, "-o", "/dev/stdout"]
    assert len(subprocess.run(command, capture_output=True, check=True).stdout.splitlines()) == 9


@both
def test_bad_paths_are_refused_and_nothing_is_lost(command, suffix, store, tmp_path, capsys):
    study = tmp_path / f"precious{suffix}"
    study.write_text("precious")
    for source, output, message in [
        (tmp_path / "absent", tmp_path / f"out{suffix}", "no such store"),
        (store, study, f"is not an earlier {command}"),
        (store, tmp_path, f"is not an earlier {command}"),
        (store, tmp_path / "out.json", f"in {suffix}"),
        (store, store / f"out{suffix}", "inside the store"),
        (store, tmp_path / "absent" / f"out{suffix}", "cannot write"),
    ]:
        assert main([command, str(source), "-o", str(output)]) == 2
        assert message in capsys.readouterr().err
    assert contents(tmp_path) == {study: b"precious"}


@both
def test_a_damaged_store_leaves_the_old_output(command, suffix, store, tmp_path, capsys):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    next((copy / "error").glob("c*")).write_bytes(b"rubbish")
    output = tmp_path / f"out{suffix}"
    output.write_text("old")
    assert main([command, str(copy), "-o", str(output)]) == 1
    assert "error/c" in capsys.readouterr().err
    assert output.read_text() == "old"
    assert set(tmp_path.iterdir()) == {copy, output}


def test_the_report_takes_accuracies_and_a_scale(store, tmp_path):
    path = tmp_path / "page.html"
    options = ["--accuracy", "2.5e-3", "--accuracy", "0.1", "--relative-to", "price"]
    assert main(["report", str(store), "-o", str(path), *options]) == 0
    text = path.read_text(encoding="utf-8")
    for part in ("an error of 2.5e-03", ">1e-01</th>", "are relative to the price"):
        assert part in text
    assert "1e-08" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--accuracy", "-1e-8"], "must be a positive number"),
        (["--accuracy", "nan"], "must be a positive number"),
        (["--threshold-bp", "-1"], "0 or more"),
        (["--relative-to", "strike"], "invalid choice"),
        (["--of", "delta"], "greeks = true"),
    ],
)
def test_bad_options_are_refused(options, message, store, tmp_path, capsys):
    assert main(["report", str(store), "-o", str(tmp_path / "page.html"), *options]) == 2
    assert message in capsys.readouterr().err
    assert not contents(tmp_path)


@both
@pytest.mark.filterwarnings(
    "ignore::zarr.errors.UnstableSpecificationWarning", "ignore:Consolidated"
)
def test_a_saved_subset_will_do(command, suffix, store, tmp_path):
    sweep.open(store).isel(M=0).to_zarr(tmp_path / "part.zarr")
    output = tmp_path / f"part{suffix}"
    assert main([command, str(tmp_path / "part.zarr"), "-o", str(output)]) == 0
    assert output.stat().st_size


def test_a_desks_export_comes_out_as_a_validation(client, tmp_path):
    study = desks.edited(tmp_path, 'bad_rows = "skip"\n', market=("EU50,", "EU51,"))
    ds = sweep.run(study, store := str(tmp_path / "desk.zarr"), client, progress=False)
    trades = pd.read_csv(desks.FOLDER / "trades.csv", index_col=0).query("Underlying != 'EU50'")
    prices = pd.read_csv(desks.FOLDER / "expected.csv", index_col=0)["price"][trades.index]
    values = trades["Quantity"] * trades["B/S"].map({"Buy": 1, "Sell": -1}) * prices
    totals = ds.sweep.positions(by="currency")
    expected = {"USD": values.drop("T1020").sum(), "EUR": values["T1020"]}
    assert totals["value"].to_series().to_dict() == pytest.approx(expected, rel=1e-7)
    assert totals["skipped"].sel(currency="EUR") == 2

    assert main(["report", store, "--threshold-bp", "2"]) == 0
    opening = (tmp_path / "desk.html").read_text(encoding="utf-8").partition("<nav>")[0]
    assert "18 of 20 trades were priced" in opening
    # Those that disagree, the worst first, and then those that were left out.
    assert re.findall(r"<td>(T\d+)<", opening) == ["T1009", "T1014", "T1018", "T1019"]

    book = (tmp_path / "trades.csv").read_bytes()
    assert main(["export", store, "-o", str(tmp_path / "trades.csv")]) == 2
    assert (tmp_path / "trades.csv").read_bytes() == book
    assert main(["export", store, "-o", str(tmp_path / "valued.nc")]) == 0
    again = sweep.open(tmp_path / "valued.nc").sweep.positions(by="currency")
    assert again["value"].values.tolist() == totals["value"].values.tolist()
