"""A user's hooks that hang or crash while a run is planned."""

import ctypes
import os
import signal
import time
from dataclasses import dataclass

import pytest

import sweep
from benchmarks import audit
from pricers import Method
from support.recipes import SWEEP
from support.sweeps import small_study
from sweep import forked
from sweep.outcomes import Status

pytestmark = pytest.mark.slow


def spin():
    while True:
        pass


def stick_in_c():
    # PyDLL keeps the interpreter lock, so no Python code can run until the call returns.
    ctypes.PyDLL(None).sleep(600)


@pytest.mark.parametrize("fault", [spin, stick_in_c, lambda: os._exit(7), lambda: 1 / 0])
def test_the_answers_before_a_fault_are_kept(fault):
    assert forked.ask(lambda n: fault() if n == 3 else n * n, range(6), 0.3) == [0, 1, 4]


def test_hooks_that_hang_cost_only_the_cells_whose_check_does(tmp_path, client):
    @dataclass(frozen=True)
    class Pensive(Method):
        M: int

        def price(self, option, market, process):
            return 0.25

        def check(self, option, process):
            if self.M == 34:
                time.sleep(600)
            if self.M in (32, 36):
                raise ValueError("not this one")

        def unused_fields(self, option):
            time.sleep(600)

        expected_seconds = unused_fields

    study = small_study(method=Pensive, M=[32, 34, 36, 38], timeout=0.5)
    status = sweep.run(study, tmp_path / "s.zarr", client, progress=False)["status"]
    expected = [Status.NOT_SUPPORTED, Status.TIMED_OUT, Status.NOT_SUPPORTED, Status.OK]
    assert status.values.ravel().tolist() == expected


SLOW = """
import os, pathlib, time
from dataclasses import dataclass
from pricers import Method

@dataclass(frozen=True)
class Slow(Method):
    M: int

    def price(self, option, market, process):
        return 0.25

    def check(self, option, process):
        pathlib.Path("asked").touch()
        time.sleep(2)
"""
STUDY = f"""
market = {{ spot = 1, rate = 0.05 }}
option = {{ payoff = "call", strike = 1.1, maturity = 1 }}
process.gaussian = {{ sigma = 0.2 }}
grid = {{ method = "Slow", N = 4, M = {list(range(32, 432, 2))} }}
"""


def test_sigterm_ends_a_run_that_is_waiting_for_checks(tmp_path, launch):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "study.toml").write_text(STUDY)
    run = launch([*SWEEP, "run", "study.toml", "--load", "slow.py"], cwd=tmp_path)
    audit.wait_for((tmp_path / "asked").exists)
    run.send_signal(signal.SIGTERM)
    assert run.wait(60) == 130
