"""Terms under a desk's names are read or refused, and never taken for the user's own data."""

import datetime as dt
import math

import pandas as pd
import pytest

import sweep
from pricers import BarrierOption, LookbackOption, Market, Steps, price
from sweep import Book, Study, StudyError
from sweep.study.book import describe

BASE = {"model": "gaussian", "sigma": 0.2, "spot": 100, "rate": 0.04, "payoff": "call"}
BASE |= {"strike": 100, "maturity": 0.5, "dates": 26}
TODAY = dt.date(2026, 12, 18)
DATED = {"maturity": None, "dates": None, "Expiry": "2027-06-18", "Monitoring": "Continuous"}


def study(columns, table=None, **arguments):
    """A book of the base row with these columns. None takes a column away."""
    cells = {
        k: v if isinstance(v, list) else [v] for k, v in (BASE | columns).items() if v is not None
    }
    rows = max(map(len, cells.values()))
    frame = pd.DataFrame({key: cell * (rows // len(cell)) for key, cell in cells.items()})
    return Study(cases=Book(frame, **table or {}), **arguments)


def contract(columns, table=None, row=0):
    return study(columns, table).contract({"process": f"book[{row}]"})


def option(columns, **table):
    return contract(columns, table)[0]


def refusal(columns, table=None, **arguments):
    with pytest.raises(StudyError) as raised:
        study(columns, table, **arguments)
    return str(raised.value)


# The prices were computed without this package, and are rounded to six decimals.
@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Barrier": 115, "Barrier Type": "Up-and-Out", "Div Yield": 0.03}, 1.325437),
        ({"lower": 90, "barrier_type": "Down-and-In"}, 0.269341),
        ({"lower": 90, "div_yield": 0.03}, 5.539398),
    ],
)
def test_the_price_is_that_of_the_terms_as_the_desk_wrote_them(columns, expected):
    book = study(columns)
    case = *book.contract({"process": "book[0]"}), book.processes["book[0]"]
    assert price(*case, accuracy=1e-7).value == pytest.approx(expected, abs=6e-7)


@pytest.mark.parametrize(
    ("columns", "terms"),
    [
        ({"Barrier": 115}, {"upper": 115}),
        ({"barrier level (USD)": 90, "In/Out": "IN"}, {"lower": 90, "knock": "in"}),
        ({"KI Level": 90}, {"lower": 90, "knock": "in"}),
        ({"UP_AND_OUT_BARRIER": 95, "KI Barrier": ""}, {"upper": 95}),
        ({"LowerBarrier": 90, "Hi Barr.": 0}, {"lower": 90}),
        (
            {"Barrier 1": 120, "Barrier 2": 80, "Type": "DKI"},
            {"lower": 80, "upper": 120, "knock": "in"},
        ),
        ({"lower": 90, "Barrier": 120, "Product": "Double KO"}, {"lower": 90, "upper": 120}),
        (
            {"Trigger": 110, "Product": "RKI", "payoff": "P"},
            {"payoff": "put", "lower": 110, "knock": "in"},
        ),
        ({"Barrier": 110, "Product": "DOC"}, {"lower": 110}),
        (
            {"Barrier": 90, "Product": "Digital", "Barrier Type": "DO"},
            {"lower": 90, "payoff": "digital-call"},
        ),
        (
            {"upper": 115, "Rebate Amt": 2, "Rebate Timing": "At Maturity"},
            {"upper": 115, "rebate": 2, "rebate_at": "expiry"},
        ),
        ({"upper": 115, "Knocked Out": "Y"}, {"upper": 115, "knocked": True}),
        ({"strike": None, "K": 95, "dates": None, "N": 4}, {"strike": 95, "dates": 4}),
        (
            {"maturity": None, "Expiry": 0.25, "dates": "continuous"},
            {"maturity": 0.25, "dates": "continuous"},
        ),
        ({"lower": "{0.25: 90 1: none}"}, {"lower": Steps({0.25: 90, 1: None})}),
        (
            {"payoff": None, "strike": 0, "Product": "No Touch", "Barrier": 90},
            {"payoff": "cash", "strike": None, "lower": 90},
        ),
    ],
)
def test_a_term_is_read_under_its_usual_names(columns, terms):
    base = {"payoff": "call", "strike": 100, "maturity": 0.5, "dates": 26}
    assert option(columns) == BarrierOption(**base | terms)


@pytest.mark.parametrize(
    ("columns", "market"),
    [
        ({"DivYld": "3%"}, Market(100, 0.04, 0.03)),
        ({"Div Yield (%)": 3}, Market(100, 0.04, 0.03)),
        ({"rate": None, "Domestic Rate": 0.05, "Foreign Rate": 0.02}, Market(100, 0.05, 0.02)),
        ({"rate": "{0.25: 1%, 1: 5%}"}, Market(100, Steps({0.25: 0.01, 1: 0.05}))),
        ({"cash_dividends": "{0.25: 2}"}, Market(100, 0.04, cash_dividends={0.25: 2})),
    ],
)
def test_and_so_is_the_market(columns, market):
    assert contract(columns)[1] == market


@pytest.mark.parametrize(
    "columns",
    [
        {"Div": 0.03},
        {"Dividends 12M": 2.5},
        {"Yield": "3%"},
        {"Underlying Div": 0.03},
        {"Foreign Ccy Rate": 0.03},
        {"Borrow Cost": 0.01},
        {"Barrier (bp)": 5},
        {"Hurdle": 115},
        {"lower": 90, "Upper Limit": 115},
        {"lower": 90, "Knock In": "Y"},
        {"lower": 90, "Barrier Type": "B2"},
        {"lower": 90, "Barrier Hit Date": "2026-11-02"},
        {"lower": 90, "Flavour": "Down-and-In"},
        {"lower": 90, "Art": "KI"},
        {"lower": 90, "KO Rebate Paid (EUR k)": 3},
        {"Exercise": "American"},
        {"lower": 90, "Status": ["Live", "Knocked Out"]},
        {"lower_steps": "{0.5: 90, 1: 80}"},
    ],
)
def test_what_is_unclear_is_refused_with_a_line_that_settles_it(columns):
    header = list(columns)[-1]
    assert f'keep = ["{header}"]' in refusal(columns)
    kept = study(columns, {"keep": [name for name in columns if name != "lower"]})
    assert header in [entry["column"] for entry in kept.readings[0]["own"]]


@pytest.mark.parametrize(
    ("columns", "table", "key"),
    [
        ({"Div Yield": 0.03}, {"dividend": 0}, "dividend"),
        ({"Barrier": 115}, {"upper": 120}, "barrier"),
        ({"lower": 90, "Type": "KI"}, {"knock": "out"}, "type"),
        ({"payoff": None, "C/P": "P"}, {"payoff": "call"}, "payoff"),
        ({"sigma": None, "Vol": 0.3}, {"sigma": 0.2}, "sigma"),
        ({"maturity": None, "Expiry": "2Y"}, {"maturity": 0.5}, "expiry"),
        ({"maturity": None, "Expiry": ["2027-01-15", "2028-01-14"]}, {"maturity": 0.5}, "expiry"),
        ({"dates": None, "lower": 90, "Observation": "Daily"}, {"dates": 26}, "monitoring"),
        ({"dates": None, "lower": 90, "Watched": "Continuous"}, {"dates": 26}, "monitoring"),
        ({"Expiry": "2027-06-18"}, {"date": TODAY}, "expiry"),
    ],
)
def test_a_column_that_would_be_overridden_is_refused(columns, table, key):
    message = refusal(columns, table)
    assert "overridden" in message
    assert f'columns = {{ "{list(columns)[-1]}" = "{key}" }}' in message


def test_the_line_to_paste_makes_the_column_win():
    table = {"dividend": 0, "upper": 120, "columns": {"Div Yield": "dividend", "H": "barrier"}}
    found, market = contract({"Div Yield": 0.03, "H": 90}, table)
    assert (found.lower, found.upper, market.dividend) == (90, None, 0.03)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Barrier": 100}, "say Up or Down"),
        ({"lower": 90, "Barrier": 115}, "not clear what this level is"),
        ({"lower": 90, "Type": "Up-and-Out"}, "needs an upper barrier alone, but has a lower"),
        ({"Barrier": 90, "Type": "DKO"}, "needs a lower and an upper barrier"),
        ({"Barrier": 90, "Type": ["Vanilla", "KO"]}, "is a vanilla call, but has a lower barrier"),
        ({"Type": "Down-and-In"}, "has no level"),
        ({"Barrier": 90, "Type": "Down-and-In Put"}, "both 'call' and 'put'"),
        ({"KO Level": 120, "KI Level": 90}, "both 'out' and 'in'"),
        ({"Barrier": 90, "Type": ["KO", "Parisian KO"]}, "'Parisian KO' is not a product"),
        ({"Barrier": 90, "Type": "Window KO"}, "speaks of window, but the trade has none"),
        ({"lower": 90, "Upper Barrier": "115 USD"}, "'115 USD' is not a number"),
        ({"lower": 90, "Knocked": "KO"}, "column Knocked"),
        ({"Barrier %": 1.15}, "is a percentage"),
        ({"Div Yield %": 0.03}, "may be a fraction or, as its header says, a percentage"),
        ({"Div Yield": "#N/A"}, "'#N/A' is not a number"),
        ({"Div Yield": 0.01, "Foreign Rate": 0.02}, "could each be dividend"),
        ({"maturity": "2027-06-18"}, "needs the valuation date"),
        ({"dates": "daily"}, "daily dates need the expiry as a date"),
        ({"payoff": "lookback-put", "lower": 90}, "column lower: a lookback has no barrier"),
        ({"lower": "{0.25: 90, 1: 120}", "upper": 110}, "column lower: (120.0) must be below"),
    ],
)
def test_terms_that_contradict_each_other_are_refused(columns, expected):
    assert expected in refusal(columns)


@pytest.mark.parametrize(
    "own",
    [
        {"type": ["flow", "exotic"], "side": ["client", "house"], "expiry": ["front", "back"]},
        {"type": ["A", "C"], "side": ["Buy", "Sell"], "expiry": ["2027-06-18", "2027-09-17"]},
        {"type": ["vanilla", "hedge"], "monitoring": ["weekly", "daily"], "pv": ["high", "low"]},
        {"type": ["down-and-out", "KO"], "monitoring": ["ops", "risk"], "pv": [1.5, 2.5]},
        {"type": ["knock-out", "hedge"], "qty": [1, 2], "ccy": ["usd", "EUR"], "b_s": ["B", "S"]},
        {"name": ["DO", "IN"], "region": ["UK", "IN"], "barrier_pct": [0.9, 0.9]},
        {"barrier": [90, 90], "barrier_distance": [0.1, 0.1], "has_barrier": ["Y", "Y"]},
        {
            "ticker": ["KO", "KI"],
            "division": [1, 2],
            "cp": ["Bank", "Fund"],
            "calendar": ["a", "b"],
        },
        {"knocked": ["N", "N"], "implied_vol": [0.25, 0.3], "extremum": [3, 4], "vol": [5, 6]},
    ],
)
def test_the_own_columns_of_a_book_in_our_own_names_stay_as_they_are(own):
    plain = study({"lower": [90, 90]})
    found = study({"lower": 90} | own)
    assert (found.case_keys, found.scalars) == (plain.case_keys, plain.scalars)
    assert found.columns == own


def test_the_reading_lists_own_columns_and_defaults():
    lines = describe(study({"lower": 90, "Desk": "FX", "monitoring": "continuous"}).readings[0])
    assert lines[1:] == [
        "  Your own columns, which change no price: 'Desk', 'monitoring'",
        "  Left at their defaults: dividend = 0, upper = none, knock = out, rebate = 0",
        "  Note: 'monitoring' has 'continuous', but the column 'dates' is what is priced",
    ]


def test_the_reading_says_where_a_position_is():
    columns = {"Qty": 5, "side": "client", "B/S": "Sell"}
    assert study(columns).readings[0]["position"] == {"quantity": "qty", "side": "b_s"}
    dated = study(columns, {"date": TODAY, "keep": "side"})
    assert dated.readings[0]["position"] == {"quantity": "quantity", "side": "side"}
    assert (dated.columns["side"], dated.columns["case_side"]) == (["sell"], ["client"])


def test_a_greek_is_not_taken_for_a_parameter():
    columns = {"model": None, "sigma": None, "Delta": 0.45}
    table = {"model": "nig", "alpha": 15, "beta": -5, "delta": 0.5}
    assert "may be a Greek" in refusal(columns, table)
    assert study(columns, table | {"keep": "Delta"}).processes["book[0]"].delta == 0.5


def test_lookbacks_stand_beside_barrier_options():
    columns = {"payoff": ["Lookback Put", "lookback-call", "call"], "strike": ["", 110, ""]}
    columns |= {"Extremum": [120, "", ""], "lower": ["", "", 90], "dates": [12, "continuous", 4]}
    assert [contract(columns, {"strike": 95}, row)[0] for row in range(3)] == [
        LookbackOption("put", None, 0.5, 12, extremum=120),
        LookbackOption("call", 110, 0.5, "continuous"),
        BarrierOption("call", 95, 0.5, 4, lower=90),
    ]


@pytest.mark.parametrize("level", [90, 115])
def test_a_touch_that_pays_on_the_hit_has_the_closed_form_of_that(level):
    touch = {"payoff": None, "strike": None, "Product": "One Touch", "Barrier": level}
    book = study(touch | {"dates": "continuous", "Pay At": "Touch"})
    found = price(*book.contract({"process": "book[0]"}), book.processes["book[0]"], accuracy=1e-9)
    # E[exp(-rτ); τ ≤ T] for a Brownian motion with drift.
    drift, sigma, T, x = 0.04 - 0.02, 0.2, 0.5, math.log(level / 100)
    root = math.sqrt(drift**2 + 2 * 0.04 * sigma**2)
    expected = sum(
        math.exp((x * drift + sign * abs(x) * root) / sigma**2)
        * math.erfc((abs(x) + sign * root * T) / (sigma * math.sqrt(2 * T)))
        for sign in (-1, 1)
    )
    assert found.value == pytest.approx(expected / 2, abs=1e-9)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("2027-01-18", "", Steps({30 / 365: None, 182 / 365: 90})),
        ("2026-12-19", "2027-01-18", Steps({31 / 365: 90, 182 / 365: None})),
        ("2026-01-01", "2028-01-01", 90),
        ("2026-01-01", "2026-06-01", None),
    ],
)
def test_a_window_opens_at_the_close_of_the_day_before(start, end, expected):
    columns = DATED | {"lower": 90, "Window Start": start, "Window End": end}
    assert option(columns, date=TODAY).lower == expected


def test_the_table_gives_an_expiry_and_a_monitoring_to_rows_without():
    columns = {"maturity": None, "dates": None, "lower": 90}
    found = option(
        columns, date="18 Dec 2026", expiry="2W", monitoring="daily", day_count="Bus/252"
    )
    assert (found.maturity, found.dates) == (10 / 252, 10)


def test_book_is_public_and_checks_its_keys():
    assert repr(sweep.Book("a.csv", keep=["x"])) == "Book('a.csv', keep=['x'])"
    assert "unknown key 'kep'; did you mean 'keep'?" in refusal({}, {"kep": ["x"]})
    assert "must be 'refuse' or 'skip'" in refusal({}, {"bad_rows": "drop"})
