"""`sweep.run` with a user's own process in ``__main__``, wherever Python is typed."""

import subprocess
import sys
import textwrap

import pytest

from benchmarks import audit
from pricers import FL, Gaussian, price
from support.published import MARKET, paper_option

pytestmark = pytest.mark.slow

CLASS = """\
import math
import sweep
from pricers import BarrierOption, LevyProcess, Market

class Mine(LevyProcess):
    strip = (-math.inf, math.inf)
    def __init__(self, variance):
        self.variance = variance
    def exponent(self, xi):
        return -0.5 * self.variance * xi**2

"""
RUN = """\
print("started", file=open("starts", "a"), flush=True)
option = BarrierOption("call", strike=1.1, maturity=1.0, dates=4, lower=0.8, upper=1.2)
market = Market(spot=1.0, rate=0.05, dividend=0.02)
study = sweep.Study(market=market, option=option, processes=Mine(0.04), method="FL", M=512)
ds = sweep.run(study, "s.zarr", workers=1)
"""


@pytest.fixture(autouse=True)
def _without_numba(monkeypatch):
    """Each test starts a cluster for one price, and loading Numba would be most of its time."""
    monkeypatch.setenv("LEVY_SWEEP_FAST", "0")


def check(folder):
    ds = audit.snapshot(folder / "s.zarr").squeeze()
    expected = price(paper_option(4), MARKET, Gaussian(0.2), FL(4096)).value
    assert (ds["model"], ds["mine_variance"], ds["status"]) == ("mine", 0.04, 1)
    assert ds["price"] == pytest.approx(expected, abs=1e-11)
    assert (folder / "starts").read_text() == "started\n"


@pytest.mark.parametrize("guard", ["if __name__ == '__main__':\n", "if True:\n"])
def test_from_a_script_with_or_without_a_main_guard(tmp_path, guard):
    (tmp_path / "script.py").write_text(CLASS + guard + textwrap.indent(RUN, "    "))
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0
    assert b"Warning" not in done.stderr and b"Traceback" not in done.stderr
    check(tmp_path)


def test_from_the_repl(tmp_path):
    subprocess.run([sys.executable, "-i"], input=CLASS + RUN, text=True, cwd=tmp_path, check=True)
    check(tmp_path)


def test_from_a_jupyter_kernel(tmp_path):
    from jupyter_client.manager import start_new_kernel

    manager, kernel = start_new_kernel(cwd=str(tmp_path))
    shown = []
    try:
        for cell in (CLASS, RUN):
            reply = kernel.execute_interactive(cell, timeout=120, output_hook=shown.append)
            assert reply["content"]["status"] == "ok", reply["content"]
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    assert any("1/1 cells" in message["content"].get("text", "") for message in shown)
    first, *later = (message for message in shown if "data" in message["content"])
    assert '<progress value="0" max="1">' in first["content"]["data"]["text/html"]
    assert '<progress value="1" max="1">' in later[-1]["content"]["data"]["text/html"]
    for message in later:
        assert message["msg_type"] == "update_display_data"
        assert message["content"]["transient"] == first["content"]["transient"]
    check(tmp_path)
