"""One price as a worker gets it, and how it is computed, timed and turned into an outcome."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import pricers
from pricers import BarrierOption, LevyProcess, Market, Result, runtime
from pricers.method import Method
from sweep.outcomes import OUTPUTS, Outcome, Status

_LONGEST_MESSAGE = 1000
_SOURCES = {output.field: (output.source.split("."), output.text) for output in OUTPUTS}


class Job(NamedTuple):
    """The arguments of one price. `how` is a method, or the absolute accuracy of a reference."""

    option: BarrierOption
    market: Market
    process: LevyProcess
    how: Method | float
    greeks: bool = False


class Recipe(NamedTuple):
    """The part of a job that many contracts share. A `relative` accuracy scales with their size."""

    how: Method | float
    greeks: bool = False
    relative: bool = False


class Measurement(NamedTuple):
    """What the outputs are read from. `greeks` is None if they were not computed."""

    result: Result
    greeks: Result | None
    cpu_time: float
    engine: str


def size(option: BarrierOption, market: Market) -> float:
    """The scale of a price: the spot, or 1 for a contract that pays 1."""
    return market.spot if option.payoff in ("call", "put") else 1.0


def job(contract: tuple[BarrierOption, Market], process: LevyProcess, recipe: Recipe) -> Job:
    """Put a job together from its parts."""
    how = recipe.how
    if recipe.relative and isinstance(how, float):
        how *= size(*contract)
    return Job(*contract, process, how, recipe.greeks)


def measure(job: Job, repeats: int, arm: Callable[[], object]) -> Outcome:
    """Compute a job, calling `arm` before each price. It raises whatever the price raises."""
    option, market, process, how, wants_greeks = job
    keywords: dict[str, Any]
    if isinstance(how, float):
        # A reference's time is not kept, so one solve serves the price and its Greeks.
        keywords = {"accuracy": how} | ({"greeks": True} if wants_greeks else {})
    else:
        keywords = {"method": how}
        runtime.prepare(option, how)
    start = time.monotonic()
    cpu_time = math.inf
    for _ in range(repeats):
        arm()
        before = time.process_time()
        result = pricers.price(option, market, process, **keywords)
        cpu_time = min(cpu_time, time.process_time() - before)
    greeks = result if "greeks" in keywords else None
    found = Measurement(result, greeks, cpu_time, type(result.method).__name__)
    return Outcome(
        Status.OK if result.converged else Status.UNCONVERGED,
        wall_time=time.monotonic() - start,
        **{field: _read(found, *source) for field, source in _SOURCES.items()},
    )


def _read(found: Any, path: list[str], text: bool) -> float | str:
    for name in path:
        found = getattr(found, name, None)
    if text:
        return str(found)
    try:
        return math.nan if found is None else float(found)
    except (TypeError, ValueError):
        return math.nan


def describe(error: BaseException) -> str:
    """An exception as a cell's message."""
    return _storable(f"{type(error).__name__}: {error}".removesuffix(": "))


def _storable(text: str) -> str:
    return text[:_LONGEST_MESSAGE].encode(errors="backslashreplace").decode()
