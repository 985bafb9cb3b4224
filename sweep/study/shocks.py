"""Shocks: changes to the market or to a parameter, which are made to every case of a study."""

import dataclasses
import itertools
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from pricers import LevyProcess
from sweep.model import terms
from sweep.model.coordinates import ABSOLUTE_SHOCKS
from sweep.study import values
from sweep.study.cases import Undrawn, model_of
from sweep.study.faults import Problems, shown, unknown
from sweep.study.plugins import parameter_names

Shocks = dict[str, tuple[float, ...]]
"""The sizes of the shocks to each key of the market, and to each parameter."""

OF_MARKET = ("spot", *ABSOLUTE_SHOCKS)

_LARGEST = 1000


def _place(problems: Problems) -> str:
    return "[shock]" if problems.file else "shocks"


def read(given: object, problems: Problems) -> Shocks:
    """Valid sizes, by their names as typed: only the cases tell which parameters there are."""
    if not isinstance(given, Mapping):
        example = '{"spot": [-0.1, 0, 0.1]}'
        problems.add(_place(problems), f"expected a mapping such as {example}, not {shown(given)}")
        return {}
    found = {}
    for typed, sizes in given.items():
        name = str(typed)[:60]
        size = partial(_size, absolute=bool(values.match(name, ABSOLUTE_SHOCKS)))
        if axis := values.axis(sizes, size, f"{_place(problems)} {name}", problems):
            found[name] = tuple(sorted(axis))
    return found


def _size(given: Any, absolute: bool) -> float:
    size = values.number(given)
    if abs(size) > _LARGEST:
        raise ValueError(f"must be a finite number up to {_LARGEST:,}, not {shown(given)}")
    if size < -1 and not absolute:
        raise ValueError(
            f"{values.plain(size)} would change the sign, since the shock is relative; "
            "a fall of 10% is -0.1"
        )
    return size


def checked(typed: Shocks, processes: Mapping[str, LevyProcess], problems: Problems) -> Shocks:
    """The shocks under their proper names and in order, if every process can take them."""
    if not typed:
        return {}
    # A table that could not be read may have had any parameter.
    place, complete = _place(problems), not problems
    distinct = {id(process): (label, process) for label, process in processes.items()}.values()
    parameters = sorted({name for _, process in distinct for name in _shockable(process)})
    names, found = [*OF_MARKET, *(name for name in parameters if name not in OF_MARKET)], {}
    for word, sizes in typed.items():
        if (name := values.match(word, names)) in found:
            problems.add(place, f"{name} is given twice; keep one")
        elif name == "spot" and sizes[0] == -1:
            problems.add(f"{place} spot", "-1 would leave a spot of 0; a fall of 1% is -0.01")
        elif name:
            found[name] = sizes
        elif complete:
            problems.add(place, unknown("key", word, names))
    ends = {name: {v[0], v[-1]} for name, v in found.items() if name not in OF_MARKET}
    for corner in itertools.product(*ends.values()) if ends else ():
        sizes_at = dict(zip(ends, corner, strict=True))
        for label, process in distinct:
            try:
                shocked_process(process, sizes_at)
            except ValueError as error:
                where = ", ".join(f"{k} = {values.plain(v)}" for k, v in sizes_at.items())
                problems.add(place, f"with {where}, the process {label} is not valid: {error}")
                return {}
    return {name: found[name] for name in names if name in found}


def _shockable(process: LevyProcess) -> list[str]:
    if not dataclasses.is_dataclass(model_of(process)):
        return list(process.parameters)
    return [name for name in parameter_names(model_of(process)) if name in process.parameters]


def shocked_process(process: LevyProcess, sizes: Mapping[str, float]) -> LevyProcess:
    """A process with each of its parameters that `sizes` has multiplied by 1 + size."""
    if isinstance(process, Undrawn) or not any(sizes.values()):
        return process
    names = [name for name in _shockable(process) if sizes.get(name)]
    if not names:
        return process
    if not dataclasses.is_dataclass(process):
        raise ValueError("only a dataclass can be built again with another parameter")
    return dataclasses.replace(process, **{n: getattr(process, n) * (1 + sizes[n]) for n in names})


def shocked_term(key: str, value: float | str, size: float) -> float | str:
    """The spot, the rate or the yield after a shock. A curve moves in parallel."""
    if isinstance(value, str):
        return _shifted(value, size)
    return value + size if key in ABSOLUTE_SHOCKS else value * (1 + size)


@lru_cache(maxsize=1024)
def _shifted(curve: str, size: float) -> str:
    return terms.spell((end, (rate or 0.0) + size) for end, rate in terms.pairs(curve))
