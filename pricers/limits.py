"""Limits on the size of a problem."""

MAX_M = 2**22
MAX_DATES = 1_000_000

MAX_ACCURACY_M = 2**21
"""The finest grid that `accuracy=` tries."""
MAX_WORK = 2**26
"""The most grid points times Hilbert transforms that `accuracy=` spends on any one grid."""
