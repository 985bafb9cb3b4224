"""Steps, dividends, lookbacks, shocks and references alone, in `combine`, `compare` and reuse."""

from dataclasses import replace

import numpy as np
import pytest

import sweep
from pricers import FL, BarrierOption, Gaussian, LookbackOption, Market, Steps, price
from sweep.cli.main import main

OPTION, MARKET = BarrierOption("call", 100, 1.0, 4, lower=80), Market(100, 0.05)
STEPS = Steps({0.5: 90, 1.0: 80})
PROCESS = Gaussian(0.2)


def study(option=OPTION, market=MARKET, grid=True, **more):
    more |= {"method": "FL", "M": 64} if grid else {}
    given = {} if "cases" in more else {"option": option, "market": market, "processes": PROCESS}
    return sweep.Study(**given, reference_accuracy=1e-7, **more)


STUDIES = {
    "plain": study(),
    "late step": study(replace(OPTION, lower=Steps({1.5: 80, 2: 70}))),
    "stepped": study(replace(OPTION, lower=STEPS)),
    "axis": study(vary={"lower": [70, STEPS]}),
    "dividend": study(market=replace(MARKET, cash_dividends={0.3: 2})),
    "knocked": study(replace(OPTION, knocked=True)),
    "shocked": study(shocks={"spot": [0, 0.1]}),
}
BOOK = study(
    cases={
        "lookback": (LookbackOption("put", None, 1.0, 4, extremum=110), MARKET, PROCESS),
        "stepped": (replace(OPTION, lower=STEPS), MARKET, PROCESS),
    }
)


def prices(ds):
    values = ds["price"].values
    return set(values[~np.isnan(values)].round(9).tolist())


def test_each_cell_of_a_join_is_the_price_of_its_own_coordinates(swept):
    stores = [swept(each) for each in STUDIES.values()]
    ds = sweep.combine(stores).compute()
    assert prices(ds) == set().union(*(prices(sweep.open(store)) for store in stores))
    assert ds["price"].dims[-4:] == ("cash_dividends", "lower_steps", "knocked", "spot_shock")
    cell = ds["price"].sel(cash_dividends="none", knocked=False).squeeze()
    for label, lower, shock in (("80", 80, 0.1), ("70", 70, 0), ("{0.5: 90, 1: 80}", STEPS, 0)):
        market = replace(MARKET, spot=100 * (1 + shock))
        wanted = price(replace(OPTION, lower=lower), market, PROCESS, FL(64)).value
        assert cell.sel(lower_steps=label, spot_shock=shock) == pytest.approx(wanted, abs=1e-11)


def test_a_book_joins_a_grid_whatever_terms_each_has(swept):
    stores = [swept(each) for each in (STUDIES["dividend"], BOOK, STUDIES["late step"])]
    ds = sweep.combine(stores).compute()
    assert prices(ds) == set().union(*(prices(sweep.open(store)) for store in stores))
    np.testing.assert_array_equal(ds["extremum"], [np.nan, 110, np.nan])
    assert sweep.compare(stores[1], swept(STUDIES["axis"]))["matched"].sum() == 1


@pytest.mark.parametrize("name", STUDIES)
def test_reuse_and_compare_agree_on_what_is_the_plain_cell(swept, tmp_path, client, name):
    old, fresh = swept(STUDIES["plain"]), sweep.open(swept(STUDIES[name]))
    ds = sweep.run(STUDIES[name], tmp_path / "s.zarr", client, reuse=old)
    assert prices(ds) == prices(fresh)
    copied = int((ds["cpu_time"] == sweep.open(old)["cpu_time"].values.item()).sum())
    assert copied == (name in ("plain", "late step", "shocked"))
    if copied:
        assert sweep.compare(old, fresh)["matched"].sum() == 1
    else:
        with pytest.raises(sweep.InputError, match="no cell matches"):
            sweep.compare(old, fresh)


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*Zarr V3 specification")
def test_references_alone(swept, tmp_path, capsys):
    alone = study(grid=False, shocks={"spot": [0, 0.1]})
    store, plain = swept(alone), swept(STUDIES["plain"])
    ds = sweep.open(store, verify=True).load()
    assert set(ds) == {"reference", "reference_error", "reference_method"}
    assert main(["status", str(store)]) == 0 and "finished" in capsys.readouterr().out
    # With nothing to compute, neither run starts a cluster.
    assert sweep.run(alone, store).equals(ds)
    assert sweep.run(alone, tmp_path / "new.zarr", reuse=store).equals(ds)
    assert sweep.combine([store, store])["reference"].equals(ds["reference"])
    both = sweep.combine([store, plain]).squeeze()
    assert both["reference"].count() == 2 and both["status"].values.tolist() == [1, 0]

    assert main(["compare", str(plain), str(store)]) == 0
    assert "Matched 1 references" in capsys.readouterr().out
    for name, change in (("moved", 1e-4), ("lost", np.nan)):
        ds.assign(reference=ds["reference"] + change).to_zarr(tmp_path / name)
        assert main(["compare", str(store), str(tmp_path / name)]) == 1
