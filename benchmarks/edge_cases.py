"""Seeded cases for the audit: every process and contract, with the edges where pricers break."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.cases import MODELS, Case, log_uniform, random_process
from pricers import NIG, BarrierOption, Gaussian, Kou, LevyProcess, Market, Merton

PAYOFFS = {"call": 0.3, "put": 0.3, "digital-call": 0.13, "digital-put": 0.13, "cash": 0.14}
DATES = (1, 2, 3, 4, 6, 12, 12, 26, 52, 52, 104, 252)


class Request(NamedTuple):
    case: Case
    accuracy: float
    greeks: bool


def request(seed: int) -> Request:
    """The models take turns. The accuracy is from 1e-11 to 1e-4 of the case's size."""
    rng = np.random.default_rng([12, seed])
    process = _at_an_edge(random_process(MODELS[seed % len(MODELS)], rng), rng)
    market = Market(log_uniform(rng, 0.01, 1e5), rng.uniform(-0.02, 0.1), rng.uniform(0, 0.05))
    maturity = log_uniform(rng, 1 / 365, 10)
    width = 0.25 * maturity**0.4
    option = BarrierOption(
        str(rng.choice(list(PAYOFFS), p=list(PAYOFFS.values()))),
        market.spot * math.exp(0.6 * width * rng.normal() * (rng.random() > 0.1)),
        maturity,
        _dates(maturity, rng),
        *_barriers(market.spot, width, rng),
        knock="in" if rng.random() < 0.2 else "out",
        rebate_at=str(rng.choice(["hit", "expiry"])),
    )
    size = option.size(market)
    if rng.random() < 0.25:
        option = replace(option, rebate=size * log_uniform(rng, 0.002, 0.2))
    accuracy = size * 10 ** rng.uniform(-11, -4)
    return Request(Case(option, market, process), accuracy, bool(rng.random() < 0.3))


def _at_an_edge(process: LevyProcess, rng: np.random.Generator) -> LevyProcess:
    """Now and then: a σ near 0.01, no diffusion, jumps of one size or one sign, or a sharp NIG."""
    edge = rng.random()
    if isinstance(process, Gaussian | Merton | Kou) and edge < 0.15:
        return replace(process, sigma=log_uniform(rng, 0.007, 0.015))
    if isinstance(process, Merton) and edge < 0.3:
        return replace(process, sigma=0.0, delta=0.0)
    if isinstance(process, Merton) and edge < 0.4:
        return replace(process, delta=log_uniform(rng, 1e-4, 1e-2) * (edge < 0.35))
    if isinstance(process, Kou) and edge < 0.25:
        return replace(process, sigma=0.0)
    if isinstance(process, Kou) and edge < 0.35:
        return replace(process, sigma=process.sigma * (edge < 0.3), p=float(rng.integers(2)))
    if isinstance(process, NIG) and edge < 0.15:
        return replace(process, delta=log_uniform(rng, 0.01, 0.1))
    return process


def _dates(maturity: float, rng: np.random.Generator) -> int | list[float]:
    """A count, or else business days, or a few times at random. None is under an hour apart."""
    count, kind = min(int(rng.choice(DATES)), math.ceil(8760 * maturity)), rng.random()
    if kind < 0.8:
        return count
    if kind < 0.9:
        steps = np.where(np.arange(count) % 5 == rng.integers(5), 3.0, 1.0)
    else:
        steps = np.exp(rng.uniform(-2, 0, min(count, 6)))
    times: list[float] = (maturity * np.cumsum(steps) / steps.sum()).tolist()
    return times


def _barriers(spot: float, width: float, rng: np.random.Generator) -> list[float | None]:
    """One case in eight starts on or beyond a barrier, and one in twelve has a corridor of 2%."""
    below, above = (width * log_uniform(rng, 0.08, 2.5) for _ in range(2))
    kept = [(1, 1), (1, 0), (0, 1), (0, 0)][rng.choice(4, p=[0.3, 0.3, 0.3, 0.1])]
    if rng.random() < 1 / 12:
        below = rng.uniform(0.002, 0.018)
        above, kept = 0.02 - below, (1, 1)
    shift = rng.choice([0, below, -above, 1.1 * below, -1.1 * above], p=[7 / 8, *[1 / 32] * 4])
    ends = zip((-below, above), kept, strict=True)
    return [spot * math.exp(x + shift) if keep else None for x, keep in ends]
