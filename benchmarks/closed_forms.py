"""Prices by closed forms, Poisson sums and identities, which share no code with the engines."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mpmath as mp
import numpy as np
from scipy import special, stats

from benchmarks.cases import Case
from benchmarks.own_processes import Sum
from pricers import (
    VG,
    AccuracyWarning,
    BarrierOption,
    Gaussian,
    Kou,
    LogStable,
    LookbackOption,
    Market,
    Merton,
    Result,
    Steps,
    price,
)
from tests.support.oracles import textbook_exponent

# The rounding of these sums, in units of the case's size, or of a Greek itself.
ROUNDING = 2e-13
# `by_paths` gives NaN if more paths than this differ.
MOST_PATHS = 5000
# Spitzer's recursion takes a European price for each date, and is used for up to so many.
MOST_EUROPEANS = 26


def closed_form(option: Any, market: Market, process: Any) -> Result | None:
    """For any contract if jumps have one size, for new floating lookbacks, and for one date.

    With one date, the law must be Kou's with little diffusion, a normal mixture or nearly normal.
    """
    size = max(option.size(market), (option.strike or 0) * (option.payoff == "put"))
    one_size = isinstance(process, Merton) and process.sigma == process.delta == 0
    lookback = isinstance(option, LookbackOption)
    barriers = () if lookback else (option.lower, option.upper)
    changing = any(isinstance(term, Steps) for term in (market.rate, market.dividend, *barriers))
    new_and_floating = lookback and not (changing or option.strike or option.extremum)
    if new_and_floating and option.even and option.count <= MOST_EUROPEANS:
        return by_spitzer(option, market, process)
    if lookback or changing or market.cash_dividends:
        value = by_paths(option, market, process.lam, process.mu) if one_size else math.nan
        return None if math.isnan(value) else Result(value, 10 * ROUNDING * max(size, value))
    if one_size:
        return Result(by_counts(option, market, [process.lam], [process.mu]), ROUNDING * size)
    plain = option.knock == "out" and not option.rebate
    T, one_date = option.maturity, plain and (option.count == 1 or not any(barriers))
    if (
        isinstance(process, Kou)
        and one_date
        and process.sigma**2 * T < 1e-5
        and process.lam * T < 30
    ):
        return by_gamma_laws(option, market, process, size)
    if option.lower or option.upper or option.knock == "in" or option.payoff == "cash":
        return None
    mixture = _mixture(Case(option, market, process))
    if mixture is None:
        return by_cumulant(option, market, process)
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
    if isinstance(process, Merton) and process.lam * T < 1e4:
        n, jump = _counts(process.lam * T), process.mu + process.delta**2 / 2
        shift = n * jump - process.lam * T * math.expm1(jump)
        variance = process.sigma**2 * T + n * process.delta**2
        return stats.poisson.pmf(n, process.lam * T), shift, variance
    if isinstance(process, VG) and T / process.nu < 1e3:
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


def by_cumulant(option: BarrierOption, market: Market, process: Any) -> Result | None:
    """A European's price and Greeks if the law is nearly normal, by Laplace's inversion.

    The exponent is the textbook's in 50 digits, and the trapezoid rule is then exact to rounding.
    """
    name, T = type(process).__name__.lower().removeprefix("textbook"), option.maturity
    if isinstance(process, Sum | LogStable):
        return None
    with mp.workdps(50):
        psi = textbook_exponent(name, process.parameters)
        sd = math.sqrt(-2 * T * psi(0.01).real) / 0.01
        if min(np.abs(process.strip)) * sd < 100 or abs(T * psi(12 / sd).real + 72) > 1:
            return None
        sign, k = (
            -1 if option.payoff.endswith("put") else 1,
            mp.log(mp.mpf(option.strike) / market.spot),
        )
        drift = mp.mpf(market.rate) - market.dividend - psi(-1j).real
        step = 2 * math.pi / (40 * sd + 20 * abs(float(k - T * (drift + psi(-1j).real))))
        s = 0.5 + sign * (1 + 1 / sd) + 1j * step * np.arange(int(12 / (sd * step)))
        terms = np.array([complex(mp.exp(T * (drift * z + psi(-1j * z)) - k * z)) for z in s])
    terms *= sign / s if option.payoff.startswith("digital") else option.strike / (s * (s - 1))
    terms *= np.append(0.5, np.ones(s.size - 1)) * step / math.pi * math.exp(-market.rate * T)
    rows = np.array([terms, terms * s / market.spot, terms * s * (s - 1) / market.spot**2])
    return _with_greeks(rows.real.sum(axis=1), ROUNDING / 10 * np.abs(rows).sum(axis=1))


def by_gamma_laws(option: BarrierOption, market: Market, process: Kou, size: float) -> Result:
    """A knock-out with one date. The sum of Kou's jumps is 0, or has a gamma law, up or down.

    A little diffusion is integrated by Gauss's rule, and then there are no Greeks.
    """
    T, rates = option.maturity, np.array([[process.eta1], [process.eta2]])
    counts = _counts(process.lam * T)
    phases, law, mixture = counts[1:], np.zeros((2, counts.size - 1)), 0.0
    for n in counts[1:]:
        after = np.zeros_like(law)
        for side, chance in enumerate((process.p, 1 - process.p)):
            # A jump adds a phase to a sum on its own side, and eats phases of one on the other.
            eats = rates[1 - side, 0] / rates.sum()
            after[side, 1:] += chance * law[side, :-1]
            after[side, 0] += chance * ((n == 1) + law[1 - side] @ eats**phases)
            eaten = np.tril(eats ** np.maximum(phases[:, None] - phases, 0))
            after[1 - side] += chance * (1 - eats) * law[1 - side] @ eaten
        law, mixture = after, mixture + stats.poisson.pmf(n, process.lam * T) * after
    call, S = not option.payoff.endswith("put"), market.spot
    levels = [option.lower or 0.0, option.upper or math.inf]
    if option.payoff != "cash":
        levels[not call] = np.clip(option.strike, *levels)
    stock = (1 if call else -1) * S * (option.payoff in ("call", "put"))
    cash = -stock / S * option.strike if stock else 1.0
    sd, up = process.sigma * math.sqrt(T), process.p / (process.eta1 - 1)
    jumps = process.lam * (up - (1 - process.p) / (process.eta2 + 1))
    mean = T * (market.rate - market.dividend - jumps) - sd * sd / 2
    edges = [math.log1p(level / S - 1) if level else -math.inf for level in levels]

    def given(x: float) -> Any:
        """The value and its derivatives, for jumps that start from x."""
        a, b = edges[0] - x, edges[1] - x
        total = np.zeros(3) + (a < 0 < b) * math.exp(-process.lam * T) * stock * math.exp(x)
        total[0] += (a < 0 < b) * math.exp(-process.lam * T) * cash
        for sign, rate, weights in zip((1, -1), rates[:, 0], mixture, strict=True):
            near, far = sorted(max(sign * end, 0.0) for end in (a, b))
            for power, amount in ((0, cash), (1, stock * math.exp(x))):
                tilted = rate - sign * power
                part = special.gammaincc(phases, tilted * near) - special.gammaincc(
                    phases, tilted * far
                )
                total += (
                    amount
                    * (weights * (rate / tilted) ** phases)
                    @ part
                    * np.array([1, power, power])
                )
            for end, inward in ((a, 1), (b, -1)):
                if 0 < sign * end < math.inf:
                    density = weights * stats.gamma.pdf(sign * end, phases, scale=1 / rate)
                    slope, shares = (
                        sign * density @ ((phases - 1) / (sign * end) - rate),
                        stock * math.exp(x + end),
                    )
                    paid = cash + shares
                    total[1:] += inward * np.array(
                        [paid * density.sum(), shares * density.sum() - paid * slope]
                    )
        return total * math.exp(-market.rate * T)

    if not sd:
        value, first, second = given(mean)
        numbers = np.array([value, first / S, (second - first) / S**2])
        return _with_greeks(numbers, ROUNDING * size * (rates.max() / S) ** np.arange(3.0))
    kinks = np.clip((np.array(edges) - mean) / sd, -9, 9)
    breaks, (nodes, weights) = (
        np.union1d(kinks, [-9, -3, 3, 9]),
        np.polynomial.legendre.leggauss(24),
    )
    half = np.diff(breaks)[:, None] / 2
    z, dz = (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
    value = (dz * stats.norm.pdf(z)) @ [given(mean + sd * each)[0] for each in z]
    return Result(value, size * (ROUNDING + 1e-15 / sd))


def _with_greeks(numbers: Any, errors: Any) -> Result:
    return Result(numbers[0], errors[0], True, 0.0, None, "", *numbers[1:], *errors[1:])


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
            result = price(european, unit, process, accuracy=1e-11, effort=0.05)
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
