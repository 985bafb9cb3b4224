"""What `accuracy=` costs: for the paper's down-and-out call, by process and number of dates.

The unit is the time of the plain NumPy FL for Kou with two barriers, 252 dates and M = 1024.
Set LEVY_SWEEP_FAST=0 to measure without the `fast` extra.
"""

from dataclasses import replace
from functools import partial

from benchmarks.baseline import baseline
from benchmarks.tables import heading, row
from benchmarks.timing import side_by_side
from pricers import FL, price
from pricers.runtime import fft_library
from tests.support.published import MARKET, PROCESSES, paper_option

ACCURACY = 1e-10
SINGLE = paper_option(252, None)
SECONDS = 2.0


def by_process() -> None:
    double = paper_option(252), MARKET, PROCESSES["kou"]
    unit = partial(baseline, *double, price(*double, FL(1024)).method)
    heading("Process", "Engine", "Estimate", "Units, 252 dates", "2,520 dates", "With Greeks")
    for name, process in PROCESSES.items():
        run = partial(price, market=MARKET, process=process, accuracy=ACCURACY)
        jobs = partial(run, SINGLE), partial(run, replace(SINGLE, dates=2520))
        one, *times = side_by_side(unit, *jobs, partial(jobs[0], greeks=True), seconds=SECONDS)
        result = jobs[0]()
        units = (f"{each / one:.2f}" for each in times)
        row(name, type(result.method).__name__, f"{result.error:.0e}", *units)
    print(f"\nThe unit took {one * 1e3:.1f} ms.")


if __name__ == "__main__":
    print(fft_library())
    by_process()
