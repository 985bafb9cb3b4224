"""The pricers' speed beside the baseline and their own bare FFTs, and how it scales.

Times are of whole `price` calls that choose their own grid; the baseline is handed that grid.
Set LEVY_SWEEP_FAST=0 to measure without the `fast` extra.
"""

import math
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from benchmarks.baseline import baseline
from benchmarks.timing import side_by_side
from pricers import FGM, FL, NIG, BarrierOption, Exponential, Kou, Market, price
from pricers.runtime import fft_library
from pricers.transforms.ztransform import MAX_NODES

MARKET = Market(spot=1.0, rate=0.05, dividend=0.02)
PROCESSES = {"Kou": Kou(0.1, 3, 0.3, 40, 12), "NIG": NIG(15, -5, 0.5)}
DOUBLE = BarrierOption("call", strike=1.1, maturity=1.0, dates=252, lower=0.8, upper=1.2)
SINGLE = replace(DOUBLE, upper=None)
METHODS: dict[str, Callable[[int], FL | FGM]] = {
    "FGM-E": partial(FGM, filter=Exponential(12)),
    "FL": FL,
}


def bare_ffts(option: BarrierOption, method: FL | FGM, iterations: float) -> Callable[[], None]:
    """As many FFT pairs as the price runs, of the same kind and length, with nothing between."""
    M, is_fl = method.M, isinstance(method, FL)
    pairs = option.dates - 1 if is_fl else round(2 * MAX_NODES * (1 + max(2 * iterations, 1)))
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
    print(
        "| Method | Barriers | Process | M | ms | Baseline ms | Speed-up | On a pinned grid | Time / FFTs |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    for label, make in METHODS.items():
        for barriers, option in (("two", DOUBLE), ("one", SINGLE)):
            for name, process in PROCESSES.items():
                for M in (256, 1024, 4096, 16384):
                    ours = partial(price, option, MARKET, process)
                    result = ours(make(M))
                    automatic, pinned, plain, ffts = side_by_side(
                        partial(ours, make(M)),
                        partial(ours, result.method),
                        partial(baseline, option, MARKET, process, result.method),
                        bare_ffts(option, result.method, result.iterations),
                    )
                    print(
                        f"| {label} | {barriers} | {name} | {M} | {automatic * 1e3:.2f} "
                        f"| {plain * 1e3:.1f} | {plain / automatic:.1f} | {plain / pinned:.1f} "
                        f"| {automatic / ffts:.1f} |",
                        flush=True,
                    )


def against_dates() -> None:
    dates = (52, 252, 1008, 10_000)
    print(
        "\n| FGM-E, Kou, two barriers | N | Iterations | Time / time at N = 52 | The same, per transform |"
    )
    print("|---|---|---|---|---|")
    method = METHODS["FGM-E"](4096)
    jobs = [
        partial(price, replace(DOUBLE, dates=N), MARKET, PROCESSES["Kou"], method) for N in dates
    ]
    iterations, times = [job().iterations for job in jobs], side_by_side(*jobs)
    for N, count, seconds in zip(dates, iterations, times, strict=True):
        ratio, transforms = seconds / times[0], (1 + 2 * count) / (1 + 2 * iterations[0])
        print(f"| M = 4096 | {N} | {count:.2f} | {ratio:.2f} | {ratio / transforms:.2f} |")


def against_points() -> None:
    sizes = (2560, 25_600, 256_000)
    print("\n| Kou, two barriers, N = 52 | M | Time / time at M/10 | M log M predicts |")
    print("|---|---|---|---|")
    for label, make in METHODS.items():
        option = replace(DOUBLE, dates=52)
        times = side_by_side(
            *(partial(price, option, MARKET, PROCESSES["Kou"], make(M)) for M in sizes)
        )
        for M, before, after in zip(sizes[1:], times, times[1:], strict=False):
            print(
                f"| {label} | {M} | {after / before:.1f} | {10 * math.log(M) / math.log(M / 10):.1f} |"
            )


def memory() -> None:
    sizes = (64, 26_214, 2**18)
    print("\n| Peak MB of a whole process | " + " | ".join(f"M = {M}" for M in sizes) + " |")
    print("|---|---|---|---|")
    for label in METHODS:
        command = [sys.executable, "-m", "benchmarks.speed", label]
        peaks = (subprocess.check_output([*command, str(M)], text=True).strip() for M in sizes)
        print(f"| {label} | {' | '.join(peaks)} |")


def peak_megabytes(label: str, M: int) -> int:
    """Linux only. `getrusage` will not do: its peak starts from the parent's."""
    price(replace(DOUBLE, dates=52), MARKET, PROCESSES["Kou"], METHODS[label](M))
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) // 1024 for line in status if line.startswith("VmHWM"))


if __name__ == "__main__":
    if sys.argv[1:]:
        print(peak_megabytes(sys.argv[1], int(sys.argv[2])))
    else:
        print(f"{fft_library()}, N = 252\n")
        against_baseline()
        against_dates()
        against_points()
        memory()
