"""A loop compiles whatever state Numba's cache is in, and a damaged cache is mended."""

import errno
import importlib.util
import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

from pricers import COS, FGM, FL, BarrierOption, Galerkin, Kou, Market, Sinh, jit, jit_cache, price
from pricers.runtime import prepare

numba = pytest.importorskip("numba")

SOURCE = """
from pricers.jit import loop

@loop("f8")
def double(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a small compiled module anew, and say whether its code came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loops.py").write_text(SOURCE)

    def load():
        jit_cache._checksum.cache_clear()
        spec = importlib.util.spec_from_file_location("loops", tmp_path / "loops.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "loops", module)
        spec.loader.exec_module(module)
        assert module.double(21.0) == 42.0
        return bool(module.double.stats.cache_hits)

    return load


def with_a_hole(data):
    start = max(data.find(b"\x7fELF"), 0) + 64
    return data[:start] + bytes(len(data[start : start + 512])) + data[start + 512 :]


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: data[::-1],
    "hole": with_a_hole,
}


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "damage"), list(itertools.product(["nbi", "nbc"], DAMAGE)))
def test_a_damaged_file_is_written_again(load, tmp_path, suffix, damage):
    assert not load()
    (path,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [load(), load()] == [False, True]


@pytest.mark.slow
def test_a_file_that_can_be_neither_read_nor_replaced(load, tmp_path):
    load()
    (path,) = tmp_path.glob("__pycache__/*.nbi")
    path.unlink()
    path.mkdir()
    assert [load(), load()] == [False, False]


@pytest.mark.parametrize(
    ("call", "code"), [("os.replace", errno.ENOSPC), ("tempfile.TemporaryFile", errno.EROFS)]
)
def test_a_full_or_read_only_disk(load, monkeypatch, call, code):
    def refuse(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(call, refuse)
    assert [load(), load()] == [False, False]


def test_a_change_to_a_neighbouring_source_recompiles(load, tmp_path):
    assert [load(), load()] == [False, True]
    (tmp_path / "called.py").write_text("FACTOR = 3")
    assert not load()


@pytest.mark.slow
def test_two_kinds_of_cpu_share_no_file(load, tmp_path):
    load()
    other = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": ""}
    script = f"import sys; sys.path.append({str(tmp_path)!r}); import loops"
    subprocess.run([sys.executable, "-c", script], env=other, check=True)
    assert len(list(tmp_path.glob("__pycache__/*.nbi"))) == 2
    assert load()


def test_only_reorder_changes_the_order_of_a_sum():
    @jit.loop(jit.R1)
    def as_written(x):
        total = 1e16
        for j in range(x.size):
            total += x[j]
        return total

    @jit.loop(jit.R1, reorder=True)
    def reordered(x):
        total = 1e16
        for j in range(x.size):
            total += x[j]
        return total

    assert as_written(np.ones(1024)) == 1e16 < reordered(np.ones(1024))


@pytest.mark.slow
@pytest.mark.parametrize(
    "then",
    [
        "[price(*case, FL(1024)) for _ in range(100)]",
        "price(BarrierOption('call', 1, 1, 2, 0.8), *case[1:], Long(64))",
        "runtime.prepare(case[0], FL(64))",
    ],
)
def test_numba_is_loaded_only_for_work_that_repays_it(then):
    script = f"""
import sys
from pricers import *
from pricers import runtime
class Long(FL):
    def expected_seconds(self, option):
        return 1.0
case = BarrierOption("call", 1.1, 1.0, 52, 0.8, 1.2), Market(1, 0.05), Kou(0.1, 3, 0.3, 40, 12)
first = [price(*case, how).value for how in (FL(1024), FGM(1024), COS(512))]
price(*case, accuracy=1e-8)
assert "numba" not in sys.modules
{then}
assert "numba" in sys.modules
assert abs(price(*case, FL(1024)).value - first[0]) < 1e-15
"""
    environment = {k: v for k, v in os.environ.items() if k != "LEVY_SWEEP_FAST"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


@pytest.mark.parametrize("kind", [FL, FGM, COS, Galerkin, Sinh])
def test_a_prepared_price_has_nothing_left_to_load(kind):
    option = BarrierOption("call", 1.1, 1.0, "continuous" if kind is Sinh else 4, 0.8, 1.2)
    jit.choose_again()
    prepare(option, kind(64))
    loaded = [choice.cache_info().misses for choice in jit._choices]
    price(option, Market(1, 0.05), Kou(0.1, 3, 0.3, 40, 12), kind(64))
    assert [choice.cache_info().misses for choice in jit._choices] == loaded


@pytest.mark.slow
def test_a_prepared_price_imports_nothing():
    """An import would be a hundred times the CPU time of a sweep's first cell."""
    script = """
import itertools, os, sys
from pricers import *
from pricers import runtime
from pricers.catalogue import methods
from pricers.method import check_case
case = Market(1, 0.05), Kou(0.1, 3, 0.3, 40, 12)
runtime.fft_library()
for kind, dates in itertools.product(methods().values(), (4, "continuous")):
    barrier = BarrierOption("call", 1.1, 1.0, dates, 0.8, 1.2)
    for option in (barrier, LookbackOption("call", strike=1.1, maturity=1.0, dates=dates)):
        try:
            check_case(kind(64), option, *case)
        except ValueError:
            continue
        if not os.fork():
            runtime.prepare(option, kind(64))
            before = set(sys.modules)
            price(option, *case, kind(64))
            print(kind.__name__, *sys.modules.keys() - before, flush=True)
            os._exit(0)
        assert os.wait()[1] == 0
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert set(printed.splitlines()) == {"FL", "FGM", "COS", "Galerkin", "Sinh"}


@pytest.mark.slow
def test_every_loop_loads_without_the_compiler_and_numba_still_compiles():
    if numba.version_info.short > jit_cache._LOADS_UNREFRESHED:
        pytest.skip("this Numba loads its compiler first")
    script = """
import sys, numba, numpy
from pricers import *
from pricers import runtime
for kind in (FGM, Galerkin):
    runtime.prepare(BarrierOption("call", 1.1, 1.0, 4, 0.8, 1.2), kind(64))
assert "numba.np.polynomial.polynomial_core" not in sys.modules
assert numba.njit(lambda x: numpy.sum(x))(numpy.arange(5.0)) == 10
"""
    option = BarrierOption("call", 1.1, 1.0, 4, 0.8, 1.2)
    for kind in (FGM, Galerkin):
        prepare(option, kind(64))
    subprocess.run([sys.executable, "-c", script], check=True)
