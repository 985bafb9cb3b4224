"""Processes as users write them, which the engines know only by their exponents."""

import math
from dataclasses import dataclass

from pricers import LevyProcess


@dataclass(frozen=True)
class Sum(LevyProcess):
    """The sum of two independent processes."""

    a: LevyProcess
    b: LevyProcess

    def exponent(self, xi):
        return self.a.exponent(xi) + self.b.exponent(xi)

    @property
    def strip(self):
        lows, highs = zip(self.a.strip, self.b.strip, strict=True)
        return max(lows), min(highs)


@dataclass(frozen=True)
class TextbookCGMY(LevyProcess):
    """CGMY's formula as it is printed, whose terms cancel if G and M are large."""

    C: float
    G: float
    M: float
    Y: float

    def exponent(self, xi):
        # At 0 these are rounded as the powers below are, so that the exponent is 0 there.
        s, G, M, Y = 1j * xi, self.G, self.M, self.Y
        up, down = (M - s) ** Y - (M - 0 * s) ** Y, (G + s) ** Y - (G + 0 * s) ** Y
        return self.C * math.gamma(-Y) * (up + down)

    @property
    def strip(self):
        return -self.G, self.M
