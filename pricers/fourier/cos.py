"""The COS method of Fang and Oosterlee (2009).

The option's value is a series in cos(u_j(x − a)), with u_j = jπ/(b − a), carried from date to date.
With the coefficients V_j on one date, the value a step before is Σ′ Re(Ψ(u_j) e^{iu_j(x−a)}) V_j.
Those of its part between the barriers are a Toeplitz and a Hankel product with Ψ·V. The two
matrices are the halves j ≥ 0 and j < 0 of one Toeplitz matrix, so one real FFT does both.
"""

from dataclasses import dataclass

from pricers.arrays import Complex
from pricers.assembly import Values
from pricers.claim import Claim
from pricers.contracts import BarrierOption, is_watched
from pricers.filters import Filter, check_filter
from pricers.fourier import autogrid
from pricers.fourier.cos_interval import Interval, choose_interval
from pricers.fourier.grid import Grid
from pricers.fourier.reach import Reach, at_width
from pricers.fourier.stepping import DATE_BY_DATE, Kept, Stepping, characteristic
from pricers.fourier.transforms.backend import backend
from pricers.fourier.transforms.elementary import cis
from pricers.method import ClaimMethod
from pricers.table import Step
from pricers.validation import MAX_M, set_integer

# Measured CPU seconds: for any price, for each date, and for each term and date.
_SECONDS, _DATE_SECONDS, _STEP_SECONDS = 5e-4, 4e-6, 2e-8


@dataclass(frozen=True)
class COS(ClaimMethod):
    """Fang and Oosterlee's cosine series, carried over the dates. Its time grows like N·M log M.

    Args:
        M: The number of cosine terms. The range of log-prices that they cover is chosen to suit.
        filter: A spectral filter, applied to the terms on every date, or None.
    """

    supports = frozenset({"steps", "curves", "cash-dividends"})

    M: int
    filter: Filter | None = None

    def __post_init__(self) -> None:
        set_integer(self, "M", 2, MAX_M)
        check_filter(self.filter)

    def solve(self, claim: Claim) -> Values:
        if claim.table.constant:
            interval, window = choose_interval(claim, self.M, self.filter), None
        else:
            reach = Reach.of(claim)
            widths = reach.mirrors[1] - reach.mirrors[0]
            width = reach.balanced(widths, self.M, self.filter)
            interval = Interval(*at_width(width, widths, reach.mirrors), reach.tilt)
            window = at_width(width, widths, reach.window)
        return Values(Series(claim, interval, self.M, self.filter, window).values())

    def refusal(self, features: list[str]) -> str:
        if "lookback" in features:
            return "use FL, FGM, Galerkin or accuracy="
        return DATE_BY_DATE if "continuous" in features else ""

    def expected_seconds(self, option: BarrierOption) -> float:
        return _SECONDS + option.count * (_DATE_SECONDS + _STEP_SECONDS * self.M)

    def warm_up(self, option: BarrierOption) -> None:
        autogrid.warm_up()
        if option.count > 1 and is_watched(option):
            backend().plan(2 * self.M)


class Series(Stepping):
    """The recurrence on M cosines. Its transforms are measured from x = a, as the V_j are."""

    def __init__(
        self,
        claim: Claim,
        interval: Interval,
        M: int,
        filter: Filter | None,
        window: tuple[float, float] | None = None,
    ) -> None:
        a, b, tilt = interval
        grid = Grid(2 * M, b - a, -tilt)
        # Twice the real part of a transform is that of the function with its mirror image in a.
        weights = 2 * grid.sigma(filter)
        weights[M] = 0
        super().__init__(claim, grid, weights, window or (a, b))
        self.origin, self._from_a = a, cis(-a * grid.xi)

    def characteristic(self) -> Kept[Complex]:
        return characteristic(self.claim, self.grid, self.sigma)

    def move_forward(self, f: Complex, Psi: Complex) -> Complex:
        f = Psi * f
        f.imag = 0
        return f

    def move_back(self, v: Complex, Psi: Complex) -> Complex:
        return Psi * v.real

    def filtered(self, f: Complex) -> Complex:
        return f

    def at_once(self, row: Step, count: int) -> int:
        return 0

    def inward(self, f: Complex) -> Complex:
        return f * self._from_a

    def outward(self, f: Complex) -> Complex:
        return f * self._from_a.conj()
