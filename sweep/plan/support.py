"""Finding, before a run, the cells that their methods refuse."""

from typing import Any

import numpy as np

from pricers import Method
from sweep.jobs import describe, storable
from sweep.outcomes import Index, Outcomes, Status, blank
from sweep.plan.positions import Grid
from sweep.plan.work import Cells
from sweep.study import schemes
from sweep.study.loading import ours

_REASONS_NAMED = 5


class Refusals:
    """The answer of each method's `check` for every process, option and scheme of a study."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._reasons: dict[str, int] = {"": 0}
        self._counts: dict[tuple[str, str], list[Any]] = {}
        self._cases = cells.grid.only(["process", *cells.options.dims])
        # Each scheme to ask, or the reason why there is none. Ours refuse whatever their settings.
        self._schemes: list[Grid] = []
        asked: list[list[Method | int]] = []
        for name, cls in cells.study.methods.items():
            grid = cells.grid.only([] if name in ours(Method) else schemes.fields(cls))
            self._schemes.append(grid)
            asked.append(
                [self._scheme({"method": name} | grid.point(at)) for at in range(grid.size)]
            )
        self._tables = [np.zeros((len(each), self._cases.size), np.int32) for each in asked]
        checks = []
        for table, each in zip(self._tables, asked, strict=True):
            for row, scheme in zip(table, each, strict=True):
                if isinstance(scheme, int):
                    row[:] = scheme
                elif type(scheme).check is not Method.check:
                    checks.append((row, scheme))
        if checks:
            self._ask(checks)

    def among(self, index: Index) -> tuple[Index, Outcomes]:
        """Those of these cells that are not supported, each with the reason."""
        grid, texts = self._cells.grid, np.array(list(self._reasons), object)
        reasons = np.zeros(len(index), np.int32)
        method = grid.along("method", index)
        for row, name in enumerate(grid.axes["method"] if len(texts) > 1 else ()):
            own = index[method == row]
            found = self._tables[row][
                grid.project(own, self._schemes[row]), grid.project(own, self._cases)
            ]
            reasons[method == row] = found
            for reason, first, count in zip(
                *np.unique(found, return_index=True, return_counts=True), strict=True
            ):
                if reason:
                    self._counts.setdefault((name, texts[reason]), [0, own[first]])[0] += count
        outcomes = blank(int(np.count_nonzero(reasons)))
        outcomes["status"] = Status.NOT_SUPPORTED
        outcomes["message"] = texts[reasons[reasons > 0]]
        return index[reasons > 0], outcomes

    def sentences(self) -> list[str]:
        """What `among` has found so far, for the user."""
        ranked = sorted(self._counts.items(), key=lambda item: -item[1][0])
        lines = []
        for (name, reason), (count, first) in ranked[:_REASONS_NAMED]:
            point = self._cells.grid.point(int(first))
            dims = [d for d in self._cases.dims if d == "process" or len(self._cases.axes[d]) > 1]
            where = ", ".join(f"{dim}={point[dim]}" for dim in dims)
            cells = "1 cell" if count == 1 else f"{count:,} cells"
            lines.append(f"Not supported: {cells} of {name}, such as {where}: {reason}")
        if rest := sum(count for _, (count, _) in ranked[_REASONS_NAMED:]):
            lines.append(f"Not supported: {rest:,} more cells, for other reasons.")
        return lines

    def _scheme(self, point: dict[str, Any]) -> Method | int:
        try:
            return self._cells.scheme_at(point)
        except Exception as error:
            return self._number(error)

    def _ask(self, checks: list[tuple[Any, Method]]) -> None:
        cells, every = self._cells, np.arange(self._cases.size)
        options = self._cases.project(every, cells.options)
        processes = self._cases.along("process", every)
        built, contract = -1, None
        # In the order of the options, so that each is built once.
        for place in np.argsort(options, kind="stable").tolist():
            if options[place] != built:
                built = int(options[place])
                contract = cells.contract_at(cells.options.point(built))
            if contract is None or not cells.drawn[processes[place]]:
                continue
            process = cells.processes[processes[place]]
            for row, scheme in checks:
                try:
                    scheme.check(contract[0], process)
                except ValueError as error:
                    row[place] = self._number(error)
                except Exception:
                    continue  # A broken check fails again on a worker, where that is recorded.

    def _number(self, error: Exception) -> int:
        return self._reasons.setdefault(storable(str(error)) or describe(error), len(self._reasons))
