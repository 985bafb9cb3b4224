"""The method, with a budget of nodes."""

from bisect import bisect
from dataclasses import dataclass

import numpy as np

from pricers.assembly import Values
from pricers.claim import Claim, LookbackClaim
from pricers.contracts import BarrierOption, Option
from pricers.method import ClaimMethod
from pricers.processes import LevyProcess
from pricers.sinh.barrier import KnockOut
from pricers.sinh.hyperbolas import DEEPEST, Hyperbolas, on_hyperbolas
from pricers.sinh.law import NoContourError, finite_variation
from pricers.sinh.lookback import Overshoot, approach, with_limits
from pricers.sinh.transform import Budget, Estimate, Transform
from pricers.validation import MAX_M, set_integer

SUPPORTS = frozenset({"continuous", "lookback"})

# The kernel then takes about 400 MB.
_MOST_NODES = 4096
# Nodes in λ are not in the budget, so the angles favour S and T.
_THRIFT = 2.0
_DEPTHS = np.arange(1.0, DEEPEST + 0.01, 0.1).tolist()
# With less depth than _SHALLOW there are hardly three digits, and the result says so.
_SHALLOW, _EIGHT_DIGITS = 8.0, 21.0
# The contours for a lookback's Greeks on its extremum are about this many times as long.
_LONGER = 4

_ONLY_CONTINUOUS = "Sinh prices only continuous monitoring: for dates, use FL, FGM or Galerkin"
_ONLY_CONSTANT = "its Laplace transform in time needs constant terms, so use accuracy= or Galerkin"
_INSTEAD = "Use accuracy= or Galerkin instead"


@dataclass(frozen=True)
class Sinh(ClaimMethod):
    """Wiener-Hopf factors on hyperbolas, for continuous monitoring with constant terms.

    The error falls exponentially in M. It needs a process of infinite variation whose exponent is
    analytic off its strip, which rules out VG and jumps of one size.

    Args:
        M: The nodes on each of the two contours in ξ. A few hundred usually give every digit, and
            then it uses no more. It never uses more than 4,096.
    """

    M: int

    supports = SUPPORTS

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M)

    def check(self, option: Option, process: LevyProcess) -> None:
        european = isinstance(option, BarrierOption) and option.lower is option.upper is None
        if not (option.continuous or european):
            raise ValueError(_ONLY_CONTINUOUS)
        _check_process(process)

    def refusal(self, features: list[str]) -> str:
        return "" if SUPPORTS.issuperset(features) else _ONLY_CONSTANT

    def solve(self, claim: Claim) -> Values:
        found = self._inverse(KnockOut(claim), self.M)
        return Values(found.value[0], converged=not found.cause, message=found.cause)

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        found, transform = self._inverse(Overshoot(claim), self.M), approach(claim)
        approaching = self._inverse(transform, _LONGER * self.M) if transform else None
        value, _, missing = with_limits(claim, found, approaching)
        return Values(value, converged=not found.cause, message=found.cause or missing)

    def _inverse(self, transform: Transform, most: int) -> Estimate:
        """The deepest rules with this many nodes. There is a `cause` if they are far too few."""
        paths = transform.law.paths
        require_continuous(transform)
        _check_process(paths.process)

        def solve(hyperbolas: Hyperbolas) -> Estimate:
            count = min(most, _MOST_NODES, hyperbolas.most_nodes(DEEPEST))
            depth = _DEPTHS[max(bisect(_DEPTHS, count, key=hyperbolas.most_nodes) - 1, 0)]
            found = hyperbolas.inverse(depth, Budget(), count)
            if depth >= _SHALLOW:
                return found
            needed = hyperbolas.most_nodes(_EIGHT_DIGITS)
            return found._replace(cause=f"M is too small here: eight digits need about {needed}")

        try:
            return on_hyperbolas(transform, np.array([paths.T]), _THRIFT, solve)
        except NoContourError as error:
            name = type(paths.process).__name__
            raise NoContourError(
                f"Sinh cannot price under {name} here: {error}. {_INSTEAD}"
            ) from None

    def expected_seconds(self, option: Option) -> float:
        return 2e-3 + 4e-8 * min(self.M, 400) ** 2


def require_continuous(transform: Transform) -> None:
    if transform.inverted and not transform.law.paths.table.continuous:
        raise ValueError(_ONLY_CONTINUOUS)


def _check_process(process: LevyProcess) -> None:
    if finite_variation(process):
        raise NoContourError(
            f"Sinh cannot price under this {type(process).__name__}: its paths have finite "
            "variation, so the drift outgrows the rest of the exponent and leaves no angle for "
            f"the contours to bend through. {_INSTEAD}"
        )
