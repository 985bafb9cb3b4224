"""What continuous monitoring costs: the paper's call to 1e-10, with its estimate.

The unit is the time of the plain NumPy FL for Kou with two barriers, 252 dates and M = 1024.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.baseline import baseline
from benchmarks.tables import heading, row
from benchmarks.timing import side_by_side
from pricers import FL, Extrema, LookbackOption, price, price_ladder
from tests.support.published import MARKET, PROCESSES, paper_option

ACCURACY = 1e-10
DOUBLE = paper_option("continuous")
SINGLE = replace(DOUBLE, upper=None)
LOOKBACK = LookbackOption("put", None, 1.0, "continuous")
SPOTS = np.linspace(0.85, 1.15, 100)
SECONDS = 1.5


def by_process() -> None:
    discrete = paper_option(252), MARKET, PROCESSES["kou"]
    unit = partial(baseline, *discrete, price(*discrete, FL(1024)).method)
    heading("Process", "Estimate", "One barrier", "Two", "With Greeks", "100 spots", "Lookback")
    for name, process in PROCESSES.items():
        case = {"market": MARKET, "process": process, "accuracy": ACCURACY}
        jobs = (
            partial(price, SINGLE, **case),
            partial(price, DOUBLE, **case),
            partial(price, DOUBLE, **case, greeks=True),
            partial(price_ladder, DOUBLE, **case, spots=SPOTS),
            partial(price, LOOKBACK, **case),
        )
        one, *times = side_by_side(unit, *jobs, seconds=SECONDS)
        error = max(np.max(job().error) for job in jobs)
        row(name, f"{error:.0e}", *(f"{each / one:.2f}" for each in times))
    print(f"\nThe unit took {one * 1e3:.1f} ms.")


def laws() -> None:
    """The time of many levels or times, over that of one."""
    heading("Process", "100 levels of the maximum", "100 between barriers", "252 times")
    for name, process in PROCESSES.items():
        law = Extrema(MARKET, process, 1.0, "continuous", accuracy=ACCURACY)
        level, levels, end, ends, time, times = side_by_side(
            partial(law.maximum_below, 1.2),
            partial(law.maximum_below, np.linspace(1.01, 1.5, 100)),
            partial(law.ends_below, 1.0, 0.8, 1.2),
            partial(law.ends_below, np.linspace(0.81, 1.19, 100), 0.8, 1.2),
            partial(law.survival, 1.0, lower=0.8),
            partial(law.survival, np.arange(1, 253) / 252, lower=0.8),
            seconds=SECONDS,
        )
        row(name, levels / level, ends / end, times / time)


if __name__ == "__main__":
    by_process()
    laws()
