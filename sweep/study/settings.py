"""The valid values of a study's market, option and run. `schemes` has those of its methods.

Settings are a flat dict of key to value, where a tuple is an axis. The pricers' own constructors
judge each value, so their rules are not repeated here.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from pricers import BarrierOption, Market
from sweep.study import ceilings, values
from sweep.study.faults import Problems, shown
from sweep.study.keys import CONTRACT, KEYS, MARKET, NO_BARRIER, REQUIRED, RUN

Settings = dict[str, Any]

# Valid objects, in which to try out one value at a time.
_MARKET = Market(spot=1.0, rate=0.0, dividend=0.0)
_OPTION = BarrierOption(payoff="call", strike=1.0, maturity=1.0, dates=1)


def place(key: str, problems: Problems) -> str:
    """Where a key is, for a message: under its table if the study came from a file."""
    table = KEYS[key].table if key in KEYS else "option" if key == "dates" else "grid"
    return f"[{table}] {key}" if problems.file else key


def read(given: Mapping[str, Any], problems: Problems) -> Settings:
    """Validate each key that is given, and fill in defaults. A bad key is noted and left out."""
    settings: Settings = {}
    for key in ("N", *CONTRACT, *RUN):
        value, where = given.get(key, KEYS[key].default), place(key, problems)
        if value is REQUIRED:
            continue
        if key == "N" or (values.is_list(value) and key not in RUN):
            if found := values.axis(value, partial(axis_value, key), where, problems):
                settings[key] = tuple(sorted(found))
        else:
            with problems.at(where):
                settings[key] = read_value(key, _only(value))
    return settings


def read_value(key: str, given: Any) -> Any:
    """One valid value of a key of the market, the option or the run, in its normal form."""
    if key in RUN:
        return _run_value(key, given)
    if key in NO_BARRIER and is_absent(given, "none"):
        return NO_BARRIER[key]
    value: Any = values.READERS[KEYS[key].kind](given)
    field = "dates" if key == "N" else key
    try:
        dataclasses.replace(_MARKET if key in MARKET else _OPTION, **{field: value})
    except ValueError as error:
        raise ValueError(str(error).removeprefix(f"{field} ")) from None
    return value


def axis_value(key: str, given: Any) -> Any:
    """As `read_value`, except that either of 0 and inf is no barrier, on either side."""
    if key in NO_BARRIER and not is_absent(given, "none"):
        given = None if values.number(given) in NO_BARRIER.values() else given
    return read_value(key, given)


def is_absent(given: object, *words: str) -> bool:
    """Whether a value is None, or one of the words for that."""
    return given is None or (isinstance(given, str) and given.strip().lower() in words)


def _only(value: Any) -> Any:
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def _run_value(key: str, given: Any) -> Any:
    value: Any = values.READERS[KEYS[key].kind](given)
    most = {"repeats": ceilings.MAX_REPEATS, "timeout": ceilings.MAX_TIMEOUT}.get(key, 1)
    if not isinstance(value, bool) and not 0 < value <= most:
        raise ValueError(f"must be above 0 and at most {most:,}, not {shown(value)}")
    return value


def each(setting: Any) -> tuple[Any, ...]:
    """The values of a setting, whether it is an axis or not."""
    return setting if isinstance(setting, tuple) else (setting,)


def check_size(processes: int, settings: Mapping[str, Any], problems: Problems) -> bool:
    """Whether the study is within the limits. It needs only counts, so nothing is built first."""
    lengths = {"process": processes}
    lengths |= {key: len(value) for key, value in settings.items() if isinstance(value, tuple)}
    lengths.pop("dates", None)  # They are counted as N or as the schedules.
    cells = math.prod(lengths.values())
    if processes > ceilings.MAX_PROCESSES:
        problems.add(
            "",
            f"{processes:,} processes are more than the limit of {ceilings.MAX_PROCESSES:,}; "
            "use fewer samples or shorter lists",
        )
    elif cells > ceilings.MAX_CELLS:
        product = " × ".join(f"{length:,} {key}" for key, length in lengths.items() if length > 1)
        problems.add(
            "",
            f"{cells:,} cells ({product}) are more than the limit of {ceilings.MAX_CELLS:,}; "
            "shorten an axis or split the study",
        )
    return processes <= ceilings.MAX_PROCESSES and cells <= ceilings.MAX_CELLS
