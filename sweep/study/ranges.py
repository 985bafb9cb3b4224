"""A range that a study samples, as in ``{ min = 1, max = 2 }``."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sweep.study import values
from sweep.study.ceilings import MAX_PROCESSES
from sweep.study.faults import Problems, shown
from sweep.study.notation import match_keys


class Range(NamedTuple):
    """From `low` to `high`, evenly in the value or, if `log`, in its logarithm."""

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


def read_range(
    table: Mapping[str, Any], read: Callable[[Any], Any], place: str, problems: Problems
) -> Range:
    """A range whose ends each pass `read`. If that gives whole numbers, so does the range."""
    given = match_keys(table.items(), ["min", "max", "scale"], place, problems)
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
        return Range(*ends, log=scale == "log", whole=isinstance(ends[0], int))
    return Range(math.nan, math.nan)


def read_sampling(
    given: Mapping[str, Any], has_ranges: bool, place: str, problems: Problems
) -> tuple[int, int]:
    """A table's number of samples, and its seed."""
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
