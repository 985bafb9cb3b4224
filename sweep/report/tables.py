"""The report's tables of errors: at the largest M, their convergence, the worst and the best."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import convergence, pooling, selection
from sweep.analysis.errors import resolved
from sweep.analysis.selection import Scheme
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
        found = pooling.error_quantiles(cases.data, [0.5, 1], cases.pooled)
        refused = cases.data["status"].variable == Status.NOT_SUPPORTED
        if "error_spread" in cases.data:
            spread = pooling.quantiles(cases.data["error_spread"], np.array([0.5]), cases.pooled)
            found["spread"] = spread.isel(quantile=0).variable
        return found.assign(status=refused.all([*cases.pooled, "M"]))

    def entry(found: xr.Dataset) -> Entry:
        if not (known := np.flatnonzero(found["cases"].values)).size:
            return Entry("not supported" if found["status"] else "no data")
        last = found.isel(M=known[-1])
        median, worst = map(wording.error, last["error"].values, last["bound"].values)
        details = [
            f"worst {worst}" if last["cases"] > 1 else "",
            f"spread {float(last['spread']):.1e}" if last.get("spread", 0) > 0 else "",
            f"at M = {last['M'].values}" if known[-1] < found.sizes["M"] - 1 else "",
        ]
        return Entry(median, ", ".join(filter(None, details)))

    note = (
        "The median and the worst, where a row pools several cases. An error after ≤ is "
        "unresolved: the reference is no more certain than that."
    )
    if "error_spread" in parts[0].data:
        note += " The spread is the error's standard deviation from seed to seed."
    title = f"Error at M = {parts[0].data['M'].values[-1]}"
    return Table(title, note, *_by_scheme(parts, shown, analyse, entry), keys=2)


def convergence_table(parts: list[Cases], shown: list[Scheme]) -> Table:
    note = (
        "The law that fits the error above its floor, and the mean slope s, as in M^−s. A law "
        "needs four resolved errors, and is undetermined where neither fits clearly better. Where "
        "a row pools several cases, it gives the commonest law and the median slope."
    )
    found = _by_scheme(parts, shown, lambda cases: convergence.convergence(cases.data), _law)
    return Table("Convergence in M", note, *found, keys=2)


def _law(fit: xr.Dataset) -> Entry:
    kinds, counts = np.unique(fit["kind"].values, return_counts=True)
    kind, slopes = kinds[counts.argmax()], fit["slope"].values.ravel()
    if not np.isfinite(slopes).any():
        return Entry("too few points")
    slope = np.nanmedian(slopes)
    detail = f"slope {slope:.{2 if abs(slope) < 1 else 1}f}"
    if counts.size > 1:
        kind += f" in {wording.share(counts.max() / slopes.size)}"
    return Entry(kind, detail)


def worst_table(ds: xr.Dataset, found: list[Scheme]) -> Table:
    shown = selection.best_of_each_method(found)
    rows = [
        list(map(Entry, row))
        for group in selection.by_model(ds)
        if group.size > 1
        for row in _worst_rows(Cases(*group), shown)
    ]
    note = (
        "For each model and N, the case with the largest resolved error at the largest M. "
        "Each method has its most accurate filter and settings."
    )
    header = ["case", selection.dates(ds, 1)[0].key, "method", "error", "parameters"]
    if not selection.date_dims(ds):
        header, rows = [header[0], *header[2:]], [[row[0], *row[2:]] for row in rows]
    return Table("Worst cases", note, header, rows)


def _worst_rows(cases: Cases, shown: list[Scheme]) -> Iterator[list[str]]:
    names = selection.varied_parameters(cases.data)
    for dates in cases.dates():
        for scheme in shown:
            part = cases.data.isel(scheme.place | dates.place)
            known = resolved(part).transpose("M", *cases.pooled).compute()
            judged = np.flatnonzero(known["bound"].notnull().any(cases.pooled))
            if not judged.size or np.isnan(error := known["error"].values[judged[-1]]).all():
                continue
            at = np.unravel_index(np.nanargmax(error), error.shape)
            place = dict(zip(cases.pooled, map(int, at), strict=True))
            point = {
                name.removeprefix(f"{cases.name}_"): value
                for name in names
                if (value := wording.value(name, float(f"{part[name].values[at[0]]:.4g}")))
            }
            method = f"{scheme.name}, M = {part['M'].values[judged[-1]]}"
            size = wording.error(error[at], error[at])
            yield [located(part, place), dates.value, method, size, selection.words(point)]


class Tuning(NamedTuple):
    """The best settings of one field for one method."""

    name: str
    method: str
    parameter: str
    values: list[str]
    best: list[str]
    sensitivity: float
    cases: int
    of_filter: bool

    def verdict(self) -> str:
        return wording.alternatives(self.best, 4)

    def span(self) -> str:
        return f"{self.values[0]} to {self.values[-1]}"


def tunable(ds: xr.Dataset) -> list[str]:
    """The fields that take several values."""
    found = [name for name, count in pooling.filter_parameters(ds).items() if count > 1]
    return found + [dim for dim in selection.setting_dims(ds) if ds.sizes[dim] > 1]


def tunings(cases: Cases, floor: float) -> Iterator[Tuning]:
    ds = cases.data
    for parameter in tunable(ds):
        own = parameter if parameter in ds.dims else "filter"
        over = [
            *selection.case_dims(ds),
            "M",
            *(d for d in selection.scheme_dims(ds) if d not in ("method", own)),
        ]
        found = pooling.best_filter(ds, parameter, over, floor).compute()
        for at, method in enumerate(found["method"].values):
            each = found.isel({"method": at})
            excess, tried = each["excess"].values, each[each["excess"].dims[0]].values
            values = [wording.value(parameter, value) for value in tried.tolist()]
            if np.isfinite(excess).any():
                order = excess.argsort()
                near = [values[i] for i in order[excess[order] <= 1.1 * excess.min()]]
                spread, compared = float(each["sensitivity"]), int(each["cases"])
                yield Tuning(
                    cases.name,
                    method,
                    parameter,
                    values,
                    near,
                    spread,
                    compared,
                    own == "filter",
                )


def tuning_table(found: list[Tuning], floor: float) -> Table:
    note = (
        "The setting with the least geometric-mean error over every process, N and M, and those "
        "within 10% of it. Sensitivity is the worst setting's mean error over the best's. Errors "
        f"below {floor:.0e} or the reference's count as equal."
    )
    of_filters = all(t.of_filter for t in found)
    title = "Best filter setting" if of_filters else "Best setting"
    header = ["process", "method", "parameter", "tried", "best", "sensitivity", "cases"]
    rows = [
        [
            t.name,
            t.method,
            t.parameter,
            t.span(),
            t.verdict(),
            wording.factor(t.sensitivity),
            f"{t.cases:,}",
        ]
        for t in found
    ]
    return Table(title, note, header, wording.entries(rows), keys=2)
