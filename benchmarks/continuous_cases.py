"""Seeded cases under continuous monitoring, with constant terms, for the audit and the tests."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.cases import MODELS, log_uniform, random_process
from pricers import BarrierOption, Gaussian, Kou, LevyProcess, LookbackOption, Market, Merton
from pricers.contracts import Option

PAYOFFS = {"call": 0.3, "put": 0.3, "digital-call": 0.12, "digital-put": 0.12, "cash": 0.16}


class Asked(NamedTuple):
    option: Option
    market: Market
    process: LevyProcess
    accuracy: float
    greeks: bool


def asked(seed: int) -> Asked:
    """The models take turns, and one case in six is a lookback.

    Maturities run from a day to thirty years, and the accuracy from 1e-10 to 1e-5 of the size.
    """
    rng = np.random.default_rng([23, seed])
    process = _at_an_edge(random_process(MODELS[seed % len(MODELS)], rng), rng)
    market = Market(log_uniform(rng, 0.01, 1e5), rng.uniform(-0.02, 0.1), rng.uniform(0, 0.05))
    maturity = log_uniform(rng, 1 / 365, 30)
    draw = _lookback if rng.random() < 1 / 6 else _barrier
    option = draw(market, maturity, 0.25 * maturity**0.4, rng)
    accuracy = option.size(market) * 10 ** rng.uniform(-10, -5)
    return Asked(option, market, process, accuracy, bool(rng.random() < 0.4))


def _at_an_edge(process: LevyProcess, rng: np.random.Generator) -> LevyProcess:
    """Now and then a σ near 0.01, no diffusion, or jumps of one sign."""
    edge = rng.random()
    if isinstance(process, Gaussian | Merton | Kou) and edge < 0.15:
        return replace(process, sigma=log_uniform(rng, 0.007, 0.015))
    if isinstance(process, Kou) and edge < 0.3:
        return replace(process, sigma=process.sigma * (edge < 0.22), p=float(rng.integers(2)))
    return process


def _barrier(market: Market, maturity: float, width: float, rng: np.random.Generator) -> Option:
    """One case in twelve has a corridor of 1%, a spot 0.01% from a barrier, or a barrier at the
    forward."""
    distances = [width * log_uniform(rng, 0.08, 2.5) for _ in range(2)]
    kept = [[1, 1], [1, 0], [0, 1]][rng.integers(3)]
    edge, side = rng.integers(12), rng.integers(2)
    carried = (market.rate - market.dividend) * maturity
    if edge == 0:
        below = rng.uniform(0.001, 0.009)
        distances, kept = [below, 0.01 - below], [1, 1]
    elif edge == 1:
        distances[side], kept[side] = 1e-4, 1
    elif edge == 2:
        side = int(carried > 0)
        distances[side], kept[side] = abs(carried) * rng.uniform(0.5, 1.5), 1
    ends = zip((-1, 1), distances, kept, strict=True)
    option = BarrierOption(
        str(rng.choice(list(PAYOFFS), p=list(PAYOFFS.values()))),
        market.spot * math.exp(0.6 * width * rng.normal() * (rng.random() > 0.1)),
        maturity,
        "continuous",
        *(market.spot * math.exp(sign * d) if keep else None for sign, d, keep in ends),
        knock="in" if rng.random() < 0.2 else "out",
        rebate_at=str(rng.choice(["hit", "expiry"])),
    )
    rebate = option.size(market) * log_uniform(rng, 0.002, 0.2)
    return replace(option, rebate=rebate * (rng.random() < 0.25))


def _lookback(market: Market, maturity: float, width: float, rng: np.random.Generator) -> Option:
    payoff, fixed = str(rng.choice(["call", "put"])), rng.random() < 0.5
    side = 1 if (payoff == "call") == fixed else -1
    strike = market.spot * math.exp(0.6 * width * rng.normal()) if fixed else None
    so_far = market.spot * math.exp(side * width * log_uniform(rng, 0.01, 2))
    extremum = [None, market.spot, so_far][rng.choice(3, p=[0.4, 0.1, 0.5])]
    return LookbackOption(payoff, strike, maturity, "continuous", extremum)
