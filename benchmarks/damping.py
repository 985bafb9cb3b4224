"""How often the automatic damping is far worse than none.

It is "far worse" if its error is above 1e-9 of the contract's size, and a thousand times the error
with `damping=0`. The target is at most 1 contract in 1,000.
"""

import math
import sys
import warnings
from dataclasses import replace

import numpy as np

from benchmarks.cases import Case
from benchmarks.tables import heading, row
from pricers import (
    FGM,
    FL,
    AccuracyWarning,
    BarrierOption,
    Exponential,
    Gaussian,
    Kou,
    Market,
    Merton,
    price,
)

METHODS = {"FL": FL(1024), "FGM-E": FGM(1024, Exponential(12))}
DATES = (1, 2, 3, 4, 12, 26, 52, 104, 252, 504)
NOTICEABLE, FAR = 1e-9, 1000.0


def diffusion_case(seed: int, exotic: bool = False) -> Case:
    """A call or put, or any contract if `exotic`. Its levels may be far out for its volatility."""
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    sigma, rate, maturity = log_uniform(0.01, 0.6), log_uniform(0.05, 10), log_uniform(1 / 52, 3)
    process = (
        Gaussian(sigma),
        Merton(sigma, rate, rng.uniform(-0.25, 0.1), log_uniform(0.01, 0.3)),
        Kou(sigma, rate, rng.uniform(), log_uniform(3, 60), log_uniform(2, 50)),
    )[seed % 3]
    lower, upper = math.exp(-log_uniform(0.01, 0.7)), math.exp(log_uniform(0.01, 0.7))
    barriers = [(lower, upper), (lower, upper), (lower, None), (None, upper)][rng.integers(4)]
    strike = math.exp(rng.normal() * rng.choice([0.02, 0.15]))
    payoff, dates = str(rng.choice(["call", "put"])), int(rng.choice(DATES))
    option = BarrierOption(payoff, strike, maturity, dates, *barriers)
    if exotic:
        option = replace(
            option,
            payoff=str(rng.choice([payoff, f"digital-{payoff}", "cash"])),
            knock="in" if rng.random() < 0.25 else "out",
            rebate=rng.choice([0, log_uniform(0.001, 1)]),
            rebate_at=str(rng.choice(["hit", "expiry"])),
        )
    return Case(option, Market(1.0, rng.uniform(-0.02, 0.1), rng.uniform(0, 0.05)), process)


def errors(case: Case, method: FL | FGM, exact: float) -> tuple[float, float]:
    """With the automatic damping, and with none."""

    def error(damping: float | None) -> float:
        try:
            return abs(price(*case, replace(method, damping=damping)).value - exact)
        except ArithmeticError:
            return math.inf

    return error(None), error(0.0)


def far_worse(error: float, other: float) -> bool:
    return error > NOTICEABLE and error > FAR * other


def main(count: int) -> None:
    warnings.simplefilter("ignore", AccuracyWarning)
    heading("Contracts", "Count", "Method", "Far worse than none", "Far better", "Seeds of worse")
    for name, exotic in (("Calls and puts", False), ("Every payoff, with rebates", True)):
        cases = [diffusion_case(seed, exotic) for seed in range(count)]
        exact = [price(*case, accuracy=1e-12).value for case in cases]
        for label, method in METHODS.items():
            pairs = [errors(case, method, value) for case, value in zip(cases, exact, strict=True)]
            worse = [seed for seed, pair in enumerate(pairs) if far_worse(*pair)]
            better = sum(far_worse(none, automatic) for automatic, none in pairs)
            row(name, count, label, len(worse), better, " ".join(map(str, worse[:10])))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3000)
