"""The public face of the analysis. docs/analysis.md describes it."""

from collections.abc import Sequence

import xarray as xr

from sweep.analysis import convergence, cost, evidence, samples
from sweep.analysis.axes import Dims, grouped
from sweep.analysis.evidence import Accuracy


@xr.register_dataset_accessor("sweep")  # type: ignore[no-untyped-call]
class SweepAccessor:
    """Answers from a study's dataset, or any selection of it. Each is a dataset too.

    Results are as lazy as the dataset is. Only cells that have been run count, and an error below
    ``reference_error`` is treated as unknown. An `accuracy` is absolute; a list of them becomes
    a dimension. `over` names the dimensions to pool, and ``by="model"`` pools each model apart.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @property
    def _study(self) -> xr.Dataset:
        return evidence.checked(self._dataset)

    def errors(self) -> xr.Dataset:
        """Each cell's ``error``, NaN unless the reference resolves it, and its ``bound``.

        The bound is the larger of the error and ``reference_error``. Both are infinite for a cell
        that failed, and NaN for one that is pending, timed out or without a reference.
        """
        return evidence.errors(self._study)

    def least_cost(self, accuracy: Accuracy) -> xr.Dataset:
        """The least ``M`` and ``cpu_time`` that reach `accuracy` and keep it at every larger M.

        A cell reaches it if ``error + reference_error <= accuracy``. ``reached`` is 1, 0, or NaN
        if the data cannot tell; ``confirmed`` says that a larger M bears the answer out, and
        ``complete`` that no M is pending.
        """
        return cost.least_cost(self._study, accuracy)

    def quickest(self, accuracy: Accuracy, *, tie: float = cost.TIE) -> xr.Dataset:
        """`least_cost`, with the methods and filters compared.

        ``slowdown`` is the time over the least time, ``quickest`` marks those up to 1 + `tie`,
        and ``winners`` names them, the quickest first.
        """
        return cost.quickest(self._study, accuracy, tie)

    def frontier(self, *, over: Dims = ("method", "filter", "M")) -> xr.Dataset:
        """The error-time frontier: ``optimal`` marks cells that no quicker cell matches in error.

        A cell is judged by its ``bound``, the largest at its M or any larger one.
        """
        return cost.frontier(self._study, over)

    def convergence(self) -> xr.Dataset:
        """The law by which the error falls with M, fitted above its floor.

        ``kind`` is "polynomial" (M^−``decay``), "exponential" (exp(−``decay``·M^``power``)) or
        "undetermined". ``slope`` is the mean slope on log-log axes, through ``points`` values of M.
        """
        return convergence.convergence(self._study)

    def error_quantiles(
        self,
        q: float | Sequence[float] = (0.5, 0.9, 1.0),
        *,
        over: Dims = "process",
        by: str | None = None,
    ) -> xr.Dataset:
        """Quantiles of the error: ``error`` where resolved, ``bound`` always, of ``cases``."""
        return grouped(self._study, by, lambda ds: samples.error_quantiles(ds, q, over))

    def share_reaching(
        self, accuracy: Accuracy, *, over: Dims = "process", by: str | None = None
    ) -> xr.Dataset:
        """At each M, the shares that have ``reached`` or ``missed`` `accuracy`, or are ``unknown``.

        They sum to 1. As in `least_cost`, the accuracy has to be kept at every larger M.
        """
        return grouped(self._study, by, lambda ds: samples.share_reaching(ds, accuracy, over))

    def worst_cases(self, count: int = 5) -> xr.Dataset:
        """The processes with the largest resolved errors, along ``rank``, with their parameters."""
        return samples.worst_cases(self._study, count)

    def best_filter(
        self,
        parameter: str = "order",
        *,
        over: Dims = "process",
        by: str | None = None,
        floor: float = 0.0,
    ) -> xr.Dataset:
        """The ``best`` value of a filter's `parameter`, "order" or "epsilon", and its sensitivity.

        ``excess`` is the geometric mean, over ``cases`` cases, of a value's error over the least
        error of the case, and ``share`` how often that ratio is 2 or less. ``sensitivity`` is the
        largest excess over the least. Errors below `floor` or ``reference_error`` count as equal,
        and ``best`` is NaN if that leaves a tie.
        """
        return grouped(self._study, by, lambda ds: samples.best_filter(ds, parameter, over, floor))
