"""The method of Feng and Linetsky (2008)."""

from dataclasses import dataclass

from pricers.assembly import Values
from pricers.claim import Claim, LookbackClaim
from pricers.contracts import Option
from pricers.fourier.grid import Grid
from pricers.fourier.grid_method import GridMethod, around
from pricers.fourier.lookback import by_steps
from pricers.fourier.reach import Reach
from pricers.fourier.stepping import DATE_BY_DATE, by_dates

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

    supports = frozenset({"steps", "curves", "cash-dividends", "lookback"})

    def uses_tol(self, option: Option) -> bool:
        """False: unlike FGM, FL has no tolerance."""
        return False

    def on_grid(self, claim: Claim, grid: Grid) -> Values:
        return Values(by_dates(claim, grid, self.filter))

    def lookback(self, claim: LookbackClaim, reach: Reach) -> tuple[Grid, Values]:
        grid, window = around(reach, self.M, self.filter, self.x_max)
        return grid, Values(by_steps(claim, grid, grid.sigma(self.filter), window))

    def refusal(self, features: list[str]) -> str:
        return DATE_BY_DATE if "continuous" in features else ""

    def expected_seconds(self, option: Option) -> float:
        return _SECONDS + self.M * (_POINT_SECONDS + _STEP_SECONDS * option.count)
