"""Curves along M or the tolerance, in panels by N."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sweep.analysis import quantities, roles, samples, views
from sweep.analysis.evidence import vouched
from sweep.analysis.schemes import schemes
from sweep.outcomes import Status
from sweep.plots import series, style
from sweep.plots.looks import Looks


def error_against_grid(ds: xr.Dataset) -> Figure:
    """Error against M. Above four processes, each model's median."""
    return _errors(ds, timed=False)


def error_against_time(ds: xr.Dataset) -> Figure:
    """Error against CPU time, as M grows. Above four processes, each model's medians."""
    return _errors(ds, timed=True)


def _errors(ds: xr.Dataset, *, timed: bool) -> Figure:
    ds, note = series.curves(views.standard(ds), ["M"])
    title = "Error against " + ("CPU time" if timed else "grid size")
    shown, looks, M = schemes(ds), Looks(ds), ds["M"].values
    figure, rows = series.by_dates(ds, title, note)
    for group, row in rows:
        data = series.median_errors(group.data)[["error", "bound"]]
        data["cpu_time"] = series.median(vouched(group.data, "cpu_time")).variable
        data = data.compute()
        for dates, ax in row:
            for scheme in shown:
                curve = data.isel(scheme.place | dates.place)
                x = 1e3 * curve["cpu_time"].values if timed else M
                style.draw_errors(ax, x, curve, style.look(scheme, looks))
            ax.set_xlabel("CPU time (ms)" if timed else "M")
            if not timed:
                style.tick_at(ax, M, log=True)
        if timed:
            style.logarithmic([ax for _, ax in row], "x")
        style.logarithmic([ax for _, ax in row], "y")
    return style.finish(figure, quantities.measure(ds))


def share_against_grid(ds: xr.Dataset, accuracy: float) -> Figure:
    """The share of each model's processes that is known to reach `accuracy`, against M."""
    ds, note = series.curves(views.standard(ds), ["M"])
    shown, looks, M = schemes(ds), Looks(ds), ds["M"].values
    title = f"Processes known to reach an error of {accuracy:g}"
    if quantities.relative(ds):
        title += f" relative to the {quantities.relative(ds)}"
    figure, rows = series.by_dates(ds, title, note, pooled="all")
    for group, row in rows:
        share = samples.share_reaching(group.data, accuracy, "process")["reached"]
        tried = ~group.data["status"].isin([Status.PENDING, Status.NOT_SUPPORTED])
        share = share.where(tried.any("process").variable).compute()
        for dates, ax in row:
            for scheme in shown:
                y = share.isel(scheme.place | dates.place).values
                ax.plot(M[~np.isnan(y)], y[~np.isnan(y)], **style.look(scheme, looks))
            ax.set(xlabel="M", ylim=(-0.04, 1.04))
            ax.yaxis.set_major_formatter(PercentFormatter(1))
            style.tick_at(ax, M, log=True)
    return style.finish(figure, "share of processes")


def iterating(ds: xr.Dataset) -> list[int]:
    """The places of the methods that have ``tol``, in a standard dataset."""
    if roles.owners(ds, "tol") is not None:
        return np.flatnonzero(~roles.lacking(ds, "tol").values).tolist()
    # A format 1 store does not say, but a method without one never iterates.
    counts = vouched(ds, "iterations")
    return np.flatnonzero((counts > 0).any([d for d in counts.dims if d != "method"])).tolist()


def iterations_against_tolerance(ds: xr.Dataset) -> Figure:
    """The mean number of fixed-point iterations against ``tol``, for the methods that have one."""
    ds = views.standard(ds)
    if not (methods := iterating(ds)):
        raise ValueError("no method of the dataset iterates to a tolerance, tol")
    looks = Looks(ds)
    ds, note = series.curves(ds.isel({"method": methods}).sortby("tol"), ["tol"])
    shown, tol = schemes(ds), ds["tol"].values
    figure, rows = series.by_dates(ds, "Fixed-point iterations against tolerance", note)
    for group, row in rows:
        counts = series.median(vouched(group.data, "iterations")).compute()
        for dates, ax in row:
            for scheme in shown:
                y = counts.isel(scheme.place | dates.place).values
                ax.plot(tol, y, **style.look(scheme, looks))
            ax.set_xlabel("tolerance")
            style.tick_at(ax, tol, log=True)
    return style.finish(figure, "mean iterations")
