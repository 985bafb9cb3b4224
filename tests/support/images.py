"""Continuous barriers under Black-Scholes with any terms: the method of images, period by period.

Within a period the terms are constant, and the density of the paths that survive it is a sum of
normal images. Gauss's rule carries the value back over it. It reads none of the package's tables,
and is good to about 1e-12 of the size.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Prices below this share of the spot count as 0.
_RUIN = 1e-14


def _at(term, t, missing=0.0):
    return (term(t) if callable(term) else term) or missing


def _rule(low, high, width, breaks):
    edges = np.union1d(np.arange(low, high, width), [high, *(b for b in breaks if low < b < high)])
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def _surviving(x, y, low, high, drift, variance):
    """The density at y of the paths from x that stay between the barriers."""
    x = x[:, None]
    images = [(1, x)]
    if math.isfinite(high - low):
        most = math.ceil(5 * math.sqrt(variance) / (high - low)) + 1
        shifts = 2 * (high - low) * np.arange(-most, most + 1)
        images = [(sign, start + s) for sign, start in ((1, x), (-1, 2 * low - x)) for s in shifts]
    elif math.isfinite(barrier := min(low, high, key=abs)):
        images.append((-1, 2 * barrier - x))
    total = sum(
        sign * np.exp((2 * drift * (start - x) - (y - start - drift) ** 2) / (2 * variance))
        for sign, start in images
    )
    return total / math.sqrt(2 * math.pi * variance)


def _steady(x, low, high, drift, sigma, rate):
    """A solution of Lf = rate·f that is 1 on the barriers, or 0 if there are none."""
    barriers = [each for each in (low, high) if math.isfinite(each)]
    root = np.emath.sqrt(drift**2 + 2 * rate * sigma**2)
    powers = sorted(((-drift + s * root) / sigma**2 for s in (1, -1)), key=abs)[: len(barriers)]
    if not barriers:
        return 0 * x
    amounts = np.linalg.solve(np.exp(np.outer(barriers, powers)), np.ones(len(barriers)))
    return (np.exp(np.outer(x, powers)) @ amounts).real


@cache
def continuous_price(option, market, sigma):
    """Any `BarrierOption` that is monitored continuously, with the spot between its barriers."""
    T, S, K = option.maturity, market.spot, option.strike or 0.0
    terms = option.lower, option.upper, market.rate, market.dividend
    changes = [t for term in terms for t in getattr(term, "times", ())] + [*market.cash_dividends]
    times = [0.0, *sorted({t for t in changes if t < T}), T]
    rates = [_at(market.rate, (a + b) / 2) * (b - a) for a, b in pairwise(times)]
    if option.knock == "in":
        out = replace(option, knock="out", rebate_at="expiry")
        free = continuous_price(replace(out, lower=None, upper=None), market, sigma)
        return free + option.rebate * math.exp(-sum(rates)) - continuous_price(out, market, sigma)

    def payoff(price):
        gain = (price - K) * (-1 if option.payoff.endswith("put") else 1)
        return np.maximum(gain, 0) if option.payoff in ("call", "put") else 1.0 * (gain >= 0)

    def levels(n):
        middle = (times[n] + times[n + 1]) / 2
        return _at(option.lower, middle), _at(option.upper, middle, math.inf)

    def worth(n, price):
        """The value at the start of period n."""
        if n == len(rates):
            return payoff(price) if option.payoff != "cash" else np.ones_like(price)
        dt, (lower, upper) = times[n + 1] - times[n], levels(n)
        rate, paid = rates[n] / dt, market.cash_dividends.get(times[n + 1], 0.0)
        drift = rate - _at(market.dividend, times[n] + dt / 2) - sigma**2 / 2
        low, high = np.log([lower / S, upper / S])
        on_hit = option.rebate_at == "hit"
        due = option.rebate * (1 if on_hit else math.exp(-sum(rates[n + 1 :])))

        reach, width = 9 * sigma * math.sqrt(T) + (0.2 + sigma**2) * T, sigma * math.sqrt(dt)
        left = math.exp(-reach) - sum(market.cash_dividends.values()) / S
        bottom = max(low, math.log(max(left, _RUIN * 10)))
        later = [*levels(n + 1), 0] if n + 1 < len(rates) else [K, 0]
        breaks = np.log((np.array([lower, *later]) + paid) / S)
        ruin = np.log(paid / S) + 2.0 ** -np.arange(0, 30)
        width = min(width, sigma * math.sqrt(min(np.diff(times[n : n + 3]))))
        y, weights = _rule(
            bottom - 9 * width * (low < bottom), min(high, reach), width, [*breaks, *ruin]
        )
        after = np.maximum(S * np.exp(y) - paid, 0)
        ending = np.where((after > lower) | (lower == 0), worth(n + 1, after), due)

        def rebate(x, to_go):
            if on_hit and due:
                return due * _steady(x, low, high, drift, sigma, rate)
            return np.full(x.size, due * math.exp(-rate * to_go))

        hit = (price <= lower) & (lower > 0) | (price >= upper)
        live = ~hit & (price > _RUIN * S)
        x, value = np.log(price[live] / S), np.zeros(price.size)
        density = _surviving(x, y, low, high, drift * dt, sigma**2 * dt)
        value[live] = rebate(x, dt) + math.exp(-rate * dt) * density @ (
            weights * (ending - rebate(y, 0))
        )
        value[hit] = due * (1 if on_hit else math.exp(-rate * dt))
        value[~hit & ~live] = math.exp(-rate * dt) * ending[0]
        return value

    with np.errstate(divide="ignore"):
        return float(worth(0, np.array([float(S)]))[0])
