"""The method of Feng and Linetsky (2008)."""

from dataclasses import dataclass

from pricers.arrays import Real
from pricers.contracts import BarrierOption
from pricers.date_by_date import fl
from pricers.grid import Grid
from pricers.grid_method import GridMethod, Outcome
from pricers.problem import Problem

# Measured CPU seconds: for any price, for each point of the grid, and for each point and date.
_SECONDS, _POINT_SECONDS, _STEP_SECONDS = 2e-4, 5e-8, 8e-9


@dataclass(frozen=True)
class FL(GridMethod):
    """Feng and Linetsky's recurrence over the dates. Its time grows like N·M log M.

    Args:
        M: The number of points of the Fourier grid. It must be even.
        filter: A spectral filter, applied before each Hilbert transform, or None.
        x_max: Half the period of the grid in log-price, or None to choose it.
        damping: The exponent α of the factor e^{αx} on the payoff, or None to choose it.
    """

    def uses_tol(self, option: BarrierOption) -> bool:
        """False: unlike FGM, FL has no tolerance."""
        return False

    def solve(self, problem: Problem, grid: Grid, x: Real, k: Real, greeks: bool) -> Outcome:
        return Outcome(fl(problem, grid, self.filter, x, k, greeks))

    def expected_seconds(self, option: BarrierOption) -> float:
        return _SECONDS + self.M * (_POINT_SECONDS + _STEP_SECONDS * option.count)
