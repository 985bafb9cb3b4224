"""Which scheme to use for an accuracy and with which M, and which to avoid."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import axes, cost, errors, pooling, selection
from sweep.analysis.selection import Dates, Scheme
from sweep.outcomes import Status, priced
from sweep.report import wording
from sweep.report.cases import Cases
from sweep.report.tables import Tuning
from sweep.report.wording import Advice, Entry, Table

_MOST_NAMED = 3
# A scheme to avoid misses twice as often as the best or reaches half as often, and differs from it
# in more than this share of the cases.
_CLEARLY_MORE = 0.25

_MOST_TIED = 3


class Offer(NamedTuple):
    """What one scheme needs to reach an accuracy, in the `share` of the cases where it does."""

    scheme: Scheme
    share: float
    M: int | None
    """The largest that was needed, or None for a method that has no M."""
    cpu_time: float
    """The mean time at that M."""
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
    return _choices(ds, every, _summary(ds, every, accuracies, selection.case_dims(ds)))


def by_dates(cases: Cases, every: list[Scheme], accuracies: list[float]) -> Rows:
    summary = _summary(cases.data, every, accuracies, cases.pooled)
    return [(d, _choices(cases.data, every, summary.isel(d.place))) for d in cases.dates()]


def _summary(
    ds: xr.Dataset, every: list[Scheme], accuracies: list[float], over: list[str]
) -> xr.Dataset:
    places = [scheme.place for scheme in every]
    found = selection.picked(cost.least_cost(ds, accuracies).rename(M="needed"), places)
    reached, needed = found["reached"] == 1, -axes.least(-found["needed"], over)
    # The advice is one M for all the cases, so the time is that at this M too.
    times = selection.picked(errors.vouched(ds, "cpu_time"), places)
    times = axes.least(times.where(times["M"] == needed), "M").where(reached)
    return xr.Dataset(
        {
            "count": reached.sum(over),
            "M": needed,
            "cpu_time": axes.average(times, over),
            "confirmed": (found["confirmed"] | ~reached).all(over),
            "reached": (found["reached"] != 0).any([*over, "scheme"]),
            "cases": found["reached"].notnull().any("scheme").sum(over),
        }
    ).compute()


def _choices(ds: xr.Dataset, every: list[Scheme], summary: xr.Dataset) -> dict[float, Choice]:
    gridless = selection.lacking(ds, "M").values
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
        "those that reach it most often compete. M is then the largest that was needed, and the "
        "time is the mean at that M. † marks an answer that no larger M bears out."
    )
    header = ["process", chosen[0][1][0][0].key, *map(wording.accuracy, accuracies)]
    return Table("Quickest method", note, header, rows, keys=2)


def _entry(choice: Choice, size: int) -> Entry:
    if not choice.best:
        return Entry(choice.verdict())
    lines = [Entry(offer.scheme.name, _cost(offer)) for offer in choice.best[:_MOST_TIED]]
    if len(choice.best) > _MOST_TIED:
        lines.append(Entry("", f"and {len(choice.best) - _MOST_TIED} more"))
    if size > 1:
        count = round(choice.best[0].share * choice.cases)
        lines.append(Entry("", f"in {wording.out_of(count, choice.cases, 'case')}"))
    return lines[0]._replace(more=tuple(lines[1:]))


def _cost(offer: Offer) -> str:
    size = "" if offer.M is None else f"M = {offer.M}{'' if offer.confirmed else '†'}, "
    return size + wording.seconds(offer.cpu_time)


def to_use(every: list[Scheme], choices: dict[float, Choice]) -> Iterator[Advice]:
    """For each accuracy, the one scheme and M that serve the whole study best."""
    name_of = namer(every)
    for accuracy, found in choices.items():
        target = f"an error of {wording.accuracy(accuracy)}"
        if not found.cases:
            why = "No case has both an answer and a reference that is certain enough to judge it."
            yield Advice(f"Nothing is known yet about {target}.", why)
        elif not found.best:
            yield Advice(f"No scheme is shown to reach {target}.", "Try larger values of M.")
        else:
            best = found.best[0]
            name = name_of(best.scheme) + ("" if best.M is None else f" with M = {best.M}")
            unsure = "" if best.confirmed or best.M is None else " No larger M confirms it."
            cases = wording.out_of(round(best.share * found.cases), found.cases, "case")
            if best.share == 1:
                why = f"It is the quickest scheme that reaches it in {cases}.{unsure}"
                yield Advice(f"For {target}, use {name}.", why)
            else:
                others = ", and no other scheme in more" if len(every) > 1 else ""
                why = f"It reaches that in {cases}{others}.{unsure}"
                yield Advice(f"For {target}, the best is {name}.", why)


def to_avoid(
    ds: xr.Dataset, every: list[Scheme], accuracy: float, chosen: Choice
) -> Iterator[Advice]:
    """The schemes that miss the accuracy far more often than the best, even at their largest M."""
    counts = _misses(ds, every, accuracy)
    least = min((missed / judged for _, missed, judged in counts), default=0)
    limit = max(least + _CLEARLY_MORE, min(2 * least, (1 + least) / 2))
    advised = {offer.scheme.name for offer in chosen.best}
    # One case among several shows too little.
    worse = [
        (s, m, n)
        for s, m, n in counts
        if m / n > limit and m >= min(2, n) and s.name not in advised
    ]
    if not worse:
        return
    worse.sort(key=lambda each: -each[1] / each[2])
    _, missed, judged = worse[-1]
    # The worst of each method and kind of filter comes first, so that no family hides the others.
    first = {scheme.label: scheme for scheme, _, _ in reversed(worse)}
    named = sorted((scheme for scheme, _, _ in worse), key=lambda s: s is not first[s.label])
    who = "each" if len(named) > 1 else "it"
    often = wording.out_of(missed, judged, "case")
    if len(named) > 1 and missed < judged:
        often = f"at least {often}"
    gridless = selection.lacking(ds, "M").values[[each.place["method"] for each in named]].all()
    who = who.capitalize() if gridless else f"Even at the largest M, {who}"
    yield Advice(
        f"Avoid {wording.listing(list(map(namer(every), named)), _MOST_NAMED)}.",
        f"{who} misses {wording.accuracy(accuracy)} in {often}.",
    )


def _misses(ds: xr.Dataset, every: list[Scheme], accuracy: float) -> list[tuple[Scheme, int, int]]:
    """How many cases miss the accuracy, of how many judged, at each scheme's largest M."""
    tried = priced(ds["status"]) | (ds["status"] == Status.FAILED)
    tallies = (selection.tally(marks, every) for marks in (tried, *errors.verdicts(ds, accuracy)))
    return [
        (scheme, int(miss[at]), int(hit[at] + miss[at]))
        for scheme, sizes, hit, miss in zip(every, *tallies, strict=True)
        for at in np.flatnonzero(sizes)[-1:]
        if hit[at] + miss[at]
    ]


def namer(every: list[Scheme]) -> Callable[[Scheme], str]:
    """Names for schemes, in which an unfiltered one does not pass for its whole method."""
    filtered = {each.method for each in every if each.label != each.method}
    return lambda scheme: f"unfiltered {scheme.name}" if scheme.label in filtered else scheme.name


def speed(accuracy: float, rows: list[tuple[selection.Dates, Choice]]) -> str:
    """Which method to use at each N. Neighbouring N with one answer are named together."""

    def answer(row: tuple[selection.Dates, Choice]) -> str:
        found = row[1]
        if not found.best:
            return found.verdict()
        share = found.best[0].share
        partly = f" (reached in {wording.share(share)} of cases)" if share < 1 else ""
        return " or ".join(_one_for_each_method([each.scheme for each in found.best])) + partly

    parts = [
        f"{text} at {rows[0][0].key} = {', '.join(dates.value for dates, _ in same)}"
        for text, same in itertools.groupby(rows, answer)
    ]
    return f"Quickest for an error of {wording.accuracy(accuracy)}: {'; '.join(parts)}."


def _one_for_each_method(tied: list[Scheme]) -> list[str]:
    """Of a method's schemes that tie, the plain one, or failing that the quickest."""
    ranked = sorted(tied, key=lambda scheme: bool(scheme.settings))
    return sorted({scheme.method: scheme.name for scheme in reversed(ranked)}.values())


def filtering(cases: Cases, every: list[Scheme]) -> Iterator[str]:
    """What each method's most accurate filter does to its error, on a middling grid."""
    filters = cases.data["filter"].values.tolist()
    filtered = [scheme for scheme in every if scheme.label != scheme.method]
    if "none" not in filters or not filtered:
        return
    data, where = selection.narrowed(
        cases.data, [*cases.pooled, *selection.scheme_dims(cases.data)]
    )
    medians, parts = pooling.error_quantiles(data, 0.5, cases.pooled).compute(), []
    for scheme in selection.best_of_each_method(filtered):
        pair = [medians.isel(scheme.place | at) for at in ({"filter": filters.index("none")}, {})]
        if not all(each["cases"] for each in pair):
            continue
        if all(each["error"].isnull() for each in pair):
            parts.append(f"{scheme.method} unresolved, filtered or not")
        else:
            before, after = (wording.error(float(e["error"]), float(e["bound"])) for e in pair)
            parts.append(f"{scheme.name} {after}, against {before} unfiltered")
    if parts:
        what = "Median error" if cases.size > 1 else "Error"
        yield f"{what}{f' at {where}' if where else ''}: {'; '.join(parts)}."


def settings(tunings: list[Tuning]) -> Iterator[str]:
    """The best value of each field."""
    for parameter, group in itertools.groupby(tunings, lambda tuning: tuning.parameter):
        parts = [
            f"{t.verdict()} for {t.method} (sensitivity {wording.factor(t.sensitivity)})"
            for t in group
        ]
        yield f"Best {parameter}: {'; '.join(parts)}."
