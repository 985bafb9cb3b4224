"""How every figure looks: panels, legends, and the drawing of an unknown error."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from sweep.analysis.axes import Array
from sweep.analysis.schemes import Scheme
from sweep.plots.looks import Looks

_GREY = "#777777"
# A worthless option's errors are zero or nearly, for which a logarithmic axis has no room.
_SMALLEST = 1e-20
_UNRESOLVED = "unresolved: at most this"
_FAILED = "failed to give a price"
_OTHERS = "other filters or settings"
_KEYS: dict[str, dict[str, Any]] = {
    _OTHERS: {"lw": 0.7},
    _UNRESOLVED: {"marker": "v", "ls": "", "mfc": "white"},
    _FAILED: {"marker": "x", "ls": ""},
}


def look(scheme: Scheme, looks: Looks) -> dict[str, Any]:
    """The keywords that draw a scheme. One that does not lead is a thin line."""
    if not scheme.leading:
        colour = looks(scheme)["color"]
        return {"color": colour, "lw": 0.6, "alpha": 0.45, "zorder": 1, "label": _OTHERS}
    name = " ".join([scheme.label, *scheme.settings])
    # Matplotlib leaves a label that begins with an underscore out of the legend.
    return looks(scheme) | {
        "ms": 4,
        "lw": 1.4,
        "label": plain(name).replace("_", " _", name[0] == "_"),
    }


class Plot(Figure):
    """A figure that a notebook displays without pyplot, and so without its global state."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plain(text: object, most: int = 60) -> str:
    """A study's text, shortened and kept from being read as mathematics."""
    whole = "".join(c if c.isprintable() else " " for c in str(text))
    return (whole if len(whole) <= most else whole[: most - 1] + "…").replace("$", r"\$")


def panels(
    titles: Sequence[Sequence[str]],
    title: str,
    *,
    share: bool = True,
    size: tuple[float, float] | None = None,
) -> tuple[Figure, list[list[Axes]]]:
    """A figure with a row of panels for each row of titles. One long row is folded."""
    columns, rows = max(map(len, titles)), len(titles)
    folded = rows == 1 and columns > 3
    if folded:
        columns, rows = math.ceil(columns / 2), 2
    size = size or (max(7.5, min(3.4 * columns, 13)), 1.1 + 2.7 * rows + (rows == 1) * 0.5)
    figure = Plot(figsize=size, layout="constrained")
    lines = textwrap.wrap(plain(title, 300), int(size[0] * 10.5))
    figure.suptitle("\n".join(lines), fontsize=11)
    grid: list[list[Axes]] = []
    for row, names in enumerate(titles):
        grid.append([])
        for column, name in enumerate(names):
            shared = grid[-1][0] if column and share else None
            ax = figure.add_subplot(rows, columns, row * columns + column + 1, sharey=shared)
            # Without `y`, each drawing measures every tick label to place the title.
            ax.set_title(name, fontsize=9.5, y=1.0)
            ax.tick_params(labelsize=8.5)
            ax.grid(color="#e6e6e6", lw=0.6)
            ax.spines[["top", "right"]].set_visible(False)
            grid[-1].append(ax)
    return figure, grid


def draw_errors(ax: Axes, x: Array, errors: xr.Dataset, keywords: dict[str, Any]) -> None:
    """Resolved errors as a curve, unresolved ones as hollow triangles at their bound."""
    error, bound = errors["error"].values, errors["bound"].values
    # A curve passes over the values that its scheme was not run at, as in combined stores.
    seen = ~np.isnan(bound)
    kept = seen | (seen.cumsum() == 0) | (np.isfinite(bound)[::-1].cumsum()[::-1] == 0)
    x, error, bound = x[kept], error[kept], bound[kept]
    known = np.where(np.isfinite(error) & (error >= _SMALLEST), error, np.nan)
    limit = np.where(np.isfinite(bound), np.maximum(bound, _SMALLEST), np.nan)
    ax.plot(x, known, **keywords)
    if keywords["label"] == _OTHERS:
        return
    colour = keywords["color"]
    if (hidden := np.isnan(known) & np.isfinite(limit)).any():
        if keywords["ls"] != "":
            ax.plot(x, limit, color=colour, ls=":", lw=0.9, zorder=1)
        ax.plot(x[hidden], limit[hidden], color=colour, ms=4.5, mew=0.8, **_key(_UNRESOLVED))
    if (failed := np.isinf(bound)).any():
        top = np.full(failed.sum(), 0.97)
        ax.plot(x[failed], top, color=colour, transform=ax.get_xaxis_transform(), **_key(_FAILED))


def _key(label: str) -> dict[str, Any]:
    return _KEYS[label] | {"label": label}


def logarithmic(row: Sequence[Axes], which: str) -> None:
    """Give panels one logarithmic axis, once everything is drawn, even if nothing was."""
    lines = [line for ax in row for line in ax.lines if which == "x" or line.get_label() != _FAILED]
    shown = np.concatenate(
        [[], *(np.asarray(line.get_xydata())[:, "xy".index(which)] for line in lines)]
    )
    shown = shown[shown > 0]
    low, high = np.log10([shown.min(), shown.max()] if shown.size else [1, 1]).clip(max=99)
    margin = max(0.05 * (high - low), (1.1 - (high - low)) / 2)
    for ax in row:
        ax.set(**{f"{which}lim": (10 ** (low - margin), 10 ** (high + margin))})
        ax.set(**{f"{which}scale": "log"})
        if which == "x":
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high - low < 2.5 else (1,)))
            ax.xaxis.set_major_formatter("{x:g}")
        else:
            ax.yaxis.set_major_locator(LogLocator(numticks=8))
        ax.minorticks_off()


def tick_at(ax: Axes, values: Array, *, log: bool) -> None:
    """Label the x axis at a study's own values, or at as many of them as fit."""
    if log:
        ax.set_xscale("log")
        ax.minorticks_off()
    place = np.log(values) if log else values
    width = max(len(f"{value:.7g}") for value in values)
    gap = np.ptp(place) * (width + 1.5) / 34
    ticks = [0]
    for at in range(1, len(values)):
        if place[at] - place[ticks[-1]] >= gap:
            ticks.append(at)
    ax.set_xticks(values[ticks], [f"{value:.7g}" for value in values[ticks]])


def spread_out(values: Array) -> bool:
    """Whether a logarithmic axis spaces these values more evenly than a linear one."""
    values = values[np.isfinite(values)]
    if not values.size or values.min() <= 0:
        return False
    middle, ends = np.median(values), np.array([values.min(), values.max()])
    return bool(
        abs(middle - np.sqrt(ends.prod())) < abs(middle - ends.mean()) and ends[1] > 3 * ends[0]
    )


def few_ticks(axis: Axis, values: Array) -> None:
    """An axis for a sampled parameter, logarithmic if it was sampled so over a decade or more."""
    finite = values[np.isfinite(values)]
    if spread_out(finite) and finite.max() > 9 * finite.min():
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        axis.set_major_locator(
            LogLocator(subs=(1, 3) if finite.max() < 300 * finite.min() else (1,))
        )
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(4))


def finish(figure: Figure, ylabel: str) -> Figure:
    """Add the shared label and one legend, and mark panels that have nothing to show."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if not any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in ax.lines):
            ax.text(0.5, 0.5, "no data", transform=ax.transAxes, ha="center", color=_GREY)
    for key, keywords in _KEYS.items():
        if entries.pop(key, None):
            entries[key] = Line2D([], [], color=_GREY, **keywords)
    figure.supylabel(ylabel, fontsize=10)
    if entries:
        # An entry takes about 0.07 inches a letter, and half an inch for its line.
        room = int(figure.get_figwidth() / (0.075 * max(map(len, entries)) + 0.65))
        columns = max(1, min(room, 5))
        figure.set_figheight(figure.get_figheight() + 0.2 * max(0, len(entries) / columns - 3))
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=columns,
            fontsize=9,
            frameon=False,
        )
    return figure
