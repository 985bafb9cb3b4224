import dataclasses
import re

import pytest

from pricers import CGMY, NIG, Filter, Kou, LevyProcess, MixedTemperedStable
from support.study_files import edited, read
from sweep.study.plugins import knowing, parse_process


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
