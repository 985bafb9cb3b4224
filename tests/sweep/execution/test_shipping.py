"""Workers price with the code that the caller holds, or say why they cannot."""

import importlib
import pickle
import sys
import types
from pathlib import Path

import pytest

import sweep
from pricers import FL, Gaussian, Market, Steps, price
from support.published import MARKET, paper_option
from support.sweeps import small_study
from sweep.execution import messages, modules, shipping, worker

MODULE = """
import functools
import math
import threading
from dataclasses import dataclass

import shipped_helper
from pricers import Market, Steps, LevyProcess

{extra}

@functools.cache
def half():
    return 0.5

@dataclass(frozen=True)
class Mine(LevyProcess):
    sigma: float
    strip = (-math.inf, math.inf)

    def exponent(self, xi):
        {use}
        return -half() * (self.sigma * {scale} * shipped_helper.SCALE) ** 2 * xi**2
"""
# A lock cannot be pickled, so this module cannot travel whole.
LOCKED = {"extra": "LOCK = threading.Lock()", "use": "LOCK.locked()"}
PLAIN = {"extra": "", "use": ""}


class Files:
    """A user's module and its helper, in a folder that only this process is told of."""

    def __init__(self, folder, kind):
        self.folder, self._kind = folder, kind

    def write(self, scale, helper):
        (self.folder / "shipped.py").write_text(MODULE.format(scale=scale, **self._kind))
        (self.folder / "shipped_helper.py").write_text(f"SCALE = {helper}")
        importlib.invalidate_caches()

    def load(self):
        for name in ("shipped_helper", "shipped"):
            module = importlib.reload(importlib.import_module(name))
        return module.Mine(0.1)


@pytest.fixture
def files(tmp_path, monkeypatch):
    def files(kind, folder="mine"):
        (tmp_path / folder).mkdir()
        monkeypatch.syspath_prepend(tmp_path / folder)
        return Files(tmp_path / folder, kind)

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield files
    for name in ("shipped_helper", "shipped"):
        sys.modules.pop(name, None)


def gaussian(sigma):
    return pytest.approx(price(paper_option(4), MARKET, Gaussian(sigma), FL(2048)).value, abs=1e-10)


@pytest.mark.parametrize("kind", [PLAIN, LOCKED], ids=["whole", "as a file"])
def test_an_edited_and_reloaded_module_is_priced_with_its_new_code(tmp_path, client, files, kind):
    mine = files(kind)
    for turn, (scale, helper) in enumerate([(1, 1), (2, 1), (2, 1.5)]):
        mine.write(scale, helper)
        ds = sweep.run(small_study(mine.load(), M=2048), tmp_path / f"{turn}.zarr", client)
        assert ds["price"].item() == gaussian(0.1 * scale * helper)


def test_an_edit_that_the_caller_has_not_loaded_is_not_priced(tmp_path, client, files):
    mine = files(PLAIN)
    mine.write(1, 1)
    study = small_study(mine.load(), M=2048)
    mine.write(2, 3)
    assert sweep.run(study, tmp_path / "s.zarr", client)["price"].item() == gaussian(0.1)


@pytest.mark.slow
def test_an_installed_module_is_imported_anew_or_refused(files):
    def priced(process):
        job = (paper_option(4), MARKET, process, FL(2048))
        return worker.run(messages.pack([job], 1, 60)).outcomes["price"].item()

    mine = files(PLAIN, "site-packages")
    for scale in (1, 2):
        mine.write(scale, 1)
        process = mine.load()
        assert priced(process) == gaussian(0.1 * scale)
    mine.write(3, 1)
    with pytest.raises(sweep.SweepError, match=r"module shipped in .* is not the code that the"):
        priced(process)


def test_sending_leaves_no_trace_in_how_the_caller_pickles(files):
    import cloudpickle

    mine = files(PLAIN)
    mine.write(1, 1)
    before = cloudpickle.list_registry_pickle_by_value()
    assert b"SCALE" in shipping.dumps(mine.load())
    assert cloudpickle.list_registry_pickle_by_value() == before


def test_a_scipy_function_is_not_taken_for_the_users_own(files):
    mine = files({"extra": "from scipy.special import ndtr", "use": "ndtr(0)"})
    mine.write(1, 1)
    process = mine.load()
    # As when the user's file is the first to import SciPy.
    for name in sys.modules.keys() - {"shipped"}:
        if "ndtr" in getattr(sys.modules[name], "__dict__", {}):
            sys.modules[name] = sys.modules.pop(name)
    sent = shipping.dumps(process)
    (mine.folder / "shipped.py").unlink()
    del sys.modules["shipped"]
    assert shipping.loads(sent).exponent(2.0) == pytest.approx(-0.02)


def test_a_test_module_matches_its_file_though_pytest_rewrote_it():
    fresh = types.ModuleType(__name__)
    exec(compile(Path(__file__).read_text(encoding="utf-8"), __file__, "exec"), vars(fresh))
    assert modules.fingerprint(sys.modules[__name__]) < modules.fingerprint(fresh)


def test_workers_are_not_asked_to_match_the_standard_librarys_code():
    """It differs between releases of one minor version. These classes derive from its `Mapping`."""
    market = Market(1, Steps({0.5: 0.01, 1: 0.02}), cash_dividends={0.3: 0.01})
    expected, _ = pickle.loads(shipping.dumps(market))
    assert not expected
