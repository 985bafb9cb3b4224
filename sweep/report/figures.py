"""The figures that a study's axes allow, as images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sweep import plots
from sweep.analysis import pooling, selection
from sweep.plots.curves import iterating
from sweep.report.cases import contracts
from sweep.report.tables import tunable

_BAND = (0.1, 0.9)


class Image(NamedTuple):
    title: str
    note: str
    width: int
    png: str
    """In base 64."""


def image(figure: Figure, note: str = "") -> Image:
    png = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        # `savefig` would lay the figure out twice, which is a third of a page's time.
        figure.set_dpi(130)
        canvas = FigureCanvasAgg(figure)
        canvas.print_png(png, metadata={"Software": None})  # type: ignore[no-untyped-call]
    title, width = figure.get_suptitle().replace("\n", " "), round(96 * figure.get_figwidth())
    return Image(title, note, width, base64.b64encode(png.getvalue()).decode())


def images(ds: xr.Dataset, accuracy: float) -> list[Image]:
    return [image(figure, note) for note, figure in _figures(ds, accuracy)]


def _figures(ds: xr.Dataset, accuracy: float) -> Iterator[tuple[str, Figure]]:
    band = _BAND if selection.replicated(ds) else None
    for note, part in contracts(ds):
        yield note, plots.error_against_grid(part, band=band)
        yield note, plots.error_against_time(part, band=band)
    ds = pooling.over_replicates(ds)
    if any(group.size > 1 for group in selection.groups(ds)):
        yield "", plots.share_against_grid(ds, accuracy)
    for parameter in tunable(ds):
        yield "", plots.error_against_filter(ds, parameter)
    if any(selection.varied_parameters(group.data) for group in selection.by_model(ds)):
        yield "", plots.error_against_parameters(ds)
    if ds.sizes["tol"] > 1 and iterating(ds):
        yield "", plots.iterations_against_tolerance(ds)
