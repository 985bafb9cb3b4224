"""What `price` returns."""

from dataclasses import dataclass

from pricers.methods import Method


class AccuracyWarning(UserWarning):
    """The accuracy asked for was out of reach. The result's `error` says what was reached."""


@dataclass(frozen=True)
class Result:
    value: float
    error: float | None
    """A cautious estimate of the absolute error. `None` when a method was given."""
    converged: bool
    """Whether `accuracy` was reached or, for FGM, whether every contour node met `tol`."""
    iterations: float
    """The mean count of fixed-point iterations over FGM's nodes; 0 where nothing iterates."""
    method: Method
    """The method, with the `x_max` and `damping` that were used."""
