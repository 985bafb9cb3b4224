import dataclasses
import re
import sys

import pytest

from pricers import CGMY, NIG, Filter, Gaussian, Kou, LevyProcess, MixedTemperedStable
from support.study_files import edited, read
from sweep.cli.main import main
from sweep.errors import InputError, StudyError
from sweep.study.plugins import knowing, load_code, parse_process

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


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("kou(sigma=0.1, lam=3, p=0.3, eta1=40, eta2=12)", Kou(0.1, 3, 0.3, 40, 12)),
        (" KOU ( eta2 = 12,Lambda=3, P=.3, eta_1=4e1, sigma=0.1, ) ", Kou(0.1, 3, 0.3, 40, 12)),
        ("nig(15, −5, delta=0.5)", NIG(15, -5, 0.5)),
        ("cgmy(c=1, g=5, m=6, y=0.5)", CGMY(C=1, G=5, M=6, Y=0.5)),
        (
            "mixed_tempered_stable(0, 0.2, 1, 1.5, lambda_minus=8, lambda_plus=9)",
            MixedTemperedStable(0, 0.2, 1, 1.5, lam_plus=9, lam_minus=8),
        ),
    ],
)
def test_a_process_is_read_from_its_text(text, expected):
    assert parse_process(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "write it like nig("),
        ("gausian(0.2)", "did you mean 'gaussian'?"),
        ("nig", "missing alpha, beta, delta"),
        ("gaussian(sigma=0,2)", "write a decimal comma as a point"),
        ("gaussian(sigma=20%)", "write it as a fraction, 0.2"),
        ("gaussian(sgima=0.2)", "did you mean 'sigma'?"),
        ("gaussian(0.2, sigma=0.3)", "sigma is given twice"),
        ("gaussian(sigma=abs(-1))", "cannot read"),
        ("gaussian(sigma=-1)", "sigma must be"),
    ],
)
def test_a_bad_process_is_refused_with_the_fix(text, expected):
    with pytest.raises(ValueError, match=re.escape(expected)):
        parse_process(text)


def test_two_parameters_may_differ_only_in_letter_case(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Scaled(LevyProcess):
        width: float
        Width: float = 1.0
        exponent = strip = None

    @dataclasses.dataclass(frozen=True)
    class Cosine(Filter):
        name, letter = "cos", "C"
        power: int
        __call__ = None

    text = edited(("[grid]", "[process.scaled]\nWidth = 3\nwidth = 2\n[grid]"), ("exp", "COS"))
    with knowing([Scaled, Cosine]):
        assert parse_process("Scaled(2, 3)") == Scaled(2, 3)
    study = read(tmp_path, text, classes=[Scaled, Cosine])
    assert study.processes["scaled"] == Scaled(2, 3)
    assert study.filters["cos(12)"] == Cosine(12)


def test_classes_are_known_to_one_file_only_and_come_before_loaded_ones(tmp_path):
    (tmp_path / "own_code.py").write_text(CODE)
    load_code(["own_code.py"])
    newer = type("Calm", (Gaussian,), {})
    assert type(read(tmp_path, STUDY, classes=[newer]).processes["calm"]) is newer
    assert type(read(tmp_path, STUDY).processes["calm"]) is not newer


@pytest.mark.parametrize(
    ("classes", "expected"),
    [
        ([Gaussian(0.2)], "expected a subclass of LevyProcess, Filter or Method"),
        ([type("Kou", (Gaussian,), {})], "'kou' is taken by a built-in process"),
        ([type("Idle", (LevyProcess,), {})], "Idle must define exponent, strip"),
    ],
)
def test_what_is_no_class_of_a_users_is_refused(tmp_path, classes, expected):
    with pytest.raises(StudyError, match=f"^classes: .*{expected}"):
        read(tmp_path, classes=classes)
