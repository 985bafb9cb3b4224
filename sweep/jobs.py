"""One price as a worker gets it, and how it is computed, timed and turned into an outcome."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import pricers
from pricers import LevyProcess, Market, Result, runtime
from pricers.catalogue import methods
from pricers.contracts import Option
from pricers.method import Method, check_case
from pricers.request import seen_by_method
from sweep.outcomes import OUTPUTS, Outcome, Status

_LONGEST_MESSAGE = 1000
_BUILT_IN = tuple(methods())
_SOURCES = {output.field: (output.source.split("."), output.text) for output in OUTPUTS}


class Job(NamedTuple):
    """The arguments of one price. `how` is a method, or the absolute accuracy of a reference."""

    option: Option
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


def job(contract: tuple[Option, Market], process: LevyProcess, recipe: Recipe) -> Job:
    """Put a job together from its parts."""
    how = recipe.how
    if recipe.relative and isinstance(how, float):
        how *= contract[0].size(contract[1])
    return Job(*contract, process, how, recipe.greeks)


def measure(job: Job, repeats: int, arm: Callable[[], object]) -> Outcome:
    """Compute a job, calling `arm` before each price. It raises whatever the price raises.

    With no `repeats`, the job's method is only checked and warmed up.
    """
    option, market, process, how, wants_greeks = job
    keywords: dict[str, Any]
    if isinstance(how, float):
        # A reference's time is not kept, so one solve serves the price and its Greeks.
        keywords = {"accuracy": how, "greeks": wants_greeks}
    else:
        keywords = {"method": how}
        if refusal := _refusal(job, how, arm):
            return Outcome(Status.NOT_SUPPORTED, refusal)
        if seen := seen_by_method(option, market):
            runtime.prepare(seen[0], how)
    if not repeats:
        return Outcome(Status.PENDING)
    start = time.monotonic()
    cpu_time = math.inf
    for _ in range(repeats):
        arm()
        before = time.process_time()
        result = pricers.price(option, market, process, **keywords)
        cpu_time = min(cpu_time, time.process_time() - before)
    greeks, message = result if keywords.get("greeks") else None, result.message
    if wants_greeks and isinstance(how, Method) and how.has_greeks():
        arm()
        try:
            greeks = pricers.price(option, market, process, how, greeks=True)
            message = message or greeks.message
        except Exception as error:
            message = message or f"no Greeks: {describe(error)}"
    found = Measurement(
        result, greeks, cpu_time, _engine(result.method) if "accuracy" in keywords else ""
    )
    return Outcome(
        Status.OK if result.converged else Status.UNCONVERGED,
        storable(message),
        wall_time=time.monotonic() - start,
        **{field: _read(found, *source) for field, source in _SOURCES.items()},
    )


def _refusal(job: Job, method: Method, arm: Callable[[], object]) -> str:
    """Why the method refuses a job, if it does. The plan may not have asked about this one."""
    arm()
    try:
        check_case(method, job.option, job.market, job.process)
    except ValueError as error:
        return reason_of(error)
    return ""


def _engine(method: Method | None) -> str:
    """The built-in method of which a reference's is a variety, as `WindowedFL` is of FL."""
    if method is None:
        return "none"
    own = [cls.__name__ for cls in type(method).__mro__]
    return next((name for name in _BUILT_IN if any(o.endswith(name) for o in own)), own[0])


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
    return storable(f"{type(error).__name__}: {error}".removesuffix(": "))


def reason_of(refusal: Exception) -> str:
    """A method's refusal as a cell's message."""
    return storable(str(refusal)) or describe(refusal)


def storable(text: str) -> str:
    """Text that is short enough for a store, and valid Unicode."""
    return text[:_LONGEST_MESSAGE].encode(errors="backslashreplace").decode()
