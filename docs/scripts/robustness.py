"""Run the study `robustness-contracts`, for the figures and tables of docs/robustness.md."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from pages import FLOOR, arguments, results, save, table

from sweep import plots
from sweep.outcomes import Status
from sweep.report import wording

SCHEMES = {
    f"{method}{mark}": {"method": method, "filter": name}
    for method in ("FL", "FGM", "COS")
    for mark, name in (("", "none"), ("-E", "exp(12)"))
} | {"Galerkin": {"method": "Galerkin", "filter": "none"}}
ACCURACY = {"price": 1e-8, "gamma": 1e-4}
GROSS = 1e-4


def groups(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """The cases of each model, with one barrier and with two."""
    for model, name in (("kou", "Kou"), ("nig", "NIG"), ("vg", "VG")):
        for two, count in enumerate(("one barrier", "two")):
            chosen = (ds["model"] == model) & (np.isfinite(ds["upper"]) == two)
            yield f"{name}, {count}", ds.sel(process=chosen)


def reach_rows(ds: xr.Dataset, accuracy: float, M: int) -> Iterator[list[object]]:
    for name, part in groups(ds.sel(M=[M])):
        share = part.sweep.share_reaching(accuracy)["reached"].squeeze("M")
        yield [name, *(wording.share(float(share.sel(each))) for each in SCHEMES.values())]


def worst_row(ds: xr.Dataset, M: int) -> list[object]:
    worst = ds.sel(M=M).sweep.errors().max("process")
    pairs = ((float(worst[v].sel(each)) for v in ("error", "bound")) for each in SCHEMES.values())
    return ["Worst error", *(f"{e:.0e}" if e > 0 else f"≤ {b:.0e}" for e, b in pairs)]


def cost_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """The median time to the accuracy, where a case that never reaches it counts as endless."""
    for name, part in groups(ds):
        time = part.sweep.least_cost(ACCURACY["price"])["cpu_time"].fillna(np.inf)
        medians = (float(np.median(time.sel(each))) for each in SCHEMES.values())
        yield [name, *(f"{1e3 * t:.1f}" if np.isfinite(t) else "" for t in medians)]


def rule_rows(ds: xr.Dataset, accuracy: float, M: int) -> Iterator[list[object]]:
    for label in ("FL", "FGM-E", "COS", "Galerkin"):
        found = ds.sel(SCHEMES[label] | {"M": M}).sweep.failure_region(accuracy, by="model")
        for model in found["model"].values:
            each = found.sel(model=model).compute()
            rule = f"`{each['rule'].item()}`" if each["rule"].item() else each["message"].item()
            figures = (f"{float(each[name]):.2f}" for name in ("precision", "recall"))
            yield [label, model, wording.share(float(each["share"])), rule, *figures]


def claim_rows(ds: xr.Dataset, loose: xr.Dataset) -> Iterator[list[object]]:
    """Ratios of errors are geometric means over cases and M, where either is above the floor."""
    for (name, part), (_, other) in zip(groups(ds), groups(loose), strict=True):
        bound = part.sweep.errors()["bound"].clip(min=FLOOR)
        error = {label: bound.sel(each, drop=True) for label, each in SCHEMES.items()}
        error["loose"] = other.sweep.errors()["bound"].clip(min=FLOOR).sel(SCHEMES["FGM-E"])
        pairs = ("FGM", "FGM-E"), ("FL", "FL-E"), ("FGM-E", "FL"), ("loose", "FGM-E")
        ratios = (error[a].values / error[b].values for a, b in pairs)
        means = [f"{np.exp(np.log(r[r != 1]).mean()) if (r != 1).any() else 1:.3g}" for r in ratios]
        order = part.sel(pricer="FGM").sweep.best_filter(over=["process", "M"], floor=FLOOR)
        daily = part.sel(process=part["N"] > 252).sweep.least_cost(1e-5)["cpu_time"].fillna(np.inf)
        rival = daily.sel({"method": "FL"}).min("filter")
        wins = daily.sel(SCHEMES["FGM-E"]) < rival
        yield [name, *means, order["best"].item(), f"{int(wins.sum())} of {wins.size}"]


def warning_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """At the largest M: how many answers are far off, and how many of those say so."""
    for label, each in SCHEMES.items():
        cells = ds.sel(each).isel(M=-1)
        wrong = cells.sweep.errors()["error"] > GROSS
        flagged = cells["status"] == Status.UNCONVERGED
        yield [label, int(wrong.sum()), int((wrong & flagged).sum()), int(flagged.sum())]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--samples", type=int, help="the cases in each table; 512 for the page")
    args = parser.parse_args()
    whole = results("robustness-contracts", args.stores, args.samples)
    ds, loose = (whole.sel(tol=tol) for tol in (1e-10, 1e-8))
    usual = ds.sel(filter=["none", "exp(12)"])
    top = int(ds["M"].max())
    for name, accuracy in ACCURACY.items():
        of = usual if name == "price" else usual.sweep.of(name)
        save(plots.share_against_grid(of, accuracy), args.figures, f"robustness-{name}")
        rows = [*reach_rows(of, accuracy, top), worst_row(of, top)]
        table(f"Share with the {name} within {accuracy:g}", ["cases", *SCHEMES], rows)
        header = ["scheme", "model", "misses", "rule", "precision", "recall"]
        table(f"Where the {name} fails", header, rule_rows(of, accuracy, top))
    table("Median ms", ["cases", *SCHEMES], cost_rows(usual))
    header = ["cases", "FGM / FGM-E", "FL / FL-E", "FGM-E / FL", "tol", "order", "FGM-E quicker"]
    table("The paper's claims", header, claim_rows(ds, loose))
    table("Warnings", ["scheme", "far off", "of those, flagged", "flagged"], warning_rows(usual))
    statuses = np.unique(whole["status"], return_counts=True)
    print({Status(code).name: int(count) for code, count in zip(*statuses, strict=True)})


if __name__ == "__main__":
    main()
