"""A model of the time that grids take, so that a caller's patience is judged without a clock."""

import math

import numpy as np

from pricers.accuracy.claims import Claim

# Fitted to the compiled loops on one core: seconds for a grid point in one Hilbert transform, for
# one in setting a grid up, and for a grid of any size.
_PER_POINT_AND_DATE, _PER_POINT, _PER_GRID = 6e-9, 1e-7, 4e-4
# A Faber series has about this many terms times √N, each of which costs about two transforms.
_TERMS = 2 * 7.0
# A filtered price errs by about |Ψ(ξ_max)|/ξ_max to this power: a fit to VG, from 4 to 504 dates.
_FILTERED_ORDER = 1.5
# A window is at least this many times the width of the law at maturity, or the corridor.
_WIDTHS = 8.0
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


def seconds(claim: Claim, M: float, orders: int) -> float:
    """The time of one grid."""
    runs, transforms = min(claim.x.size * orders, claim.k.size), claim.N - 1.0
    if claim.dates.steps.size == 1:
        transforms = min(transforms, _TERMS * math.sqrt(claim.N))
    return _PER_GRID + M * (_PER_POINT + runs * transforms * _PER_POINT_AND_DATE)


def least_seconds(claim: Claim, target: float, orders: int) -> float:
    """A hopeful guess at the time that `target` takes, from one look at the exponent."""
    claim = claim if claim.barriers else claim.european()
    decay = claim.problem.process.envelope(_LINE)
    level = claim.dates.steps[0] * decay - _FILTERED_ORDER * np.log(_XI)
    xi_max = _XI[np.count_nonzero(level[:-1] > math.log(target))]
    bulk = np.count_nonzero(claim.problem.T * decay > -0.5)
    if bulk == _XI.size:  # An atom holds most of the law, and the rest sets the width.
        bulk = np.count_nonzero(decay > decay[-1] / 2)
    length = min(_WIDTHS / _XI[min(int(bulk), _XI.size - 1)], claim.upper - claim.lower)
    return seconds(claim, length * xi_max / math.pi, orders)
