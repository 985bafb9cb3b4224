"""Curves along M or the tolerance, in panels by N."""

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sweep.analysis import samples, views
from sweep.analysis.evidence import vouched
from sweep.plots import series, style

_CURVES = ("process", "method", "filter", "N")


def error_against_grid(ds: xr.Dataset) -> Figure:
    """Error against M. Above four processes, each model's median."""
    return _errors(ds, timed=False)


def error_against_time(ds: xr.Dataset) -> Figure:
    """Error against CPU time, as M grows. Above four processes, each model's medians."""
    return _errors(ds, timed=True)


def _errors(ds: xr.Dataset, *, timed: bool) -> Figure:
    ds, note = views.narrowed(views.standard(ds), [*_CURVES, "M"])
    title = "Error against " + ("CPU time" if timed else "grid size")
    schemes, M = views.schemes(ds), ds["M"].values
    figure, rows = series.by_dates(ds, title, note)
    for group, row in rows:
        data = series.median_errors(group.data)
        data["time"] = series.median(vouched(group.data, "cpu_time")).variable
        data = data.reset_coords(drop=True).compute()
        for N, ax in enumerate(row):
            for scheme in schemes:
                curve = data.isel(scheme.place | {"N": N})
                x = 1e3 * curve["time"].values if timed else M
                style.draw_errors(ax, x, curve["error"].values, curve["bound"].values, scheme)
            ax.set_xlabel("CPU time (ms)" if timed else "M")
            if not timed:
                style.tick_at(ax, M, log=True)
        if timed:
            style.logarithmic(row, "x")
        style.logarithmic(row, "y")
    return style.finish(figure, "absolute error")


def share_against_grid(ds: xr.Dataset, accuracy: float) -> Figure:
    """The share of each model's processes that is known to reach `accuracy`, against M."""
    ds, note = views.narrowed(views.standard(ds), [*_CURVES, "M"])
    schemes, M = views.schemes(ds), ds["M"].values
    title = f"Processes known to reach an error of {accuracy:g}"
    figure, rows = series.by_dates(ds, title, note, pooled="all")
    for group, row in rows:
        share = samples.share_reaching(group.data, accuracy, "process")["reached"].compute()
        for N, ax in enumerate(row):
            for scheme in schemes:
                ax.plot(M, share.isel(scheme.place | {"N": N}).values, **style.look(scheme))
            ax.set(xlabel="M", ylim=(-0.04, 1.04))
            ax.yaxis.set_major_formatter(PercentFormatter(1))
            style.tick_at(ax, M, log=True)
    return style.finish(figure, "share of processes")


def iterations_against_tolerance(ds: xr.Dataset) -> Figure:
    """FGM's mean number of fixed-point iterations against ``tol``."""
    ds = views.standard(ds)
    if "FGM" not in ds.indexes["method"]:
        raise ValueError("only FGM iterates, and the dataset does not have it")
    ds, note = views.narrowed(ds.sel({"method": ["FGM"]}).sortby("tol"), [*_CURVES, "tol"])
    schemes, tol = views.schemes(ds), ds["tol"].values
    figure, rows = series.by_dates(ds, "Fixed-point iterations against tolerance", note)
    for group, row in rows:
        counts = series.median(vouched(group.data, "iterations")).compute()
        for N, ax in enumerate(row):
            for scheme in schemes:
                ax.plot(tol, counts.isel(scheme.place | {"N": N}).values, **style.look(scheme))
            ax.set_xlabel("tolerance")
            style.tick_at(ax, tol, log=True)
    return style.finish(figure, "mean iterations")
