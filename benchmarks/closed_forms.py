"""Prices by closed forms and Poisson sums, which share no code with the engines."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.cases import Case
from benchmarks.own_processes import Sum
from pricers import (
    VG,
    AccuracyWarning,
    BarrierOption,
    Gaussian,
    LookbackOption,
    Market,
    Merton,
    Result,
    Steps,
    price,
)

# The rounding of these sums, in units of the case's size, or of a Greek itself.
ROUNDING = 2e-13
# `by_paths` gives NaN if more paths than this differ.
MOST_PATHS = 30_000


def closed_form(option: BarrierOption, market: Market, process: Any) -> Result | None:
    """For any contract if jumps have one size, and for Europeans if the law is a normal mixture."""
    size = max(option.size(market), (option.strike or 0) * (option.payoff == "put"))
    if isinstance(process, Merton) and process.sigma == process.delta == 0:
        return Result(by_counts(option, market, [process.lam], [process.mu]), ROUNDING * size)
    if option.lower or option.upper or option.knock == "in" or option.payoff == "cash":
        return None
    mixture = _mixture(Case(option, market, process))
    if mixture is None:
        return None
    value, delta, gamma = (mixture[0] @ each for each in _normal(option, market, *mixture[1:]))
    if isinstance(process, VG | Sum):  # VG's quadrature is fitted to the price alone.
        return Result(value, 10 * ROUNDING * size)
    # A log-price is rounded by 1e-16, which a narrow normal magnifies.
    sharp = ROUNDING / math.sqrt(mixture[2][mixture[2] > 0].min())
    errors = (sharp * (abs(g) + size / market.spot**n) for n, g in ((1, delta), (2, gamma)))
    return Result(value, ROUNDING * size, True, 0.0, None, "", delta, gamma, *errors)


def _mixture(case: Case) -> tuple[Any, Any, Any] | None:
    """The weights of normal laws, the shift of each one's log-forward, and its variance."""
    process, T = case.process, case.option.maturity
    if isinstance(process, Sum):
        a, b = (_mixture(case._replace(process=part)) for part in (process.a, process.b))
        if a is None or b is None:
            return None
        joins = np.multiply.outer, np.add.outer, np.add.outer
        weights, shift, variance = (j(p, q).ravel() for j, p, q in zip(joins, a, b, strict=True))
        return weights, shift, variance
    if isinstance(process, Gaussian):
        return np.ones(1), np.zeros(1), np.array([process.sigma**2 * T])
    if isinstance(process, Merton):
        n, jump = _counts(process.lam * T), process.mu + process.delta**2 / 2
        shift = n * jump - process.lam * T * math.expm1(jump)
        variance = process.sigma**2 * T + n * process.delta**2
        return stats.poisson.pmf(n, process.lam * T), shift, variance
    if isinstance(process, VG):
        # The trapezoid rule in y, with the gamma clock at ν·exp(y − e^−y): both its ends fall fast.
        shape, growth = T / process.nu, process.theta + process.sigma**2 / 2
        y = np.arange(-12, 9, 2.0**-9)
        log_clock = y - np.exp(-y)
        density = shape * log_clock - np.exp(log_clock)
        weights = np.exp(density - density.max()) * (1 + np.exp(-y))
        clock = process.nu * np.exp(log_clock)[weights > 1e-200]
        shift = growth * clock + shape * math.log1p(-process.nu * growth)
        return weights[weights > 1e-200] / weights.sum(), shift, process.sigma**2 * clock
    return None


def _normal(option: BarrierOption, market: Market, shift: Any, variance: Any) -> tuple[Any, ...]:
    """Black and Scholes's price, delta and gamma."""
    assert option.strike is not None
    S, K, T = market.spot, option.strike, option.maturity
    sign, discount = -1 if option.payoff.endswith("put") else 1, math.exp(-market.rate * T)
    growth, sd = (market.rate - market.dividend) * T + shift, np.sqrt(np.maximum(variance, 1e-100))
    d2 = (math.log(S / K) + growth) / sd - sd / 2
    cash, density = discount * special.ndtr(sign * d2), discount * stats.norm.pdf(d2) / (S * sd)
    if option.payoff.startswith("digital"):
        return cash, sign * density, -sign * density * (d2 + sd) / (S * sd)
    delta = sign * discount * np.exp(growth + special.log_ndtr(sign * (d2 + sd)))
    return S * delta - sign * K * cash, delta, K / S * density


def _counts(mean: float) -> Any:
    return np.arange(int(1.5 * mean + 11 * math.sqrt(mean)) + 22)


def by_counts(
    option: BarrierOption, market: Market, rates: Sequence[float], sizes: Sequence[float]
) -> float:
    """Any contract, under jumps of these sizes alone. The state is the count of each kind."""
    T, r = option.maturity, market.rate
    drift = r - market.dividend - sum(a * math.expm1(b) for a, b in zip(rates, sizes, strict=True))
    counts = [_counts(rate * T) for rate in rates]
    jumped: Any = sum(np.ix_(*(n * size for n, size in zip(counts, sizes, strict=True))))
    free = np.zeros_like(jumped)
    free.flat[0] = 1.0
    alive, rebate = free.copy(), 0.0
    for t, dt in zip(option.times, np.diff(option.times, prepend=0), strict=True):
        for axis, (n, rate) in enumerate(zip(counts, rates, strict=True)):
            chance = np.exp(special.xlogy(n, rate * dt) - rate * dt - special.gammaln(n + 1))
            step = np.triu(chance[n - n[:, None]])
            free, alive = ((p.swapaxes(axis, -1) @ step).swapaxes(axis, -1) for p in (free, alive))
        level = market.spot * np.exp(drift * t + jumped)
        hit = (level <= (option.lower or 0)) | (level >= (option.upper or np.inf))
        rebate += alive[hit].sum() * math.exp(-r * (t if option.rebate_at == "hit" else T))
        alive = alive * ~hit
    paid = _payoff(option, level)
    if option.knock == "in":
        return math.exp(-r * T) * float(((free - alive) * paid).sum() + option.rebate * alive.sum())
    return math.exp(-r * T) * float((alive * paid).sum()) + option.rebate * rebate


def by_paths(option: Any, market: Market, rate: float, size: float) -> float:
    """Any contract with any terms, under jumps of one size alone, by following every path.

    Paths that have the same price and the same history, as far as the payoff cares, are merged.
    """
    T, lookback = option.maturity, isinstance(option, LookbackOption)
    dates = np.array(option.times)
    dividends = {}
    for t, amount in market.cash_dividends.items():
        near = dates[np.abs(dates - t).argmin()]
        if t <= T:
            dividends[near if abs(near - t) < 1e-9 else t] = amount
    side = 1 if (option.payoff == "call") == (option.strike is not None) else -1
    # A path's mark is its extremum times the side, or else 1 once it has hit a barrier.
    mark = max(side * market.spot, side * (option.extremum or market.spot)) if lookback else 0.0
    S, marks, chance = np.array([market.spot]), np.array([float(mark)]), np.ones(1)
    now, rebate = 0.0, 0.0
    for t in sorted({*option.times, *dividends}):
        n = _counts(rate * (t - now))
        carry = _accrued(market.rate, now, t) - _accrued(market.dividend, now, t)
        growth = np.exp(carry - rate * (t - now) * math.expm1(size) + n * size)
        chance = np.outer(chance, stats.poisson.pmf(n, rate * (t - now))).ravel()
        S = np.maximum(np.outer(S, growth).ravel() - dividends.get(t, 0.0), 0.0)
        marks, now = marks.repeat(n.size), t
        if t in option.times and lookback:
            marks = np.maximum(marks, side * S)
        elif t in option.times:
            lower, upper = (b(t) if callable(b) else b for b in (option.lower, option.upper))
            hit = (marks == 0) & (((lower or -1) >= S) | ((upper or math.inf) <= S))
            paid = t if option.rebate_at == "hit" else T
            rebate += chance[hit].sum() * math.exp(-_accrued(market.rate, 0, paid))
            marks[hit] = 1
        S, marks, chance = (
            each[chance * (1 + S / market.spot) > 1e-21] for each in (S, marks, chance)
        )
        keys = np.round(np.log(np.abs([S, marks]) + 1e-300) * 1e11)
        _, first, group = np.unique(keys[0] + 1j * keys[1], return_index=True, return_inverse=True)
        S, marks, chance = S[first], marks[first], np.bincount(group, chance)
        if S.size > MOST_PATHS:
            return math.nan
    discount = math.exp(-_accrued(market.rate, 0, T))
    if lookback:
        return discount * float(chance @ np.maximum(marks - side * (option.strike or S), 0))
    payoff = _payoff(option, S)
    if option.knock == "in":
        return discount * float(chance @ np.where(marks, payoff, option.rebate))
    return discount * float(chance @ (payoff * (1 - marks))) + option.rebate * rebate


def by_spitzer(option: LookbackOption, market: Market, process: Any) -> Result:
    """A new floating lookback on even dates with flat rates, from European prices.

    By Spitzer's identity, the mean m[n] of the extremum over n dates is Σ e[j]·m[n − j]/n, where
    e[j] is the mean of the extremum of today's price and that on date j alone.
    """
    N, side, unit = option.count, 1 if option.payoff == "put" else -1, replace(market, spot=1.0)
    alone, doubt = [], 0.0
    for j, t in enumerate(option.times, 1):
        european = BarrierOption("call" if side > 0 else "put", 1.0, t, 1)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            result = price(european, unit, process, accuracy=1e-12)
        alone.append(1 + side * result.value * math.exp(market.rate * t))
        doubt += result.error * math.exp(market.rate * t) / j
    means = [1.0]
    for n in range(1, N + 1):
        means.append(math.fsum(e * m for e, m in zip(alone, means[::-1], strict=False)) / n)
    T, worth = option.maturity, market.spot * math.exp(-market.rate * option.maturity)
    value = side * worth * (means[-1] - math.exp((market.rate - market.dividend) * T))
    return Result(value, worth * max(means) * (doubt + ROUNDING))


def _payoff(option: BarrierOption, level: Any) -> Any:
    gain = (level - (option.strike or 0)) * (-1 if option.payoff.endswith("put") else 1)
    if option.payoff in ("call", "put"):
        return np.maximum(gain, 0)
    return 1.0 * ((gain > 0) | (option.payoff == "cash"))


def _accrued(rate: float | Steps, start: float, end: float) -> float:
    """The integral of a rate."""
    if not isinstance(rate, Steps):
        return rate * (end - start)
    edges = np.clip([0.0, *rate.times[:-1], math.inf], start, end)
    return float(np.diff(edges) @ np.array(rate.values))
