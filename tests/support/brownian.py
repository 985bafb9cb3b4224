"""Black-Scholes prices under continuous monitoring, from closed forms in 60 digits.

Barriers go by the method of images, or by the sine series where a corridor is narrow. Lookbacks go
by the law of the maximum of a Brownian motion. Greeks are finite differences.
"""

import math

from mpmath import mp

from pricers import LookbackOption, Result

DIGITS, BUMP = 60, 1e-16
# Two roundings to a double.
ROUNDING = 4e-16


def exact(option, market, sigma, greeks=False):
    """The price as a `Result`, whose errors are just the rounding to doubles."""
    with mp.workdps(DIGITS):
        kind = _lookback if isinstance(option, LookbackOption) else _barrier
        spot = mp.mpf(market.spot)
        # A seasoned lookback on its extremum has Greeks from one side only.
        step = spot * BUMP * (-_side(option) if kind is _lookback else 1)
        prices = [
            kind(option, market, mp.mpf(sigma), spot + n * step) for n in range(1 + 2 * greeks)
        ]
        numbers = {"value": prices[0]}
        if greeks:
            numbers["delta"] = (4 * prices[1] - 3 * prices[0] - prices[2]) / (2 * step)
            numbers["gamma"] = (prices[2] - 2 * prices[1] + prices[0]) / step**2
    fields = {name: float(mp.re(number)) for name, number in numbers.items()}
    for n, name in enumerate(numbers):
        floor = option.size(market) / market.spot**n * (1e-9 if n == 2 else 1e-15)
        fields[f"{name}_error" if n else "error"] = ROUNDING * abs(fields[name]) + floor
    return Result(**fields)


def _barrier(option, market, sigma, spot):
    T, r = mp.mpf(option.maturity), mp.mpf(market.rate)
    drift = r - market.dividend - sigma**2 / 2
    low = mp.log(option.lower / spot) if option.lower else -mp.inf
    high = mp.log(option.upper / spot) if option.upper else mp.inf

    def worth(power, start, end, barriers=(low, high)):
        """Today's worth of exp(power·x) at maturity, for x between `start` and `end`."""
        start, end = max(start, barriers[0]), min(end, barriers[1])
        if start >= end:
            return 0
        return mp.exp(-r * T) * _surviving(power, start, end, *barriers, drift, sigma, T)

    def payoff(barriers):
        k = -mp.inf if option.payoff == "cash" else mp.log(option.strike / spot)
        where = (-mp.inf, k) if option.payoff.endswith("put") else (k, mp.inf)
        if option.payoff not in ("call", "put"):
            return worth(0, *where, barriers)
        gain = spot * worth(1, *where, barriers) - option.strike * worth(0, *where, barriers)
        return gain if option.payoff == "call" else -gain

    out, R = payoff((low, high)), option.rebate
    if option.knock == "in":
        return payoff((-mp.inf, mp.inf)) - out + R * worth(0, low, high)
    if not R or not (option.lower or option.upper):
        return out
    if option.rebate_at == "expiry":
        return out + R * (mp.exp(-r * T) - worth(0, low, high))
    # With no maturity, 1 at the hit is worth a sum of powers. Survivors have yet to get it.
    root = mp.sqrt(drift**2 + 2 * r * sigma**2 + mp.mpf(10) ** -50)
    rising, falling = (root - drift) / sigma**2, (-root - drift) / sigma**2
    if option.lower and option.upper:
        up, down = mp.exp(rising * (low - high)), mp.exp(falling * (high - low))
        terms = [(rising, high, (1 - down) / (1 - up * down))]
        terms.append((falling, low, (1 - up) / (1 - up * down)))
    else:
        terms = [(rising, high, 1)] if option.upper else [(falling, low, 1)]
    return out + R * sum(c * mp.exp(-p * at) * (1 - worth(p, low, high)) for p, at, c in terms)


def _surviving(power, start, end, low, high, drift, sigma, T):
    """E[exp(power·X_T); start < X_T < end, and no hit], by Girsanov from a motion with no drift."""
    sd, width = sigma * mp.sqrt(T), high - low
    c, weight = power + drift / sigma**2, mp.exp(-(drift**2) * T / (2 * sigma**2))
    if width < sd:
        total = 0
        for n in range(1, 10):
            w = n * mp.pi / width
            ends = (
                mp.exp(c * y) * (c * mp.sin(w * (y - low)) - w * mp.cos(w * (y - low)))
                for y in (end, start)
            )
            mode = (next(ends) - next(ends)) / (c * c + w * w)
            total += mp.exp(-((w * sd) ** 2) / 2) * mp.sin(-w * low) * mode
        return weight * total * 2 / width

    def image(at):
        a, b = ((y - at) / sd - c * sd if mp.isfinite(y) else y for y in (start, end))
        between = _normal(-a) - _normal(-b) if mp.re(a) > 0 else _normal(b) - _normal(a)
        return mp.exp(c * at + (c * sd) ** 2 / 2) * between

    if not mp.isfinite(width):
        return weight * (image(0) - sum(image(2 * b) for b in (low, high) if mp.isfinite(b)))
    most = math.ceil(7 * sd / width) + 1
    shifts = [2 * n * width for n in range(-most, most + 1)]
    return weight * sum(image(shift) - image(2 * high + shift) for shift in shifts)


def _normal(z):
    return mp.erfc(-z / mp.sqrt(2)) / 2


def _side(option):
    return 1 if (option.payoff == "call") == (option.strike is not None) else -1


def _lookback(option, market, sigma, spot):
    T, side = mp.mpf(option.maturity), _side(option)
    carry, sd = mp.mpf(market.rate) - market.dividend + mp.mpf(10) ** -22, sigma * mp.sqrt(T)
    drift = side * (carry - sigma**2 / 2)
    level = side * max(side * each for each in (spot, option.extremum, option.strike) if each)
    d = side * mp.log(level / spot)

    def tail(c, mean):
        """∫ exp(cb) N((mean − b)/sd) db, from d up."""
        z = (mean - d) / sd
        whole = mp.exp(c * mean + (c * sd) ** 2 / 2) * _normal(z + c * sd)
        return (whole - mp.exp(c * d) * _normal(z)) / c

    further = tail(side, drift * T) + tail(side + 2 * drift / sigma**2, -drift * T)
    strike = option.strike or spot * mp.exp(carry * T)
    return mp.exp(-market.rate * T) * (spot * further + side * (level - strike))
