"""Whole requests to an accuracy, and the methods that find their prices again."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from pricers.arrays import Real
from pricers.assembly import Values, assemble
from pricers.claim import Claim, LookbackClaim, Paths
from pricers.contracts import LookbackOption, Market, Option
from pricers.filters import Filter, check_filter
from pricers.fourier.adaptive.budget import Budget, OutOfPatience, width
from pricers.fourier.adaptive.lattice import TooMuchWork, lattice_of, on_atoms
from pricers.fourier.adaptive.leg import EPS, SHARES, Answer, Leg, Settings, targets
from pricers.fourier.adaptive.lookback import Lindley, Lookback
from pricers.fourier.adaptive.search import on_grid, on_grids
from pricers.fourier.adaptive.window import ceiling, payment_bound
from pricers.fourier.tails import Tails
from pricers.method import ClaimMethod, Method
from pricers.processes import LevyProcess
from pricers.processes.lattices import Atoms
from pricers.request import Request
from pricers.result import NUMBERS, LadderResult
from pricers.validation import MAX_M, set_integer, set_real

# A rebate and a knock-in's European each get this share of the target. The payoff gets the rest.
_SIDE_SHARE = 1 / 4
# No grid can see noise this small, so none can tell more than the atoms do.
_UNRESOLVABLE = 1e-7
# With more dates, a first look at the work is a small part of a quick price, and saves the windows.
_MANY_DATES = 64
# An option that is worth at most this share of the target is worthless.
_NOTHING = 1e-3
# One grid serves spots, or strikes, up to this ratio apart. Beyond it, they are priced in halves.
_WIDEST = 20.0
# So is a ladder that fell short, down to this ratio: its ends may need different dampings.
_WIDEST_UNCONVERGED = 1.5
# And so are spots that lie further apart than a window each, which is so many widths of the law.
_WINDOW = 20.0
_NO_GREEKS = (
    "delta or gamma does not exist, or cannot be resolved: an atom or a sharp peak of the law "
    "lands on the strike or on a barrier"
)


@dataclass(frozen=True, repr=False)
class WindowedFL(ClaimMethod):
    """What `accuracy=` runs: FL between two barriers, where far ones stand in for missing ones.

    Args:
        M: The points of the grid.
        filter: The filter applied on every date, or None.
        x_max: Half the grid's period in the log-price.
        damping: As in `FL`.
        slack: The error, in units of the option's size, that each far barrier may cause.
        target: The accuracy, in those units, of a rebate and of a knock-in's European option.
            They have grids of their own.
        extrapolated: Whether the price is the limit of those at M/4, M/2 and M.
        tapered: Whether the short steps between a dividend and a date are smoothed.
    """

    supports = frozenset({"steps", "curves", "cash-dividends", "lookback"})

    M: int
    filter: Filter | None = None
    _: KW_ONLY
    x_max: float
    damping: float
    slack: float
    target: float | None = None
    extrapolated: bool = False
    tapered: bool = False

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M, even=True)
        check_filter(self.filter)
        set_real(self, "x_max", above=0)
        set_real(self, "damping")

    def __repr__(self) -> str:
        pairs = ((field, getattr(self, field.name)) for field in fields(self))
        given = (f"{field.name}={value!r}" for field, value in pairs if value != field.default)
        return f"{type(self).__name__}({', '.join(given)})"

    def ladder(
        self,
        option: Option,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        # The grid was fitted to one window, which a ladder's might overflow.
        kind = ClaimMethod if spots.size * strikes.size == 1 else Method
        return kind.ladder(self, option, market, process, spots, strikes, greeks)

    def solve(self, claim: Claim) -> Values:
        leg = Leg.payoff(claim)
        tails = Tails.of(leg)
        value = self._payoff(leg, tails)
        if claim.rebate:
            value = value + _rebate(claim, leg, tails, self._side_target, Budget()).value
        return Values(value)

    def solve_european(self, claim: Claim) -> Values:
        leg = Leg.payoff(claim)
        return Values(_leg(leg, Tails.of(leg), self._side_target, Budget()).value)

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        lookback = Lookback(claim, self._side_target)
        value = Lindley.again(lookback.window(self.slack), self._settings(claim))
        return Values(lookback.answer(Answer(value, value, self._settings(claim))).value)

    @property
    def _side_target(self) -> float:
        return self.target or SHARES * self.slack

    def _settings(self, paths: Paths) -> Settings:
        low, high = paths.process.strip
        if self.damping and not low < -self.damping < high:
            raise ValueError(
                f"damping must lie inside ({-high:g}, {0.0 - low:g}), the strip of "
                f"{paths.process}, not {self.damping}"
            )
        return Settings(*(getattr(self, name) for name in Settings._fields[:-1]))

    def _payoff(self, leg: Leg, tails: Tails) -> Real:
        return on_grid(leg, tails, self._settings(leg))


@dataclass(frozen=True, repr=False)
class AtomSum(WindowedFL):
    """What `accuracy=` runs where jumps have only a few sizes: a sum over about M positions."""

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        return Values(self._summed(claim, Lookback(claim, self._side_target).on_atoms))

    def _payoff(self, leg: Leg, tails: Tails) -> Real:
        return self._summed(leg, partial(on_atoms, leg, SHARES * self.slack))

    @staticmethod
    def _summed(paths: Paths, summed: Callable[[Atoms, Budget], Answer]) -> Real:
        if atoms := lattice_of(paths):
            with suppress(TooMuchWork):
                return summed(atoms, Budget()).value
        raise ValueError(f"{paths.process} is not close enough to a lattice for AtomSum")


@np.errstate(all="ignore")
def fourier(request: Request, accuracy: float, budget: Budget) -> LadderResult:
    """Prices of shape (spots, strikes), each with an estimate of its error.

    Raises:
        OutOfPatience: The budget declines what it cannot afford.
    """
    option, spots, strikes = request.option, request.spots, request.strikes
    if option.continuous:
        raise ValueError("the Fourier engine does not support 'continuous'")
    if isinstance(option, LookbackOption) or spots.size * strikes.size == 1:
        result = _Solver(accuracy, budget).prices(request)
    else:
        rows, columns = (
            np.unique(spots),
            np.unique(strikes[: 1 if option.payoff == "cash" else None]),
        )
        result = _ladder(replace(request, spots=rows, strikes=columns), accuracy, budget)
        at = np.ix_(rows.searchsorted(spots), columns.searchsorted(strikes) * (columns.size > 1))
        result = _combined([result], lambda arrays: arrays[0][at])
    assert result.error is not None
    if not np.isfinite(result.value + result.error).all():
        raise ValueError(f"the price overflows, or {request.process}'s exponent is not finite")
    message = result.message
    if result.gamma is not None and not message and np.isnan(result.gamma).any():
        message = _NO_GREEKS
    return replace(result, converged=bool(result.error.max() <= accuracy), message=message)


def _ladder(request: Request, accuracy: float, budget: Budget) -> LadderResult:
    """For rising spots and strikes. Its method is that of the hardest price."""
    spots, strikes = request.spots, request.strikes
    ratios = spots.item(-1) / spots.item(0), strikes.item(-1) / strikes.item(0)
    own_windows = spots.size * _WINDOW * width(request.process, request.option.maturity)
    sparse = math.log(ratios[0]) > own_windows
    if max(ratios) <= _WIDEST and not sparse:
        result = _Solver(accuracy, budget).prices(request)
        # A filtered grid has already taken all the work that is allowed.
        if max(ratios) <= _WIDEST_UNCONVERGED or result.method.filter or budget.ran_out:
            return result
        if _worst(result) <= accuracy:
            return result
    axis = int(ratios[1] > ratios[0] and not sparse)
    name, levels = ("strikes", strikes) if axis else ("spots", spots)
    low = levels < math.sqrt(levels[0]) * math.sqrt(levels[-1])
    parts: list[dict[str, Any]] = [{name: levels[half]} for half in (low, ~low)]
    with budget.holding_back(1 / 2):
        first = _ladder(replace(request, **parts[0]), accuracy, budget)
    second = _ladder(replace(request, **parts[1]), accuracy, budget)
    return _combined([first, second], lambda arrays: np.concatenate(arrays, axis))


def _combined(results: list[LadderResult], join: Callable[[list[Real]], Real]) -> LadderResult:
    numbers = {name: [getattr(result, name) for result in results] for name in NUMBERS}
    joined: dict[str, Any] = {
        n: join(arrays) for n, arrays in numbers.items() if arrays[0] is not None
    }
    return replace(max(results, key=_worst), **joined)


def _worst(result: LadderResult) -> float:
    assert result.error is not None
    return float(result.error.max())


class _Solver:
    """Shares an accuracy and a budget between the legs of one contract."""

    def __init__(self, accuracy: float, budget: Budget) -> None:
        self.accuracy, self.budget, self.used = accuracy, budget, 0.0

    def prices(self, request: Request) -> LadderResult:
        return assemble(request, self._knock_out, self._european, self._lookback)

    def _european(self, claim: Claim) -> Values:
        leg, target = Leg.payoff(claim), _SIDE_SHARE * self.accuracy / claim.scale
        with self.budget.holding_back(3 / 4):
            value, error, _ = _leg(leg, Tails.of(leg), target, self.budget)
        self.used = float(error[0].max())
        return Values(value, error)

    def _knock_out(self, claim: Claim) -> Values:
        leg, budget, target = Leg.payoff(claim), self.budget, self.accuracy / claim.scale
        tails = Tails.of(leg)
        if leg.N > _MANY_DATES and not lattice_of(leg):
            try:
                budget.expect(leg, target, legs=1 + bool(claim.rebate))
            except OutOfPatience:
                # That first look does not see that an option is worthless, and needs no grid.
                most = ceiling(leg, tails, payment_bound(leg, tails))
                if claim.rebate or not most < _NOTHING * target:
                    raise
        side, rebate = _SIDE_SHARE * target, None
        if claim.rebate:
            with budget.holding_back(1 / 2):
                rebate = _rebate(claim, leg, tails, side, budget)
            self.used += float(rebate.error[0].max())
        value, error, settings = _leg(leg, tails, max(target - self.used, side), budget)
        if rebate:
            value, error = (
                value + rebate.value,
                error + rebate.error + 2 * EPS * np.abs(rebate.value),
            )
        return Values(value, error, _method(settings, side))

    def _lookback(self, claim: LookbackClaim) -> Values:
        lookback = Lookback(claim, target := self.accuracy / claim.scale)
        summed = partial(lookback.on_atoms, budget=self.budget)
        on_a_grid = partial(lookback.on_grids, self.budget)
        value, error, settings = _best(claim, target, summed, on_a_grid)
        return Values(value, error, _method(settings, target))


def _method(settings: Settings, target: float) -> WindowedFL:
    given = settings._asdict()
    given.update(slack=float(settings.slack), target=float(target))
    return (AtomSum if given.pop("on_atoms") else WindowedFL)(**given)


def _rebate(claim: Claim, payoff: Leg, tails: Tails, target: float, budget: Budget) -> Answer:
    """The coupons that take a rebate back from the survivors."""
    sure = claim.sure
    leg = payoff.paying(-claim.coupons() / sure)
    value, error, settings = _leg(leg, tails, target / sure, budget)
    return Answer(-sure * value, sure * error, settings)


def _leg(leg: Leg, tails: Tails, target: float, budget: Budget) -> Answer:
    summed = partial(on_atoms, leg, target, budget=budget)
    return _best(leg, target, summed, partial(on_grids, leg, tails, target, budget))


def _best(
    paths: Paths, target: float, by_atoms: Callable[[Atoms], Answer], by_grids: Callable[[], Answer]
) -> Answer:
    """By atoms where that reaches the target or nothing else can, and else the better of both."""
    atoms, summed = lattice_of(paths), None
    if atoms:
        with suppress(TooMuchWork):
            summed = by_atoms(atoms)
    if not (atoms and summed):
        return by_grids()
    aims = targets(target, paths.orders).ravel()
    if (aims >= summed.error.T).all() or atoms.noise < _UNRESOLVABLE:
        return summed
    value, error, settings = by_grids()
    better = ~(error <= summed.error)
    value[better], error[better] = summed.value[better], summed.error[better]
    return Answer(value, error, summed.settings if better.item(0) else settings)
