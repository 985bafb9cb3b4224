"""Prices to a stated accuracy: the choice of solver, within a budget of work."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pricers.arrays import Real
from pricers.assembly import Values, assemble
from pricers.claim import Claim, LookbackClaim
from pricers.contracts import BarrierOption
from pricers.galerkin.claim import Bounded, Knockout
from pricers.galerkin.fixed import FixedMesh
from pricers.galerkin.method import Galerkin, bounded, solver_for, summed
from pricers.galerkin.moving import MovingMesh
from pricers.galerkin.solver import MOST_UNKNOWNS, Answer, Budget, TooMuchWorkError
from pricers.jit import is_available
from pricers.request import Request
from pricers.result import LadderResult
from pricers.schedule import SAME_DATE
from pricers.table import Table

# The shares of the accuracy for the two parts of a knock-in.
_KNOCK_OUT, _EUROPEAN = 0.7, 0.25
# Seconds on one core of a server, with the `fast` extra.
_PER_MESH, _PER_STEP, _PER_COLUMN, _PER_DATE, _PER_MOVING_DATE = 4e-3, 4e-3, 1e-4, 2e-5, 3e-4
# Beyond this size, a mesh that stands still is the slower way to keep spikes and fronts apart.
_CROWDED = 1500
_OUT_OF_WORK = "Galerkin used up its budget of work, which effort= raises"


@dataclass(frozen=True, repr=False)
class Refined(Galerkin):
    """What `accuracy=` ran. Passed back to `price`, it refines a mesh to `accuracy` again.

    Args:
        M: The unknowns that it ended with.
        filter: None: it has no filter.
        x_max: Half the width of its mesh, in the log-price.
        damping: 0: it has no damping.
        accuracy: The error that it aims at, in currency.
        with_greeks: Whether the mesh is refined for the Greeks too.
        most: The most unknowns that it may use, which stands for the effort.
    """

    filter: None = None
    x_max: float = field(kw_only=True)
    damping: float = field(default=0.0, kw_only=True)
    accuracy: float = field(kw_only=True, repr=False)
    with_greeks: bool = field(default=False, kw_only=True, repr=False)
    most: int = field(default=MOST_UNKNOWNS, kw_only=True, repr=False)

    def __repr__(self) -> str:
        return f"Galerkin(M={self.M})"

    def _assembled(self, request: Request) -> LadderResult:
        both = replace(request, greeks=request.greeks or self.with_greeks)
        full = galerkin(both, self.accuracy, (self.most / MOST_UNKNOWNS) ** 2)
        if not request.greeks:
            return LadderResult(full.value, method=self)
        message = full.message.removesuffix(_OUT_OF_WORK)
        return LadderResult(full.value, None, True, 0.0, self, message, full.delta, full.gamma)


# A method goes by its class's name, and users know this one as Galerkin.
Refined.__name__ = "Galerkin"


@np.errstate(all="ignore")
def galerkin(request: Request, accuracy: float, effort: float = 1.0) -> LadderResult:
    """Prices of shape (spots, strikes), with estimates of their errors.

    An `effort` of 1 allows about seven seconds of counted work, and 6,000 unknowns.

    Raises:
        NotAnalyticError: The process does not allow this engine.
        TooMuchWorkError: The effort does not pay for a first mesh.
    """
    budget, answers = _budget(effort), []
    most = budget.unknowns

    def solve(claim: Claim | LookbackClaim, share: float = 1.0) -> Values:
        answers.append(answer := _ladder(claim, share * accuracy / claim.scale, budget))
        value, error = answer.value, answer.error
        if isinstance(claim, LookbackClaim):
            value, error = value[:, :, 0], error[:, :, 0]
        return Values(value, error, message=answer.message)

    knock_in = isinstance(request.option, BarrierOption) and request.option.knock == "in"
    shares = (_KNOCK_OUT if knock_in else 1.0, _EUROPEAN, 0.99)
    result = assemble(request, *(partial(solve, share=share) for share in shares))
    largest = max(answers, key=lambda answer: answer.unknowns)
    method = Refined(
        max(largest.unknowns, 2),
        x_max=largest.half_width,
        accuracy=accuracy,
        with_greeks=request.greeks,
        most=most,
    )
    assert result.error is not None
    converged = bool(np.all(result.error <= accuracy))
    message = result.message or (_OUT_OF_WORK if budget.refused and not converged else "")
    return replace(result, converged=converged, method=method, message=message)


@np.errstate(all="ignore")
def survival(request: Request, times: Real, accuracy: float, effort: float = 1.0) -> Values:
    """The chance of no hit up to each of `times`, for a cash knock-out with one spot and no rebate.

    It raises what `galerkin` does.
    """
    claim, budget = Claim.of(request), _budget(effort)
    if claim.table.continuous:
        claim = replace(claim, table=_cut_at(claim.table, times))
    last = claim.table.times.searchsorted(times + SAME_DATE, side="right") - 1
    horizons, which = np.unique(np.maximum(last, 0), return_inverse=True)
    answer = _best(Knockout(claim, accuracy, horizons=horizons), budget)
    value = np.where(last < 0, 1.0, np.clip(answer.value[0, 0, which], 0, 1))
    error = np.where(last < 0, 0.0, answer.error[0, 0, which])
    converged = bool(np.all(error <= accuracy))
    message = _OUT_OF_WORK if budget.refused and not converged else ""
    return Values(value, error, Galerkin(max(answer.unknowns, 2)), converged, message=message)


def typical_seconds(request: Request) -> float:
    """The time of an ordinary case."""
    option, columns = request.option, sum(request.shape)
    table = Table.of(option, request.market, 1.0)
    steps = len({row.length for row in table.rows}) * (table.N > 1 or table.rows[0].observed)
    per_date = 0.0 if table.even else _PER_DATE
    if table.continuous:
        steps, per_date = 6 * table.N, 0.0
    elif not table.constant:
        steps += 2 * sum(row.repeats for row in table.rows if row.dividend)
        per_date = _PER_MOVING_DATE
    assembly = (_PER_MESH + _PER_STEP * steps + _PER_COLUMN * columns) * (
        1 if is_available() else 3
    )
    knock_in = isinstance(option, BarrierOption) and option.knock == "in"
    stepping = per_date * table.N * (1 + columns / 8)
    return (assembly + stepping) * (1 + 0.5 * request.greeks + 0.5 * knock_in)


def _budget(effort: float) -> Budget:
    """The effort is rounded to one that `Refined.most` can stand for."""
    return Budget.of((max(round(MOST_UNKNOWNS * min(effort, 1e6) ** 0.5), 2) / MOST_UNKNOWNS) ** 2)


def _ladder(claim: Claim | LookbackClaim, tolerance: float, budget: Budget) -> Answer:
    """One mesh serves a ladder. A price that it leaves unsettled gets a mesh of its own."""
    answers = [_best(part, budget) for part in bounded(claim, tolerance)]
    answer = summed(answers)
    unsettled = sum(each.unsettled > 1 for each in answers) + np.zeros(answer.value.shape[1:])
    if unsettled.size == 1:
        return answer
    with suppress(TooMuchWorkError):
        for i, j in np.argwhere(unsettled):
            alone: Claim | LookbackClaim
            if isinstance(claim, Claim):
                alone = replace(claim, x=claim.x[i : i + 1], k=claim.k[j : j + 1])
            else:
                alone = replace(claim, d=claim.d[i : i + 1])
            single = _ladder(alone, tolerance, budget)
            better = ~(answer.error[:, i, j] < single.error.ravel())
            answer.value[better, i, j] = single.value.ravel()[better]
            answer.error[better, i, j] = single.error.ravel()[better]
    return answer


def _best(claim: Bounded, budget: Budget) -> Answer:
    """The claim's own solver. Under constant terms a moving mesh may do better than a fixed one."""
    solver = solver_for(claim, budget)
    if isinstance(solver, MovingMesh) and solver.least_seconds() > budget.seconds:
        raise TooMuchWorkError
    if not isinstance(solver, FixedMesh) or claim.table.N == 1:
        return solver.refined()
    moving = MovingMesh(claim, budget) if budget.seconds > 1e-4 * claim.table.N else None
    if moving is None or moving.least_seconds() > budget.seconds:
        return solver.refined()
    meetings, even = solver.stakes, claim.table.even
    cured = bool(meetings.edges or meetings.stretches)
    doubtful = (meetings.doubt[0] > claim.targets[0] / 4).any()
    crowded = solver.unknowns > _CROWDED or (cured and not even)
    if doubtful or crowded or (claim.horizons is not None and (cured or not even)):
        with suppress(TooMuchWorkError):
            return moving.refined()
        return solver.refined()
    try:
        answer = solver.refined()
    except TooMuchWorkError:
        return moving.refined()
    if (answer.error[0] > claim.tolerance).any() and (answer.unsettled > 1).any():
        with suppress(TooMuchWorkError):
            return min(answer, moving.refined(), key=lambda each: each.error[0].max())
    return answer


def _cut_at(table: Table, times: Real) -> Table:
    """A continuous table, with a row that ends at each of these times."""
    rows, start, times = [], 0.0, np.unique(times)
    for row in table.rows:
        for t in times[(times > start) & (times < row.end - SAME_DATE)].tolist():
            if t > start + SAME_DATE:
                rows.append(row._replace(length=t - start, end=t, dividend=0.0))
                start = t
        rows.append(row._replace(length=row.end - start))
        start = row.end
    return replace(table, rows=tuple(rows))
