"""A user's method on the workers: it gets there by itself, and its faults cost only its cells."""

import os
import signal
import time
from dataclasses import dataclass

import pytest
import xarray

import sweep
from pricers import FL, Gaussian, Method, price
from support.clusters import Cluster
from support.published import MARKET, paper_option
from support.recipes import SWEEP
from support.sweeps import small_study
from sweep.execution import messages, worker
from sweep.store import failures


def _fork_and_crash():
    if os.fork() == 0:
        time.sleep(30)
    os._exit(9)


FAULTS = {
    34: (lambda: 1 / 0, 3, "ZeroDivisionError"),
    36: (lambda: float("nan"), 3, "nan"),
    38: (lambda: "cheap", 3, "TypeError"),
    40: (input, 3, "EOFError"),
    42: (_fork_and_crash, 3, "exited with status 9"),
    44: (lambda: time.sleep(600), 4, "timed out after 1 s"),
}


@dataclass(frozen=True)
class Wayward(Method):
    M: int

    def price(self, option, market, process):
        return FAULTS[self.M][0]() if self.M in FAULTS else 0.25


def test_each_fault_of_a_method_costs_only_its_own_cell(tmp_path, client):
    study = small_study(method=["FL", Wayward], timeout=1)
    ds = sweep.run(study, tmp_path / "s.zarr", client).squeeze()
    assert (ds["status"].sel(pricer="FL") == 1).all()
    mine = ds.sel(pricer="Wayward")
    assert mine["status"].values.tolist() == [1, *(fault[1] for fault in FAULTS.values()), 1]
    assert mine["price"].dropna("M").values.tolist() == [0.25, 0.25]
    messages = {each.example["M"]: each.message for each in failures(tmp_path / "s.zarr")}
    assert all(FAULTS[M][2].lower() in messages[M].lower() for M in FAULTS), messages


@pytest.mark.slow
def test_a_method_that_switches_off_its_alarm_still_times_out(monkeypatch):
    @dataclass(frozen=True)
    class Deaf(Method):
        def price(self, option, market, process):
            signal.alarm(0)
            time.sleep(600)

    monkeypatch.setattr(worker, "GRACE_SECONDS", 1.0)
    report = worker.run(messages.pack([(paper_option(4), MARKET, Gaussian(0.2), Deaf())], 1, 0.5))
    assert (len(report.outcomes), report.culprit.status) == (0, 4)


FILE = """
import math
import threading
from dataclasses import dataclass

from pricers import FL, LevyProcess, Method, price

LOCK = threading.Lock()

@dataclass(frozen=True)
class Brownian(LevyProcess):
    variance: float
    strip = (-math.inf, math.inf)

    def exponent(self, xi):
        return -0.5 * self.variance * xi**2

@dataclass(frozen=True)
class Doubled(Method):
    M: int

    def price(self, option, market, process):
        with LOCK:
            return price(option, market, process, FL(2 * self.M))
"""
STUDY = """
market = { spot = 1, rate = 0.05, dividend = 0.02 }
option = { payoff = "call", strike = 1.1, maturity = 1, lower = 0.8, upper = 1.2 }
process.brownian = { variance = 0.04 }
grid = { method = "Doubled", N = 4, M = 1024 }
"""


def test_the_classes_of_a_loaded_file_reach_a_worker_that_cannot_import_it(tmp_path, launch):
    cluster, mine = Cluster(tmp_path, launch), tmp_path / "mine"
    mine.mkdir()
    (mine / "ideas.py").write_text(FILE)
    (mine / "study.toml").write_text(STUDY)
    command = [*SWEEP, "run", "study.toml", "--load", "ideas.py", "-o", "s.zarr", "--cluster"]
    run = launch([*command, cluster.address], cwd=mine)
    cluster.worker()
    assert run.wait(180) == 0, run.output.read_text()
    expected = price(paper_option(4), MARKET, Gaussian(0.2), FL(4096)).value
    found = xarray.open_zarr(mine / "s.zarr", chunks=None)["price"].item()
    assert found == pytest.approx(expected, abs=1e-11)
