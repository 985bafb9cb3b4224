"""The pricers' speed beside the baseline and their own bare FFTs, and how it scales.

Times are of whole `price` calls that choose their own grid; the baseline is handed that grid.
Set LEVY_SWEEP_FAST=0 to measure without the `fast` extra.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise, product

import numpy as np
from scipy import fft

from benchmarks.baseline import baseline
from benchmarks.tables import heading, row
from benchmarks.timing import side_by_side
from pricers import (
    CGMY,
    FGM,
    FL,
    NIG,
    VG,
    BarrierOption,
    Exponential,
    Gaussian,
    Kou,
    Market,
    Merton,
    Result,
    price,
)
from pricers.runtime import fft_library

MARKET = Market(spot=1.0, rate=0.05, dividend=0.02)
PROCESSES = {"Kou": Kou(0.1, 3, 0.3, 40, 12), "NIG": NIG(15, -5, 0.5)}
DOUBLE = BarrierOption("call", strike=1.1, maturity=1.0, dates=252, lower=0.8, upper=1.2)
SINGLE = replace(DOUBLE, upper=None)
SHELL = (
    "--process kou(sigma=0.1,lam=3,p=0.3,eta1=40,eta2=12) --spot 1 --rate 0.05 --dividend 0.02 "
    "--payoff call --strike 1.1 --maturity 1 --lower 0.8 --upper 1.2 --N 252"
)
METHODS: dict[str, Callable[[int], FL | FGM]] = {
    "FGM-E": partial(FGM, filter=Exponential(12)),
    "FL": FL,
}


def bare_ffts(option: BarrierOption, method: FL | FGM, iterations: float) -> Callable[[], None]:
    """As many FFT pairs as the price runs, of the same kind and length, with nothing between."""
    M, is_fl = method.M, isinstance(method, FL)
    pairs = option.dates - 1
    if isinstance(method, FGM):
        nodes = method.euler_terms + method.euler_averaged + 1
        pairs = round(2 * nodes * (1 + max(2 * iterations, 1)))
    if "Numba" in fft_library():
        from benchmarks.fft import fused

        return fused(M, pairs)
    rows = 1 if is_fl else max(2, 8192 // M)
    signal = np.zeros(2 * M) if is_fl else np.zeros((rows, M), complex)
    forward, backward = (fft.rfft, fft.irfft) if is_fl else (fft.fft, fft.ifft)

    def run() -> None:
        for _ in range(0, pairs, rows):
            backward(forward(signal), overwrite_x=True)

    return run


def against_baseline() -> None:
    heading("Method", "Barriers", "Process", "M", "ms", "Speed-up", "Grid pinned", "Time / FFTs")
    cases = product(METHODS, (DOUBLE, SINGLE), PROCESSES, (256, 1024, 4096, 16384))
    for label, option, name, M in cases:
        inputs, method = (option, MARKET, PROCESSES[name]), METHODS[label](M)
        result = price(*inputs, method)
        ours, pinned, plain, ffts = side_by_side(
            partial(price, *inputs, method),
            partial(price, *inputs, result.method),
            partial(baseline, *inputs, result.method),
            bare_ffts(option, result.method, result.iterations),
        )
        ratios = plain / ours, plain / pinned, ours / ffts
        row(label, 2 if option.upper else 1, name, M, f"{ours * 1e3:.2f}", *ratios)


def small_work() -> None:
    """The least speed-up over one barrier and two, and six processes: automatic, and pinned."""
    sizes = (64, 128, 256, 1024)
    others = Gaussian(0.2), Merton(0.1, 1, -0.1, 0.1), VG(-0.1, 0.2, 0.25), CGMY(1, 5, 5, 0.5)
    heading("Method", "N", *(f"M = {M}" for M in sizes))
    for label, dates in product(METHODS, (4, 12, 52)):
        cells = []
        for M in sizes:
            ratios = []
            for option, process in product((DOUBLE, SINGLE), (*PROCESSES.values(), *others)):
                inputs, method = (replace(option, dates=dates), MARKET, process), METHODS[label](M)
                used = price(*inputs, method).method
                jobs = (price, method), (price, used), (baseline, used)
                *ours, plain = side_by_side(*(partial(f, *inputs, m) for f, m in jobs), seconds=0.2)
                ratios.append([plain / each for each in ours])
            cells.append("{:.1f}, {:.1f}".format(*np.min(ratios, axis=0)))
        row(label, dates, *cells)


def kou(label: str, M: int, dates: int = 52) -> Callable[[], Result]:
    return partial(price, replace(DOUBLE, dates=dates), MARKET, PROCESSES["Kou"], METHODS[label](M))


def against_dates() -> None:
    heading("N (FGM-E, M = 4096)", "Iterations", "Time / time at N = 52")
    jobs = {N: kou("FGM-E", 4096, N) for N in (52, 252, 1008, 10_000)}
    times = side_by_side(*jobs.values())
    for (N, job), seconds in zip(jobs.items(), times, strict=True):
        row(N, f"{job().iterations:.2f}", f"{seconds / times[0]:.2f}")


def against_points() -> None:
    heading("Method (N = 52)", "M", "Time / time at M/10", "M log M predicts")
    sizes = (2560, 25_600, 256_000)
    for label in METHODS:
        times = side_by_side(*(kou(label, M) for M in sizes))
        for M, (before, after) in zip(sizes[1:], pairwise(times), strict=True):
            row(label, M, after / before, 10 * math.log(M) / math.log(M / 10))


def memory() -> None:
    sizes = (64, 26_214, 2**18)
    heading("Peak MB of the process", *(f"M = {M}" for M in sizes))
    for label in METHODS:
        command = [sys.executable, "-m", "benchmarks.speed", label]
        row(label, *(int(subprocess.check_output([*command, str(M)])) for M in sizes))


def start_up() -> None:
    """Wall time of one price from the shell, over that with Numba switched off."""
    heading("`sweep price`", "Seconds without Numba", "Empty cache", "Warm cache")
    usual = {name: value for name, value in os.environ.items() if name != "LEVY_SWEEP_FAST"}
    for how in ("--accuracy 1e-10", "--method FGM --M 1024"):
        command, rounds = [sys.executable, "-m", "sweep", "price", *f"{SHELL} {how}".split()], []
        for _ in range(7):
            with tempfile.TemporaryDirectory() as empty:
                rounds.append([])
                for extra in ({"LEVY_SWEEP_FAST": "0"}, {"NUMBA_CACHE_DIR": empty}, {}):
                    start = time.perf_counter()
                    subprocess.check_output(command, env=usual | extra)
                    rounds[-1].append(time.perf_counter() - start)
        plain, *others = np.transpose(rounds)
        row(how, *(f"{np.median(each):.2f}" for each in (plain, *(others / plain))))


def peak_megabytes(label: str, M: int) -> int:
    """Linux only. `getrusage` will not do: its peak starts from the parent's."""
    fft_library()
    kou(label, M)()
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) // 1024 for line in status if line.startswith("VmHWM"))


if __name__ == "__main__":
    if sys.argv[1:]:
        print(peak_megabytes(sys.argv[1], int(sys.argv[2])))
    else:
        print(f"{fft_library()}, N = 252")
        against_baseline()
        small_work()
        against_dates()
        against_points()
        memory()
        if "Numba" in fft_library():
            start_up()
