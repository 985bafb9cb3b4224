"""A user's methods and filters, schedules and cases, through the accessor."""

import numpy as np
import pytest
import xarray as xr

from pricers import Exponential
from support.kinds import KINDS, Gridless, Tapered, Wide
from support.synthetic import dataset, gaussians, on
from sweep.outcomes import Status

pytestmark = pytest.mark.filterwarnings("error")

FILTERS = ["exp(8)", "none", "exp(12)"]


@pytest.mark.slow
def test_a_method_that_lacks_a_field_counts_once_along_it():
    ds = dataset(
        method=["FL", Wide], filter=FILTERS, vary={"width": [8, 10]}, processes=gaussians(5)
    )
    for over, expected in [("filter", [15, 5]), ("width", [5, 10]), ("tol", [5, 5])]:
        cases = ds.sweep.error_quantiles(over=["process", over])["cases"]
        assert cases.max([dim for dim in cases.dims if dim != "method"]).values.tolist() == expected


def test_it_wins_once_and_under_its_own_name():
    ds = dataset(1e-9, on("method", [2.0, 1.0]), method=["FL", Wide], filter=FILTERS)
    found = ds.sweep.quickest(1e-8)
    assert found["winners"].item() == "Wide"
    assert found["quickest"].sum() == ds.sweep.frontier()["optimal"].sum() == 1


@pytest.mark.slow
def test_the_copy_that_counts_is_one_that_was_run():
    ds = dataset(1e-9, status=on("filter", [0, 0, 1]), method=Wide, filter=FILTERS).chunk()
    assert ds.sweep.share_reaching(1e-8, over="filter")["reached"].values.item() == 1
    assert ds.sweep.quickest(1e-8)["winners"].values.item() == "Wide"


def test_a_method_with_no_grid_has_no_convergence_and_no_confirmation():
    ds = dataset(1e-9, method=["FL", Gridless], M=[64, 128, 256]).squeeze()
    assert ds.sweep.convergence()["points"].sel(pricer="Gridless") == 1
    assert ds.sweep.least_cost(1e-8)["confirmed"].values.tolist() == [True, False]


@pytest.mark.slow
def test_an_unsupported_cell_is_no_failure_and_no_evidence():
    status = on("M", [Status.OK, Status.OK, Status.NOT_SUPPORTED])
    ds = dataset(on("M", [1e-3, 1e-9, 1.0]), status=status, M=[64, 128, 256]).squeeze()
    found = ds.sweep.least_cost([1e-8, 1e-10])
    assert (found["reached"].values.tolist(), found["M"][0]) == ([1, 0], 128)
    assert ds.sweep.error_quantiles()["cases"].values.tolist() == [1, 1, 0]
    assert ds.sweep.share_reaching(1e-8)["missed"].values.tolist() == [1, 0, 0]


@pytest.mark.slow
def test_a_filters_fields_collide_with_nothing():
    filters = [Exponential(8), Exponential(12), *(Tapered(o, p) for o in (8, 20) for p in (1, 2))]
    errors = on("filter", [1e-6, 1e-8, 1e-12, 1e-3, 1e-4, 1e-5])
    ds = dataset(errors, filter=filters, M=[64, 128]).squeeze()
    assert ds.sweep.convergence()["power"].isnull().all()
    assert ds.sweep.best_filter("order")["best"].values.tolist() == [12, 12]
    found = ds.isel(M=0).sweep.best_filter("tapered_order")
    assert found["best"] == 8
    np.testing.assert_allclose(found["excess"], [1, 1e7])


def test_a_methods_field_can_be_tuned():
    ds = dataset(on("width", [1e-3, 1e-9, 1e-6]), method=["FL", Wide], vary={"width": [8, 10, 12]})
    assert ds.sel(pricer="Wide").sweep.best_filter("width")["best"].item() == 10


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["schedules", "cases"])
def test_n_is_pooled_wherever_it_lies(kind):
    ds = KINDS[kind]()
    dims = {"process", *ds["N"].dims}
    found = ds.sweep.error_quantiles(over=["process", "N"])
    xr.testing.assert_equal(found, ds.sweep.error_quantiles(over=sorted(dims)))
    assert "N" in ds.sweep.drivers(over=["process", "N"])["parameter"]


@pytest.mark.slow
def test_a_users_columns_are_no_drivers_and_collide_with_nothing():
    ds = KINDS["cases"]()
    names = ["bound", "kind", "rank", "share", "accuracy", "quantile", "parameter", "message"]
    ds = ds.assign_coords({n: ("process", np.arange(ds.sizes["process"])) for n in names})
    assert not {"desk", *names} & set(ds.sweep.drivers()["parameter"].values)
    assert "case_rank" in ds.sweep.worst_cases()
    assert "case_kind" in ds.sweep.convergence().coords
    assert ds.sweep.least_cost([1e-6])["accuracy"] == 1e-6
    assert ds.sweep.error_quantiles(by="desk").sizes["desk"] == 2


@pytest.mark.slow
def test_a_curve_is_found_to_drive_the_error_though_its_rate_is_no_number():
    ds = KINDS["term sheets"]().sel(filter="none", M=64).squeeze()
    rule = ds.sweep.failure_region(1e-6)["rule"].item()
    cells = ds["error"].to_dataframe()
    assert cells.query(rule).index.tolist() == cells.query("error > 1e-6").index.tolist()
    assert ds.sweep.worst_cases(1)["rate_steps"].item() == "{0.25: 0.01, 1: 0.05}"


def test_a_term_that_steps_is_pooled_by_its_own_name():
    found = KINDS["terms"]().sweep.error_quantiles(over=["process", "lower", "N"])
    assert found["cases"].max() == 4


def test_the_size_of_a_shocked_case_is_its_shocked_spot():
    ds = KINDS["terms"]()
    ratio = (ds["error"] / ds.sweep.relative_to("spot")["error"]).transpose(..., "spot_shock")
    np.testing.assert_allclose(ratio.values.reshape(-1, 3)[0], [0.9, 1, 1.1])
