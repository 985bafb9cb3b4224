"""The tuned schemes are the paper's schemes, on any grid, with or without the `fast` extra."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from benchmarks.baseline import baseline
from benchmarks.cases import random_case
from pricers import FGM, FL, BarrierOption, Exponential, Kou, Planck, price
from pricers.claim import Claim
from pricers.request import Request
from pricers.runtime import fft_library, prepare
from support.published import MARKET, PROCESSES, exact, paper_option

KOU = PROCESSES["kou"]


@pytest.mark.slow
@pytest.mark.usefixtures("each_backend")
@pytest.mark.parametrize("barriers", [(0.8, 1.2), (0.9, None), (None, 1.3)], ids=str)
@pytest.mark.parametrize(("payoff", "damping"), [("call", -1.0), ("put", 0.0)])
@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize(("dates", "M"), [(3, 64), (34, 130), (35, 256)])
def test_coarse_grids_equal_the_plain_transcription(barriers, payoff, damping, process, dates, M):
    option = BarrierOption(payoff, 1.02, 1.0, dates, *barriers)
    inputs, grid = (option, MARKET, PROCESSES[process]), {"x_max": 1.5, "damping": damping}
    for method, rounding in [
        (FL(M, Exponential(12), **grid), 1e-14),
        (FL(M, Planck(0.3), **grid), 1e-14),
        (FGM(M, Exponential(8), **grid), 2e-10),
        (FGM(M, **grid), 2e-10),
    ]:
        expected = baseline(*inputs, method, filter_factors=process == "vg")
        assert price(*inputs, method).value == pytest.approx(expected, abs=rounding), method


def test_unfiltered_fl_departs_from_the_transcription_far_less_than_its_own_error():
    """They treat the grid's unpaired point differently."""
    inputs, method = (paper_option(52), MARKET, PROCESSES["nig"]), FL(256, x_max=1.5, damping=0.0)
    value = price(*inputs, method).value
    assert abs(value - baseline(*inputs, method)) < abs(value - exact("nig", 52)) / 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_the_backends_agree_to_rounding(seed, use_backend):
    case, values = random_case(seed, dates=(3, 12, 52, 104)), []
    for name in ("compiled", "plain"):
        use_backend(name)
        values.append([price(*case, m).value for m in (FL(600), FGM(600, Exponential(12)))])
    (fl, fgm), (plain_fl, plain_fgm) = values
    assert fl == pytest.approx(plain_fl, abs=1e-12 * case.market.spot)
    assert fgm == pytest.approx(plain_fgm, abs=1e-9 * case.market.spot)


@pytest.mark.slow
@pytest.mark.usefixtures("each_backend")
def test_threads_get_the_prices_of_a_plain_loop():
    methods = [kind(M, Exponential(12)) for kind in (FL, FGM) for M in (256, 1000, 1024)]
    jobs = [(replace(paper_option(52), strike=1 + i / 400), methods[i % 6]) for i in range(72)]

    def value(job):
        prepare(*job)
        return price(job[0], MARKET, KOU, job[1]).value

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(value, jobs)) == list(map(value, jobs))


@pytest.mark.slow
def test_without_numba_it_prices_on_scipy_and_loads_neither_dask_nor_xarray():
    script = """
import sys
sys.modules["numba"] = None
from pricers import *
from pricers.runtime import fft_library
option = BarrierOption("call", 1.1, 1.0, 52, 0.8, 1.2)
print(price(option, Market(1, 0.05, 0.02), Kou(0.1, 3, 0.3, 40, 12), accuracy=1e-13).value)
print(fft_library())
print(sorted({"dask", "distributed", "xarray", "zarr", "sweep"} & set(sys.modules)))
"""
    value, library, loaded = subprocess.check_output(
        [sys.executable, "-c", script], text=True
    ).splitlines()
    assert float(value) == pytest.approx(exact("kou", 52), abs=1e-13)
    assert (library.split()[0], loaded) == ("pocketfft", "[]")


def test_the_fast_extra_is_used_when_installed(use_backend):
    use_backend("compiled")
    assert "Numba" in fft_library()


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize(
    "how", [{"method": FL(512)}, {"method": FGM(512, Planck(0.5))}, {"accuracy": 1e-9}]
)
def test_the_results_method_gives_the_same_value_again(how, knock):
    inputs = (replace(paper_option(104, upper=None), knock=knock), MARKET, KOU)
    result = pickle.loads(pickle.dumps(price(*inputs, **how)))
    again = price(*inputs, result.method)
    assert again.value == pytest.approx(result.value, abs=1e-9 if result.error else 0, rel=0)
    assert again.method == result.method
    assert again.error is None


def test_either_of_x_max_and_damping_can_be_pinned_alone():
    for pin in ({"x_max": 1.7}, {"damping": 0.0}, {"damping": -10.0}):
        result = price(paper_option(52), MARKET, KOU, FGM(2048, Exponential(12), **pin))
        assert {name: getattr(result.method, name) for name in pin} == pin
        assert result.value == pytest.approx(exact("kou", 52), abs=1e-11)


def test_a_poor_value_stands_unclipped():
    inputs = (paper_option(52), MARKET, PROCESSES["nig"])
    method = FGM(32, Exponential(12), x_max=1.5, damping=-5.0)
    assert price(*inputs, method).value == pytest.approx(baseline(*inputs, method), abs=1e-9)
    assert baseline(*inputs, method) < -0.1


def test_a_value_that_is_not_finite_raises():
    with pytest.raises(ArithmeticError, match=r"FL gave .* x_max=1000"):
        price(paper_option(4, upper=None), MARKET, KOU, FL(64, x_max=1000.0, damping=5.0))


def test_the_fixed_point_reports_its_iterations():
    def run(option, method):
        result = price(option, MARKET, KOU, method)
        return method.uses_tol(option), result.iterations, result.converged

    assert run(paper_option(52), FGM(1024, Exponential(12), tol=1e-3)) == (True, 2.0, True)
    assert run(paper_option(52), FGM(64, tol=1e-30)) == (True, 5.0, False)
    for option, method in [
        (paper_option(52), FL(64)),
        (paper_option(2), FGM(64)),
        (paper_option(52, upper=None), FGM(64)),
    ]:
        assert run(option, method) == (False, 0.0, True)


@pytest.mark.parametrize(("process", "slow"), [("kou", False), ("nig", False), ("vg", True)])
def test_only_a_slowly_decaying_process_has_its_factorisation_filtered(process, slow):
    assert (
        Claim.of(Request.single(paper_option(52), MARKET, PROCESSES[process])).decays_slowly()
        is slow
    )


def test_euler_summation_limits_fgm_under_a_strong_drift():
    """The limit that docs/robustness.md reports, and its cause."""
    inputs = (paper_option(252), MARKET, Kou(0.0507, 3.053, 0.1772, 28.56, 6.661))
    expected, method = price(*inputs, FL(8192)).value, FGM(4096, Exponential(12))
    assert 1e-10 < abs(price(*inputs, method).value - expected) < 1e-9
    assert price(*inputs, replace(method, euler_terms=250)).value == pytest.approx(
        expected, abs=1e-11
    )
