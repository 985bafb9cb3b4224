"""Finding a new study's prices in an old store, by value and never by label or position."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.outcomes import Environment, Index, Outcomes, blank, priced
from sweep.plan import SCHEME_DIMS, Cells, Work
from sweep.store import schema
from sweep.store.digest import digests
from sweep.store.opening import StorePath, locate, open_group, stored_study
from sweep.store.table import Table
from sweep.study import Study

_ABSENT = -1


class Donor:
    """An old store, which is only read."""

    def __init__(self, path: Path, study: Study) -> None:
        self._root = open_group(path)
        self._study = study
        record = stored_study(self._root)
        self.repeats: int = record["run"]["repeats"]
        self._accuracy: float = record["run"]["reference_accuracy"]
        attributes: Any = self._root.attrs
        self.environment = Environment(*(tuple(attributes[key]) for key in Environment._fields))
        self.damaged: set[str] = set()
        old = _values(record, json.loads(attributes["digests"]))
        new = _values(study.to_dict(), digests(study))
        # For each key, where each new value lies among the old ones. A missing key is automatic.
        self._places: dict[str, Index] = {}
        for key in old | new:
            known = {value: place for place, value in enumerate(old.get(key, [None]))}
            self._places[key] = np.array([known.get(v, _ABSENT) for v in new.get(key, [None])])

    def find(self, work: Work, index: Index) -> Iterator[tuple[Index, Outcomes]]:
        """Those of the prices at `index` that the old store has, with their outcomes."""
        table = Table(self._root, schema.CELLS if isinstance(work, Cells) else schema.REFERENCES)
        places = self._locate(work, index)
        matched = np.logical_and.reduce([place != _ABSENT for place in places.values()])
        if not matched.any():
            return
        index = index[matched]
        old = np.ravel_multi_index([places[dim][matched] for dim in table.dims], table.shape)
        for region, rows, where in table.group(old):
            chunk = table.read(region)
            self.damaged.update(chunk.faults)
            outcomes = blank(len(rows))
            outcomes["status"] = chunk.status[where]
            for field, column in chunk.values.items():
                outcomes[field] = column[where]
            usable = priced(outcomes["status"])
            if not isinstance(work, Cells):
                usable &= self._accurate_enough(outcomes["uncertainty"])
            yield index[rows][usable], outcomes[usable]

    def _locate(self, work: Work, index: Index) -> dict[str, Index]:
        places = {}
        for key, place in self._places.items():
            if key in work.grid.dims:
                places[key] = place[work.grid.along(key, index)]
            elif isinstance(work, Cells) or key not in SCHEME_DIMS:
                places[key] = np.full(len(index), place[0])
        if isinstance(work, Cells):
            places["tol"][~work.uses_tol(index)] = 0
        return places

    def _accurate_enough(self, uncertainty: NDArray[np.float64]) -> NDArray[np.bool_]:
        wanted = self._study.reference_accuracy
        return (uncertainty <= wanted) | (self._accuracy <= wanted)


def open_donor(reuse: StorePath | None, path: Path, study: Study) -> Donor | None:
    """The old store that `reuse` names, if any."""
    if reuse is None:
        return None
    if path.is_relative_to(locate(reuse)):
        raise InputError(f"{reuse} is only read when reused; give the run a new store")
    return Donor(locate(reuse), study)


def _values(record: Mapping[str, Any], own: Mapping[str, str]) -> dict[str, list[Any]]:
    """Each key's values, whether or not it is an axis, with labels taken off."""
    found = {key: [value] for key, value in record["scalars"].items()}
    found.update(record["axes"])
    for dim, entries in (("process", record["processes"]), ("filter", record["filters"])):
        found[dim] = [
            (
                entry.get("model") or entry["kind"],
                frozenset(entry["parameters"].items()),
                own.get(f"{dim}/{entry['label']}"),
            )
            for entry in entries
        ]
    return found
