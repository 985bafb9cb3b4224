import numpy as np
import pytest

from support.synthetic import curve

M = 64.0 * 2 ** np.arange(9)


def fit(errors, **keywords):
    found = curve(errors, **keywords).sweep.convergence().squeeze()
    return {name: values.item() for name, values in found.items()}


@pytest.mark.parametrize("order", [0.5, 1, 2, 4])
def test_a_polynomial_law(order):
    found = fit(1e6 * M**-order)
    assert (found["kind"], found["points"]) == ("polynomial", len(M))
    assert found["decay"] == pytest.approx(order)
    assert np.isnan(found["power"])


@pytest.mark.parametrize(("decay", "power"), [(0.01, 1), (0.5, 0.5)])
@pytest.mark.parametrize("floor", [0, 1e-12])
def test_an_exponential_law_above_a_noisy_floor(decay, power, floor):
    noise = floor * np.random.default_rng(1).uniform(0.2, 1, len(M))
    found = fit(np.maximum(np.exp(-decay * M**power), noise))
    assert (found["kind"], found["power"]) == ("exponential", power)
    assert found["decay"] == pytest.approx(decay)


def test_a_plateau_does_not_flatten_a_polynomial_law():
    found = fit(np.maximum(M**-3, 3e-10))
    assert (found["kind"], found["decay"]) == ("polynomial", pytest.approx(3))


def test_unresolved_errors_and_lucky_crossings_are_left_out():
    errors = M**-2
    errors[2] *= 1e-2
    errors[-2:] = 1e-30
    found = fit(errors, floor=1e-10)
    assert (found["decay"], found["points"]) == (pytest.approx(2), 6)


@pytest.mark.slow
def test_oscillation_does_not_make_a_polynomial_law_exponential():
    rng = np.random.default_rng(2)
    for _ in range(15):
        found = fit(M**-2 * rng.uniform(0.5, 2, len(M)))
        assert found["kind"] == "polynomial"
        assert found["decay"] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    "errors",
    [[1e-3], [1e-3, 1e-6, 1e-12], [1e-3] * 6, M**2, [1e-16] * 6, [0.0] * 6, [np.nan] * 6],
)
def test_no_law_is_claimed_without_evidence(errors):
    found = fit(errors)
    assert found["kind"] == "undetermined"
    assert np.isnan(found["decay"])


def test_an_exponential_law_that_bends_into_its_floor_is_not_called_polynomial():
    """The shape of filtered FGM's errors under Kou's process, with daily dates."""
    found = fit([9e-4, 4e-6, 1e-8, 1e-11, 2e-13, 1e-13])
    assert found["kind"] != "polynomial"
    assert found["slope"] > 6
