"""Run the robustness study, draw its figures and print the tables of docs/robustness.md."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from pages import arguments, results, save, table

from sweep import plots
from sweep.outcomes import Status
from sweep.report import wording

# FGM's rounding noise lies below this, and must not choose a filter.
FLOOR = 1e-11
SCHEMES = {
    "FL": {"method": "FL", "filter": "none"},
    "FL exp(12)": {"method": "FL", "filter": "exp(12)"},
    "FGM": {"method": "FGM", "filter": "none"},
    "FGM exp(12)": {"method": "FGM", "filter": "exp(12)"},
}


def models(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    for model in ("kou", "nig", "vg"):
        yield model, ds.sel(process=ds["model"] == model)


def setting_table(ds: xr.Dataset, parameter: str) -> None:
    found = ds.sweep.best_filter(parameter, over=["process", "N", "M"], by="model", floor=FLOOR)
    rows = []
    for method in ("FGM", "FL"):
        for model in found["model"].values:
            each = found.sel({"method": method, "model": model})
            excess = zip(each["excess"].values, each["share"].values, strict=True)
            entries = [f"{float(f'{e:.2g}'):,g} ({share:.0%})" for e, share in excess]
            rows.append([method, model, *entries, wording.factor(float(each["sensitivity"]))])
    header = [
        "method",
        "model",
        *(f"{value:g}" for value in found[parameter].values),
        "sensitivity",
    ]
    table(f"Excess error by {parameter}, and the share within 2 of the best", header, rows)


def kind_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """FGM's error with each filter over that with order 12, where either is above the floor."""
    for model, part in models(ds.sel({"method": "FGM"})):
        bound = part.sweep.errors()["bound"].clip(min=FLOOR)
        ratio = bound / bound.sel(filter="exp(12)", drop=True)
        excess = np.exp(np.log(ratio.where(ratio != 1)).mean(["process", "N", "M"]))
        yield [model, *(f"{v:.1f}" for v in excess.where(ds["epsilon"] > 0, drop=True).values)]


def reach_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """At the largest M: the share that reaches 1e-8, and the worst error."""
    for model, part in models(ds):
        share = part.sweep.share_reaching(1e-8)["reached"].isel(M=-1)
        worst = part.isel(M=-1).sweep.error_quantiles(1.0)
        for N in ds["N"].values:
            points = [scheme | {"N": N} for scheme in SCHEMES.values()]
            errors = [
                wording.error(*(float(worst[v].sel(p)) for v in ("error", "bound"))) for p in points
            ]
            shares = [wording.share(float(share.sel(point))) for point in points]
            yield [model, N, *(f"{s}, {e}" for s, e in zip(shares, errors, strict=True))]


def cost_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """Where both reach the accuracy: the median least M, and filtered FGM's time over FL's."""
    for model, part in models(ds):
        accuracy = 1e-5 if model == "vg" else 1e-8
        cost = part.sweep.least_cost(accuracy)
        fl, fgm = (cost.sel(SCHEMES[name], drop=True) for name in ("FL", "FGM exp(12)"))
        for N in ds["N"].values:
            both = (fl["reached"] + fgm["reached"]).sel(N=N) == 2
            a, b = (each.sel(N=N, process=both) for each in (fl, fgm))
            ratio = b["cpu_time"] / a["cpu_time"]
            sizes = [f"{each['M'].quantile(0.5, method='higher'):.0f}" for each in (a, b)]
            yield [model, N, f"{accuracy:.0e}", int(both.sum()), *sizes, f"{ratio.median():.1f}"]


def driver_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """Spearman's correlation of each parameter with filtered FGM's error, and the worst case."""
    for model, part in models(ds.sel(SCHEMES["FGM exp(12)"] | {"N": 252, "M": 512})):
        names = [str(name) for name in part.coords if str(name).startswith(f"{model}_")]
        frame = part.sweep.errors()["bound"].to_dataframe()[[*names, "bound"]]
        rho = frame.corr(method="spearman")["bound"]
        worst = part.sweep.worst_cases(1).squeeze()
        yield [
            model,
            ", ".join(f"{name.partition('_')[2]} {rho[name]:.2f}" for name in names),
            f"{worst['error']:.1e}",
            ", ".join(f"{name.partition('_')[2]} {worst[name]:.3g}" for name in names),
        ]


def cap_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """At the largest M: the share in which FGM's fixed point hit its cap, and the worst error."""
    for model, part in models(ds.sel(SCHEMES["FGM exp(12)"]).isel(M=-1)):
        capped = part["status"] == Status.UNCONVERGED
        worst = part["error"].where(capped).max("process").values
        shares = map(wording.share, capped.mean("process").values)
        pairs = zip(shares, worst, strict=True)
        yield [model, *(share if np.isnan(e) else f"{share}, {e:.1e}" for share, e in pairs)]


def main() -> None:
    args = arguments(__doc__)
    ds = results("robustness", args.stores).squeeze("tol")
    usual = ds.sel(filter=["none", "exp(12)", "planck(0.5)"])
    save(plots.share_against_grid(usual, 1e-8), args.figures, "robustness-share")
    save(plots.error_against_filter(ds.sel(M=256), "order"), args.figures, "robustness-order")
    daily = ds.sel({"N": [252], "M": 512, "method": "FGM", "filter": "exp(12)"})
    save(plots.error_against_parameters(daily), args.figures, "robustness-parameters")

    setting_table(ds, "order")
    setting_table(ds, "epsilon")
    tapers = ds["epsilon"].dropna("filter").values
    table("Planck taper over order 12", ["model", *tapers], kind_rows(ds))
    table("Share within 1e-8, and worst error", ["model", "N", *SCHEMES], reach_rows(ds))
    header = ["model", "N", "error", "cases", "FL's M", "FGM's M", "time ratio"]
    table("Cost", header, cost_rows(ds))
    table("Stopped at five iterations", ["model", *ds["N"].values], cap_rows(ds))
    table("What drives the error", ["model", "correlation", "worst", "at"], driver_rows(ds))


if __name__ == "__main__":
    main()
