"""What FL and FGM share: their settings, and the choice of a grid for a ladder."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from pricers.assembly import Values
from pricers.claim import Claim
from pricers.contracts import BarrierOption
from pricers.filters import Filter, check_filter
from pricers.fourier.autogrid import choose_grid, loops
from pricers.fourier.grid import Grid
from pricers.fourier.stepping import fl
from pricers.fourier.transforms.backend import backend
from pricers.method import ClaimMethod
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
        """The claim's values on this grid."""

    def solve(self, claim: Claim) -> Values:
        low, high = claim.process.strip
        if self.damping and not low < -self.damping < high:
            raise ValueError(
                f"damping must lie inside ({-high:g}, {0.0 - low:g}), the strip of "
                f"{claim.process}, not {self.damping}"
            )
        grid = _grid(claim, self.M, self.filter, self.x_max, self.damping, self.factorises)
        values = self.on_grid(claim, grid)
        if not np.isfinite(values.value[0]).all():
            raise ArithmeticError(
                f"{type(self).__name__} gave {values.value[0].sum()} with M={grid.M}, "
                f"x_max={grid.x_max:g} and damping={grid.damping:g}: try another grid, or accuracy="
            )
        return values._replace(method=replace(self, x_max=grid.x_max, damping=grid.damping))

    def solve_european(self, claim: Claim) -> Values:
        """A grid that suits the barriers may not suit this, so it gets one of its own."""
        return Values(fl(claim, _grid(claim, self.M, None, None, None, factorises=False), None))

    def warm_up(self, option: BarrierOption) -> None:
        loops()
        if option.count > 1 and (option.lower or option.upper):
            backend().plan(self.M)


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
