"""The requests that cost `accuracy=` most: their time, their memory and what they reach.

Each is a call struck at 1 with a year to run, and is priced in a process of its own.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from dataclasses import replace

import numpy as np

from benchmarks.tables import heading, row
from pricers import NIG, VG, AccuracyWarning, BarrierOption, Kou, Market, price, price_ladder
from pricers.jit import engage

MARKET, SPOTS = Market(1, 0.05), np.linspace(0.7, 1.3, 61)
JUMPS, GAMMA = Kou(0, 3, 0.3, 40, 12), VG(-0.3, 0.25, 0.5)
WEEKDAYS = [day / 365 for day in range(1, 366) if day % 7 not in (5, 6)]


def uneven(count: int) -> list[float]:
    return [(i / count) ** 1.1 for i in range(1, count + 1)]


# The process, the dates, the upper barrier, the accuracy, and the keywords of a ladder.
REQUESTS = {
    "Kou with no diffusion, 252 dates, 61 spots": (JUMPS, 252, 1.2, 1e-8, {"greeks": False}),
    "VG, 252 dates, 61 spots with Greeks": (GAMMA, 252, 1.2, 1e-8, {"greeks": True}),
    "VG with ν = 2, 24 uneven dates": (VG(-0.2, 0.3, 2), uneven(24), 1.2, 1e-8, None),
    "Kou with no diffusion, 50 uneven dates": (JUMPS, uneven(50), 1.1, 1e-6, None),
    "VG, weekdays": (GAMMA, WEEKDAYS, 1.1, 1e-10, None),
    "NIG, 25,200 uneven dates": (NIG(15, -5, 0.5), uneven(25_200), 1.2, 1e-8, None),
}


def measured(name: str) -> tuple[str, ...]:
    process, dates, upper, accuracy, ladder = REQUESTS[name]
    option = BarrierOption("call", 1, 1, dates, upper=upper)
    warnings.simplefilter("ignore", AccuracyWarning)
    engage()
    price(replace(option, dates=4), MARKET, GAMMA, accuracy=1e-9)
    start = time.process_time()
    result = price_ladder(
        option, MARKET, process, accuracy=accuracy, spots=SPOTS if ladder else None, **ladder or {}
    )
    seconds = time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    over_the_loop = "–"
    if ladder:
        for spot in SPOTS:
            price(option, replace(MARKET, spot=spot), process, accuracy=accuracy, **ladder)
        over_the_loop = f"{seconds / (time.process_time() - start - seconds):.2f}"
    errors = f"{accuracy:.0e}", f"{result.error.max():.0e}"
    return name, *errors, f"{seconds:.1f}", f"{megabytes:.0f}", over_the_loop


if __name__ == "__main__":
    heading("Request", "Asked", "Reached", "CPU seconds", "Peak MB", "Ladder over loop")
    names = [name for name in REQUESTS if all(word in name for word in sys.argv[1:])]
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for cells in pool.imap(measured, names):
            row(*cells)
