"""The report: one HTML page that needs no other file and no network."""

import html
import json
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib.style
import numpy as np
import xarray as xr

from sweep import plots
from sweep.analysis import axes, errors, pooling, positions, selection
from sweep.errors import InputError
from sweep.model import coordinates
from sweep.outcomes import Status, failed, priced
from sweep.report import advice, cases, faults, figures, tables, trades, wording
from sweep.report.wording import Table

if TYPE_CHECKING:
    from sweep.store import Failure

# In units of a case's size. The first is the paper's headline. Rounding lies under the floor.
_ACCURACIES = (1e-8, 1e-5, 1e-10)
# A Greek is less accurate than its price, and so is its reference.
_EASIER = {"price": 1, "delta": 1e2, "gamma": 1e4}
_FLOOR = 1e-11

# A smaller dataset is read once, which is quicker and gives one view of a live store.
_BYTES_TO_LOAD = 200e6
_MOST_FAILURES = 30
_MOST_LISTED = 20

# Control codes, marks that reorder the text around them, and what is no character at all.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def render(
    ds: xr.Dataset,
    failures: Sequence["Failure"] = (),
    accuracies: Sequence[float] = (),
    *,
    of: str | None = None,
    relative_to: str | None = None,
    threshold_bp: float = 10.0,
) -> str:
    """The page for a study's dataset and the failures in its store.

    A book's trades come first, and the methods follow if the study has a grid. `of` and
    `relative_to` change what is said of the methods, as the accessor's calls do. The advice is for
    each of `accuracies`, and the failure regions are for the first.
    """
    alone = errors.references_alone(ds) and not (of or relative_to or accuracies)
    ds = axes.spanning(ds, "process") if alone else selection.standard(ds)
    if sum(values.nbytes for values in ds.data_vars.values()) < _BYTES_TO_LOAD:
        # Status is read first, as a running study writes it last.
        ds = (ds if alone else ds.assign(status=ds["status"].variable.compute())).compute()
    measured = errors.of(ds, of) if of else ds
    measured = errors.relative_to(measured, relative_to) if relative_to else measured
    listing, caveats = cases.Listing(measured), json.loads(ds.attrs.get("warnings", "[]"))
    # A user's own settings of Matplotlib are for their figures, and could spoil the page's.
    with matplotlib.style.context("default"):
        try:
            book = _book(ds, threshold_bp) if positions.is_book(ds) else None
        except InputError as error:
            book = None
            caveats.append(f"The trades are not valued as positions: {error}.")
        ladders = [] if book else list(trades.price_ladders(measured))
        methods = None if alone else _methods(measured, list(dict.fromkeys(accuracies)))
    accuracy = methods["accuracy"] if methods else np.inf
    if not book:
        caveats += filter(None, (each.get("left_out") for each in positions.readings(ds)))
    crashed = 0 if alone else int(failed(ds["status"]).sum())
    return _filled(
        name=ds.attrs.get("name", ""),
        book=book,
        methods=methods,
        ladders=ladders,
        cases=wording.counted(listing.references.size, "case"),
        known=int(np.count_nonzero(~np.isnan(listing.references))),
        quantity=errors.quantity(measured),
        caveats=[*caveats, *cases.reference_caveats(listing, accuracy)],
        references=cases.reference_table(listing, accuracy) if methods or not book else None,
        readings=list(map(trades.reading_table, positions.readings(ds))),
        failures=_failure_table(failures),
        crashed=wording.counted(crashed, "cell") if crashed else "",
        provenance=_provenance(ds),
    )


def is_report(path: Path) -> bool:
    """Whether a file is a page that `render` wrote, in this version or an earlier one."""
    with path.open("rb") as file:
        start = file.read(2**16)
    return start.lstrip().startswith(b"<!DOCTYPE html>") and b": levy-sweep report</title>" in start


def _filled(**parts: Any) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["unbroken"] = _unbroken
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(parts)
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), page)


def _unbroken(text: str) -> str:
    """Text as HTML in which no line ends within 1e-08 or M = 512."""
    return re.sub(r"[\d.]+e-\d+|\b[MN] = \d+", r"<span>\g<0></span>", html.escape(text))


def _book(ds: xr.Dataset, threshold_bp: float) -> dict[str, Any]:
    book = trades.Validation(ds, threshold_bp)
    opening = (book.totals(), book.disagreements(), book.left_out())
    dates = [str(each["date"]) for each in positions.readings(ds) if each.get("date")]
    return {
        "date": " and ".join(dict.fromkeys(dates)),
        "answer": list(book.answer()),
        "opening": [table for table in opening if table.rows],
        "ladders": list(book.ladders()),
        "trades": [book.values(), book.terms()],
        "uncertainty": book.uncertainty(),
    }


def _methods(whole: xr.Dataset, asked: list[float]) -> dict[str, Any]:
    """All that the page says of the methods. Single answers are judged seed by seed."""
    cells, scale = cases.finest(whole), cases.scale(whole)
    ds = pooling.over_replicates(cells)
    usual = [float(f"{scale * _EASIER[errors.quantity(ds)] * a:.0e}") for a in _ACCURACIES]
    headline, floor = (asked or usual)[0], scale * _FLOOR
    accuracies = sorted(asked or usual, reverse=True)
    every, parts = selection.schemes(ds), cases.split(ds)
    leading = [scheme for scheme in every if scheme.leading]
    chosen = [(part, advice.by_dates(part, every, accuracies)) for part in parts]
    tunings = [list(tables.tunings(part, floor)) for part in parts]
    overall = advice.choose(ds, every, asked or [headline])
    blunders = faults.blunders(cells, every)
    explained = faults.explain(ds, every, headline)
    claims, claimants = faults.claims(cells, every)
    sentences = {
        part.name: [
            advice.speed(headline, [(dates, found[headline]) for dates, found in rows]),
            *advice.filtering(part, every),
            *advice.settings(tuned),
        ]
        for (part, rows), tuned in zip(chosen, tunings, strict=True)
    }
    found = [
        advice.choice_table(chosen, accuracies),
        tables.error_table(parts, leading),
        *([tables.convergence_table(parts, leading)] if ds.sizes["M"] > 1 else []),
        tables.tuning_table([tuning for tuned in tunings for tuning in tuned], floor),
        tables.worst_table(ds, every),
    ]
    return {
        "accuracy": headline,
        "names": wording.listing(ds["method"].values.tolist(), 5),
        "example": max(leading, key=lambda scheme: bool(scheme.settings)).name,
        "measure": _measure(ds),
        "seeds": whole.sizes.get(selection.SEED, 0),
        "advice": [
            *advice.to_use(every, overall),
            *advice.to_avoid(ds, every, headline, overall[headline]),
            *faults.blunder_advice(cells, every, blunders),
            *faults.region_advice(explained, headline, overall[headline]),
            *faults.claim_advice(claims, every),
        ],
        "caveats": _caveats(whole),
        "wrong": faults.blunder_table(cells, blunders),
        "regions": faults.region_table(explained, headline),
        "pictures": faults.pictures(explained),
        "claims": faults.claim_table(cells, claims, claimants),
        "claim_picture": figures.image(plots.error_against_claim(cells)) if claims else None,
        "findings": sentences,
        "tolerance": whole["tol"].values.min() if whole.sizes["tol"] > 1 else None,
        "tables": [table for table in found if table.rows],
        "images": figures.images(whole, headline),
    }


def _measure(ds: xr.Dataset) -> str:
    name, scale = errors.quantity(ds), errors.relative(ds)
    how = f"relative to the {'spot' if scale == 'spot' else name}" if scale else "absolute"
    return how if name == "price" else f"those of {name}, and {how}"


def _caveats(ds: xr.Dataset) -> list[str]:
    """What limits every other finding: cells that are missing, failed or beyond the reference."""
    status, known, name = ds["status"], errors.resolved(ds), errors.quantity(ds)
    lacks = ds["price"].isnull() if "price" in ds else xr.zeros_like(status, bool)
    zero = " that is known to differ from zero" if errors.relative(ds) == "price" else ""
    marks = {
        "pending, so these findings are provisional": status == Status.PENDING,
        "failed to give a price: see Crashes, below": status == Status.FAILED,
        "timed out: see Crashes, below": status == Status.TIMED_OUT,
        "not supported: the method does not price such a case, which is not held against it": (
            status == Status.NOT_SUPPORTED
        ),
        f"priced, but with no {name} from their method": priced(status) & lacks,
        f"priced, but without a reference{zero}, and so without an error": (
            priced(status) & ~lacks & known["bound"].isnull()
        ),
        "unconverged: the method itself doubts the price, which is kept": (
            status == Status.UNCONVERGED
        ),
        "unresolved, which means that the error is too small for the reference to measure": (
            known["error"].isnull() & known["bound"].notnull()
        ),
    }
    counts = xr.Dataset({text: mark.variable.sum() for text, mark in marks.items()}).compute()
    found = [
        f"{int(count):,} of {wording.counted(status.size, 'cell')} {text}."
        for text, count in counts.items()
        if count
    ]
    if errors.searched(ds):
        found.insert(0, f"{errors.NO_FAIR_SAMPLE.capitalize()}.")
    sizes = cases.units(ds).values
    if np.fmax.reduce(sizes, axis=None) > 10 * np.fmin.reduce(sizes, axis=None):
        found.append(
            "The cases differ more than tenfold in size, so the largest weigh most in these "
            "absolute errors. Add --relative-to spot to compare them fairly."
        )
    if cases.recorded_study(ds).get("run", {}).get("repeats") == 1 and not selection.replicated(ds):
        found.append("Each time is from one run; set repeats under [run] to settle close contests.")
    if any(len(ds.attrs.get(key, ())) > 1 for key in ("cpu_models", "fft_libraries")):
        found.append("CPU times are mixed: the workers' CPUs or FFT libraries differ.")
    return found


def _failure_table(failures: Sequence["Failure"]) -> Table:
    rows = [
        [
            wording.counted(f.count, f.kind),
            f.status.replace("_", " "),
            f.message,
            selection.words(f.example),
        ]
        for f in failures[:_MOST_FAILURES]
    ]
    note = "These gave no price at all. Add --retry-failed to sweep run to compute them again."
    if (more := len(failures) - len(rows)) > 0:
        note += f" sweep status --json lists {wording.counted(more, 'more message')}."
    header = ["count", "status", "message", "for example"]
    return Table("", note, header, wording.entries(rows))


def _provenance(ds: xr.Dataset) -> dict[str, str]:
    sizes = ds["status" if "status" in ds else "reference"].sizes
    found = {"shape": " × ".join(f"{dim} {size:,}" for dim, size in sizes.items())}
    for dim, size in sizes.items():
        texts = [selection.shown(str(dim), value) for value in ds[dim].values[:_MOST_LISTED]]
        more = f" and {size - len(texts):,} more" if size > len(texts) else ""
        found[str(dim)] = ", ".join(texts) + more
    found["fixed"] = ", ".join(
        f"{name} = {text}"
        for name, values in ds.coords.items()
        if not values.ndim and (text := wording.value(str(name), values.item(), digits=15))
    )
    study = cases.recorded_study(ds)
    for at, label in enumerate(ds["process"].values if ds.sizes["process"] <= 4 else []):
        found[f"process {label}"] = _process(ds.isel(process=at))
    if "run" in study:
        found["run"] = selection.words(study["run"])
    for key, value in ds.attrs.items():
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        # What is JSON is for programs.
        if key != "name" and not text.startswith(("{", "[")):
            found[key.replace("_", " ")] = f"{value:,.1f} s" if key == "wall_time" else text
    return {key: text for key, text in found.items() if text}


def _process(ds: xr.Dataset) -> str:
    model = ds["model"].item()
    values = {name: ds[name].item() for name in coordinates.having(ds, coordinates.PARAMETER)}
    own = {name.removeprefix(f"{model}_"): v for name, v in values.items() if v == v}
    return f"{model}({selection.words(own)})"
