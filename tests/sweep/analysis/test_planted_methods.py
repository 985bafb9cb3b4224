"""Faults planted in a user's methods, found from a real sweep of sampled contracts."""

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.cli.main import main
from sweep.study.plugins import load_code

pytestmark = pytest.mark.slow

RANGES = {
    "gaussian_sigma": (0.1, 0.5),
    "spot": (90, 110),
    "rate": (0, 0.06),
    "strike": (90, 110),
    "maturity": (0.25, 2),
}
FAULTS = {
    "Corner": "gaussian_sigma < 0.22 and maturity > 1.5",
    "Middle": "0.24 < gaussian_sigma < 0.36 and 97 < strike < 104",
}
METHODS = """
from dataclasses import dataclass
from math import exp, log, sqrt
from statistics import NormalDist

from pricers import Method

def black_scholes(option, market, process):
    spread = process.sigma * sqrt(option.maturity)
    cash = option.strike * exp(-market.rate * option.maturity)
    d = log(market.spot / cash) / spread + spread / 2
    return market.spot * NormalDist().cdf(d) - cash * NormalDist().cdf(d - spread)
""" + "".join(
    f"""
@dataclass(frozen=True)
class {name}(Method):
    def price(self, option, market, process):
        gaussian_sigma, strike, maturity = process.sigma, option.strike, option.maturity
        return black_scholes(option, market, process) + 0.01 * ({fault})
"""
    for name, fault in FAULTS.items()
)
STUDY = """
[market]
dividend = 0
[option]
payoff = "call"
[grid]
method = ["Corner", "Middle"]
N = 1
M = 64
[run]
reference_accuracy = 1e-7
[process.gaussian]
samples = 1024
""" + "".join(
    f"{name.removeprefix('gaussian_')} = {{ min = {low}, max = {high} }}\n"
    for name, (low, high) in RANGES.items()
)


def test_planted_faults_are_found(tmp_path, client, request):
    request.addfinalizer(lambda: load_code([]))
    code, study, store = (tmp_path / name for name in ("planted.py", "study.toml", "s.zarr"))
    code.write_text(METHODS)
    study.write_text(STUDY)
    scheduler = ["--cluster", client.scheduler.address]
    assert main(["run", str(study), "-o", str(store), "--load", str(code), *scheduler]) == 0
    ds = sweep.open(store).sweep.relative_to("spot").squeeze()
    draws = np.random.default_rng(0).uniform(*zip(*RANGES.values(), strict=True), (5000, 5))
    fresh = pd.DataFrame(draws, columns=list(RANGES))
    for method, fault in FAULTS.items():
        planted = {name for name in RANGES if name in fault}
        score = ds.sel(pricer=method).sweep.drivers()["score"].to_series()
        assert set(score.nlargest(2).index) == planted
        rule = ds.sel(pricer=method).sweep.failure_region(1e-6)["rule"].values.item()
        assert {name for name in RANGES if name in rule} == planted
        said, true = fresh.eval(rule), fresh.eval(fault)
        assert (said & true).sum() > 0.9 * max(said.sum(), true.sum())
