"""How every figure looks: its panels, axes and legend, and each scheme's colour and marker.

Our sizes and colours give way to any that the caller has set in Matplotlib's ``rcParams``.
"""

import colorsys
import io
import math
import textwrap
import zlib
from collections.abc import Sequence
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from sweep.analysis import errors, selection
from sweep.analysis.axes import Array
from sweep.analysis.selection import Scheme
from sweep.model import coordinates

# Okabe and Ito's colours and three of Tol's, which are told apart with colour blindness.
_LOOKS = (
    ("#882255", "h"),
    ("#009E73", "D"),
    ("#56B4E9", "<"),
    ("#332288", "*"),
    ("#E69F00", "P"),
    ("#D55E00", "^"),
    ("#CC79A7", "s"),
    ("#0072B2", "o"),
    ("#999933", "p"),
)
# Towards white, or black if negative. The first two are for the exponential and Planck filters.
_SHADES = {"E": (-0.45, "--"), "P": (0.4, "-.")}
_OTHER_SHADES = ((-0.2, (0, (5, 1))), (0.2, (0, (3, 1, 1, 1, 1, 1))), (-0.65, (0, (2, 2))))
_GOLDEN_TURN = 0.381966
GREY = "#777777"

# A worthless option's errors are zero or nearly, for which a logarithmic axis has no room.
SMALLEST = 1e-20

_UNRESOLVED = "unresolved: at most this"
_FAILED = "failed to give a price"
_OTHERS = "other filters or settings"
_KEYS: dict[str, dict[str, Any]] = {
    _OTHERS: {"lw": 0.7},
    _UNRESOLVED: {"marker": "v", "ls": "", "mfc": "none"},
    _FAILED: {"marker": "x", "ls": ""},
}


def _restyled(*prefixes: str) -> bool:
    """Whether the caller has changed any of Matplotlib's settings whose names begin so."""
    return any(
        mpl.rcParams[key] != mpl.rcParamsDefault[key]
        for key in mpl.rcParamsDefault
        if key.startswith(prefixes)
    )


def setting(key: Any, ours: Any) -> Any:
    """Our choice for one of Matplotlib's settings, unless the caller has made another."""
    changed = mpl.rcParams[key] != mpl.rcParamsDefault[key]
    if not changed and key.endswith(("labelsize", "titlesize", "fontsize")):
        changed = mpl.rcParams["font.size"] != mpl.rcParamsDefault["font.size"]
    return mpl.rcParams[key] if changed else ours


class Looks:
    """How the schemes of a study are drawn.

    A method's look follows from its name, so it is the same in every study, unless an earlier
    method of the study has taken it. Selecting some of the methods changes nothing. If the caller
    has set a cycle of colours, the methods take those in turn.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        fields = coordinates.having(ds, coordinates.SETTING)
        owners = [name for field in fields for name in selection.owners(ds, field) or []]
        cycle = list(setting("axes.prop_cycle", []))
        slots: list[int] = []
        self._of_methods: dict[str, dict[str, Any]] = {}
        for turn, name in enumerate(
            dict.fromkeys([*owners, *ds["method"].values.ravel().tolist()])
        ):
            start = zlib.crc32(name.encode())
            tried = [(start + step) % len(_LOOKS) for step in range(len(_LOOKS))]
            slots.append(slot := next((each for each in tried if each not in slots), turn))
            colour, marker = _LOOKS[slot] if slot < len(_LOOKS) else _spare(slot)
            theirs = cycle[turn % len(cycle)] if cycle else {}
            self._of_methods[name] = {
                "color": theirs.get("color", colour),
                "marker": theirs.get("marker", setting("lines.marker", marker)),
                "ls": theirs.get("linestyle", setting("lines.linestyle", "-")),
                "ms": setting("lines.markersize", 4),
                "lw": theirs.get("linewidth", setting("lines.linewidth", 1.4)),
            }

    def __call__(self, scheme: Scheme) -> dict[str, Any]:
        """Matplotlib's keywords for a scheme: a kind of filter has its own shade and dash."""
        look = self._of_methods[scheme.method]
        kind = scheme.label.removeprefix(scheme.method).removeprefix("-")
        if kind or scheme.variant:
            other = _OTHER_SHADES[(sum(kind.encode()) + scheme.variant) % len(_OTHER_SHADES)]
            shade, dash = other if scheme.variant else _SHADES.get(kind, other)
            mixed = (1 - abs(shade)) * np.array(to_rgb(look["color"])) + max(shade, 0)
            look = look | {"color": to_hex(tuple(mixed)), "ls": dash}
        return look | {"label": labelled(" ".join([scheme.label, *scheme.settings]))}


def _spare(slot: int) -> tuple[str, Any]:
    """A further hue, and a star with more points."""
    return to_hex(colorsys.hsv_to_rgb(slot * _GOLDEN_TURN % 1, 0.8, 0.7)), (slot - 3, 1, 0)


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


def labelled(name: str) -> str:
    """A legend's entry. Matplotlib would leave out one that begins with an underscore."""
    return plain(name).replace("_", " _", name[0] == "_")


def titled(ds: xr.Dataset, title: str, note: str) -> str:
    """A figure's title, with what a reader must know beside it."""
    name = errors.quantity(ds)
    notes = [
        f"of {name}" if name != "price" else "",
        note,
        "cases from a search: no fair sample" if errors.searched(ds) else "",
    ]
    return f"{title} ({'; '.join(filter(None, notes))})" if any(notes) else title


def measure(ds: xr.Dataset) -> str:
    """The label of an axis of errors."""
    pooled = selection.replicated(ds) or "replicates" in ds.data_vars
    return errors.measure(ds) + (", RMS over seeds" if pooled else "")


class Sheet:
    """A new figure with a row of panels for each row of `titles`, or else the caller's `ax`.

    One long row is folded. The caller's axes keep their frame, and any title that they have.
    """

    def __init__(
        self,
        titles: Sequence[Sequence[str]],
        title: str,
        *,
        ax: Axes | None = None,
        share: bool = True,
        size: tuple[float, float] | None = None,
    ) -> None:
        self._given = ax
        if ax is not None:
            self.figure, self.rows = cast(Figure, ax.get_figure(root=True)), [[ax]]
            if not ax.get_title():
                notes = plain(title.partition(" (")[2].removesuffix(")"), 120)
                ax.set_title("\n".join(filter(None, [titles[0][0], notes])))
            return
        columns, rows = max(map(len, titles)), len(titles)
        if rows == 1 and columns > 3:
            columns, rows = math.ceil(columns / 2), 2
        size = size or (max(7.5, min(3.4 * columns, 13)), 1.1 + 2.7 * rows + (rows == 1) * 0.5)
        if rows == columns == 1:
            size = tuple(setting("figure.figsize", size))
        self.figure = Plot(figsize=size, layout="constrained")
        lines = textwrap.wrap(plain(title, 300), int(size[0] * 10.5))
        self.figure.suptitle("\n".join(lines), fontsize=setting("figure.titlesize", 11))
        framed = _restyled("axes.", "grid.", "font.", "xtick.", "ytick.")
        self.rows = [[] for _ in titles]
        for row, (names, panels) in enumerate(zip(titles, self.rows, strict=True)):
            for column, name in enumerate(names):
                shared = panels[0] if column and share else None
                ax = self.figure.add_subplot(
                    rows, columns, row * columns + column + 1, sharey=shared
                )
                # Without `y`, each drawing measures every tick label to place the title.
                ax.set_title(name, fontsize=setting("axes.titlesize", 9.5), y=1.0)
                if not framed:
                    ax.tick_params(labelsize=8.5)
                    ax.grid(color="#e6e6e6", lw=0.6)
                    ax.spines[["top", "right"]].set_visible(False)
                panels.append(ax)

    def finished(self, ylabel: str) -> Figure:
        """The figure, with the shared label and one legend, and its empty panels marked."""
        entries: dict[str, Any] = {}
        for ax in (ax for row in self.rows for ax in row):
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
            if not any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in ax.lines):
                ax.text(0.5, 0.5, "no data", transform=ax.transAxes, ha="center", color=GREY)
        for key, keywords in _KEYS.items():
            if entries.pop(key, None):
                entries[key] = Line2D([], [], color=GREY, **keywords)
        if self._given is not None:
            self._given.set_ylabel(ylabel)
            if entries:
                self._given.legend(entries.values(), entries.keys())
            return self.figure
        figure = self.figure
        figure.supylabel(ylabel, fontsize=setting("axes.labelsize", 10))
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
                fontsize=setting("legend.fontsize", 9),
                frameon=False,
            )
        return figure


def draw_errors(ax: Axes, x: Array, error: Array, bound: Array, look: dict[str, Any]) -> None:
    """Resolved errors as a curve, unresolved ones as hollow triangles at their bound."""
    kept = run_at(bound)
    x, known, bound = x[kept], visible(error[kept]), bound[kept]
    limit = visible(np.maximum(bound, SMALLEST))
    ax.plot(x, known, **look)
    colour = look["color"]
    if (hidden := np.isnan(known) & np.isfinite(limit)).any():
        if look["ls"] != "":
            ax.plot(x, limit, color=colour, ls=":", lw=0.9, zorder=1)
        ax.plot(x[hidden], limit[hidden], color=colour, ms=4.5, mew=0.8, **_key(_UNRESOLVED))
    if (failed := np.isinf(bound)).any():
        top = np.full(failed.sum(), 0.97)
        ax.plot(x[failed], top, color=colour, transform=ax.get_xaxis_transform(), **_key(_FAILED))


def run_at(values: Array) -> Array:
    """Marks the points of a curve, but for gaps within it: combined stores leave such gaps."""
    seen = ~np.isnan(values)
    return np.asarray(seen | (seen.cumsum() == 0) | (np.isfinite(values)[::-1].cumsum()[::-1] == 0))


def visible(values: Array) -> Array:
    """`values`, with NaN for those that a logarithmic axis cannot show."""
    return np.where(np.isfinite(values) & (values >= SMALLEST), values, np.nan)


def draw_others(ax: Axes, curves: Sequence[tuple[Array, Array]], colour: str) -> None:
    """Thin, unnamed curves. They are one line with breaks, since there may be thousands."""
    x, y = (np.concatenate([np.append(curve[at], np.nan) for curve in curves]) for at in (0, 1))
    ax.plot(x, y, color=colour, ls="-", marker="", lw=0.6, alpha=0.45, zorder=1, label=_OTHERS)


def _key(label: str) -> dict[str, Any]:
    return _KEYS[label] | {"label": label}


def logarithmic(row: Sequence[Axes], which: str) -> None:
    """Give panels one logarithmic axis, once everything is drawn, even if nothing was."""
    lines = [line for ax in row for line in ax.lines if which == "x" or line.get_label() != _FAILED]
    points = [line.get_xydata() for line in lines]
    points += [path.vertices for ax in row for band in ax.collections for path in band.get_paths()]
    shown = np.concatenate([[], *(np.asarray(each)[:, "xy".index(which)] for each in points)])
    shown = shown[shown > 0]
    low, high = np.log10([shown.min(), shown.max()] if shown.size else [1, 1]).clip(max=99)
    margin = max(0.05 * (high - low), (1.1 - (high - low)) / 2)
    for ax in row:
        ax.set(**{f"{which}lim": (10 ** (low - margin), 10 ** (high + margin))})
        ax.set(**{f"{which}scale": "log"})
        if which == "x" and low > -4:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high - low < 2.5 else (1,)))
            ax.xaxis.set_major_formatter("{x:g}")
        else:
            getattr(ax, f"{which}axis").set_major_locator(LogLocator(numticks=8))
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
