"""Requests that the budget of `accuracy=` may have to stop: their time, memory and estimate.

Each is a call struck at the spot, with an upper barrier and a year to run, and is priced to 1e-8 in
a process of its own. `spikes` has the dear requests that converge.
"""

import multiprocessing
import resource
import time
import warnings
from dataclasses import replace

from benchmarks.tables import heading, row
from pricers import NIG, AccuracyWarning, BarrierOption, Market, price
from pricers.jit import engage

MARKET, PROCESS = Market(1, 0.05), NIG(15, -5, 0.5)
CALL = BarrierOption("call", 1, 1, 252, upper=1.2)
UNEVEN = replace(CALL, dates=[(i / 25_200) ** 1.1 for i in range(1, 25_201)])
DIVIDENDS = {(i + 0.5) / 1000: 4e-5 for i in range(1000)}
REQUESTS = {
    "25,200 uneven dates": (UNEVEN, MARKET),
    "The same with a rebate": (replace(UNEVEN, rebate=0.01), MARKET),
    "252 dates and 1,000 dividends": (CALL, replace(MARKET, cash_dividends=DIVIDENDS)),
}


def measured(name: str) -> tuple[str, ...]:
    warnings.simplefilter("ignore", AccuracyWarning)
    engage()
    for dates in (4, 2520):  # One for each engine's compiled loops.
        price(replace(CALL, dates=dates), MARKET, PROCESS, accuracy=1e-8)
    start = time.process_time()
    error = price(*REQUESTS[name], PROCESS, accuracy=1e-8).error
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return name, f"{error:.0e}", f"{time.process_time() - start:.1f}", f"{megabytes:.0f}"


if __name__ == "__main__":
    heading("Under NIG", "Estimate", "CPU seconds", "Peak MB")
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for cells in pool.imap(measured, REQUESTS):
            row(*cells)
