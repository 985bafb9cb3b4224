"""Real stores, of both formats, and the command."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from pricers import FL, NIG, Gaussian, Kou, price
from support.published import MARKET, paper_option
from support.sweeps import small_study
from sweep.cli.main import main

FORMAT_1 = Path(__file__).parents[1] / "store" / "format_1" / "store"
OTHER = {"processes": {"nig": NIG(15, -5, 0.5), "plain": Gaussian(0.2)}, "M": [32, 64]}


@pytest.fixture
def stores(swept):
    return [str(swept(small_study())), str(swept(small_study(**OTHER)))]


def test_a_join_has_the_prices_of_a_plain_loop_and_can_be_saved_and_reported(stores, tmp_path):
    ds = sweep.combine(stores)
    assert ds["process"].values.tolist() == ["gaussian", "nig"]
    assert int(ds["price"].count()) == 9 + 2
    for label, process in (("gaussian", Gaussian(0.2)), ("nig", NIG(15, -5, 0.5))):
        wanted = price(paper_option(4), MARKET, process, FL(64)).value
        assert float(ds["price"].sel(process=label, M=64).squeeze()) == pytest.approx(wanted, 1e-12)
    ds.to_zarr(tmp_path / "both.zarr")
    xr.testing.assert_equal(sweep.open(tmp_path / "both.zarr"), ds)
    assert main(["report", str(tmp_path / "both.zarr"), "-o", str(tmp_path / "both.html")]) == 0
    assert main(["compare", stores[1], str(tmp_path / "both.zarr")]) == 0


def test_nothing_is_read_until_it_is_used(stores):
    ds = sweep.combine(stores)
    (chunk,) = Path(stores[1], "cpu_time").glob("c.*")
    chunk.write_bytes(b"damaged")
    assert np.isfinite(ds["cpu_time"].sel(M=34, process="gaussian").values).all()
    with pytest.raises(sweep.SweepError, match="cpu_time"):
        ds["cpu_time"].load()


@pytest.mark.filterwarnings("ignore:CPU times come from")
def test_a_store_of_the_first_format_matches_one_of_today(swept):
    settings = {"M": [1024], "x_max": 2.5, "damping": -1.0, "filter": "exp(12)"}
    new = swept(small_study({"renamed": Kou(0.1, 3, 0.3, 40, 12)}, **settings))
    for old in (FORMAT_1, xr.open_zarr(FORMAT_1)):
        assert abs(sweep.compare(old, new)["price_change"].item()) < 1e-12
    joined = sweep.combine([FORMAT_1, new])
    xr.testing.assert_equal(joined["price"].variable, sweep.open(FORMAT_1)["price"].variable)


def test_the_command_passes_or_fails_by_the_tolerance(stores, tmp_path, capsys):
    assert main(["compare", *stores]) == 0
    assert "Matched 1 cells, of 8" in capsys.readouterr().out
    moved = sweep.open(stores[0]).load()
    moved["price"].loc[{"M": 36}] += 1e-7
    moved.to_zarr(tmp_path / "moved.zarr")
    command = ["compare", stores[0], str(tmp_path / "moved.zarr")]
    assert main([*command, "--tolerance", "2e-7"]) == 0
    assert main(command) == 1
    printed = capsys.readouterr().out
    assert "M=36" in printed and "    FL: 1 of 8 moved, error 1 (1 to 1), time 1" in printed
    assert main([*command, "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert (found["matched"], found["moved"]) == (8, 1)
    assert found["worst"]["price"][0]["price_change"] == pytest.approx(1e-7)


def test_the_command_does_not_pass_for_want_of_a_match(stores, capsys):
    assert main(["compare", str(FORMAT_1), stores[0]]) == 2
    assert "no cell matches" in capsys.readouterr().err
    assert main(["compare", *stores, "--tolerance", "nan"]) == 2


def test_a_store_in_a_bucket_joins_as_it_does_in_a_folder(stores, url, client):
    sweep.run(small_study(**OTHER), url, client, reuse=stores[1], progress=False)
    xr.testing.assert_equal(sweep.combine([stores[0], url]), sweep.combine(stores))
    changes = sweep.compare(url, stores[1])["price_change"]
    assert changes.values.ravel().tolist() == [0.0] * 4
