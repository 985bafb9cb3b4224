"""How often does the true error of `price(accuracy=...)` exceed its estimate?

Each seeded case asks for an accuracy between 1e-12 and 1e-3 of the spot. It is then solved again
with a million times less aliasing, a finer ξ grid, another filter and no Faber series.
"""

import argparse
import math
import multiprocessing
import time
import warnings
from typing import NamedTuple

import numpy as np

from benchmarks.cases import Case, random_case
from benchmarks.tables import heading, row
from pricers import AccuracyWarning, Exponential, Result, price
from pricers.accuracy.bounds import circle, points_needed
from pricers.accuracy.recursion import Recursion
from pricers.accuracy.window import confine
from pricers.grid import Grid
from pricers.problem import Problem
from pricers.tails import Tails
from pricers.transforms.circulant import smooth_length

MOST_POINTS = 2**23


class Trial(NamedTuple):
    seed: int
    model: str
    converged: bool
    error: float
    estimate: float
    seconds: float


def finer(problem: Problem, slack: float, xi_used: float, filtered: bool, work: int) -> float:
    """The value where truncation is bounded by `slack`, or else at 2 to 16 times the ξ_max used."""
    window = confine(Tails.of(problem), slack)
    if window.problem is None:
        return window.offset
    x_max, tilt, size = circle(window.problem, window, slack)
    used = 2 * x_max * xi_used / math.pi
    M, filter = max(points_needed(window.problem, x_max, tilt, slack / size), 4 * used), None
    most = min(max(work / window.problem.N, (2 if filtered else 8) * used), MOST_POINTS)
    if most < M:
        M, filter = min(most, max(16 * used, 2**16)), Exponential(10)
    grid = Grid(smooth_length(int(M)), x_max, -tilt)
    recursion = Recursion(window.problem, window, grid, filter)
    recursion.series = None
    return window.offset + recursion.value()


def truth(case: Case, result: Result, work: int) -> float:
    option, market, _ = case
    method = result.method
    slack, xi_used = 1e-6 * method.slack, math.pi * method.M / (2 * method.x_max)
    with np.errstate(all="ignore"):
        problem = Problem.of(*case)
        value = finer(problem, slack, xi_used, bool(method.filter), work)
        if option.knock == "in":
            value = finer(problem.european(), slack, xi_used, bool(method.filter), work) - value
    return market.spot * math.exp(-market.rate * option.maturity) * value


def trial(seed: int, work: int = 2**26) -> Trial:
    case = random_case(seed)
    accuracy = case.market.spot * 10 ** np.random.default_rng([1, seed]).uniform(-12, -3)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        result = price(*case, accuracy=accuracy)
    seconds = time.process_time() - start
    error = abs(result.value - truth(case, result, work))
    return Trial(seed, type(case.process).__name__, result.converged, error, result.error, seconds)


def report(trials: list[Trial]) -> None:
    heading("Model", "Converged", "Exceeded", "Worst error / estimate", "Unconverged", "Exceeded")
    for model in [*dict.fromkeys(t.model for t in trials), "All"]:
        own = [t for t in trials if model in (t.model, "All")]
        good, rest = ([t for t in own if t.converged == flag] for flag in (True, False))
        worst = max((t.error / t.estimate for t in good), default=math.nan)
        over = [sum(not t.error <= t.estimate for t in group) for group in (good, rest)]
        row(model, len(good), over[0], f"{worst:.2f}", len(rest), over[1])
    median, slow, most = np.quantile([t.seconds for t in trials], [0.5, 0.9, 1])
    print(f"CPU seconds a price: median {median:.4f}, 90% {slow:.2f}, most {most:.1f}")
    for t in trials:
        if not t.error <= t.estimate:
            print("Exceeded:", t)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--first", type=int, default=200_000, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    with multiprocessing.Pool(args.workers) as pool:
        report(pool.map(trial, range(args.first, args.first + args.cases), chunksize=1))


if __name__ == "__main__":
    main()
