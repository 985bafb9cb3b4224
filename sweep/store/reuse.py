"""Finding a new study's prices in an old store, by value and never by label or position."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.outcomes import Environment, Index, Outcomes, blank, priced
from sweep.plan import Cells, References, Work
from sweep.plan.matching import Matcher
from sweep.store import migrations, schema
from sweep.store.digest import digests
from sweep.store.opening import Stored, locate
from sweep.store.place import Place, StorePath
from sweep.store.table import Table
from sweep.study import Study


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
        axes = {dim: stored.arrays[dim][...] for dim in stored.cells.dims}
        old = migrations.vouched_digests(stored, study)
        self._matcher = Matcher(record, axes, old, study, digests(study))
        self._relative = bool(record["run"].get("reference_relative"))

    def find(self, work: Work, index: Index) -> Iterator[tuple[Index, Outcomes]]:
        """Those of the prices at `index` that the old store has, with their outcomes."""
        if (table := self._tables.get(type(work))) is None:
            return
        matched, places = self._matcher.locate(work, index)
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
            if isinstance(work, References):
                usable &= self._accurate_enough(work, index[rows], outcomes["uncertainty"])
            yield index[rows][usable], outcomes[usable]

    def _accurate_enough(
        self, work: References, index: Index, uncertainty: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        wanted = work.accuracy(index)
        asked = self._accuracy * (work.sizes(index) if self._relative else 1.0)
        enough: NDArray[np.bool_] = (uncertainty <= wanted) | (asked <= wanted)
        return enough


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
