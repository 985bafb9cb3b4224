"""What `accuracy=` costs: by process and number of dates, for changing terms, and for lookbacks.

The unit is the time of the plain NumPy FL for Kou with two barriers, 252 dates and M = 1024.
Set LEVY_SWEEP_FAST=0 to measure without the `fast` extra.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.baseline import baseline
from benchmarks.tables import heading, row
from benchmarks.timing import side_by_side
from pricers import FL, LookbackOption, Steps, price
from pricers.runtime import fft_library
from tests.support.published import MARKET, PROCESSES, paper_option

ACCURACY = 1e-10
SINGLE = paper_option(252, None)
SECONDS = 2.0


def unit_job():
    double = paper_option(252), MARKET, PROCESSES["kou"]
    return partial(baseline, *double, price(*double, FL(1024)).method)


def by_process() -> None:
    """The paper's down-and-out call."""
    unit = unit_job()
    heading("Process", "Engine", "Estimate", "Units, 252 dates", "2,520 dates", "With Greeks")
    for name, process in PROCESSES.items():
        run = partial(price, market=MARKET, process=process, accuracy=ACCURACY)
        jobs = partial(run, SINGLE), partial(run, replace(SINGLE, dates=2520))
        one, *times = side_by_side(unit, *jobs, partial(jobs[0], greeks=True), seconds=SECONDS)
        result = jobs[0]()
        units = (f"{each / one:.2f}" for each in times)
        row(name, type(result.method).__name__, f"{result.error:.0e}", *units)
    print(f"\nThe unit took {one * 1e3:.1f} ms.")


def term_sheet(levels: int, rates: int, dividends: int):
    """The paper's call with so many of each. The dividends, 4% in all, fall between the dates."""

    def steps(count: int, first: float, last: float) -> Steps:
        ends, values = np.arange(1, count + 1) / count, np.linspace(first, last, count)
        return Steps(dict(zip(ends, values, strict=True)))

    times = (np.arange(dividends) + np.random.default_rng(0).random(dividends)) / max(dividends, 1)
    paid = dict.fromkeys(times, 0.04 / max(dividends, 1))
    market = replace(MARKET, rate=steps(rates, 0.05, 0.03), cash_dividends=paid)
    return replace(paper_option(252), upper=steps(levels, 1.2, 1.3)), market


def with_terms() -> None:
    """To 1e-9, by the number of levels of the upper barrier, of rates and of dividends."""
    sheets = [(1, 1, 0), (2, 3, 4), (4, 1, 0), (40, 1, 0), (1, 1, 4), (1, 1, 40), (1, 500, 0)]
    heading("Process", *(", ".join(map(str, counts)) for counts in sheets))
    for name in ("kou", "nig"):
        jobs = [partial(price, *term_sheet(*n), PROCESSES[name], accuracy=1e-9) for n in sheets]
        assert all(job().converged for job in jobs)
        one, *times = side_by_side(unit_job(), *jobs, seconds=SECONDS)
        row(name, *(f"{each / one:.2f}" for each in times))


def lookbacks() -> None:
    """A floating put with 252 dates."""
    heading("Process", "Engine", "Estimate", "Units")
    for name, process in PROCESSES.items():
        job = partial(
            price, LookbackOption("put", None, 1.0, 252), MARKET, process, accuracy=ACCURACY
        )
        one, time = side_by_side(unit_job(), job, seconds=SECONDS / 4)
        result = job()
        row(name, type(result.method).__name__, f"{result.error:.0e}", f"{time / one:.2f}")


if __name__ == "__main__":
    print(fft_library())
    by_process()
    with_terms()
    lookbacks()
