import json
import re

import pytest

from pricers import Gaussian
from support.published import exact
from support.sweeps import contents, small_study
from sweep.bundled import bundled
from sweep.cli._table import table
from sweep.cli.main import main
from sweep.store import open_dataset

KOU = bundled()["demo"].read_text().partition("[process.nig]")[0].replace("demo", "../my study")
STUDY = f"""{KOU}
[grid]
filter = ["none", "exp(12)"]
N = 52
M = [256, 1024]
tol = [1e-10, 1e-8]
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch, client, capsys):
    """The command, in a folder with study.toml. Runs go to the shared cluster."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)

    def sweep(*arguments):
        cluster = ["--cluster", client.scheduler.address] if arguments[0] == "run" else []
        return main([*arguments, *cluster]), *capsys.readouterr()

    return sweep


def test_a_run_ends_with_a_table_and_the_stores_name(sweep, tmp_path):
    status, out, err = sweep("run", "study.toml")
    assert status == 0
    assert "16/16 cells" in err
    assert out.startswith("At N=52, M=1024, tol=1e-10:\n")
    assert out.endswith("Store: my-study.zarr\n")
    assert (tmp_path / "my-study.zarr" / "zarr.json").exists()
    rows = {row[1]: row for row in map(str.split, out.splitlines()) if row[:1] == ["kou"]}
    assert list(rows) == ["FL", "FL-E", "FGM", "FGM-E"]
    assert float(rows["FGM-E"][3]) == pytest.approx(exact("kou", 52), abs=1e-11)
    error = abs(float(rows["FGM"][3]) - exact("kou", 52))
    assert float(rows["FGM"][4]) == pytest.approx(error, rel=0.06)
    assert sweep("run", "study.toml")[:2] == (0, out)


def test_the_table_says_what_it_leaves_out(swept):
    filters = ["exp(8)", "exp(10)", "exp(12)"]
    study = small_study([Gaussian(n / 10) for n in range(1, 6)], M=32, filter=filters)
    *rows, last = table(open_dataset(swept(study)))[2:]
    assert len(rows) == 3
    assert last.startswith("This shows 3 of 5 processes and 1 of 3 filters;")


def test_timeouts_give_status_1_until_they_are_retried_with_more_time(sweep, tmp_path):
    study = KOU + "[grid]\nmethod = 'FL'\nN = 52\nM = 4096\n[run]\ntimeout = "
    (tmp_path / "study.toml").write_text(study + "1e-6")
    status, out, _ = sweep("run", "study.toml", "-o", "s")
    assert status == 1
    assert "1 cell: timed out after 1e-06 s" in out and "--retry-failed" in out
    (tmp_path / "study.toml").write_text(study + "60")
    assert sweep("run", "study.toml", "-o", "s")[0] == 1
    assert sweep("run", "study.toml", "-o", "s", "--retry-failed")[0] == 0
    assert json.loads(sweep("status", "s", "--json")[1])["cells"]["ok"] == 1


def test_a_changed_study_is_refused_and_then_grown_from_the_old_store(sweep, tmp_path):
    sweep("run", "study.toml", "-o", "old")
    (tmp_path / "study.toml").write_text(STUDY.replace("[256,", "[128, 256,"))
    for options in ([], ["--dry-run"]):
        status, _, err = sweep("run", "study.toml", "-o", "old", *options)
        assert status == 2 and "M gains 128" in err

    before = contents(tmp_path)
    status, out, _ = sweep("run", "study.toml", "-o", "new", "--reuse", "old", "--dry-run")
    assert (status, contents(tmp_path)) == (0, before)
    assert "Cells: 24 (16 stored or reusable)\nTo compute: 6 distinct prices and 0 ref" in out
    status, _, err = sweep("run", "study.toml", "-o", "new", "--reuse", "old")
    assert status == 0 and "Reused 16 cells" in err


def test_a_dry_run_prints_the_size_and_cost_and_writes_nothing(sweep, tmp_path):
    status, out, _ = sweep("run", "study.toml", "--dry-run")
    assert status == 0
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]
    assert "Dimensions: process 1, method 2, filter 2, N 1, M 2, tol 2\n" in out
    assert "To compute: 12 distinct prices and 1 references" in out
    assert float(re.search(r"Estimated CPU time: (\S+) s", out)[1]) > 0
    estimate = 1000 * float(re.search(r"store size: (\S+) kB", out)[1])
    sweep("run", "study.toml", "-o", "s")
    assert 0.5 < estimate / sum(map(len, contents(tmp_path / "s").values())) < 2


@pytest.mark.parametrize(
    "arguments",
    [
        ["missing.toml"],
        ["demo", "--workers", "0"],
        ["demo", "--workers", "2", "--cluster", "x"],
        ["demo", "--cluster", "missing.json"],
        ["demo", "--cluster", "missing.json", "--dry-run"],
    ],
)
def test_bad_input_gives_status_2_and_makes_nothing(tmp_path, monkeypatch, capsys, arguments):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *arguments]) == 2
    assert capsys.readouterr().err.startswith("sweep: ")
    assert not list(tmp_path.iterdir())
