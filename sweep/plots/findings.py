"""The report's own pictures: the drivers of the error, where a scheme fails, and shock ladders."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sweep.analysis.axes import Array
from sweep.analysis.drivers import Table
from sweep.analysis.regions import Rule
from sweep.model.coordinates import ABSOLUTE_SHOCKS
from sweep.plots import style
from sweep.plots.scatter import MOST_POINTS, Scale

_LADDERS_ABREAST = 3
_MOST_BARS = 6
_BAR, _REACHES, _MISSES = "#0072B2", "#B8C4CC", "#D55E00"


class Explanation(NamedTuple):
    """What is known of the errors of one scheme, on the cases that can be judged."""

    title: str
    scores: dict[str, float]
    """From the highest down."""
    table: Table
    failing: Array
    rule: Rule
    leading: list[str]
    """The one or two parameters on which to draw the cases."""


def driver_bars(found: Explanation) -> Figure:
    """A bar for the score of each leading parameter."""
    figure, ax = _panel(f"Drivers: {found.title}")
    scores = list(found.scores.items())[:_MOST_BARS]
    names = [style.plain(name, 24) for name, _ in scores]
    bars = ax.barh(range(len(scores)), [score for _, score in scores], 0.6, color=_BAR, zorder=2)
    ax.bar_label(bars, fmt="%.2f", padding=3, fontsize=9)
    ax.set_yticks(range(len(scores)), names, fontsize=9.5)
    ax.set(xlim=(0, 1.12), ylim=(max(len(scores), 3) - 0.5, -0.5))
    ax.set_xlabel("share of the log error that it explains")
    ax.grid(axis="y", visible=False)
    return figure


def failure_region(found: Explanation) -> Figure:
    """The cases that reach the accuracy and those that miss it, with the rule's boxes."""
    figure, ax = _panel(f"Failure region: {found.title}")
    rng = np.random.default_rng(0)
    names = (*found.leading, None)[:2]
    scales = [Scale(name, found.table.columns[name] if name else None) for name in names]
    x, y = (scale.scattered(len(found.failing), rng) for scale in scales)
    kinds: list[tuple[Array, str, dict[str, Any]]] = [
        (~found.failing, "reaches it", {"color": _REACHES, "marker": "o", "mew": 0}),
        (found.failing, "misses it", {"color": _MISSES, "marker": "x", "mew": 0.8}),
    ]
    for marks, label, look in kinds:
        # Thinned alike, so that a mixed region looks as mixed as it is.
        rows = np.flatnonzero(marks & (rng.random(marks.size) * marks.size < MOST_POINTS))
        rows = rows if rows.size else np.flatnonzero(marks)[:1]
        ax.plot(x[rows], y[rows], ls="", ms=3.5 if marks.size > 300 else 5, label=label, **look)
    for scale, name, axis in zip(scales, names, (ax.xaxis, ax.yaxis), strict=True):
        scale.mark(axis)
        axis.set_label_text(style.plain(name or ""))
    limits = ax.get_xlim(), ax.get_ylim()
    for box in found.rule:
        (left, right), (low, high) = map(Scale.extent, scales, [box] * 2, limits)
        whole = all(condition.name in names for condition in box)
        label = "the rule" if whole else "the rule, but for its other conditions"
        look = {
            "fill": False,
            "lw": 1.4,
            "ls": "-" if whole else "--",
            "zorder": 3,
            "clip_on": False,
        }
        ax.add_artist(Rectangle((left, low), right - left, high - low, label=label, **look))
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=3, fontsize=8.5,
        frameon=False, columnspacing=1, handletextpad=0.4,
    )  # fmt: skip
    return figure


def _panel(title: str) -> tuple[Figure, Axes]:
    sheet = style.Sheet([[""]], title, size=(4.8, 3.7))
    return sheet.figure, sheet.rows[0][0]


def shock_words(dim: str, shock: float) -> str:
    """Such as +10% for the spot, or −25 bp for a rate."""
    absolute = dim.removesuffix("_shock") in ABSOLUTE_SHOCKS
    text = f"{1e4 * shock:+.6g} bp" if absolute else f"{100 * shock:+.6g}%"
    return text.replace("-", "−") if shock else "0"


def ladders(title: str, curves: Mapping[str, xr.DataArray], ylabel: str) -> Figure:
    """A panel for each of `curves`, which lie along one shock. Each has a scale of its own."""
    names = [style.plain(name, 40) for name in curves]
    abreast = min(len(names), _LADDERS_ABREAST)
    rows = [names[at : at + abreast] for at in range(0, len(names), abreast)]
    size = (max(5.5, 3.5 * abreast), 0.6 + 2.5 * math.ceil(len(names) / abreast))
    sheet = style.Sheet(rows, title, share=False, size=size)
    for ax, curve in zip((ax for row in sheet.rows for ax in row), curves.values(), strict=True):
        dim = str(curve.dims[0])
        shocks = curve[dim].values
        ax.plot(shocks, curve.values, color=_BAR, marker="o", ms=4, lw=1.4)
        ticks = shocks[np.unique(np.linspace(0, shocks.size - 1, 5).round().astype(int))]
        ax.set_xticks(ticks, [shock_words(dim, tick) for tick in ticks])
        ax.set_xlabel(style.plain(dim.replace("_", " ")))
        ax.yaxis.set_major_locator(MaxNLocator(5))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,.10g}".replace("-", "−")))
    return sheet.finished(ylabel)
