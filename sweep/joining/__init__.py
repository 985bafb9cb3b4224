"""Several stores at once: their cells are matched by value, to combine or to compare them."""

from sweep.joining.combination import combine
from sweep.joining.comparison import compare

__all__ = ["combine", "compare"]
