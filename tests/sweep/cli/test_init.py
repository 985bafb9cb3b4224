import datetime
import re
import shutil
import tomllib

import pytest

from support.books import CLEAN
from support.desks import FOLDER
from sweep.cli.main import main
from sweep.study import load


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_writes_the_bundled_study_and_says_how_to_run_it(capsys):
    assert main(["init"]) == main(["init", "DEMO", "-o", "mon étude.toml"]) == 0
    assert load("demo.toml") == load("mon étude.toml") == load("demo")
    assert capsys.readouterr().out.endswith("sweep run 'mon étude.toml'\n")


def test_it_never_overwrites(tmp_path, capsys):
    (tmp_path / "demo.toml").write_text("my work")
    assert main(["init"]) == 2
    assert (tmp_path / "demo.toml").read_text() == "my work"
    assert "demo.toml exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("argv", "expected"),
    [
        (["--from", "none.csv"], "cannot be read"),
        (["desk", "--from", "a"], "not both"),
        (["mine.toml"], "choose from"),
        (["-o", "absent/x.toml"], "cannot write absent/x.toml"),
    ],
)
def test_bad_arguments_write_nothing(argv, expected, tmp_path, capsys):
    assert main(["init", *argv]) == 2
    assert expected in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_example_book_comes_with_its_study_and_is_named_after_it(tmp_path):
    (tmp_path / "desk").mkdir()
    assert main(["init", "book", "-o", "desk/my 'book'.toml"]) == 0
    assert (tmp_path / "desk" / "my 'book'.csv").exists()
    assert load("desk/my 'book'.toml") == load("book")


def test_nor_does_it_overwrite_a_book(tmp_path):
    (tmp_path / "book.csv").write_text("my trades")
    assert main(["init", "book"]) == 2
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"book.csv": "my trades"}


@pytest.mark.slow
def test_the_example_desk_comes_with_all_its_tables(tmp_path):
    assert main(["init", "desk", "-o", "ours.toml"]) == 0
    assert len(list(tmp_path.glob("ours-*.csv"))) == 5
    assert load("ours.toml") == load("desk")


@pytest.mark.slow
def test_a_draft_for_an_export_becomes_its_study_when_its_lines_are_filled_in(tmp_path):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    assert main(["init", "--from", "trades.csv"]) == 0
    text = (
        (tmp_path / "trades.toml").read_text().replace("# date = YYYY-MM-DD", "date = 2026-12-18")
    )
    (tmp_path / "trades.toml").write_text(re.sub(r"# (\w+ = \{ file)", r"\1", text))
    assert load("trades.toml").case_keys == load("desk.toml").case_keys
    assert list(load("trades.toml").processes) == list(load("desk.toml").processes)


def test_a_draft_for_a_complete_book_needs_nothing_more(tmp_path):
    (tmp_path / "book.csv").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "studies").mkdir()
    assert main(["init", "--from", "book.csv", "-o", "studies/mine.toml"]) == 0
    assert len(load("studies/mine.toml").processes) == 3


def test_headers_stay_text_in_a_draft(tmp_path):
    text = 'Expiry,As Of,Div,"a""\\\nname = 1\x7f"\n03/04/2027,2026-12-18,0.03,x\n'
    (tmp_path / "t.csv").write_text(text)
    assert main(["init", "--from", "t.csv"]) == 0
    written = (tmp_path / "t.toml").read_text()
    table = {"file": "t.csv", "date": datetime.date(2026, 12, 18)}
    assert tomllib.loads(written) == {"name": "t", "process": {"book": table}}
    assert '# columns."Div" = "dividend"' in written
    assert "# date_order" in written
