"""Exact prices where jumps have a few fixed sizes, by sums over the counts of jumps."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from pricers import LevyProcess


@dataclass(frozen=True)
class Jumps(LevyProcess):
    """A user's class, which does not say that its exponent oscillates."""

    rates: tuple[float, ...]
    sizes: tuple[float, ...]
    sigma: float = 0.0

    def exponent(self, xi):
        jumps = (a * (np.exp(1j * b * xi) - 1) for a, b in zip(self.rates, self.sizes, strict=True))
        return sum(jumps) - (self.sigma * xi) ** 2 / 2

    @property
    def strip(self):
        return -math.inf, math.inf


def by_counts(option, market, rates, sizes):
    """The price of any contract with no diffusion. The state is the count of each kind of jump."""
    T, r = option.maturity, market.rate
    drift = r - market.dividend - sum(a * math.expm1(b) for a, b in zip(rates, sizes, strict=True))
    counts = [np.arange(int(1.5 * a * T + 11 * math.sqrt(a * T)) + 22) for a in rates]
    jumped = sum(np.ix_(*(n * b for n, b in zip(counts, sizes, strict=True))))
    free = np.zeros_like(jumped)
    free.flat[0] = 1.0
    alive, rebate = free.copy(), 0.0
    for t, dt in zip(option.times, np.diff(option.times, prepend=0), strict=True):
        for axis, (n, a) in enumerate(zip(counts, rates, strict=True)):
            step = np.where(n >= n[:, None], stats.poisson.pmf(n, a * dt)[n - n[:, None]], 0)
            free, alive = ((p.swapaxes(axis, -1) @ step).swapaxes(axis, -1) for p in (free, alive))
        S = market.spot * np.exp(drift * t + jumped)
        hit = ((option.lower or 0) >= S) | ((option.upper or np.inf) <= S)
        rebate += alive[hit].sum() * math.exp(-r * (t if option.rebate_at == "hit" else T))
        alive = alive * ~hit
    gain = (S - (option.strike or 0)) * (-1 if option.payoff.endswith("put") else 1)
    paid = np.maximum(gain, 0) if option.payoff in ("call", "put") else gain > 0
    paid = 1.0 if option.payoff == "cash" else paid
    if option.knock == "in":
        return math.exp(-r * T) * (((free - alive) * paid).sum() + option.rebate * alive.sum())
    return math.exp(-r * T) * (alive * paid).sum() + option.rebate * rebate
