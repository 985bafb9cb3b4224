"""Continuous monitoring by Wiener-Hopf factors on contours that bend away from the strip.

After Boyarchenko and Levendorskiĭ (arXiv 2207.02793 and 2211.07765). It shares no numerics with
the other engines, so that they can judge each other.
"""

from pricers.sinh.engine import Bromwich, contours, survival
from pricers.sinh.law import NoContourError
from pricers.sinh.method import SUPPORTS, Sinh

__all__ = [
    "SUPPORTS",
    "Bromwich",
    "NoContourError",
    "Sinh",
    "contours",
    "survival",
]
