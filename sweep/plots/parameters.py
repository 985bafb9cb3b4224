"""Error over the fields of a filter or a method, or the parameters of a case."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.analysis import quantities, roles, schemes, tuning, views
from sweep.analysis.evidence import errors
from sweep.analysis.schemes import Scheme
from sweep.plots import series, style
from sweep.plots.looks import Looks

# Beyond this a scatter plot is a blot.
MOST_POINTS = 2000
_MOST_COLUMNS = 5


def error_against_filter(ds: xr.Dataset, parameter: str = "order") -> Figure:
    """Error against a filter's field, such as "order" or "epsilon", or a method's, at one M."""
    whole = views.standard(ds)
    looks, field = Looks(whole), parameter if parameter in whole.dims else "filter"
    ds, note = series.curves(whole, [field])
    if field == "filter":
        ds = ds.isel(filter=[*map(list(ds["filter"].values).index, _filters(ds, parameter))])
    else:
        ds = tuning.along_parameter(ds, parameter)
    x = ds[parameter].values
    shown = _across(ds, field)
    name = ds[parameter].attrs.get("long_name", parameter)
    figure, rows = series.by_dates(ds, f"Error against the {name}", note)
    # Filters that share a value differ in another field, and lie on no one curve.
    apart = {"ls": ""} if np.unique(x).size < x.size else {}
    for group, row in rows:
        data = series.median_errors(group.data).compute()
        for dates, ax in row:
            for scheme in shown:
                curve = data.isel(scheme.place | dates.place)
                style.draw_errors(ax, x, curve, style.look(scheme, looks) | apart)
            ax.set_xlabel(style.plain(parameter))
            style.tick_at(ax, x[np.isfinite(x)], log=style.spread_out(x))
        style.logarithmic([ax for _, ax in row], "y")
    return style.finish(figure, quantities.measure(ds))


def _filters(ds: xr.Dataset, parameter: str) -> list[str]:
    """The filters that have `parameter`, in its order."""
    return list(tuning.along_parameter(ds, parameter)["filter"].values)


def _across(ds: xr.Dataset, field: str) -> list[Scheme]:
    """The leading schemes of the methods that have `field`, with it left free."""
    lacks, found = roles.lacking(ds, field).values, []
    for scheme in schemes.schemes(ds):
        if scheme.leading and not lacks[scheme.place["method"]]:
            own = str(ds["filter"].values[scheme.place["filter"]]) if field == "filter" else None
            settings = [s for s in scheme.settings if s != own and not s.startswith(f"{field}=")]
            place = {dim: at for dim, at in scheme.place.items() if dim != field}
            found.append(scheme._replace(place=place, settings=tuple(settings)))
    return found


def error_against_parameters(ds: xr.Dataset) -> Figure:
    """Error against each parameter of the process or the contract that varies, at one N and M.

    Each method is drawn with its most accurate filter and settings.
    """
    whole = views.standard(ds)
    ds, note = views.narrowed(whole, ["process", *schemes.dims(whole)])
    rows = [
        (group, names[start : start + _MOST_COLUMNS])
        for group in views.by_model(ds)
        for names in [views.varied_parameters(group.data)]
        for start in range(0, len(names), _MOST_COLUMNS)
    ]
    if not rows:
        raise ValueError("no parameter varies among the processes of any model")
    shown, looks = schemes.best_of_each_method(schemes.schemes(whole)), Looks(whole)
    titles = [[_title(group)] + [""] * (len(names) - 1) for group, names in rows]
    figure, grid = style.panels(titles, series.titled(ds, "Error against process parameters", note))
    for (group, names), row in zip(rows, grid, strict=True):
        part = group.data.isel(process=slice(MOST_POINTS))
        data = errors(part).compute()
        dots = {"ls": "", "ms": float(np.clip(30 / np.sqrt(group.size), 2, 5))}
        for name, ax in zip(names, row, strict=True):
            x = part[name].values
            for scheme in shown:
                style.draw_errors(ax, x, data.isel(scheme.place), style.look(scheme, looks) | dots)
            ax.set_xlabel(style.plain(name.removeprefix(f"{group.name}_")))
            style.few_ticks(ax.xaxis, x)
        style.logarithmic(row, "y")
    return style.finish(figure, quantities.measure(ds))


def _title(group: views.Group) -> str:
    part = f"first {MOST_POINTS:,} of" if group.size > MOST_POINTS else "all"
    return series.heading(group, part)
