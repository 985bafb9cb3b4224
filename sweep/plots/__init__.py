"""Figures of a study's dataset. Each function returns a Matplotlib figure, and shows nothing.

Where the dataset has a dimension that a figure does not, one value of it is drawn and named in
the title; select first to choose another.
"""

from sweep.plots.curves import (
    error_against_grid,
    error_against_time,
    iterations_against_tolerance,
    share_against_grid,
)
from sweep.plots.parameters import error_against_filter, error_against_parameters

__all__ = [
    "error_against_filter",
    "error_against_grid",
    "error_against_parameters",
    "error_against_time",
    "iterations_against_tolerance",
    "share_against_grid",
]
