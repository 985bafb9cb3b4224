"""Figures of a study's dataset. Each function returns a Matplotlib figure, and shows nothing.

Where the dataset has a dimension that a figure does not, one value of it is drawn and named in
the title; select first to choose another. Errors are root mean squares over ``seed``.

With ``ax=``, a function draws one panel into those axes: all the processes pooled, at one N.
``band=(0.1, 0.9)`` shades between those quantiles of the error over the cases and seeds.
"""

from sweep.plots.curves import (
    error_against_filter,
    error_against_grid,
    error_against_time,
    iterations_against_tolerance,
    share_against_grid,
)
from sweep.plots.scatter import error_against_claim, error_against_parameters

__all__ = [
    "error_against_claim",
    "error_against_filter",
    "error_against_grid",
    "error_against_parameters",
    "error_against_time",
    "iterations_against_tolerance",
    "share_against_grid",
]
