import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.synthetic import curve, dataset, messy, on
from sweep.outcomes import Status

PENDING, OK, UNCONVERGED, FAILED, TIMED_OUT, NOT_SUPPORTED = Status
nan = np.nan


def least(errors, accuracy=1e-8, **keywords):
    found = curve(errors, **keywords).sweep.least_cost(accuracy).squeeze()
    return {name: values.item() for name, values in found.items()}


def test_a_lucky_zero_crossing_does_not_count():
    assert least([1e-4, 1e-12, 1e-6, 1e-9, 1e-10]) == {
        "M": 512,
        "cpu_time": 8,
        "reached": 1,
        "confirmed": True,
        "complete": True,
    }


def test_the_largest_grid_alone_is_unconfirmed():
    found = least([1e-4, 1e-6, 1e-9])
    assert (found["M"], found["confirmed"]) == (256, False)


def test_the_time_is_the_least_of_the_grids_that_serve():
    assert least([1e-4, 1e-9, 1e-10], cpu_time=on("M", [1, 5, 3]))["cpu_time"] == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors", "floor", "M", "reached"),
    [
        ([1e-4, 1e-6], 1e-14, nan, 0),
        ([1e-4, 1e-12], 1e-7, nan, nan),  # The accuracy is finer than the reference.
        ([1e-4, 1e-5], 1e-7, nan, 0),  # Even so, these surely miss it.
        ([1e-4, 8e-9], 5e-9, nan, nan),  # The true error may be 1.3e-8.
        ([1e-4, 0.0], 5e-9, 128, 1),
        ([nan, nan], nan, nan, nan),
    ],
)
def test_the_uncertainty_of_the_reference_counts(errors, floor, M, reached):
    found = least(errors, floor=floor)
    np.testing.assert_equal((found["M"], found["reached"]), (M, reached))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statuses", "M", "reached", "complete"),
    [
        ([OK, UNCONVERGED, OK], 64, 1, True),
        ([OK, FAILED, OK], 256, 1, True),
        ([OK, OK, FAILED], nan, 0, True),
        ([OK, OK, TIMED_OUT], 64, 1, True),
        ([PENDING, OK, PENDING], 128, 1, False),
        ([PENDING] * 3, nan, nan, False),
    ],
)
def test_only_a_status_vouches_for_numbers(statuses, M, reached, complete):
    found = least([1e-9] * 3, status=on("M", statuses))
    np.testing.assert_equal(
        (found["M"], found["reached"], found["complete"]), (M, reached, complete)
    )


def test_several_accuracies_and_any_order_of_grids():
    ds = curve([1e-4, 1e-6, 1e-9]).isel(M=[2, 0, 1])
    found = ds.sweep.least_cost([1e-3, 1e-5, 1e-8])["M"].squeeze()
    assert found.to_series().to_dict() == {1e-3: 64, 1e-5: 128, 1e-8: 256}


@pytest.mark.parametrize("accuracy", [0, -1e-8, nan, np.inf, "1e-8", True, None, [1e-8, 0]])
def test_a_bad_accuracy_is_refused(accuracy):
    with pytest.raises(ValueError, match="accuracy must be a positive number"):
        dataset().sweep.least_cost(accuracy)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(st.sampled_from([1e-3, 1e-7, 1e-9, 1e-16]), min_size=1, max_size=6))
def test_the_least_grid_is_the_first_from_which_all_reach(errors):
    starts = [k for k in range(len(errors)) if max(errors[k:]) < 1e-8]
    np.testing.assert_equal(least(errors)["M"], 64 * 2 ** starts[0] if starts else nan)


def race(**keywords):
    """Unfiltered FGM is the quickest but too coarse."""
    return dataset(
        error=on(["method", "filter"], [[1e-9, 1e-9], [1e-3, 1e-15]]),
        cpu_time=on(["method", "filter"], [[1.1, 3.0], [0.1, 1.0]]),
        method=["FL", "FGM"],
        filter=["none", "exp(12)"],
        **keywords,
    )


@pytest.mark.slow
def test_the_quickest_with_ties():
    found = race().sweep.quickest(1e-8).squeeze()
    assert found["winners"] == "FGM exp(12), FL"
    assert found["quickest"].values.tolist() == [[True, False], [False, True]]
    np.testing.assert_allclose(found["slowdown"], [[1.1, 3], [nan, 1]])
    assert race().sweep.quickest(1e-8, tie=0)["winners"].item() == "FGM exp(12)"


def test_nothing_is_quickest_for_an_accuracy_beyond_the_reference():
    found = race(floor=1e-7).sweep.quickest(1e-8)
    assert found["winners"].item() == ""
    assert not found["quickest"].any()


def test_the_frontier_passes_over_luck_and_unresolved_gains():
    found = curve([1e-4, 1e-11, 1e-6, 1e-15, 1e-17]).sweep.frontier().squeeze()
    assert found["optimal"].values.tolist() == [True, True, False, True, False]
    np.testing.assert_equal(found["bound"].values, [1e-4, 1e-6, 1e-6, 1e-14, 1e-14])
    np.testing.assert_equal(found["error"].values, [1e-4, 1e-6, 1e-6, nan, nan])


def test_the_frontier_is_what_nothing_dominates():
    found = messy().isel(process=1, N=1, tol=0).sweep.frontier()
    time, bound, optimal = (found[name].values.ravel() for name in ("cpu_time", "bound", "optimal"))
    expected = [
        np.isfinite(b) and not ((time < t) & (bound <= b)).any()
        for t, b in zip(time, bound, strict=True)
    ]
    assert optimal.tolist() == expected
    assert 1 < sum(expected) < len(expected)
