"""A whole export, with its side tables."""

import datetime as dt
import math

import pandas as pd
import pytest

import sweep
from support.desks import EXPECTED, FOLDER, STUDY, TABLES, edited, rewritten, typed, workbook
from sweep import Study, StudyError
from sweep.study.book import describe


@pytest.fixture(scope="module")
def desk():
    return Study.from_toml(FOLDER / "desk.toml")


def test_each_trade_has_the_dates_and_the_size_that_were_priced_elsewhere(desk):
    assert list(desk.processes) == list(EXPECTED)
    for label, row in EXPECTED.items():
        option, market = desk.contract({"process": label})
        assert (option.count, option.size(market)) == (float(row["N"]), float(row["size"]))


def test_dates_become_times(desk):
    option, market = desk.contract({"process": "T1012"})
    assert list(option.upper.items()) == [(90 / 365, None), (213 / 365, 179.14), (336 / 365, None)]
    assert dict(market.cash_dividends) == {119 / 365: 1.07, 301 / 365: 1.07}
    assert market.rate(0.1) == 0.043
    assert market.rate(0.3) == pytest.approx((0.039 * 182 - 0.043 * 90) / 92, rel=1e-14)


def _german(text):
    return f"{float(text):,.{len(text.partition('.')[2])}f}".translate(str.maketrans(",.", ".,"))


OTHERS = {
    "german": {"date": "%d.%m.%Y", "number": _german, "delimiter": ";", "encoding": "cp1252"},
    "american": {"date": "%m/%d/%Y", "number": lambda text: f"{float(text):,}".removesuffix(".0")},
    "named months": {"date": "%d-%b-%y", "delimiter": "\t", "above": "Export, Trade list\n\n"},
    "long dates": {"date": "%B %d, %Y", "encoding": "utf-16"},
    "timestamps": {"date": "%Y-%m-%dT00:00:00Z", "delimiter": "|"},
    "digits": {"date": "%Y%m%d"},
    "serial dates": {"date": lambda day: str((day - dt.datetime(1899, 12, 30)).days)},
    "other words": {
        "words": {
            "Trade ID": "Deal",
            "Underlying": "Ticker",
            "Product": "BarrierType",
            "C/P": "PUT_CALL",
            "B/S": "Direction",
            "Quantity": "Qty",
            "Strike": "Strike Px",
            "Barrier": "Barrier Level",
            "Lower Barrier": "Lo Barr",
            "Upper Barrier": "BARRIER_HI",
            "Rebate": "Rebate Amt",
            "Expiry": "Maturity",
            "Monitoring": "Obs. Frequency",
            "Window Start": "Barrier Start Date",
            "Window End": "Barrier End Date",
            "Knocked": "Barrier Hit?",
            "Ccy": "Currency",
            "Spot": "Spot Price",
            "Div Yield": "Dividend Yield",
            "Pillar": "Date",
            "Zero Rate": "Rate",
            "Ex Date": "Ex-Div Date",
            "Amount": "Dividend",
            "Until": "End Date",
            "Down-and-Out": "DO",
            "Down-and-In": "Down & In",
            "Up-and-Out": "UpAndOut",
            "Up-and-In": "UAI",
            "Double KO": "DKO",
            "DNT": "Double No-Touch",
            "No Touch": "NT",
            "One Touch": "OT",
            "Vanilla": "European Vanilla",
            "C": "CALL",
            "P": "put",
            "Buy": "Long",
            "Sell": "Short",
            "Continuous": "American",
            "Monthly": "1M",
            "Y": "TRUE",
            "N": "FALSE",
            "NYSE": "XNYS",
            "ECB": "TARGET",
        }
    },
}


@pytest.mark.parametrize("form", OTHERS)
def test_another_desks_way_of_writing_it_is_the_same_book(form, desk, tmp_path):
    other = rewritten(tmp_path, **OTHERS[form])
    assert other.processes == desk.processes
    assert other.case_keys == desk.case_keys
    for name in ("quantity", "side", "pv", "currency"):
        assert other.columns[name] == desk.columns[name]
    assert other == desk or form == "other words"


@pytest.mark.slow
def test_so_is_a_workbook_with_a_sheet_for_each_table(desk, tmp_path):
    sheets = {name: [list(map(typed, row)) for row in rows] for name, rows in TABLES.items()}
    workbook(tmp_path / "desk.xlsx", {"cover": [["Our book"]], **sheets})
    study = STUDY.replace('file = "trades.csv"', 'file = "desk.xlsx"\nsheet = "Trades"')
    for name in sheets:
        study = study.replace(f'file = "{name}.csv"', f'sheet = "{name}"')
    (tmp_path / "desk.toml").write_text(study)
    assert Study.from_toml(tmp_path / "desk.toml") == desk


def test_and_so_are_data_frames(desk):
    frames = {name: pd.read_csv(FOLDER / f"{name}.csv") for name in TABLES}
    frames["curves"]["Pillar"] = pd.to_datetime(frames["curves"]["Pillar"])
    frames["trades"]["Window End"] = pd.to_datetime(frames["trades"]["Window End"])
    book = sweep.Book(
        frames["trades"],
        date=dt.date(2026, 12, 18),
        columns={"Trade ID": "label", "Desk PV": "pv"},
        keep=["Delta"],
        join={"file": frames["market"], "on": "Underlying"},
        curves={"file": frames["curves"], "on": "Ccy"},
        dividends={"file": FOLDER / "dividends.csv", "on": "Underlying"},
        barriers={"file": frames["barriers"], "on": "Trade ID"},
    )
    assert Study(name="desk", cases=book) == desk


def test_it_says_what_was_read_as_what(desk):
    lines = "\n".join(describe(desk.readings[0]))
    assert "valued on 2026-12-18 (act/365)" in lines
    assert "Read 'Div Yield' of market.csv as dividend" in lines
    assert "Down-and-In = down knock-in" in lines
    assert "Your own columns, which change no price: 'Desk', 'Delta'" in lines


def test_discount_factors_give_the_same_curve(desk, tmp_path):
    rows = [("USD", "3M", 90, 0.043), ("USD", "6M", 182, 0.039), ("USD", "367D", 367, 0.038)]
    rows += [("EUR", "0D", 0, 0), ("EUR", "2027-12-20", 367, 0.021)]
    text = "Currency,Tenor,DF\n" + "".join(
        f"{ccy},{pillar},{math.exp(-rate * days / 365)}\n" for ccy, pillar, days, rate in rows
    )
    other = edited(tmp_path, curves=((FOLDER / "curves.csv").read_text(), text))
    for label in ("T1002", "T1018"):
        ours, theirs = (study.contract({"process": label})[1].rate for study in (desk, other))
        ours, theirs = (getattr(rate, "values", rate) for rate in (ours, theirs))
        assert theirs == pytest.approx(ours, rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"market": ("STAHL", "STEEL")},
            "trades.csv: line 21, column 'Underlying': 'STAHL' has no",
        ),
        ({"market": ("STAHL", "acme")}, "market.csv: line 7, column 'Underlying': 'acme' repeats"),
        ({"market": (",84.83,", ",-1,")}, "market.csv: line 3, column Spot: must be"),
        ({"market": ("EUR,ECB,39", "CHF,ECB,39")}, "line 7, column Ccy: 'CHF' has no curve"),
        ({"market": ("NYSE,84", "NYS,84")}, "line 3, column Calendar: unknown calendar 'NYS'"),
        ({"market": ("Div Yield", "Rate")}, "rate is also given by the curves"),
        ({"market": ("Div Yield", "Strike")}, "strike is in two files"),
        (
            {"barriers": ("T1010", "T1011X")},
            "line 11, column Barrier: the up knock-out call has no",
        ),
        ({"barriers": ("2027-12-17", "2027-11-17")}, "barriers.csv: line 4, column Until: the lev"),
        (
            {"barriers": ("08-17", "04-19")},
            "line 3, column Until: 'T1010' has 2027-04-19 in line 2",
        ),
        (
            {"barriers": ("T1010", "T1008")},
            "line 9, column Barrier: the trade has an upper barrier",
        ),
        ({"curves": ("2027-03-18", "2026-03-18")}, "line 2, column Pillar: 2026-03-18 is before"),
        ({"curves": ("USD,2027-03", "USD.,2027-03")}, "has 'USD.'; did you mean 'USD'?"),
        ({"trades": ("B/S", "Verb")}, 'columns = { "Verb" = "side" }'),
        ({"curves": ("Zero Rate", "Par")}, "no column gives zero_rate or discount_factor"),
        ({"dividends": ("0.68", "-0.68")}, "dividends.csv: line 4, column Amount: must not be neg"),
        ({"dividends": ("0.68", "2%")}, "is a percentage; give the amount itself"),
        ({"dividends": ("Underlying", "Name")}, "unknown column 'Underlying'"),
        ({"trades": ("2027-03-19,Daily", "2026-12-18,Daily")}, "line 4, column Expiry: the expiry"),
        ({"trades": ("2027-04-02", "04/02/2027")}, "line 15, column Expiry: '04/02/2027' is ambig"),
        ({"trades": ("2027-04-02", "2101-04-02")}, "line 15, column Expiry: the calendar ECB cov"),
        ({"trades": ("Weekly", "")}, "line 2, column Monitoring: missing, and a barrier needs it"),
        ({"trades": ("Vanilla", "Asian")}, "line 6, column Product: 'Asian' is not a product"),
        ({"trades": ("Sell,1400", "Swap,1400")}, "line 2, column B/S: 'Swap' is not a side"),
        ({"trades": ("Sell,1400", "Sell,")}, "line 2, column Quantity: missing"),
        ({"trades": ("Sell,", "Sell,-")}, "every sale has a negative quantity"),
        ({"study": ('keep = ["Delta"]', "")}, 'keep = ["Delta"]'),
        ({"study": ("date = 2026-12-18", "")}, "needs the valuation date"),
        ({"study": ('"Desk PV"', '"Desk NPV"')}, "unknown column 'Desk NPV'; did you mean"),
        ({"study": ('"pv"', '"pvv"')}, "unknown key 'pvv'; did you mean 'pv'?"),
        ({"study": (', on = "Ccy"', "")}, "[process.book] curves: missing on"),
        ({"study": ("curves.csv", "none.csv")}, "none.csv: cannot be read"),
    ],
)
def test_a_fault_is_named_by_file_line_and_column(changes, expected, tmp_path):
    with pytest.raises(StudyError) as raised:
        edited(tmp_path, **changes)
    assert expected in str(raised.value)
    assert len(str(raised.value).splitlines()) <= 3


BAD = {
    "market": ("STAHL", "STEEL"),
    "barriers": ("104.85", "high"),
    "trades": ("Weekly,,,N,-514480.71,0.86\nT1002,", "Sometimes,,,N,-514480.71,0.86\nT1002,,,"),
}


def test_the_faults_of_all_files_are_reported_together(tmp_path):
    with pytest.raises(StudyError, match="4 problems"):
        edited(tmp_path, **BAD)


def test_skipping_keeps_the_other_rows_and_lists_those_left_out(desk, tmp_path):
    study = edited(tmp_path, 'bad_rows = "skip"\n', **BAD)
    gone = {"T1001", "T1002", "T1010", "T1020"}
    assert list(study.processes) == [label for label in EXPECTED if label not in gone]
    for label in study.processes:
        assert study.contract({"process": label}) == desk.contract({"process": label})
    (reading,) = study.readings
    assert reading["left_out"] == "4 of the 20 rows of trades.csv were left out."
    assert [(row["label"], row["place"], row["currency"]) for row in reading["skipped"]] == [
        ("line 3", "trades.csv: line 3", ""),
        ("T1001", "trades.csv: line 2, column Monitoring", "USD"),
        ("T1010", "barriers.csv: line 3, column Barrier", "USD"),
        ("T1020", "trades.csv: line 21, column 'Underlying'", ""),
    ]


def test_skipping_never_hides_the_fault_of_a_whole_column(tmp_path):
    with pytest.raises(StudyError, match="strike is in two files"):
        edited(tmp_path, 'bad_rows = "skip"\n', market=("Div Yield", "Strike"))
    with pytest.raises(StudyError, match="every row has a fault"):
        edited(tmp_path, 'bad_rows = "skip"\n', curves=("2027", "2020"))
