"""Pictures of what the analysis found: the drivers of the error, and where a scheme fails."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sweep.analysis import features
from sweep.analysis.axes import Array
from sweep.analysis.features import Table
from sweep.analysis.rules import Box, Rule
from sweep.plots import style
from sweep.plots.parameters import MOST_POINTS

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


def drivers(found: Explanation) -> Figure:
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
    scales = [_Scale(found.table.columns[name] if name else None) for name in names]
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
        (left, right), (low, high) = map(_Scale.extent, scales, [box] * 2, names, limits)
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
    figure, ((ax,),) = style.panels([[""]], title, size=(4.8, 3.7))
    return figure, ax


class _Scale:
    """A parameter's axis. Text, a few values or an infinite one go at even steps, with jitter."""

    def __init__(self, values: Array | None) -> None:
        self._values = values
        self._beyond: float | None = None
        self._steps: Sequence[float | str] | None = [] if values is None else None
        if values is not None:
            taken = sorted({value for value in values.tolist() if value == value})
            if features.is_text(values) or len(taken) <= features.FEW_VALUES:
                self._steps = taken
            elif np.isinf(taken[-1]):
                self._beyond = taken[-2] + 0.1 * (taken[-2] - taken[0])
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
            names = [style.plain(v if isinstance(v, str) else f"{v:.4g}", 12) for v in self._steps]
            axis.set_ticks(range(len(names)), names)
        elif self._values is not None and self._beyond is None:
            style.few_ticks(axis, self._values)
        elif self._values is not None and self._beyond is not None:
            ticks = np.nanquantile(self._values[self._values < self._beyond], [0, 0.5, 0.85])
            axis.set_ticks([*ticks, self._beyond], [*(f"{tick:.3g}" for tick in ticks), "none"])

    def extent(
        self, box: Box, name: str | None, limits: tuple[float, float]
    ) -> tuple[float, float]:
        """Where a box begins and ends along this axis."""
        low, high = limits
        for condition in box:
            if condition.name != name:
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
