# FORWARD: use pricers.fourier.grid_method
"""What the methods on a Fourier grid share: their settings, their grid, and knock-ins."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pricers.arrays import Real
from pricers.checks import set_integer, set_real
from pricers.contracts import BarrierOption, Market
from pricers.filters import Filter, check_filter
from pricers.frame import Frame
from pricers.grid import Grid
from pricers.limits import MAX_M
from pricers.method import Method, one_price
from pricers.problem import Problem
from pricers.processes import LevyProcess
from pricers.result import LadderResult, Result
from pricers.transforms.backend import backend

# A damping outside [−1, 0] magnifies rounding, by at most e^this from one end of a ladder to the
# other.
_LADDER_GROWTH = 4.0


class Outcome(NamedTuple):
    """A scheme's raw values, as `Frame` defines them, and how the solve went."""

    values: Real
    iterations: float = 0.0
    converged: bool = True
    message: str = ""


@dataclass(frozen=True)
class GridMethod(Method):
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
    def solve(self, problem: Problem, grid: Grid, x: Real, k: Real, greeks: bool) -> Outcome:
        """The knock-out's values, with its rebate, for the log-spots x and the log-strikes k."""

    def european(self, frame: Frame, greeks: bool) -> Real:
        """What a knock-in is subtracted from. A grid that suits the barriers may not suit this."""
        raise NotImplementedError

    def price(self, option: BarrierOption, market: Market, process: LevyProcess) -> Result:
        return self.ladder(option, market, process, *one_price(option, market), False).single()

    def greeks(self, option: BarrierOption, market: Market, process: LevyProcess) -> Result:
        return self.ladder(option, market, process, *one_price(option, market), True).single()

    def ladder(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        low, high = process.strip
        if self.damping and not low < -self.damping < high:
            raise ValueError(
                f"damping must lie inside ({-high:g}, {0.0 - low:g}), the strip of {process}, "
                f"not {self.damping}"
            )
        frame = Frame.of(option, market, process, spots, strikes)
        grid = Grid(self.M, self.x_max, self.damping)
        used = replace(self, x_max=grid.x_max, damping=grid.damping)
        values, iterations, converged, message = used.solve(
            frame.problem, grid, frame.x, frame.k, greeks
        )
        if option.knock == "in":
            values = frame.knocked_in(self.european(frame, greeks), values)
        numbers: dict[str, Any] = frame.in_currency(values)
        if not np.isfinite(numbers["value"]).all():
            raise ArithmeticError(
                f"{type(self).__name__} gave {numbers['value'].sum()} with M={grid.M}, "
                f"x_max={grid.x_max:g} and damping={grid.damping:g}: try another grid, or accuracy="
            )
        return LadderResult(
            **numbers, converged=converged, iterations=iterations, method=used, message=message
        )

    def warm_up(self, option: BarrierOption) -> None:
        if option.count > 1 and (option.lower or option.upper):
            backend().plan(self.M)
