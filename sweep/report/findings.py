"""The sentences that open the report."""

import itertools
from collections.abc import Iterator

import xarray as xr

from sweep.analysis import samples, views
from sweep.analysis.evidence import errors
from sweep.outcomes import Status, priced
from sweep.report import wording
from sweep.report.cases import Cases, recorded_study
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
    found = [
        f"{int(count):,} of {wording.counted(status.size, 'cell')} {text}."
        for text, count in counts.items()
        if count
    ]
    if recorded_study(ds).get("run", {}).get("repeats") == 1:
        found.append("Each time is from one run; set repeats under [run] to settle close contests.")
    if any(len(ds.attrs.get(key, ())) > 1 for key in ("cpu_models", "fft_libraries")):
        found.append("CPU times are mixed: the workers' CPUs or FFT libraries differ.")
    return found


def speed(accuracy: float, by_dates: dict[int, Choice]) -> str:
    """Which method to use at each N. Neighbouring N with one answer are named together."""

    def answer(N: int) -> str:
        found = by_dates[N]
        if not found.names:
            return found.verdict()
        partly = f" (reached in {wording.share(found.share)} of cases)" if found.share < 1 else ""
        return " or ".join(_one_for_each_method(found.names)) + partly

    parts = [
        f"{text} at N = {', '.join(map(str, dates))}"
        for text, dates in itertools.groupby(by_dates, answer)
    ]
    return f"Quickest for an error of {accuracy:.0e}: {'; '.join(parts)}."


def _one_for_each_method(tied: list[str]) -> list[str]:
    """Of a method's schemes that tie, the unfiltered one, or failing that the quickest."""
    quickest = {name.partition(" ")[0]: name for name in reversed(tied)}
    return sorted(method if method in tied else name for method, name in quickest.items())


def filtering(cases: Cases) -> Iterator[str]:
    """What each method's most accurate filter does to its error, on a middling grid."""
    filters = cases.data["filter"].values.tolist()
    if "none" not in filters or len(filters) < 2:
        return
    data, where = views.narrowed(cases.data, [*cases.pooled, "method", "filter"])
    without, within = (
        samples.error_quantiles(part, 0.5, cases.pooled).compute()
        for part in (data.sel(filter="none"), data.drop_sel(filter="none"))
    )
    parts = []
    for scheme in views.best_of_each_method(cases.data.drop_sel(filter="none")):
        pair = (without.isel({"method": scheme.place["method"]}), within.isel(scheme.place))
        if not all(each["cases"] for each in pair):
            continue
        if all(each["error"].isnull() for each in pair):
            parts.append(f"{scheme.name.partition(' ')[0]} unresolved, filtered or not")
        else:
            before, after = (wording.error(float(e["error"]), float(e["bound"])) for e in pair)
            parts.append(f"{scheme.name} {after}, against {before} unfiltered")
    if parts:
        what = "Median error" if cases.size > 1 else "Error"
        yield f"{what}{f' at {where}' if where else ''}: {'; '.join(parts)}."


def settings(tunings: list[Tuning]) -> Iterator[str]:
    """The best value of each filter parameter."""
    for parameter, group in itertools.groupby(tunings, lambda tuning: tuning.parameter):
        parts = [
            f"{t.verdict()} for {t.method} (sensitivity {wording.factor(t.sensitivity)})"
            for t in group
        ]
        yield f"Best {parameter}: {'; '.join(parts)}."
