"""The method, with a budget of nodes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pricers.arrays import Real
from pricers.assembly import Values
from pricers.claim import Claim, LookbackClaim, Paths
from pricers.contracts import BarrierOption, Option
from pricers.method import ClaimMethod
from pricers.processes import LevyProcess
from pricers.sinh.barrier import KnockOut
from pricers.sinh.hyperbolas import DEEPEST, Hyperbolas
from pricers.sinh.law import SIDES, NoContourError, finite_variation
from pricers.sinh.lookback import Overshoot
from pricers.sinh.transform import Transform
from pricers.validation import MAX_M, set_integer

SUPPORTS = frozenset({"continuous", "lookback"})

# The kernel then takes about 400 MB.
_MOST_NODES = 4096
# Nodes in λ are not in the budget, so the angles favour S and T.
_THRIFT = 2.0
# With less depth than this there are hardly three digits, and the result says so.
_SHALLOW = 8.0
# A measured error this many times the planned one shows a singularity between the contours.
_SURPRISE = 1e5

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
        value, message = self._inverse(KnockOut(claim), claim)
        return Values(value, converged=not message, message=message)

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        transform = Overshoot(claim)
        value, message = self._inverse(transform, claim)
        value, _, missing = transform.values(value, np.zeros(value.shape))
        return Values(value, converged=not message, message=message or missing)

    def _inverse(self, transform: Transform, paths: Paths) -> tuple[Real, str]:
        """The values, and a warning if the nodes are far too few."""
        require_continuous(transform)
        _check_process(paths.process)
        refusal = f"Sinh cannot price under {type(paths.process).__name__} here"
        try:
            hyperbolas = Hyperbolas(transform, np.array([paths.T]), _THRIFT)
        except NoContourError as error:
            raise NoContourError(
                f"{refusal}: {error}, as when the drift is strong beside the volatility or the "
                f"jumps are of nearly one size. {_INSTEAD}"
            ) from None
        M = min(self.M, _MOST_NODES, hyperbolas.most_nodes(DEEPEST))
        depth = 1.0
        if hyperbolas.most_nodes(depth) < M:
            depth = brentq(
                lambda d: hyperbolas.most_nodes(d) - M - 0.5 + d / 50, 1, DEEPEST, xtol=0.01
            )
        sums = hyperbolas.inverse(depth, dict.fromkeys(SIDES, M))
        allowed = max(_SURPRISE * math.exp(-depth), 1e-8) * (sums.size[0, 0] + transform.bound)
        if not np.all(sums.noise[0, 0] <= allowed):
            raise NoContourError(
                f"{refusal}: its exponent is not analytic between the contours, or overflows there"
            )
        if depth >= _SHALLOW:
            return sums.value[0].real, ""
        needed = hyperbolas.most_nodes(20.0)
        return sums.value[0].real, f"M={M} is too few nodes here: eight digits need about {needed}"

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
