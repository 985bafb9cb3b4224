"""Path-dependent prices under Black-Scholes, by quadrature of the normal density.

They take a term sheet as it is written, date by date and in currency, and share no code with
`pricers`: not its table of steps, nor its way with knock-ins, rebates and lookbacks.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _at(term, t):
    if not hasattr(term, "times"):
        return term
    ends = [*term.times[:-1], math.inf]
    return next(value for end, value in zip(ends, term.values, strict=True) if t <= end + 1e-9)


def _accrued(term, start, end):
    cuts = [start, *(t for t in getattr(term, "times", ()) if start < t < end), end]
    return sum(_at(term, (a + b) / 2) * (b - a) for a, b in pairwise(cuts))


def _rule(low, high, width, breaks):
    edges = np.union1d(np.arange(low, high, width), [high, *(b for b in breaks if low < b < high)])
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def normal(z, sd):
    # Far tails are held at 1e-100 of the peak, since arithmetic that underflows is slow.
    return np.exp(np.maximum(-0.5 * (z / sd) ** 2, -230)) / (sd * math.sqrt(2 * math.pi))


@cache
def barrier_price(option, market, sigma):
    """Any `BarrierOption` on discrete dates. The value is carried back for paths hit and not."""
    T, dates = option.maturity, {round(t, 10) for t in option.times}
    paid = {round(t, 10): amount for t, amount in market.cash_dividends.items() if t <= T}
    events = sorted(dates | set(paid))
    K, spread = option.strike or 0.0, 8.5 * sigma * math.sqrt(T) + 0.3 * T

    def payoff(S):
        gain = S - K if option.payoff.endswith("call") else K - S
        if option.payoff == "cash":
            return np.ones_like(S)
        return 1.0 * (gain > 0) if option.payoff.startswith("digital") else np.maximum(gain, 0)

    def at_maturity(S):
        rebate = np.full_like(S, option.rebate)
        if option.knock == "in":
            return np.array([rebate, payoff(S)])
        return np.array([payoff(S), rebate * (option.rebate_at == "expiry")])

    def earlier(value, start, end):
        lower, upper = (_at(b, end) if end in dates else None for b in (option.lower, option.upper))
        amount, sd = paid.get(end, 0.0), sigma * math.sqrt(end - start)

        def before_the_drop(S):
            S = np.maximum(S - amount, 0)
            not_hit, hit = value(S)
            hits = ((lower or -1) >= S) | ((upper or math.inf) <= S)
            due = option.rebate * (option.knock == "out" and option.rebate_at == "hit")
            return np.array([np.where(hits, hit + due, not_hit), hit])

        near_0 = [0, *(amount * 0.8 ** np.arange(-12, 36))] if amount else []
        breaks = [math.log(b + amount) for b in (lower, upper, K) if b]
        breaks += [math.log(b + amount) for b in near_0]
        middle, depth = math.log(market.spot), 5 * (sum(paid.values()) > market.spot / 8)
        x, w = _rule(middle - spread - depth, middle + spread, 0.6 * sigma * T**0.5 / 2, breaks)
        later, at_0 = before_the_drop(np.exp(x)) * w, before_the_drop(np.zeros(1))
        interest = _accrued(market.rate, start, end)
        drift = interest - _accrued(market.dividend, start, end) - sd**2 / 2

        def now(S):
            # Under the lowest nodes the value is a straight line in the price.
            least = np.maximum(S, math.exp(x[0] + 7 * sd))
            there = later @ normal(x[:, None] - np.log(least) - drift, sd)
            return math.exp(-interest) * (at_0 + (there - at_0) * (S / least))

        return now

    value = at_maturity
    for start, end in reversed(list(pairwise([0.0, *events]))):
        value = earlier(value, start, end)
    return float(value(np.array([market.spot]))[int(option.knocked), 0])


@cache
def lookback_price(option, market, sigma):
    """Any `LookbackOption` on discrete dates, as a function of the distance from the extremum."""
    S, K, times = market.spot, option.strike, [0.0, *option.times]
    side = 1 if (option.payoff == "call") == (K is not None) else -1
    level = side * max(side * each for each in (S, K, option.extremum) if each)
    d, w = _rule(0, 2 + 9 * sigma * math.sqrt(times[-1]), sigma / 6, [])

    def earlier(extremum, start, end):
        """`extremum(d)` is the expected extremum per unit of the price, at the distance d."""
        sd = sigma * math.sqrt(end - start)
        carry = _accrued(market.rate, start, end) - _accrued(market.dividend, start, end)
        mean, later, at_0 = side * (carry + sd**2 / 2), extremum(d) * w, extremum(np.zeros(1))

        def now(here):
            record = np.array([math.erfc((each - mean) / sd / 2**0.5) / 2 for each in here])
            moved = later @ normal(here - d[:, None] - mean, sd) + at_0 * record
            return np.where(here > d[-1] - 8 * sd, np.exp(side * here), math.exp(carry) * moved)

        return now

    def extremum(here):
        return np.exp(side * here)

    for start, end in reversed(list(pairwise(times))):
        extremum = earlier(extremum, start, end)
    interest, held = (_accrued(term, 0, times[-1]) for term in (market.rate, market.dividend))
    expected = S * float(extremum(np.array([abs(math.log(level / S))]))[0])
    return side * math.exp(-interest) * (expected - (K or S * math.exp(interest - held)))
