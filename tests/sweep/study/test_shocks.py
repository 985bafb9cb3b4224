import json

import pytest

from pricers import NIG, BarrierOption, Gaussian, Kou, Market, Steps
from support.study_files import edited, read, refusal
from sweep import Study, StudyError
from sweep.study import differences
from sweep.study.coordinates import coordinates

OPTION = BarrierOption("call", 100, 1, 4, lower=90)
CASES = {
    "flat": (OPTION, Market(100, 0.25, 0.125), Gaussian(0.25)),
    "curved": (OPTION, Market(200, Steps({0.5: 0.125, 1: 0.25})), NIG(15, -5, 0.5)),
}
SHOCKS = {"Sigma": [0.5, 0], "rate": 0.0625, "spot": [0.25, -0.5], "dividend": [-0.125]}


def test_shocks_are_the_last_dimensions_and_leave_the_cases_as_they_were():
    study = Study(cases=CASES, shocks=SHOCKS, M=64)
    assert list(study.axes.items())[-4:] == [
        ("spot_shock", (-0.5, 0.25)),
        ("rate_shock", (0.0625,)),
        ("dividend_shock", (-0.125,)),
        ("sigma_shock", (0, 0.5)),
    ]
    assert study.scheme_dims == ("method", "filter", "M", "tol")
    assert study.process_dims == ("process", "sigma_shock")
    found = coordinates(study)
    assert found["spot_shock"].attrs["role"] == "shock"
    assert found["spot"].values.tolist() == [100, 200]


def test_a_shock_is_relative_or_absolute_and_moves_a_curve_in_parallel():
    study = Study(cases=CASES, shocks=SHOCKS)
    last = {dim: values[-1] for dim, values in study.axes.items()}
    points = [last | {"process": label} for label in CASES]
    assert [(*study.contract(point), study.process(point)) for point in points] == [
        (OPTION, Market(125, 0.3125, 0), Gaussian(0.375)),
        (OPTION, Market(250, Steps({0.5: 0.1875, 1: 0.3125}), -0.125), NIG(15, -5, 0.5)),
    ]


def test_a_file_has_the_same_shocks_and_the_record_keeps_them(tmp_path):
    study = read(tmp_path, edited(("[run]", "[shock]\nspot = [0.1, -0.1]\nlambda = 1\n[run]")))
    assert study.shocks == {"spot": (-0.1, 0.1), "lam": (1,)}
    assert study.size == 2 * read(tmp_path).size
    assert Study.from_dict(json.loads(json.dumps(study.to_dict()))) == study
    changes = differences(read(tmp_path).to_dict(), study.to_dict())
    assert "spot_shock was absent and is now the axis [-0.1, 0.1]" in changes


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("spot = [-10, 10]", "[shock] spot: -10 would change the sign"),
        ("spot = -1", "would leave a spot of 0"),
        ("spot = 1e308", "[shock] spot: must be a finite number"),
        ("spot = []", "the list is empty"),
        ("sgima = 0.1", "did you mean 'sigma'?"),
        ("maturity = 0.1", "unknown key 'maturity'"),
        ("spot = 0.1\nSpot = 0.2", "spot is given twice"),
        ("p = [0, 3]", "with p = 3, the process kou[sigma=0.1] is not valid: p must be"),
        ("alpha = [-0.3, 0]\nbeta = [0, 1]", "with alpha = -0.3, beta = 1, the process wide["),
    ],
)
def test_a_bad_shock_is_refused(tmp_path, lines, expected):
    assert expected in refusal(tmp_path, edited(("[run]", f"[shock]\n{lines}\n[run]")))


def test_a_fault_in_a_table_is_not_blamed_on_a_shock_to_its_parameter(tmp_path):
    text = edited(("p = 0.3", "p = 3"), ("[run]", "[shock]\nlam = 0.1\n[run]"))
    assert "[shock]" not in refusal(tmp_path, text)


@pytest.mark.slow
def test_shocks_count_toward_the_limit_on_size():
    many = [n / 1e5 for n in range(20_000)]
    kou = Kou(0.1, 3, 0.3, 40, 12)
    with pytest.raises(StudyError, match="400,000,000 cells"):
        Study(option=OPTION, market=Market(100, 0), processes=kou, shocks={"p": many, "spot": many})
