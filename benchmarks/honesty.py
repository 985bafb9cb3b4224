"""The audit of `price(accuracy=...)`, in which each engine judges the other.

Each seeded case is priced as a user would price it. The engine that was not chosen then prices it
a hundred times more accurately, or as well as it can in a bounded time, and so does a closed form
where there is one. An estimate is exceeded if two prices, deltas or gammas differ by more than both
their errors.
"""

import math
import resource
import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import resumable
from benchmarks.closed_forms import closed_form
from benchmarks.edge_cases import GROUPS, Request
from benchmarks.tables import heading, row
from pricers import AccuracyWarning, Galerkin, Result, price
from pricers.fourier.adaptive import Budget, OutOfPatience, fourier
from pricers.galerkin import galerkin
from pricers.jit import engage
from pricers.processes.lattices import revives
from pricers.request import Request as Priced
from pricers.request import settle

CASES = {"constant": 20_000, "corners": 2000, "terms": 5000, "lookbacks": 2000}
FINER = 100
FINEST, COARSE, COARSEST = 1e-13, 1e-6, 1e-3
"""The accuracies that a judge falls back on, as shares of the case's size."""
PATIENCE, EFFORT = 0.05, 0.015
"""The bounds on a judge's work: the Fourier engine's counted seconds, and Galerkin's effort."""
MORE_FOR_TERMS = 4
"""Terms that change in time, and lookbacks, get this many times as much."""


class Trial(NamedTuple):
    seed: int
    model: str
    engine: str = ""
    converged: bool = False
    judged: str = "not"
    """By the other engine: "fully" (to the accuracy asked for), "coarsely" or "not"."""
    closed_form: bool = False
    greeks: int = 0
    """How many Greeks were held against a judge's."""
    ratio: float = 0.0
    """The largest difference from a judge, over the sum of both estimates."""
    worst: str = ""
    seconds: float = 0.0
    megabytes: float = 0.0
    """The worker's peak memory, if this price raised it."""


def by_fourier(asked: Request, accuracy: float, patience: float = PATIENCE) -> Result | None:
    priced = Priced.single(*asked.case, asked.greeks)
    budget = Budget(patience * (MORE_FOR_TERMS if priced.features else 1), declines=True)
    try:
        return settle(priced, lambda part: fourier(part, accuracy, budget), None).single()
    except OutOfPatience:
        return None


def by_galerkin(asked: Request, accuracy: float) -> Result | None:
    priced = Priced.single(*asked.case, asked.greeks)
    effort = EFFORT * (MORE_FOR_TERMS if priced.features else 1)
    if revives(priced.process):  # `accuracy=` never asks it about a law near a lattice.
        return None
    try:
        return settle(priced, lambda part: galerkin(part, accuracy, effort), None).single()
    except ValueError:
        return None


def second_opinion(asked: Request, engine: str) -> Result | None:
    """The best that the other engine can do."""
    size = asked.case.option.size(asked.case.market)
    accuracy = max(asked.accuracy / FINER, FINEST * size)
    if engine == "Fourier":
        return by_galerkin(asked, accuracy)
    for each in sorted({accuracy, asked.accuracy, max(asked.accuracy, COARSE * size)}):
        if result := by_fourier(asked, each):
            return result
    return by_fourier(asked, COARSEST * size)


def ratios(result: Result, judge: Result) -> Iterator[tuple[float, str]]:
    """For each number that both have, their difference over the sum of their estimates."""
    for name, error in (("value", "error"), ("delta", "delta_error"), ("gamma", "gamma_error")):
        numbers = [getattr(each, field) for field in (name, error) for each in (result, judge)]
        if all(number is not None and math.isfinite(number) for number in numbers):
            ours, theirs, *errors = numbers
            yield float(abs(ours - theirs) / max(sum(errors), math.ulp(0))), name


@np.errstate(all="ignore")
def trial(seed: int, group: str = "constant", forced: str | None = None) -> Trial:
    """With `forced`, that engine is on trial, where it can price the case in a bounded time."""
    asked, start, peak = GROUPS[group](seed), time.process_time(), _peak_megabytes()
    result = None
    if forced:
        quickly = partial(by_fourier, patience=5 * PATIENCE) if forced == "Fourier" else by_galerkin
        result = quickly(asked, asked.accuracy)
        if result is None:
            return Trial(seed, type(asked.case.process).__name__)
    else:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            result = price(*asked.case, accuracy=asked.accuracy, greeks=asked.greeks)
    seconds, megabytes = time.process_time() - start, _peak_megabytes()
    engine = "Galerkin" if isinstance(result.method, Galerkin) else "Fourier"
    other, exact = second_opinion(asked, engine), closed_form(*asked.case)
    judges = {"the other engine": other, "a closed form": exact}
    found = [
        (ratio, name, by)
        for by, judge in judges.items()
        if judge
        for ratio, name in ratios(result, judge)
    ]
    ratio, name, by = max(found, default=(0.0, "", ""))
    doubt = other.error if other and other.error is not None else math.inf
    size = asked.case.option.size(asked.case.market)
    return Trial(
        seed,
        type(asked.case.process).__name__,
        engine,
        result.converged,
        "fully" if doubt <= asked.accuracy else "coarsely" if doubt <= COARSEST * size else "not",
        exact is not None,
        len({name for _, name, _ in found} - {"value"}),
        ratio,
        f"{name}, against {by}",
        seconds,
        megabytes * (megabytes > peak),
    )


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _warm_up() -> None:
    """Load both engines' compiled loops, so that no case is charged for that."""
    engage()
    asked = GROUPS["constant"](0)
    by_fourier(asked, asked.accuracy)
    by_galerkin(asked, asked.accuracy)


def _survived(group: str, forced: str | None, seed: int) -> Trial:
    """An exception counts as an estimate that was exceeded, and the run goes on."""
    try:
        return trial(seed, group, forced)
    except Exception as error:
        model = type(GROUPS[group](seed).case.process).__name__
        return Trial(seed, model, "either", ratio=math.inf, worst=repr(error))


def report(trials: list[Trial], group: str) -> None:
    heading(
        "Model",
        "Cases",
        "By Galerkin",
        "Unconverged",
        "Judged to the accuracy",
        "Judged more coarsely",
        "One engine only",
        "Closed form",
        "No judge",
        "Greeks judged",
        "Exceeded",
    )
    for model in [*dict.fromkeys(t.model for t in trials), "All"]:
        own = [t for t in trials if model in (t.model, "All")]
        row(
            model,
            len(own),
            sum(t.engine == "Galerkin" for t in own),
            sum(not t.converged for t in own),
            *(sum(t.judged == how for t in own) for how in ("fully", "coarsely", "not")),
            sum(t.closed_form for t in own),
            sum(t.judged == "not" and not t.closed_form for t in own),
            sum(t.greeks for t in own),
            sum(t.ratio > 1 for t in own),
        )
    median, slow, most = np.quantile([t.seconds for t in trials], [0.5, 0.9, 1])
    print(f"CPU seconds a price: median {median:.4f}, 90% {slow:.2f}, most {most:.1f}")
    slowest, largest = (
        max(trials, key=key) for key in (lambda t: t.seconds, lambda t: t.megabytes)
    )
    notable = [("Slowest", slowest), (f"Largest, with {largest.megabytes:.0f} MB in all", largest)]
    notable += [(f"Exceeded {t.ratio:.2g} times ({t.worst})", t) for t in trials if t.ratio > 1]
    for what, t in notable:
        print(f"{what}: seed {t.seed}, by {t.engine}\n    {GROUPS[group](t.seed)}")


def main() -> None:
    parser = resumable.parser(__doc__)
    parser.add_argument("group", nargs="?", choices=GROUPS, default="constant")
    parser.add_argument("--engine", choices=["Fourier", "Galerkin"], help="try this engine alone")
    args = parser.parse_args()
    each = partial(_survived, args.group, args.engine)
    trials = [
        t for t in resumable.trials(args, CASES[args.group], Trial, each, _warm_up) if t.engine
    ]
    report(trials, args.group)
    raise SystemExit(any(t.ratio > 1 for t in trials))


if __name__ == "__main__":
    main()
