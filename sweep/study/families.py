"""Labelled processes: from a ``[process.LABEL]`` table's lists and ranges, or from objects."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricers import LevyProcess
from pricers.processes import models
from sweep.study import values
from sweep.study.ceilings import MAX_PROCESSES
from sweep.study.faults import Problems, shown, unknown
from sweep.study.notation import match_keys, parameter_names, parse_model, required_names


@dataclass(frozen=True)
class Family:
    """One table's processes: each combination of the lists, at each sample of the ranges."""

    label: str
    model: type[LevyProcess]
    lists: dict[str, tuple[float, ...]]
    ranges: dict[str, tuple[float, float]]
    samples: int
    seed: int

    @property
    def place(self) -> str:
        return f"[process.{self.label}]"

    @property
    def size(self) -> int:
        return self.samples * math.prod(map(len, self.lists.values()))

    def check_corners(self, problems: Problems) -> bool:
        """Try the extremes, so that a range is refused whether or not a sample falls outside."""
        ends = {key: sorted({axis[0], axis[-1]}) for key, axis in self.lists.items()}
        ends |= {key: list(span) for key, span in self.ranges.items()}
        faults: dict[str, str] = {}
        for corner in _combinations(ends):
            try:
                self.model(**corner)
            except ValueError as error:
                # One message for each parameter at fault, which is what the message starts with.
                faults.setdefault(str(error).partition(" ")[0], self._fault(error, corner))
        for fault in faults.values():
            problems.add(self.place, fault)
        return not faults

    def processes(self) -> Iterator[tuple[str, LevyProcess]]:
        varied = [key for key, axis in self.lists.items() if len(axis) > 1]
        points = self._sample()
        for fixed in _combinations(self.lists):
            tags = [f"{key}={values.plain(fixed[key])}" for key in varied]
            for index, point in enumerate(points):
                try:
                    process = self.model(**fixed, **point)
                except ValueError as error:
                    raise ValueError(self._fault(error, point)) from None
                yield _tagged(self.label, [str(index), *tags] if self.ranges else tags), process

    def _fault(self, error: ValueError, point: Mapping[str, float]) -> str:
        if not self.ranges:
            return str(error)
        where = ", ".join(f"{key} = {values.plain(point[key])}" for key in self.ranges)
        return f"{error} (the ranges reach {where}; keep them inside the model's domain)"

    def _sample(self) -> list[dict[str, float]]:
        """The first points of one Sobol sequence, so more samples keep the earlier ones."""
        if not self.ranges:
            return [{}]
        from scipy.stats import qmc  # Slow to import, and most studies do not sample.

        sobol = qmc.Sobol(len(self.ranges), scramble=True, rng=np.random.default_rng(self.seed))
        unit = sobol.random_base2((self.samples - 1).bit_length())[: self.samples]
        low, high = np.array(list(self.ranges.values())).T
        points = low * (1 - unit) + high * unit
        return [dict(zip(self.ranges, point, strict=True)) for point in points.tolist()]


def _combinations(axes: Mapping[str, Any]) -> Iterator[dict[str, float]]:
    return (dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values()))


def _tagged(label: str, tags: list[str]) -> str:
    return f"{label}[{', '.join(tags)}]" if tags else label


def read_family(typed: str, table: Mapping[str, Any], problems: Problems) -> Family | None:
    """Read one table without building its processes. None if it has a fault."""
    before = problems.count
    label = model = None
    with problems.at("[process]"):
        label = values.label(typed)
    if label is None:
        return None
    label = values.match(label, models()) or label
    place = f"[process.{label}]"
    with problems.at(place):
        model = _model(label, table)
    if model is None:
        return None
    names = parameter_names(model)
    given = match_keys(table.items(), [*names, "model", "samples", "seed"], place, problems)
    if missing := [name for name in required_names(model) if name not in given]:
        problems.add(place, f"missing {', '.join(missing)}; the model takes {', '.join(names)}")
    lists, ranges = {}, {}
    for name in filter(given.__contains__, names):
        if isinstance(given[name], dict):
            ranges[name] = _range(given[name], f"{place} {name}", problems)
        else:
            axis = values.axis(given[name], values.number, f"{place} {name}", problems)
            lists[name] = tuple(sorted(axis or ()))
    samples, seed = _sampling(given, bool(ranges), place, problems)
    if problems.count > before:
        return None
    family = Family(label, model, lists, ranges, samples, seed)
    return family if family.check_corners(problems) else None


def _model(label: str, table: Mapping[str, Any]) -> type[LevyProcess]:
    for key, value in table.items():
        if values.match(key, ["model"]):
            return parse_model(value)
    if label not in models():
        raise ValueError(
            f'{unknown("model", label, models())} (to keep this label, add model = "NAME")'
        )
    return models()[label]


def _range(table: Mapping[str, Any], place: str, problems: Problems) -> tuple[float, float]:
    given = match_keys(table.items(), ["min", "max"], place, problems)
    low = high = math.nan
    with problems.at(place):
        if len(given) < 2:
            raise ValueError("a range needs both ends, as in { min = 1, max = 2 }")
        low, high = values.number(given["min"]), values.number(given["max"])
        if not -math.inf < low < high < math.inf:
            raise ValueError(f"min must be below max, and both finite, not {low} and {high}")
    return low, high


def _sampling(
    given: Mapping[str, Any], has_ranges: bool, place: str, problems: Problems
) -> tuple[int, int]:
    found = {"samples": 1, "seed": 0}
    if has_ranges and "samples" not in given:
        problems.add(place, "a range needs a number of samples; add samples = 64")
    for key, least, most in (("samples", 1, MAX_PROCESSES), ("seed", 0, 2**63 - 1)):
        if key in given:
            with problems.at(f"{place} {key}"):
                found[key] = values.whole(given[key])
                if not has_ranges:
                    raise ValueError("nothing to sample; give a parameter as { min = 1, max = 2 }")
                if not least <= found[key] <= most:
                    raise ValueError(f"must be from {least} to {most:,}, not {shown(found[key])}")
    return found["samples"], found["seed"]


def labelled(given: object, problems: Problems) -> dict[str, LevyProcess]:
    """Label the processes of a study built in Python: a mapping, a list, or just one."""
    found = values.items(given.values() if isinstance(given, Mapping) else given, MAX_PROCESSES)
    processes: dict[str, LevyProcess] = {}
    with problems.at("processes"):
        if not 0 < len(found) <= MAX_PROCESSES:
            raise ValueError(f"give at least one, and no more than the limit of {MAX_PROCESSES:,}")
        for process in found:
            if not isinstance(process, LevyProcess):
                raise ValueError(f"expected a LevyProcess such as Kou(...), not {shown(process)}")
        labels = given if isinstance(given, Mapping) else _labels(found)
        for typed, process in zip(labels, found, strict=True):
            add(processes, values.label(typed), process)
    return processes


def add(processes: dict[str, LevyProcess], label: str, process: LevyProcess) -> None:
    if label in processes:
        raise ValueError(f"two processes have the label {shown(label)}; drop or relabel one")
    processes[label] = process


def model_name(process: LevyProcess) -> str:
    return type(process).__name__.lower()


def _labels(processes: list[LevyProcess]) -> Iterator[str]:
    """The model's name, with the parameters that tell its processes apart."""
    seen: dict[tuple[str, str], set[float]] = defaultdict(set)
    for process in processes:
        for key, value in process.parameters.items():
            seen[model_name(process), key].add(value)
    for process in processes:
        name = model_name(process)
        varied = {key: v for key, v in process.parameters.items() if len(seen[name, key]) > 1}
        yield _tagged(name, [f"{key}={values.plain(float(v))}" for key, v in varied.items()])
