"""Joins and comparisons across the ways in which a study can lay out its cases and methods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import sweep
from pricers import BarrierOption, Method
from support.published import MARKET, paper_option
from support.telltale import PROCESSES, check_is_the_join, of_study, telltale

UNEVEN = [0.1, 0.3, 0.6, 1.0]


@dataclass(frozen=True)
class Mine(Method):
    M: int
    width: float = 10.0

    def price(self, option, market, process):
        raise NotImplementedError


def book(**options):
    cases = {label: (option, MARKET, PROCESSES["low"]) for label, option in options.items()}
    return of_study(sweep.Study(cases=cases, M=64))


def option(dates=4, strike=1.1, payoff="call"):
    return BarrierOption(payoff, strike, 1.0, dates, 0.8, 1.2)


def matched(old, new):
    changes = sweep.compare(old, new)
    assert abs(changes["price_change"]).max() == 0
    return int(changes["matched"].sum())


@pytest.mark.slow
def test_schedules_match_by_their_times():
    grid = telltale(N=[4, 12])
    named = telltale(schedules={"early": UNEVEN, "quarterly": [0.25, 0.5, 0.75, 1.0]})
    other = telltale(schedules={"early": [0.2, 0.3, 0.6, 1.0], "same": UNEVEN})
    assert matched(grid, named) == matched(named, grid) == matched(named, other) == 2
    assert sweep.compare(grid, named)["schedule"].values.tolist() == ["quarterly"]
    ds = sweep.combine([grid, named, other])
    check_is_the_join(ds, [grid, named, other])
    assert ds["schedule"].values.tolist() == ["early", "quarterly", "early (3)", "N=12"]
    assert ds["N"].values.tolist() == [4, 4, 4, 12]


@pytest.mark.slow
def test_a_books_rows_match_the_cells_of_a_grid():
    grid = telltale(N=[4, 12], vary={"strike": [1.0, 1.1]})
    rows = book(a=option(12, 1.0), b=option(UNEVEN), c=option(4, 1.1), d=option(4, 1.05))
    assert matched(grid, rows) == matched(rows, grid) == 4
    with pytest.raises(ValueError, match="each case has its own N in dataset 2, but N is an axis"):
        sweep.combine([grid, rows])
    parts = [grid.sel(N=4, strike=1.0), rows, telltale(["nig"])]
    ds = sweep.combine(parts)
    check_is_the_join(ds, parts)
    assert ds["process"].values.tolist() == ["low", "a", "b", "c", "d", "nig"]
    assert ds["N"].dims == ds["strike"].dims == ("process",)


@pytest.mark.slow
def test_one_label_for_two_contracts_is_two_rows():
    parts = [book(a=option(), b=option(12)), book(a=option(strike=1.0), b=option(12))]
    with pytest.warns(UserWarning, match="one label"):
        ds = sweep.combine(parts)
    check_is_the_join(ds, parts)
    assert ds["process"].values.tolist() == ["a", "b", "a (2)"]


@pytest.mark.slow
def test_cash_joins_options_that_have_a_strike():
    parts = [telltale(), telltale(["high"], option=option(strike=None, payoff="cash"))]
    check_is_the_join(sweep.combine(parts), parts)


@pytest.mark.slow
def test_the_users_columns_are_kept():
    def rows(**columns):
        frame = pd.DataFrame({"model": "gaussian", **columns})
        return of_study(sweep.Study(cases=frame, market=MARKET, option=paper_option(4), M=64))

    first = rows(label=["a", "b"], sigma=[0.1, 0.2], trade=[1, 2], size=[5, 6])
    second = rows(label=["b", "c"], sigma=[0.2, 0.3], trade=["x", "y"], desk=["FX", "Rates"])
    ds = sweep.combine([first, second])
    assert ds["trade"].values.tolist() == ["1", "2", "y"]
    assert ds["desk"].values.tolist() == ["", "FX", "Rates"]
    np.testing.assert_array_equal(ds["size"], [5, 6, np.nan])


def trades(**columns):
    frame = pd.DataFrame({"model": "gaussian", "sigma": 0.1, **columns})
    return of_study(sweep.Study(cases=frame, market=MARKET, option=paper_option(4), M=64))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:different cases have one label")
@pytest.mark.parametrize("labelled", [False, True])
def test_equal_trades_stay_apart_with_their_columns(labelled):
    def part(*desks):
        return trades(desk=list(desks), **{"label": list(desks)} if labelled else {})

    ds = sweep.combine([part("FX"), part("Rates", "FX"), part("Credit")])
    assert ds["desk"].values.tolist() == ["FX", "Rates", "Credit"]
    assert ds["price"].notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nig_alpha", "width"])
def test_a_column_gives_way_to_another_stores_parameter_or_axis(name):
    parts = [trades(**{name: [7]}), telltale(["nig"], method=Mine, vary={"width": [8, 10]})]
    for ordered in (parts, parts[::-1]):
        check_is_the_join(ds := sweep.combine(ordered), parts)
        assert ds[f"case_{name}"].sel(process="book[0]") == 7


@pytest.mark.slow
def test_two_versions_of_a_method_are_both_kept():
    parts = [
        telltale(method=["FL", Mine], M=M).assign_attrs(digests=f'{{"method/Mine": "{code}."}}')
        for M, code in ((64, "a"), (128, "b"), (256, "a"))
    ]
    with pytest.warns(UserWarning, match=r"two versions.*'Mine \(2\)'"):
        ds = sweep.combine(parts)
    for joined in (ds, sweep.combine([ds, parts[1]])):
        assert joined["label"].values.ravel().tolist() == ["FL", "Mine", "Mine (2)"]
        assert joined["status"].squeeze().values.tolist() == [[1, 1, 1], [1, 0, 1], [0, 1, 0]]
    assert sweep.compare(parts[1], ds.sel(pricer=["Mine (2)"]))["price_change"] == 0


@pytest.mark.slow
def test_a_method_whose_prices_disagree_is_another_version_whatever_its_digest():
    old, new = (
        telltale(method=["FL", Mine], M=M).assign_attrs(digests='{"method/Mine": "a."}')
        for M in ([64, 128], [128, 256])
    )
    new["price"].loc[{"method": "Mine"}] += 1e-6
    with pytest.warns(UserWarning, match="two versions"):
        ds = sweep.combine([old, new])
    assert ds["status"].squeeze().values.tolist() == [[1, 1, 1], [1, 1, 0], [0, 1, 1]]


@pytest.mark.slow
def test_a_default_that_differs_is_named():
    old = telltale(method=Mine)
    new = old.assign_attrs(study=old.attrs["study"].replace('"width": 10.0', '"width": 12.0'))
    with pytest.warns(UserWarning, match="Mine's width is 10.0 in the old dataset and 12.0 in"):
        assert sweep.compare(old, new)["matched"].all()
    assert sweep.combine([old, new])["width"].values.tolist() == [10, 12]


@pytest.mark.slow
@pytest.mark.parametrize(("upper", "count"), [(None, 1), (1.2, 0)])
def test_a_tolerance_counts_only_where_it_moves_a_price(upper, count):
    old, new = (telltale(option=paper_option(4, upper=upper), tol=tol) for tol in (1e-8, 1e-10))
    assert sweep.compare(old, new)["matched"].sum() == 1 + count


def test_derived_datasets_are_not_mixed_with_others():
    ds = telltale()
    relative = ds.sweep.relative_to("spot")
    for call in (lambda: sweep.combine([ds, relative]), lambda: sweep.compare(relative, ds)):
        with pytest.raises(sweep.InputError, match=r"relative_to.*different kinds"):
            call()
    with pytest.raises(sweep.InputError, match="call that on the join"):
        sweep.combine([relative, relative])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "field", "values"), [("FGM", "contour_gamma", [5, 6]), (Mine, "width", [8, 10])]
)
def test_a_setting_that_is_left_out_has_its_default(method, field, values):
    plain = telltale(["low", "high"], method=["FL", method])
    varied = telltale(method=[method, "Galerkin"], vary={field: values})
    assert matched(plain, varied) == 1
    assert sweep.compare(plain, varied)[field].values.tolist() == values[1:]
    check_is_the_join(sweep.combine([plain, varied]), [plain, varied])


@pytest.mark.slow
def test_a_method_without_a_filter_is_the_same_under_every_filter():
    parts = [telltale(method="Galerkin"), telltale(["high"], method="FL", filter="exp(12)")]
    ds = sweep.combine(parts)
    check_is_the_join(ds, parts)
    assert ds["label"].values.tolist() == [["Galerkin", "Galerkin"], ["FL", "FL-E"]]


def test_greeks_come_from_the_store_that_has_them(swept):
    def store(**changes):
        usual = {"market": MARKET, "option": option(), "processes": PROCESSES["high"]}
        return swept(sweep.Study(**usual, method="FL", reference_accuracy=1e-8, **changes))

    greeks = store(M=64, greeks=True)
    ds = sweep.combine([store(M=[64, 128]), greeks]).squeeze()
    for name in ("delta", "gamma_error"):
        np.testing.assert_array_equal(ds[name], [sweep.open(greeks)[name].values.item(), np.nan])
    assert sweep.compare(greeks, ds)["delta_change"] == 0
