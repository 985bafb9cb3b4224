import pandas as pd
import pytest

from support.books import CLEAN, read
from sweep import StudyError
from sweep.study import values

DEFAULTS = {"spot": 1.0, "rate": 0.05, "payoff": "call", "strike": 1.1, "maturity": 1.0, "dates": 4}


def refusal(source, folder, **keywords):
    given = {"table": {"model": "gaussian", "sigma": 0.2}, "defaults": DEFAULTS} | keywords
    with pytest.raises(StudyError) as raised:
        read(source, folder, **given)
    return str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        'spot,rate\n"4,500",0.05\n',
        'spot,rate\n"4,500",0\n',
        "spot;rate\n4,500;0\n",
        "spot;rate\n4.500;0\n",
        "spot;rate\n4.500;0,05\n",
        "spot;rate\n4,500;0,05\n",
        'spot,rate\n4.500,"0,05"\n',
    ],
)
def test_a_number_that_can_be_read_in_two_ways_is_refused(text, tmp_path):
    message = refusal(text, tmp_path)
    assert "line 2, column spot" in message
    assert "ambiguous" in message
    assert "thousands or decimals" in message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "the file is empty"),
        ("1,2\n3,4\n", "no row names its columns"),
        ("label,spot\n", "no case below the header"),
        (b"PK\x03\x04...", "save its sheet as CSV"),
        ("label,spot\nМосква,1\n".encode("cp1251"), "line 2: its code page cannot be told"),
        ("label,strke\na,1\n", "column 'strke': did you mean 'strike'?"),
        ("label,lwoer\na,1\n", "did you mean 'lower'?"),
        ("label,Rate (%)\na,5\n", "did you mean 'rate'?"),
        ("label,N\na,5\n", "did you mean 'dates'?"),
        ("spot,Spot\n1,2\n", "spot is given twice"),
        ("spot,desk,Desk\n1,a,b\n", "also kept as desk"),
        ("label,strike\na,105%\n", "line 2, column strike: '105%' is a percentage"),
        ("label,lower\na,#N/A\n", "line 2, column lower: '#N/A' is not a number"),
        ("label,dates\na,2.5\n", "line 2, column dates: expected a whole number"),
        ("label,spot\na,4,500\n", "line 2: has 3 cells, and the header names 2; if '4,500'"),
        ("label,spot,upper\na,4,500,\nb,1,\n", "line 2: has 4 cells"),
        ("label,lower,upper\na,0.8,\nb,1.2\n", "line 3: has 2 cells, and the header 3"),
        ('spot,desk\n1,"a\n2,b\n', "line 2: the quote before"),
        ('label,spot\n"a\nb",1\nc,x\n', "line 4, column spot"),
        ("label,spot\n,1\n", "line 2, column label: missing"),
        ("label,desk\na,\x1b[31m\n", "line 2, column 'desk'"),
        ("model,theta\nvg,0.1\n", "no column gives nu"),
        ("label,spot,\na,100,100\n", "column 3: has no header, but line 2 has '100' in it"),
        ("label,spot\na,100,100\nb,90,80\n", "column 3: has no header"),
        ("model,,theta\nvg,0.2,0.1\n", "no column gives nu (column 2 has no header)"),
        ("label,desk,spot\na,FX,1\nb,FX,2\nTotal,,3\n", "line 4: this looks like a row of totals"),
        ("label,desk,spot\na,FX,1\nb,FX,2\n,,3\n", "line 4: this looks like a row of totals"),
        ("label,spot,x\na,1,\nGrand total,1\n", "line 3: this looks like a row of totals"),
        ("label,upper\na,0\n", "line 2, column upper: an upper barrier of 0 would always be hit"),
        ("spot,note\n1," + "x" * 501, "has 501 characters, and a cell may have no more than the"),
        ("model\nheston\n", "line 2, column model: unknown model 'heston'"),
    ],
)
def test_the_cause_is_named(text, expected, tmp_path):
    assert expected in refusal(text, tmp_path)


def test_every_fault_of_every_row_is_listed_in_order(tmp_path):
    text = """A title

label,model,sigma,alpha,beta,delta,spot,strike,lower,upper
a,nig,,15,-5,0.5,1,1,,
a,nig,,0.1,-5,-1,-1,0,,
b,nig,0.2,15,,0.5,1,,1.2,0.8
c,gaussian,0.2,,,,1,1,,
"""
    defaults = {key: value for key, value in DEFAULTS.items() if key != "strike"}
    lines = refusal(text, tmp_path, table={}, defaults=defaults).splitlines()[1:]
    assert [line.split(": ")[1] for line in lines] == [
        *(f"line 5, column {key}" for key in ("label", "alpha", "delta", "spot", "strike")),
        *(f"line 6, column {key}" for key in ("sigma", "beta", "strike", "lower")),
    ]
    assert "repeats the label of line 4" in lines[0]


def test_a_thousand_faults_are_listed_and_the_rest_counted(tmp_path):
    lines = refusal("spot\n" + "-1\n" * 1200, tmp_path).splitlines()
    assert "1,200 problems" in lines[0]
    assert "line 1001, column spot" in lines[-2]
    assert lines[-1].strip() == "and 200 more"


def test_a_data_frame_names_its_own_rows():
    frame = pd.DataFrame({"spot": [1, -1, True]}, index=[10, 20, 30])
    message = refusal(frame, None)
    assert "row 20, column spot" in message
    assert "row 30, column spot" in message


def test_a_length_of_time_is_no_maturity():
    frame = pd.DataFrame({"maturity": pd.to_timedelta([182], unit="D")})
    assert "row 0, column maturity: '182 days 00:00:00' is a length of time" in refusal(frame, None)


def test_a_key_cannot_be_both_a_column_and_an_axis(tmp_path):
    message = refusal("spot\n1\n", tmp_path, defaults=DEFAULTS | {"spot": (1.0, 2.0)})
    assert "spot is given for each case" in message


@pytest.mark.parametrize("limit", ["MAX_BOOK_BYTES", "MAX_BOOK_COLUMNS", "MAX_PROCESSES"])
def test_each_limit_is_stated(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(values, limit, 2)
    assert "the limit of 2" in refusal(CLEAN, tmp_path)
