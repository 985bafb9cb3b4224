"""What holds for every method of the accessor."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import sweep
from pricers import FGM, Exponential, price
from support.published import MARKET, PROCESSES, exact, paper_option
from support.synthetic import dataset, gaussians, messy

pytestmark = pytest.mark.filterwarnings("error")

CALLS = {
    "errors": (),
    "least_cost": ([1e-4, 1e-8],),
    "quickest": (1e-6,),
    "frontier": (),
    "convergence": (),
    "error_quantiles": (),
    "share_reaching": (1e-6,),
    "worst_cases": (),
    "best_filter": (),
}
TESTED_APART = (
    "relative_to",
    "of",
    "drivers",
    "failure_region",
    "over_replicates",
    "coverage",
    "positions",
)
every_method = pytest.mark.parametrize("name", CALLS)


def call(ds, name):
    return getattr(ds.sweep, name)(*CALLS[name])


def test_every_method_is_covered_here():
    assert {name for name in dir(xr.Dataset.sweep) if name[0] != "_"} == {*CALLS, *TESTED_APART}


@pytest.mark.slow
@every_method
def test_chunks_change_nothing_and_no_cell_is_read_until_asked(name):
    ds = messy(further={"strike": [1.0, 1.1]})
    reads = []

    def read(block):
        reads.append(block.size)
        return block

    lazy = ds.chunk({"process": 4, "filter": 3, "M": 3, "strike": 1})
    for variable in lazy.data_vars.values():
        variable.data = variable.data.map_blocks(read, meta=variable.data._meta)
    found = call(lazy, name)
    assert not reads
    assert all(dask.is_dask_collection(values) for values in found.values())
    xr.testing.assert_allclose(found.compute(), call(ds, name))
    assert reads


@pytest.mark.slow
@every_method
def test_selecting_before_or_after_gives_the_same(name):
    ds = messy(further={"upper": [1.2, np.inf], "payoff": ["call", "put"]})
    point = {"upper": np.inf, "payoff": "put", "N": 52, "tol": 1e-8}
    xr.testing.assert_allclose(call(ds.sel(point), name), call(ds, name).sel(point))


@pytest.mark.slow
@every_method
def test_a_single_value_of_each_dimension_will_do(name):
    point = {"process": "n1", "method": "FGM", "N": 4, "M": 128, "tol": 1e-8}
    ds = messy().sel(point | ({} if name == "best_filter" else {"filter": "exp(8)"}))
    found = call(ds, name)
    assert all(values.attrs["long_name"] and values.size for values in found.values())


@pytest.mark.slow
@every_method
def test_a_run_that_has_not_started_has_no_answers(name):
    ds = messy()
    ds["status"][...] = 0
    for key, values in call(ds, name).items():
        if key not in ("unknown", "kind"):
            assert not values.fillna(0).astype(bool).any(), key


def test_another_dataset_is_refused():
    with pytest.raises(ValueError, match="not a study's dataset: it lacks status"):
        xr.Dataset().sweep.errors()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_store():
    def peak(processes):
        ds = dataset(processes=gaussians(1), M=range(64, 128, 2), N=range(1, 301))
        ds = ds.isel(process=0, drop=True).chunk()
        ds = ds.map(
            lambda v: v + xr.DataArray(da.zeros(processes, "i1", chunks=10), dims="process")
        )
        tracemalloc.start()
        ds.sweep.least_cost(1e-5)["M"].mean().compute(scheduler="synchronous")
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most, ds["error"].nbytes

    most, one_variable = peak(1000)
    assert most < one_variable / 3


def test_a_real_store(tmp_path, client):
    M = [64, 128, 256, 512, 1024, 2048, 4096]
    study = sweep.Study(
        market=MARKET,
        option=paper_option(52),
        processes=PROCESSES["kou"],
        method="FGM",
        filter=["none", "exp(12)"],
        M=M,
    )
    returned = sweep.run(study, tmp_path / "s.zarr", client)
    assert returned.drop_sel(filter="exp(12)")["filter"].values.tolist() == ["none"]
    assert returned.drop_sel(method="FGM").sizes["method"] == 0
    assert returned["error"].median() == np.median(returned["error"].values)
    ds = xr.open_zarr(tmp_path / "s.zarr")
    methods = [FGM(size, Exponential(12)) for size in M]
    values = [price(paper_option(52), MARKET, PROCESSES["kou"], m).value for m in methods]
    misses = [size for size, v in zip(M, values, strict=True) if abs(v - exact("kou", 52)) > 1e-10]
    assert ds.sweep.least_cost(1e-10)["M"].sel(filter="exp(12)") == 2 * max(misses)
    assert ds.sweep.quickest(1e-10)["winners"].values.tolist() == [[["FGM exp(12)"]]]
    slopes = ds.sweep.convergence()["slope"].squeeze()
    assert 1.5 < slopes.sel(filter="none") < 3.5 < slopes.sel(filter="exp(12)")


def test_sel_takes_a_method_by_the_name_of_its_dimension():
    ds = dataset(method=["FL", "FGM"], M=[64, 128])
    xr.testing.assert_identical(ds.sel(method="FGM", M=64), ds.sel({"method": "FGM", "M": 64}))
    assert ds["error"].sel(method=["FGM"])["method"].values.tolist() == ["FGM"]
    assert ds.sel(M=70, method="nearest")["M"] == 64
    with pytest.raises(KeyError):
        ds.sel(method="COS")
    other = xr.Dataset(coords={"method": ["FL", "FGM"]})
    xr.testing.assert_identical(other.sel(method="FGM"), other)
