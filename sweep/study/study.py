"""The `Study`: which prices to compute."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from types import MappingProxyType
from typing import Any, Self

from pricers import BarrierOption, Filter, LevyProcess, Market, Method
from sweep.bundled import bundled
from sweep.errors import StudyError
from sweep.study import arguments, reader, record, schemes, values
from sweep.study.assembly import Parts, assemble
from sweep.study.cases import Case, Cases
from sweep.study.dates import Dates
from sweep.study.families import Family
from sweep.study.faults import Problems, nearest
from sweep.study.keys import ABSENT, CONTRACT, KEYS, MARKET, OPTION, RUN
from sweep.study.notation import filter_label


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Study:
    """A grid of prices to compute: every combination of its axes is one cell.

    Args:
        name: What the study is called, in its report and its store's default name.
        market, option: The contract to price. With `cases`, they give what a case leaves out.
        processes: A mapping of label to process, or a list, which is labelled by model and by
            the parameters that vary.
        cases: Processes with contracts of their own: a CSV file's path, a DataFrame, or
            ``{label: (option, market, process)}``.
        method: Names such as "FL", or subclasses of `Method`.
        filter: Filters, or their text such as "exp(12)"; None is no filter.
        N: Numbers of monitoring dates; by default, ``option.dates``.
        schedules: In place of `N`, a mapping of label to a number of dates or a list of times.
        M: Grid sizes.
        tol: Tolerances of FGM's fixed-point iteration; by default, 1e-10.
        x_max, damping: A number pins it, a list makes it an axis, and None leaves it automatic.
        vary: Lists for keys of `market` or `option`, or for numeric fields of the methods, such
            as ``{"strike": [1.0, 1.1]}``.
        repeats: A cell's CPU time is the least of this many runs.
        timeout: Seconds allowed for one price.
        reference_accuracy: The absolute accuracy asked of the reference prices. By default it is
            1e-13 times each case's size: its spot, or 1 for a digital or cash.
        greeks: Whether to store delta and gamma too.

    Wherever a list is expected, one value will do. Axes are sorted, except for `processes`,
    `cases` and `schedules`.

    Raises:
        StudyError: A ValueError that lists everything wrong with the study.
    """

    name: str
    repeats: int
    timeout: float
    reference_accuracy: float
    greeks: bool
    _parts: Parts
    _filters: dict[str, Filter | None]
    _axes: dict[str, tuple[Any, ...]]
    _scalars: dict[str, Any]
    _rows: dict[str, int]

    def __init__(
        self,
        *,
        name: str = "study",
        market: Market | None = None,
        option: BarrierOption | None = None,
        processes: Mapping[str, LevyProcess] | Iterable[LevyProcess] | LevyProcess | None = None,
        cases: Any = None,
        method: str | type[Method] | Iterable[str | type[Method]] = KEYS["method"].default,
        filter: Filter | str | Iterable[Filter | str | None] | None = None,
        N: int | Iterable[int] | None = None,
        schedules: Mapping[str, int | Iterable[float]] | None = None,
        M: int | Iterable[int] | None = None,
        tol: float | Iterable[float] | None = None,
        x_max: float | Iterable[float] | None = None,
        damping: float | Iterable[float] | None = None,
        vary: Mapping[str, Any] | None = None,
        repeats: int = KEYS["repeats"].default,
        timeout: float = KEYS["timeout"].default,
        reference_accuracy: float | None = None,
        greeks: bool = False,
    ) -> None:
        keywords: dict[str, Any] = {"method": method, "filter": filter, "M": M, "tol": tol}
        keywords |= {"N": N, "schedule": schedules, "x_max": x_max, "damping": damping}
        keywords |= {"repeats": repeats, "timeout": timeout, "greeks": greeks}
        keywords["reference_accuracy"] = reference_accuracy
        vary = {} if vary is None else vary
        self._hold(arguments.read(name, market, option, processes, cases, vary, keywords))

    def _hold(self, parts: Parts) -> Self:
        filters = {filter_label(each): each for each in parts.settings["filter"]}
        labels = tuple(parts.cases.processes)
        found = {"process": labels, **parts.settings, "filter": tuple(filters)}
        run = {key: found.pop(key) for key in RUN}
        vars(self).update(
            run,
            name=parts.name,
            _parts=parts,
            _filters=filters,
            _axes={key: value for key, value in found.items() if isinstance(value, tuple)},
            _scalars={key: value for key, value in found.items() if not isinstance(value, tuple)},
            _rows={label: row for row, label in enumerate(labels)} if parts.cases.keys else {},
        )
        return self

    @classmethod
    def _of(cls, parts: Parts) -> Self:
        return object.__new__(cls)._hold(parts)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        """Read a study file."""
        return cls._of(reader.read(path))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild a study from `to_dict`. One that used a class of the user's own is refused."""
        return cls._of(record.read(data))

    def to_dict(self) -> dict[str, Any]:
        """The whole study as strict JSON data, with every sample and every case of a book."""
        return record.write(self._parts)

    def resuming(self, stored: Mapping[str, Any]) -> Self:
        """This study as it goes on in a store: an absolute accuracy there stays absolute."""
        if not self._parts.relative or stored["run"].get("reference_relative"):
            return self
        return self._of(self._parts._replace(relative=False))

    def with_cases(self, cases: Iterable[Case]) -> Self:
        """The same study of other cases."""
        old = self._parts
        new = assemble(old.name, old.methods, old.given, lambda _: Cases.of(cases), Problems())
        return self._of(new._replace(relative=old.relative, families=old.families))

    @property
    def processes(self) -> Mapping[str, LevyProcess]:
        """The processes by label."""
        return MappingProxyType(self._parts.cases.processes)

    @property
    def filters(self) -> Mapping[str, Filter | None]:
        """The filters by label."""
        return MappingProxyType(self._filters)

    @property
    def methods(self) -> Mapping[str, type[Method]]:
        """The methods' classes by name."""
        return MappingProxyType(self._parts.methods)

    @property
    def schedules(self) -> Mapping[str, Dates]:
        """The dates by label, if the study has the dimension ``schedule``."""
        return MappingProxyType(self._parts.schedules)

    @property
    def cases(self) -> list[Case]:
        """Each process, with the keys and columns that differ from case to case."""
        return list(self._parts.cases.rows())

    @property
    def case_keys(self) -> Mapping[str, Sequence[Any]]:
        """The keys of the market and option, and ``dates``, that lie along ``process``."""
        return MappingProxyType(self._parts.cases.keys)

    @property
    def columns(self) -> Mapping[str, Sequence[Any]]:
        """The user's own columns of the cases."""
        return MappingProxyType(self._parts.cases.columns)

    @property
    def families(self) -> tuple[Family, ...]:
        """The tables of the study's file that have ranges."""
        return self._parts.families

    @property
    def reference_relative(self) -> bool:
        """Whether `reference_accuracy` is multiplied by each case's size, as its default is."""
        return self._parts.relative

    @property
    def axes(self) -> Mapping[str, tuple[Any, ...]]:
        """Each dimension's coordinate values, in the dataset's order of dimensions."""
        return MappingProxyType(self._axes)

    @property
    def scalars(self) -> Mapping[str, Any]:
        """The keys with one value. No barrier is 0 or inf. Automatic and no rebate are left out."""
        return MappingProxyType({k: v for k, v in self._scalars.items() if v != ABSENT.get(k)})

    @property
    def scheme_dims(self) -> tuple[str, ...]:
        """The dimensions that choose a method and its settings. A reference has all the others."""
        return tuple(d for d in self._axes if d not in ("process", "N", "schedule", *CONTRACT))

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(map(len, self._axes.values()))

    def contract(self, point: Mapping[str, Any]) -> tuple[BarrierOption, Market]:
        """The option and market at `point`, a mapping of dimension to coordinate value."""
        found = self._at(point, ("N", "schedule", *CONTRACT))
        if self._rows:
            row = self._rows[point["process"]]
            found |= {key: column[row] for key, column in self._parts.cases.keys.items()}
        dates = found.get("dates") or found.get("N") or self._parts.schedules[found["schedule"]]
        keys: dict[str, Any] = {key: found.get(key) for key in OPTION}
        return BarrierOption(dates=dates, **keys), Market(*[found[key] for key in MARKET])

    def scheme(self, point: Mapping[str, Any]) -> Method:
        """The pricing method at `point`, a mapping of dimension to coordinate value."""
        method = self._parts.methods[point["method"]]
        chosen = self._at(point, schemes.fields(method))
        if "filter" in chosen:
            chosen["filter"] = self._filters[chosen["filter"]]
        return schemes.build(method, chosen)

    def _at(self, point: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
        return {
            key: point[key] if key in self._axes else self._scalars[key]
            for key in keys
            if key in self._axes or key in self._scalars
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, *self._axes.values()))

    def __repr__(self) -> str:
        shape = ", ".join(f"{key}: {len(axis)}" for key, axis in self._axes.items())
        return f"<Study {self.name!r}: {self.size:,} cells ({shape})>"


def load(name_or_path: str | os.PathLike[str]) -> Study:
    """The study in a file or, if there is no such file, the bundled study of that name."""
    typed, studies = os.fspath(name_or_path), bundled()
    name = values.match(typed, studies)
    if name and not os.path.isfile(typed):
        with resources.as_file(studies[name]) as path:
            return Study.from_toml(path)
    if not os.path.exists(typed):
        close = f"{typed}.toml" if os.path.isfile(f"{typed}.toml") else nearest(typed, studies)
        advice = f"did you mean {close}?" if close else f"those are {', '.join(studies)}"
        raise StudyError(f"{typed}: no such file, and no bundled study of that name; {advice}")
    return Study.from_toml(typed)
