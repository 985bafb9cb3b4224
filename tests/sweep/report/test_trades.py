"""The report and the export of a book."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support.pages import Page
from support.synthetic import valued
from sweep.report.export import export

pytestmark = pytest.mark.filterwarnings("error")

TOTALS = "left out"


def test_the_page_opens_with_the_answer():
    found = Page(valued())
    assert found.after("4 of 4 trades were priced.", 2) == [
        "The desk's value is off by more than 10 bp for 1 of the 3 trades compared.",
        "The worst is g1, at 6,250.00 USD against our 5,000.00. "
        "1 priced trade had no pv to compare.",
    ]
    assert found.after(TOTALS, 12) == [
        *("USD", "3", "3,250.00", "± 2.5e-06", "4,495.50", "1,245.50", "none"),
        *("EUR", "1", "-30.00", "± 1.0e-08", "none"),
    ]


@pytest.mark.slow
def test_the_trades_past_the_threshold_are_listed_worst_first():
    texts = Page(valued(), threshold_bp=0.4).texts
    listed = texts[texts.index("Off by more than 0.4 bp") : texts.index("The trades")]
    assert [text for text in listed if text in ("g0", "g1", "g2", "g3")] == ["g1", "g2", "g0"]
    assert "The largest difference is 250.00 bp." in " ".join(
        Page(valued(), threshold_bp=300).texts
    )


@pytest.mark.slow
def test_no_total_hides_what_it_leaves_out():
    found = Page(valued(reference=[2, np.nan, 0.25, 3], skipped=["USD", "JPY"]))
    assert found.after("3 of 6 trades were priced.") == [
        "Every total leaves out the rest: 2 could not be read and 1 without a value."
    ]
    totals = found.after(TOTALS, 15)
    assert (totals[2], totals[6]) == ("-1,750.00", "1 without a value, 1 not read")
    assert totals[-3:] == ["JPY", "0", "1 not read"]
    assert found.after("bad1", 2) == ["t.csv: line 7", "no spot"]


def test_terms_are_shown_with_their_dates():
    steps = [f"{{{90 / 365}: 112345.67, 0.3: none}}", "", "", ""]
    found = Page(valued(upper=[np.nan, *[np.inf] * 3], upper_steps=steps, N=[np.inf, 1, 4, 4]))
    assert found.after("call at 1.1", 4) == [
        "maturity 2027-12-18",
        "lower 0.8, upper {2027-03-18: 112345.67, 0.3: none}",
        "knock-out",
        "continuously",
    ]


@pytest.mark.slow
def test_a_ladder_sums_the_same_trades_at_every_shock(undrawn):
    ds = valued(shocks=[-0.1, 0, 0.1])
    ds["reference"][1, 2] = np.nan
    found = Page(ds)
    assert found.after("−10%", 4) == ["-1,575.00", "175.00", "-27.00", "3.00"]
    assert found.after("Spot shock")[0].endswith("not priced at every shock: g1.")
    assert found.titles() == ["The book under a spot shock, without 1 trade", "Its largest trades"]


@pytest.mark.slow
def test_a_shocked_value_is_not_compared_with_the_desks(undrawn, tmp_path):
    ds = valued(shocks=[-0.1, 0.2])
    assert export(ds, tmp_path / "t.csv") == export(ds, tmp_path / "t.csv") == 4
    assert "difference" not in pd.read_csv(tmp_path / "t.csv")
    texts = Page(ds).texts
    assert "These values are shocked, so none is compared with the desk's." in texts
    assert not any(text.startswith("Off by") for text in texts)


@pytest.mark.slow
def test_the_methods_follow_if_there_is_a_grid(no_figures):
    found = Page(valued(grid=True), relative_to="spot")
    assert found.texts.index("3,250.00") < found.texts.index("What to use, and what to avoid")
    assert found.after("your own columns, which affect no price", 3) == [
        "Desk",
        "terms left at their defaults",
        "dividend = 0",
    ]


@pytest.mark.slow
def test_a_column_that_is_no_side_costs_only_the_positions(no_figures):
    texts = Page(valued(grid=True, side=["up", "down"] * 2)).texts
    assert "What to use, and what to avoid" in texts
    assert any(text.startswith("The trades are not valued as positions") for text in texts)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_the_export_has_a_row_for_each_trade(suffix, tmp_path):
    ds = valued(reference=[2, np.nan, 0.25, 3], shocks=[0, 0.1], skipped=["JPY"])
    path = tmp_path / f"trades{suffix}"
    assert export(ds, path) == export(ds, path) == 5
    read = {".csv": pd.read_csv, ".parquet": pd.read_parquet, ".xlsx": pd.read_excel}[suffix]
    table = read(path).set_index("process")
    assert table["status"].tolist() == ["ok", "no price", "ok", "ok", "skipped"]
    np.testing.assert_allclose(table["value"], [-2000, np.nan, 250, -30, np.nan])
    np.testing.assert_allclose(table["value[spot_shock=0.1]"], 1.1 * table["value"])
    assert table.loc["g0", ["desk", "quantity", "pv"]].tolist() == ["Equity", 1000, -2005]
    assert table.loc["bad0", ["currency", "left_out"]].tolist() == ["JPY", "t.csv: line 6: no spot"]


@pytest.mark.slow
def test_an_exported_book_can_be_valued_again(tmp_path):
    ds = valued(shocks=[0, 0.1], skipped=["JPY"])
    export(ds, tmp_path / "trades.nc")
    found = xr.load_dataset(tmp_path / "trades.nc")
    xr.testing.assert_equal(found.sweep.positions(by="desk"), ds.sweep.positions(by="desk"))
    assert found["value"].sel(spot_shock=0).values.tolist() == [-2000, 5000, 250, -30]
