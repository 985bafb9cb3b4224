import math

import pandas as pd
import pytest

from pricers import NIG, Gaussian
from support.books import CLEAN, MESSY, read

DEFAULTS = {"spot": 1.0, "rate": 0.05, "payoff": "call", "strike": 1.1, "maturity": 1.0, "dates": 4}
GAUSSIAN = {"table": {"model": "gaussian", "sigma": 0.2}, "defaults": DEFAULTS}


def check_is_the_clean_book(book):
    assert book.labels == ["Société A", "007", "=1+1"]
    assert book.processes == [NIG(15, -5, 0.5), Gaussian(0.2), Gaussian(0.35)]
    assert book.keys == {
        "spot": [4500, 1.125, 100],
        "rate": [0.05, 0.0007, -0.005],
        "payoff": ["call", "put", "call"],
        "strike": [4600.5, 1.1, 95],
        "maturity": [0.5, 1, 0.25],
        "dates": [6, 4, 3],
        "lower": [3800, 0, 80],
        "upper": [math.inf, 1.375, 130],
    }
    assert book.kept == {
        "desk": ["Equity, Paris", "FX", 'The "A" team'],
        "case_price": pytest.approx([210.25, 0.031, math.nan], nan_ok=True, rel=0, abs=0),
    }


@pytest.mark.parametrize("form", ["clean", *MESSY])
def test_however_it_was_saved_it_is_the_same_book(form, tmp_path):
    check_is_the_clean_book(read(MESSY.get(form, CLEAN), tmp_path, reserved=["price"]))


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.set_index("label"),
        lambda frame: frame.set_index("label").rename_axis(None),
        lambda frame: frame.reindex([0, 7, 1, 2]),
    ],
)
def test_a_data_frame_is_the_same_book(change, tmp_path):
    (tmp_path / "clean.csv").write_text(CLEAN, encoding="utf-8")
    frame = pd.read_csv(tmp_path / "clean.csv")
    check_is_the_clean_book(read(change(frame), reserved=["price"]))


def test_a_gap_is_filled_by_the_table_and_then_by_the_study(tmp_path):
    table = {"model": "gaussian", "sigma": 0.2, "strike": 2}
    book = read("sigma,strike,spot\n0.3,,\n,3,4\n", tmp_path, table=table, defaults=DEFAULTS)
    assert book.labels == ["book[0]", "book[1]"]
    assert book.processes == [Gaussian(0.3), Gaussian(0.2)]
    assert book.keys == {"spot": [1, 4], "strike": [2, 3]}


def test_an_empty_barrier_is_no_barrier_whatever_the_study_says(tmp_path):
    given = GAUSSIAN | {"defaults": DEFAULTS | {"lower": 0.8}}
    assert read("label,lower\na,\nb,0.9\n", tmp_path, **given).keys == {"lower": [0, 0.9]}


def test_the_users_columns_are_numbers_only_where_that_loses_nothing(tmp_path):
    text = (
        "label,Trade ID,account,long,delta,2024/Q1,size,date\n"
        'a,1,007,12345678901234567,0.5,x,"4,500",x\n'
        "b,2,12,1,25%,,12,y\n"
    )
    table = GAUSSIAN["table"] | {"keep": ["Date"]}
    assert read(text, tmp_path, table=table, defaults=DEFAULTS, reserved=["delta"]).kept == {
        "trade_id": [1, 2],
        "account": ["007", "12"],
        "long": ["12345678901234567", "1"],
        "case_delta": [0.5, 0.25],
        "case_2024_q1": ["x", ""],
        "size": ["4,500", "12"],
        "date": ["x", "y"],
    }


@pytest.mark.parametrize(
    ("text", "spots"),
    [
        ("spot,rate\n4.500,0\n", [4.5]),
        ("spot\n1.125\n", [1.125]),
        ("spot;rate\n4.500;0.05\n", [4.5]),
        ("spot;rate\n1,125;0,05\n", [1.125]),
        ("spot;rate\n4,500;0,050\n", [4.5]),
        ("spot;rate\n4,500;0\n0,5;0\n", [4.5, 0.5]),
        ("spot;rate\n1,234,500;0\n1.234.500;0\n1,5E+03;0\n", [1234500, 1234500, 1500]),
    ],
)
def test_other_numbers_settle_what_a_mark_means(text, spots, tmp_path):
    assert read(text, tmp_path, **GAUSSIAN).keys["spot"] == spots


def test_identifiers_gaps_and_like_headers_leave_the_users_columns_whole(tmp_path):
    text = "spot,cusip,mark,P&L %,P&L,size,Ref\n"
    text += "1,30303E102,#N/A,5,7,1e6,12E3\n1,912828,2.5,6,8,5E6,4\n"
    kept = read(text, tmp_path, **GAUSSIAN).kept
    assert kept.pop("mark") == pytest.approx([math.nan, 2.5], nan_ok=True)
    assert kept == {
        "cusip": ["30303E102", "912828"],
        "p_l_pct": [5, 6],
        "p_l": [7, 8],
        "size": [1e6, 5e6],
        "ref": ["12E3", "4"],
    }


@pytest.mark.parametrize(
    "text",
    [
        'spot,strike,rate\n"4,600","4,500",0.05\n',
        'spot,value\n"4,600","1,234.5"\n',
        "spot;strike\n4.600;1.234,5\n",
    ],
)
def test_a_grouped_number_among_others_is_not_ambiguous(text, tmp_path):
    assert read(text, tmp_path, **GAUSSIAN).keys["spot"] == [4600]


def test_a_trade_may_be_called_total(tmp_path):
    assert (
        read("label,spot,lower\nShell,1,0.5\nTotal,2,1\n", tmp_path, **GAUSSIAN).labels[1]
        == "Total"
    )
