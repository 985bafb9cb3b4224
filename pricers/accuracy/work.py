"""A model of the time that grids take, so that a caller's patience is judged without a clock."""

import math

import numpy as np

from pricers.accuracy.claims import Claim

# Fitted to the compiled loops on one core: seconds for a grid point in one Hilbert transform, for
# one in setting a grid up, and for a grid of any size.
_PER_POINT_AND_DATE, _PER_POINT, _PER_GRID = 7e-9, 2e-7, 5e-4
# A Faber series has about this many terms times √N. Each costs a transform, a share more for its
# sums, and as much as so many points for the interpreter.
_TERMS, _SUMS, _INTERPRETER = 7.0, 0.5, 1500
# A filtered price errs by about |Ψ(ξ_max)|/ξ_max to this power: a fit to VG, from 4 to 504 dates.
_FILTERED_ORDER = 1.5
# Unless Ψ has fallen to e^−3 there, it takes filtered grids, which cost this many times the last.
_FALLEN, _ALL_GRIDS = -3.0, 4.0
# A period is about this many widths of the law at maturity for each factor e of accuracy. With two
# barriers it is the corridor and a share of that.
_WIDTHS, _BESIDE_A_CORRIDOR = 0.6, 1 / 3
_XI = 2.0 ** np.arange(-2, 44, 0.5)
_LINE = _XI.astype(np.complex128)


class OutOfPatience(Exception):
    """The accuracy would take longer than the caller will wait."""


class Budget:
    """The modelled seconds that are left to spend."""

    def __init__(self, seconds: float | None) -> None:
        self.left = math.inf if seconds is None else seconds

    def spend(self, seconds: float) -> None:
        if seconds > self.left:
            raise OutOfPatience
        self.left -= seconds

    def expect(self, claim: Claim, target: float, orders: int, claims: int = 1) -> None:
        """Give up at once if even a hopeful guess at so many such claims is too much."""
        if self.left < math.inf and claims * _least_seconds(claim, target, orders) > self.left:
            raise OutOfPatience


def series_transforms(N: int, M: float) -> float:
    """The cost of a Faber series for N dates, in Hilbert transforms."""
    return _TERMS * math.sqrt(N) * (1 + _SUMS + _INTERPRETER / M)


def seconds(claim: Claim, M: float, orders: int, filtered: bool = False) -> float:
    """The time of one grid."""
    runs, transforms = min(claim.x.size * orders, claim.k.size), claim.N - 1.0
    coupons = claim.coupons is not None and orders * claim.x.size > 1 and claim.coupons[0]
    if claim.dates.steps.size == 1 and not coupons:
        transforms = min(transforms, series_transforms(claim.N, M))
    set_up = _PER_POINT * (1 + filtered + (claim.dates.steps.size + orders - 2) / 2)
    return _PER_GRID * (1 + filtered) + M * (set_up + runs * transforms * _PER_POINT_AND_DATE)


def _least_seconds(claim: Claim, target: float, orders: int) -> float:
    """A hopeful guess at the time that `target` takes, from one look at the exponent."""
    claim = claim if claim.barriers else claim.european()
    decay = claim.problem.process.envelope(_LINE)
    level = claim.dates.steps[0] * decay - _FILTERED_ORDER * np.log(_XI)
    at = np.count_nonzero(level[:-1] > math.log(target))
    bulk = np.count_nonzero(claim.problem.T * decay > -0.5)
    if bulk == _XI.size:  # An atom holds most of the law, and the rest sets the width.
        bulk = np.count_nonzero(decay > decay[-1] / 2)
    free = _WIDTHS * max(-math.log(target), 1.0) / _XI[min(int(bulk), _XI.size - 1)]
    length = min(free, claim.upper - claim.lower + _BESIDE_A_CORRIDOR * free)
    M = length * _XI[at] / math.pi
    if claim.dates.steps[0] * decay[at] < _FALLEN:
        return seconds(claim, M, orders)
    return _ALL_GRIDS * seconds(claim, M, orders, filtered=True)
