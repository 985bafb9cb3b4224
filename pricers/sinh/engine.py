"""Prices to a stated accuracy: on hyperbolas where the exponent allows, and else on the line.

A value is computed twice, the second time with every error about a hundred times smaller. Its
estimate is their difference, plus the errors that are known in advance or measured.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pricers.arrays import Real
from pricers.assembly import Values, assemble
from pricers.claim import Claim, LookbackClaim
from pricers.contracts import BarrierOption
from pricers.method import ClaimMethod
from pricers.request import Request
from pricers.result import LadderResult
from pricers.sinh.barrier import KnockOut
from pricers.sinh.bromwich import on_the_line
from pricers.sinh.hyperbolas import Hyperbolas, on_hyperbolas
from pricers.sinh.law import NoContourError
from pricers.sinh.lookback import Overshoot, approach, with_limits
from pricers.sinh.method import SUPPORTS, Sinh, require_continuous
from pricers.sinh.transform import Budget, Estimate, Transform
from pricers.validation import set_real

# The counted seconds at an effort of 1, and the numbers of 16 bytes that may be held at once. The
# rest of a call's time is for the next engine.
_SECONDS, _NUMBERS = 6.0, 4e7
# Hyperbolas whose three counts of nodes multiply to more than this cost more than the line.
_DEAREST = 5e7
# Times that are inverted together on the line are within this factor.
_SPAN = 2.6
# A Greek whose error is more than this share of its size is not known.
_UNKNOWN = 0.1
# The tolerance of the prices from which a lookback's Greeks on its extremum are found.
_FOR_LIMITS = 1e-9

_NOT_KNOWN = "a Greek is not known"


@dataclass(frozen=True)
class Bromwich(ClaimMethod):
    """`Result.method` for a continuous price that `accuracy=` inverted on the vertical line.

    That route has no one count of nodes, so it is described by what was asked of it.

    Args:
        accuracy: The error wanted in each part of the price, in currency.
        effort: As in `price`.
    """

    accuracy: float
    effort: float = 1.0

    supports = SUPPORTS

    def __post_init__(self) -> None:
        set_real(self, "accuracy", above=0)
        set_real(self, "effort", above=0)

    def solve(self, claim: Claim) -> Values:
        return _Solver(self).knock_out(claim)

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        return _Solver(self).lookback(claim)


def contours(request: Request, accuracy: float, effort: float = 1.0) -> LadderResult:
    """Prices of shape (spots, strikes) under continuous monitoring, with their errors.

    Raises ValueError if the terms change in time, or if no contours can be found.
    """
    _check(request)
    knock_in = isinstance(request.option, BarrierOption) and request.option.knock == "in"
    solver = _Solver(Bromwich(accuracy / (2 if knock_in else 1), effort))
    with np.errstate(all="ignore"):
        result = assemble(request, solver.knock_out, lookback=solver.lookback)
    assert result.error is not None
    return replace(result, converged=bool(result.error.max() <= accuracy))


def survival(request: Request, times: Real, accuracy: float, effort: float = 1.0) -> Values:
    """P(no hit up to each of the `times`), for the request of a cash knock-out with one spot."""
    _check(request)
    claim = replace(Claim.of(request), orders=1, rebate=0.0, on_hit=False, scale=1.0)
    solver = _Solver(Bromwich(accuracy, effort))
    with np.errstate(all="ignore"):
        found = solver.estimate(KnockOut(claim), np.asarray(times, float))
    chances = np.clip(found.value.reshape(1, -1), 0.0, 1.0)
    values = solver.values(1.0, chances, found.error.reshape(1, -1), found)
    return values._replace(value=chances[0], error=found.error.ravel())


def _check(request: Request) -> None:
    for feature in request.features:
        if feature not in SUPPORTS:
            raise ValueError(f"the contours need constant terms, and do not support {feature!r}")


class _Solver:
    """The claims of one call, which share its budget."""

    def __init__(self, asked: Bromwich) -> None:
        self.asked = asked
        self.budget = Budget(_SECONDS * asked.effort, _NUMBERS * max(asked.effort, 0.25))

    def knock_out(self, claim: Claim) -> Values:
        found = self.estimate(KnockOut(claim))
        return self.values(claim.scale, found.value[0], found.error[0], found)

    def lookback(self, claim: LookbackClaim) -> Values:
        found, approaching = self.estimate(Overshoot(claim)), None
        if transform := approach(claim):
            try:
                approaching = self.estimate(transform, tolerance=_FOR_LIMITS)
            except NoContourError as error:
                unknown = np.full((1, *transform.shape), math.nan)
                value, errors, _ = with_limits(claim, found, Estimate(unknown, unknown))
                return self.values(claim.scale, value, errors, found, f"{_NOT_KNOWN}: {error}")
        value, errors, note = with_limits(claim, found, approaching)
        return self.values(claim.scale, value, errors, found, note)

    def values(
        self, scale: float, value: Real, error: Real, how: Estimate, note: str = ""
    ) -> Values:
        converged = bool(error[0].max() * scale <= self.asked.accuracy)
        unknown = ~(error <= _UNKNOWN * (1 + np.abs(value))) & ~np.isnan(value)
        unknown[0] = False
        if unknown.any():
            value = np.where(unknown, math.nan, value)
            note = note or f"{_NOT_KNOWN}: {how.cause or 'the spot is too near a barrier'}"
        method = Sinh(how.nodes) if how.nodes else self.asked
        return Values(value, error, method, converged, message=note or how.cause * (not converged))

    def estimate(
        self, transform: Transform, times: Real | None = None, tolerance: float | None = None
    ) -> Estimate:
        """The hyperbolas' estimate, or the line's if they are too dear or fall short."""
        require_continuous(transform)
        paths = transform.law.paths
        at = np.array([paths.T]) if times is None else times
        # Assembly adds a few roundings to the error.
        wanted = tolerance or 0.9 * self.asked.accuracy / paths.scale
        results, failure = [], NoContourError("the sums on the contours overflow")
        for route in (self._on_hyperbolas, self._on_the_line):
            try:
                found = route(transform, at, wanted)
            except NoContourError as error:
                failure = error
                continue
            if np.isfinite(found.value[:, 0] + found.error[:, 0]).all():
                results.append(found)
                if not found.cause or found.error[:, 0].max() <= wanted:
                    break
        if not results:
            name = type(paths.process).__name__
            raise NoContourError(f"continuous monitoring under {name} is out of reach: {failure}")
        return min(results, key=lambda found: found.error[:, 0].max())

    def _on_hyperbolas(self, transform: Transform, times: Real, tolerance: float) -> Estimate:
        def solve(hyperbolas: Hyperbolas) -> Estimate:
            if hyperbolas.effort() > _DEAREST:
                raise NoContourError("the line costs less")
            return hyperbolas.refined(tolerance, self.budget)

        return on_hyperbolas(transform, times, 1.0, solve)

    def _on_the_line(self, transform: Transform, times: Real, tolerance: float) -> Estimate:
        groups = np.floor(np.log(times.max() / times) / math.log(_SPAN))
        shape = times.size, *transform.shape
        whole, distinct = Estimate(np.empty(shape), np.empty(shape)), np.unique(groups)
        for done, group in enumerate(distinct[::-1]):
            # Each group of times has an equal share of what is left.
            reserved = self.budget.seconds * (1 - 1 / (distinct.size - done))
            self.budget.seconds -= reserved
            found = on_the_line(transform, times[groups == group], tolerance, self.budget)
            self.budget.seconds += reserved
            whole.value[groups == group], whole.error[groups == group] = found.value, found.error
            whole = whole._replace(cause=whole.cause or found.cause)
        return whole
