import codecs
import math
import unicodedata

import pytest

from pricers import CGMY, Exponential, Kou, Planck
from support.study_files import CLEAN, edited, read, refusal
from sweep import Study, StudyError
from sweep.bundled import bundled
from sweep.study import load


def test_a_clean_file_gives_what_it_says(tmp_path):
    study = read(tmp_path)
    assert list(study.axes.items()) == [
        (
            "process",
            ("kou[sigma=0.1]", "kou[sigma=0.2]", *(f"wide[{i}]" for i in range(8)), "cgmy"),
        ),
        ("method", ("FL", "FGM")),
        ("filter", ("none", "exp(12)", "planck(0.5)")),
        ("N", (4, 52, 252)),
        ("M", (256, 512, 1024)),
        ("tol", (1e-10,)),
        ("strike", (1.0, 1.1)),
    ]
    assert study.scalars == {
        "spot": 1,
        "rate": 0.05,
        "dividend": 0.02,
        "payoff": "call",
        "maturity": 1,
        "lower": 0.8,
        "upper": 1.2,
    } | {"knock": "out"}
    assert study.processes["kou[sigma=0.2]"] == Kou(sigma=0.2, lam=3, p=0.3, eta1=40, eta2=12)
    assert study.processes["cgmy"] == CGMY(C=1, G=5, M=6, Y=0.5)
    assert list(study.filters.values()) == [None, Exponential(12), Planck(0.5)]
    assert (study.name, study.repeats, study.timeout) == ("example", 2, 60)
    assert study.reference_accuracy == 1e-12
    assert study.size == 11 * 2 * 3 * 3 * 3 * 2


def test_what_is_left_out_has_its_default(tmp_path):
    text = """
        market = { spot = 100, rate = 0 }
        option = { payoff = "put", strike = 90, maturity = 2 }
        process.gaussian.sigma = 0.2
        grid = { N = 12, M = 64 }
    """
    study = read(tmp_path, text, name="my night run.toml")
    assert (study.name, study.repeats, study.timeout) == ("my night run", 1, 600)
    assert (study.axes["method"], study.axes["filter"]) == (("FL", "FGM"), ("none",))
    assert [study.scalars[key] for key in ("dividend", "lower", "upper")] == [0, 0, math.inf]
    assert "x_max" not in study.scalars


@pytest.mark.parametrize("none", ["0", "inf", '"None"'])
def test_an_axis_may_hold_no_barrier(tmp_path, none):
    study = read(tmp_path, edited(("= 0.8", f"= [0.8, {none}]"), ("= 1.2", f"= [{none}, 1.2]")))
    assert (study.axes["lower"], study.axes["upper"]) == ((0, 0.8), (1.2, math.inf))


ACCENTED = edited(('"example"', '"Lévy – été"'), ("an axis", "un axe, à côté"))
SAVED = {
    "byte-order mark": ACCENTED.encode("utf-8-sig"),
    "UTF-16": ACCENTED.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + ACCENTED.encode("utf-16-be"),
    "UTF-16 unmarked": ACCENTED.encode("utf-16-le"),
    "UTF-32": ACCENTED.encode("utf-32"),
    "Windows-1252": ACCENTED.encode("cp1252"),
    "a comment in another code page": ACCENTED.encode() + "# барьер\n".encode("cp1251"),
    "CRLF": ACCENTED.replace("\n", "\r\n").encode(),
    "CR": ACCENTED.replace("\n", "\r").encode(),
    "no last newline": ACCENTED.rstrip().encode(),
    "end-of-file mark": ACCENTED.encode() + b"\x1a",
    "decomposed accents": unicodedata.normalize("NFD", ACCENTED).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, how):
    study = read(tmp_path, SAVED[how], name="mes études d'été.toml")
    assert study.to_dict() == read(tmp_path).to_dict() | {"name": "Lévy – été"}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[market]", "[Market]"),
        ("[process.kou]", "[PROCESS.Kou]"),
        ("[process.cgmy]", "[ Process . CGMY ]"),
        ("spot", "SPOT"),
        ("C = 1.0\nG = 5.0\nM = 6.0\nY =", "y = 0.5\nm = 6\ng = 5\nc = 1 #"),
        ("N = [4, 52, 252]\nM", "n = [252, 4, 52]\nm"),
        ('"call"', '" Call "'),
        ('"nig"', '"NIG"'),
        ('["FL", "FGM"]', '["fgm", "Fl"]'),
        ('"none", "exp(12)", "planck(0.5)"', '"PLANCK(.5)", "Exp ( 12 )", "None"'),
        ('"exp(12)"', '"exponential(order = 12.0)"'),
        ("[256, 512, 1024]", '[1024.0, "512", 2.56e2]'),
        ("[1.0, 1.1]", '["1.1", 1]'),
        ("[0.1, 0.2]", "[0.2, 0.1]"),
        ("[1e-10]", "1e-10"),
        ("[256, 512, 1024]", "[256,512,1024]"),
        ("p = 0.3", "p = [0.3]"),
        ("repeats = 2", "repeats = [2.0]"),
        ("lam =", "Lambda ="),
        ("eta1", "eta_1"),
        ("reference_accuracy", "reference-accuracy"),
        ("{ min = 8, max = 25 }", '{ MAX = "25", Min = 8.0 }'),
        ("alpha = { min = 8, max = 25 }\nbeta", "alpha.max = 25\nalpha.min = 8\nbeta"),
        ("tol =", 'x_max = "auto"\ntol ='),
        ('payoff = "call"', "payoff\xa0=\xa0“call”"),
        ("min = -6", "min = −6"),
    ],
)
def test_a_file_reads_the_same_however_it_was_typed(tmp_path, old, new):
    assert read(tmp_path, edited((old, new))).to_dict() == read(tmp_path).to_dict()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("maturity", "maturty", "[option]: unknown key 'maturty'; did you mean 'maturity'?"),
        ("seed", "sead", "[process.wide]: unknown key 'sead'; did you mean 'seed'?"),
        ("[grid]", "[gird]", "unknown table 'gird'; did you mean 'grid'?"),
        ("[process.kou]", "[kou]", "write [process.kou]"),
        ("[process.kou]", "[process]", "needs a labelled table"),
        ("[process.kou]", "[process.kuo]", "did you mean 'kou'?"),
        ("[process.kou]", "[[process.kou]]", "needs a labelled table"),
        ("[process.kou]", "[process.my kou]", "line 15: cannot read '[process.my kou]'"),
        ("[run]", "[run]\nspot = 1", "'spot' does not belong here; move it to [market]"),
        ("lower", "dates = 4\nlower", "the number of dates is N, in [grid]"),
        ("spot = 1.0", "spot = 1.0\nSpot = 2.0", "spot is given twice"),
        ("spot = 1.0", "spot = 1.0\nspot = 2.0", "line 5: 'spot = 2.0' repeats an earlier key"),
        ("spot = 1.0\n", "", "[market] spot: missing"),
        ("p = 0.3\n", "", "[process.kou]: missing p"),
        ("0.05", "0,05", "line 5: rate: '0,05' has a decimal comma; write 0.05"),
        ("0.05", '"0,05"', "[market] rate: '0,05' has a decimal comma; write 0.05"),
        ("[1.0, 1.1]", "[95,5, 100,25]", "line 10: strike: '95,5' may be one number or two"),
        ("[256, 512, 1024]", "[512, 16,384]", "line 40: M: '16,384' may be one number or two"),
        ("[1.0, 1.1]", "[0.9, 1,2]", "line 10: strike: '1,2' may be one number or two"),
        ("0.05", '"\\u0000unreadable"', "[market] rate: cannot be read"),
        ("[run]", '["at line 99"]\n["at line 99"]', "line 44: "),
        ("[1.0, 1.1]", "[0,05; 1,1]", "line 10: strike: '0,05' has a decimal comma"),
        ("[256, 512, 1024]", '"1,024"', "write 1024 or 1.024"),
        ("0.05", "5%", "line 5: rate: '5%' is a percentage; write it as a fraction, 0.05"),
        ("0.05", '"2.5 %"', "write it as a fraction, 0.025"),
        ("0.05", ".05", "write 0.05"),
        ("0.05", "1/20", "write its value"),
        ("0.05", "", "line 5: rate: the value is missing"),
        ("0.05", "nan", "[market] rate: NaN is not allowed"),
        ("0.05", "NaN", "line 5: rate: NaN is not allowed"),
        ("0.05", "inf", "[market] rate: must be a finite number"),
        ("0.05", "true", "[market] rate: expected a number, not True"),
        ("0.05", "{ min = 0, max = 1 }", "[market] rate: expected a number"),
        ('"call"', "call", 'line 9: payoff: text needs quotes; write "call"'),
        ('"call"', '"cal"', "[option] payoff: must be 'call' or 'put'"),
        ('["FL", "FGM"]', "[FL, FGM]", "text in a list needs quotes"),
        ("[4, 52, 252]", "4, 52", "write [4, 52]"),
        ("[4, 52, 252]", "[4, 52", "line 39: N: the list is not closed"),
        ("[4, 52, 252]", "[4, , 52]", "the list has an empty value"),
        ("[4, 52, 252]", "[\n4,\n5%,\n]", "line 41: '5%' is a percentage"),
        ("[4, 52, 252]", "[]", "[grid] N: the list is empty"),
        ("[4, 52, 252]", '[4, ""]', "[grid] N: '' is not a number"),
        ("[4, 52, 252]", "[4, 52, 4.0]", "[grid] N: 4.0 repeats an earlier value"),
        ("[4, 52, 252]", "[4.5]", "[grid] N: expected a whole number"),
        ("[4, 52, 252]", "[0]", "[grid] N: must be an integer from 1 to"),
        ("[4, 52, 252]", "[[4, 52]]", "[grid] N: expected a number"),
        ('"none"', '"EXP(12)"', "[grid] filter: 'exp(12)' repeats an earlier value"),
        ("[256,", "[255,", "[grid] M: must be an even integer"),
        ("exp(12)", "exp(11)", "[grid] filter: order must be an even integer"),
        ("planck(0.5)", "planck(0,5)", "write a decimal comma as a point"),
        ('"FGM"]', '"FGM-E"]', 'give the method "FGM" and the filter "exp(12)"'),
        ('"FGM"]', '"fl p"]', 'give the method "FL" and the filter "planck(0.5)"'),
        ("lower = 0.8", "lower = 1.2", "[option] lower: 1.2 is not below upper = 1.2"),
        ("upper = 1.2", "upper = [inf, 0.7]", "[option] lower: 0.8 is not below upper = 0.7"),
        ("tol =", 'x_max = [1, "auto"]\ntol =', "[grid] x_max: an axis holds numbers only"),
        ("tol =", "damping = [0, 5.5]\ntol =", "[grid] damping: 5.5 is outside the strip of"),
        ("timeout = 60", "timeout = 0", "[run] timeout: must be above 0"),
        ('"example"', '"a\\nb"', "name: 'a\\nb' holds a control character"),
    ],
)
def test_a_fault_is_named_with_its_place_and_fix(tmp_path, old, new, expected):
    assert expected in refusal(tmp_path, edited((old, new)))


def test_all_faults_are_reported_together_and_each_once(tmp_path):
    text = edited(
        ("0.05", "5%"),
        ('"call"', "call"),
        ("lower = 0.8", "lower = 1.3"),
        ("p = 0.3", "p = 0,3"),
        ("delta = 0.5", "delta = -0.5"),
        ("[256,", "[255,"),
        ("timeout", "timeuot"),
    )
    heading, *lines = refusal(tmp_path, text).split("\n  ")
    assert heading.endswith("has 7 problems:")
    assert sorted(line.partition(":")[0] for line in lines) == [
        "[grid] M",
        "[option] lower",
        "[process.wide]",
        "[run]",
        "line 18",
        "line 5",
        "line 9",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "holds no study"),
        (b"PK\x03\x04\x14\0\0\0 a spreadsheet", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "not valid UTF-16"),
        (edited(("example", "барьер")).encode("cp1251"), "line 1: its code page cannot be told"),
        (b"x = " + b"[" * 100_000, "line 1"),
        (b"[market]\nspot = " + b"9" * 5000, "line 2: spot"),
        (b"not toml\n" * 100_000, "and more"),
        (b"a." * 400_000 + b"a = 1", "nested too deeply"),
        (CLEAN.encode() + b"#" * 1_000_000, "larger than the limit of 1,000,000 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_study_is_refused(tmp_path, content, expected):
    assert expected in refusal(tmp_path, content)


def test_a_folder_or_a_missing_file_is_refused(tmp_path):
    with pytest.raises(StudyError, match="this is a folder"):
        load(tmp_path)
    with pytest.raises(StudyError, match="No such file"):
        Study.from_toml(tmp_path / "absent.toml")
    with pytest.raises(StudyError, match="did you mean demo"):
        load("dmeo")


@pytest.mark.parametrize("name", bundled())
def test_each_bundled_study_loads_under_its_own_name(name):
    study = load(name.upper())
    assert (study.name, study.warnings) == (name, ())


def test_a_file_comes_before_a_bundled_study_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    assert load("demo").name == "demo"
    (tmp_path / "demo").rmdir()
    (tmp_path / "demo").write_text(CLEAN)
    assert load("demo").name == "example"
