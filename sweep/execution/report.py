"""A batch on its way back from a worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.outcomes import OUTCOME, Environment, Outcome, Outcomes


@dataclass(frozen=True)
class Report:
    """The outcomes of a batch's first prices, and the crash or timeout of the next, if any."""

    outcomes: Outcomes
    culprit: Outcome | None
    environment: Environment

    def __reduce__(self) -> tuple[Any, ...]:
        # NumPy would pickle a table that holds text one value at a time.
        columns = {name: _packed(self.outcomes[name]) for name in OUTCOME.names or ()}
        return _report, (len(self.outcomes), columns, self.culprit, self.environment)


def _packed(column: Any) -> Any:
    """A column, or its one value if it is blank throughout, as most are."""
    if column.dtype.kind == "O":
        return column.copy() if any(column.tolist()) else ""
    return np.nan if column.dtype.kind == "f" and np.isnan(column).all() else column.copy()


def _report(
    count: int, columns: dict[str, Any], culprit: Outcome | None, environment: Environment
) -> Report:
    outcomes = np.zeros(count, OUTCOME)
    for name, column in columns.items():
        outcomes[name] = column
    return Report(outcomes, culprit, environment)
