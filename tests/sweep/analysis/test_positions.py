"""A book's positions and their totals, on made-up references."""

import numpy as np
import pytest
import xarray as xr

import sweep
from support.synthetic import TRADES, valued, with_greeks
from sweep.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def test_a_value_is_side_times_quantity_times_reference():
    found = valued().sweep.positions()
    assert found["value"].values.tolist() == [-2000, 5000, 250, -30]
    np.testing.assert_allclose(found["value_error"], [1e-6, 5e-7, 1e-6, 1e-8])
    np.testing.assert_allclose(found["difference"], [-5, 1250, 0.5, np.nan])
    # A digital's size is 1, and the others' is the spot of 100.
    np.testing.assert_allclose(found["difference_bp"], [-0.5, 250, 5, np.nan])
    assert found["desk"].values.tolist() == TRADES["desk"]


def test_currencies_are_never_added():
    found = valued().sweep.positions(by="desk")
    assert found["value"].to_pandas().to_dict() == {
        "USD": {"Equity": 3000, "FX": 250},
        "EUR": {"Equity": -30, "FX": 0},
    }
    assert found["trades"].values.tolist() == [[2, 1], [1, 0]]
    np.testing.assert_allclose(found["difference_bp"].sel(desk="Equity"), [83, np.nan])
    assert valued().sweep.positions(by="currency")["value"].values.tolist() == [3250, -30]


@pytest.mark.parametrize(
    "gap", [{"reference": [2, np.nan, 0.25, 3]}, {"side": ["S", "", "B", "S"]}]
)
def test_a_total_with_a_trade_missing_is_no_number(gap):
    found = valued(**gap).sweep.positions(by="currency")
    np.testing.assert_equal(found["value"].values, [np.nan, -30])
    assert found["unpriced"].values.tolist() == [1, 0]


def test_a_total_says_which_rows_were_skipped():
    found = valued(skipped=["USD", "JPY", ""]).sweep.positions(by="desk")
    assert found["skipped"].to_series().to_dict() == {"USD": 2, "EUR": 1, "JPY": 2}
    assert "3 of the 7 rows" in found["value"].attrs["left_out"]


def test_a_trade_with_no_group_is_in_a_group_of_its_own():
    found = valued(desk=[1, np.nan, 1, np.nan]).sweep.positions(by="desk")
    assert found["trades"].sum() == 4


def test_a_column_that_the_user_kept_is_not_read():
    found = valued(own=["side", "pv"], side=["up", "down"] * 2).sweep.positions()
    assert found["value"].values.tolist() == [2000, 5000, 250, 30]
    assert found["pv"].isnull().all()
    assert found["case_pv"][0] == TRADES["pv"][0]


@pytest.mark.slow
def test_a_plain_books_columns_are_found_under_the_desks_names(tmp_path, client):
    (tmp_path / "book.csv").write_text(
        "label,model,sigma,spot,rate,payoff,maturity,N,Qty,B/S,MtM,Ccy\n"
        "a,gaussian,0.2,100,0,cash,1,1,1000,Sell,-1001,USD\n"
        "b,gaussian,0.2,100,0,cash,1,1,20,Buy,20,EUR\n"
    )
    study = sweep.Study(cases=tmp_path / "book.csv")
    found = sweep.run(study, tmp_path / "s.zarr", client).sweep.positions(by="currency")
    assert found["value"].to_series().to_dict() == pytest.approx({"USD": -1000, "EUR": 20})
    np.testing.assert_allclose(found["difference_bp"], [-10, 0], atol=1e-4)


def test_the_positions_greeks_have_its_sign_and_leave_the_desks_alone():
    ds = valued(grid=True, value=[1, 2, 3, 4])
    ds = with_greeks(ds, delta=0.0).assign(reference_delta=ds["reference"] / 10)
    found = ds.sweep.positions()
    np.testing.assert_allclose(found["delta"], [-200, 500, 25, -3])
    assert found["case_value"].values.tolist() == [1, 2, 3, 4]
    masked = ds.where(ds["M"] > 64).sweep.positions()
    xr.testing.assert_equal(masked["value"], found["value"])


def test_a_shock_stays_a_dimension():
    found = valued(shocks=[-0.1, 0, 0.1]).sweep.positions(by="currency")
    np.testing.assert_allclose(found["value"].sel(currency="USD"), [2925, 3250, 3575])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: valued(side=["Buy", "up", "B", "S"]), "'up', which is not buy or sell"),
        (lambda: valued(quantity=["1", "lots", "2", "3"]), "quantity holds text"),
        (lambda: valued(grid=True).sweep.relative_to("spot"), "before `of` or `relative_to`"),
        (lambda: valued().drop_vars("desk"), "by must be a coordinate"),
    ],
)
def test_what_cannot_be_valued_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make().sweep.positions(by="desk")


def test_references_alone_have_no_errors_to_analyse():
    with pytest.raises(InputError, match="references alone"):
        valued().sweep.quickest(1e-8)
