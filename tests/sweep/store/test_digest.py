import shutil

import pytest

import sweep
from benchmarks import audit
from support.sweeps import small_study
from sweep.store.digests import digests

SOURCE = """
import math
from dataclasses import dataclass
from functools import cache, cached_property, partial
from types import ModuleType

import numpy as np
from numpy import cos as wave

from pricers import Filter, LevyProcess, Method

SCALE = 1.0
TABLE = {"half": (0.5, "a")}
SEEN = {}
helpers = ModuleType("helpers")
helpers.width = 7.0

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
        return self.scaled(helpers.width) / self.M

process = Mine((0.01, 0.03))
"""


def study(old="", new="", **changes):
    """The study of a notebook cell, after one edit to it."""
    assert old in SOURCE
    cell = {"__name__": "__main__"}
    exec(SOURCE.replace(old, new), cell)
    own = {"filter": cell["Cosine"](), "method": ["FL", cell["Guess"]]}
    return small_study(cell["process"], **own | changes)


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
    ],
)
def test_an_edit_changes_the_digests_of_what_it_can_move(dim, old, new):
    before, after = digests(study()), digests(study(old, new))
    assert [key.partition("/")[0] for key in before if before[key] != after[key]] == dim.split()


def test_layout_and_use_do_not_change_the_digest_and_built_in_classes_have_none():
    moved = study("import math", "\n\n# A comment.\nimport math")
    assert moved.processes["mine"].variance == 0.04
    assert moved.filters["cos(8)"](0.0) == 1
    assert digests(moved) == digests(study())
    assert digests(small_study(filter="exp(8)")) == {}


@pytest.mark.parametrize(
    ("name", "edit"), [("process mine", ("-0.5", "-0.25")), ("filter cos", ("** self.gain", ""))]
)
def test_an_edited_class_is_warned_of_on_resuming_and_never_reused(tmp_path, client, name, edit):
    old, edited = tmp_path / "old.zarr", study(*edit, method="FL")
    sweep.run(study(method="FL"), old, client)
    ds = sweep.run(edited, tmp_path / "new.zarr", client, reuse=old)
    audit.check_complete(ds, audit.plain_loop(edited))

    shutil.rmtree(old / "log" / "reference_status")
    with pytest.warns(UserWarning, match=f"{name}.* have changed"):
        sweep.run(edited, old, client)
    with pytest.warns(UserWarning, match=f"{name}.* have changed"):
        sweep.run(study(method="FL"), old, client)
