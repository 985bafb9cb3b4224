"""Which scheme to use for an accuracy, and with which M."""

from typing import NamedTuple

import xarray as xr

from sweep.analysis import axes, cost, roles, schemes
from sweep.analysis.schemes import Scheme
from sweep.analysis.views import Dates
from sweep.report import wording
from sweep.report.cases import Cases, case_dims
from sweep.report.wording import Entry, Table

_MOST_TIED = 3


class Offer(NamedTuple):
    """What one scheme needs to reach an accuracy, in the `share` of the cases where it does."""

    scheme: Scheme
    share: float
    M: int | None
    """The largest that was needed, or None for a method that has no M."""
    cpu_time: float
    confirmed: bool


class Choice(NamedTuple):
    """The schemes that reach an accuracy in most cases and soonest, the quickest first."""

    best: list[Offer]
    cases: int
    """How many can be judged: some scheme is known to reach the accuracy, or to miss it."""
    missed: bool
    """Whether every scheme is known to miss it in every case."""

    def verdict(self) -> str:
        return "not reached" if self.missed else "not shown to be reached"


Rows = list[tuple[Dates, dict[float, Choice]]]


def choose(ds: xr.Dataset, every: list[Scheme], accuracies: list[float]) -> dict[float, Choice]:
    """The choice at each accuracy, for all the cases together."""
    return _choices(ds, every, _summary(ds, every, accuracies, case_dims(ds)))


def by_dates(cases: Cases, every: list[Scheme], accuracies: list[float]) -> Rows:
    summary = _summary(cases.data, every, accuracies, cases.pooled)
    return [(d, _choices(cases.data, every, summary.isel(d.place))) for d in cases.dates()]


def _summary(
    ds: xr.Dataset, every: list[Scheme], accuracies: list[float], over: list[str]
) -> xr.Dataset:
    found = schemes.picked(cost.least_cost(ds, accuracies), [scheme.place for scheme in every])
    reached = found["reached"] == 1
    return xr.Dataset(
        {
            "count": reached.sum(over),
            "M": -axes.least(-found["M"], over),
            "cpu_time": axes.average(found["cpu_time"], over),
            "confirmed": (found["confirmed"] | ~reached).all(over),
            "reached": (found["reached"] != 0).any([*over, "scheme"]),
            "cases": found["reached"].notnull().any("scheme").sum(over),
        }
    ).compute()


def _choices(ds: xr.Dataset, every: list[Scheme], summary: xr.Dataset) -> dict[float, Choice]:
    gridless = roles.lacking(ds, "M").values
    choices = {}
    for at, accuracy in enumerate(summary["accuracy"].values.tolist()):
        row = summary.isel(accuracy=at)
        columns = (row[name].values for name in ("count", "M", "cpu_time", "confirmed"))
        cases, most, offers = int(row["cases"]), int(row["count"].max()), []
        for scheme, count, M, time, confirmed in zip(every, *columns, strict=True):
            if count == most > 0:
                size = None if gridless[scheme.place["method"]] else int(M)
                offers.append(Offer(scheme, count / cases, size, time, confirmed))
        offers.sort(key=lambda offer: offer.cpu_time)
        tied = [each for each in offers if each.cpu_time <= (1 + cost.TIE) * offers[0].cpu_time]
        choices[accuracy] = Choice(tied, cases, not row["reached"])
    return choices


def choice_table(chosen: list[tuple[Cases, Rows]], accuracies: list[float]) -> Table:
    rows = [
        [Entry(cases.name), Entry(dates.value), *(_entry(found[a], cases.size) for a in accuracies)]
        for cases, by_dates in chosen
        for dates, found in by_dates
    ]
    note = (
        "The quickest scheme that reaches the accuracy and keeps it at every larger M, and those "
        f"within {cost.TIE:.0%} of its time, each with its own M. Where a row pools cases, only "
        "those that reach it most often compete, by mean time, and M is the largest that was "
        "needed. † marks an answer that no larger M bears out."
    )
    header = ["process", chosen[0][1][0][0].key, *map(wording.accuracy, accuracies)]
    return Table("Quickest method", note, header, rows)


def _entry(choice: Choice, size: int) -> Entry:
    if not choice.best:
        return Entry(choice.verdict())
    lines = [Entry(offer.scheme.name, _cost(offer)) for offer in choice.best[:_MOST_TIED]]
    if len(choice.best) > _MOST_TIED:
        lines.append(Entry("", f"and {len(choice.best) - _MOST_TIED} more"))
    if size > 1:
        share, cases = wording.share(choice.best[0].share), wording.counted(choice.cases, "case")
        lines.append(Entry("", f"in {share} of {cases}"))
    return lines[0]._replace(more=tuple(lines[1:]))


def _cost(offer: Offer) -> str:
    size = "" if offer.M is None else f"M = {offer.M}{'' if offer.confirmed else '†'}, "
    return size + wording.seconds(offer.cpu_time)
