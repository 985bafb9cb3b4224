"""A model of the time that grids take, so that a budget is kept without a clock."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pricers import jit
from pricers.arrays import Real
from pricers.fourier.adaptive.leg import Leg
from pricers.processes import LevyProcess
from pricers.validation import MAX_M

KEPT = 8
"""Up to this many kinds of step each keep their Ψ and their product. Business days have four."""
FUSED = 4
"""A run of this many equal steps repays a product of its own."""
DIVIDEND_TRANSFORMS = 120
"""The time of a cash dividend, in Hilbert transforms."""

# Fitted to the compiled loops on one core: seconds for a grid point in one Hilbert transform, for
# one in setting a grid up, and for a grid of any size.
_PER_POINT_AND_DATE, _PER_POINT, _PER_GRID = 7e-9, 2e-7, 5e-4
# Seconds for a step that the interpreter takes by itself. With that come a new Ψ or a new barrier,
# which take as long as so many transforms.
_PER_CALL, _NEW_PSI, _NEW_GATE = 2e-5, 2, 8
# A step takes this many such calls if it pays something too.
_CALLS_TO_PAY = 4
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
# At an effort of 1: the finest grid, which takes about 700 MB; and the most points times transforms
# on a grid that may not be the last.
_FINEST, _MOST_WORK = 2**21, 2**26
# A budget that declines still allows this many seconds for sums over atoms.
_ATOM_SECONDS = 2.0
# Any other allows them this share of what is left, and keeps the rest for grids.
_ATOMS_SHARE = 0.9


class OutOfPatience(Exception):
    """The accuracy would take longer than the caller will wait."""


class Budget:
    """The modelled seconds that are left to spend, and the limits on any one grid.

    If the engine cannot finish within them, it gives its best value. If the budget `declines`, as
    when another engine may do better, it raises `OutOfPatience` as soon as it can tell.
    """

    def __init__(self, seconds: float = math.inf, effort: float = 1.0, declines: bool = False):
        self.left, self.effort, self.declines = seconds, effort, declines
        self.finest = int(min(max(_FINEST * effort, 2**12), MAX_M))
        self.most_work = _MOST_WORK * effort
        self._for_atoms = _ATOM_SECONDS * effort
        self.ran_out = False
        """Whether more time or memory might have given a better value."""

    def spend(self, seconds: float) -> None:
        """Count a grid that is about to be built. A dear one repays loading compiled loops."""
        self.left -= seconds
        jit.expect(lambda: seconds)

    @contextmanager
    def holding_back(self, share: float) -> Iterator[None]:
        """Keep a share of what is left for later work, unless all must be done or none."""
        held = 0.0 if self.declines or math.isinf(self.left) else share * self.left
        self.left -= held
        try:
            yield
        finally:
            self.left += held

    def allows(self, seconds: float) -> bool:
        """Spend so much on a sum over atoms, which no other engine could do, if there is room."""
        if seconds > (self._for_atoms if self.declines else _ATOMS_SHARE * self.left):
            self.ran_out = True
            return False
        if self.declines:
            self._for_atoms -= seconds
        else:
            self.left -= seconds
        return True

    def expect(self, leg: Leg, target: float, legs: int = 1) -> None:
        """Decline at once if even a hopeful guess at so many such legs is too much."""
        if self.declines and legs * _least_seconds(leg, target) > self.left:
            raise OutOfPatience


def series_transforms(N: int, M: float) -> float:
    """The cost of a Faber series for N dates, in Hilbert transforms."""
    return _TERMS * math.sqrt(N) * (1 + _SUMS + _INTERPRETER / M)


def seconds(leg: Leg, M: float, filtered: bool = False, stepwise: bool = False) -> float:
    """The time of one grid. If it is `stepwise`, no series can shorten it."""
    forward, backward, lengths = leg.x.size * leg.orders, leg.k.size, leg.dates.lengths.size
    rows, passes, transforms, calls = leg.table.rows, min(forward, backward), leg.N - 1.0, 0
    if leg.table.even:
        if not stepwise:
            by_series = series_transforms(leg.N, M) * (forward / passes if leg.pays_early else 1)
            transforms = min(transforms, by_series)
    elif lengths > KEPT or not leg.table.constant:
        if not (stepwise or leg.pays_early):
            transforms -= sum(max(n - series_transforms(n, M), 0.0) for n in leg.dates.long_runs)
        changes = _NEW_GATE * leg.dates.changes + DIVIDEND_TRANSFORMS * leg.dates.dividend_count
        transforms += _NEW_PSI * len(rows) + changes
        calls = len(rows) * (_CALLS_TO_PAY if leg.pays_early else 1) + changes // 2
    set_up = _PER_POINT * (1 + filtered + (min(lengths, KEPT) + leg.orders - 2) / 2)
    each_pass = M * transforms * _PER_POINT_AND_DATE + calls * _PER_CALL
    return _PER_GRID * (1 + filtered) + M * set_up + passes * each_pass


def _least_seconds(leg: Leg, target: float) -> float:
    """A hopeful guess at the time that `target` takes, from one look at the exponent."""
    step = leg.dates.lengths[0] if leg.table.constant else leg.dt
    decay = leg.process.envelope(_LINE)
    level = step * decay - _FILTERED_ORDER * np.log(_XI)
    at = np.count_nonzero(level[:-1] > math.log(target))
    free = _WIDTHS * max(-math.log(target), 1.0) * _width(decay, leg.T)
    length = min(free, leg.upper - leg.lower + _BESIDE_A_CORRIDOR * free)
    M = length * _XI[at] / math.pi
    if step * decay[at] < _FALLEN:
        return seconds(leg, M)
    return _ALL_GRIDS * seconds(leg, M, filtered=True)


def width(process: LevyProcess, T: float) -> float:
    """About the deviation of the log-price at T."""
    return _width(process.envelope(_LINE), T)


def _width(decay: Real, T: float) -> float:
    bulk = np.count_nonzero(T * decay > -0.5)
    if bulk == _XI.size:  # An atom holds most of the law, and the rest sets the width.
        bulk = np.count_nonzero(decay > decay[-1] / 2)
    return 1 / float(_XI[min(int(bulk), _XI.size - 1)])
