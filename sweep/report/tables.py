"""The report's tables of errors: at the largest M, their convergence, and the worst cases."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from sweep.analysis import convergence, samples, schemes, views
from sweep.analysis.evidence import errors
from sweep.analysis.schemes import Scheme
from sweep.outcomes import Status
from sweep.report import wording
from sweep.report.cases import Cases, located
from sweep.report.wording import Entry, Table


def _by_scheme(
    parts: list[Cases],
    shown: list[Scheme],
    analyse: Callable[[Cases], xr.Dataset],
    entry: Callable[[xr.Dataset], Entry],
) -> tuple[list[str], list[list[Entry]]]:
    """A header and rows: one row for each part and N, one column for each scheme."""
    rows = []
    for cases in parts:
        found = analyse(cases).reset_coords(drop=True).compute()
        for dates in cases.dates():
            entries = [entry(found.isel(scheme.place | dates.place)) for scheme in shown]
            rows.append([Entry(cases.name), Entry(dates.value), *entries])
    return ["process", parts[0].dates()[0].key, *(scheme.name for scheme in shown)], rows


def error_table(parts: list[Cases], shown: list[Scheme]) -> Table:
    def analyse(cases: Cases) -> xr.Dataset:
        found = samples.error_quantiles(cases.data, [0.5, 1], cases.pooled)
        refused = cases.data["status"].variable == Status.NOT_SUPPORTED
        return found.assign(status=refused.all([*cases.pooled, "M"]))

    def entry(found: xr.Dataset) -> Entry:
        if not (known := np.flatnonzero(found["cases"].values)).size:
            return Entry("not supported" if found["status"] else "no data")
        last = found.isel(M=known[-1])
        median, worst = map(wording.error, last["error"].values, last["bound"].values)
        details = [
            f"worst {worst}" if last["cases"] > 1 else "",
            f"at M = {last['M'].values}" if known[-1] < found.sizes["M"] - 1 else "",
        ]
        return Entry(median, ", ".join(filter(None, details)))

    note = (
        "The median and the worst, where a row pools several cases. An error after ≤ is "
        "unresolved: the reference is no more certain than that."
    )
    title = f"Error at M = {parts[0].data['M'].values[-1]}"
    return Table(title, note, *_by_scheme(parts, shown, analyse, entry))


def convergence_table(parts: list[Cases], shown: list[Scheme]) -> Table:
    note = (
        "The law that fits the error above its floor, and the mean slope s, as in M^−s. A law "
        "needs four resolved errors, and is undetermined where neither fits clearly better. Where "
        "a row pools several cases, it gives the commonest law and the median slope."
    )
    found = _by_scheme(parts, shown, lambda cases: convergence.convergence(cases.data), _law)
    return Table("Convergence in M", note, *found)


def _law(fit: xr.Dataset) -> Entry:
    kinds, counts = np.unique(fit["kind"].values, return_counts=True)
    kind, slopes = kinds[counts.argmax()], fit["slope"].values.ravel()
    if not np.isfinite(slopes).any():
        return Entry("too few points")
    detail = f"slope {np.nanmedian(slopes):.1f}"
    if counts.size > 1:
        kind += f" in {wording.share(counts.max() / slopes.size)}"
    return Entry(kind, detail)


def worst_table(ds: xr.Dataset, found: list[Scheme]) -> Table:
    shown = schemes.best_of_each_method(found)
    rows = [
        list(map(Entry, row))
        for group in views.by_model(ds)
        if group.size > 1
        for row in _worst_rows(Cases(*group), shown)
    ]
    note = (
        "For each model and N, the case with the largest resolved error at the largest M. "
        "Each method has its most accurate filter and settings."
    )
    header = ["case", views.dates(ds, 1)[0].key, "method", "error", "parameters"]
    if not views.date_dims(ds):
        header, rows = [header[0], *header[2:]], [[row[0], *row[2:]] for row in rows]
    return Table("Worst cases", note, header, rows)


def _worst_rows(cases: Cases, shown: list[Scheme]) -> Iterator[list[str]]:
    names = views.varied_parameters(cases.data)
    for dates in cases.dates():
        for scheme in shown:
            part = cases.data.isel(scheme.place | dates.place)
            known = errors(part).transpose("M", *cases.pooled).compute()
            judged = np.flatnonzero(known["bound"].notnull().any(cases.pooled))
            if not judged.size or np.isnan(error := known["error"].values[judged[-1]]).all():
                continue
            at = np.unravel_index(np.nanargmax(error), error.shape)
            place = dict(zip(cases.pooled, map(int, at), strict=True))
            point = {
                name.removeprefix(f"{cases.name}_"): f"{part[name].values[at[0]]:.4g}"
                for name in names
            }
            method = f"{scheme.name}, M = {part['M'].values[judged[-1]]}"
            size = wording.error(error[at], error[at])
            yield [located(part, place), dates.value, method, size, views.words(point)]
