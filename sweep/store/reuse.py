"""Taking a new study's prices from an old store, matched by value on its stored coordinates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.outcomes import Environment, Index, Outcomes, blank, priced
from sweep.plan import Cells, References, Work
from sweep.plan.matching import Matcher
from sweep.store import integrity, migrations, schema
from sweep.store.backends import locate
from sweep.store.backends.base import Place, StorePath
from sweep.store.chunks import DamageError
from sweep.store.digests import digests
from sweep.store.reader import Stored
from sweep.study import Study

Reuse = StorePath | list[StorePath] | tuple[StorePath, ...] | None


class Donor:
    """An old store, or a saved part of one, which is only read.

    Attributes:
        damaged: Its files that are damaged or missing. What they held is not reused.
    """

    def __init__(self, place: Place, study: Study) -> None:
        self.place = place
        stored = Stored(place)
        self._run = stored.record["run"]
        self.repeats: int = self._run["repeats"]
        self.environment = Environment(
            *(tuple(stored.attributes.get(key, ())) for key in Environment._fields)
        )
        self.damaged = set(integrity.find(stored, place.listing(), thorough=True))
        self._cells = stored.cells
        self._references = stored.references if migrations.has_sound_references(stored) else None
        wanted = schema.layouts(study.greeks and bool(self._run.get("greeks")))[0].values
        if lacking := [
            name
            for f, name in wanted.items()
            if f not in {*self._cells.layout.values, "uncertainty"}
        ]:
            raise InputError(f"{place} cannot be reused: it was saved without {', '.join(lacking)}")
        own = migrations.vouched_digests(stored, study)
        self._matcher = Matcher(stored.record, self._axes(stored), own, study, digests(study))

    def find(self, work: Work, index: Index) -> Iterator[tuple[Index, Outcomes]]:
        """Those of the prices at `index` that the old store has, with their outcomes."""
        if (table := self._cells if isinstance(work, Cells) else self._references) is None:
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

    def _axes(self, stored: Stored) -> dict[str, list[Any]]:
        """The stored values along each of the old study's dimensions, or the one that is left."""
        record, dims = stored.record, self._cells.dims
        known = ["process", "filter", *record["axes"], *["schedule"] * ("schedules" in record)]
        if not dims or not set(dims) <= set(known):
            raise InputError(f"{stored.place} cannot be reused: its dimensions are not its study's")
        axes = {}
        for dim in dict.fromkeys(known):
            array = stored.arrays.get(dim)
            if array is None or (array.metadata.dimension_names or ()) != (dim,) * (dim in dims):
                raise InputError(
                    f"{stored.place} cannot be reused: it was saved without the coordinate {dim}"
                )
            if stored.first_file(dim) in self.damaged:
                raise DamageError(integrity.described(stored, sorted(self.damaged)))
            axes[dim] = np.ravel(stored.values(dim)).tolist()
        return axes

    def _accurate_enough(
        self, work: References, index: Index, uncertainty: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """A reference that fell short would do so again, unless more is asked of it now."""
        wanted = work.accuracy(index)
        sizes = work.sizes(index) if self._run.get("reference_relative") else 1.0
        asked = self._run["reference_accuracy"] * sizes
        enough: NDArray[np.bool_] = (uncertainty <= wanted) | (asked <= wanted)
        return enough


def open_donors(reuse: Reuse, store: StorePath, study: Study) -> list[Donor]:
    """The old stores that `reuse` names, for a run into `store`. The first to have a cell wins."""
    named = [] if reuse is None else reuse if isinstance(reuse, list | tuple) else [reuse]
    places = [locate(each) for each in named]
    for place in places:
        if locate(store).lies_in(place):
            raise InputError(f"{place} is only read when reused; give the run a new store")
    return [Donor(place, study) for place in places]
