"""Curves along M, the tolerance or a setting, in panels by N."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sweep.analysis import axes, errors, pooling, selection
from sweep.analysis.axes import Array
from sweep.analysis.selection import SEED, Dates, Group, Scheme
from sweep.outcomes import Status
from sweep.plots import style

Band = tuple[float, float]

_MOST_PANELS = 6


class _Row(NamedTuple):
    """The panels of one group of processes."""

    cells: xr.Dataset
    pooled: xr.Dataset
    """The cells, pooled over their seeds."""
    dates: list[Dates]
    panels: list[Axes]


class _Chart:
    """A curve `along` one dimension for each scheme, with a row for each group of processes.

    Each N has a panel, up to six. If the cases have their own dates, the groups stand abreast.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        along: str,
        title: str,
        ax: Axes | None,
        band: Band | None = None,
        summary: str = "median of",
    ) -> None:
        if band is not None and not (np.shape(band) == (2,) and 0 <= band[0] < band[1] <= 1):
            raise ValueError(f"band must be two rising quantiles, such as (0.1, 0.9), not {band!r}")
        self._along, self._band, self._looks = along, band, style.Looks(ds)
        dated = selection.date_dims(ds) if ax is None or ds.sizes.get("N", 0) == 1 else []
        ds, note = selection.narrowed(ds, ["process", *selection.scheme_dims(ds), *dated, along])
        self._seeds = [SEED] if selection.replicated(ds) and along != SEED else []
        self.data = self._pooled(ds)
        self.schemes = _schemes(self.data, along)
        if ax is not None:
            models = selection.by_model(ds)
            groups = models if len(models) == 1 else [Group("all models", ds)]
        else:
            groups = selection.by_model(ds) if band and not self._seeds else selection.groups(ds)
        dates = [selection.dates(group.data, _MOST_PANELS) for group in groups]
        titles = [
            [
                heading(group, summary)
                + (f", {style.plain(each, 32)}" if ax is None or dated else "")
                for each in own
            ]
            for group, own in zip(groups, dates, strict=True)
        ]
        if band:
            note = "; ".join(filter(None, [note, f"band: {band[0]:.0%} to {band[1]:.0%}"]))
        abreast = [[name for names in titles for name in names]]
        self.sheet = style.Sheet(
            titles if dated else abreast, style.titled(ds, title, note), ax=ax, share=bool(dated)
        )
        panels = self.sheet.rows if dated else [[each] for each in self.sheet.rows[0]]
        self.rows = [
            _Row(group.data, self._pooled(group.data), own, row)
            for group, own, row in zip(groups, dates, panels, strict=True)
        ]

    def _pooled(self, ds: xr.Dataset) -> xr.Dataset:
        return pooling.over_replicates(ds) if self._seeds else ds

    def _curves(self, row: _Row, values: xr.DataArray) -> Iterator[Array]:
        """For each panel, an array with a row for each scheme."""
        if not self.schemes:
            yield from (np.empty((0, values.sizes[self._along])) for _ in row.dates)
            return
        found = selection.picked(values.compute(), [scheme.place for scheme in self.schemes])
        for dates in row.dates:
            yield found.isel(dates.place).transpose("scheme", self._along).values

    def _draw_others(self, ax: Axes, x: Array, y: Array) -> None:
        others = [at for at, scheme in enumerate(self.schemes) if not scheme.leading]
        kinds = axes.members([(self.schemes[at].label, self.schemes[at].variant) for at in others])
        for members in ([others[at] for at in places] for places in kinds.values()):
            curves = [(x[at][run], y[at][run]) for at in members for run in [style.run_at(y[at])]]
            style.draw_others(ax, curves, self._looks(self.schemes[members[0]])["color"])

    def draw(self, row: _Row, x: Array, values: xr.DataArray) -> None:
        for ax, y in zip(row.panels, self._curves(row, values), strict=True):
            self._draw_others(ax, np.broadcast_to(x, y.shape), y)
            for scheme, own in zip(self.schemes, y, strict=True):
                if scheme.leading:
                    ax.plot(x[~np.isnan(own)], own[~np.isnan(own)], **self._looks(scheme))

    def draw_errors(self, row: _Row, x: Array | xr.DataArray, *, joined: bool = True) -> None:
        """The median errors, and their band."""
        median = pooling.error_quantiles(row.pooled, 0.5, "process").compute()
        if not isinstance(x, xr.DataArray):
            x = xr.zeros_like(median["bound"]) + xr.Variable(self._along, x)
        layers = [x, median["error"], median["bound"]]
        if self._band:
            edges = pooling.error_quantiles(row.cells, self._band, ["process", *self._seeds])
            layers += list(edges["bound"].compute().transpose("quantile", ...))
        curves = (self._curves(row, layer) for layer in layers)
        for ax, xs, error, bound, *band in zip(row.panels, *curves, strict=True):
            self._draw_others(ax, xs, style.visible(error))
            for at, scheme in enumerate(self.schemes):
                if not scheme.leading:
                    continue
                look = self._looks(scheme) | ({} if joined else {"ls": ""})
                style.draw_errors(ax, xs[at], error[at], bound[at], look)
                if band:
                    run = style.run_at(bound[at])
                    low, high = (style.visible(np.maximum(e[at], style.SMALLEST)) for e in band)
                    shade = {"color": look["color"], "alpha": 0.18, "lw": 0}
                    ax.fill_between(xs[at][run], low[run], high[run], **shade)
        style.logarithmic(row.panels, "y")


def _schemes(ds: xr.Dataset, along: str) -> list[Scheme]:
    """The schemes to draw. Along a field, those are the leading ones that have the field."""
    every = selection.schemes(ds)
    if along not in selection.scheme_dims(ds):
        return every
    lacks = selection.lacking(ds, along).values
    found: dict[tuple[int | str, ...], Scheme] = {}
    for scheme in sorted(every, key=lambda scheme: scheme.score):
        if scheme.leading and not lacks[scheme.place["method"]]:
            own = str(ds["filter"].values[scheme.place["filter"]]) if along == "filter" else None
            settings = [s for s in scheme.settings if s != own and not s.startswith(f"{along}=")]
            place = {dim: at for dim, at in scheme.place.items() if dim != along}
            free = scheme._replace(place=place, settings=tuple(settings))
            found.setdefault((*place.values(), scheme.label), free)
    return [found[key] for key in sorted(found)]


def heading(group: Group, summary: str) -> str:
    """Such as ``kou (median of 64)``."""
    name = style.plain(group.name, 24)
    return f"{name} ({summary} {group.size:,})" if group.size > 1 else name


def _median(values: xr.DataArray) -> xr.DataArray:
    return pooling.quantiles(values, np.array([0.5]), "process").isel(quantile=0, drop=True)


def _mark(panels: Sequence[Axes], name: str, values: Array, *, log: bool = True) -> None:
    for ax in panels:
        ax.set_xlabel(name)
        style.tick_at(ax, values, log=log)


def error_against_grid(
    ds: xr.Dataset, *, ax: Axes | None = None, band: Band | None = None
) -> Figure:
    """Error against M. Above four processes, each model's median."""
    chart = _Chart(selection.standard(ds), "M", "Error against grid size", ax, band)
    for row in chart.rows:
        chart.draw_errors(row, chart.data["M"].values)
        _mark(row.panels, "M", chart.data["M"].values)
    return chart.sheet.finished(style.measure(ds))


def error_against_time(
    ds: xr.Dataset, *, ax: Axes | None = None, band: Band | None = None
) -> Figure:
    """Error against CPU time, as M grows. Above four processes, each model's medians."""
    chart = _Chart(selection.standard(ds), "M", "Error against CPU time", ax, band)
    for row in chart.rows:
        chart.draw_errors(row, 1e3 * _median(errors.vouched(row.pooled, "cpu_time")))
        style.logarithmic(row.panels, "x")
        for panel in row.panels:
            panel.set_xlabel("CPU time (ms)")
    return chart.sheet.finished(style.measure(ds))


def error_against_filter(
    ds: xr.Dataset, parameter: str = "order", *, ax: Axes | None = None, band: Band | None = None
) -> Figure:
    """Error against a filter's field, such as "order" or "epsilon", or a method's, at one M."""
    ds = selection.standard(ds)
    field = parameter if parameter in ds.dims else "filter"
    ordered = pooling.along_parameter(ds, parameter)
    ds = ds.isel({field: ds.indexes[field].get_indexer(ordered[field].values)})
    name, values = ds[parameter].attrs.get("long_name", parameter), ds[parameter].values
    chart = _Chart(ds, field, f"Error against the {name}", ax, band)
    worded = values.dtype.kind not in "fiu"
    x = np.arange(values.size) if worded else values
    for row in chart.rows:
        # Filters that share a value differ in another field, and lie on no one curve.
        chart.draw_errors(row, x, joined=not worded and np.unique(x).size == x.size)
        _mark(row.panels, style.plain(parameter), x[np.isfinite(x)], log=style.spread_out(x))
        for panel in row.panels if worded else []:
            places = selection.spaced(x.size, _MOST_PANELS)
            panel.set_xticks(places, [style.plain(values[at], 12) for at in places])
    return chart.sheet.finished(style.measure(chart.data))


def share_against_grid(ds: xr.Dataset, accuracy: float, *, ax: Axes | None = None) -> Figure:
    """The share of each model's processes that is known to reach `accuracy`, against M."""
    ds = selection.standard(ds)
    title = f"Processes known to reach an error of {accuracy:g}"
    if errors.relative(ds):
        title += f" relative to the {errors.relative(ds)}"
    chart = _Chart(ds, "M", title, ax, summary="all")
    for row in chart.rows:
        share = pooling.share_reaching(row.pooled, accuracy, "process")["reached"]
        tried = ~row.pooled["status"].isin([Status.PENDING, Status.NOT_SUPPORTED])
        chart.draw(row, ds["M"].values, share.where(tried.any("process").variable))
        _mark(row.panels, "M", ds["M"].values)
        for panel in row.panels:
            panel.set_ylim(-0.04, 1.04)
            panel.yaxis.set_major_formatter(PercentFormatter(1))
    within = f" within {accuracy:g}" if ax is not None else ""
    return chart.sheet.finished(f"share of processes{within}")


def iterating(ds: xr.Dataset) -> list[int]:
    """The places of the methods that have ``tol``, in a standard dataset."""
    if selection.owners(ds, "tol") is not None:
        return np.flatnonzero(~selection.lacking(ds, "tol").values).tolist()
    # A format 1 store does not say, but a method without one never iterates.
    counts = errors.vouched(ds, "iterations")
    return np.flatnonzero((counts > 0).any([d for d in counts.dims if d != "method"])).tolist()


def iterations_against_tolerance(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """The mean number of fixed-point iterations against ``tol``, for the methods that have one."""
    ds = selection.standard(ds)
    if not (methods := iterating(ds)):
        raise ValueError("no method of the dataset iterates to a tolerance, tol")
    ds = ds.isel({"method": methods}).sortby("tol")
    chart = _Chart(ds, "tol", "Fixed-point iterations against tolerance", ax)
    for row in chart.rows:
        chart.draw(row, ds["tol"].values, _median(errors.vouched(row.pooled, "iterations")))
        _mark(row.panels, "tolerance", ds["tol"].values)
    return chart.sheet.finished("mean iterations")
