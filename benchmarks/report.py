"""The time that ``sweep report`` takes as a study's schemes grow in number.

    python -m benchmarks.report

The errors are made up, since only the page is timed.
"""

import time
from dataclasses import dataclass

import numpy as np
import xarray as xr

import sweep
from pricers import BarrierOption, Gaussian, Market, Method
from sweep.report.page import render
from sweep.study.coordinates import coordinates


@dataclass(frozen=True)
class Tuned(Method):
    M: int
    width: float = 1.0
    damp: float = 1.0

    def price(self, option, market, process):
        return 0.1


def made_up(schemes: int) -> xr.Dataset:
    """Two processes, two N and five M, with errors that are gross at the least M."""
    study = sweep.Study(
        market=Market(1, 0.05),
        option=BarrierOption("call", 1, 1, 4, lower=0.8),
        processes={"low": Gaussian(0.1), "high": Gaussian(0.3)},
        method=Tuned,
        N=[4, 52],
        M=[64, 128, 256, 512, 1024],
        vary={"width": list(range(1, schemes // 10 + 1)), "damp": list(range(1, 11))},
    )
    ds = xr.Dataset(coords={name: tuple(each) for name, each in coordinates(study).items()})
    dims, rng = list(study.axes), np.random.default_rng(0)
    noise = xr.DataArray(rng.random([ds.sizes[dim] for dim in dims]), dims=dims)
    error = 10 ** (-4 * noise) * (64 / ds["M"]) ** 6
    reference = xr.DataArray(np.full((2, 2), 0.1), dims=["process", "N"])
    return ds.assign(
        error=error,
        price=error + reference,
        claimed_error=error * (0.5 + 4 * noise),
        cpu_time=(1 + noise) * ds["M"] * 1e-6,
        iterations=0 * noise,
        status=xr.ones_like(noise, "i1"),
        reference=reference,
        reference_error=reference * 1e-12,
    )


def main() -> None:
    render(made_up(20))
    for schemes in (20, 500, 2000, 8000):
        ds, start = made_up(schemes), time.process_time()
        render(ds)
        print(f"{schemes:>6,} schemes: {time.process_time() - start:.1f} s of CPU")


if __name__ == "__main__":
    main()
