"""The dimension ``process`` of a join: each store's rows, less those that an earlier one has."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.joining.matching import numbered
from sweep.joining.source import Columns, Source
from sweep.study import values


def unused(label: str, number: int, taken: Collection[str]) -> str:
    """`label`, marked with its store's number if something else has it already."""
    while label in taken:
        label = f"{label} ({number})"
    return label


class Rows:
    """The rows of a join. `keys` are those of the contract that are part of a row's identity.

    Attributes:
        renamed: The new labels of rows whose own label was another process's.
    """

    def __init__(self, sources: Sequence[Source], keys: Collection[str]) -> None:
        self._sources = sources
        self._tables = [
            {name: _flat(s, v) for name, v in s.processes(by_code=True).items()}
            | {key: _flat(s, s.contracts()[key]) for key in keys}
            for s in sources
        ]
        self._labels: dict[str, int] = {}
        self._places: list[NDArray[np.int64]] = []
        self.renamed: list[str] = []
        of_value: dict[int, dict[str, int]] = defaultdict(dict)
        ids = numbered(*self._tables)
        for number, (source, each) in enumerate(zip(sources, ids, strict=True), start=1):
            self._places.append(self._add(source, _flat(source, each).values, number, of_value))

    def _add(
        self, source: Source, ids: NDArray[Any], number: int, of_value: dict[int, dict[str, int]]
    ) -> NDArray[np.int64]:
        """Each of a store's rows' place in the join."""
        labels = source.listed("process" if "process" in source.ds.coords else "model")
        rows = list(zip(ids.tolist(), labels, strict=True))
        # Two rows of one store stay two, even if they are the same trade.
        places = [of_value[value].get(label, -1) for value, label in rows]
        claimed = set(places)
        spare = {value: iter(list(of_value[value].values())) for value in set(ids.tolist())}
        for row, (value, label) in enumerate(rows):
            if places[row] < 0:
                places[row] = next((p for p in spare[value] if p not in claimed), -1)
            if places[row] < 0:
                final = unused(label, number, self._labels)
                self.renamed += [final] * (final != label)
                places[row] = of_value[value][label] = self._labels[final] = len(self._labels)
        return np.array(places, np.int64)

    def coordinates(self) -> Columns:
        """Every coordinate along ``process``."""
        tables = [
            table | {name: _flat(s, s.coordinate(name)) for name in s.having("column")}
            for table, s in zip(self._tables, self._sources, strict=True)
        ]
        names = dict.fromkeys(name for table in tables for name in table if name != "the code")
        found = {name: self._column(name, tables) for name in names}
        return {"process": xr.Variable("process", np.array(list(self._labels), str)), **found}

    def digests(self) -> dict[str, str]:
        """The digests of users' own processes, as a store's attributes have them."""
        pairs = zip(self._labels, self._column("the code", self._tables).values, strict=True)
        return {f"process/{label}": str(code) for label, code in pairs if code}

    def _column(self, name: str, tables: list[Columns]) -> xr.Variable:
        parts = [
            (p, t[name].values) for p, t in zip(self._places, tables, strict=True) if name in t
        ]
        text = any(part.dtype.kind == "U" for _, part in parts)
        column = np.full(len(self._labels), "" if text else np.nan, object if text else float)
        for places, part in reversed(parts):
            given = part != "" if part.dtype.kind == "U" else part == part
            cells = part[given].tolist()
            column[places[given]] = list(map(values.plain, cells)) if text else cells
        whole = all(part.dtype.kind == "i" for _, part in parts) and not np.isnan(column).any()
        return xr.Variable("process", column.astype(str if text else int if whole else float))


def _flat(source: Source, variable: xr.Variable) -> xr.Variable:
    """One value for each of a store's rows, even if it has one row and no such dimension."""
    count = source.coordinate("model").size
    return xr.Variable("process", np.broadcast_to(variable.values.ravel(), count))
