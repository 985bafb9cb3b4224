"""Seeded random contracts, markets and processes, wide enough to include the hard ones."""

import math
from typing import NamedTuple

import numpy as np

from pricers import (
    CGMY,
    NIG,
    VG,
    BarrierOption,
    Gaussian,
    Kou,
    LevyProcess,
    LogStable,
    Market,
    Meixner,
    Merton,
    MixedTemperedStable,
)

MODELS = (Gaussian, Merton, Kou, NIG, VG, CGMY, Meixner, LogStable, MixedTemperedStable)
DATES = (1, 2, 3, 4, 6, 12, 26, 34, 35, 52, 104, 252, 504)


class Case(NamedTuple):
    option: BarrierOption
    market: Market
    process: LevyProcess


def random_case(seed: int, dates: tuple[int, ...] = DATES) -> Case:
    """The models take turns. One case in ten starts on or beyond a barrier."""
    rng = np.random.default_rng(seed)
    process = random_process(MODELS[seed % len(MODELS)], rng)
    market = Market(log_uniform(rng, 0.1, 200), rng.uniform(-0.02, 0.1), rng.uniform(0, 0.05))
    maturity = log_uniform(rng, 0.02, 10)
    width = 0.25 * maturity**0.4
    below, above = (width * log_uniform(rng, 0.08, 2.5) for _ in range(2))
    shift = rng.choice([0, below, -above, 1.1 * below, -1.1 * above], p=[0.9, *[0.025] * 4])
    lower, upper = (market.spot * math.exp(x + shift) for x in (-below, above))
    lower, upper = [(lower, upper), (lower, None), (None, upper), (None, None)][
        rng.choice(4, p=[0.35, 0.3, 0.3, 0.05])
    ]
    option = BarrierOption(
        payoff=str(rng.choice(["call", "put"])),
        strike=market.spot * math.exp(0.6 * width * rng.normal()),
        maturity=maturity,
        dates=rng.choice(dates),
        lower=lower,
        upper=upper,
        knock="in" if rng.random() < 0.2 else "out",
    )
    return Case(option, market, process)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_process(model: type[LevyProcess], rng: np.random.Generator) -> LevyProcess:
    between, volatility = rng.uniform, log_uniform(rng, 0.05, 0.6)
    diffusion = 0.0 if rng.random() < 0.1 else volatility
    up, down = log_uniform(rng, 2.5, 50), log_uniform(rng, 2, 40)
    if model is Gaussian:
        return Gaussian(volatility)
    if model is Merton:
        return Merton(
            diffusion, log_uniform(rng, 0.1, 10), between(-0.25, 0.1), log_uniform(rng, 0.01, 0.3)
        )
    if model is Kou:
        return Kou(diffusion, log_uniform(rng, 0.1, 10), between(0, 1), up, down)
    if model is NIG:
        return NIG((up + down) / 2, (down - up) / 2, log_uniform(rng, 0.1, 1.5))
    if model is VG:
        return VG(between(-0.35, 0.15), volatility, log_uniform(rng, 0.02, 0.8))
    if model is CGMY:
        Y = between(-0.3, 1.95)
        return CGMY(
            volatility**2 / math.gamma(2 - Y) / (up ** (Y - 2) + down ** (Y - 2)), down, up, Y
        )
    if model is Meixner:
        return Meixner(log_uniform(rng, 0.05, 0.8), between(-2, 1), log_uniform(rng, 0.2, 4))
    if model is LogStable:
        return LogStable(between(1.1, 2), volatility / 2)
    a = log_uniform(rng, 1, 20)
    sigma = volatility / math.sqrt(a)
    return MixedTemperedStable(between(-3, 1), sigma, a, between(0.2, 2), up, down)
