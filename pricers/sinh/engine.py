"""Prices to a stated accuracy: on hyperbolas where the exponent allows, and else on the line.

A value is computed twice, the second time with every error some hundreds of times smaller. Its
estimate is their difference, plus the errors that are known in advance or measured.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pricers.arrays import Real
from pricers.assembly import Values, assemble
from pricers.claim import Claim, LookbackClaim
from pricers.contracts import BarrierOption
from pricers.method import ClaimMethod, Method
from pricers.request import Request
from pricers.result import LadderResult
from pricers.sinh.barrier import KnockOut
from pricers.sinh.bromwich import on_the_line
from pricers.sinh.estimate import OUT_OF_WORK, Budget, Estimate, suffices, typical
from pricers.sinh.hyperbolas import DEEPEST, Hyperbolas
from pricers.sinh.law import NoContourError
from pricers.sinh.lookback import Overshoot
from pricers.sinh.method import SUPPORTS, Sinh, require_continuous
from pricers.sinh.transform import Transform

# The first rule is deeper than the tolerance by _MARGIN, and each next one by _DEEPER more.
_MARGIN, _DEEPER, _SHALLOWEST = 4.2, 4.5, 12.0
# A rule's error is up to about this many times exp(−depth), in units of the value's size, for
# each order of derivative. In 261 seeded cases, 97% were under 2, 13 and 360.
_KNOWN = np.array([100.0, 2e3, 2e4])
# Hyperbolas with more nodes than this, times those in λ, cost more than the line.
_DEAREST = 5e7
# Times that are inverted together on the line are within this factor.
_SPAN = 6.0
# A Greek whose error is more than this share of its size is not known.
_UNKNOWN = 0.1


@dataclass(frozen=True, repr=False)
class Bromwich(ClaimMethod):
    """`Result.method` for a price that was inverted on the line, which `Sinh` would refuse.

    That route has no one count of nodes, so it is described by what was asked of it.
    """

    accuracy: float
    effort: float = 1.0

    supports = SUPPORTS

    def __repr__(self) -> str:
        return f"pricers.sinh.Bromwich(accuracy={self.accuracy!r}, effort={self.effort!r})"

    def solve(self, claim: Claim) -> Values:
        return _Solver(self.accuracy, Budget.of(self.effort), self).knock_out(claim)

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        return _Solver(self.accuracy, Budget.of(self.effort), self).lookback(claim)


def contours(request: Request, accuracy: float, effort: float = 1.0) -> LadderResult:
    """Prices of shape (spots, strikes) under continuous monitoring, with their errors.

    Raises ValueError if the terms change in time, or if no contours can be found.
    """
    _check(request)
    knock_in = isinstance(request.option, BarrierOption) and request.option.knock == "in"
    solver = _Solver(
        accuracy / (2 if knock_in else 1), Budget.of(effort), Bromwich(accuracy, effort)
    )
    with np.errstate(all="ignore"):
        result = assemble(request, solver.knock_out, lookback=solver.lookback)
    assert result.error is not None
    return replace(result, converged=bool(result.error.max() <= accuracy))


def survival(request: Request, times: Real, accuracy: float, effort: float = 1.0) -> Values:
    """P(no hit up to each of the `times`), for the request of a cash knock-out with one spot."""
    _check(request)
    claim = replace(Claim.of(request), orders=1, rebate=0.0, on_hit=False)
    with np.errstate(all="ignore"):
        found = _estimate(KnockOut(claim), np.asarray(times, float), accuracy, Budget.of(effort))
    value, error = np.clip(found.value.ravel(), 0.0, 1.0), found.error.ravel()
    converged = bool(error.max() <= accuracy)
    method = _method(found, Bromwich(accuracy, effort))
    return Values(value, error, method, converged, message="" if converged else found.cause)


def _check(request: Request) -> None:
    if not request.option.continuous:
        raise ValueError("the contours need continuous monitoring")
    for feature in set(request.features) - SUPPORTS:
        raise ValueError(f"the contours need constant terms, and do not support {feature!r}")


@dataclass(frozen=True)
class _Solver:
    accuracy: float
    budget: Budget
    on_line: Bromwich

    def knock_out(self, claim: Claim) -> Values:
        found = self._found(KnockOut(claim))
        return self._values(claim.scale, found.value[0], found.error[0], found, "")

    def lookback(self, claim: LookbackClaim) -> Values:
        transform = Overshoot(claim)
        found = self._found(transform)
        value, error, message = transform.values(found.value[0], found.error[0])
        return self._values(claim.scale, value, error, found, message)

    def _found(self, transform: Transform) -> Estimate:
        paths = transform.law.paths
        require_continuous(transform)
        # Assembly adds a few roundings to the error.
        tolerance = 0.9 * self.accuracy / paths.scale
        return _estimate(transform, np.array([paths.T]), tolerance, self.budget)

    def _values(self, scale: float, value: Real, error: Real, how: Estimate, note: str) -> Values:
        converged = bool(error[0].max() * scale <= self.accuracy)
        unknown = ~(error <= _UNKNOWN * (1 + np.abs(value))) & ~np.isnan(value)
        unknown[0] = False
        if unknown.any():
            value = np.where(unknown, math.nan, value)
            note = note or f"a Greek is not known: {how.cause or 'the spot is too near a barrier'}"
        message = note or ("" if converged else how.cause)
        return Values(value, error, _method(how, self.on_line), converged, message=message)


def _method(found: Estimate, on_line: Bromwich) -> Method:
    return Sinh(found.nodes) if found.nodes else on_line


def _estimate(transform: Transform, times: Real, tolerance: float, budget: Budget) -> Estimate:
    best = None
    try:
        for found in _routes(transform, times, tolerance, budget):
            if not np.isfinite(found.value[:, 0] + found.error[:, 0]).all():
                continue
            if best is None or found.error[:, 0].max() < best.error[:, 0].max():
                best = found
            if not best.cause or best.error[:, 0].max() <= tolerance:
                break
    except NoContourError as error:
        if best is None:
            name = type(transform.law.paths.process).__name__
            raise NoContourError(f"no contours suit {name} here: {error}") from None
    if best is None:
        raise NoContourError("the contours gave no finite price")
    return best


def _routes(
    transform: Transform, times: Real, tolerance: float, budget: Budget
) -> Iterator[Estimate]:
    """The hyperbolas' estimate if they are worth trying, and then the line's."""
    try:
        hyperbolas = Hyperbolas(transform, times)
    except NoContourError:
        pass
    else:
        if hyperbolas.effort() < _DEAREST and (found := _refined(hyperbolas, tolerance, budget)):
            yield found
    groups = np.floor(np.log(times.max() / times) / math.log(_SPAN))
    shape = times.size, *transform.shape
    whole = Estimate(np.empty(shape), np.empty(shape), 0)
    for left, group in reversed(list(enumerate(np.unique(groups), 1))):
        share = Budget(budget.seconds / left, budget.numbers)
        budget.seconds -= share.seconds
        found = on_the_line(transform, times[groups == group], tolerance, share)
        budget.seconds += share.seconds
        whole.value[groups == group], whole.error[groups == group] = found.value, found.error
        whole = whole._replace(cause=whole.cause or found.cause)
    yield whole


def _refined(hyperbolas: Hyperbolas, tolerance: float, budget: Budget) -> Estimate | None:
    """Deepen the rules until two agree. There is a `cause` if more than rounding is left."""
    transform = hyperbolas.transform
    depth = math.log(transform.bound.max() / tolerance) + _MARGIN
    depth = min(max(depth, _SHALLOWEST), DEEPEST - _DEEPER)
    found = before = None
    while budget.spend(*hyperbolas.cost(depth)):
        sums = hyperbolas.inverse(depth)
        if before is not None:
            change = np.abs(sums.value.real - before.value.real)
            size = sums.size + typical(transform)
            known = _KNOWN[: transform.shape[0], None, None] * math.exp(-depth) * size
            error = 2 * change + known + sums.noise
            found = Estimate(sums.value.real, error, max(hyperbolas.nodes(depth).values()))
            if np.all(suffices(found, tolerance) | (error <= 4 * sums.noise + 2e-14 * size)):
                return found
        if depth >= DEEPEST:
            assert found is not None
            rounding = np.all(found.error[:, 0] <= 1e-12 * (sums.size[:, 0] + transform.bound))
            return found if rounding else found._replace(cause="the contours did not converge")
        before, depth = sums, min(depth + _DEEPER, DEEPEST + _DEEPER / 2)
    return found and found._replace(cause=OUT_OF_WORK)
