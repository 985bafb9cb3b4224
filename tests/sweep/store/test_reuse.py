import shutil
from dataclasses import replace

import pytest

import sweep
from benchmarks import audit, probe
from support.published import MARKET, paper_option
from support.sweeps import BAD_M, Faulty, contents, small_study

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
