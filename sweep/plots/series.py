"""The rows and panels of a figure, and what each group of processes shows in them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis import samples, views
from sweep.analysis.views import Group
from sweep.plots.style import panels, plain

_MOST_PANELS = 6


def median_errors(ds: xr.Dataset) -> xr.Dataset:
    """The ``error`` and ``bound`` of a group: its median over processes."""
    return samples.error_quantiles(ds, 0.5, "process")


def median(values: xr.DataArray) -> xr.DataArray:
    return samples.quantiles(values, np.array([0.5]), "process").isel(quantile=0, drop=True)


def by_dates(
    ds: xr.Dataset, title: str, note: str, pooled: str = "median of"
) -> tuple[Figure, Iterator[tuple[Group, list[Axes]]]]:
    """A figure with a row for each group of processes and a panel for each N, up to six."""
    shown = ds.isel(N=views.spaced(ds.sizes["N"], _MOST_PANELS))
    groups = views.groups(shown)
    titles = [[f"{heading(group, pooled)}, N = {N}" for N in shown["N"].values] for group in groups]
    figure, grid = panels(titles, f"{title} ({note})" if note else title)
    return figure, zip(groups, grid, strict=True)


def heading(group: Group, pooled: str) -> str:
    name = plain(group.name, 24)
    return f"{name} ({pooled} {group.size:,})" if group.size > 1 else name
