"""A random method that claims its own error, as a user would write one."""

from dataclasses import dataclass

import numpy as np

from pricers import Gaussian, Method, Result


@dataclass(frozen=True)
class MonteCarlo(Method):
    """A knock-out call under Black-Scholes, from M paths. It claims two standard errors."""

    M: int
    seed: int = 0
    antithetic: bool = False

    def check(self, option, process):
        plain = option.payoff == "call" and option.knock == "out" and not option.rebate
        if not (plain and isinstance(process, Gaussian)):
            raise ValueError("it prices only knock-out calls with no rebate, under Gaussian")

    def price(self, option, market, process):
        steps = np.diff(option.times, prepend=0)
        draws = np.random.default_rng([self.seed, self.M]).standard_normal((self.M, steps.size))
        draws = np.stack([draws, -draws] if self.antithetic else [draws])
        drift = market.rate - market.dividend - process.sigma**2 / 2
        moves = drift * steps + process.sigma * np.sqrt(steps) * draws
        paths = market.spot * np.exp(moves.cumsum(axis=-1))
        alive = ((paths > (option.lower or 0)) & (paths < (option.upper or np.inf))).all(axis=-1)
        paid = (alive * np.maximum(paths[..., -1] - option.strike, 0)).mean(axis=0)
        paid *= np.exp(-market.rate * option.maturity)
        return Result(paid.mean(), error=2 * paid.std(ddof=1) / np.sqrt(self.M))
