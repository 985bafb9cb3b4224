"""Users' methods, schedules and Greeks, from a study to its store."""

import math
import pickle

import numpy as np
import pytest

import sweep
from pricers import BarrierOption, Gaussian, Market
from support.own_methods import Bare, Tell, Wayward
from support.sweeps import small_study
from sweep.cli._table import table
from sweep.jobs import Job, measure
from sweep.outcomes import Status

CALL = BarrierOption("call", 100, 1, 1), Market(100, 0.0), Gaussian(0.2)
# Black and Scholes at the money with no rates, where d₁ = σ/2.
DELTA = (1 + math.erf(0.1 / math.sqrt(2))) / 2
GAMMA = math.exp(-0.005) / math.sqrt(2 * math.pi) / 20


def test_a_price_outlives_greeks_that_are_missing_or_fail():
    without, failing = (measure(Job(*CALL, how, True), 1, int) for how in (Bare(), Wayward()))
    assert (without.status, without.price, without.message) == (Status.OK, 0.25, "")
    assert (failing.status, failing.price) == (Status.OK, 1)
    assert failing.message == "no Greeks: RuntimeError: not today"
    assert np.isnan([without.delta, failing.gamma, without.x_max_used]).all()
    assert pickle.loads(pickle.dumps(failing)).message == failing.message


def test_greeks_are_stored_with_their_references_and_errors(swept):
    option, market, process = CALL
    study = small_study(
        process,
        option=option,
        market=market,
        method=["FL", Bare],
        M=256,
        greeks=True,
        reference_accuracy=None,
    )
    ds = sweep.open(swept(study)).squeeze().load()
    assert ds.reference_error <= 1e-11
    assert ds.reference_method.item() in ("FL", "Galerkin")
    for greek, exact in (("delta", DELTA), ("gamma", GAMMA)):
        assert abs(ds[f"reference_{greek}"] - exact) <= ds[f"reference_{greek}_error"] < 1e-8
        assert ds[greek].values == pytest.approx([exact, np.nan], abs=1e-9, nan_ok=True)
        assert ds[f"{greek}_error"].equals(abs(ds[greek] - ds[f"reference_{greek}"]))


def test_a_method_costs_only_its_own_cells(client, tmp_path, capsys):
    study = small_study(
        method=["FGM", Tell, Wayward],
        schedules={"even": 4, "uneven": [0.2, 1]},
        M=[32, 64],
        vary={"mood": range(6), "width": [8, 40]},
    )
    ds = sweep.run(study, tmp_path / "s.zarr", client, progress=False).squeeze().load()
    assert "Not supported: 24 cells of FGM" in capsys.readouterr().err
    status = ds.status.sel(pricer="Wayward", N=4, M=32, width=8)
    assert status.values.tolist() == [1, 3, 3, 3, 3, 2]
    fgm, tell = ds.sel(pricer="FGM"), ds.sel(pricer="Tell")
    assert ((fgm.status == Status.NOT_SUPPORTED) == (fgm.N == 2)).all()
    assert ((tell.status == Status.NOT_SUPPORTED) == (tell.width > tell.M)).all()
    spelt = tell.M + tell.width / 100 + 1000 * tell.N + 1e-5
    assert abs(tell.price - spelt).max() < 1e-9
    assert tell.price.count() == 36
    assert (fgm.cpu_time.sel(N=4).std(["mood", "width"]) < 1e-15).all()
    again = sweep.run(study, tmp_path / "s.zarr", client, retry_failed=True, progress=False)
    assert again.status.squeeze().equals(ds.status)


def test_the_table_that_ends_a_run_has_no_row_for_a_copy(swept):
    study = small_study(method=["FL", Tell], filter=[None, "exp(8)"], M=8)
    rows = [line.split()[1:4] for line in table(sweep.open(swept(study)))[2:]]
    assert [row[:2] for row in rows[:2]] == [["FL", "none"], ["FL-E", "exp(8)"]]
    assert rows[2:] == [["Tell", "not", "supported"]]
