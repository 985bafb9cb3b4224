import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from pricers import Gaussian
from support.telltale import PROCESSES, check_is_the_join, telltale
from sweep.outcomes import Status


def some(*values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=2, unique=True)


STUDIES = st.builds(
    telltale,
    processes=some(*PROCESSES),
    method=some("FL", "FGM"),
    filter=some("none", "exp(4)", "exp(12)", "planck(0.5)"),
    N=some(4, 12, 52),
    M=some(64, 128, 256),
    tol=some(1e-8, 1e-10),
    vary=st.fixed_dictionaries({}, optional={"strike": some(1.0, 1.1), "payoff": some("put")}),
)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(STUDIES, min_size=1, max_size=3), st.sampled_from([None, "process", "method", "N"]))
def test_any_studies_join_by_value(parts, picked):
    if picked:
        parts[0] = parts[0].isel({picked: 0})
    check_is_the_join(sweep.combine(parts), parts)


@pytest.mark.slow
def test_models_axes_and_sizes_may_differ():
    a = telltale(["low"], M=[64, 256], filter="exp(12)")
    b = telltale(["nig", "low"], M=[128], filter=["none", "exp(4)"], vary={"strike": [1.0, 1.1]})
    ds = sweep.combine([a, b])
    check_is_the_join(ds, [a, b])
    assert ds["price"].dims == ("process", "method", "filter", "N", "M", "tol", "strike")
    assert ds["filter"].values.tolist() == ["none", "exp(4)", "exp(12)"]
    assert ds["label"].values[1].tolist() == ["FGM", "FGM-E", "FGM-E"]
    np.testing.assert_array_equal(ds["order"], [np.nan, 4, 12])
    np.testing.assert_array_equal(ds["nig_alpha"], [np.nan, 15])
    assert (ds["status"].sel(process="nig", M=64) == Status.PENDING).all()
    assert ds.sel(pricer="FL")["price"].count() == 10


@pytest.mark.slow
def test_a_method_that_lacks_a_setting_has_its_price_all_along_it():
    ds = sweep.combine([telltale(tol=1e-8), telltale(["high"], tol=1e-10)])
    assert ds["price"].count(["process", "tol"]).values.ravel().tolist() == [4, 2]


@pytest.mark.slow
def test_one_label_never_merges_two_processes():
    parts = [telltale({"x": Gaussian(0.1)}), telltale({"x": Gaussian(0.2)})]
    with pytest.warns(UserWarning, match=r"one label.*'x \(2\)'"):
        ds = sweep.combine(parts)
    check_is_the_join(ds, parts)
    assert ds["gaussian_sigma"].sel(process=["x", "x (2)"]).values.tolist() == [0.1, 0.2]


@pytest.mark.slow
def test_nor_does_one_name_merge_two_classes():
    parts = [telltale().assign_attrs(digests=f'{{"process/low": "{code}"}}') for code in "ab"]
    with pytest.warns(UserWarning, match="one label"):
        assert sweep.combine(parts).sizes["process"] == 2


@pytest.mark.slow
def test_two_labels_for_one_process_are_one_row_unless_a_store_has_both():
    same = Gaussian(0.1)
    assert sweep.combine([telltale({"x": same}), telltale({"y": same})]).sizes["process"] == 1
    ds = sweep.combine([telltale({"y": same}), telltale({"x": same, "y": same})])
    assert ds["process"].values.tolist() == ["y", "x"]


@pytest.mark.slow
def test_the_first_store_with_a_price_wins_and_the_surest_reference():
    a, b = telltale(M=[64, 128]), telltale(M=[64, 128])
    a["status"].loc[{"M": 128}], a["price"].loc[{"M": 128}] = Status.FAILED, np.nan
    b["price"] += 1e-3
    b["reference"] += 0.25
    b["reference_error"] /= 10
    with pytest.warns(UserWarning, match="prices disagree: 2 in dataset 2 .* up to 0.001"):
        ds = sweep.combine([a, b]).compute()
    xr.testing.assert_equal(ds["price"], a["price"].fillna(b["price"]).assign_coords(ds.coords))
    np.testing.assert_array_equal(ds["error"], abs(ds["price"] - 0.25))
    assert (ds["status"] == Status.OK).all()


@pytest.mark.slow
def test_only_different_machines_are_warned_of():
    a, b = (telltale([p]).assign_attrs(cpu_models=[p.upper()]) for p in ("low", "high"))
    with pytest.warns(UserWarning, match=r"different machines \(HIGH; LOW\)"):
        assert sweep.combine([a, b]).attrs["cpu_models"] == ["HIGH", "LOW"]
    with warnings.catch_warnings(action="error"):
        sweep.combine([a, a])


@pytest.mark.slow
def test_a_join_can_be_joined_again():
    parts = [telltale([label], M=[M]) for label, M in zip(PROCESSES, (64, 128, 256), strict=True)]
    check_is_the_join(sweep.combine([sweep.combine(parts[:2]), parts[2]]), parts)


@pytest.mark.parametrize(
    ("stores", "cause"),
    [
        (lambda: [telltale(x_max=2.0), telltale()], "x_max is set in dataset 1, but dataset 2"),
        (lambda: [telltale().isel(M=0, drop=True)], "dataset 1 lacks M"),
        (list, "nothing to combine"),
        (lambda: "a.zarr", "give a list"),
        (lambda: ["absent.zarr"], "no such store"),
    ],
)
def test_a_refusal_names_its_cause(stores, cause):
    with pytest.raises(sweep.InputError, match=cause):
        sweep.combine(stores())
