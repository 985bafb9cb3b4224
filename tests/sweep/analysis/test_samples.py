import numpy as np
import pytest

from support.synthetic import dataset, gaussians, messy, on, two_models
from sweep.outcomes import Status

nan, inf = np.nan, np.inf


def sample(errors, **keywords):
    return dataset(on("process", errors), processes=gaussians(len(errors)), **keywords)


def test_quantiles_are_numpys():
    errors = np.random.default_rng(0).uniform(1e-9, 1e-3, 30)
    levels = [0, 0.1, 0.5, 0.9, 1]
    found = sample(errors).sweep.error_quantiles(levels).squeeze()
    np.testing.assert_equal(
        found["error"].values, np.quantile(errors, levels, method="inverted_cdf")
    )


def test_quantiles_count_failures_bound_the_unresolved_and_skip_the_pending():
    statuses = on("process", [1, 1, 2, Status.FAILED, Status.PENDING, Status.TIMED_OUT])
    ds = sample([1e-16, 1e-15, 1e-6, nan, 1.0, nan], status=statuses)
    found = ds.sweep.error_quantiles([0.5, 0.75, 1]).squeeze()
    np.testing.assert_equal(found["error"].values, [nan, 1e-6, inf])
    np.testing.assert_equal(found["bound"].values, [1e-14, 1e-6, inf])
    assert found["cases"] == 4


def test_one_poor_reference_leaves_the_quantiles_that_it_could_move_unknown():
    ds = sample([1e-9, 1e-8, 1e-7, 1e-3], floor=on("process", [1e-5, 1e-14, 1e-14, 1e-14]))
    found = ds.sweep.error_quantiles([0.5, 1]).squeeze()
    np.testing.assert_equal(found["error"].values, [nan, 1e-3])


def test_models_are_pooled_apart():
    ds = dataset(on("process", [1e-3, 1e-4, 1e-7, 1e-8]), processes=two_models(2))
    found = ds.sweep.error_quantiles(1, by="model")["error"].squeeze()
    assert found.to_series().to_dict() == {"gaussian": 1e-3, "nig": 1e-7}
    with pytest.raises(ValueError, match="by must be a coordinate along process"):
        ds.sweep.error_quantiles(by="N")


def test_shares():
    errors = [[1e-9, 1e-10], [1e-9, 1e-6], [1e-6, 1e-9], [1e-12, 1e-12]]
    floors = on("process", [1e-14, 1e-14, 1e-14, 1e-7])
    ds = dataset(on(["process", "M"], errors), floor=floors, processes=gaussians(4), M=[64, 128])
    found = ds.sweep.share_reaching(1e-8).squeeze()
    assert {name: values.values.tolist() for name, values in found.items()} == {
        "reached": [0.25, 0.5],
        "missed": [0.5, 0.25],
        "unknown": [0.25, 0.25],
    }


@pytest.mark.slow
def test_shares_sum_to_one():
    found = messy().sweep.share_reaching([1e-6, 1e-14], over=["process", "N"])
    np.testing.assert_allclose(found["reached"] + found["missed"] + found["unknown"], 1)


def test_worst_cases_have_their_parameters_and_are_never_unresolved():
    ds = sample([1e-6, 1e-2, nan, 1e-4], floor=on("process", [1e-14, 0.1, 1e-14, 1e-14]))
    ds["status"][{"process": 2}] = Status.FAILED
    found = ds.sweep.worst_cases(10).squeeze()
    assert found["process"].values.tolist() == ["g2", "g3", "g0", ""]
    np.testing.assert_equal(found["error"].values, [inf, 1e-4, 1e-6, nan])
    np.testing.assert_allclose(found["gaussian_sigma"], [0.102, 0.103, 0.1, nan])


def orders(rows, **keywords):
    filters = ["exp(16)", "none", "exp(8)", "exp(12)"]
    ds = dataset(processes=gaussians(len(rows)), filter=filters, **keywords)
    for process, row in enumerate(rows):
        for order, error in zip((8, 12, 16), row, strict=True):
            ds["error"].loc[{"process": f"g{process}", "filter": f"exp({order})"}] = error
    return ds


def test_the_best_order_and_its_sensitivity():
    ds = orders([[1e-6, 1e-8, 1e-7], [4e-3, 4e-3, 1e-3], [1e-15, 1e-20, 1e-17], [1.0, nan, 1e-9]])
    found = ds.sweep.best_filter("order").squeeze()
    assert (found["best"], found["cases"]) == (12, 2)
    assert found["order"].values.tolist() == [8, 12, 16]
    np.testing.assert_allclose(found["excess"], [20, 2, np.sqrt(10)])
    np.testing.assert_allclose(found["share"], [0, 0.5, 0.5])
    np.testing.assert_allclose(found["sensitivity"], 10)


@pytest.mark.slow
def test_unresolved_errors_and_those_below_a_floor_choose_no_order():
    assert orders([[1e-6, 1e-20, 1e-15]]).sweep.best_filter()["best"].isnull().all()
    noisy = orders([[1e-6, 1e-13, 3e-13]]).sweep
    assert noisy.best_filter()["best"] == 12
    assert noisy.best_filter(floor=1e-12)["best"].isnull().all()


def test_an_order_that_fails_is_not_the_best():
    ds = orders([[1e-6, 1e-9, 1e-7], [1e-6, nan, 1e-7]])
    ds["status"].loc[{"process": "g1", "filter": "exp(12)"}] = Status.FAILED
    assert ds.sweep.best_filter()["best"] == 16


def test_a_missing_parameter_is_named():
    with pytest.raises(ValueError, match=r"no filters have 'epsilon'.*\['order'\]"):
        orders([[1, 1, 1]]).sweep.best_filter("epsilon")
