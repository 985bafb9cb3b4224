"""A contract's values as the sum of its claims', and the methods that find them again."""

from dataclasses import dataclass, field

import numpy as np

from pricers.accuracy.answers import SHARES, Answer, Settings, targets
from pricers.accuracy.claims import EPS, Claim
from pricers.accuracy.lattice import lattice_of, on_atoms
from pricers.accuracy.valuation import on_grid, on_grids
from pricers.accuracy.work import Budget
from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.frame import Frame
from pricers.grid import Grid
from pricers.grid_method import GridMethod, Outcome
from pricers.method import Method
from pricers.problem import Problem
from pricers.processes import LevyProcess
from pricers.result import LadderResult
from pricers.tails import Tails

# A rebate and a knock-in's European each get this share of the target. The payoff gets the rest.
_SIDE_SHARE = 1 / 4
# No grid can see noise this small, so none can tell more than the atoms do.
_UNRESOLVABLE = 1e-7
# With more dates, a first look at the work is a small part of a quick price, and saves the bounds.
_MANY_DATES = 64


@dataclass(frozen=True)
class WindowedFL(GridMethod):
    """What `accuracy=` runs: FL between two barriers, where far ones stand in for missing ones.

    Args:
        slack: The error, in units of the option's size, that each far barrier may cause.
        target: The accuracy, in those units, of a rebate and of a knock-in's European option.
            They have grids of their own.
        extrapolated: Whether the price is the limit of those at M/4, M/2 and M.
    """

    slack: float = field(kw_only=True)
    target: float | None = field(default=None, kw_only=True)
    extrapolated: bool = field(default=False, kw_only=True)

    def ladder(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        # The grid was fitted to one window, which a ladder's might overflow.
        kind = GridMethod if spots.size * strikes.size == 1 else Method
        return kind.ladder(self, option, market, process, spots, strikes, greeks)

    def solve(self, problem: Problem, grid: Grid, x: Real, k: Real, greeks: bool) -> Outcome:
        claim, tails, orders = Claim.payoff(problem, x, k), Tails.of(problem), 3 if greeks else 1
        values = self._payoff(claim, tails, grid, orders)
        if problem.rebate:
            values += _rebate(claim, tails, self._side_target, orders, Budget(None)).value
        return Outcome(values)

    def european(self, frame: Frame, greeks: bool) -> Real:
        claim = Claim.payoff(frame.problem, frame.x, frame.k).european()
        tails, orders = Tails.of(frame.problem), 3 if greeks else 1
        return _solved(claim, tails, self._side_target, orders, Budget(None)).value

    @property
    def _side_target(self) -> float:
        return self.target or SHARES * self.slack

    def _payoff(self, claim: Claim, tails: Tails, grid: Grid, orders: int) -> Real:
        settings = Settings(
            self.M, self.filter, grid.x_max, grid.damping, self.slack, self.extrapolated
        )
        return on_grid(claim, tails, settings, orders)


@dataclass(frozen=True)
class AtomSum(WindowedFL):
    """What `accuracy=` runs where jumps have only a few sizes: a sum over about M positions."""

    def _payoff(self, claim: Claim, tails: Tails, grid: Grid, orders: int) -> Real:
        atoms = lattice_of(claim.problem)
        answer = atoms and on_atoms(claim, atoms, SHARES * self.slack, orders)
        if not answer:
            raise ValueError(
                f"{claim.problem.process} is not close enough to a lattice for AtomSum"
            )
        return answer.value


def to_target(
    frame: Frame, knock_in: bool, target: float, orders: int, budget: Budget
) -> tuple[Real, Real, WindowedFL]:
    """A frame's values and their errors, for rising spots and strikes; and the method."""
    problem = frame.problem
    claim = Claim.payoff(problem, frame.x, frame.k)
    if problem.N > _MANY_DATES and not lattice_of(problem):
        budget.expect(claim, target, orders, claims=1 + bool(problem.rebate))
    tails, side = Tails.of(problem), _SIDE_SHARE * target
    rebate = _rebate(claim, tails, side, orders, budget) if problem.rebate else None
    european = _solved(claim.european(), tails, side, orders, budget) if knock_in else None
    sides = [answer for answer in (rebate, european) if answer]
    left = max(target - sum(float(answer.error[0].max()) for answer in sides), side)
    value, error, used = _solved(claim, tails, left, orders, budget)
    for answer in sides:
        error = error + answer.error + 2 * EPS * np.abs(answer.value)
    if rebate:
        value = value + rebate.value
    if european:
        value = frame.knocked_in(european.value, value)
    method = (AtomSum if used.on_atoms else WindowedFL)(
        used.M,
        used.filter,
        x_max=used.x_max,
        damping=used.damping,
        slack=used.slack,
        target=side,
        extrapolated=used.extrapolated,
    )
    return value, error, method


def _rebate(claim: Claim, tails: Tails, target: float, orders: int, budget: Budget) -> Answer:
    sure, coupons = claim.problem.rebate_as_coupons()
    value, error, used = _solved(claim.cash(-coupons / sure), tails, target / sure, orders, budget)
    value, error = -sure * value, sure * error
    value[0] += sure
    error[0] += 4 * EPS * sure
    return Answer(value, error, used)


def _solved(claim: Claim, tails: Tails, target: float, orders: int, budget: Budget) -> Answer:
    """By atoms where that reaches the target or nothing else can, and else the better of both."""
    atoms = lattice_of(claim.problem)
    summed = atoms and on_atoms(claim, atoms, target, orders)
    if not (atoms and summed):
        return on_grids(claim, tails, target, orders, budget)
    reached = (summed.error <= targets(target, orders)).all()
    if reached or atoms.noise < _UNRESOLVABLE:
        return summed
    value, error, used = on_grids(claim, tails, target, orders, budget)
    better = ~(error <= summed.error)
    value[better], error[better] = summed.value[better], summed.error[better]
    return Answer(value, error, summed.settings if better[0, 0, 0] else used)
