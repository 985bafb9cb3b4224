# FORWARD: use pricers.validation. The last two belong to the adaptive Fourier engine.
from pricers.validation import MAX_DATES, MAX_M

__all__ = ["MAX_DATES", "MAX_M"]

MAX_ACCURACY_M = 2**21
"""The finest grid that `accuracy=` tries."""
MAX_WORK = 2**26
"""The most grid points times Hilbert transforms that `accuracy=` spends on any one grid."""
