import sys

import pytest

from support.study_files import edited, read
from sweep.cli.main import main
from sweep.errors import InputError, StudyError
from sweep.study.plugins import load_code

HEAD = "from dataclasses import dataclass\nfrom pricers import *\n"
CODE = f"""{HEAD}
@dataclass(frozen=True)
class Mine(Method):
    width: float = 10.0
    def price(self, option, market, process):
        return self.width * process.sigma

@dataclass(frozen=True)
class Calm(Gaussian):
    pass

@dataclass(frozen=True)
class Tent(Exponential):
    name, letter = "tent", "T"
"""
STUDY = edited(
    ('"FGM"]', '"mine"]\nwidth = [1, 2]'),
    ("exp(12)", "tent(4)"),
    ("[grid]", "[process.calm]\nsigma = 0.1\n[grid]"),
)
PRICE = "price --spot 1 --rate 0 --payoff cash --maturity 1 --dates 4 --process calm(0.25)"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    load_code([])
    sys.modules.pop("own_code", None)


@pytest.mark.parametrize("name", ["own_code.py", "own_code"])
def test_a_study_names_what_was_loaded_and_only_that(tmp_path, name):
    (tmp_path / "own_code.py").write_text(CODE)
    load_code([name, name])
    study = read(tmp_path, STUDY)
    assert (study.axes["method"], study.axes["width"]) == (("FL", "Mine"), (1, 2))
    assert type(study.processes["calm"]).__name__ == "Calm"
    assert type(study.filters["tent(4)"]).__name__ == "Tent"
    load_code([])
    with pytest.raises(StudyError) as caught:
        read(tmp_path, STUDY)
    assert str(caught.value).count("--load") == 3


def test_price_takes_a_loaded_method_and_its_fields(tmp_path, capsys):
    (tmp_path / "random.py").write_text(CODE)
    command = [*PRICE.split(), "--method", "Mine", "--width", "3", "--load", "random.py"]
    assert main(command) == 0
    assert capsys.readouterr().out.split()[:2] == ["price", "0.75"]
    assert hasattr(sys.modules["random"], "shuffle")
    assert main([*command, "--greeks"]) == 2
    assert "Mine has no Greeks" in capsys.readouterr().err
    (tmp_path / "random.py").write_text(CODE.replace("width * ", "width + "))
    assert main(command) == 0
    assert capsys.readouterr().out.split()[:2] == ["price", "3.25"]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = (\n", "own.py, line 1: SyntaxError"),
        ("\n1 / 0", "own.py, line 2: ZeroDivisionError"),
        ("import no_such_thing", "line 1: ModuleNotFoundError"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        (HEAD, "it has no subclass of LevyProcess, Filter or Method"),
        (HEAD + "class Idle(Method): pass", "Idle must define price"),
        (CODE.replace("Mine", "Cos"), "the name 'Cos' is taken by a built-in method"),
        (CODE.replace("Calm", "Kou"), "the name 'kou' is taken by a built-in process"),
        (CODE.replace('"tent"', '"exp"'), "the name 'exp' is taken by a built-in filter"),
        (CODE.replace('"tent"', '"none"'), "it means no filter"),
        (HEAD + "class F(Filter):\n  __call__ = abs", "the filter F needs a name and a letter"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_fault_in_the_code_is_named(tmp_path, code, expected):
    (tmp_path / "own.py").write_text(code)
    with pytest.raises(InputError, match=r"^--load own\.py: ") as caught:
        load_code(["own.py"])
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["absent.py"], "no such file"),
        (["absent.module"], "no such module"),
        (["./"], "that is a folder"),
        (["a.py", "b.py"], "b.py: the name 'Mine' is taken by another loaded method"),
    ],
)
def test_code_that_is_missing_or_clashes_is_refused(tmp_path, names, expected):
    for name in ("a.py", "b.py"):
        (tmp_path / name).write_text(CODE)
    with pytest.raises(InputError, match=expected):
        load_code(names)
