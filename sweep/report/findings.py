"""The report's caveats, and its sentences on each process or model."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analysis import evidence, quantities, samples, schemes, views
from sweep.analysis.schemes import Scheme
from sweep.outcomes import Status, priced
from sweep.report import wording
from sweep.report.cases import Cases, recorded_study, units
from sweep.report.choice import Choice
from sweep.report.settings import Tuning


def caveats(ds: xr.Dataset) -> list[str]:
    """What limits every other finding: cells that are missing, failed or beyond the reference."""
    status, known, name = ds["status"], evidence.errors(ds), quantities.quantity(ds)
    lacks = ds["price"].isnull() if "price" in ds else xr.zeros_like(status, bool)
    zero = " that is known to differ from zero" if quantities.relative(ds) == "price" else ""
    marks = {
        "pending, so these findings are provisional": status == Status.PENDING,
        "failed to give a price: see Crashes, below": status == Status.FAILED,
        "timed out: see Crashes, below": status == Status.TIMED_OUT,
        "not supported by their method, which is no failure and no evidence": (
            status == Status.NOT_SUPPORTED
        ),
        f"priced, but with no {name} from their method": priced(status) & lacks,
        f"priced, but without a reference{zero}, and so without an error": (
            priced(status) & ~lacks & known["bound"].isnull()
        ),
        "unconverged: the method itself doubts the price, which is kept": (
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
    if evidence.searched(ds):
        found.insert(0, f"{evidence.NO_FAIR_SAMPLE.capitalize()}.")
    sizes = units(ds).values
    if np.fmax.reduce(sizes, axis=None) > 10 * np.fmin.reduce(sizes, axis=None):
        found.append(
            "The cases differ more than tenfold in size, so the largest weigh most in these "
            "absolute errors. Add --relative-to spot to compare them fairly."
        )
    if recorded_study(ds).get("run", {}).get("repeats") == 1:
        found.append("Each time is from one run; set repeats under [run] to settle close contests.")
    if any(len(ds.attrs.get(key, ())) > 1 for key in ("cpu_models", "fft_libraries")):
        found.append("CPU times are mixed: the workers' CPUs or FFT libraries differ.")
    return found


def speed(accuracy: float, rows: list[tuple[views.Dates, Choice]]) -> str:
    """Which method to use at each N. Neighbouring N with one answer are named together."""

    def answer(row: tuple[views.Dates, Choice]) -> str:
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
    data, where = views.narrowed(cases.data, [*cases.pooled, *schemes.dims(cases.data)])
    medians, parts = samples.error_quantiles(data, 0.5, cases.pooled).compute(), []
    for scheme in schemes.best_of_each_method(filtered):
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
