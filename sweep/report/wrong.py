"""The cells that gave an answer, and a grossly wrong one."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import quantities, roles
from sweep.analysis.evidence import vouched
from sweep.analysis.schemes import Scheme
from sweep.report import wording
from sweep.report.cases import case_dims, located
from sweep.report.wording import Entry, Table

# An answer is gross if it is surely off by this share of the reference, and by more than this
# share of the case's size: a worthless option's price has no digit that matters.
GROSS = 0.1
_NEGLIGIBLE = 1e-6
_MOST_ROWS = 20


class Blunders(NamedTuple):
    """The gross answers of one scheme, and the worst of them."""

    scheme: Scheme
    cells: int
    judged: int
    largest_M: int | None
    """The largest that gives one, or None for a method that has no M."""
    at_finest: bool
    """Whether no larger M was judged."""
    excess: float
    value: float
    reference: float
    where: str


def blunders(ds: xr.Dataset, every: list[Scheme]) -> list[Blunders]:
    """For each scheme that has any, the worst scheme first."""
    if "price" not in ds:
        return []
    found = [_of_scheme(ds.isel(scheme.place), scheme) for scheme in every]
    return sorted(filter(None, found), key=lambda b: (not b.at_finest, -b.cells / b.judged))


def _of_scheme(ds: xr.Dataset, scheme: Scheme) -> Blunders | None:
    dims = [*case_dims(ds), "M"]
    value, reference = vouched(ds, "price").where(roles.counted(ds, ["M"])), ds["reference"]
    distance = abs(value - reference)
    unit = quantities.unit(ds, quantities.quantity(ds))
    # The ratio of the error to its uncertainty is the same in any units.
    sure = ~(ds["error"] <= 2 * ds["reference_error"])
    gross = sure & (distance > GROSS * abs(reference)) & (distance > _NEGLIGIBLE * unit)
    excess = (distance / unit).where(gross).transpose(*dims).values
    if np.isnan(excess).all():
        return None
    place = dict(
        zip(dims, map(int, np.unravel_index(np.nanargmax(excess), excess.shape)), strict=True)
    )
    cell = ds.isel(place)
    wrong_at = np.flatnonzero(gross.any(dims[:-1]))[-1]
    gridless = bool(roles.lacking(ds, "M"))
    return Blunders(
        scheme,
        int(gross.sum()),
        int(distance.count()),
        None if gridless else int(ds["M"].values[wrong_at]),
        bool(wrong_at == np.flatnonzero(distance.count(dims[:-1]))[-1]),
        float(np.nanmax(excess)),
        float(cell["price"]),
        float(cell["reference"]),
        located(ds, {dim: at for dim, at in place.items() if dim != "M" or not gridless}),
    )


def table(ds: xr.Dataset, found: list[Blunders]) -> Table:
    name = quantities.quantity(ds)
    rows = [
        [
            Entry(each.scheme.name),
            Entry(
                f"{each.cells:,} of {each.judged:,}",
                "" if each.largest_M is None else f"up to M = {each.largest_M}",
            ),
            Entry(f"{each.value:.3g} for {each.reference:.3g}", each.where),
        ]
        for each in found[:_MOST_ROWS]
    ]
    note = (
        f"A {name} is grossly wrong if it is off by more than {GROSS:.0%} of the reference, and by "
        f"more than {_NEGLIGIBLE:.0e} relative to the spot."
    )
    if len(found) > _MOST_ROWS:
        note += f" Not listed: {wording.counted(len(found) - _MOST_ROWS, 'more scheme')}."
    return Table("", note, ["scheme", "wrong", "the worst"], rows)
