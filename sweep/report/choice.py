"""Which method and filter to use for an accuracy, and which setting of each filter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes, cost, samples
from sweep.report import wording
from sweep.report.cases import Cases
from sweep.report.wording import Entry, Table


class Choice(NamedTuple):
    """The schemes that reach an accuracy in most cases and soonest; the rest is the first's."""

    names: list[str]
    share: float
    M: float
    cpu_time: float
    confirmed: bool
    missed: bool
    """Whether every scheme is known to miss it in every case."""

    def verdict(self) -> str:
        if self.names:
            return wording.alternatives(self.names)
        return "not reached" if self.missed else "not shown to be reached"


class Tuning(NamedTuple):
    """The best settings of one filter parameter for one method."""

    name: str
    method: str
    parameter: str
    values: list[float]
    best: list[float]
    sensitivity: float
    cases: int

    def verdict(self) -> str:
        return wording.alternatives([f"{value:g}" for value in self.best], 4)

    def span(self) -> str:
        return f"{self.values[0]:g} to {self.values[-1]:g}"


def choices(cases: Cases, accuracies: list[float]) -> dict[int, list[Choice]]:
    """For each N, a choice at each accuracy."""
    found, over = cost.least_cost(cases.data, accuracies), cases.pooled
    summary = xr.Dataset(
        {
            "share": (found["reached"] == 1).mean(over),
            "M": -axes.least(-found["M"], over),
            "cpu_time": axes.average(found["cpu_time"], over),
            "confirmed": (found["confirmed"] | (found["reached"] != 1)).all(over),
            "missed": (found["reached"] == 0).all(over),
        }
    )
    summary = summary.transpose("method", "filter", ...).compute()
    return {
        N: [_choose(summary.isel(N=at, accuracy=a)) for a in range(len(accuracies))]
        for at, N in cases.dates()
    }


def _choose(summary: xr.Dataset) -> Choice:
    share, M, time, confirmed = (
        summary[name].values.ravel() for name in ("share", "M", "cpu_time", "confirmed")
    )
    time = np.where(share == share.max(), time, np.nan)
    order = time.argsort(kind="stable")
    first, names = order[0], cost.scheme_names(summary)
    tied = [names[at] for at in order if time[at] <= (1 + cost.TIE) * time[first]]
    missed = bool(summary["missed"].all())
    return Choice(tied, share[first], M[first], time[first], confirmed[first], missed)


def choice_table(
    chosen: list[tuple[Cases, dict[int, list[Choice]]]], accuracies: list[float]
) -> Table:
    rows = [
        [Entry(cases.name), Entry(str(N)), *(_entry(each, cases.size) for each in found)]
        for cases, by_dates in chosen
        for N, found in by_dates.items()
    ]
    note = (
        "The quickest method and filter that reach the accuracy and keep it at every larger M, "
        f"with those within {cost.TIE:.0%} of its time. Where a row pools cases, only those "
        "that reach it most often compete, by mean time, and M is the largest that was needed. "
        "† marks an answer that no larger M bears out."
    )
    return Table("Quickest method", note, ["process", "N", *(f"{a:.0e}" for a in accuracies)], rows)


def _entry(choice: Choice, size: int) -> Entry:
    if not choice.names:
        return Entry(choice.verdict())
    detail = f"M = {choice.M:.0f}{'' if choice.confirmed else '†'}"
    detail += f", {wording.seconds(choice.cpu_time)}"
    if size > 1:
        detail += f", in {wording.share(choice.share)} of {size:,} cases"
    return Entry(choice.verdict(), detail)


def tunings(cases: Cases, floor: float) -> Iterator[Tuning]:
    for parameter, count in samples.filter_parameters(cases.data).items():
        if count < 2:
            continue
        over = [*cases.pooled, "N", "M"]
        found = samples.best_filter(cases.data, parameter, over, floor).compute()
        values = found[parameter].values
        for at, method in enumerate(found["method"].values):
            each = found.isel({"method": at})
            excess = each["excess"].values
            if np.isfinite(excess).any():
                near = [values[i] for i in excess.argsort() if excess[i] <= 1.1 * excess.min()]
                spread, compared = float(each["sensitivity"]), int(each["cases"])
                yield Tuning(cases.name, method, parameter, list(values), near, spread, compared)


def tuning_table(found: list[Tuning], floor: float) -> Table:
    note = (
        "The setting with the least geometric-mean error over every process, N and M, and those "
        "within 10% of it. Sensitivity is the worst setting's mean error over the best's. Errors "
        f"below {floor:.0e} or the reference's count as equal."
    )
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
    return Table("Best filter setting", note, header, [list(map(Entry, row)) for row in rows])
