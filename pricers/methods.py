"""The numerical methods and their settings."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from pricers.autogrid import choose_grid
from pricers.checks import instance, set_integer, set_real
from pricers.contracts import BarrierOption
from pricers.fgm import Outcome, fgm
from pricers.filters import Filter
from pricers.fl import fl
from pricers.grid import Grid
from pricers.limits import MAX_M
from pricers.problem import Problem


@dataclass(frozen=True)
class Method(ABC):
    """A scheme on M points, ξ_j = jπ/x_max. `x_max` and `damping` are automatic where `None`."""

    factorises: ClassVar[bool] = False

    M: int
    filter: Filter | None = None
    _: KW_ONLY
    x_max: float | None = None
    damping: float | None = None

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M, even=True)
        if self.filter is not None:
            instance(
                "filter", self.filter, Filter, "None or a filter such as Exponential(order=12)"
            )
        if self.x_max is not None:
            set_real(self, "x_max", above=0)
        if self.damping is not None:
            set_real(self, "damping")

    def uses_tol(self, option: BarrierOption) -> bool:
        """Whether this option's price depends on a tolerance."""
        return False

    @abstractmethod
    def solve(self, problem: Problem, grid: Grid) -> Outcome:
        """The scheme's raw value."""

    def european(self, problem: Problem) -> float:
        """What a knock-in is subtracted from. A grid that suits the barriers may not suit this."""
        european = problem.european()
        return fl(european, choose_grid(european, self.M), None)


@dataclass(frozen=True)
class FL(Method):
    """Feng and Linetsky's recursion over the dates. Its time grows like N·M log M."""

    def solve(self, problem: Problem, grid: Grid) -> Outcome:
        return Outcome(fl(problem, grid, self.filter))


@dataclass(frozen=True)
class FGM(Method):
    """Fusai, Germano and Marazzina's Wiener-Hopf method. Its time stops growing at N = 34.

    `tol` ends the fixed-point iteration that two barriers need. It is in units of the spot.
    """

    factorises = True

    tol: float = 1e-10

    def __post_init__(self) -> None:
        super().__post_init__()
        set_real(self, "tol", above=0)

    def uses_tol(self, option: BarrierOption) -> bool:
        return option.dates > 2 and option.lower is not None and option.upper is not None

    def solve(self, problem: Problem, grid: Grid) -> Outcome:
        return fgm(problem, grid, self.filter, self.tol)
