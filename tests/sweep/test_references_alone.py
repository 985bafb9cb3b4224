"""A study with no grid, and its spot shocks as ladders."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import pricers
import sweep
from pricers import BarrierOption, Gaussian, Market
from sweep import jobs
from sweep.cli.main import main
from sweep.plan import Queue, References
from sweep.study.book import describe

SHOCKS = {"spot": [-0.1, 0, 0.1], "rate": [0, 0.01], "sigma": [0, 0.5]}
CALL = BarrierOption("call", 100, 0.5, 1)
STUDY = sweep.Study(
    option=CALL, market=Market(100, 0.04), processes=Gaussian(0.2), shocks=SHOCKS, greeks=True
)


def black_scholes(spot, rate, sigma):
    """The price and delta of `CALL`."""
    width = sigma * math.sqrt(0.5)
    d = (math.log(spot / 100) + 0.5 * rate) / width + width / 2
    return spot * norm.cdf(d) - 100 * math.exp(-0.5 * rate) * norm.cdf(d - width), norm.cdf(d)


def test_every_shock_gets_its_own_reference(swept):
    ds = sweep.open(swept(STUDY)).load().squeeze()
    assert "price" not in ds
    for spot, rate, sigma in itertools.product(*SHOCKS.values()):
        found = ds.sel(spot_shock=spot, rate_shock=rate, sigma_shock=sigma)
        value, delta = black_scholes(100 * (1 + spot), 0.04 + rate, 0.2 * (1 + sigma))
        assert abs(found.reference - value) <= found.reference_error + 1e-13
        assert found.reference_error <= 1e-7 * (1 + spot)
        assert found.reference_delta == pytest.approx(delta, abs=1e-6)


def test_a_batch_holds_whole_ladders_even_if_some_rungs_are_stored():
    work = References(STUDY)
    wanted = np.ones(work.grid.size, bool)
    wanted[[0, 5]] = False
    queue, batches = Queue(work, wanted.reshape(work.grid.shape)), []
    while queue.unsent:
        batches.append(queue.take(1e-3))
    assert sorted(np.concatenate(batches)) == np.flatnonzero(wanted).tolist()
    assert len(batches) == 4
    for batch in batches:
        [(_, ladder)] = {(job.process, job.ladder) for job in work.jobs(batch)}
        assert ladder.spots == pytest.approx((90, 100, 110))


@pytest.mark.parametrize(("fault", "alone"), [(None, 0), ("short", 1), ("raises", 3)])
def test_a_ladder_is_solved_once_and_what_it_lacks_is_priced_alone(monkeypatch, fault, alone):
    calls, price, price_ladder = [], pricers.price, pricers.price_ladder

    def ladder(*case, **keywords):
        calls.append("ladder")
        if fault == "raises":
            raise ArithmeticError
        result = price_ladder(*case, **keywords)
        return replace(result, error=result.error + np.array([0, bool(fault), 0]))

    monkeypatch.setattr(pricers, "price_ladder", ladder)
    monkeypatch.setattr(pricers, "price", lambda *a, **k: calls.append("one") or price(*a, **k))
    monkeypatch.setattr(jobs, "_LADDERS", {})
    work = References(STUDY)
    batch = work.jobs(Queue(work, np.ones(work.grid.shape, bool)).take(1e-3))
    found = [jobs.measure(job, 1, int).price for job in batch]
    expected = [black_scholes(spot, 0.04, 0.2)[0] for spot in (90, 100, 110)]
    assert found == pytest.approx(expected, abs=1e-7)
    assert calls == ["ladder"] + ["one"] * alone


def test_the_command_says_how_it_read_a_book_and_ends_with_its_references(
    tmp_path, monkeypatch, client, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.csv").write_text(
        "label,model,sigma,spot,rate,payoff,strike,maturity,dates,Trader\n"
        "first,gaussian,0.2,100,0.04,call,100,0.5,1,A\n"
        "second,gaussian,0.2,100,4,call,100,0.5,1,B\n"
    )
    (tmp_path / "s.toml").write_text('process.book.file = "book.csv"\nshock.spot = [-0.1, 0, 0.1]')
    with pytest.warns(UserWarning, match="400%"):
        [reading] = sweep.Study.from_toml("s.toml").readings
    lines = describe(reading)
    assert lines
    for options in (["--dry-run"], ["--cluster", client.scheduler.address]):
        assert main(["run", "s.toml", "-o", "s.zarr", *options]) == 0
        out, err = capsys.readouterr()
        assert [(out + err).splitlines().count(line) for line in lines] == [1] * len(lines)
        assert err.count("400% a year") == 1
    assert "6/6 references" in err
    assert "At spot_shock=0.0:" in out and "Cells" not in out
    [first] = [line.split() for line in out.splitlines() if line.startswith("first")]
    assert float(first[1]) == pytest.approx(black_scholes(100, 0.04, 0.2)[0], abs=1e-7)
