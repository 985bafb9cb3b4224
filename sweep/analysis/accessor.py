"""The public face of the analysis. docs/analysis.md describes it."""

import warnings
from collections.abc import Callable, Sequence

import xarray as xr

from sweep.analysis import (
    axes,
    convergence,
    cost,
    drivers,
    evidence,
    quantities,
    region,
    roles,
    samples,
    tuning,
)
from sweep.analysis.axes import Dims, grouped
from sweep.analysis.evidence import Accuracy

_NEW_DIMS = ("accuracy", "parameter", "quantile")


@xr.register_dataset_accessor("sweep")  # type: ignore[no-untyped-call]
class SweepAccessor:
    """Answers from a study's dataset, or any selection of it. Each is a dataset too.

    Results are as lazy as the dataset is. Only cells that have been run count, and an error below
    ``reference_error`` is treated as unknown. An `accuracy` is in the units of ``error``; a list of
    them becomes a dimension. `over` names the dimensions to pool, and `by` a coordinate along
    ``process``: ``by="model"`` pools each model apart. A method that lacks a field counts once.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @property
    def _study(self) -> xr.Dataset:
        return evidence.checked(self._dataset)

    def _pooled(
        self, over: Dims, by: str | None, analyse: Callable[[xr.Dataset, list[str]], xr.Dataset]
    ) -> xr.Dataset:
        dims = roles.dimensions(self._study, over)
        ds = roles.annotated(axes.spanning(self._study, dims))
        if "process" in dims and evidence.searched(ds):
            warnings.warn(evidence.NO_FAIR_SAMPLE, stacklevel=3)
        return grouped(ds, by, lambda part: analyse(axes.cleared(part, *_NEW_DIMS), dims))

    def relative_to(self, scale: str) -> xr.Dataset:
        """The dataset with its errors and their uncertainties relative to "spot" or "price".

        "spot" divides by the case's size: its spot, or 1 for a digital or cash. "price" divides by
        the reference, and gives NaN where that is zero within its uncertainty. Prices are kept.
        """
        return quantities.relative_to(self._study, scale)

    def of(self, greek: str) -> xr.Dataset:
        """The dataset with "delta" or "gamma" in the place of the price, for every other analysis.

        It replaces ``price``, ``error``, ``reference`` and ``reference_error``.
        """
        return quantities.of(self._study, greek)

    def drivers(self, *, over: Dims = "process", by: str | None = None) -> xr.Dataset:
        """Along ``parameter``, the ``score`` from 0 to 1 of each one that varies.

        It is the share of the log error's variance that involves the parameter, alone or with
        others. ``explained`` is the share that all explain together. Both are NaN for too few
        ``cases``. A forest is fitted at each point of the other dimensions, so select first.
        """
        dims = roles.dimensions(self._study, over)
        names = roles.parameters(roles.annotated(axes.spanning(self._study, dims)), dims)
        if not (names := [name for name in names if name != by]):
            raise ValueError(f"no parameter varies along {', '.join(dims)}")
        return self._pooled(over, by, lambda ds, dims: drivers.drivers(ds, dims, names))

    def failure_region(
        self, accuracy: Accuracy, *, over: Dims = "process", by: str | None = None
    ) -> xr.Dataset:
        """A short ``rule`` for where `accuracy` is missed, as an expression for pandas' ``query``.

        Its ``precision`` and ``recall`` are measured on cases that were not used to find it. Where
        there is no rule it is empty, and ``message`` says why. ``share`` of the cells miss the
        accuracy, in the ``cases`` that can be judged.
        """
        return self._pooled(over, by, lambda ds, dims: region.failure_region(ds, accuracy, dims))

    def errors(self) -> xr.Dataset:
        """Each cell's ``error``, NaN unless the reference resolves it, and its ``bound``.

        The bound is the larger of the error and ``reference_error``. Both are infinite for a cell
        that failed, and NaN for one that is pending, timed out, not supported or has no reference.
        """
        return evidence.errors(self._study)

    def least_cost(self, accuracy: Accuracy) -> xr.Dataset:
        """The least ``M`` and ``cpu_time`` that reach `accuracy` and keep it at every larger M.

        A cell reaches it if ``error + reference_error <= accuracy``. ``reached`` is 1, 0, or NaN
        if the data cannot tell; ``confirmed`` says that a larger M bears the answer out, and
        ``complete`` that no M is pending.
        """
        return cost.least_cost(axes.cleared(self._study, "accuracy"), accuracy)

    def quickest(self, accuracy: Accuracy, *, tie: float = cost.TIE) -> xr.Dataset:
        """`least_cost`, with the methods and filters compared.

        ``slowdown`` is the time over the least time, ``quickest`` marks those up to 1 + `tie`,
        and ``winners`` names them, the quickest first.
        """
        return cost.quickest(axes.cleared(self._study, "accuracy"), accuracy, tie)

    def frontier(self, *, over: Dims = ("method", "filter", "M")) -> xr.Dataset:
        """The error-time frontier: ``optimal`` marks cells that no quicker cell matches in error.

        A cell is judged by its ``bound``, the largest at its M or any larger one.
        """
        return cost.frontier(self._study, roles.dimensions(self._study, over))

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
        return self._pooled(over, by, lambda ds, dims: samples.error_quantiles(ds, q, dims))

    def share_reaching(
        self, accuracy: Accuracy, *, over: Dims = "process", by: str | None = None
    ) -> xr.Dataset:
        """At each M, the shares that have ``reached`` or ``missed`` `accuracy`, or are ``unknown``.

        They sum to 1. As in `least_cost`, the accuracy has to be kept at every larger M.
        """
        return self._pooled(over, by, lambda ds, dims: samples.share_reaching(ds, accuracy, dims))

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
        """The ``best`` value of a filter's field, such as "order", or of a method's.

        ``excess`` is the geometric mean, over ``cases`` cases, of a value's error over the least
        error of the case, and ``share`` how often that ratio is 2 or less. ``sensitivity`` is the
        largest excess over the least. Errors below `floor` or ``reference_error`` count as equal,
        and ``best`` is NaN if that leaves a tie.
        """
        return self._pooled(
            over, by, lambda ds, dims: tuning.best_filter(ds, parameter, dims, floor)
        )
