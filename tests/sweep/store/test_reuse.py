import shutil
from dataclasses import replace

import numpy as np
import pytest
import zarr

import sweep
from benchmarks import audit, probe
from pricers import Gaussian
from support.faulty import BAD_M, Faulty
from support.published import MARKET, paper_option
from support.sweeps import contents, fill_made_up, small_study
from sweep.plan import Cells
from sweep.store.reuse import open_donors
from sweep.store.writer import open_writer

OLD = {"method": ["FL", "FGM"], "M": [32, 64], "tol": [1e-4, 1e-8], "vary": {"strike": [1.0, 1.1]}}


def study(log="", sigmas=None, **changes):
    sigmas = sigmas or {"a": 0.2, "b": 0.3}
    processes = {label: probe.Probe(sigma, str(log)) for label, sigma in sigmas.items()}
    return small_study(processes, **OLD | changes)


@pytest.fixture(scope="module")
def old(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("old") / "old.zarr"
    sweep.run(study(), store, client)
    return store


@pytest.mark.parametrize(
    ("changes", "is_new"),
    [
        ({"name": "renamed", "sigmas": {"a": 0.3, "b": 0.2}}, lambda call: False),
        ({"sigmas": {"a": 0.25, "z": 0.2}}, lambda call: call.sigma == 0.25),
        ({"M": [16, 64], "N": [3, 4]}, lambda call: call.M == 16 or call.N == 3),
        ({"tol": [1e-8, 1e-12]}, lambda call: call.tol == 1e-12),
        ({"tol": 1e-6}, lambda call: call.method == "FGM"),
        ({"vary": {}}, lambda call: False),
        ({"vary": {"strike": [0.9, 1.0], "spot": [1.0]}}, lambda call: call.strike == 0.9),
        ({"market": replace(MARKET, rate=0.04)}, lambda call: True),
        ({"option": paper_option(4, upper=None)}, lambda call: True),
        ({"filter": "exp(8)"}, lambda call: call.M is not None),
        ({"x_max": 2.0}, lambda call: call.M is not None),
        ({"reference_accuracy": 1e-20}, lambda call: call.M is None),
    ],
)
def test_only_what_differs_in_value_is_computed(tmp_path, old, client, changes, is_new):
    before = contents(old)
    fresh = sweep.run(study(tmp_path / "all", **changes), tmp_path / "fresh.zarr", client)
    grown = sweep.run(study(tmp_path / "new", **changes), tmp_path / "s.zarr", client, reuse=old)
    expected = [call[:6] for call in probe.calls(tmp_path / "all") if is_new(call)]
    assert sorted((c[:6] for c in probe.calls(tmp_path / "new")), key=str) == sorted(
        expected, key=str
    )
    audit.check_complete(grown, audit.plain_loop(study(**changes)))
    assert grown.attrs["cpu_models"] == fresh.attrs["cpu_models"]
    assert contents(old) == before


def test_failed_cells_are_not_reused(tmp_path, client):
    sweep.run(small_study(Faulty(0.2, fault="raise")), tmp_path / "old", client)
    mended = small_study(Faulty(0.2, str(tmp_path / "log")))
    assert (
        sweep.run(mended, tmp_path / "new", client, reuse=tmp_path / "old")["status"] == 1
    ).all()
    assert [call.M for call in probe.calls(tmp_path / "log")] == [BAD_M]


def test_damaged_cells_are_not_reused(tmp_path, old, client, capsys):
    damaged = shutil.copytree(old, tmp_path / "old.zarr")
    next((damaged / "price").glob("c.*")).write_bytes(b"noise")
    ds = sweep.run(study(), tmp_path / "new.zarr", client, reuse=damaged)
    audit.check_complete(ds, audit.plain_loop(study()))
    assert "Not reused, being damaged or missing: price/c.0" in capsys.readouterr().err


def test_cells_timed_another_way_bring_a_warning(tmp_path, old):
    with pytest.warns(UserWarning, match="CPU times are mixed.*repeats = 1"):
        sweep.run(study(repeats=5), tmp_path / "new.zarr", reuse=old)


def copied(tmp_path, old, new):
    """What reuse alone takes from `old`, as a dataset of the study `new`."""
    store = tmp_path / "new.zarr"
    (donor,) = open_donors(old, store, new)
    with open_writer(store, new) as writer:
        cells = Cells(new)
        for index, outcomes in donor.find(cells, np.arange(cells.grid.size)):
            writer.add(cells, index, outcomes)
        writer.flush()
    return sweep.open(store, chunked=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*Zarr V3 specification")
@pytest.mark.parametrize(
    "dates",
    [{"N": [4, 12]}, {"schedules": {"even": 4, "early": [0.1, 0.3, 1.0]}}, {"cases": [4, 12]}],
    ids=["N", "schedules", "cases"],
)
@pytest.mark.parametrize(
    "save",
    [
        lambda ds: ds.isel({dim: slice(None, None, -1) for dim in ds.dims}),
        lambda ds: ds.transpose(*reversed(list(ds["price"].dims))),
        lambda ds: ds.isel(process=1, M=[5, 2]),
    ],
    ids=["reversed", "transposed", "part"],
)
def test_a_saved_copy_is_matched_on_its_own_coordinates(tmp_path, dates, save):
    if "cases" in dates:
        cases = {f"n{n}": (paper_option(n), MARKET, Gaussian(0.2)) for n in dates["cases"]}
        new = sweep.Study(cases=cases, method="FL", M=range(32, 48, 2))
    else:
        new = small_study([Gaussian(0.1), Gaussian(0.2)], **dates)
    ds = sweep.open(fill_made_up(tmp_path / "old.zarr", new), chunked=False)
    save(ds).to_zarr(tmp_path / "copy.zarr")
    found = copied(tmp_path, tmp_path / "copy.zarr", new)["price"]
    assert found.count() == save(ds)["price"].size
    assert ((found == ds["price"]) | found.isnull()).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*Zarr V3 specification")
@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda ds: ds.isel(N=1, drop=True), "without the coordinate N"),
        (lambda ds: ds.drop_vars("M"), "without the coordinate M"),
        (lambda ds: ds.drop_vars("cpu_time"), "without cpu_time"),
        (lambda ds: ds.rename(N="dates"), "without the coordinate N"),
        (lambda ds: ds.drop_vars("rebate"), "without the coordinate rebate"),
        (lambda ds: ds.sweep.relative_to("spot"), r"saved after relative_to\(.spot.\)"),
        (lambda ds: ds.assign_attrs(derived='of("delta")'), "saved after of"),
    ],
)
def test_a_copy_that_cannot_be_matched_is_refused(tmp_path, save, cause):
    new = small_study(N=[4, 12])
    save(sweep.open(fill_made_up(tmp_path / "old.zarr", new))).to_zarr(tmp_path / "copy.zarr")
    with pytest.raises(sweep.InputError, match=f"cannot be reused: .*{cause}"):
        sweep.run(new, tmp_path / "new.zarr", reuse=tmp_path / "copy.zarr")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*Zarr V3 specification")
def test_a_saved_join_is_reused(tmp_path):
    parts = [fill_made_up(tmp_path / str(N), small_study(N=N, M=[N * 8, 64])) for N in (4, 12)]
    sweep.combine(parts).to_zarr(tmp_path / "both.zarr")
    found = copied(tmp_path, tmp_path / "both.zarr", small_study(N=[4, 12], M=[32, 64, 96]))
    np.testing.assert_array_equal(found["price"].squeeze(), [[0, 1, np.nan], [np.nan, 0, 1]])


def test_a_store_whose_axis_was_turned_round_in_place_is_not_resumed(tmp_path):
    new = small_study(N=[4, 12])
    zarr.open_array(fill_made_up(tmp_path / "s.zarr", new) / "N")[:] = [12, 4]
    with pytest.raises(sweep.InputError, match="coordinate N has other values"):
        sweep.run(new, tmp_path / "s.zarr")


@pytest.mark.slow
def test_several_stores_are_reused_and_the_first_wins(tmp_path):
    first = fill_made_up(tmp_path / "first.zarr", small_study(M=[34, 36]))
    second = fill_made_up(tmp_path / "second.zarr", small_study(M=[30, 32, 34]))
    ds = sweep.run(small_study(M=[32, 34, 36]), tmp_path / "new.zarr", reuse=[first, second])
    assert ds["price"].values.ravel().tolist() == [1, 0, 1]
