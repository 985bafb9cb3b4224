"""The report's tables of errors: at the largest M, their convergence, and the worst cases."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from sweep.analysis import convergence, samples, views
from sweep.report import wording
from sweep.report.cases import Cases
from sweep.report.wording import Entry, Table


def _by_scheme(
    parts: list[Cases],
    schemes: list[views.Scheme],
    analyse: Callable[[Cases], xr.Dataset],
    entry: Callable[[xr.Dataset], Entry],
) -> tuple[list[str], list[list[Entry]]]:
    """A header and rows: one row for each part and N, one column for each scheme."""
    rows = []
    for cases in parts:
        found = analyse(cases).reset_coords(drop=True).compute()
        for at, N in cases.dates():
            entries = [entry(found.isel(scheme.place | {"N": at})) for scheme in schemes]
            rows.append([Entry(cases.name), Entry(str(N)), *entries])
    return ["process", "N", *(scheme.name for scheme in schemes)], rows


def error_table(parts: list[Cases], schemes: list[views.Scheme]) -> Table:
    def analyse(cases: Cases) -> xr.Dataset:
        return samples.error_quantiles(cases.data.isel(M=-1), [0.5, 1], cases.pooled)

    def entry(found: xr.Dataset) -> Entry:
        median, worst = map(wording.error, found["error"].values, found["bound"].values)
        return Entry(median, f"worst {worst}" if found["cases"] > 1 else "")

    note = (
        "The median and the worst, where a row pools several cases. An error after ≤ is "
        "unresolved: the reference is no more certain than that."
    )
    title = f"Error at M = {parts[0].data['M'].values[-1]}"
    return Table(title, note, *_by_scheme(parts, schemes, analyse, entry))


def convergence_table(parts: list[Cases], schemes: list[views.Scheme]) -> Table:
    note = (
        "The law that fits the error above its floor, and the mean slope s, as in M^−s. A law "
        "needs four resolved errors, and is undetermined where neither fits clearly better. Where "
        "a row pools several cases, it gives the commonest law and the median slope."
    )
    found = _by_scheme(parts, schemes, lambda cases: convergence.convergence(cases.data), _law)
    return Table("Convergence in M", note, *found)


def _law(fit: xr.Dataset) -> Entry:
    kinds, counts = np.unique(fit["kind"].values, return_counts=True)
    kind, slopes = kinds[counts.argmax()], fit["slope"].values.ravel()
    if not np.isfinite(slopes).any():
        return Entry("too few points")
    detail = f"slope {np.nanmedian(slopes):.1f}"
    if slopes.size > 1:
        kind += f" in {wording.share(counts.max() / slopes.size)}"
    return Entry(kind, detail)


def worst_table(ds: xr.Dataset) -> Table:
    ds, where = views.narrowed(ds.isel(M=[-1]), ["process", "method", "filter", "N"])
    rows = [
        list(map(Entry, row))
        for group in views.by_model(ds)
        if group.size > 1
        for row in _worst_rows(group)
    ]
    note = (
        f"For each model and N, the process with the largest resolved error at M = {ds['M'].values}"
        f"{f', {where}' if where else ''}. Each method has its most accurate filter."
    )
    return Table("Worst cases", note, ["process", "N", "method", "error", "parameters"], rows)


def _worst_rows(group: views.Group) -> Iterator[list[str]]:
    found = samples.worst_cases(group.data, 1).isel(rank=0).compute()
    names, schemes = views.varied_parameters(group.data), views.best_of_each_method(group.data)
    for at, N in Cases(*group).dates():
        for scheme in schemes:
            worst = found.isel(scheme.place | {"N": at})
            if not np.isnan(error := float(worst["error"])):
                point = {n.removeprefix(f"{group.name}_"): f"{float(worst[n]):.4g}" for n in names}
                label = str(worst["process"].values)
                yield [label, str(N), scheme.name, wording.error(error, error), views.words(point)]
