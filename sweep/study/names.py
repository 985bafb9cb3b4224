"""The names that a dataset or its analyses use, which nothing of a user's may take."""

from typing import NamedTuple

from sweep.outcomes import ERRORS, OUTPUTS
from sweep.study.keys import KEYS


class Derived(NamedTuple):
    """A coordinate that is no key of a study."""

    role: str
    long_name: str
    units: str | None = None


DERIVED = {
    "process": Derived("process", "Lévy process"),
    "model": Derived("process", "model of the process"),
    "pricer": Derived("method", "pricing method"),
    "label": Derived("method", "method and kind of filter"),
    "order": Derived("alias", "order of the exponential filter", "1"),
    "epsilon": Derived("alias", "width of the Planck taper", "1"),
    "schedule": Derived("contract", "schedule of monitoring dates"),
    "times": Derived("contract", "times of the monitoring dates, where they are uneven"),
    "generation": Derived("column", "generation of the search", "1"),
}

VARIABLES = frozenset(
    {"status", "message", "log", "reference_status", "reference_message"}
    | {output.name for output in OUTPUTS}
    | {error.name for error in ERRORS}
)

# The variables and dimensions of what the accessor and `compare` return.
_OF_ANALYSES = frozenset(
    [
        *("accuracy", "case", "cases", "count", "parameter", "points", "power", "precision"),
        *("quantile", "rank", "recall", "resolved", "rule", "scheme", "score", "share", "sweep"),
        *("error_ratio", "price_change", "time_ratio"),
    ]
)

OF_DATASETS = frozenset({*KEYS, *DERIVED, "dates"}) | VARIABLES
RESERVED = OF_DATASETS | _OF_ANALYSES
