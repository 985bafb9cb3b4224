"""What `price` and `price_ladder` return."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pricers.arrays import Real

NUMBERS = ("value", "error", "delta", "gamma", "delta_error", "gamma_error")
"""The fields that have one number for each price."""


class AccuracyWarning(UserWarning):
    """The accuracy asked for was out of reach. The result's `error` says what was reached."""


@dataclass(frozen=True)
class Result:
    """One price. A method of your own need give only `value`.

    Args:
        value: The price, in currency.
        error: A cautious estimate of the price's absolute error. None from the built-in methods.
        converged: Whether `accuracy` was reached, or the method met its own tolerances.
        iterations: The mean count of fixed-point iterations over FGM's nodes; 0 where nothing
            iterates.
        method: The `Method` that gave the price, with its automatic settings filled in. It can be
            passed back to `price`.
        message: Why `converged` is False, or why a Greek is NaN. Otherwise it is empty.
        delta: The price's derivative in the spot, if it was asked for. NaN if it does not exist.
        gamma: The second derivative, likewise.
        delta_error: A cautious estimate of delta's absolute error, with `accuracy=`.
        gamma_error: The same for gamma.
    """

    value: float
    error: float | None = None
    converged: bool = True
    iterations: float = 0.0
    method: Any = None
    message: str = ""
    delta: float | None = None
    gamma: float | None = None
    delta_error: float | None = None
    gamma_error: float | None = None


@dataclass(frozen=True, eq=False)
class LadderResult:
    """Prices for several spots and strikes. The fields are `Result`'s, with arrays for numbers.

    Args:
        value: The prices, with a row for each spot and a column for each strike.
        error: An estimate of each price's error, or None.
        converged: Whether every price converged.
        iterations: The mean count of fixed-point iterations.
        method: The `Method` that gave the prices, or the hardest of them.
        message: Why `converged` is False, or why a Greek is NaN.
        delta: Each price's delta, or None.
        gamma: Each price's gamma, or None.
        delta_error: An estimate of each delta's error, or None.
        gamma_error: An estimate of each gamma's error, or None.
    """

    value: Real
    error: Real | None = None
    converged: bool = True
    iterations: float = 0.0
    method: Any = None
    message: str = ""
    delta: Real | None = None
    gamma: Real | None = None
    delta_error: Real | None = None
    gamma_error: Real | None = None

    @classmethod
    def of(cls, rows: Sequence[Sequence[Result]]) -> Self:
        """Gather single prices, given as a row for each spot."""
        results = [result for row in rows for result in row]
        arrays: dict[str, Any] = {
            name: np.array([[getattr(result, name) for result in row] for row in rows], float)
            for name in NUMBERS
            if any(getattr(result, name) is not None for result in results)
        }
        return cls(
            **arrays,
            converged=all(result.converged for result in results),
            iterations=sum(result.iterations for result in results) / len(results),
            method=max(results, key=lambda result: result.error or 0.0).method,
            message=next((result.message for result in results if result.message), ""),
        )

    def single(self) -> Result:
        """The one price of a ladder with one spot and one strike."""
        result = object.__new__(Result)  # A frozen class is slow to set its fields one by one.
        (fields := vars(result)).update(vars(self))
        for name in NUMBERS:
            if fields[name] is not None:
                fields[name] = fields[name].item()
        return result

    def reshaped(self, shape: tuple[int, ...]) -> Self:
        """The same prices in arrays of another shape."""
        arrays: dict[str, Any] = {name: a.reshape(shape) for name, a in self._arrays().items()}
        return replace(self, **arrays)

    def _arrays(self) -> dict[str, Real]:
        return {name: array for name in NUMBERS if (array := getattr(self, name)) is not None}
