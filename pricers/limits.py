"""The largest problems that the constructors accept."""

MAX_M = 2**22
MAX_DATES = 1_000_000
