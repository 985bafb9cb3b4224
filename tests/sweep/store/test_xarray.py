"""Everyday work on a store with xarray: labels, added variables, and saved subsets."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray

import sweep
from pricers import Gaussian
from support.sweeps import contents, fill_made_up, small_study
from sweep.cli.main import main
from sweep.store import census

FORMAT_1 = Path(__file__).with_name("format_1")
STUDY = small_study(
    [Gaussian(0.1), Gaussian(0.2)], method=["FL", "FGM"], filter=["none", "exp(12)"], N=[4, 52]
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::xarray.SerializationWarning"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.filterwarnings("ignore:.*does not have a Zarr V3 specification"),
]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return fill_made_up(tmp_path_factory.mktemp("finished") / "s.zarr", STUDY)


@pytest.fixture
def store(tmp_path, finished):
    return shutil.copytree(finished, tmp_path / "s.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("old", [False, True])
def test_labels_serve_all_of_xarray_without_a_warning(finished, old):
    from matplotlib.figure import Figure

    with warnings.catch_warnings(action="error"):
        ds = sweep.open(FORMAT_1 / "store") if old else xarray.open_zarr(finished)
        curve = ds["price"].sel(pricer="FGM").isel(process=0, N=0, M=0, tol=0).squeeze()
        curve = curve.isel(upper=0, missing_dims="ignore")
        assert curve["method"] == "FGM"
        assert curve.idxmin("filter") == ds["filter"][np.argmin(curve.values)]
        assert curve.reindex(filter=["other", "none"]).isnull().values.tolist() == [True, False]
        halves = [
            curve.sel(filter=[label]).reset_coords(drop=True) for label in ("none", "exp(12)")
        ]
        assert xarray.merge(halves, join="outer", compat="no_conflicts")["price"].count() == 2
        (line,) = curve.plot(ax=Figure().subplots())
        np.testing.assert_array_equal(line.get_ydata(), curve)


@pytest.mark.slow
@pytest.mark.parametrize("opened", [sweep.open, xarray.open_zarr])
def test_a_store_keeps_an_added_variable_and_goes_on(tmp_path, opened):
    store = fill_made_up(tmp_path / "s.zarr", STUDY, slice(0, 9))
    ds = opened(store)
    (ds["cpu_time"] * 1e3).rename("ms").to_zarr(store, mode="a")
    ds["cpu_time"].sum().rename("total").to_zarr(store, mode="a")
    assert "study" not in xarray.open_zarr(store).attrs
    found = census(store)
    assert (found.name, found.cells["ok"], found.damaged) == ("small", 9, [])
    assert sweep.open(store, verify=True).attrs == ds.attrs

    after = xarray.open_zarr(fill_made_up(store, STUDY))
    assert (after["ms"].sum(), after["total"]) == (9000, 9)
    assert (after["status"] == 1).all() and after.attrs["study"] == ds.attrs["study"]


@pytest.mark.slow
def test_a_format_1_store_that_lost_its_attributes_is_given_them_back(tmp_path, capsys):
    store = shutil.copytree(FORMAT_1 / "store", tmp_path / "s.zarr")
    before = xarray.open_zarr(store).load()
    refused, accepted = sweep.open(store), before
    # Older libraries read a text index as objects, and then refuse the other of the two.
    if before["process"].dtype == object:
        refused, accepted = accepted, refused
    with pytest.raises(ValueError, match="Mismatched dtypes"):
        refused["cpu_time"].rename("ms").to_zarr(store, mode="a")
    assert census(store).damaged == []
    (accepted["cpu_time"] * 1e3).rename("ms").to_zarr(store, mode="a")
    assert main(["status", str(store)]) == 2
    assert 'mode="a"). The prices are intact: `sweep run STUDY' in capsys.readouterr().err

    text, files = (FORMAT_1 / "study.toml").read_text(), contents(store)
    (tmp_path / "other.toml").write_text(text.replace("lam = 3", "lam = 4"))
    with pytest.raises(sweep.InputError, match=r"lost its attributes.*differs in kou_lam"):
        fill_made_up(store, sweep.Study.from_toml(tmp_path / "other.toml"))
    assert contents(store) == files

    fill_made_up(store, sweep.Study.from_toml(FORMAT_1 / "study.toml"), slice(0))
    after = sweep.open(store, verify=True)
    np.testing.assert_array_equal(after["price"], before["price"])
    np.testing.assert_array_equal(after["ms"], before["cpu_time"] * 1e3)


SUBSETS = {
    "list": lambda ds: ds.sel(N=[52]),
    "scalars": lambda ds: ds.sel(N=52, pricer="FL"),
    "some variables": lambda ds: ds[["price", "status"]].isel(process=[1]).transpose(),
    "masked": lambda ds: ds.where(ds["M"] > 40, drop=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("subset", SUBSETS)
def test_a_saved_subset_opens_and_is_counted_but_not_resumed(tmp_path, finished, subset):
    part, path = SUBSETS[subset](sweep.open(finished)), tmp_path / "part.zarr"
    part.to_zarr(path)
    assert sweep.open(path, verify=True).equals(part)
    assert census(path).cells["ok"] == part["price"].size
    with pytest.raises(sweep.InputError, match=r"copy saved with xarray.*--reuse"):
        sweep.run(STUDY, path)


@pytest.mark.slow
@pytest.mark.parametrize("old", [False, True])
def test_a_saved_subset_is_reported_and_exported(tmp_path, finished, old):
    part = xarray.open_zarr(FORMAT_1 / "store" if old else finished).sel(N=[52]).isel(process=[0])
    part.to_zarr(path := str(tmp_path / "part.zarr"))
    for command in (["status"], ["report"], ["export", "-o", str(tmp_path / "part.csv")]):
        assert main([*command, path]) == 0
    assert len((tmp_path / "part.csv").read_text().splitlines()) == 1 + part["price"].size


@pytest.mark.slow
def test_damage_to_a_saved_subset_is_named(tmp_path, finished):
    sweep.open(finished).sel(N=[52]).to_zarr(path := tmp_path / "part.zarr")
    shutil.rmtree(path / "price" / "c")
    with pytest.raises(sweep.SweepError, match=r"price/c/0/.*Save this copy again"):
        sweep.open(path)


@pytest.mark.slow
@pytest.mark.parametrize("old", [False, True])
def test_a_dataset_goes_to_netcdf_and_back(tmp_path, finished, old):
    ds = sweep.open(FORMAT_1 / "store") if old else xarray.open_zarr(finished)
    ds.to_netcdf(path := tmp_path / "s.nc")
    with sweep.open(path) as back:
        assert back.equals(ds) and back.attrs == ds.attrs


@pytest.mark.slow
def test_a_copy_in_zarrs_older_format_opens(tmp_path, finished):
    ds = sweep.open(finished, chunked=False).drop_encoding()
    ds.to_zarr(tmp_path / "old.zarr", zarr_format=2)
    assert sweep.open(tmp_path / "old.zarr").equals(ds)
    with pytest.raises(sweep.InputError, match="Zarr's format 2"):
        census(tmp_path / "old.zarr")


@pytest.mark.slow
def test_opening_reads_no_variable(store):
    next((store / "price").glob("c.*")).write_bytes(b"noise")
    ds = sweep.open(store)
    assert ds["cpu_time"].sum() == STUDY.size
    with pytest.raises(sweep.SweepError, match=r"price/c.* is damaged"):
        ds["price"].load()
    next((store / "error").glob("c.*")).unlink()
    with pytest.raises(sweep.SweepError, match=r"error/c.* is missing"):
        ds["error"].load()
