"""A ladder's time over that of a loop over its prices, with `accuracy=`, on seeded cases.

python -m benchmarks.ladders [COUNT]

The ladders have 2 to 20 spots, strikes or both, from close together to far apart.
"""

import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.cases import Case, log_uniform, random_case
from benchmarks.spikes import timed
from benchmarks.tables import heading, row
from pricers import AccuracyWarning, jit, price, price_ladder

TARGET = 1.5


def drawn(seed: int) -> tuple[Case, dict[str, Any], dict[str, Any]]:
    """A case, its spots and strikes, and the other arguments."""
    case, rng = random_case(seed), np.random.default_rng([seed, 1])
    spots, strikes = [(2, 1), (3, 1), (5, 1), (20, 1), (1, 2), (1, 3), (1, 20), (3, 3)][seed % 8]
    spread = log_uniform(rng, 0.02, 0.7)
    rungs = {
        "spots": case.market.spot * np.exp(rng.uniform(-spread, spread, spots)),
        "strikes": case.option.strike * np.exp(rng.uniform(-spread, spread, strikes)),
    }
    accuracy = log_uniform(rng, 1e-10, 1e-5) * case.market.spot
    return case, rungs, {"accuracy": accuracy, "greeks": bool(rng.random() < 0.3)}


def seconds(seed: int) -> tuple[float, float]:
    """Of the ladder and of the loop: the least of up to five turns each."""
    (option, market, process), rungs, how = drawn(seed)

    def loop() -> None:
        for spot in rungs["spots"]:
            for strike in rungs["strikes"]:
                price(replace(option, strike=strike), replace(market, spot=spot), process, **how)

    turns: list[list[float]] = []
    while len(turns) < 5 and np.sum(turns) < 0.5:
        ladder = timed(price_ladder, option, market, process, **rungs, **how)[1]
        turns.append([ladder, timed(loop)[1]])
    return tuple(np.min(turns, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    jit.engage()
    for seed in range(9):  # Loads the compiled loops.
        seconds(seed)
    times = np.array([seconds(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 800)])
    ratios = times[:, 0] / times[:, 1]
    heading("Ladders", "Median", "Worst", f"Over {TARGET}")
    row(
        len(ratios), f"{np.median(ratios):.2f}", f"{ratios.max():.2f}", int((ratios > TARGET).sum())
    )
    for seed in np.flatnonzero(ratios > TARGET):
        print(f"seed {seed}: {1e3 * times[seed, 0]:.1f} ms against {1e3 * times[seed, 1]:.1f}")
