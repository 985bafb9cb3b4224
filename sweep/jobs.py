"""One price as a worker gets it, and how it is computed, timed and turned into an outcome."""

import math
import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

import pricers
from pricers import LadderResult, LevyProcess, Market, Result, runtime
from pricers.catalogue import methods
from pricers.contracts import Option, features
from pricers.method import Method, check_case
from pricers.request import seen_by_method
from pricers.result import NUMBERS
from sweep.outcomes import FIELDS, OUTPUTS, Outcome, Status

_LONGEST_MESSAGE = 1000
_BUILT_IN = tuple(methods())
_KEPT_LADDERS = 8

_BLANK = Outcome(Status.PENDING)
_STATUSES = {True: int(Status.OK), False: int(Status.UNCONVERGED)}


def _readers(greeks: bool) -> list[tuple[int, Callable[[Any], Any], type]]:
    """For each field that outputs fill: its place in an outcome, its getter and its type."""
    outputs = {output.field: output for output in OUTPUTS if greeks or not output.greeks}
    return [
        (FIELDS.index(field), attrgetter(output.source), str if output.text else float)
        for field, output in outputs.items()
    ]


_READERS, _READERS_WITH_GREEKS = _readers(greeks=False), _readers(greeks=True)


class Ladder(NamedTuple):
    """References that differ only in the spot, and so come from one solve to this `accuracy`."""

    option: Option
    market: Market
    spots: tuple[float, ...]
    accuracy: float = math.nan


class Job(NamedTuple):
    """The arguments of one price. `how` is a method, or the absolute accuracy of a reference."""

    option: Option
    market: Market
    process: LevyProcess
    how: Method | float
    greeks: bool = False
    ladder: Ladder | None = None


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


def job(contract: tuple[Any, ...], process: LevyProcess, recipe: Recipe) -> Job:
    """Put a job together. `contract` is an option and a market, and perhaps their ladder."""
    how, greeks, relative = recipe
    if not isinstance(how, float):
        return Job(contract[0], contract[1], process, how, greeks)
    option, market = contract[:2]
    ladder = contract[2] if len(contract) > 2 else None
    if ladder is not None:
        # The ladder's market has the lowest spot, which asks for the most.
        ladder = ladder._replace(accuracy=how * (option.size(ladder.market) if relative else 1))
    accuracy = how * option.size(market) if relative else how
    return Job(option, market, process, accuracy, greeks, ladder)


def measure(job: Job, repeats: int, arm: Callable[[], object]) -> Outcome:
    """Compute a job, calling `arm` before each price. It raises whatever the price raises.

    With no `repeats`, the job's method is only checked and warmed up.
    """
    option, market, process, method, wants_greeks, _ = job
    if isinstance(method, float):
        return _reference(job, method, arm)
    seen, has_features = _CASES.seen(option, market)
    may_refuse = has_features or type(method).check is not Method.check
    if may_refuse and (refusal := _refusal(job, method, arm)):
        return Outcome(Status.NOT_SUPPORTED, refusal)
    if seen is not None:
        if not may_refuse:
            arm()
        runtime.prepare(seen, method)
    if not repeats:
        return Outcome(Status.PENDING)
    start = time.monotonic()
    cpu_time = math.inf
    for _ in range(repeats):
        arm()
        before = time.process_time()
        result = pricers.price(option, market, process, method)
        cpu_time = min(cpu_time, time.process_time() - before)
    greeks, message = None, result.message
    if wants_greeks and method.has_greeks():
        arm()
        try:
            greeks = pricers.price(option, market, process, method, greeks=True)
            message = message or greeks.message
        except Exception as error:
            message = message or f"no Greeks: {describe(error)}"
    return _outcome(Measurement(result, greeks, cpu_time, ""), message, start)


def is_solved(job: Job) -> bool:
    """Whether a ladder that this process has solved holds the job's price, which is then free."""
    return job.ladder is not None and _rung(job) is not None


def _reference(job: Job, accuracy: float, arm: Callable[[], object]) -> Outcome:
    option, market, process, _, greeks, ladder = job
    start, before = time.monotonic(), time.process_time()
    if ladder is not None and (id(process), ladder) not in _LADDERS:
        arm()
        _solve(ladder, process, greeks)
    if (result := _rung(job)) is None:
        arm()
        # A reference's time is not kept, so one solve serves the price and its Greeks.
        result = pricers.price(option, market, process, accuracy=accuracy, greeks=greeks)
    cpu_time = time.process_time() - before
    found = Measurement(result, result if greeks else None, cpu_time, _engine(result.method))
    return _outcome(found, result.message, start)


# The last few ladders solved, or None if one failed. Each keeps its process, and so its id, alive.
_LADDERS: dict[tuple[int, Ladder | None], tuple[LevyProcess, LadderResult | None]] = {}


def _solve(ladder: Ladder, process: LevyProcess, greeks: bool) -> None:
    option, market, spots, accuracy = ladder
    try:
        result = pricers.price_ladder(
            option, market, process, accuracy=accuracy, greeks=greeks, spots=spots
        )
    except Exception:
        result = None  # Each spot is then priced alone, and only those at fault fail.
    _LADDERS[id(process), ladder] = process, result
    if len(_LADDERS) > _KEPT_LADDERS:
        del _LADDERS[next(iter(_LADDERS))]


def _rung(job: Job) -> Result | None:
    """A job's price from its solved ladder, unless it lacks a number or the accuracy asked."""
    _, solved = _LADDERS.get((id(job.process), job.ladder), (None, None))
    if solved is None or job.ladder is None:
        return None
    row = job.ladder.spots.index(job.market.spot)
    arrays = {
        name: getattr(solved, name) for name in (NUMBERS if job.greeks else ("value", "error"))
    }
    if any(array is None or not math.isfinite(array[row]) for array in arrays.values()):
        return None
    numbers: dict[str, Any] = {name: float(array[row]) for name, array in arrays.items()}
    return Result(**numbers, method=solved.method) if numbers["error"] <= job.how else None


class _LastCase:
    """What methods are handed of the last contract. Neighbouring cells mostly share theirs."""

    _contract: tuple[Option | None, Market | None] = None, None

    def seen(self, option: Option, market: Market) -> tuple[Option | None, bool]:
        """The option that a method gets, if any, and whether the case needs any feature."""
        if option is not self._contract[0] or market is not self._contract[1]:
            case = seen_by_method(option, market)
            self._seen = (case[0], bool(features(*case))) if case else (None, False)
            self._contract = option, market
        return self._seen


_CASES = _LastCase()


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


def _outcome(found: Measurement, message: str, start: float) -> Outcome:
    row = list(_BLANK)
    row[:2] = _STATUSES[bool(found.result.converged)], message and storable(message)
    for place, read, kind in _READERS if found.greeks is None else _READERS_WITH_GREEKS:
        try:
            if (value := read(found)) is not None:
                row[place] = kind(value)
        except (AttributeError, TypeError, ValueError):
            continue  # A user's method need have no `x_max`, say, or may mean something else by it.
    row[-1] = time.monotonic() - start
    return Outcome.of(row)


def describe(error: BaseException) -> str:
    """An exception as a cell's message."""
    return storable(f"{type(error).__name__}: {error}".removesuffix(": "))


def reason_of(refusal: Exception) -> str:
    """A method's refusal as a cell's message."""
    return storable(str(refusal)) or describe(refusal)


def storable(text: str) -> str:
    """Text that is short enough for a store, and valid Unicode."""
    return text[:_LONGEST_MESSAGE].encode(errors="backslashreplace").decode()
