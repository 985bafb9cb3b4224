"""Finding a study's prices in another study's grid, by value and never by label or position."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.outcomes import Index
from sweep.plan.positions import Grid
from sweep.plan.work import Cells, Work
from sweep.study import Study, dates, schemes
from sweep.study.keys import ABSENT, CONTRACT
from sweep.study.record import Record, key_value

_ABSENT = -1
_KEYS = (*CONTRACT, "dates")


class _Values:
    """The values of one study's keys, each along the dimension that it varies with, if any."""

    def __init__(
        self, record: Record, axes: Mapping[str, Sequence[Any]], digests: Mapping[str, str]
    ) -> None:
        self.along: dict[str, tuple[str | None, list[Any]]] = {
            key: (None, [key_value(value)]) for key, value in record["scalars"].items()
        }
        # A dimension whose stored values are not known can match nothing.
        self.along |= {dim: (None, []) for dim in ("process", "filter", *record["axes"])}
        self.along |= {
            dim: (dim, list(map(key_value, axes[dim]))) for dim in self.along if dim in axes
        }
        for dim, entries in (("process", record["processes"]), ("filter", record["filters"])):
            known = {e["label"]: _identity(e, digests.get(f"{dim}/{e['label']}")) for e in entries}
            self._relabel(dim, dim, known)
        names = record["axes"]["method"]
        self._relabel("method", "method", {n: (n, digests.get(f"method/{n}")) for n in names})
        if "N" in self.along:
            self.along["dates"] = self.along["N"]
        if "schedule" in self.along:
            schedules = record["schedules"].items()
            self._relabel(
                "dates", "schedule", {k: dates.by_value(key_value(v)) for k, v in schedules}
            )
        rows = {entry["label"]: row for row, entry in enumerate(record["processes"])}
        for key, column in record.get("cases", {}).get("keys", {}).items():
            own: list[Any] = [
                key_value(column[rows[at]]) if at in rows else None
                for at in axes.get("process", ())
            ]
            self.along[key] = "process", list(map(dates.by_value, own)) if key == "dates" else own

    def _relabel(self, key: str, dim: str, known: Mapping[str, Any]) -> None:
        where, labels = self.along[dim]
        self.along[key] = where, [known.get(label, object()) for label in labels]

    def of(self, key: str, default: Any = None) -> tuple[str | None, list[Any]]:
        return self.along.get(key, (None, [ABSENT.get(key, default)]))


def _identity(entry: Record, digest: str | None) -> Any:
    if entry.get("undrawn") or (entry.get("custom") and digest is None):
        return object()
    return entry.get("model") or entry["kind"], frozenset(entry["parameters"].items()), digest


class Matcher:
    """Where the prices of a `study` lie in the grid of an old one.

    Args:
        record: The old study.
        axes: The values along each of its dimensions, as its store holds them.
        digests, new_digests: Those of the users' classes in the old study and in the new.
    """

    def __init__(
        self,
        record: Record,
        axes: Mapping[str, Sequence[Any]],
        digests: Mapping[str, str],
        study: Study,
        new_digests: Mapping[str, str],
    ) -> None:
        plain = {dim: np.asarray(values).reshape(-1).tolist() for dim, values in axes.items()}
        self._old = _Values(record, plain, digests)
        self._new = _Values(study.to_dict(), study.axes, new_digests)
        self._grid = Grid(study.axes)
        self._usable = bool(record["run"].get("greeks") or not study.greeks)
        # The keys that differ from case to case in the old study choose its row together.
        together = ["process", *(key for key in _KEYS if self._old.of(key)[0] == "process")]
        self._contract = [self._table(together)]
        self._contract += [self._table([key]) for key in _KEYS if key not in together]
        self._method = self._table(["method"])
        self._settings = [
            (row, key, self._table([key], schemes.default(cls, key)))
            for row, cls in enumerate(study.methods.values())
            for key in schemes.fields(cls)
        ]
        self._scheme_dims = [d for d in plain if d not in ("process", "N", "schedule", *CONTRACT)]

    def locate(self, work: Work, index: Index) -> tuple[NDArray[np.bool_], dict[str, Index]]:
        """Which of these prices the old study has, and their places along its dimensions."""
        matched = np.full(len(index), self._usable)
        places: dict[str, Index] = {}

        def look_up(table: tuple[str | None, Grid, Index], rows: Any) -> None:
            dim, grid, found = table
            found = found[work.grid.project(index[rows], grid)]
            matched[rows] &= found != _ABSENT
            if dim is not None:
                places.setdefault(dim, np.zeros_like(index))[rows] = found

        for table in self._contract:
            look_up(table, slice(None))
        if isinstance(work, Cells):
            # Along a setting that a cell does not use, the old study's first cell is a copy of it.
            places |= {dim: np.zeros_like(index) for dim in self._scheme_dims}
            look_up(self._method, slice(None))
            method = work.grid.along("method", index)
            for row, key, table in self._settings:
                look_up(table, (method == row) & work.uses(key, index))
        return matched, places

    def _table(self, keys: list[str], default: Any = None) -> tuple[str | None, Grid, Index]:
        """The old dimension of these keys, the new ones, and the old place for each new one."""
        old, new = ([side.of(key, default) for key in keys] for side in (self._old, self._new))
        known: dict[tuple[Any, ...], int] = {}
        for place, values in enumerate(zip(*(values for _, values in old), strict=True)):
            known.setdefault(values, place)
        grid = self._grid.only([dim for dim, _ in new if dim])
        every = np.arange(grid.size)
        columns = [
            [values[at] for at in grid.along(dim, every).tolist()] if dim else values * grid.size
            for dim, values in new
        ]
        found = [known.get(values, _ABSENT) for values in zip(*columns, strict=True)]
        return old[0][0], grid, np.array(found, np.int64)
