"""The method of Fusai, Germano and Marazzina (2016): Spitzer's identity, then a z-inversion."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pricers.assembly import Values
from pricers.claim import Claim
from pricers.contracts import BarrierOption
from pricers.fourier.grid import Grid
from pricers.fourier.grid_method import GridMethod
from pricers.fourier.spitzer import Inverse, Spitzer, growth
from pricers.fourier.stepping import fl
from pricers.fourier.transforms.backend import backend
from pricers.fourier.transforms.ztransform import contour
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

    It needs evenly spaced dates. The result's `converged` is False, with the cause in `message`, if
    the fixed-point iteration missed `tol` or Euler summation had not settled. In a ladder all
    strikes share one solve, but each spot takes its own.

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

    def check(self, option: BarrierOption, process: LevyProcess) -> None:
        if not option.even:
            raise ValueError(
                "FGM needs evenly spaced dates for its z-transform: "
                "price uneven dates with FL, COS, Galerkin or accuracy="
            )

    def uses_tol(self, option: BarrierOption) -> bool:
        """Whether this option's price depends on `tol`."""
        return option.count > 2 and option.lower is not None and option.upper is not None

    def unused_fields(self, option: BarrierOption) -> tuple[str, ...]:
        if not _inverts(option):
            return ("tol", "max_iterations", "contour_gamma", "euler_terms", "euler_averaged")
        return () if self.uses_tol(option) else ("tol", "max_iterations")

    def expected_seconds(self, option: BarrierOption) -> float:
        nodes = min(option.count - 1, self.euler_terms + self.euler_averaged + 1)
        return _SECONDS + self.M * (_POINT_SECONDS + _NODE_SECONDS[self.uses_tol(option)] * nodes)

    def warm_up(self, option: BarrierOption) -> None:
        super().warm_up(option)
        if _inverts(option):
            backend().plan(self.M, factorises=True)

    def on_grid(self, claim: Claim, grid: Grid) -> Values:
        if claim.N <= 2 or not claim.barriers:
            # Nothing remains to invert, and the scheme is FL's.
            return Values(fl(claim, grid, self.filter))
        euler = (self.euler_terms, self.euler_averaged)
        rule = contour(claim.N - 2, self.contour_gamma, *euler, max(growth(claim), 1.0))
        spitzer = Spitzer(claim, grid, self.filter, rule, self.tol, self.max_iterations)
        inverses = [spitzer.invert(x) for x in claim.x.tolist()]
        rounds = sum(int(inverse.solution.iterations.sum()) for inverse in inverses)
        iterations = rounds / (claim.x.size * rule.nodes.size)
        message = "; ".join(self._faults(claim, inverses))
        values = np.array([inverse.values for inverse in inverses]).swapaxes(0, 1)
        return Values(values, converged=not message, iterations=iterations, message=message)

    def _faults(self, claim: Claim, inverses: list[Inverse]) -> Iterator[str]:
        if not all(inverse.solution.settled.all() for inverse in inverses):
            yield (
                f"the fixed-point iteration did not meet tol={self.tol:g} within "
                f"max_iterations={self.max_iterations}: raise either"
            )
        floor = max(10 ** (-2 * self.contour_gamma), _ROUNDING * 10**self.contour_gamma)
        if (change := max(inverse.change for inverse in inverses)) > _ABOVE_FLOOR * floor:
            size = "amount paid" if claim.digital else "spot"
            yield (
                f"Euler summation had not settled, as its last term moved the price by up to "
                f"{change:.0e} of the {size}: raise euler_terms ({claim.N - 2} sums every term)"
            )


def _inverts(option: BarrierOption) -> bool:
    return option.count > 2 and not (option.lower is None and option.upper is None)
