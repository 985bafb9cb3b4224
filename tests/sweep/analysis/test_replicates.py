"""Seeds as replicates of one scheme, and the errors that methods claim."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from pricers import BarrierOption, Gaussian, Market
from support.monte_carlo import MonteCarlo
from support.pages import Page
from support.synthetic import dataset, gaussians, on, sampled, with_greeks
from sweep import plots
from sweep.outcomes import Status


def seeded(error, seeds, **keywords):
    return dataset(error, **{"method": MonteCarlo} | keywords, vary={"seed": list(range(seeds))})


def claiming(ds, claim):
    return ds.assign(claimed_error=(xr.zeros_like(ds["error"]) + claim).variable)


def test_errors_are_root_mean_squares_and_times_are_means():
    ds = seeded(on("seed", [1.0, 7.0, 99.0]), 3, cpu_time=on("seed", [1.0, 3.0, 99.0]))
    ds["status"][{"seed": 2}] = Status.PENDING
    found = claiming(ds, on("seed", [2.0, 14.0, 99.0])).sweep.over_replicates()
    assert "seed" not in found.coords
    expected = {"error": 5, "claimed_error": 10, "cpu_time": 2, "error_spread": 18**0.5}
    expected |= {"replicates": 2, "status": Status.OK, "price": 4.5}
    assert {name: found[name].item() for name in expected} == pytest.approx(expected)
    assert found.sweep.relative_to("price")["error_spread"].item() == pytest.approx(2 * 18**0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statuses", "pooled"),
    [([1, 3], 3), ([1, 2], 2), ([4, 1], 1), ([0, 4], 4), ([5, 5], 5), ([0, 0], 0)],
)
def test_one_failed_seed_fails_the_cell(statuses, pooled):
    found = seeded(1e300, 2, status=on("seed", statuses)).chunk().sweep.over_replicates().compute()
    assert found["status"].item() == pooled
    np.testing.assert_allclose(found["error"].item(), 1e300 if pooled in (1, 2) else np.nan)


def test_a_method_without_a_seed_has_one_replicate():
    found = seeded(1e-3, 4, method=["FL", MonteCarlo]).sweep.over_replicates().squeeze()
    assert found["replicates"].values.tolist() == [1, 4]
    assert found["error_spread"].isnull().values.tolist() == [True, False]


@pytest.mark.slow
def test_a_derived_dataset_says_how_it_was_made():
    ds = with_greeks(claiming(seeded(1e-3, 2), 1e-2), delta=1e-3)
    found = ds.sweep.of("delta").sweep.relative_to("spot").sweep.over_replicates()
    assert found.attrs["derived"] == 'of("delta"), over_replicates(), relative_to("spot")'
    assert "derived" not in ds.attrs
    assert found.sweep.coverage()["judged"].item() == 0


@pytest.mark.slow
def test_a_claim_is_judged_only_where_the_reference_can():
    ds = dataset(
        on("process", [1e-4, 3e-3, 1.001e-3, 1.0, 1.0]), floor=1e-5, processes=gaussians(5)
    )
    ds["status"][{"process": 4}] = Status.PENDING
    ds = claiming(ds, on("process", [1e-3, 1e-3, 1e-3, np.nan, 1e-3]))
    for each in (ds, ds.sweep.relative_to("price"), ds.chunk()):
        found = {name: values.item() for name, values in each.sweep.coverage().compute().items()}
        assert found == pytest.approx({"covered": 0.5, "worst": 3, "judged": 2, "unknown": 1})


@pytest.mark.slow
def test_a_claim_of_no_error_is_infinitely_wrong():
    ds = claiming(dataset(1e-3, M=[64, 128]), on("M", [0, 1e-2]))
    assert ds.sweep.coverage()["worst"].item() == np.inf
    (ax,) = plots.error_against_claim(ds).axes
    assert ax.lines[0].get_xdata().tolist() == [1e-3, 1e-2]
    assert "0 is drawn at 1e-03" in ax.get_xlabel()


@pytest.mark.slow
def test_the_report_finds_where_a_claim_fails():
    frame = pd.DataFrame(np.random.default_rng(0).random((200, 2)), columns=["kou_a", "kou_b"])
    false = (frame["kou_b"] > 0.75).to_numpy()
    found = Page(claiming(sampled(frame, 1e-9), on("process", np.where(false, 1e-11, 1e-8))))
    lead = f"The error that FL claims for itself holds for {(~false).sum()} of the 200 prices."
    _, rule, rest = found.after(lead, 3)
    assert (frame.eval(rule) == false).mean() > 0.98
    assert rest.endswith("the true error is 100 times the claim.")
    assert "Error against the claimed error" in found.titles()


@pytest.fixture(scope="module")
def simulated(swept):
    study = sweep.Study(
        market=Market(1.0, 0.05),
        option=BarrierOption("call", 1.0, 1.0, 4, lower=0.9),
        processes=Gaussian(0.2),
        method=["FL", MonteCarlo],
        M=[128, 512, 2048, 8192],
        vary={"seed": list(range(48)), "antithetic": [False, True]},
    )
    return sweep.open(swept(study)).compute()


def test_monte_carlo_has_order_one_half(simulated):
    pooled = simulated.sweep.over_replicates().sel(pricer="MonteCarlo").squeeze()
    np.testing.assert_allclose(pooled.sweep.convergence()["slope"], 0.5, atol=0.08)
    assert pooled.sweep.best_filter("antithetic", over="M")["best"].item() is True


def test_two_standard_errors_cover_95_percent(simulated):
    found = simulated.sweep.coverage().squeeze()
    np.testing.assert_allclose(found["covered"].sel(pricer="MonteCarlo"), 0.954, atol=0.045)
    assert found["judged"].values.tolist() == [[0, 0], [192, 192]]
    assert simulated.sweep.coverage(over="process")["judged"].max() == 48


def test_the_report_recommends_no_seed(simulated):
    texts = Page(simulated.sel(pricer=["MonteCarlo"]), accuracies=[2e-3]).texts
    assert "For an error of 2e-03, use MonteCarlo antithetic=True with M = 2048." in texts
    assert not any(re.search("seed=|Best seed", text) for text in texts)
    assert any(text.startswith("spread") for text in texts)


def test_a_plot_has_one_curve_and_one_band_for_all_the_seeds(simulated):
    ds = simulated.sel(pricer="MonteCarlo", antithetic=False).squeeze()
    (ax,) = plots.error_against_grid(ds, band=(0.25, 0.75)).axes
    (line,), (band,) = ax.lines, ax.collections
    np.testing.assert_allclose(line.get_ydata(), np.sqrt((ds["error"] ** 2).mean("seed")))
    edges = ds["error"].quantile([0.25, 0.75], "seed", method="inverted_cdf").values
    assert set(band.get_paths()[0].vertices[:, 1]) == set(edges.ravel())
