"""Finding a new study's prices in an old store, by value and never by label or position."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.outcomes import Environment, Index, Outcomes, blank, priced
from sweep.plan import SCHEME_DIMS, Cells, References, Work
from sweep.store import migrations, schema
from sweep.store.digest import digests
from sweep.store.opening import Stored, locate
from sweep.store.place import Place, StorePath
from sweep.store.table import Table
from sweep.study import Study

_ABSENT = -1


class Donor:
    """An old store, which is only read."""

    def __init__(self, place: Place, study: Study) -> None:
        self._stored = stored = Stored(place)
        self._study = study
        record = stored.record
        self.repeats: int = record["run"]["repeats"]
        self._accuracy: float = record["run"]["reference_accuracy"]
        self.environment = Environment(
            *(tuple(stored.attributes.get(key, ())) for key in Environment._fields)
        )
        self.damaged: set[str] = set()
        self._tables = _usable_tables(stored, study)
        old = _values(record, migrations.vouched_digests(stored, study))
        new = _values(study.to_dict(), digests(study))
        # For each key, where each new value lies among the old ones. A missing key is automatic.
        self._places: dict[str, Index] = {}
        for key in old | new:
            known = {value: place for place, value in enumerate(old.get(key, [None]))}
            self._places[key] = np.array([known.get(v, _ABSENT) for v in new.get(key, [None])])

    def find(self, work: Work, index: Index) -> Iterator[tuple[Index, Outcomes]]:
        """Those of the prices at `index` that the old store has, with their outcomes."""
        if (table := self._tables.get(type(work))) is None:
            return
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
            if chunk.messages is not None:
                outcomes["message"] = chunk.messages[where]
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


def open_donor(reuse: StorePath | None, store: StorePath, study: Study) -> Donor | None:
    """The old store that `reuse` names, if any, for a run into `store`."""
    if reuse is None:
        return None
    if locate(store).lies_in(place := locate(reuse)):
        raise InputError(f"{place} is only read when reused; give the run a new store")
    return Donor(place, study)


def _usable_tables(stored: Stored, study: Study) -> dict[type[Work], Table]:
    """Those that have every output of `study`. Doubtful references are computed anew."""
    tables = (stored.cells, stored.references if migrations.has_sound_references(stored) else None)
    layouts = schema.layouts(getattr(study, "greeks", False))
    plain = schema.layouts(greeks=False)[0].values.values()
    if lacking := [name for name in plain if name not in stored.cells.layout.values.values()]:
        raise InputError(f"{stored.place} cannot be reused: it lacks {', '.join(lacking)}")
    return {
        kind: table
        for kind, table, layout in zip((Cells, References), tables, layouts, strict=True)
        if table is not None and layout.values.keys() <= table.layout.values.keys()
    }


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
