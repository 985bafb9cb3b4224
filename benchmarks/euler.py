"""False alarms and misses of FGM's warning that Euler summation has not settled.

The summation's error is the distance from the whole trapezoid rule on the same grid. A false alarm
is a warning where that is under 1e-11 of the contract's size, and a miss is no warning above 1e-9.
On a grid too coarse for the process the two rules also differ, but neither is right. Those cases,
in which the whole rule is not three times nearer the true price, are counted apart.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.cases import Case, random_case
from benchmarks.damping import diffusion_case
from benchmarks.tables import heading, row
from pricers import FGM, BarrierOption, Exponential, Kou, Market, price

METHOD = FGM(2048, Exponential(12))
DATES = (52, 104, 252)
# Lower seeds served to set the threshold.
FIRST_SEED = 1000
EDGES = (0.0, 1e-11, 1e-10, 1e-9, np.inf)


def drifting_case(seed: int) -> Case:
    """The paper's call under Kou with little diffusion and many falls, and so a strong drift."""
    between = np.random.default_rng(seed).uniform
    kou = Kou(between(0.02, 0.15), between(1, 10), between(0, 0.5), between(20, 50), between(4, 15))
    option = BarrierOption("call", 1.1, 1.0, DATES[seed % 3], 0.8, 1.2)
    return Case(option, Market(1.0, 0.05, 0.02), kou)


def exotic_case(seed: int) -> Case:
    case = diffusion_case(seed, exotic=True)
    return case._replace(option=replace(case.option, dates=DATES[seed // 3 % 3]))


FAMILIES = {
    "Every model": lambda seed: random_case(seed, DATES),
    "Every payoff, with rebates": exotic_case,
    "Kou with a strong drift": drifting_case,
}


def outcome(case: Case) -> tuple[float, bool, bool]:
    """The summation's error, whether it was flagged, and whether the grid is to blame instead."""
    result, size = price(*case, METHOD), case.option.size(case.market)
    whole = price(*case, replace(METHOD, euler_terms=case.option.count)).value
    error, coarse = abs(result.value - whole), False
    if error > EDGES[-2] * size:
        exact = price(*case, accuracy=error / 30).value
        coarse = 3 * abs(whole - exact) > abs(result.value - exact)
    return error / size, "Euler" in result.message, coarse


def main(count: int) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    print("Cases flagged, of those with each error")
    heading("Cases", "Under 1e-11", "To 1e-10", "To 1e-9", "Above", "Grid too coarse")
    for name, family in FAMILIES.items():
        errors, flagged, coarse = np.array([outcome(family(seed)) for seed in seeds]).T
        kinds = np.where(coarse, len(EDGES), np.digitize(errors, EDGES)) - 1
        groups = (flagged[kinds == kind] for kind in range(len(EDGES)))
        row(name, *(f"{group.sum():.0f} of {group.size}" for group in groups))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
