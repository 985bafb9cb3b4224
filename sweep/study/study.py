"""The `Study`: which prices to compute."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import resources
from types import MappingProxyType
from typing import Any, Self

from pricers import FGM, FL, BarrierOption, Filter, LevyProcess, Market
from sweep.errors import StudyError
from sweep.studies import bundled
from sweep.study import families, reader, record, settings, values
from sweep.study.faults import Problems, nearest, shown
from sweep.study.notation import METHODS, filter_label, match_keys, parameter_names
from sweep.study.settings import DEFAULTS


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Study:
    """A grid of prices to compute: every combination of its axes is one cell.

    Args:
        name: What the study is called, in its report and its store's default name.
        market, option: The contract to price.
        processes: A mapping of label to process, or a list, which is labelled by model and by
            the parameters that vary.
        method: "FL", "FGM" or both.
        filter: Filters, or their text such as "exp(12)"; None is no filter.
        N: Numbers of monitoring dates; by default, ``option.dates``.
        M: Grid sizes.
        tol: Tolerances of FGM's fixed-point iteration.
        x_max, damping: A number pins it, a list makes it an axis, and None leaves it automatic.
        vary: Lists for keys of `market` or `option`, such as ``{"strike": [1.0, 1.1]}``.
        repeats: A cell's CPU time is the least of this many runs.
        timeout: Seconds allowed for one price.
        reference_accuracy: The absolute accuracy asked of the reference prices.

    Wherever a list is expected, one value will do. Axes are sorted, except for `processes`.

    Raises:
        StudyError: A ValueError that lists everything wrong with the study.
    """

    name: str
    repeats: int
    timeout: float
    reference_accuracy: float
    _processes: dict[str, LevyProcess]
    _filters: dict[str, Filter | None]
    _axes: dict[str, tuple[Any, ...]]
    _scalars: dict[str, Any]

    def __init__(
        self,
        *,
        name: str = "study",
        market: Market,
        option: BarrierOption,
        processes: Mapping[str, LevyProcess] | Iterable[LevyProcess] | LevyProcess,
        method: str | type[FL | FGM] | Iterable[str | type[FL | FGM]] = DEFAULTS["method"],
        filter: Filter | str | Iterable[Filter | str | None] | None = None,
        N: int | Iterable[int] | None = None,
        M: int | Iterable[int],
        tol: float | Iterable[float] = DEFAULTS["tol"],
        x_max: float | Iterable[float] | None = None,
        damping: float | Iterable[float] | None = None,
        vary: Mapping[str, Iterable[Any]] | None = None,
        repeats: int = DEFAULTS["repeats"],
        timeout: float = DEFAULTS["timeout"],
        reference_accuracy: float = DEFAULTS["reference_accuracy"],
    ) -> None:
        problems = Problems()
        given = _contract(market, option, {} if vary is None else vary, problems)
        given |= {"method": method, "filter": filter, "N": option.dates if N is None else N}
        given |= {"M": M, "tol": tol, "x_max": x_max, "damping": damping}
        given |= {"repeats": repeats, "timeout": timeout, "reference_accuracy": reference_accuracy}
        with problems.at("name"):
            name = values.label(name)
        found = settings.read(given, problems)
        labelled = families.labelled(processes, problems)
        settings.check_size(len(labelled), found, problems)
        settings.check_damping(labelled, found, problems)
        filters = {filter_label(each): each for each in found.get("filter", ())}
        if len(filters) < len(found.get("filter", ())):
            problems.add("filter", "two filters have the same label; drop one")
        problems.raise_any()

        run = {key: found.pop(key) for key in settings.RUN}
        found = {"process": tuple(labelled), **found, "filter": tuple(filters)}
        vars(self).update(
            run,
            name=name,
            _processes=labelled,
            _filters=filters,
            _axes={key: value for key, value in found.items() if isinstance(value, tuple)},
            _scalars={key: value for key, value in found.items() if not isinstance(value, tuple)},
        )

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        """Read a study file."""
        return cls(**reader.read(path))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild a study from `to_dict`. One that used a class of the user's own is refused."""
        return cls(**record.read(data))

    def to_dict(self) -> dict[str, Any]:
        """The whole study as strict JSON data, with the sampled parameters' own values."""
        found = self._axes | self._scalars | {key: getattr(self, key) for key in settings.RUN}
        found["filter"] = tuple(self._filters.values())
        del found["process"]
        return record.write(self.name, self._processes, found)

    @property
    def processes(self) -> Mapping[str, LevyProcess]:
        """The processes by label."""
        return MappingProxyType(self._processes)

    @property
    def filters(self) -> Mapping[str, Filter | None]:
        """The filters by label."""
        return MappingProxyType(self._filters)

    @property
    def axes(self) -> Mapping[str, tuple[Any, ...]]:
        """Each dimension's coordinate values, in the dataset's order of dimensions."""
        return MappingProxyType(self._axes)

    @property
    def scalars(self) -> Mapping[str, Any]:
        """The keys with one value. No barrier is 0 or inf; what is automatic is left out."""
        return MappingProxyType(self._scalars)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(map(len, self._axes.values()))

    def contract(self, point: Mapping[str, Any]) -> tuple[BarrierOption, Market]:
        """The option and market at `point`, a mapping of dimension to coordinate value."""
        option = BarrierOption(dates=point["N"], **self._at(point, settings.OPTION))
        return option, Market(**self._at(point, settings.MARKET))

    def scheme(self, point: Mapping[str, Any]) -> FL | FGM:
        """The pricing method at `point`, a mapping of dimension to coordinate value."""
        method = METHODS[point["method"]]
        chosen = self._at(point, _SCHEME_KEYS[method])
        chosen["filter"] = self._filters[point["filter"]]
        return method(**chosen)

    def _at(self, point: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
        return {key: point[key] if key in self._axes else self._scalars.get(key) for key in keys}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, *self._axes.values()))

    def __repr__(self) -> str:
        shape = ", ".join(f"{key}: {len(axis)}" for key, axis in self._axes.items())
        return f"<Study {self.name!r}: {self.size:,} cells ({shape})>"


_SCHEME_KEYS = {method: parameter_names(method) for method in METHODS.values()}


def _contract(
    market: Market, option: BarrierOption, vary: Mapping[str, Any], problems: Problems
) -> dict[str, Any]:
    """The market's and option's keys, with those in `vary` replaced by their lists."""
    expected = {"market": (market, Market), "option": (option, BarrierOption)}
    for key, (value, cls) in {**expected, "vary": (vary, Mapping)}.items():
        if not isinstance(value, cls):
            problems.add(key, f"expected a {cls.__name__}, not {shown(value)}")
    problems.raise_any()
    given = {key: getattr(market, key) for key in settings.MARKET}
    given |= {key: getattr(option, key) for key in settings.OPTION}
    own = {key: f"pass it as {key}=" for key in settings.KEYS} | {"dates": "pass it as N="}
    pairs = [(str(key), value) for key, value in vary.items()]
    return given | match_keys(pairs, given, "vary", problems, own)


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
