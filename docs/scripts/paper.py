"""Run the paper-* studies, draw their figures and print the tables of docs/paper.md."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from pages import arguments, results, save, table

from sweep import plots
from sweep.report import wording

CURVES = ("kou", "nig", "vg-single", "vg-double")
PUBLISHED = Path(__file__).parents[2] / "tests" / "support" / "paper_tables.csv"
SCHEMES = [{"method": m, "filter": f} for m in ("FL", "FGM") for f in ("none", "exp(12)")]
LABELS = ["FL", "FL-E", "FGM", "FGM-E"]


def iteration_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    for row in csv.DictReader(PUBLISHED.read_text().splitlines()):
        point = {"process": row["process"], "N": int(row["N"]), "M": int(row["M"])}
        cell = ds.sel(point | SCHEMES[-1] | {"tol": float(row["tol"])})
        known = cell.sweep.errors()
        yield [
            *point.values(),
            row["tol"],
            f"{cell['price']:.11f}",
            wording.error(float(known["error"]), float(known["bound"])),
            f"{float(row['error']):.1e}",
            f"{cell['iterations']:.2f}",
            f"{float(row['iterations']):.2f}",
            f"{1e3 * cell['cpu_time']:.1f}",
        ]


def quickest(ds: xr.Dataset) -> str:
    """The winners at 1e-8, or like the paper at 1e-5 if none reaches that, and the least time."""
    for accuracy, mark in ((1e-8, ""), (1e-5, "\\*")):
        found = ds.sweep.quickest(accuracy).squeeze()
        times = {label: found.sel(scheme) for label, scheme in zip(LABELS, SCHEMES, strict=True)}
        if names := [label for label, each in times.items() if each["quickest"]]:
            return f"{', '.join(names)}{mark} ({wording.seconds(float(found['cpu_time'].min()))})"
    return "none"


def crossover_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """Filtered FGM's time over that of the quicker FL."""
    for process, accuracy in (("kou", 1e-8), ("nig", 1e-8), ("vg", 1e-5)):
        time = ds.sel(process=process, upper=1.15).sweep.least_cost(accuracy)["cpu_time"].squeeze()
        ratio = time.sel(SCHEMES[-1]) / time.sel({"method": "FL"}).min("filter")
        yield [process, f"{accuracy:.0e}", *(f"{value:.1f}" for value in ratio.values)]


def law_rows(studies: dict[str, xr.Dataset]) -> Iterator[list[object]]:
    for name in CURVES:
        fit = studies[name].sweep.convergence().squeeze()
        for N in fit["N"].values:
            each = [fit.sel(scheme | {"N": N}) for scheme in SCHEMES]
            yield [name, N, *(f"{f['kind'].item()} {f['slope']:.1f}" for f in each)]


def gain_rows(studies: dict[str, xr.Dataset]) -> Iterator[list[object]]:
    """Unfiltered error over filtered: the geometric mean over the M where both are resolved."""
    for name in CURVES:
        error = studies[name].sweep.errors()["error"].squeeze()
        gain = np.exp(np.log(error.sel(filter="none") / error.sel(filter="exp(12)")).mean("M"))
        for method in ("FL", "FGM"):
            yield [
                name,
                method,
                *(f"{float(f'{g:.2g}'):,g}" for g in gain.sel({"method": method}).values),
            ]


def setting_rows(studies: dict[str, xr.Dataset]) -> Iterator[list[object]]:
    for name in ("kou", "nig"):
        ds = studies[name].sel({"method": "FGM"}).squeeze()
        for parameter in ("order", "epsilon"):
            found = ds.sweep.best_filter(parameter, over=["N", "M"], floor=1e-11)
            excess = found["excess"].to_series()
            yield [name, parameter, ", ".join(f"{k:g}: {v:.1f}" for k, v in excess.items())]


def main() -> None:
    args = arguments(__doc__).parse_args()
    names = (*CURVES, "iterations", "quickest")
    studies = {name: results(f"paper-{name}", args.stores) for name in names}
    for name in CURVES:
        ds = studies[name].sel(N=[4, 52, 252])
        shown = ds.sel(filter=ds["filter"].isin(["none", "exp(12)", "planck(0.5)"]))
        save(plots.error_against_grid(shown), args.figures, f"{name}-error")
        timed = studies[name].sel(N=[52, 252, 504], filter=["none", "exp(12)"])
        save(plots.error_against_time(timed), args.figures, f"{name}-time")

    header = [
        "process",
        "N",
        "M",
        "tol",
        "price",
        "error",
        "paper's",
        "iterations",
        "paper's",
        "ms",
    ]
    table("Iterations", header, iteration_rows(studies["iterations"]))
    ds, dates = studies["quickest"], studies["kou"]["N"].values
    columns = [("vg", np.inf), ("kou", 1.15), ("nig", 1.15), ("vg", 1.15)]
    rows = [
        [N, *(quickest(ds.sel(N=N, process=p, upper=u)) for p, u in columns)]
        for N in ds["N"].values
    ]
    table("Quickest", ["N", "VG single", "Kou double", "NIG double", "VG double"], rows)
    table("FGM-E's time over FL's", ["process", "error", *ds["N"].values], crossover_rows(ds))
    table("Convergence, and slope", ["study", "N", *LABELS], law_rows(studies))
    table("Gain from the filter", ["study", "method", *dates], gain_rows(studies))
    table("FGM's excess error", ["study", "parameter", "excess"], setting_rows(studies))


if __name__ == "__main__":
    main()
