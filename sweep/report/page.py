"""The report: one HTML page that needs no other file and no network."""

import html
import re
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import xarray as xr

from sweep.analysis import quantities, roles, schemes, views
from sweep.outcomes import failed
from sweep.report import (
    advice,
    cases,
    choice,
    explanations,
    figures,
    findings,
    references,
    settings,
    tables,
    wording,
    wrong,
)
from sweep.report.wording import Entry, Table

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


def render(
    ds: xr.Dataset, failures: Sequence["Failure"] = (), accuracies: Sequence[float] = ()
) -> str:
    """The page for a study's dataset and the failures in its store.

    The advice is for each of `accuracies`, and the failure regions are for the first.
    """
    ds = views.standard(ds)
    if ds.nbytes < _BYTES_TO_LOAD:
        ds = ds.assign(status=ds["status"].variable.compute()).compute()
    crashed = int(failed(ds["status"]).sum())
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["unbroken"] = _unbroken
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        name=ds.attrs.get("name", ""),
        shape=" × ".join(f"{dim} {size:,}" for dim, size in ds["status"].sizes.items()),
        cells=wording.counted(ds["status"].size, "cell"),
        caveats=findings.caveats(ds),
        failures=_failure_table(failures),
        crashed=wording.counted(crashed, "cell") if crashed else "",
        provenance=_provenance(ds),
        measure=_measure(ds),
        quantity=quantities.quantity(ds),
        **_results(ds, list(dict.fromkeys(accuracies))),
    )


def _measure(ds: xr.Dataset) -> str:
    name, scale = quantities.quantity(ds), quantities.relative(ds)
    how = f"relative to the {'spot' if scale == 'spot' else name}" if scale else "absolute"
    return how if name == "price" else f"those of {name}, and {how}"


def _unbroken(text: str) -> str:
    """Text as HTML in which no line ends within 1e-08 or M = 512."""
    return re.sub(r"[\d.]+e-\d+|\b[MN] = \d+", r"<span>\g<0></span>", html.escape(text))


def _results(whole: xr.Dataset, asked: list[float]) -> dict[str, Any]:
    ds, scale = cases.finest(whole), cases.scale(whole)
    usual = [float(f"{scale * _EASIER[quantities.quantity(ds)] * a:.0e}") for a in _ACCURACIES]
    headline, floor = (asked or usual)[0], scale * _FLOOR
    accuracies = sorted(asked or usual, reverse=True)
    every, parts = schemes.schemes(ds), cases.split(ds)
    leading = [scheme for scheme in every if scheme.leading]
    chosen = [(part, choice.by_dates(part, every, accuracies)) for part in parts]
    tunings = [list(settings.tunings(part, floor)) for part in parts]
    overall = choice.choose(ds, every, asked or [headline])
    blunders = wrong.blunders(ds, every)
    explained = explanations.explain(ds, every, headline)
    sentences = {
        part.name: [
            findings.speed(headline, [(dates, found[headline]) for dates, found in rows]),
            *findings.filtering(part, every),
            *findings.settings(tuned),
        ]
        for (part, rows), tuned in zip(chosen, tunings, strict=True)
    }
    found = [
        choice.choice_table(chosen, accuracies),
        tables.error_table(parts, leading),
        *([tables.convergence_table(parts, leading)] if ds.sizes["M"] > 1 else []),
        settings.tuning_table([tuning for tuned in tunings for tuning in tuned], floor),
        tables.worst_table(ds, every),
    ]
    return {
        "advice": [
            *advice.to_use(every, overall),
            *advice.to_avoid(ds, every, headline, overall[headline]),
            *advice.wrong_answers(ds, every, blunders),
            *advice.regions(explained, headline, overall[headline]),
        ],
        "references": references.table(ds),
        "wrong": wrong.table(ds, blunders),
        "regions": explanations.table(explained, headline),
        "pictures": explanations.pictures(explained),
        "findings": sentences,
        "tolerance": whole["tol"].values.min() if whole.sizes["tol"] > 1 else None,
        "tables": [table for table in found if table.rows],
        "images": figures.images(whole, headline),
    }


def _failure_table(failures: Sequence["Failure"]) -> Table:
    rows = [
        [
            wording.counted(f.count, f.kind),
            f.status.replace("_", " "),
            f.message,
            views.words(f.example),
        ]
        for f in failures[:_MOST_FAILURES]
    ]
    note = "These gave no price at all. Add --retry-failed to sweep run to compute them again."
    if (more := len(failures) - len(rows)) > 0:
        note += f" sweep status --json lists {wording.counted(more, 'more message')}."
    header = ["count", "status", "message", "for example"]
    return Table("", note, header, [list(map(Entry, row)) for row in rows])


def _provenance(ds: xr.Dataset) -> dict[str, str]:
    found = {str(dim): _listed(ds[dim].values.tolist()) for dim in ds["status"].dims}
    fixed = {str(name): values.values for name, values in ds.coords.items() if not values.ndim}
    found["fixed"] = views.words({name: v for name, v in fixed.items() if v == v})
    study = cases.recorded_study(ds)
    for at, label in enumerate(ds["process"].values if ds.sizes["process"] <= 4 else []):
        found[f"process {label}"] = _process(ds.isel(process=at))
    if "run" in study:
        found["run"] = views.words(study["run"])
    for key, value in ds.attrs.items():
        if key not in ("name", "study", "digests", "search") and str(value) not in ("", "{}", "[]"):
            text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            found[key.replace("_", " ")] = f"{value:,.1f} s" if key == "wall_time" else text
    return found


def _process(ds: xr.Dataset) -> str:
    model = ds["model"].item()
    values = {name: ds[name].item() for name in roles.having(ds, roles.PARAMETER)}
    own = {name.removeprefix(f"{model}_"): v for name, v in values.items() if v == v}
    return f"{model}({views.words(own)})"


def _listed(values: list[Any], most: int = 20) -> str:
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(str, values[:most])) + more
