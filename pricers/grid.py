# FORWARD: use pricers.fourier.grid
from pricers.fourier.grid import Grid

__all__ = ["Grid"]
