import warnings

import pandas as pd
import pytest

from pricers import BarrierOption, Gaussian, Market
from support.study_files import edited, read
from sweep import Study
from sweep.errors import UnitWarning

ROW = {"model": "gaussian", "sigma": 0.2, "spot": 100, "rate": 0.04, "payoff": "call"}
ROW |= {"strike": 100, "maturity": 0.5, "dates": 26}


def warned(build):
    with pytest.warns(UnitWarning) as caught:
        study = build()
    assert [str(warning.message) for warning in caught] == list(study.warnings)
    return study.warnings


@pytest.mark.parametrize(
    ("key", "value", "meaning"),
    [
        ("sigma", 20, "20 is 2,000% a year; 20% is 0.2"),
        ("rate", 4, "4 is 400% a year; 4% is 0.04"),
        ("rate", -0.75, "-0.75% is -0.0075"),
        ("maturity", 182, "182 is 182 years; 182 days is 0.49863"),
        ("maturity", 46556, "46556 looks like a date, a spreadsheet's 2027-06-18"),
        ("maturity", 20270618, "looks like a date"),
        ("strike", 1.05, "if it is a fraction of the spot, write 105"),
    ],
)
def test_a_book_is_warned_of_by_key_with_its_count_of_rows(key, value, meaning):
    book = pd.DataFrame([ROW, ROW | {key: value}, ROW | {key: value}])
    (message,) = warned(lambda: Study(cases=book))
    assert message.startswith(f"{key} may be in the wrong units in 2 of 3 rows (first book[1]): ")
    assert meaning in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("[0.1, 0.2]", "[0.1, 20]", "sigma may be in the wrong units in 1 of 11 cases (kou[sig"),
        ("rate = 0.05", "rate = [0.05, 5]", "in 11 of 11 cases: 5 is 500% a year"),
        ("rate = 0.05", 'rate = "{0.5: 0.05, 1: 5}"', "5% is 0.05"),
        ("dividend = 0.02", "dividend = 2", "belongs in cash_dividends"),
        ("lower = 0.8", 'lower = "{91: 0.8, 365: 0.7}"', "91 days is 0.249315"),
        ("upper = 1.2", "upper = 120", "if it is a percentage of the spot, write 1.2"),
        ("[run]", "[shock]\nrate = [-25, 25]\n[run]", "the shock to rate may be"),
        ("[run]", "[shock]\nspot = [0, 10]\n[run]", "10% is 0.1"),
    ],
)
def test_a_study_file_is_warned_of(tmp_path, old, new, expected):
    (message,) = warned(lambda: read(tmp_path, edited((old, new))))
    assert expected in message


def test_python_is_warned_at_the_callers_line():
    option = BarrierOption("cash", None, 1, 4)
    with pytest.warns(UnitWarning, match="^rate may be in the wrong units: 4 is") as caught:
        Study(option=option, market=Market(1, 4), processes=Gaussian(0.2))
    assert caught[0].filename == __file__


def test_what_markets_have_seen_passes_in_silence(tmp_path):
    edits = [
        ("[0.1, 0.2]", "1.5"),
        ("maturity = 1.0", "maturity = [0.001, 30]"),
        ("rate = 0.05", 'rate = "{1: 0.45, 60: -0.01, 999: 0.02}"'),
        ("upper = 1.2", "upper = 1e6"),
    ]
    with warnings.catch_warnings(action="error"):
        assert read(tmp_path, edited(*edits)).warnings == ()
