"""The engine's two faces: a method with a budget of unknowns, and prices to a stated accuracy."""

import bisect
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np

from pricers.arrays import Real
from pricers.checks import set_integer
from pricers.contracts import BarrierOption, Market
from pricers.galerkin.adaptive import Answer, Solver, solve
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
_MOST_DIGITS = 14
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
            @cache
            def solver(digits: int) -> Solver:
                claim = Claim(part, market, process, spots, strikes, size * 0.1**digits)
                return Solver(claim, 2 * greeks, most)

            digits = range(2, _MOST_DIGITS + 1)
            fitting = bisect.bisect(digits, most, key=lambda d: solver(d).unknowns)
            chosen = solver(digits[max(fitting - 1, 0)])
            if fitting == len(digits):
                return chosen.refined()
            return chosen.raw()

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


@lru_cache(4096)
def _try_contours(process: LevyProcess, step: float) -> None:
    with np.errstate(all="ignore"):
        fit_kernel(Law(process, Market(1, 0), 0.0), step, 1e-10, 1e-2)


@dataclass(frozen=True)
class Refined(Galerkin):
    """What `accuracy=` ran. Passed back to `price`, it refines a mesh to `accuracy` again.

    Args:
        M: The unknowns that it ended with.
        filter: None: it has no filter.
        x_max: Half the width of its mesh, in the log-price.
        damping: 0: it has no damping.
        accuracy: The error that it aims at, in currency.
        with_greeks: Whether the mesh is refined for the Greeks too.
        most: The most unknowns that it may use.
    """

    filter: None = None
    x_max: float = field(kw_only=True)
    damping: float = field(default=0.0, kw_only=True)
    accuracy: float = field(kw_only=True)
    with_greeks: bool = field(default=False, kw_only=True)
    most: int = field(default=MOST_UNKNOWNS, kw_only=True, repr=False)

    def ladder(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        both = greeks or self.with_greeks
        full = galerkin(option, market, process, self.accuracy, spots, strikes, both, self.most)
        delta, gamma = (full.delta, full.gamma) if greeks else (None, None)
        message = full.message if greeks else ""
        return LadderResult(full.value, method=self, message=message, delta=delta, gamma=gamma)


# A method goes by its class's name, and users know this one as Galerkin.
Refined.__name__ = "Galerkin"


@np.errstate(all="ignore")
def galerkin(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    accuracy: float,
    spots: Real,
    strikes: Real,
    greeks: bool,
    most: int = MOST_UNKNOWNS,
) -> LadderResult:
    """Prices of shape (spots, strikes) with estimates of their errors, on at most `most` unknowns.

    Raises:
        NotAnalyticError: The process does not allow this engine.
    """

    def refined(part: BarrierOption, share: float) -> Answer:
        return solve(part, market, process, spots, strikes, accuracy * share, 2 * greeks, most)

    answer = whole(option, market, refined)
    value, error = np.maximum(answer.value[0], 0), answer.error[0]
    error = np.where(np.isfinite(value + error), error + 4 * np.spacing(value), np.inf)
    delta, gamma = in_the_spot(answer.value, spots, -1)
    delta_error, gamma_error = in_the_spot(answer.error, spots, 1)
    method = Refined(
        max(answer.unknowns, 2),
        x_max=answer.half_width,
        accuracy=accuracy,
        with_greeks=greeks,
        most=most,
    )
    return LadderResult(
        value,
        error,
        converged=bool(np.all(error <= accuracy)),
        method=method,
        message=NO_GREEK if np.isnan(answer.value[1:]).any() else "",
        delta=delta,
        gamma=gamma,
        delta_error=delta_error,
        gamma_error=gamma_error,
    )
