"""Run the studies `continuous-limit` and `lookbacks`, and print the manual's tables of them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from pages import FLOOR, arguments, results, table

BARRIER = 0.9


def limit_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """Each process's gap to the continuous price, and what the shifted barrier leaves of it."""
    dates = ds["N"].values[:-1]
    stated = ds["reference"].sel(lower=BARRIER)
    gap = stated.sel(N=dates) - stated.sel(N=np.inf)
    # The barriers rise with the N that they are shifted for.
    shifted = ds["reference"].sel(N=np.inf).transpose("process", "lower").values
    for row, process in enumerate(ds["process"].values):
        discrete, gaps = (
            stated.sel(process=process, N=dates).values,
            gap.sel(process=process).values,
        )
        order = np.log(gaps[-2] / gaps[-1]) / np.log(dates[-1] / dates[-2])
        yield [process, f"gap, falling like N^-{order:.2f}", *_basis_points(gaps)]
        yield ["", "after the shift", *_basis_points(discrete - shifted[row, : dates.size])]
        if process == "kou":
            left = discrete - shifted[row, 1 : dates.size + 1]
            yield ["", "after a shift by its Brownian σ", *_basis_points(left)]


def _basis_points(values: np.ndarray) -> list[str]:
    return [f"{float(f'{1e4 * value:.3g}'):g}" for value in values]


def filter_rows(ds: xr.Dataset) -> Iterator[list[object]]:
    """The least M from which on both payoffs are within 1e-8, or else the error on the finest."""
    error = np.maximum(ds["error"], FLOOR).squeeze("tol").max("payoff", skipna=False)
    for process in ds["process"].values:
        for N in ds["N"].values:
            curves = error.sel(process=process, N=N).transpose("method", "filter", "M").values
            yield [
                process,
                N,
                *(_reach(ds["M"].values, c) for c in curves.reshape(-1, ds["M"].size)),
            ]


def _reach(sizes: np.ndarray, errors: np.ndarray) -> str:
    good = np.maximum.accumulate(errors[::-1])[::-1] <= 1e-8
    return str(sizes[good][0]) if good.any() else f"({errors[-1]:.0e})"


def main() -> None:
    stores = arguments(__doc__, figures=False).parse_args().stores
    ds = results("continuous-limit", stores)
    header = ["process", "basis points of the spot", *(f"N = {N:.0f}" for N in ds["N"].values[:-1])]
    table("From N dates to continuous monitoring", header, limit_rows(ds))
    ds = results("lookbacks", stores)
    header = ["process", "N", *ds["label"].values.ravel()]
    table("Lookbacks: the M that reaches 1e-8", header, filter_rows(ds))


if __name__ == "__main__":
    main()
