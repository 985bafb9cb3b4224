"""A table of lists and ranges, as ``[process.LABEL]`` or a `Sample`, and its cases."""

import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pricers import LevyProcess
from sweep.model import terms
from sweep.model.coordinates import KEYS, STEPPED, TERMS
from sweep.study import keys, values
from sweep.study.cases import Case, Undrawn, tagged
from sweep.study.faults import Problems, field_at_fault, shown
from sweep.study.plugins import (
    known_models,
    not_known,
    parameter_names,
    parse_model,
    required_names,
)

MAX_SEED = 2**63 - 1


@dataclass(frozen=True)
class Range:
    """The values from `min` to `max`, among which a `Sample` draws.

    Args:
        scale: "linear" to draw evenly, or "log" to draw evenly in the logarithm.
    """

    min: float
    max: float
    scale: str = "linear"


@dataclass(frozen=True, init=False, repr=False)
class Sample:
    """Many processes of one model, for `Study(processes=)`. It is a study file's table in Python.

    ``Sample(Gaussian, 64, sigma=Range(0.1, 0.4), strike=Range(0.9, 1.1))`` is 64 cases. A `Study`
    checks the values, and `search` hunts through the ranges.

    Args:
        model: The class of the processes, or its name.
        samples: How many points to draw from the ranges. Leave it out if there are none.
        seed: The same seed draws the same points.
        **keys: The model's parameters, any keys of the market and the option, and ``dates``. Each
            is a value, a list of values or a `Range`.
    """

    model: type[LevyProcess] | str
    samples: int | None
    seed: int
    keys: Mapping[str, Any]

    def __init__(
        self,
        model: type[LevyProcess] | str,
        samples: int | None = None,
        *,
        seed: int = 0,
        **keys: Any,
    ) -> None:
        vars(self).update(model=model, samples=samples, seed=seed, keys=keys)

    def __repr__(self) -> str:
        rest = "".join(f", {key}={value!r}" for key, value in self.keys.items())
        return f"Sample({self.name}, {self.samples}, seed={self.seed}{rest})"

    @property
    def name(self) -> str:
        """The name of the model."""
        return str(getattr(self.model, "__name__", self.model))

    def table(self) -> dict[str, Any]:
        """The keys of its table in a study file."""
        found = {"model": self.model, **self.keys}
        found |= {} if self.samples is None else {"samples": self.samples}
        return found | ({"seed": self.seed} if self.seed else {})


class Span(NamedTuple):
    """A valid range. It is even in the logarithm if `log`, and holds only integers if `whole`."""

    low: float
    high: float
    log: bool = False
    whole: bool = False

    def at(self, unit: float) -> float:
        """The value at this fraction of the way. Each whole number has a stretch of its own."""
        low, high = self.low, self.high + self.whole
        if self.log:
            value = math.exp(math.log(low) * (1 - unit) + math.log(high) * unit)
        else:
            value = low * (1 - unit) + high * unit
        value = min(max(float(value), self.low), self.high)
        return math.floor(value) if self.whole else value


@dataclass(frozen=True)
class Family:
    """One valid table's cases: each combination of the lists, at each sample of the ranges.

    The keys of both are the model's parameters, and then any of the market and the option.
    """

    label: str
    model: type[LevyProcess]
    lists: dict[str, tuple[Any, ...]]
    ranges: dict[str, Span]
    samples: int
    seed: int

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
        parameters, own = self._split(self.variants[variant] | point)
        try:
            return Case(label, self.model(**parameters), own)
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
            tags = [f"{key}={_tag(fixed[key])}" for key in varied]
            for index, unit in enumerate(points):
                label = tagged(self.label, [str(index), *tags] if self.ranges else tags)
                yield self.case(values.label(label), unit, variant)

    def corner_faults(self, shared: keys.Choices) -> list[str]:
        """Try the extremes, so that a range is refused whether or not a sample falls outside."""
        parameters, own = self._split(self.lists | {k: span[:2] for k, span in self.ranges.items()})
        faults: dict[str, str] = {}
        for corner in _combinations({k: (*v[:1], *v[1:][-1:]) for k, v in parameters.items()}):
            try:
                self.model(**corner)
            except ValueError as error:
                faults.setdefault(field_at_fault(error, corner), self._fault(error, corner))
        general = set(keys.conflicts(shared))
        for key, fault in keys.conflicts({**shared, **own}):
            if (key, fault) not in general:
                faults[key] = f"{key}: {fault}"
        return list(faults.values())

    def _split(self, point: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The model's parameters, and the terms of the contract."""
        rest = dict(point)
        return {key: rest.pop(key) for key in self._parameters if key in rest}, rest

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
        return sobol(self.samples, len(self.ranges), np.random.default_rng(self.seed)).tolist()


def sobol(count: int, dimensions: int, rng: np.random.Generator) -> Any:
    """Points spread evenly over the unit cube: the start of a scrambled Sobol sequence."""
    from scipy.stats import qmc  # Slow to import, and most studies do not sample.

    sequence = qmc.Sobol(dimensions, scramble=True, rng=rng)
    return sequence.random_base2((count - 1).bit_length())[:count]


def _combinations(axes: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values()))


def _tag(value: Any) -> str:
    return terms.NONE if value in (None, "") else values.plain(value)


def read_family(
    label: str, table: Mapping[str, Any], shared: keys.Choices, place: str, problems: Problems
) -> Family | None:
    """Read one table without building its cases. None if it has a fault."""
    before, model = problems.count, None
    with problems.at(place):
        model = _model(label, table)
    if model is None:
        return None
    names = parameter_names(model)
    allowed = list(dict.fromkeys([*names, *TERMS, "dates"]))
    hints = {"N": "a case's number of dates is called dates"}
    given = values.match_keys(
        table.items(), [*allowed, "model", "samples", "seed"], place, problems, hints
    )
    if missing := [name for name in required_names(model) if name not in given]:
        problems.add(place, f"missing {', '.join(missing)}; the model takes {', '.join(names)}")
    lists, ranges = {}, {}
    for key in filter(given.__contains__, allowed):
        where, value = f"{place} {key}", given[key]
        read = values.number if key in names else partial(keys.read_choice, key)
        if _is_range(key, value, names):
            ranges[key] = _span(value, read, where, problems)
        elif key in names and not (isinstance(value, str | numbers.Real) or values.is_list(value)):
            with problems.at(where):  # Python may give a user's process any object.
                lists[key] = (read(value) if problems.file else value,)
        else:
            listed = [value] if key == "dates" and key not in names else value
            lists[key] = keys.in_order(values.axis(listed, read, where, problems) or ())
    samples, seed = _sampling(given, bool(ranges), place, problems)
    if problems.count > before:
        return None
    family = Family(label, model, lists, ranges, samples, seed)
    for fault in (faults := family.corner_faults(shared)):
        problems.add(place, fault)
    return None if faults else family


def _model(label: str, table: Mapping[str, Any]) -> type[LevyProcess]:
    for key, value in table.items():
        if values.match(key, ["model"]):
            return parse_model(value)
    if label not in known_models():
        advice = not_known("model", label, known_models())
        raise ValueError(f'{advice} (to keep this label, add model = "NAME")')
    return known_models()[label]


def _is_range(key: str, value: Any, parameters: list[str]) -> bool:
    if key in STEPPED and isinstance(value, dict) and key not in parameters:
        return any(values.match(str(name), ["min", "max", "scale"]) for name in value)
    numeric = key in parameters or key == "dates" or KEYS[key].kind is float
    return numeric and isinstance(value, dict | Range)


def _span(given: Any, read: Callable[[Any], Any], place: str, problems: Problems) -> Span:
    """A range whose ends each pass `read`. If that gives whole numbers, so does the range."""
    pairs = (vars(given) if isinstance(given, Range) else given).items()
    given = values.match_keys(
        ((str(key), value) for key, value in pairs), ["min", "max", "scale"], place, problems
    )
    with problems.at(place):
        if not {"min", "max"} <= given.keys():
            raise ValueError("a range needs both ends, as in { min = 1, max = 2 }")
        low, high = values.number(given["min"]), values.number(given["max"])
        if not -math.inf < low < high < math.inf:
            raise ValueError(f"min must be below max, and both finite, not {low} and {high}")
        scale = values.word(given.get("scale", "linear"))
        if scale not in ("linear", "log"):
            raise ValueError(f'scale must be "linear" or "log", not {shown(scale)}')
        if scale == "log" and low <= 0:
            raise ValueError(f"a log scale needs a min above 0, not {values.plain(low)}")
        ends = read(low), read(high)
        if ends != (low, high):
            raise ValueError(f"min must be above {values.plain(low)}, which means no barrier")
        return Span(*ends, log=scale == "log", whole=isinstance(ends[0], int))
    return Span(math.nan, math.nan)


def _sampling(
    given: Mapping[str, Any], has_ranges: bool, place: str, problems: Problems
) -> tuple[int, int]:
    """A table's number of samples, and its seed."""
    found = {"samples": 1, "seed": 0}
    if has_ranges and "samples" not in given:
        problems.add(place, "a range needs a number of samples; add samples = 64")
    for key, least, most in (("samples", 1, values.MAX_PROCESSES), ("seed", 0, MAX_SEED)):
        if key in given:
            with problems.at(f"{place} {key}"):
                if not has_ranges:
                    example = "{ min = 1, max = 2 }" if problems.file else "Range(1, 2)"
                    raise ValueError(f"nothing to sample; give a parameter as {example}")
                found[key] = values.counted(given[key], least, most)
    return found["samples"], found["seed"]
