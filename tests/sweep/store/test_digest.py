import shutil

import pytest

import sweep
from benchmarks import audit
from support.sweeps import small_study
from sweep.store.digest import digests

SOURCE = """
import math
from dataclasses import dataclass
from functools import cached_property
from pricers import LevyProcess

SCALE = 1.0

def square(x):
    return x * x

@dataclass(frozen=True)
class Mine(LevyProcess):
    variances: tuple
    strip = (-math.inf, math.inf)

    @cached_property
    def variance(self):
        return sum(self.variances)

    def exponent(self, xi):
        return -0.5 * SCALE * self.variance * square(xi)

process = Mine((0.01, 0.03))
"""


def study(old="", new=""):
    """The study of a notebook cell, after one edit to it."""
    namespace = {"__name__": "__main__"}
    exec(SOURCE.replace(old, new), namespace)
    return small_study(namespace["process"])


@pytest.mark.parametrize(
    "edit",
    [
        ("-0.5", "-0.25"),
        ("SCALE = 1.0", "SCALE = 2.0"),
        ("x * x", "x * x / 2"),
        ("sum(", "max("),
        ("0.03", "0.04"),
        ("math.inf)", "30)"),
    ],
)
def test_an_edit_that_can_move_prices_changes_the_digest(edit):
    assert digests(study(*edit)) != digests(study())


def test_layout_and_use_do_not_change_the_digest_and_built_in_classes_have_none():
    moved = study("import math", "\n\n# A comment.\nimport math")
    assert moved.processes["mine"].variance == 0.04
    assert digests(moved) == digests(study())
    assert digests(small_study(filter="exp(8)")) == {}


def test_an_edited_class_is_warned_of_on_resuming_and_never_reused(tmp_path, client):
    old, edited = tmp_path / "old.zarr", study("-0.5", "-0.25")
    sweep.run(study(), old, client)
    ds = sweep.run(edited, tmp_path / "new.zarr", client, reuse=old)
    audit.check_complete(ds, audit.plain_loop(edited))

    shutil.rmtree(old / "log" / "reference_status")
    with pytest.warns(UserWarning, match="process mine have changed"):
        sweep.run(edited, old, client)
    with pytest.warns(UserWarning, match="process mine have changed"):
        sweep.run(study(), old, client)
