"""A point for each case: its error against its parameters, or against its method's claim."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from sweep.analysis import axes, errors, pooling, selection
from sweep.analysis.axes import Array
from sweep.analysis.drivers import FEW_VALUES, Table, is_text
from sweep.analysis.regions import Box
from sweep.plots import style
from sweep.plots.curves import heading

# Beyond this a scatter plot is a blot.
MOST_POINTS = 2000
_MOST_COLUMNS = 5


def error_against_parameters(
    ds: xr.Dataset, parameter: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Error against each parameter of the process or the contract that varies, at one N and M.

    Each method is drawn with its most accurate filter and settings. Name a `parameter`, such as
    "kou_sigma", to draw it alone: `ax` has room for one.
    """
    ds = selection.standard(ds)
    looks, whole = style.Looks(ds), pooling.over_replicates(ds)
    ds, note = selection.narrowed(whole, ["process", *selection.scheme_dims(whole)])
    if parameter is None:
        rows = [
            (group, names[start : start + _MOST_COLUMNS])
            for group in selection.by_model(ds)
            for names in [selection.varied_parameters(group.data)]
            for start in range(0, len(names), _MOST_COLUMNS)
        ]
    elif parameter in (varied := selection.varied_parameters(ds)):
        ds = ds.isel(process=ds[parameter].notnull().values)
        models = selection.by_model(ds)
        rows = [(models[0] if len(models) == 1 else selection.Group("all models", ds), [parameter])]
    else:
        raise ValueError(f"{parameter!r} does not vary among the processes; these do: {varied}")
    if not rows:
        raise ValueError("no parameter varies among the processes of any model")
    if ax is not None and len(every := [name for _, names in rows for name in names]) > 1:
        raise ValueError(f"ax has room for one parameter: pass parameter=, one of {every}")
    shown = selection.best_of_each_method(selection.schemes(whole))
    titles = [[_title(group)] + [""] * (len(names) - 1) for group, names in rows]
    sheet = style.Sheet(titles, style.titled(ds, "Error against process parameters", note), ax=ax)
    for (group, names), row in zip(rows, sheet.rows, strict=True):
        part = group.data.isel(process=slice(MOST_POINTS))
        known = selection.picked(errors.resolved(part), [scheme.place for scheme in shown])
        error, bound = (known[name].transpose("scheme", ...).values for name in ("error", "bound"))
        for name, panel in zip(names, row, strict=True):
            scale = Scale(name, part[name].values.astype(float), few=1)
            x = scale.scattered(part.sizes["process"], np.random.default_rng(0))
            for at, scheme in enumerate(shown):
                style.draw_errors(panel, x, error[at], bound[at], looks(scheme) | _dots(group.size))
            panel.set_xlabel(style.plain(name.removeprefix(f"{group.name}_")))
            scale.mark(panel.xaxis)
        style.logarithmic(row, "y")
    return sheet.finished(style.measure(whole))


def _title(group: selection.Group) -> str:
    return heading(group, f"first {MOST_POINTS:,} of" if group.size > MOST_POINTS else "all")


def _dots(count: int) -> dict[str, object]:
    size = float(np.clip(30 / np.sqrt(max(count, 1)), 2, 5))
    return {"ls": "", "ms": style.setting("lines.markersize", size)}


def error_against_claim(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Each cell's error against its ``claimed_error``. Above the diagonal the claim is false.

    Every case, M, setting and seed is drawn, or else the worst and a sample of 2,000.
    """
    ds = selection.standard(ds)
    looks, dims = style.Looks(ds), [str(dim) for dim in ds["status"].dims]
    claims = errors.claims(ds).where(selection.counted(ds, dims))
    made = claims.notnull().any([dim for dim in dims if dim not in ("method", "filter")])
    if not (claiming := made.transpose("method", "filter").values).any():
        raise ValueError("no method of the dataset claims an error: none returned a Result.error")
    sheet = style.Sheet([[""]], style.titled(ds, "Error against the claimed error", ""), ax=ax)
    ((ax,),) = sheet.rows
    known = errors.resolved(ds).assign(claim=claims.variable)
    # A logarithmic axis has no place for a claim of 0, so that goes to the left of all others.
    positive = float(axes.least(claims.where(claims > 0), dims).fillna(1))
    least = max(positive / 10, style.SMALLEST)
    for at, method in enumerate(ds["method"].values.tolist()):
        labels = ds["label"].values[at]
        for label in dict.fromkeys(labels[claiming[at]].tolist()):
            part = known.isel({"method": at, "filter": np.flatnonzero(labels == label)}).compute()
            claim, error, bound = (part[k].values.ravel() for k in ("claim", "error", "bound"))
            claim = np.maximum(claim, least)
            rows = np.flatnonzero(np.isfinite(claim) & np.isfinite(bound))
            if rows.size > MOST_POINTS:
                worst = rows[np.argmax(np.nan_to_num(error[rows]) / claim[rows])]
                rows = np.append(np.random.default_rng(0).permutation(rows)[:MOST_POINTS], worst)
            look = looks(selection.Scheme({}, method, label)) | _dots(rows.size)
            style.draw_errors(ax, claim[rows], error[rows], bound[rows], look)
    style.logarithmic([ax], "x")
    ax.plot(ax.get_xlim(), ax.get_xlim(), color=style.GREY, lw=1, marker="", label="error = claim")
    style.logarithmic([ax], "y")
    ax.set_xlabel(
        "claimed error" + (f" (0 is drawn at {least:.0e})" if (claims <= 0).any() else "")
    )
    return sheet.finished(errors.measure(ds))


class Scale:
    """A parameter's axis. Text, or a `few` values, go at even steps with jitter.

    An infinite value, which is no barrier or continuous monitoring, goes just beyond the others.
    """

    def __init__(self, name: str | None, values: Array | None, few: int = FEW_VALUES) -> None:
        self._name, self._values = name, values
        self._infinite = "continuous" if name == "N" else "none"
        self._beyond: float | None = None
        self._steps: Sequence[float | str] | None = [] if values is None else None
        if values is not None:
            taken = sorted({value for value in values.tolist() if value == value})
            if is_text(values) or len(taken) <= few:
                self._steps = taken
            elif np.isinf(taken[-1]):
                self._beyond = taken[-2] + 0.25 * ((taken[-2] - taken[0]) or taken[-2] or 1)
                self._values = np.minimum(values, self._beyond)

    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        if self._values is not None and self._steps is None:
            return self._values
        jitter = rng.uniform(-0.3, 0.3, count)
        if self._values is None:
            return jitter
        places = {value: at for at, value in enumerate(self._steps or [])}
        return jitter + [places.get(value, np.nan) for value in self._values.tolist()]

    def mark(self, axis: Axis) -> None:
        if self._steps is not None:
            texts = [v if isinstance(v, str) else f"{v:.4g}" for v in self._steps]
            names = [style.plain({"inf": self._infinite, "": "none"}.get(t, t), 12) for t in texts]
            axis.set_ticks(range(len(names)), names)
        elif self._values is not None and self._beyond is None:
            style.few_ticks(axis, self._values)
        elif self._values is not None and self._beyond is not None:
            finite = self._values[self._values < self._beyond]
            ticks = np.unique(finite.min() + np.ptp(finite) * np.array([0, 0.4, 0.8]))
            axis.set_ticks(
                [*ticks, self._beyond],
                [*(f"{float(f'{tick:.3g}'):g}" for tick in ticks), self._infinite],
            )

    def extent(self, box: Box, limits: tuple[float, float]) -> tuple[float, float]:
        """Where a box begins and ends along this axis."""
        low, high = limits
        for condition in box:
            if condition.name != self._name:
                continue
            if self._steps is not None:
                steps = Table({condition.name: np.array(self._steps)}, np.empty(len(self._steps)))
                held = np.flatnonzero(condition.holds(steps))
                low, high = max(low, held[0] - 0.45), min(high, held[-1] + 0.45)
            elif condition.sign[0] == "<":
                high = min(high, float(condition.value))
            else:
                low = max(low, float(condition.value))
        return low, high
