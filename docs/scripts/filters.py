"""Run the study `robustness`, for the section on filters of docs/robustness.md."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from pages import FLOOR, arguments, results, save, table

from sweep import plots
from sweep.report import wording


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


def main() -> None:
    args = arguments(__doc__).parse_args()
    ds = results("robustness", args.stores).squeeze("tol")
    save(plots.error_against_filter(ds.sel(M=256), "order"), args.figures, "robustness-order")
    setting_table(ds, "order")
    setting_table(ds, "epsilon")
    tapers = ds["epsilon"].dropna("filter").values
    table("Planck taper over order 12", ["model", *tapers], kind_rows(ds))


if __name__ == "__main__":
    main()
