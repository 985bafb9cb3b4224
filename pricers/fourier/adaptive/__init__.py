"""The adaptive Fourier engine: FL on a grid that is chosen from bounds on its errors."""

from pricers.fourier.adaptive.budget import Budget, OutOfPatience
from pricers.fourier.adaptive.engine import AtomSum, WindowedFL, fourier

__all__ = ["AtomSum", "Budget", "OutOfPatience", "WindowedFL", "fourier"]
