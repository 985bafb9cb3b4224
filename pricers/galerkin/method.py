"""The method, with a budget of unknowns."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pricers.arrays import Real
from pricers.checks import set_integer
from pricers.contracts import BarrierOption, Market
from pricers.galerkin.adaptive import Answer, Solver
from pricers.galerkin.assembly import loops
from pricers.galerkin.claim import Claim
from pricers.galerkin.contract import NO_GREEK, in_the_spot, whole
from pricers.galerkin.kernel import fit_kernel
from pricers.galerkin.law import Law
from pricers.limits import MAX_M
from pricers.method import Method, one_price
from pricers.processes import CGMY, NIG, VG, Gaussian, Kou, LevyProcess, LogStable, Meixner
from pricers.result import LadderResult, Result

MOST_UNKNOWNS = 6000
"""A step's matrix then takes 290 MB."""

# A budget is spent on the mesh for the most digits that it holds, up to this many.
_MOST_DIGITS = 13.0
# The first guess at that mesh. If its size is off by more than this ratio, there is a second.
_UNKNOWNS_PER_DIGIT, _LEEWAY = 15.0, 1.25
# Their exponents are known to continue, so `check` need not try. Every price tries in any case.
_ANALYTIC = (CGMY, NIG, VG, Gaussian, Kou, LogStable, Meixner)


@dataclass(frozen=True)
class Galerkin(Method):
    """Polynomials on cells that shrink towards the barriers. Its time grows like M³ log N.

    It needs an exponent that is analytic off its strip, which rules out jumps of nearly one size.

    Args:
        M: The most unknowns to use. A few hundred usually give every digit, and then it uses no
            more. It never uses more than 6,000.
    """

    M: int

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M)

    def price(self, option: BarrierOption, market: Market, process: LevyProcess) -> Result:
        return self.ladder(option, market, process, *one_price(option, market), False).single()

    def greeks(self, option: BarrierOption, market: Market, process: LevyProcess) -> Result:
        return self.ladder(option, market, process, *one_price(option, market), True).single()

    def check(self, option: BarrierOption, process: LevyProcess) -> None:
        if type(process) not in _ANALYTIC:
            step = option.maturity / (option.count if option.lower or option.upper else 1)
            with suppress(TypeError):  # It has no hash, or its exponent raises this again below.
                return _try_contours(process, step)
            _try_contours.__wrapped__(process, step)

    def ladder(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        most = min(self.M, MOST_UNKNOWNS)
        size = option.size(replace(market, spot=float(spots.min())))

        def within_budget(part: BarrierOption, share: float) -> Answer:
            def solver(digits: float) -> Solver:
                claim = Claim(part, market, process, spots, strikes, size * 0.1**digits)
                return Solver(claim, 2 * greeks, most)

            digits = _digits(most / _UNKNOWNS_PER_DIGIT)
            chosen = solver(digits)
            ratio = most / max(chosen.unknowns, 1)
            if not 1 / _LEEWAY < ratio < _LEEWAY and _digits(digits * ratio) != digits:
                digits = _digits(digits * ratio)
                chosen = solver(digits)
            roomy = digits == _MOST_DIGITS and _LEEWAY * chosen.unknowns < most
            return chosen.refined() if roomy else chosen.raw()

        with np.errstate(all="ignore"):
            value = whole(option, market, within_budget).value
        if not np.isfinite(value[0]).all():
            raise ArithmeticError(f"Galerkin gave no finite price with M={self.M}")
        delta, gamma = in_the_spot(value, spots, -1)
        message = NO_GREEK if np.isnan(value).any() else ""
        return LadderResult(value[0], method=self, message=message, delta=delta, gamma=gamma)

    def expected_seconds(self, option: BarrierOption) -> float:
        n = min(self.M, 400)
        return 2e-3 + 4e-8 * n * n + 3e-11 * n**3 * math.log2(option.count)

    def warm_up(self, option: BarrierOption) -> None:
        loops()


def _digits(wanted: float) -> float:
    return min(max(wanted, 2.0), _MOST_DIGITS)


@lru_cache(4096)
def _try_contours(process: LevyProcess, step: float) -> None:
    with np.errstate(all="ignore"):
        fit_kernel(Law(process, Market(1, 0), 0.0), step, 1e-10, 1e-2)
