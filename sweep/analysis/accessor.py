"""The public face of the analysis. docs/analysis.md describes it."""

import warnings
from collections.abc import Callable, Sequence

import xarray as xr

from sweep.analysis import (
    axes,
    convergence,
    cost,
    drivers,
    errors,
    pooling,
    positions,
    regions,
    selection,
)
from sweep.analysis.axes import Dims, grouped
from sweep.analysis.errors import Accuracy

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
        return errors.checked(self._dataset)

    def _pooled(
        self, over: Dims, by: str | None, analyse: Callable[[xr.Dataset, list[str]], xr.Dataset]
    ) -> xr.Dataset:
        dims = selection.dimensions(self._study, over)
        ds = axes.spanning(self._study, dims)
        if "process" in dims and errors.searched(ds):
            warnings.warn(errors.NO_FAIR_SAMPLE, stacklevel=3)
        return grouped(ds, by, lambda part: analyse(axes.cleared(part, *_NEW_DIMS), dims))

    def relative_to(self, scale: str) -> xr.Dataset:
        """The dataset with its errors and their uncertainties relative to "spot" or "price".

        "spot" divides by the case's size: its spot, or 1 for a digital or cash. "price" divides by
        the reference, and gives NaN where that is zero within its uncertainty. Prices are kept.
        """
        return errors.relative_to(self._study, scale)

    def of(self, greek: str) -> xr.Dataset:
        """The dataset with "delta" or "gamma" in the place of the price, for every other analysis.

        It replaces ``price``, ``error``, ``reference`` and ``reference_error``.
        """
        return errors.of(self._study, greek)

    def over_replicates(self) -> xr.Dataset:
        """The dataset without the dimension ``seed``, for every other analysis.

        Errors and claimed errors are root mean squares over the seeds that have a price, and other
        numbers are means. ``error_spread`` is the standard deviation of the error among those
        ``replicates``. A cell has failed if any of its seeds has.
        """
        return pooling.over_replicates(self._study)

    def coverage(self, *, over: Dims | None = None, by: str | None = None) -> xr.Dataset:
        """For each scheme, the share of its ``claimed_error`` that hold, as ``covered``.

        ``worst`` is the largest error over its claim. Both rest on the ``judged`` cells; for the
        ``unknown`` ones the reference is too uncertain. Every case and M is pooled unless `over`
        names fewer dimensions. Seeds are always pooled.
        """
        ds = self._study
        if over is None:
            apart = [*selection.scheme_dims(ds), "tol"]
            over = ["process", *(str(dim) for dim in ds["status"].dims if dim not in apart)]
        seeds = [selection.SEED] if selection.replicated(ds) else []
        return self._pooled([*axes.listed(over), *seeds], by, pooling.coverage)

    def positions(self, *, by: Dims | None = None) -> xr.Dataset:
        """Each trade's ``value``, side × quantity × reference, against the desk's own ``pv``.

        ``difference`` is pv − value, and ``difference_bp`` is that over |quantity| × size, in basis
        points. ``value_error`` is the value's uncertainty. With Greeks there are the position's
        ``delta`` and ``gamma``. The references are read at once.

        With `by`, they are totals for each value of that coordinate and of ``currency``, over
        ``trades`` trades. A total is NaN if any of them is ``unpriced``. ``skipped`` counts the
        rows of the book that were left out, and may belong to that currency.
        """
        if by is None:
            return positions.trades(self._dataset)
        return positions.totals(self._dataset, axes.listed(by))

    def drivers(self, *, over: Dims = "process", by: str | None = None) -> xr.Dataset:
        """Along ``parameter``, the ``score`` from 0 to 1 of each one that varies.

        It is the share of the log error's variance that involves the parameter, alone or with
        others. ``explained`` is the share that all explain together. Both are NaN for too few
        ``cases``. A forest is fitted at each point of the other dimensions, so select first.
        """
        dims = selection.dimensions(self._study, over)
        names = selection.parameters(axes.spanning(self._study, dims), dims)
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
        return self._pooled(over, by, lambda ds, dims: regions.failure_region(ds, accuracy, dims))

    def errors(self) -> xr.Dataset:
        """Each cell's ``error``, NaN unless the reference resolves it, and its ``bound``.

        The bound is the larger of the error and ``reference_error``. Both are infinite for a cell
        that failed, and NaN for one that is pending, timed out, not supported or has no reference.
        """
        return errors.resolved(self._study)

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
        return cost.frontier(self._study, selection.dimensions(self._study, over))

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
        return self._pooled(over, by, lambda ds, dims: pooling.error_quantiles(ds, q, dims))

    def share_reaching(
        self, accuracy: Accuracy, *, over: Dims = "process", by: str | None = None
    ) -> xr.Dataset:
        """At each M, the shares that have ``reached`` or ``missed`` `accuracy`, or are ``unknown``.

        They sum to 1. As in `least_cost`, the accuracy has to be kept at every larger M.
        """
        return self._pooled(over, by, lambda ds, dims: pooling.share_reaching(ds, accuracy, dims))

    def worst_cases(self, count: int = 5) -> xr.Dataset:
        """The processes with the largest resolved errors, along ``rank``, with their parameters."""
        return pooling.worst_cases(self._study, count)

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
            over, by, lambda ds, dims: pooling.best_filter(ds, parameter, dims, floor)
        )
