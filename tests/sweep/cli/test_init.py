import pytest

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
    [(["mine.toml"], "choose from"), (["-o", "absent/x.toml"], "cannot write absent/x.toml")],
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
