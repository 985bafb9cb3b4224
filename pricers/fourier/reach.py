"""The log-prices that a grid must hold, where terms change in time or the payoff is a lookback.

The value is kept on a *window*. It ends at the outermost barrier, or where no path that matters
goes. A grid repeats the window, so it must also keep each copy out of the paths' *reach*. Both grow
as the error allowed falls, and they are tabulated at each of `LEVELS` from Chernoff bounds.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from pricers.arrays import Real
from pricers.claim import Claim, LookbackClaim, Paths
from pricers.filters import Filter
from pricers.fourier.autogrid import LEVELS, balanced, truncation
from pricers.fourier.dividends import before_dividend
from pricers.fourier.tails import Tails, least_distance, power_tail

# A window reaches at least this far, so that it is never empty.
_MARGIN = 1e-9


class Reach:
    """Windows and reaches, as rows for the lower and the upper end with a column for each level.

    Args:
        paths: The paths, whose table has the barriers.
        starts: Where they start.
        powers: The value is at most a sum of e^{px}, over these p.
        tilt: The grid holds e^{−tilt·x} times the value.
    """

    def __init__(self, paths: Paths, starts: Real, powers: list[float], tilt: float) -> None:
        self.paths, self.starts, self.tilt = paths, starts, tilt
        self._tails, table = Tails.of(paths), paths.table
        gains = [(row.carry - table.carry) * row.length * row.repeats for row in table.rows]
        self._swerve = float(np.abs(np.cumsum(gains)).max())
        low, high = (side * self._edge(side, powers) for side in (-1, 1))
        self.window = np.array([low, np.maximum(high, low + _MARGIN)])
        largest = np.max([(p - tilt) * self.window for p in powers], axis=(0, 1))
        levels = LEVELS - np.maximum(largest, 0)
        self.reach = np.array(
            [
                side * np.maximum(self._furthest(side, tilt, levels), side * end)
                for side, end in zip((-1, 1), self.window, strict=True)
            ]
        )

    @classmethod
    def of(cls, claim: Claim | LookbackClaim, damping: float | None = None) -> Self:
        """A lookback's walk is held at 0, on the side away from its extremum."""
        if isinstance(claim, LookbackClaim):
            lower, upper = (0.0, math.inf) if claim.side > 0 else (-math.inf, 0.0)
            rows = tuple(row._replace(lower=lower, upper=upper) for row in claim.table.rows)
            walk = replace(claim, table=replace(claim.table, rows=rows))
            return cls(walk, np.zeros(1), [1.0], 1.0 if damping is None else -damping)
        powers = [float(claim.stock > 0), *([0.0] if claim.rebate else [])]
        return cls(claim, claim.x, powers, min(powers) if damping is None else -damping)

    @property
    def periods(self) -> Real:
        """The least distance between two copies of the window."""
        (low, high), (down, up) = self.window, self.reach
        periods: Real = np.maximum(up - low, high - down)
        return periods

    @property
    def mirrors(self) -> Real:
        """Where two mirrors must stand, for their images of the window to be out of reach."""
        halfway: Real = (self.window + self.reach) / 2
        return halfway

    @property
    def both_ways(self) -> Real:
        """How far from the start the paths go, up or down, if no barrier stops them."""
        return np.maximum(*(self._distance(side, self.tilt, 1.0, LEVELS) for side in (-1, 1)))

    def balanced(self, widths: Real, points: float, filter: Filter | None) -> float:
        """The one of `widths` that suits a grid whose highest frequency is π·`points`/width."""
        return balanced(widths, truncation(self.paths, filter, points, widths))

    def _edge(self, side: int, powers: list[float]) -> Real:
        """The window's end. Here and below, x is measured upwards for side 1, and else down."""
        edge = np.max([self._furthest(side, p, LEVELS) for p in powers], axis=0)
        if side < 0 and self.paths.table.pays_dividends:
            edge = -self._after_dividends(-edge)
        edges: Real = np.minimum(edge, max(self._barriers(side)))
        return edges

    def _barriers(self, side: int) -> list[float]:
        """Each row's barrier. An upper one lies higher just before a dividend."""
        rows = self.paths.table.rows
        if side < 0:
            return [-row.lower for row in rows]
        return [before_dividend(row.upper, row.dividend) for row in rows]

    def _furthest(self, side: int, tilt: float, levels: Real) -> Real:
        """How far paths get: from the start, or in the longest time between two checks."""
        start, table = float(np.max(side * self.starts)), self.paths.table
        outermost, span, longest = start, 0.0, 0.0
        for row, barrier in zip(table.rows, self._barriers(side), strict=True):
            checked = math.isfinite(barrier)
            span += row.length * (1 if checked else row.repeats)
            longest = max(longest, span)
            if checked:
                outermost, span = max(outermost, barrier), 0.0
        between = self._distance(side, tilt, longest / table.T, levels - math.log(table.N))
        return np.minimum(start + self._distance(side, tilt, 1.0, levels), outermost + between)

    def _distance(self, side: int, tilt: float, share: float, levels: Real) -> Real:
        """How far paths move in this share of the maturity, if each counts e^{tilt·x} times."""
        orders = side * (self._tails.s - tilt)
        if not (orders > 0).any():
            return power_tail(self.paths, levels - math.log(share))
        cost = share * np.maximum(self._tails.kappa[orders > 0], 0)
        return least_distance(cost, orders[orders > 0], levels) + self._swerve

    def _after_dividends(self, lows: Real) -> Real:
        """How low the dividends take paths that would have stayed above `lows`.

        If they can take the whole price, its density at 0 is positive. The chance that its log is
        finite and under x then falls only like e^x, times the chance of coming that near.
        """
        paid = sum(row.dividend * row.repeats for row in self.paths.table.rows)
        near = np.interp(math.log(2 * paid), lows[::-1], LEVELS[::-1])
        least = math.log(paid) + np.minimum(LEVELS - near, 0.0)
        lowest: Real = np.fmax(np.log(np.maximum(np.exp(lows) - paid, 0)), np.minimum(lows, least))
        return lowest


def at_width(width: float, widths: Real, ends: Real) -> tuple[float, float]:
    """The two `ends` that go with this one of `widths`. They are never further apart than that."""
    low, high = (float(np.interp(width, widths, end)) for end in ends)
    excess = max(high - low - width, 0.0) / 2
    return low + excess, high - excess
