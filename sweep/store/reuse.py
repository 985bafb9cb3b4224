"""Taking a new study's prices from an old store, wherever its cells are the same."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.model.attributes import derivation
from sweep.model.text import wrapped
from sweep.outcomes import Environment, Index, Outcomes, priced
from sweep.plan import Cells, Grid, References, Remainder, Reprice, Work
from sweep.plan.positions import windows
from sweep.store import digests, integrity, migrations, schema
from sweep.store.backends import locate
from sweep.store.backends.base import Place, StorePath
from sweep.store.chunks import DamageError
from sweep.store.dataset import as_dataset
from sweep.store.reader import Stored
from sweep.study import Study

if TYPE_CHECKING:
    import xarray

    from sweep.model.identity import Match, Source

Reuse = StorePath | list[StorePath] | tuple[StorePath, ...] | None


class Donor:
    """An old store, or a saved part or join of some, which is only read.

    Attributes:
        damaged: Its files that are damaged or missing. What they held is not reused.
        repeats: The numbers of runs of which its CPU times are the least.
    """

    def __init__(self, place: Place, study: Study) -> None:
        self.place, self._study = place, study
        stored = Stored(place)
        self._run = stored.record.get("run", {})
        self.repeats: set[int] = set(np.ravel(self._run.get("repeats", ())).tolist())
        self.environment = Environment(
            *(tuple(stored.attributes.get(key, ())) for key in Environment._fields)
        )
        self.damaged = set(integrity.find(stored, place.listing(), thorough=True))
        self._cells = stored.cells
        self._references = stored.references if migrations.has_sound_references(stored) else None
        self._source = self._checked(stored)
        self._digests = digests.Digests(study)
        translated, self._distrusted = self._digests.translate(self._source.digests)
        self._stored_digests, self._source.digests = self._source.digests, translated

    def vouch(self, remainder: Remainder, reprice: Reprice) -> list[str]:
        """Settle which of the user's classes are unchanged, and say why any others are not reused.

        Until this is called, `find` passes over every class about which there is a doubt.
        """

        def prices(work: Work) -> Iterator[tuple[Index, Outcomes]]:
            for window in windows(remainder.wanted(work)):
                yield from self._find(work, window)

        works = [remainder.cells, remainder.references]
        same, verdicts = digests.settle(works, self._distrusted, prices, reprice)
        self._distrusted -= same
        known = set(self._source.digests.values())
        for key, digest in self._digests.current.items():
            if digest not in known and key in self._stored_digests:
                verdicts[key] = self._digests.verdict(key, self._stored_digests[key])
        lines = [f"Not reused from {self.place}: {digests.summary(verdicts)}."] if verdicts else []
        if self._lacks_greeks:
            lines.append(f"Not reused from {self.place}: it has no Greeks.")
        return lines

    def find(self, work: Work, index: Index) -> Iterator[tuple[Index, Outcomes]]:
        """Those of the prices at `index` that the old store has, with their outcomes."""
        return self._find(work, index[~digests.involving(work, index, self._distrusted)])

    def _find(self, work: Work, index: Index) -> Iterator[tuple[Index, Outcomes]]:
        table = self._cells if isinstance(work, Cells) else self._references
        if table is None or self._lacks_greeks or not len(index):
            return
        source, match = self._source, self._match
        parts = {source.case_dims: _at(match.cases, work.grid, index)}
        if isinstance(work, Cells):
            parts[source.scheme_dims] = _at(match.schemes, work.grid, index)
        matched = np.logical_and.reduce([flat >= 0 for flat in parts.values()])
        if not matched.any():
            return
        index, places = index[matched], dict[str, Any]()
        for dims, flat in parts.items():
            if dims:
                shape = tuple(source.sizes(dims).values())
                places |= dict(zip(dims, np.unravel_index(flat[matched], shape), strict=True))
        old = np.ravel_multi_index([places[dim] for dim in table.dims], table.shape)
        for region, rows, flat in table.group(old):
            chunk = table.read(region)
            self.damaged.update(chunk.faults)
            outcomes = chunk.outcomes(flat)
            usable = priced(outcomes["status"])
            if isinstance(work, References):
                usable &= self._accurate_enough(work, index[rows], outcomes["uncertainty"])
            elif self._study.greeks and not self._run.get("greeks"):
                # In a join, only some of the stores may have had Greeks.
                usable &= ~np.isnan(outcomes["delta"])
            yield index[rows][usable], outcomes[usable]

    @property
    def _lacks_greeks(self) -> bool:
        return self._study.greeks and not {"delta", "reference_delta"} & set(self._source.ds)

    @cached_property
    def _match(self) -> "Match":
        import xarray

        from sweep.model.identity import Match, Source

        study = self._study
        coordinates = {name: wrapped(*each) for name, each in schema.coordinates(study).items()}
        target = Source(xarray.Dataset(coords=coordinates), "the study", study.axes)
        target.record, target.digests = study.to_dict(), self._digests.current
        return Match.find(target, self._source, by_code=True)

    def _checked(self, stored: Stored) -> "Source":
        """The store as a source of cells, unless they cannot be told apart or are no prices."""
        from sweep.model.identity import Source

        refusal = f"{self.place} cannot be reused"
        variables = {name for table in stored.tables for name in table.files(next(table.regions()))}
        hurt = {key.rpartition("/")[0] for key in self.damaged if not key.endswith(".json")}
        if any(name in stored.arrays and name not in variables for name in hurt):
            raise DamageError(integrity.described(stored, sorted(self.damaged)))
        source = Source(ds := as_dataset(stored), str(self.place))
        if calls := derivation(ds):
            raise InputError(
                f"{refusal}: it was saved after {calls}; reuse the store that it came from"
            )
        if self._cells is not None:
            wanted = schema.layouts(self._study.greeks and bool(self._run.get("greeks")))[0].values
            held = {*self._cells.layout.values.values(), "claimed_error"}
            if lacking := [name for name in wanted.values() if name not in held]:
                raise InputError(f"{refusal}: it was saved without {', '.join(lacking)}")
        if lacking := source.lacking():
            raise InputError(f"{refusal}: it was saved without the coordinate {lacking[0]}")
        if not source.dims:
            raise InputError(f"{refusal}: it was saved without any dimension")
        return source

    def _accurate_enough(
        self, work: References, index: Index, uncertainty: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """A reference that fell short would do so again, unless more is asked of it now."""
        wanted = work.accuracy(index)
        sizes = work.sizes(index) if self._run.get("reference_relative") else 1.0
        asked = self._run["reference_accuracy"] * sizes
        enough: NDArray[np.bool_] = (uncertainty <= wanted) | (asked <= wanted)
        return enough


def _at(positions: "xarray.Variable", grid: Grid, index: Index) -> Index:
    """The values, on some of the grid's dimensions, at flat positions of the whole grid."""
    places = tuple(grid.along(str(dim), index) for dim in positions.dims)
    return np.asarray(positions.values[places], np.int64)


def open_donors(reuse: Reuse, store: StorePath, study: Study) -> list[Donor]:
    """The old stores that `reuse` names, for a run into `store`. The first to have a cell wins."""
    named = [] if reuse is None else reuse if isinstance(reuse, list | tuple) else [reuse]
    places = [locate(each) for each in named]
    for place in places:
        if locate(store).lies_in(place):
            raise InputError(f"{place} is only read when reused; give the run a new store")
    return [Donor(place, study) for place in places]
