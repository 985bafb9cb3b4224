"""The report: one HTML page that needs no other file and no network."""

from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import xarray as xr

from sweep.analysis import views
from sweep.report import cases, choice, figures, findings, tables, wording
from sweep.report.wording import Entry, Table

if TYPE_CHECKING:
    from sweep.store import Failure

# In units of the spot. The paper's headline is the second, and FGM's rounding lies under the floor.
_ACCURACIES = (1e-5, 1e-8, 1e-10)
_HEADLINE = 1
_FLOOR = 1e-11

# A smaller dataset is read once, which is quicker and gives one view of a live store.
_BYTES_TO_LOAD = 200e6
_MOST_FAILURES = 30


def render(ds: xr.Dataset, failures: Sequence["Failure"] = ()) -> str:
    """The page for a study's dataset and the failures in its store."""
    ds = views.standard(ds)
    if ds.nbytes < _BYTES_TO_LOAD:
        ds = ds.assign(status=ds["status"].variable.compute()).compute()
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        name=ds.attrs.get("name", ""),
        shape=" × ".join(f"{dim} {size:,}" for dim, size in ds["status"].sizes.items()),
        cells=wording.counted(ds["status"].size, "cell"),
        caveats=findings.caveats(ds),
        failures=_failure_table(failures),
        provenance=_provenance(ds),
        **_results(ds),
    )


def _results(ds: xr.Dataset) -> dict[str, Any]:
    scale, parts = cases.money_scale(ds), cases.split(ds)
    accuracies, floor = [scale * accuracy for accuracy in _ACCURACIES], scale * _FLOOR
    chosen = [(part, choice.choices(part, accuracies)) for part in parts]
    tunings = [list(choice.tunings(part, floor)) for part in parts]
    sentences = {
        part.name: [
            findings.speed(accuracies[_HEADLINE], {N: c[_HEADLINE] for N, c in by_dates.items()}),
            *findings.filtering(part),
            *findings.settings(tuned),
        ]
        for (part, by_dates), tuned in zip(chosen, tunings, strict=True)
    }
    leading = [scheme for scheme in views.schemes(ds) if scheme.leading]
    found = [
        choice.choice_table(chosen, accuracies),
        tables.error_table(parts, leading),
        *([tables.convergence_table(parts, leading)] if ds.sizes["M"] > 1 else []),
        choice.tuning_table([tuning for tuned in tunings for tuning in tuned], floor),
        tables.worst_table(ds),
    ]
    return {
        "findings": sentences,
        "tolerance": ds["tol"].values.min() if ds.sizes["tol"] > 1 else None,
        "tables": [table for table in found if table.rows],
        "images": figures.images(ds, accuracies[_HEADLINE]),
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
    note = "Add --retry-failed to sweep run to compute them again."
    if (more := len(failures) - len(rows)) > 0:
        note += f" sweep status --json lists {wording.counted(more, 'more message')}."
    header = ["count", "status", "message", "for example"]
    return Table("", note, header, [list(map(Entry, row)) for row in rows])


def _provenance(ds: xr.Dataset) -> dict[str, str]:
    found = {str(dim): _listed(ds[dim].values.tolist()) for dim in ds["status"].dims}
    fixed = {str(name): values.values for name, values in ds.coords.items() if not values.ndim}
    found["fixed"] = views.words(fixed)
    study = cases.recorded_study(ds)
    for entry in study.get("processes", []) if ds.sizes["process"] <= 4 else []:
        found[f"process {entry['label']}"] = f"{entry['model']}({views.words(entry['parameters'])})"
    found["run"] = views.words(study.get("run", {}))
    for key, value in ds.attrs.items():
        if key not in ("name", "study"):
            text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            found[key.replace("_", " ")] = f"{value:,.1f} s" if key == "wall_time" else text
    return found


def _listed(values: list[Any], most: int = 20) -> str:
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(str, values[:most])) + more
