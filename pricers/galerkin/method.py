"""The method, with a budget of unknowns."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import ClassVar

import numpy as np

from pricers.assembly import Values
from pricers.claim import Claim, LookbackClaim
from pricers.contracts import LookbackOption, Option
from pricers.galerkin.assembly import loops
from pricers.galerkin.claim import Bounded, Knockout, Lookback
from pricers.galerkin.fixed import FixedMesh
from pricers.galerkin.kernel import Law, fit_generator, fit_kernel
from pricers.galerkin.moving import MovingMesh
from pricers.galerkin.solver import MOST_UNKNOWNS, Answer, Budget, Hopeless, Solver
from pricers.method import ClaimMethod
from pricers.processes import CGMY, NIG, VG, Gaussian, Kou, LevyProcess, LogStable, Meixner
from pricers.validation import MAX_M, set_integer

# A budget is spent on the mesh for the most digits that it holds, up to this many.
_MOST_DIGITS = 13.0
# The first guess at that mesh. If its size is off by more than this ratio, there is a second.
_UNKNOWNS_PER_DIGIT, _LEEWAY = 15.0, 1.25
# Their exponents are known to continue, so `check` need not try. Every price tries in any case.
_ANALYTIC = (CGMY, NIG, VG, Gaussian, Kou, LogStable, Meixner)


@dataclass(frozen=True)
class Galerkin(ClaimMethod):
    """Polynomials on cells that shrink towards the barriers. Its time grows like M³ log N.

    It needs an exponent that is analytic off its strip, which rules out jumps of nearly one size.

    Args:
        M: The most unknowns to use at any one time. A few hundred usually give every digit, and
            then it uses no more. It never uses more than 6,000.
    """

    M: int

    supports: ClassVar[frozenset[str]] = frozenset(
        {"steps", "curves", "cash-dividends", "continuous", "lookback"}
    )

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M)

    def check(self, option: Option, process: LevyProcess) -> None:
        if type(process) not in _ANALYTIC:
            watched = isinstance(option, LookbackOption) or option.lower or option.upper
            continuous = bool(watched and option.continuous)
            step = option.maturity / (option.count if watched and not continuous else 1)
            with suppress(TypeError):  # It has no hash, or its exponent raises this again below.
                return _try_contours(process, step, continuous)
            _try_contours.__wrapped__(process, step, continuous)

    def solve(self, claim: Claim) -> Values:
        return self._values(claim, 1.0 if claim.digital else math.exp(claim.x.min()))

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        values = self._values(claim, 1.0)
        return values._replace(value=values.value[:, :, 0])

    def expected_seconds(self, option: Option) -> float:
        n = min(self.M, 400)
        return 2e-3 + 4e-8 * n * n + 3e-11 * n**3 * math.log2(min(option.count, 2**20))

    def warm_up(self, option: Option) -> None:
        loops()
        if option.continuous:
            import_module("pricers.galerkin.generator")

    def _values(self, claim: Claim | LookbackClaim, size: float) -> Values:
        size *= math.exp(claim.table.rate * claim.T)
        most = min(self.M, MOST_UNKNOWNS)

        def solvers(digits: float) -> list[Solver]:
            parts = bounded(claim, size * 0.1**digits)
            return [solver_for(part, Budget(math.inf, most)) for part in parts]

        digits = _digits(most / _UNKNOWNS_PER_DIGIT)
        chosen = solvers(digits)
        ratio = most / max(chosen[0].unknowns, 1)
        if not 1 / _LEEWAY < ratio < _LEEWAY and _digits(digits * ratio) != digits:
            digits = _digits(digits * ratio)
            chosen = solvers(digits)
        roomy = digits == _MOST_DIGITS and _LEEWAY * chosen[0].unknowns < most
        answer = summed([each.utmost() if roomy else each.raw() for each in chosen])
        if not np.isfinite(answer.value[0]).all():
            raise ArithmeticError(f"Galerkin gave no finite price with M={self.M}")
        return Values(answer.value, message=answer.message)


def bounded(claim: Claim | LookbackClaim, tolerance: float) -> list[Bounded]:
    """The one or two bounded claims that add up to this one."""
    if isinstance(claim, LookbackClaim):
        return [Lookback(claim, tolerance)]
    return list(Knockout.parts(claim, tolerance))


def solver_for(claim: Bounded, budget: Budget) -> Solver:
    """The solver that the claim's table calls for."""
    if claim.empty:
        return Hopeless(claim, budget)
    if claim.table.continuous:
        # SciPy's linear algebra is slow to import, and only this solver needs it.
        from pricers.galerkin.generator import Continuous

        return Continuous(claim, budget)
    return (FixedMesh if claim.table.constant else MovingMesh)(claim, budget)


def summed(answers: list[Answer]) -> Answer:
    first, *others = answers
    for other in others:
        value, error = first.value + other.value, first.error + other.error
        first = max(first, other, key=lambda each: each.unknowns)._replace(value=value, error=error)
    return first


def _digits(wanted: float) -> float:
    return min(max(wanted, 2.0), _MOST_DIGITS)


@lru_cache(4096)
def _try_contours(process: LevyProcess, step: float, continuous: bool) -> None:
    with np.errstate(all="ignore"):
        law = Law(process, 0.0, 0.0)
        fit_generator(law, step, 1e-10) if continuous else fit_kernel(law, step, 1e-10, 1e-2)
