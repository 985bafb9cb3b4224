"""The method of Fusai, Germano and Marazzina (2016): Spitzer's identity, then a z-inversion."""

import math
from dataclasses import KW_ONLY, dataclass
from importlib import import_module

import numpy as np

from pricers.assembly import Values
from pricers.claim import Claim, LookbackClaim, Paths
from pricers.contracts import BarrierOption, Option, is_watched
from pricers.fourier.grid import Grid
from pricers.fourier.grid_method import GridMethod, around
from pricers.fourier.lookback import by_spitzer, by_steps
from pricers.fourier.reach import Reach
from pricers.fourier.spitzer import Resolvent, invert, without_last
from pricers.fourier.stepping import by_dates
from pricers.fourier.transforms.backend import backend
from pricers.processes import LevyProcess
from pricers.validation import set_integer, set_real

# Measured CPU seconds: for any price; for each point of the grid; and for each point and node, with
# one barrier and with two.
_SECONDS, _POINT_SECONDS, _NODE_SECONDS = 3e-4, 1e-7, (2.5e-8, 6e-8)
# Rounding in a typical price, before the inversion magnifies it by 10^γ.
_ROUNDING = 1e-18
# Euler summation has failed if its last term changes the price by this many times the floor. That
# change is typically three times the error left. benchmarks/euler.py counts the mistakes.
_ABOVE_FLOOR = 200.0


@dataclass(frozen=True)
class FGM(GridMethod):
    """Fusai, Germano and Marazzina's Wiener-Hopf method. Its time stops growing at N = 34.

    It needs constant terms, and evenly spaced dates or continuous monitoring. The result's
    `converged` is False, with the cause in `message`, if the fixed-point iteration missed `tol` or
    Euler summation had not settled. In a ladder all strikes share one solve, but each spot of a
    barrier option takes its own.

    Args:
        M: The number of points of the Fourier grid. It must be even.
        filter: A spectral filter, applied before each Hilbert transform, or None.
        tol: The change that ends the fixed-point iteration, which only two barriers need. It is in
            units of the spot, or of 1 for a digital or cash.
        x_max: Half the period of the grid in log-price, or None to choose it.
        damping: The exponent α of the factor e^{αx} on the payoff, or None to choose it.
        contour_gamma: The paper's γ. The inverse z-transform aliases by 10^(−2γ), and magnifies
            rounding and the iteration's error by 10^γ.
        euler_terms: The terms of the inverse z-transform that are summed before any is averaged.
        euler_averaged: The further terms whose partial sums are averaged. If the two make N − 2 or
            more, every term is summed, which is the plain trapezoid rule.
        max_iterations: The most rounds of the fixed-point iteration. It takes two to meet `tol`.
    """

    factorises = True
    supports = frozenset({"continuous", "lookback"})

    tol: float = 1e-10
    _: KW_ONLY
    contour_gamma: float = 6.0
    euler_terms: int = 12
    euler_averaged: int = 20
    max_iterations: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        set_real(self, "tol", above=0)
        set_real(self, "contour_gamma", above=0, most=100)
        set_integer(self, "euler_terms", 0, 10**9)
        set_integer(self, "euler_averaged", 0, 10**5)
        set_integer(self, "max_iterations", 1, 10**5)

    def check(self, option: Option, process: LevyProcess) -> None:
        if not (option.even or option.continuous):
            others = "FL, COS" if isinstance(option, BarrierOption) else "FL"
            raise ValueError(
                "FGM needs evenly spaced dates for its z-transform: "
                f"price uneven dates with {others}, Galerkin or accuracy="
            )

    def refusal(self, features: list[str]) -> str:
        if FGM.supports.issuperset(features):
            return ""
        return (
            "its transform over time needs the same terms on every date. "
            "Use FL, COS, Galerkin or accuracy="
        )

    def uses_tol(self, option: Option) -> bool:
        """Whether this option's price depends on `tol`."""
        two = isinstance(option, BarrierOption) and None not in (option.lower, option.upper)
        return two and option.count > 2

    def unused_fields(self, option: Option) -> tuple[str, ...]:
        if not _inverts(option):
            return ("tol", "max_iterations", "contour_gamma", "euler_terms", "euler_averaged")
        return () if self.uses_tol(option) else ("tol", "max_iterations")

    def expected_seconds(self, option: Option) -> float:
        nodes = min(option.count - 1, self.euler_terms + self.euler_averaged + 1)
        return _SECONDS + self.M * (_POINT_SECONDS + _NODE_SECONDS[self.uses_tol(option)] * nodes)

    def warm_up(self, option: Option) -> None:
        super().warm_up(option)
        if _inverts(option):
            backend().plan(self.M, factorises=True)
            if option.continuous or not isinstance(option, BarrierOption):
                # These are factorised on SciPy's FFT, whichever the backend.
                import_module("scipy.fft")

    def on_grid(self, claim: Claim, grid: Grid) -> Values:
        sigma, interest = grid.sigma(self.filter), claim.on_hit * claim.table.rows[0].rate
        if claim.table.continuous:
            sigma = without_last(sigma)
            resolvent = Resolvent.continuous(claim, grid, sigma, self._rule, interest)
        elif claim.N > 2:
            in_Phi = sigma if claim.barriers == 1 or claim.decays_slowly() else None
            resolvent = Resolvent.discrete(claim, grid, in_Phi, claim.N - 2, self._rule, interest)
        else:
            # Nothing remains to invert, and the scheme is FL's.
            return Values(by_dates(claim, grid, self.filter))
        limits = (self.tol, self.max_iterations)
        inverses = [invert(claim, grid, sigma, resolvent, x, *limits) for x in claim.x.tolist()]
        rounds = sum(sum(inverse.solution.iterations.tolist()) for inverse in inverses)
        faults = []
        if not all(all(inverse.solution.settled.tolist()) for inverse in inverses):
            faults.append(
                f"the fixed-point iteration did not meet tol={self.tol:g} within "
                f"max_iterations={self.max_iterations}: raise either"
            )
        change = max(inverse.change for inverse in inverses)
        faults += self._unsettled(claim, change, "amount paid" if claim.digital else "spot", 2)
        values = np.array([inverse.values for inverse in inverses]).swapaxes(0, 1)
        iterations = rounds / (claim.x.size * resolvent.z.size)
        return Values(values, None, None, not faults, iterations, "; ".join(faults))

    def lookback(self, claim: LookbackClaim, reach: Reach) -> tuple[Grid, Values]:
        if claim.N <= 2 and not claim.table.continuous:
            grid, window = around(reach, self.M, self.filter, self.x_max)
            return grid, Values(by_steps(claim, grid, grid.sigma(self.filter), window))
        x_max = self.x_max or reach.balanced(reach.both_ways, self.M / 2, self.filter)
        grid = Grid(self.M, x_max, 0.0 - reach.tilt)
        sigma = grid.sigma(self.filter)
        if claim.table.continuous:
            resolvent = Resolvent.continuous(claim, grid, sigma, self._rule)
        else:
            resolvent = Resolvent.discrete(claim, grid, sigma, claim.N - 1, self._rule)
        values, change = by_spitzer(claim, grid, resolvent)
        faults = self._unsettled(claim, change, "spot", 1)
        converged = not faults
        if claim.table.continuous and claim.orders > 1 and claim.d[0] == 0:
            values[1:, 0] = math.nan
            faults.append("FGM has no Greeks with the spot on the extremum, where its law jumps")
        return grid, Values(values, converged=converged, message="; ".join(faults))

    @property
    def _rule(self) -> tuple[float, int, int]:
        return self.contour_gamma, self.euler_terms, self.euler_averaged

    def _unsettled(self, paths: Paths, change: float, size: str, left_out: int) -> list[str]:
        """What to say if Euler summation had not settled. `left_out` dates are not transformed."""
        floor = max(10 ** (-2 * self.contour_gamma), _ROUNDING * 10**self.contour_gamma)
        if not change > _ABOVE_FLOOR * floor:
            return []
        every = "" if paths.table.continuous else f" ({paths.N - left_out} sums every term)"
        return [
            f"Euler summation had not settled, as its last term moved the price by up to "
            f"{change:.0e} of the {size}: raise euler_terms{every}"
        ]


def _inverts(option: Option) -> bool:
    return option.count > 2 and is_watched(option)
