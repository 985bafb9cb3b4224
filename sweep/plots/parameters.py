"""Error over the parameters of a filter or of a process."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.analysis import samples, views
from sweep.analysis.evidence import errors
from sweep.plots import series, style

# Beyond this a scatter plot is a blot.
_MOST_POINTS = 2000


def error_against_filter(ds: xr.Dataset, parameter: str = "order") -> Figure:
    """Error against a filter's `parameter`, "order" or "epsilon", at one M."""
    ds, note = views.narrowed(views.standard(ds), ["process", "method", "filter", "N"])
    ds = samples.along_parameter(ds, parameter)
    x = ds[parameter].values
    name = ds[parameter].attrs.get("long_name", parameter)
    figure, rows = series.by_dates(ds, f"Error against the {name}", note)
    for group, row in rows:
        data = series.median_errors(group.data).reset_coords(drop=True).compute()
        for N, ax in enumerate(row):
            for method, label in enumerate(ds["label"].values[:, 0]):
                scheme = views.Scheme({"method": method}, label, label)
                curve = data.isel(scheme.place | {"N": N})
                style.draw_errors(ax, x, curve["error"].values, curve["bound"].values, scheme)
            ax.set_xlabel(parameter)
            style.tick_at(ax, x, log=parameter == "order")
        style.logarithmic(row, "y")
    return style.finish(figure, "absolute error")


def error_against_parameters(ds: xr.Dataset) -> Figure:
    """Error against each process parameter that varies, at one N and M.

    Each method is drawn with its most accurate filter.
    """
    whole = views.standard(ds)
    ds, note = views.narrowed(whole, ["process", "method", "filter"])
    rows = [(group, views.varied_parameters(group.data)) for group in views.by_model(ds)]
    rows = [(group, names) for group, names in rows if names]
    if not rows:
        raise ValueError("no parameter varies among the processes of any model")
    schemes = views.best_of_each_method(whole)
    titles = [[_title(group)] + [""] * (len(names) - 1) for group, names in rows]
    title = "Error against process parameters"
    figure, grid = style.panels(titles, f"{title} ({note})" if note else title)
    for (group, names), row in zip(rows, grid, strict=True):
        data = errors(group.data.isel(process=slice(_MOST_POINTS))).compute()
        size = float(np.clip(30 / np.sqrt(group.size), 2, 5))
        for name, ax in zip(names, row, strict=True):
            for scheme in schemes:
                error, bound = (data[key].isel(scheme.place).values for key in ("error", "bound"))
                style.draw_errors(ax, data[name].values, error, bound, scheme, ls="", ms=size)
            ax.set_xlabel(style.plain(name.removeprefix(f"{group.name}_")))
            style.few_ticks(ax)
        style.logarithmic(row, "y")
    return style.finish(figure, "absolute error")


def _title(group: views.Group) -> str:
    part = f"first {_MOST_POINTS:,} of" if group.size > _MOST_POINTS else "all"
    return series.heading(group, part)
