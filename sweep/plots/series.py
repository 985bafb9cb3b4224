"""The rows and panels of a figure, and what each group of processes shows in them."""

from collections.abc import Collection, Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analysis import evidence, quantities, samples, schemes, views
from sweep.analysis.views import Dates, Group
from sweep.plots.style import panels, plain

_MOST_PANELS = 6

Row = tuple[Group, list[tuple[Dates, Axes]]]


def curves(ds: xr.Dataset, along: Collection[str]) -> tuple[xr.Dataset, str]:
    """A standard dataset with a curve `along` these for each process, scheme and set of dates."""
    return views.narrowed(ds, ["process", *schemes.dims(ds), *views.date_dims(ds), *along])


def median_errors(ds: xr.Dataset) -> xr.Dataset:
    """The ``error`` and ``bound`` of a group: its median over processes."""
    return samples.error_quantiles(ds, 0.5, "process").reset_coords(drop=True)


def median(values: xr.DataArray) -> xr.DataArray:
    return samples.quantiles(values, np.array([0.5]), "process").isel(quantile=0, drop=True)


def by_dates(
    ds: xr.Dataset, title: str, note: str, pooled: str = "median of"
) -> tuple[Figure, Iterator[Row]]:
    """A figure with a row for each group of processes and a panel for each N, up to six.

    Where cases have dates of their own, the groups stand side by side.
    """
    groups = [(group, views.dates(group.data, _MOST_PANELS)) for group in views.groups(ds)]
    titles = [[f"{heading(g, pooled)}, {plain(each, 32)}" for each in dates] for g, dates in groups]
    if views.date_dims(ds):
        figure, grid = panels(titles, titled(ds, title, note))
    else:
        figure, (row,) = panels(
            [[name for (name,) in titles]], titled(ds, title, note), share=False
        )
        grid = [[ax] for ax in row]
    rows = zip(groups, grid, strict=True)
    return figure, ((g, list(zip(dates, row, strict=True))) for (g, dates), row in rows)


def titled(ds: xr.Dataset, title: str, note: str) -> str:
    """A figure's title, with what a reader must know beside it."""
    name = quantities.quantity(ds)
    notes = [
        f"of {name}" if name != "price" else "",
        note,
        "cases from a search: no fair sample" if evidence.searched(ds) else "",
    ]
    return f"{title} ({'; '.join(filter(None, notes))})" if any(notes) else title


def heading(group: Group, pooled: str) -> str:
    name = plain(group.name, 24)
    return f"{name} ({pooled} {group.size:,})" if group.size > 1 else name
