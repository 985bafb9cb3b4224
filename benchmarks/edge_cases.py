"""Seeded cases for the audit: every process and contract, with the edges where pricers break.

Each of `GROUPS` makes a request from a seed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.cases import MODELS, Case, log_uniform, random_process
from benchmarks.own_processes import Sum, TextbookCGMY
from pricers import (
    CGMY,
    NIG,
    VG,
    BarrierOption,
    Gaussian,
    Kou,
    LevyProcess,
    LogStable,
    LookbackOption,
    Market,
    Meixner,
    Merton,
    MixedTemperedStable,
    Steps,
)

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


def with_terms(seed: int) -> Request:
    """Such a case with one or more of: stepped barriers, a window, curves and cash dividends."""
    (option, market, process), accuracy, greeks = request(1_000_008 + seed)
    rng, T = np.random.default_rng([22, seed]), option.maturity
    kinds = rng.random(4) < (0.4, 0.2, 0.4, 0.45)
    if not (option.lower or option.upper) or option.count == 1:
        kinds[3] = True
    elif not kinds.any():
        kinds[rng.integers(4)] = True
    if kinds[0] or kinds[1]:
        ends = np.append(_times(option, rng, rng.integers(1, 4)), 2 * T)
        moves = np.exp(0.1 * T**0.4 * rng.normal(size=ends.size) * kinds[0])
        stepped = {}
        for side in ("lower", "upper"):
            if level := getattr(option, side):
                levels = np.where(kinds[1] & (rng.random(ends.size) < 0.4), None, level * moves)
                stepped[side] = Steps(dict(zip(ends, levels, strict=True)))
        option = replace(option, **stepped)
    if kinds[2]:
        market = _curved(market, option, rng)
    if kinds[3]:
        times = _times(option, rng, rng.integers(1, 5))
        shares = np.exp(rng.uniform(math.log(0.002), math.log(0.04), times.size))
        if rng.random() < 0.1:
            shares[rng.integers(times.size)] = rng.uniform(0.2, 1.1)
        market = replace(market, cash_dividends=dict(zip(times, market.spot * shares, strict=True)))
    return Request(Case(option, market, _now_and_then_own(process, rng)), accuracy, greeks)


def lookback(seed: int) -> Request:
    """Floating or fixed, new or seasoned. Four in ten are new and floating, with flat rates."""
    (barrier, market, process), accuracy, greeks = request(2_000_007 + seed)
    rng, spot = np.random.default_rng([24, seed]), market.spot
    payoff, plain = str(rng.choice(["call", "put"])), rng.random() < 0.4
    strike = None if plain or rng.random() < 0.4 else barrier.strike
    extremum = None
    if not plain and rng.random() < 0.5:
        side = 1 if (payoff == "call") == (strike is not None) else -1
        extremum = spot * math.exp(side * 0.25 * barrier.maturity**0.4 * log_uniform(rng, 0.01, 2))
    option = LookbackOption(payoff, strike, barrier.maturity, barrier.dates, extremum)
    if not plain and rng.random() < 0.3:
        market = _curved(market, barrier, rng)
    accuracy *= spot / barrier.size(market)
    return Request(Case(option, market, _now_and_then_own(process, rng)), accuracy, greeks)


def corner(seed: int) -> Request:
    """Five kinds of case in which an estimate is easily too small, or a bound infinite."""
    rng = np.random.default_rng([20, seed])
    kinds = _spike_off_the_drift, _near_an_atom, _outside_a_corridor, _nearly_normal, _one_way
    market = Market(log_uniform(rng, 0.1, 200), rng.uniform(0, 0.08), rng.uniform(0, 0.04))
    payoff = str(rng.choice(list(PAYOFFS)[:4]))
    option = BarrierOption(payoff, market.spot, log_uniform(rng, 1 / 8760, 1 / 12), 1)
    option, process, digits, greeks = kinds[seed % len(kinds)](option, market, rng)
    accuracy = option.size(market) * 0.1 ** rng.uniform(*digits)
    return Request(Case(option, market, process), accuracy, bool(rng.random() < greeks))


GROUPS = {"constant": request, "corners": corner, "terms": with_terms, "lookbacks": lookback}


def _spike_off_the_drift(option, market, rng):
    """A user's rough law plus jumps of one size, with the strike near where one jump ends."""
    rough = VG(rng.uniform(-0.3, 0.1), log_uniform(rng, 0.1, 0.4), log_uniform(rng, 0.05, 0.5))
    size, T = rng.choice([-1, 1]) * log_uniform(rng, 0.02, 0.2), log_uniform(rng, 1 / 100, 1 / 4)
    process = Sum(rough, Merton(0, log_uniform(rng, 0.005, 1), size, 0))
    drift = market.rate - market.dividend - process.exponent(np.array([-1j]))[0].real
    gap = rng.choice([-1, 1]) * log_uniform(rng, 2e-5, 1e-2)
    strike = market.spot * math.exp(drift * T + size + gap)
    return replace(option, strike=strike, maturity=T), process, (4, 7), 0.0


def _near_an_atom(option, market, rng):
    """Greeks over a short time, with the strike on the spot or near it and no diffusion."""
    process = replace(random_process(Kou, rng), sigma=0.0)
    if rng.random() < 0.3:
        Y, G, M = rng.uniform(-1.5, -0.1), log_uniform(rng, 5, 30), log_uniform(rng, 5, 30)
        process = CGMY(log_uniform(rng, 0.3, 5) / math.gamma(-Y) / (G**Y + M**Y), G, M, Y)
    gap = rng.choice([0, -1, 1]) * log_uniform(rng, 1e-6, 1e-2)
    return replace(option, strike=market.spot * math.exp(gap)), process, (5, 10), 1.0


def _outside_a_corridor(option, market, rng):
    """A short step and next to no diffusion, so that only a jump can reach the corridor."""
    sigma = log_uniform(rng, 1e-5, 1e-2) * (rng.random() < 0.8)
    near, side = log_uniform(rng, 1e-4, 1e-2), rng.choice([-1, 1])
    lower, upper = np.sort(market.spot * np.exp(side * near * np.array([1, rng.uniform(1.2, 4)])))
    payoff, dates = str(rng.choice(["cash", option.payoff])), int(rng.choice([1, 1, 1, 2, 5]))
    option = replace(option, payoff=payoff, dates=dates, lower=lower, upper=upper)
    return option, replace(random_process(Kou, rng), sigma=sigma), (5, 10), 0.3


def near_gaussian(n: float, variance: float = 0.04) -> list[LevyProcess]:
    """Each process with about that variance, and jumps about 1/n in size."""
    half, sigma = variance / 2, math.sqrt(variance)
    return [
        *(CGMY(half * n ** (2 - Y) / math.gamma(2 - Y), n, 1.1 * n, Y) for Y in (-3.5, 0.5, 1.5)),
        Kou(0, half * n * n, 0.5, n, n),
        Merton(0, variance * n * n, 0, 1 / n),
        NIG(n, 1, variance * n),
        VG(-0.1, sigma, 1 / n**2),
        Meixner(1 / n, 0, 2 * variance * n * n),
        LogStable(2 - 1 / n, math.sqrt(half)),
        MixedTemperedStable(-1, sigma / n, n * n, 1.3, n, n),
    ]


def _nearly_normal(option, market, rng):
    processes = near_gaussian(log_uniform(rng, 3e3, 1e7), log_uniform(rng, 0.01, 0.2))
    process, digits = processes[rng.integers(len(processes))], (9, 12)
    if isinstance(process, CGMY) and process.M < 1e5 and rng.random() < 0.5:
        process, digits = TextbookCGMY(**process.parameters), (4, 6)
    strike, T = market.spot * math.exp(0.1 * rng.normal()), log_uniform(rng, 0.2, 3)
    return replace(option, strike=strike, maturity=T), process, digits, 0.5


def _one_way(option, market, rng):
    """One barrier, and large jumps only away from it; or else CGMY with a Y near 2."""
    up, T = rng.random() < 0.5, log_uniform(rng, 0.1, 3)
    process = Kou(0, log_uniform(rng, 0.5, 8), float(up), *(log_uniform(rng, 2, 10) for _ in "ud"))
    if rng.random() < 0.25:
        process = CGMY(log_uniform(rng, 0.01, 1), 5, 5, 2 - log_uniform(rng, 1e-4, 0.05))
    level = market.spot * math.exp(log_uniform(rng, 0.03, 0.4) * (-1 if up else 1))
    payoff = option.payoff.replace("put", "call") if up else option.payoff.replace("call", "put")
    strike, dates = market.spot * math.exp(0.4 * rng.normal()), int(rng.choice([1, 1, 2, 4]))
    option = BarrierOption(payoff, strike, T, dates, **{"lower" if up else "upper": level})
    return option, process, (4, 9), 0.5


def _times(option: BarrierOption, rng: np.random.Generator, count: int) -> np.ndarray:
    """Up to so many rising times. One in four is a monitoring date, the maturity among them."""
    anywhere, dates = option.maturity * rng.uniform(0.01, 1, count), rng.choice(option.times, count)
    return np.unique(np.where(rng.random(count) < 0.25, dates, anywhere))


def _curved(market: Market, option: BarrierOption, rng: np.random.Generator) -> Market:
    def curve(low: float, high: float) -> Steps:
        ends = np.append(_times(option, rng, rng.integers(1, 6)), 2 * option.maturity)
        return Steps(dict(zip(ends, rng.uniform(low, high, ends.size), strict=True)))

    dividend = curve(0, 0.05) if rng.random() < 0.4 else market.dividend
    return replace(market, rate=curve(-0.02, 0.1), dividend=dividend)


def _now_and_then_own(process: LevyProcess, rng: np.random.Generator) -> LevyProcess:
    """One in twenty becomes a user's class, with a few more jumps."""
    return Sum(process, Kou(0, 0.5, 0.4, 20, 12)) if rng.random() < 0.05 else process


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
