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
from pricers.galerkin.mesh import Whole
from pricers.galerkin.method import Galerkin, bounded, solver_for, summed
from pricers.galerkin.moving import MovingMesh, least_seconds
from pricers.galerkin.solver import MOST_UNKNOWNS, Answer, Budget, Solver, TooMuchWorkError
from pricers.jit import is_available
from pricers.request import Request
from pricers.result import LadderResult
from pricers.schedule import SAME_DATE
from pricers.table import Table

# The shares of the accuracy for the two parts of a knock-in.
_KNOCK_OUT, _EUROPEAN = 0.7, 0.25
# Seconds on one core of a server, with the `fast` extra.
_PER_MESH, _PER_STEP, _PER_COLUMN, _PER_DATE, _PER_MOVING_DATE = 4e-3, 4e-3, 1e-4, 2e-5, 3e-4
# Beyond this size, a mesh that stands still may be the slower way to keep spikes and fronts apart.
_CROWDED = 600
# Refinement usually costs at most this many times its first mesh.
_ROUNDS = 3.0
# A ladder that takes more seconds than this is cut in so many pieces, if that gains this factor.
_WORTH_CUTTING, _PIECES, _GAIN = 0.03, 3, 1.2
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

    def assembled(self, request: Request) -> LadderResult:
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
        parts = bounded(claim, share * accuracy / claim.scale)
        answers.append(answer := summed([_solve(part, budget) for part in parts]))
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
    answer = _solve(Knockout(claim, accuracy, horizons=horizons), budget)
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


def _solve(claim: Bounded, budget: Budget, *, moving: bool = False) -> Answer:
    """One mesh serves a ladder, unless shorter ladders are cheaper.

    What a fixed mesh leaves unsettled goes to a `moving` one, or else is priced one by one.
    """
    solvers = _solvers(claim, budget, moving)
    _, rows, columns = claim.shape
    alone = rows * columns == 1 or claim.horizons is not None
    if not alone and (whole := solvers[0].first_seconds) > _WORTH_CUTTING:
        pieces = _pieces(claim)
        sample = _solvers(claim.part(*pieces[len(pieces) // 2]), budget, moving)[0]
        if whole > budget.seconds or whole > _GAIN * len(pieces) * sample.first_seconds:
            return _in_pieces(claim, pieces, budget, moving)
    try:
        solver, answer = solvers[0], solvers[0].refined()
    except TooMuchWorkError:
        if len(solvers) == 1:
            raise
        return solvers[1].refined()

    if isinstance(solver, MovingMesh):  # No other mesh would do better.
        return answer
    unsettled = answer.unsettled > 1
    again = [(np.flatnonzero(unsettled.any(axis=1)), np.flatnonzero(unsettled.any(axis=0)))]
    moving = isinstance(solvers[-1], MovingMesh)
    if not moving:
        again = [] if alone else [(i[None], j[None]) for i, j in np.argwhere(unsettled)]
    with suppress(TooMuchWorkError):
        for i, j in again if unsettled.any() else []:
            better = _solve(claim.part(i, j), budget, moving=moving)
            answer = answer.with_better(better, np.s_[:, i[:, None], j])
    return answer


def _pieces(claim: Bounded) -> list[tuple[Whole, Whole]]:
    """A ladder as a few shorter ones, of neighbouring spots or else of neighbouring strikes."""
    rows, columns = claim.x.argsort(), claim.k.argsort()
    if rows.size > 1:
        return [(piece, columns) for piece in np.array_split(rows, min(_PIECES, rows.size))]
    return [(rows, piece) for piece in np.array_split(columns, min(_PIECES, columns.size))]


def _in_pieces(
    claim: Bounded, pieces: list[tuple[Whole, Whole]], budget: Budget, moving: bool
) -> Answer:
    """A piece that the budget does not reach is left at 0, with an infinite error."""
    value, error, answers = np.zeros(claim.shape), np.full(claim.shape, np.inf), []
    for i, j in pieces:
        with suppress(TooMuchWorkError):
            answers.append(answer := _solve(claim.part(i, j), budget, moving=moving))
            value[:, i[:, None], j], error[:, i[:, None], j] = answer.value, answer.error
    if not answers:
        raise TooMuchWorkError
    return max(answers, key=lambda each: each.unknowns)._replace(value=value, error=error)


def _solvers(claim: Bounded, budget: Budget, moving: bool) -> list[Solver]:
    """The solver to use, and perhaps one to fall back on."""
    table = claim.table
    may_move = budget.seconds > least_seconds(table)
    if claim.empty or table.continuous or (table.constant and table.N == 1):
        return [solver_for(claim, budget)]
    if table.constant and not moving and (claim.horizons is None or table.even):
        fixed = FixedMesh(claim, budget)
        meetings = fixed.stakes
        cured = bool(meetings.edges or meetings.stretches)
        doubtful = (meetings.doubt > claim.targets[:, None, None] / 4)[~meetings.undefined].any()
        # A fixed mesh watches only the fronts of the last date, and a survival curve has more.
        if claim.horizons is None or not (cured or doubtful):
            if not may_move:
                return [fixed]
            other = MovingMesh(claim, budget)
            crowded = cured and (not table.even or fixed.unknowns > _CROWDED)
            usual = (_PER_STEP + table.N * _PER_MOVING_DATE) * (1 + fixed.columns / 100)
            # Planning a moving mesh is dear, so it is not done where a fixed one costs less still.
            dear = crowded and _ROUNDS * fixed.first_seconds > usual
            if doubtful or (dear and other.first_seconds < _ROUNDS * fixed.first_seconds):
                return [other, fixed]
            if budget.seconds > _ROUNDS**2 * usual:
                fixed.allowance = usual + _ROUNDS * _PER_STEP * fixed.calendar.steps.size
            return [fixed, other]
    if not may_move:
        raise TooMuchWorkError
    return [MovingMesh(claim, budget)]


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
