"""The sentences that open the report."""

import itertools
from collections.abc import Iterator

import xarray as xr

from sweep.analysis import samples, views
from sweep.analysis.evidence import errors
from sweep.outcomes import Status, priced
from sweep.report import choice, wording
from sweep.report.cases import Cases
from sweep.report.choice import Choice, Tuning


def caveats(ds: xr.Dataset) -> list[str]:
    """What limits every other finding: cells that are missing, failed or beyond the reference."""
    status, known = ds["status"], errors(ds)
    marks = {
        "pending, so these findings are provisional": status == Status.PENDING,
        "failed: see Failures, below": status == Status.FAILED,
        "timed out: see Failures, below": status == Status.TIMED_OUT,
        "priced, but without a reference and so without an error": (
            priced(status) & known["bound"].isnull()
        ),
        "unconverged: FGM's fixed point hit its cap, and the price is kept": (
            status == Status.UNCONVERGED
        ),
        "unresolved: closer to the reference than its own uncertainty, so never ranked": (
            known["error"].isnull() & known["bound"].notnull()
        ),
    }
    counts = xr.Dataset({text: mark.variable.sum() for text, mark in marks.items()}).compute()
    return [
        f"{int(count):,} of {wording.counted(status.size, 'cell')} {text}."
        for text, count in counts.items()
        if count
    ]


def speed(accuracy: float, by_dates: dict[int, Choice]) -> str:
    """Which method to use at each N. Neighbouring N with one answer are named together."""

    def answer(N: int) -> str:
        found = by_dates[N]
        if not found.names:
            return found.verdict()
        partly = f" (reached in {wording.share(found.share)} of cases)" if found.share < 1 else ""
        return wording.alternatives(found.names, 2) + partly

    parts = [
        f"{text} at N = {', '.join(map(str, dates))}"
        for text, dates in itertools.groupby(by_dates, answer)
    ]
    return f"Quickest for an error of {accuracy:.0e}: {'; '.join(parts)}."


def filtering(cases: Cases) -> Iterator[str]:
    """What each method's most accurate filter does to its error, on a middling grid."""
    filters = cases.data["filter"].values.tolist()
    if "none" not in filters or len(filters) < 2:
        return
    data, where = views.narrowed(cases.data, [*cases.pooled, "method", "filter"])
    filtered = data.drop_sel(filter="none")
    without, within = (
        samples.error_quantiles(part, 0.5, cases.pooled).compute()
        for part in (data.sel(filter="none"), filtered)
    )
    parts = []
    for scheme in views.best_of_each_method(filtered):
        pair = (without.isel({"method": scheme.place["method"]}), within.isel(scheme.place))
        if all(each["cases"] for each in pair):
            before, after = (wording.error(float(e["error"]), float(e["bound"])) for e in pair)
            parts.append(f"{scheme.name} {after}, against {before} unfiltered")
    if parts:
        what = "Median error" if cases.size > 1 else "Error"
        yield f"{what}{f' at {where}' if where else ''}: {'; '.join(parts)}."


def settings(tunings: list[Tuning]) -> Iterator[str]:
    """The best value of each filter parameter."""
    for parameter, group in itertools.groupby(tunings, lambda tuning: tuning.parameter):
        parts = [
            f"{t.verdict()} for {t.method} (sensitivity {choice.sensitivity(t)})" for t in group
        ]
        yield f"Best {parameter}: {'; '.join(parts)}."
