"""The best value of each field of a filter or a method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import schemes, tuning, views
from sweep.report import wording
from sweep.report.cases import Cases, case_dims
from sweep.report.wording import Entry, Table


class Tuning(NamedTuple):
    """The best settings of one field for one method."""

    name: str
    method: str
    parameter: str
    values: list[float]
    best: list[float]
    sensitivity: float
    cases: int
    of_filter: bool

    def verdict(self) -> str:
        return wording.alternatives([f"{value:g}" for value in self.best], 4)

    def span(self) -> str:
        return f"{self.values[0]:g} to {self.values[-1]:g}"


def tunable(ds: xr.Dataset) -> list[str]:
    """The fields that take several values."""
    found = [name for name, count in tuning.filter_parameters(ds).items() if count > 1]
    return found + [dim for dim in views.setting_dims(ds) if ds.sizes[dim] > 1]


def tunings(cases: Cases, floor: float) -> Iterator[Tuning]:
    ds = cases.data
    for parameter in tunable(ds):
        own = parameter if parameter in ds.dims else "filter"
        over = [*case_dims(ds), "M", *(d for d in schemes.dims(ds) if d not in ("method", own))]
        found = tuning.best_filter(ds, parameter, over, floor).compute()
        for at, method in enumerate(found["method"].values):
            each = found.isel({"method": at})
            excess, values = each["excess"].values, each[each["excess"].dims[0]].values
            if np.isfinite(excess).any():
                near = [values[i] for i in excess.argsort() if excess[i] <= 1.1 * excess.min()]
                spread, compared = float(each["sensitivity"]), int(each["cases"])
                yield Tuning(
                    cases.name,
                    method,
                    parameter,
                    list(values),
                    near,
                    spread,
                    compared,
                    own == "filter",
                )


def tuning_table(found: list[Tuning], floor: float) -> Table:
    note = (
        "The setting with the least geometric-mean error over every process, N and M, and those "
        "within 10% of it. Sensitivity is the worst setting's mean error over the best's. Errors "
        f"below {floor:.0e} or the reference's count as equal."
    )
    of_filters = all(t.of_filter for t in found)
    title = "Best filter setting" if of_filters else "Best setting"
    header = ["process", "method", "parameter", "tried", "best", "sensitivity", "cases"]
    rows = [
        [
            t.name,
            t.method,
            t.parameter,
            t.span(),
            t.verdict(),
            wording.factor(t.sensitivity),
            f"{t.cases:,}",
        ]
        for t in found
    ]
    return Table(title, note, header, [list(map(Entry, row)) for row in rows])
