"""A ``[process.LABEL]`` table of lists and ranges, and the cases that it stands for."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pricers import LevyProcess
from sweep.study import dates, settings, values
from sweep.study.cases import Case, Undrawn
from sweep.study.contracts import conflicts
from sweep.study.faults import Problems
from sweep.study.keys import CONTRACT, KEYS
from sweep.study.notation import (
    known_models,
    match_keys,
    not_known,
    parameter_names,
    parse_model,
    required_names,
    tagged,
)
from sweep.study.ranges import Range, read_range, read_sampling


@dataclass(frozen=True)
class Family:
    """One table's cases: each combination of the lists, at each sample of the ranges.

    The keys of both are the model's parameters, and then any of the market and the option.
    """

    label: str
    model: type[LevyProcess]
    lists: dict[str, tuple[Any, ...]]
    ranges: dict[str, Range]
    samples: int
    seed: int

    @property
    def place(self) -> str:
        return f"[process.{self.label}]"

    @property
    def size(self) -> int:
        return self.samples * math.prod(map(len, self.lists.values()))

    @cached_property
    def variants(self) -> list[dict[str, Any]]:
        """Each combination of the lists."""
        return list(_combinations(self.lists))

    @cached_property
    def _parameters(self) -> list[str]:
        return parameter_names(self.model)

    def case(self, label: str, unit: Sequence[float], variant: int = 0) -> Case:
        """The case at a point of the unit cube, which has a side for each range."""
        point = {key: span.at(u) for (key, span), u in zip(self.ranges.items(), unit, strict=True)}
        parameters, keys = self._split(self.variants[variant] | point)
        try:
            return Case(label, self.model(**parameters), keys)
        except ValueError as error:
            raise ValueError(self._fault(error, point)) from None

    def undrawn(self, label: str, variant: int = 0) -> Case:
        """A case that keeps the place of one that a search will draw."""
        point = self.variants[variant] | dict.fromkeys(self.ranges, math.nan)
        return Case(label, Undrawn(self.model), self._split(point)[1])

    def cases(self) -> Iterator[Case]:
        """Every case of the table."""
        varied = [key for key, axis in self.lists.items() if len(axis) > 1]
        points = self._sample()
        for variant, fixed in enumerate(self.variants):
            tags = [f"{key}={values.plain(fixed[key])}" for key in varied]
            for index, unit in enumerate(points):
                label = tagged(self.label, [str(index), *tags] if self.ranges else tags)
                yield self.case(values.label(label), unit, variant)

    def check_corners(self, shared: Mapping[str, Any], problems: Problems) -> bool:
        """Try the extremes, so that a range is refused whether or not a sample falls outside."""
        ends = {key: sorted({axis[0], axis[-1]}) for key, axis in self.lists.items()}
        ends |= {key: [span.low, span.high] for key, span in self.ranges.items()}
        parameters, keys = self._split(ends)
        faults: dict[str, str] = {}
        for corner in _combinations(parameters):
            try:
                self.model(**corner)
            except ValueError as error:
                # One message for each parameter at fault, which is what the message starts with.
                faults.setdefault(str(error).partition(" ")[0], self._fault(error, corner))
        others = {key: settings.each(shared[key]) for key in (*CONTRACT, "dates") if key in shared}
        others["dates"] = tuple(tuple(d) for d in others.get("dates", ()) if values.is_list(d))
        known = set(conflicts(others))
        for key, fault in conflicts(others | keys):
            if (key, fault) not in known:
                faults[key] = f"{key}: {fault}"
        for fault in faults.values():
            problems.add(self.place, fault)
        return not faults

    def _split(self, point: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        keys = dict(point)
        return {key: keys.pop(key) for key in self._parameters if key in keys}, keys

    def _fault(self, error: ValueError, point: Mapping[str, float]) -> str:
        sampled = [key for key in self.ranges if key in self._parameters]
        if not sampled:
            return str(error)
        where = ", ".join(f"{key} = {values.plain(point[key])}" for key in sampled)
        return f"{error} (the ranges reach {where}; keep them inside the model's domain)"

    def _sample(self) -> Any:
        """The first points of one Sobol sequence, so more samples keep the earlier ones."""
        if not self.ranges:
            return [[]]
        from scipy.stats import qmc  # Slow to import, and most studies do not sample.

        sobol = qmc.Sobol(len(self.ranges), scramble=True, rng=np.random.default_rng(self.seed))
        return sobol.random_base2((self.samples - 1).bit_length())[: self.samples].tolist()


def _combinations(axes: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values()))


def read_family(
    label: str, table: Mapping[str, Any], shared: Mapping[str, Any], problems: Problems
) -> Family | None:
    """Read one table without building its cases. None if it has a fault."""
    before, place, model = problems.count, f"[process.{label}]", None
    with problems.at(place):
        model = _model(label, table)
    if model is None:
        return None
    names = parameter_names(model)
    keys = list(dict.fromkeys([*names, *CONTRACT, "dates"]))
    hints = {"N": "a case's number of dates is called dates"}
    given = match_keys(table.items(), [*keys, "model", "samples", "seed"], place, problems, hints)
    if missing := [name for name in required_names(model) if name not in given]:
        problems.add(place, f"missing {', '.join(missing)}; the model takes {', '.join(names)}")
    lists, ranges = {}, {}
    for key in filter(given.__contains__, keys):
        where = f"{place} {key}"
        read = values.number if key in names else partial(_contract_value, key)
        if isinstance(given[key], dict) and (key in names or _is_numeric(key)):
            ranges[key] = read_range(given[key], read, where, problems)
        else:
            listed = [given[key]] if key == "dates" and key not in names else given[key]
            lists[key] = tuple(sorted(values.axis(listed, read, where, problems) or ()))
    samples, seed = read_sampling(given, bool(ranges), place, problems)
    if problems.count > before:
        return None
    family = Family(label, model, lists, ranges, samples, seed)
    return family if family.check_corners(shared, problems) else None


def _is_numeric(key: str) -> bool:
    return key == "dates" or KEYS[key].kind is float


def _contract_value(key: str, given: Any) -> Any:
    return dates.read(given) if key == "dates" else settings.axis_value(key, given)


def _model(label: str, table: Mapping[str, Any]) -> type[LevyProcess]:
    for key, value in table.items():
        if values.match(key, ["model"]):
            return parse_model(value)
    if label not in known_models():
        advice = not_known("model", label, known_models())
        raise ValueError(f'{advice} (to keep this label, add model = "NAME")')
    return known_models()[label]
