"""What `accuracy=` costs where the drift carries the paths with no jumps onto a barrier.

These are the dearest of ordinary requests, and only Galerkin can price them. Each is a call struck
at the spot, with an upper barrier and a year to run. A ladder of 61 spots is timed beside the loop
over them.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.tables import heading, row
from pricers import VG, BarrierOption, Kou, Market, jit, price, price_ladder

MARKET, SPOTS = Market(1, 0.05), np.linspace(0.7, 1.3, 61)
ATOM, POLE = Kou(0, 3, 0.3, 40, 12), VG(-0.3, 0.25, 0.5)
BUSINESS_DAYS = [day / 365 for day in range(1, 366) if day % 7 < 5]


def call(dates: int | list[float], upper: float) -> BarrierOption:
    return BarrierOption("call", 1, 1, dates, upper=upper)


def uneven(count: int) -> list[float]:
    return [(i / count) ** 1.1 for i in range(1, count + 1)]


def timed(job: Callable[..., object], *args: object, **keywords: object) -> tuple[Any, float]:
    start = time.process_time()
    return job(*args, **keywords), time.process_time() - start


def single_prices() -> None:
    heading("Dates", "Process", "Accuracy", "Estimate", "Seconds")
    for name, option, process, accuracy in (
        ("24 uneven", call(uneven(24), 1.2), VG(-0.2, 0.3, 2), 1e-8),
        ("50 uneven", call(uneven(50), 1.1), ATOM, 1e-6),
        ("Business days", call(BUSINESS_DAYS, 1.1), POLE, 1e-10),
    ):
        result, seconds = timed(price, option, MARKET, process, accuracy=accuracy)
        row(
            name, type(process).__name__, f"{accuracy:.0e}", f"{result.error:.0e}", f"{seconds:.2f}"
        )


def ladders() -> None:
    heading("Process", "Greeks", "Worst estimate", "Seconds", "Over the loop's")
    for process, greeks in ((ATOM, False), (POLE, True)):
        option, how = call(252, 1.2), {"accuracy": 1e-8, "greeks": greeks}
        ladder, seconds = timed(price_ladder, option, MARKET, process, spots=SPOTS, **how)
        markets = (replace(MARKET, spot=spot) for spot in SPOTS)
        loop = sum(timed(price, option, market, process, **how)[1] for market in markets)
        numbers = f"{ladder.error.max():.0e}", f"{seconds:.1f}", f"{seconds / loop:.2f}"
        row(type(process).__name__, "yes" if greeks else "no", *numbers)


if __name__ == "__main__":
    jit.engage()
    price(call(12, 1.2), MARKET, POLE, accuracy=1e-6)  # Loads the compiled loops.
    single_prices()
    ladders()
