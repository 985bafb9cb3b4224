"""How large a study may be. The limits on M and N are the pricers' own."""

MAX_CELLS = 100_000_000
MAX_PROCESSES = 250_000
MAX_AXIS = 100_000
MAX_FILE_BYTES = 1_000_000
MAX_LABEL = 500
MAX_REPEATS = 1000
MAX_TIMEOUT = 1_000_000
