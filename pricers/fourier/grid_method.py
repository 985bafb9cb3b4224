"""What FL and FGM share: their settings, and the choice of a grid for a ladder."""

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from pricers.assembly import Values
from pricers.claim import Claim, LookbackClaim
from pricers.contracts import Option, is_watched
from pricers.filters import Filter, check_filter
from pricers.fourier import autogrid
from pricers.fourier.autogrid import choose_grid
from pricers.fourier.grid import Grid
from pricers.fourier.reach import Reach, at_width
from pricers.fourier.stepping import Stepping, by_dates
from pricers.fourier.transforms.backend import backend
from pricers.method import ClaimMethod
from pricers.processes import LevyProcess
from pricers.validation import MAX_M, set_integer, set_real

# A damping outside [−1, 0] magnifies rounding, by at most e^this from one end of a ladder to the
# other.
_LADDER_GROWTH = 4.0


@dataclass(frozen=True)
class GridMethod(ClaimMethod):
    """A scheme on M points, ξ_j = jπ/x_max. `x_max` and `damping` are automatic where `None`."""

    factorises: ClassVar[bool] = False

    M: int
    filter: Filter | None = None
    _: KW_ONLY
    x_max: float | None = None
    damping: float | None = None

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M, even=True)
        check_filter(self.filter)
        if self.x_max is not None:
            set_real(self, "x_max", above=0)
        if self.damping is not None:
            set_real(self, "damping")

    @abstractmethod
    def on_grid(self, claim: Claim, grid: Grid) -> Values:
        """The values of a claim with constant terms, on this grid."""

    @abstractmethod
    def lookback(self, claim: LookbackClaim, reach: Reach) -> tuple[Grid, Values]:
        """A grid for a lookback's claim, and the values on it."""

    def solve(self, claim: Claim) -> Values:
        self._check_damping(claim.process)
        if not claim.table.constant:
            return self._checked(*_changing(claim, self.M, self.filter, self.x_max, self.damping))
        grid = _grid(claim, self.M, self.filter, self.x_max, self.damping, self.factorises)
        return self._checked(grid, self.on_grid(claim, grid))

    def solve_european(self, claim: Claim) -> Values:
        """A grid that suits the barriers may not suit this, so it gets one of its own."""
        if not claim.table.constant:
            return _changing(claim, self.M, None, None, None)[1]
        grid = _grid(claim, self.M, None, None, None, factorises=False)
        return Values(by_dates(claim, grid, None))

    def solve_lookback(self, claim: LookbackClaim) -> Values:
        self._check_damping(claim.process)
        return self._checked(*self.lookback(claim, Reach.of(claim, self.damping)))

    def warm_up(self, option: Option) -> None:
        autogrid.warm_up()
        if option.count > 1 and is_watched(option):
            backend().plan(self.M)

    def _check_damping(self, process: LevyProcess) -> None:
        low, high = process.strip
        if self.damping and not low < -self.damping < high:
            raise ValueError(
                f"damping must lie inside ({-high:g}, {0.0 - low:g}), the strip of {process}, "
                f"not {self.damping}"
            )

    def _checked(self, grid: Grid, values: Values) -> Values:
        """The values, if they are finite, with this method as it ran."""
        prices = values.value
        if not math.isfinite(prices.item() if prices.size == 1 else prices[0].sum()):
            raise ArithmeticError(
                f"{type(self).__name__} gave {values.value[0].sum()} with M={grid.M}, "
                f"x_max={grid.x_max:g} and damping={grid.damping:g}: try another grid, or accuracy="
            )
        used = self
        if self.x_max is None or self.damping is None:
            # `replace` would check every field again, which takes as long as a small price.
            used = object.__new__(type(self))
            vars(used).update(vars(self), x_max=float(grid.x_max), damping=float(grid.damping))
        return Values(values.value, None, used, *values[3:])


def around(
    reach: Reach, M: int, filter: Filter | None, x_max: float | None
) -> tuple[Grid, tuple[float, float]]:
    """FL's grid for paths with this reach, and the window on it."""
    x_max = x_max or reach.balanced(reach.periods, M, filter) / 2
    return Grid(M, x_max, 0.0 - reach.tilt), at_width(2 * x_max, reach.periods, reach.window)


def _changing(
    claim: Claim, M: int, filter: Filter | None, x_max: float | None, damping: float | None
) -> tuple[Grid, Values]:
    """FL's grid and values, for terms that change in time."""
    grid, window = around(Reach.of(claim, damping), M, filter, x_max)
    return grid, Values(Stepping(claim, grid, grid.sigma(filter), window).values())


def _grid(
    claim: Claim,
    M: int,
    filter: Filter | None,
    x_max: float | None,
    damping: float | None,
    factorises: bool,
) -> Grid:
    """The grid that suits the middle of a ladder, widened to hold its ends."""
    grid = choose_grid(claim, M, filter, x_max, damping, factorises)
    if claim.x.size * claim.k.size == 1:
        return grid
    if damping is None:
        strikes = np.ptp(claim.k) if np.isfinite(claim.k).all() else 0.0
        room = _LADDER_GROWTH / np.float64(np.ptp(claim.x) + strikes)
        damping = float(np.clip(grid.damping, -1 - room, room))
        grid = choose_grid(claim, M, filter, x_max, damping, factorises)
    if x_max is not None:
        return grid
    xs, ks = ({min(values), max(values)} for values in (claim.x.tolist(), claim.k.tolist()))
    corners = [claim.moved(x, k) for x in xs for k in ks]
    ends = [choose_grid(each, M, filter, None, grid.damping, factorises) for each in corners]
    widest = max(each.x_max for each in (grid, *ends))
    return replace(grid, x_max=widest + float(np.abs(claim.x).max()))
