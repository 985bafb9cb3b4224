"""What an accuracy costs: the least grid, the quickest method and the error-time frontier."""

from functools import partial

import numpy as np
import xarray as xr

from sweep.analysis import axes, selection
from sweep.analysis.axes import Array, Dims, along, described
from sweep.analysis.errors import Accuracy, resolved, verdicts, vouched
from sweep.outcomes import Status, priced

SCHEMES = ("method", "filter")
# CPU times this close are within the noise of a shared machine.
TIE = 0.2


def least_cost(ds: xr.Dataset, accuracy: Accuracy) -> xr.Dataset:
    ds = axes.by_grid_size(ds)
    hit, miss = verdicts(ds, accuracy)
    # A cell that is pending or timed out says nothing, for or against.
    spoils = miss | (priced(ds["status"]) & ~hit)
    kept = along(_kept, [hit, spoils], "M", [(["M"], bool)])
    count = kept.sum("M")
    supported = ds["status"] != Status.NOT_SUPPORTED
    reached = (count > 0).where((count > 0) | along(_last, [miss, supported], "M", [([], bool)]))
    return described(
        M=(axes.least(ds["M"].where(kept), "M"), "least M that reaches the accuracy and keeps it"),
        cpu_time=(axes.least(ds["cpu_time"].where(kept), "M"), "least CPU time from that M on"),
        reached=(reached.astype(float), "1 if reached, 0 if missed, NaN if the data cannot tell"),
        confirmed=(
            (count > 1) & ~selection.lacking(ds, "M"),
            "whether a larger M reaches the accuracy too",
        ),
        complete=((ds["status"] != Status.PENDING).all("M"), "whether every M has been run"),
    )


def _kept(hit: Array, spoils: Array) -> Array:
    kept: Array = hit & ~axes.largest_from_here(spoils)
    return kept


def _last(marks: Array, among: Array) -> Array:
    """The mark at the last place that is `among` those that count."""
    later = among[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return np.asarray((marks & among & (later == 1)).any(axis=-1))


def quickest(ds: xr.Dataset, accuracy: Accuracy, tie: float) -> xr.Dataset:
    if not tie >= 0:
        raise ValueError(f"tie must be a fraction of the least time, 0 or more, not {tie!r}")
    ds = axes.spanning(ds, SCHEMES)
    cost = least_cost(ds, accuracy)
    # A clock too coarse to see a price must not cause a division by zero.
    time = cost["cpu_time"].clip(min=1e-9)
    slowdown = time / axes.least(time, SCHEMES)
    rivals = slowdown.where(selection.first(ds, "filter", time.notnull().variable))
    winners = along(
        partial(_names, names=scheme_names(ds), limit=1 + tie), [rivals], SCHEMES, [([], object)]
    )
    return described(
        **{str(name): (values, values.attrs["long_name"]) for name, values in cost.items()},
        slowdown=(slowdown, "CPU time over that of the quickest method"),
        quickest=(rivals <= 1 + tie, "whether it is the quickest, or ties with it"),
        winners=(winners, "the quickest method, then those that tie with it"),
    )


def scheme_names(ds: xr.Dataset) -> list[str]:
    """Such as ``FL`` and ``FGM exp(12)``: each filter of the first method, then of the next."""
    methods = zip(ds["method"].values, selection.lacking(ds, "filter").values, strict=True)
    filters = ds["filter"].values
    return [str(m) if bare or f == "none" else f"{m} {f}" for m, bare in methods for f in filters]


def _names(slowdown: Array, names: list[str], limit: float) -> Array:
    slowdown = axes.flattened(slowdown, len(SCHEMES))
    found = np.empty(slowdown.shape[:-1], object)
    for place in np.ndindex(found.shape):
        row = slowdown[place]
        found[place] = ", ".join(names[i] for i in row.argsort(kind="stable") if row[i] <= limit)
    return found


def frontier(ds: xr.Dataset, over: Dims) -> xr.Dataset:
    ds = axes.by_grid_size(axes.spanning(ds, over))
    known = resolved(ds)
    time = vouched(ds, "cpu_time")
    bound = along(axes.largest_from_here, [known["bound"]], "M", [(["M"], float)])
    bound = bound.where(np.isfinite(known["bound"])).transpose(*known["bound"].dims)
    dims = axes.listed(over)
    optimal = along(partial(_undominated, count=len(dims)), [time, bound], dims, [(dims, bool)])
    return described(
        optimal=(optimal.transpose(*bound.dims), "whether no quicker cell is as accurate"),
        cpu_time=(time, "CPU time of one price"),
        error=(bound.where(bound > ds["reference_error"]), "largest error from this M on"),
        bound=(bound, "that error, or the reference's if that is larger"),
    )


def _undominated(time: Array, error: Array, count: int) -> Array:
    shape = time.shape
    time, error = axes.flattened(time, count), axes.flattened(error, count)
    error = np.where(np.isnan(time) | np.isnan(error), np.inf, error)
    order = np.lexsort((error, time), axis=-1)
    ranked = np.take_along_axis(error, order, -1)
    record = np.roll(np.minimum.accumulate(ranked, axis=-1), 1, axis=-1)
    record[..., 0] = np.inf
    optimal = np.empty(ranked.shape, bool)
    np.put_along_axis(optimal, order, ranked < record, -1)
    return optimal.reshape(shape)
