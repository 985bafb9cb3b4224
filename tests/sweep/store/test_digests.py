"""Edits to a user's classes: which are seen, and what a run then does with stored prices."""

import json
import os
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import sweep
from benchmarks import audit, probe
from pricers import BarrierOption, LevyProcess, Market, Method
from support.sweeps import small_study
from sweep.dry_run import forecast
from sweep.store.digests import Digests

SOURCE = """
import math
from dataclasses import dataclass
from functools import cache, cached_property, partial, singledispatch
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
from numpy import cos as wave

from pricers import Filter, LevyProcess, Method

SCALE = 1.0
TABLE = {"half": (0.5, "a")}
SEEN = {}
helpers = ModuleType("helpers")
helpers.width = 7.0
SPACE = SimpleNamespace(shift=0.125)
FRAME = pd.DataFrame({"w": [1.5, 2.5]}, index=["x", "y"])
CURVE = np.poly1d([21, 22])
BY_FUNCTION = {lambda: 0: 0}
CHANCE = np.random.default_rng()

@singledispatch
def twice(x):
    return x

@twice.register
def _(x: float):
    return 2.0 * x

def _():
    pass

def product(x, y, *, factor=1):
    return factor * x * y

def square(x):
    return product(x, x)

@cache
def turn():
    return math.pi

class Shape:
    def at(self, x):
        return wave(x)

@dataclass(frozen=True)
class Mine(LevyProcess):
    variances: tuple
    strip = (-math.inf, math.inf)

    @cached_property
    def variance(self):
        return sum(self.variances)

    def exponent(self, xi):
        return -0.5 * SCALE * self.variance * square(xi)

@dataclass(frozen=True)
class Cosine(Filter):
    name, letter = "cos", "C"
    power: int = 8

    def __post_init__(self):
        object.__setattr__(self, "gain", 2)

    def __call__(self, eta):
        SEEN[len(SEEN)] = 1
        angle = [turn() * TABLE["half"][0] for _ in "x"][0]
        return Shape().at(angle * np.abs(eta) ** self.power) ** self.gain

@dataclass(frozen=True)
class Guess(Method):
    M: int
    depth: float = 3.0
    scaled = staticmethod(partial(product, 11))

    def price(self, option, market, process):
        rest = SPACE.shift + FRAME["w"]["x"] + CURVE(0) + twice(0.0) + 0 * CHANCE.random()
        rest += len(BY_FUNCTION)
        return rest + self.scaled(helpers.width) / self.M

process = Mine((0.01, 0.03))
"""


def digests(study):
    return Digests(study).current


def study(old="", new="", **changes):
    """The study of a notebook cell, after one edit to it."""
    assert old in SOURCE
    cell = {"__name__": "__main__"}
    exec(SOURCE.replace(old, new), cell)
    own = {"filter": cell["Cosine"](), "method": ["FL", cell["Guess"]]}
    return small_study(cell["process"], **own | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "old", "new"),
    [
        ("process", "-0.5", "-0.25"),
        ("process", "SCALE = 1.0", "SCALE = 2.0"),
        ("process", "product(x, x)", "product(x, 2)"),
        ("process", "sum(", "max("),
        ("process", "0.03", "0.04"),
        ("process", "math.inf)", "30)"),
        ("process method", "factor * x * y", "factor * x + y"),
        ("process method", "factor=1", "factor=2"),
        ("filter", "** self.gain", "* self.gain"),
        ("filter", '"gain", 2', '"gain", 4'),
        ("filter", "math.pi", "math.e"),
        ("filter", "(0.5,", "(0.4,"),
        ("filter", "wave(x)", "wave(-x)"),
        ("filter", "import cos as", "import cosh as"),
        ("method", "/ self.M", "* self.M"),
        ("method", "3.0", "4.0"),
        ("method", "11", "12"),
        ("method", "7.0", "8.0"),
        ("method", "0.125", "0.25"),
        ("method", "[1.5,", "[1.25,"),
        ("method", '["x", "y"]', '["y", "x"]'),
        ("method", "22]", "23]"),
        ("method", "2.0 * x", "4.0 * x"),
    ],
)
def test_an_edit_changes_the_digests_of_what_it_can_move(dim, old, new):
    before, after = digests(study()), digests(study(old, new))
    assert [key.partition("/")[0] for key in before if before[key] != after[key]] == dim.split()


@pytest.mark.slow
def test_layout_and_use_do_not_change_the_digest_and_built_in_classes_have_none():
    moved = study("import math", "\n\n# A comment.\nimport math")
    assert moved.processes["mine"].variance == 0.04
    assert moved.filters["cos(8)"](0.0) == 1
    assert digests(moved) == digests(study())
    for line in ("def square(x):", "class Shape:", "def price(self, option, market, process):"):
        told = study(line, f'{line}\n{" " * (8 if "self" in line else 4)}"""Now with words."""')
        assert digests(told) == digests(study())
    assert digests(small_study(filter="exp(8)")) == {}


@pytest.mark.slow
def test_an_import_inside_a_function_is_followed_whether_or_not_it_has_run(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for level in (1, 1, 2):
        (tmp_path / "desk_levels.py").write_text(f"LEVEL = {level}")
        inner = study("rest = ", "from desk_levels import LEVEL; rest = LEVEL + ")
        found += [digests(inner)["method/Guess"], digests(inner)["method/Guess"]]
        del sys.modules["desk_levels"]
    assert len(set(found[:4])) == len(set(found[4:])) == 1 and found[0] != found[4]


@dataclass(frozen=True)
class Splined(LevyProcess):
    """No digest of its fields can see its volatility."""

    curve: object = field(compare=False)
    strip = (-np.inf, np.inf)

    def exponent(self, xi):
        return -0.5 * float(self.curve(0.5)) ** 2 * xi**2


@pytest.mark.parametrize("resumed", [False, True])
def test_a_process_is_judged_by_its_exponent(tmp_path, client, capsys, recwarn, resumed):
    def run(sigma, store, **keywords):
        case = {"market": Market(100, 0.04), "option": BarrierOption("call", 100, 0.5, 26, 90)}
        process = Splined(CubicSpline([0, 1], [sigma, sigma]))
        return sweep.run(small_study(process, M=512, **case), tmp_path / store, client, **keywords)

    # The two prices are those of a Gaussian process, in which both engines agree.
    assert run(0.2, "old")["price"].item() == pytest.approx(6.357737, abs=1e-6)
    ds = run(0.4, "old") if resumed else run(0.4, "new", reuse=tmp_path / "old")
    for name in ("price", "reference"):
        assert ds[name].item() == pytest.approx(9.552463, abs=1e-6)
    said = str(recwarn.pop().message) if resumed else capsys.readouterr().err
    assert "the values of process splined have changed" in said


@pytest.mark.slow
@pytest.mark.parametrize("fault", [lambda: os._exit(1), lambda: time.sleep(60), lambda: 1 / 0])
def test_an_exponent_that_crashes_or_hangs_only_leaves_a_doubt(fault):
    processes = {"bad": Splined(lambda _: fault()), "good": Splined(lambda _: 0.2)}
    ours = Digests(small_study(processes, timeout=0.3))
    assert ours.translate(ours.current) == (ours.current, {"process/bad"})


@pytest.mark.parametrize(
    ("name", "edit"), [("process mine", ("-0.5", "-0.25")), ("filter cos", ("** self.gain", ""))]
)
def test_the_prices_of_an_edited_class_are_computed_again(tmp_path, client, capsys, name, edit):
    old, edited = tmp_path / "old.zarr", study(*edit, method="FL")
    sweep.run(study(method="FL"), old, client)
    ds = sweep.run(edited, tmp_path / "new.zarr", client, reuse=old)
    audit.check_complete(ds, audit.plain_loop(edited))
    assert f"the code or fields of {name}" in capsys.readouterr().err
    with pytest.warns(UserWarning, match=f"{name}.* have changed, so . stored prices are computed"):
        audit.check_complete(sweep.run(edited, old, client), audit.plain_loop(edited))
    assert json.loads(sweep.open(old, verify=True).attrs["digests"]) == digests(edited)


@dataclass(frozen=True)
class Filed(Method):
    """Does as a file says, which no reading of its code can show."""

    M: int

    def price(self, option, market, process):
        folder = Path(process.log).parent
        with (folder / "calls").open("a") as calls:
            calls.write(".")
        if (word := (folder / "word").read_text()) == "hang":
            time.sleep(60)
        return float(word) + self.M


@pytest.fixture
def filed(tmp_path, client):
    def run(word, store="old", **keywords):
        (tmp_path / "word").write_text(word)
        (tmp_path / "calls").write_text("")
        process = probe.Probe(0.2, str(tmp_path / "log"))
        study = small_study(process, method=["FL", Filed], timeout=2 if word == "hang" else 600)
        if store is None:
            return forecast(study, tmp_path / "old", reuse=None, retry_failed=False)
        ds = sweep.run(study, tmp_path / store, client, **keywords).load()
        return ds, len((tmp_path / "calls").read_text())

    return run


@pytest.mark.parametrize("resumed", [False, True])
def test_a_method_is_judged_by_a_few_of_its_prices(tmp_path, filed, capsys, recwarn, resumed):
    def again(word):
        return filed(word) if resumed else filed(word, word, reuse=tmp_path / "old")

    before, _ = filed("0.5")
    same, calls = again("0.5")
    assert calls == 4 and same["cpu_time"].equals(before["cpu_time"])
    after, calls = again("0.25")
    assert calls == 4 + 8
    assert after["cpu_time"].sel(pricer="FL").equals(before["cpu_time"].sel(pricer="FL"))
    assert (after["price"].sel(pricer="Filed") == after["M"] + 0.25).all()
    assert (after["error"] == abs(after["price"] - after["reference"])).all()
    said = str(recwarn.pop().message) if resumed else capsys.readouterr().err
    assert "the results of method Filed have changed" in said


def test_a_check_that_hangs_or_a_dry_run_loses_nothing(tmp_path, filed):
    before, _ = filed("0.5")
    with pytest.raises(sweep.SweepError, match=r"method Filed could not be checked \(timed out"):
        filed("hang")
    with pytest.warns(UserWarning, match="8 stored prices are computed again"):
        assert filed("0.25", None).prices == 8
    assert sweep.open(tmp_path / "old").equals(before)
