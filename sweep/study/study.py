"""The `Study`: which prices to compute."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import resources
from types import MappingProxyType
from typing import Any, Self

from pricers import Filter, LevyProcess, Market, Method
from pricers.contracts import Option
from sweep.bundled import bundled
from sweep.errors import StudyError, UnitWarning
from sweep.model import terms
from sweep.model.coordinates import ABSENT, KEYS, MARKET, RUN, STEPPED, TERMS, shock_dimension
from sweep.study import arguments, keys, methods, plugins, record, shocks, study_file, values
from sweep.study.assembly import Parts, as_dimension, assemble
from sweep.study.cases import Case, Cases
from sweep.study.faults import Problems, nearest
from sweep.study.keys import Dates
from sweep.study.samples import Family, Sample

Point = Mapping[str, Any]
"""A place in a study: a value of each dimension."""

_Processes = LevyProcess | Sample
_Method = str | type[Method] | Method


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Study:
    """A grid of prices to compute: every combination of its axes is one cell.

    With no method and no `M`, it has no grid, and computes the reference prices alone.

    Args:
        name: What the study is called, in its report and its store's default name.
        market, option: The contract to price. They give what a case or a `Sample` leaves out.
        processes: A mapping of label to process or `Sample`, or a list, which is labelled by model
            and by the parameters that vary.
        cases: Processes with contracts of their own: a `Book`, a book's path, a DataFrame, or
            ``{label: (option, market, process)}``.
        method: Names such as "FL", subclasses of `Method`, or instances, which supply the defaults
            of their fields. By default, FL and FGM.
        filter: Filters, or their text such as "exp(12)"; None is no filter.
        N: Numbers of monitoring dates, or "continuous"; by default, ``option.dates``.
        schedules: In place of `N`, a mapping of label to a number of dates or a list of times.
        M: Grid sizes.
        tol: Tolerances of FGM's fixed-point iteration; by default, 1e-10.
        x_max, damping: A number pins it, a list makes it an axis, and None leaves it automatic.
        vary: Lists for keys of `market` or `option`, or for fields of the methods, such as
            ``{"strike": [1.0, 1.1]}``.
        shocks: Changes to make to every case, such as ``{"spot": [-0.1, 0, 0.1]}``. They are
            relative for the spot and a process's parameter, and absolute for the rate and yield.
        repeats: A cell's CPU time is the least of this many runs.
        timeout: Seconds allowed for one price.
        reference_accuracy: The absolute accuracy asked of the reference prices. By default it is
            1e-13 times each case's size, or 1e-9 times if there is no grid. The size is the spot,
            or 1 for a digital or cash.
        greeks: Whether to store delta and gamma too.

    Wherever a list is expected, one value will do. Axes are sorted, except for `processes`,
    `cases` and `schedules`. A value that is probably in the wrong units gets a warning.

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
        option: Option | None = None,
        processes: Mapping[str, _Processes] | Iterable[_Processes] | _Processes | None = None,
        cases: Any = None,
        method: _Method | Iterable[_Method] | None = None,
        filter: Filter | str | Iterable[Filter | str | None] | None = None,
        N: float | str | Iterable[float | str] | None = None,
        schedules: Mapping[str, float | str | Iterable[float]] | None = None,
        M: int | Iterable[int] | None = None,
        tol: float | Iterable[float] | None = None,
        x_max: float | Iterable[float] | None = None,
        damping: float | Iterable[float] | None = None,
        vary: Mapping[str, Any] | None = None,
        shocks: Mapping[str, float | Iterable[float]] | None = None,
        repeats: int = KEYS["repeats"].default,
        timeout: float = KEYS["timeout"].default,
        reference_accuracy: float | None = None,
        greeks: bool = False,
    ) -> None:
        keywords: dict[str, Any] = {"method": method, "filter": filter, "M": M, "tol": tol}
        keywords |= {"N": N, "schedule": schedules, "x_max": x_max, "damping": damping}
        keywords |= {"repeats": repeats, "timeout": timeout, "greeks": greeks}
        keywords |= {"reference_accuracy": reference_accuracy, "shock": shocks}
        vary = {} if vary is None else vary
        self._hold(arguments.read(name, market, option, processes, cases, vary, keywords))._warn()

    def _hold(self, parts: Parts) -> Self:
        filters = {plugins.filter_label(each): each for each in parts.settings.get("filter", ())}
        labels = tuple(parts.cases.processes)
        found = {"process": labels, **parts.settings}
        found |= {"filter": tuple(filters)} if filters else {}
        found |= {shock_dimension(name): sizes for name, sizes in parts.shocks.items()}
        run = {key: found.pop(key) for key in RUN}
        vars(self).update(
            run,
            name=parts.name,
            _parts=parts,
            _filters=filters,
            _axes=dict(as_dimension(key, v) for key, v in found.items() if isinstance(v, tuple)),
            _scalars={key: value for key, value in found.items() if not isinstance(value, tuple)},
            _rows={label: row for row, label in enumerate(labels)} if parts.cases.keys else {},
        )
        return self

    def _warn(self) -> None:
        for message in self.warnings:
            warnings.warn(message, UnitWarning, stacklevel=3)

    def __getstate__(self) -> dict[str, Any]:
        return {"_parts": self._parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = state.get("_parts") or _parts_of_0_1_0(state)
        # Version 0.2.0 held each method as its class.
        held = {n: methods.Template(m) for n, m in parts.methods.items() if isinstance(m, type)}
        self._hold(parts._replace(methods={**parts.methods, **held}))

    @classmethod
    def _of(cls, parts: Parts) -> Self:
        return object.__new__(cls)._hold(parts)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], *, classes: Iterable[type] = ()) -> Self:
        """Read a study file. It may name the user's own `classes`, as after ``--load``."""
        with plugins.knowing(classes):
            study = cls._of(study_file.read(path))
        study._warn()
        return study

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
        old, found = self._parts, Cases.of(cases)
        new = assemble(
            old.name, old.methods or None, old.given, lambda to: to.add("", found), Problems()
        )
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
        return MappingProxyType({name: each.cls for name, each in self._parts.methods.items()})

    @property
    def defaults(self) -> Mapping[str, Mapping[str, Any]]:
        """For each method, what its fields are where the study does not set them."""
        return {name: each.defaults for name, each in self._parts.methods.items()}

    @property
    def has_grid(self) -> bool:
        """Whether there are methods. If not, the study has references and no cells."""
        return bool(self._parts.methods)

    @property
    def shocks(self) -> Mapping[str, tuple[float, ...]]:
        """The sizes of the shocks to each key or parameter. Each is the dimension NAME_shock."""
        return MappingProxyType(self._parts.shocks)

    @property
    def readings(self) -> tuple[dict[str, Any], ...]:
        """How each book was read: which column was taken for what."""
        return self._parts.readings

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each key whose values are probably in the wrong units."""
        return self._parts.warnings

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
        """The tables and samples that have ranges."""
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

    @cached_property
    def process_dims(self) -> tuple[str, ...]:
        """The dimensions that choose a process: its label, and any shocks to its parameters."""
        return ("process", *(shock_dimension(n) for n in self.shocks if n not in shocks.OF_MARKET))

    @cached_property
    def market_dims(self) -> tuple[str, ...]:
        """The dimensions that change the market and nothing else."""
        shocked = [shock_dimension(name) for name in self.shocks if name in shocks.OF_MARKET]
        return self._dims_of([*MARKET, *shocked])

    @cached_property
    def contract_dims(self) -> tuple[str, ...]:
        """The dimensions that choose the option and the market."""
        own = ["process"] if self.case_keys else []
        return self._dims_of([*own, "N", "schedule", *TERMS, *self.market_dims])

    @cached_property
    def scheme_dims(self) -> tuple[str, ...]:
        """The dimensions that choose a method and its settings. A reference has all the others."""
        return tuple(d for d in self._axes if d not in (*self.process_dims, *self.contract_dims))

    def _dims_of(self, names: list[str]) -> tuple[str, ...]:
        wanted = {*names, *(STEPPED[name] for name in names if name in STEPPED)}
        return tuple(dim for dim in self._axes if dim in wanted)

    @property
    def size(self) -> int:
        """The number of cells, which is 0 if there is no grid."""
        return math.prod(map(len, self._axes.values())) if self.has_grid else 0

    def terms(self, point: Point) -> dict[str, Any]:
        """The keys of the market and the option at `point`, with ``dates``, after any shocks."""
        found = self._at(point, ("N", "schedule", *TERMS))
        for key in (*STEPPED, "cash_dividends"):
            if (dim := STEPPED.get(key, key)) in self._axes:
                found[key] = terms.from_label(key, point[dim])
        if "N" in found or "schedule" in found:
            found["dates"] = found.pop("N", None) or self._parts.schedules[found.pop("schedule")]
        if self._rows:
            row = self._rows[point["process"]]
            found |= {key: column[row] for key, column in self._parts.cases.keys.items()}
        for key in self._parts.shocks:
            if key in shocks.OF_MARKET:
                found[key] = shocks.shocked_term(key, found[key], point[shock_dimension(key)])
        return found

    def contract(self, point: Point) -> tuple[Option, Market]:
        """The option and market at `point`, a mapping of dimension to coordinate value."""
        return keys.contract(self.terms(point))

    def process(self, point: Point) -> LevyProcess:
        """The process at `point`, after any shocks to its parameters."""
        names = [name for name in self._parts.shocks if name not in shocks.OF_MARKET]
        sizes = {name: point[shock_dimension(name)] for name in names}
        return shocks.shocked_process(self._parts.cases.processes[point["process"]], sizes)

    def scheme(self, point: Point) -> Method:
        """The pricing method at `point`, with its settings."""
        method = self._parts.methods[point["method"]]
        chosen = self._at(point, methods.fields(method.cls))
        if "filter" in chosen:
            chosen["filter"] = self._filters[chosen["filter"]]
        return method.build(chosen)

    def _at(self, point: Point, names: Iterable[str]) -> dict[str, Any]:
        return {
            key: point[key] if key in self._axes else self._scalars[key]
            for key in names
            if key in self._axes or key in self._scalars
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, *self._axes.values()))

    def __repr__(self) -> str:
        count = math.prod(map(len, self._axes.values()))
        noun = ("cell" if self.has_grid else "reference") + "s" * (count != 1)
        long = {dim: len(axis) for dim, axis in self._axes.items() if len(axis) > 1}
        shape = ", ".join(f"{dim}: {length:,}" for dim, length in long.items())
        by = f" by {', '.join(self._parts.methods)}" if self.has_grid else ""
        return f"<Study {self.name!r}: {count:,} {noun}{by}{f' ({shape})' if shape else ''}>"


def _parts_of_0_1_0(state: Mapping[str, Any]) -> Parts:
    """The study in a pickle that version 0.1.0 wrote."""
    given = {**state["_axes"], **state["_scalars"], "filter": tuple(state["_filters"].values())}
    given |= {key: state[key] for key in RUN if key in state}
    problems, cases = Problems(), Cases(state["_processes"])
    chosen = methods.read_methods(given["method"], problems)
    return assemble(state["name"], chosen, given, lambda to: to.add("", cases), problems)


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
