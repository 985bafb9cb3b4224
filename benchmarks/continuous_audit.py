"""The audit of `price(accuracy=...)` under continuous monitoring.

Each seeded case is priced as a user would price it, which is nearly always on the contours. Then
Galerkin prices it more accurately, in a bounded time, and under Black-Scholes so does a closed
form. Where Galerkin's estimate is the smaller, the contours are asked for more too, so that it is
on trial as well. An estimate is exceeded if two results differ by more than both their errors.
"""

import math
import time
import tracemalloc
import warnings
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from benchmarks import resumable
from benchmarks.continuous_cases import Asked, asked
from benchmarks.tables import heading, row
from pricers import AccuracyWarning, Galerkin, Gaussian, LadderResult, Result, price
from pricers.galerkin import galerkin
from pricers.request import Request
from pricers.sinh import contours
from tests.support.brownian import exact

FINER, EFFORT = 10, 0.1
"""A judge is asked for an error this many times smaller, with this effort."""
FINEST, COARSEST = 1e-12, 1e-3
"""The most that a judge is asked for and the least that counts, as shares of the case's size."""
WEIGHED = 12
"""The memory is measured for this many of the slowest cases."""
NUMBERS = (("value", "error"), ("delta", "delta_error"), ("gamma", "gamma_error"))


class Trial(NamedTuple):
    seed: int
    by_galerkin: bool = False
    converged: bool = False
    judged: str = "not"
    """By the other engine: "fully" (to the accuracy asked for), "coarsely" or "not"."""
    closed_form: bool = False
    greeks: int = 0
    """How many Greeks were held against a judge's."""
    ratio: float = 0.0
    """The largest difference between two results, over the sum of their estimates."""
    worst: str = ""
    seconds: float = 0.0


def as_a_user(case: Asked) -> Result:
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        return price(*case[:3], accuracy=case.accuracy, greeks=case.greeks)


def opinion(engine: Callable[..., LadderResult], case: Asked, accuracy: float) -> Result | None:
    accuracy = max(accuracy, FINEST * case.option.size(case.market))
    try:
        return engine(Request.single(*case[:3], case.greeks), accuracy, EFFORT).single()
    except ValueError:
        return None


def differences(first: Result, second: Result) -> dict[str, float]:
    """For each number that both have, their difference over the sum of their estimates."""
    found = {}
    for name, error in NUMBERS:
        numbers = [getattr(each, field) for field in (name, error) for each in (first, second)]
        if all(number is not None and math.isfinite(number) for number in numbers):
            found[name] = abs(numbers[0] - numbers[1]) / max(sum(numbers[2:]), math.ulp(0))
    return found


@np.errstate(all="ignore")
def trial(seed: int) -> Trial:
    case, start = asked(seed), time.process_time()
    result = as_a_user(case)
    seconds, by_galerkin = time.process_time() - start, isinstance(result.method, Galerkin)
    other = opinion(contours if by_galerkin else galerkin, case, case.accuracy / FINER)
    results = {"accuracy=": result, "the contours" if by_galerkin else "Galerkin": other}
    if other and not by_galerkin and result.error * FINER > other.error:
        results["finer contours"] = opinion(contours, case, other.error / FINER)
    if isinstance(case.process, Gaussian):
        results["a closed form"] = exact(*case[:2], case.process.sigma, case.greeks)
    found = [
        (ratio, name, a, b)
        for a, b in combinations([by for by, each in results.items() if each], 2)
        for name, ratio in differences(results[a], results[b]).items()
    ]
    ratio, name, a, b = max(found, default=(0.0, "", "", ""))
    doubt, size = other.error if other else math.inf, case.option.size(case.market)
    return Trial(
        seed,
        by_galerkin,
        result.converged,
        "fully" if doubt <= case.accuracy else "coarsely" if doubt <= COARSEST * size else "not",
        "a closed form" in results,
        len({name for _, name, _, by in found if by != "finer contours"} - {"value"}),
        ratio,
        f"{name}, {a} against {b}",
        seconds,
    )


def survived(seed: int) -> Trial:
    """An exception counts as an estimate that was exceeded, and the run goes on."""
    try:
        return trial(seed)
    except Exception as error:
        return Trial(seed, ratio=math.inf, worst=repr(error))


def megabytes(seed: int) -> float:
    tracemalloc.start()
    as_a_user(asked(seed))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report(trials: list[Trial]) -> None:
    columns = {
        "Cases": lambda t: 1,
        "By Galerkin": lambda t: t.by_galerkin,
        "Unconverged": lambda t: not t.converged,
        "Judged to the accuracy": lambda t: t.judged == "fully",
        "Judged more coarsely": lambda t: t.judged == "coarsely",
        "Closed form": lambda t: t.closed_form,
        "No judge": lambda t: t.judged == "not" and not t.closed_form,
        "Greeks judged": lambda t: t.greeks,
        "Exceeded": lambda t: t.ratio > 1,
    }
    heading("Model", *columns)
    models = {t.seed: type(asked(t.seed).process).__name__ for t in trials}
    for model in [*dict.fromkeys(models.values()), "All"]:
        own = [t for t in trials if model in (models[t.seed], "All")]
        row(model, *(sum(map(count, own)) for count in columns.values()))
    median, slow = np.quantile([t.seconds for t in trials], [0.5, 0.9])
    slowest = sorted(trials, key=lambda t: -t.seconds)[:WEIGHED]
    print(f"\nCPU seconds a price: median {median:.3f}, 90% {slow:.2f}")
    print(f"Slowest, {slowest[0].seconds:.1f} s: {asked(slowest[0].seed)}")
    most, seed = max((megabytes(t.seed), t.seed) for t in slowest)
    print(f"Largest of the {len(slowest)} slowest, {most:.0f} MB: {asked(seed)}")
    for t in trials:
        if t.ratio > 1:
            print(f"Exceeded {t.ratio:.2g} times ({t.worst}): seed {t.seed}\n    {asked(t.seed)}")


def main() -> None:
    trials = resumable.trials(resumable.parser(__doc__).parse_args(), 5000, Trial, survived)
    report(trials)
    raise SystemExit(any(t.ratio > 1 for t in trials))


if __name__ == "__main__":
    main()
