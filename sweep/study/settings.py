"""The keys of a study other than its processes: their tables, defaults and valid values.

Settings are a flat dict of key to value, where a tuple is an axis. The pricers' own constructors
judge each value, so their rules are not repeated here.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from pricers import FGM, BarrierOption, Filter, LevyProcess, Market
from sweep.study import ceilings, values
from sweep.study.faults import Problems, shown
from sweep.study.notation import METHODS, parameter_names, parse_filter, parse_method

MARKET = tuple(parameter_names(Market))
OPTION = tuple(key for key in parameter_names(BarrierOption) if key != "dates")
ALWAYS_AXES = ("method", "filter", "N", "M", "tol")
AUTOMATIC = ("x_max", "damping")
RUN = ("repeats", "timeout", "reference_accuracy")
TABLES = {"market": MARKET, "option": OPTION, "grid": ALWAYS_AXES + AUTOMATIC, "run": RUN}
TABLE_OF = {key: table for table, keys in TABLES.items() for key in keys}
KEYS = ALWAYS_AXES + MARKET + OPTION + AUTOMATIC + RUN

NO_BARRIER = {"lower": 0.0, "upper": math.inf}
DEFAULTS: dict[str, Any] = {
    **{
        field.name: field.default
        for cls in (Market, BarrierOption, FGM)
        for field in dataclasses.fields(cls)
        if field.default is not dataclasses.MISSING
    },
    "method": tuple(METHODS),
    "repeats": 1,
    "timeout": 600.0,
    "reference_accuracy": 1e-13,
}

# Valid objects, in which to try out one value at a time.
_MARKET = Market(spot=1.0, rate=0.0, dividend=0.0)
_OPTION = BarrierOption(payoff="call", strike=1.0, maturity=1.0, dates=1)
_SCHEME = FGM(M=1024)


def place(key: str, problems: Problems) -> str:
    """Where a key is, for a message: under its table if the study came from a file."""
    return f"[{TABLE_OF[key]}] {key}" if problems.file else key


def read(given: Mapping[str, Any], problems: Problems) -> dict[str, Any]:
    """Validate every key, fill in defaults and sort the axes. A bad key is noted and left out."""
    settings: dict[str, Any] = {}
    for key in KEYS:
        where = place(key, problems)
        value = given.get(key, DEFAULTS.get(key))
        if key not in given and key not in DEFAULTS:
            problems.add(where, f"missing; add a line {key} = ...")
        elif key in ALWAYS_AXES or (values.is_list(value) and key not in RUN):
            if found := values.axis(value, partial(_axis_value, key), where, problems):
                settings[key] = _sorted(key, found)
        else:
            with problems.at(where):
                settings[key] = read_value(key, _only(value))
    _check_barriers(settings, problems)
    return {key: value for key, value in settings.items() if value is not None}


def read_value(key: str, given: Any) -> Any:
    """One valid value of `key`, in its normal form."""
    if key == "method":
        return parse_method(given)
    if key == "filter":
        return parse_filter(given)
    if key in RUN:
        return _run_value(key, given)
    if key in NO_BARRIER and _is_absent(given, "none"):
        return NO_BARRIER[key]
    if key in AUTOMATIC and _is_absent(given, "auto", "automatic", "none"):
        return None
    field = "dates" if key == "N" else key
    trial: Any = next(obj for obj in (_MARKET, _OPTION, _SCHEME) if hasattr(obj, field))
    value: str | float
    if isinstance(getattr(trial, field), str):
        value = values.text(given).lower()
    else:
        value = values.whole(given) if key in ("N", "M") else values.number(given)
    try:
        dataclasses.replace(trial, **{field: value})
    except ValueError as error:
        raise ValueError(str(error).removeprefix(f"{field} ")) from None
    return value


def _is_absent(given: object, *words: str) -> bool:
    return given is None or (isinstance(given, str) and given.strip().lower() in words)


def _only(value: Any) -> Any:
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def _axis_value(key: str, given: Any) -> Any:
    if key in NO_BARRIER and not _is_absent(given, "none"):
        # On an axis, either of the two stands for no barrier on either side.
        given = None if values.number(given) in NO_BARRIER.values() else given
    value = read_value(key, given)
    if value is None and key in AUTOMATIC:
        raise ValueError("an axis holds numbers only; leave the key out for the automatic choice")
    return value


def _run_value(key: str, given: Any) -> float:
    value = values.whole(given) if key == "repeats" else values.number(given)
    most = {"repeats": ceilings.MAX_REPEATS, "timeout": ceilings.MAX_TIMEOUT}.get(key, 1)
    if not 0 < value <= most:
        raise ValueError(f"must be above 0 and at most {most:,}, not {shown(value)}")
    return value


def _sorted(key: str, axis: tuple[Any, ...]) -> tuple[Any, ...]:
    """One order for each axis, so that the order of typing does not make another study."""
    if key == "method":
        return tuple(name for name in METHODS if name in axis)
    return tuple(sorted(axis, key=_filter_rank if key == "filter" else None))


def _filter_rank(filter: Filter | None) -> tuple[Any, ...]:
    return () if filter is None else (filter.name, *dataclasses.astuple(filter))


def each(setting: Any) -> tuple[Any, ...]:
    """The values of a setting, whether it is an axis or not."""
    return setting if isinstance(setting, tuple) else (setting,)


def _check_barriers(settings: Mapping[str, Any], problems: Problems) -> None:
    """The axes are sorted, so their ends are the only combinations that can be invalid."""
    if "lower" not in settings or "upper" not in settings:
        return
    lower, upper = each(settings["lower"]), each(settings["upper"])
    if lower[-1] >= upper[0]:
        problems.add(
            place("lower", problems),
            f"{values.plain(lower[-1])} is not below upper = {values.plain(upper[0])}; "
            "every lower barrier must be below every upper one",
        )


def check_size(processes: int, settings: Mapping[str, Any], problems: Problems) -> bool:
    """Whether the study is within the limits. It needs only counts, so nothing is built first."""
    lengths = {"process": processes}
    lengths |= {key: len(value) for key, value in settings.items() if isinstance(value, tuple)}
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


def check_damping(
    processes: Mapping[str, LevyProcess], settings: Mapping[str, Any], problems: Problems
) -> None:
    """A pinned damping α needs E[exp(−αX)] to be finite under every process."""
    if "damping" not in settings:
        return
    axis = each(settings["damping"])
    for label, process in processes.items():
        low, high = process.strip
        for damping in (axis[0], axis[-1]):
            if damping != 0 and not low < -damping < high:
                problems.add(
                    place("damping", problems),
                    f"{values.plain(damping)} is outside the strip of the process {label}, which "
                    f"allows {-high:g} to {0 - low:g}; narrow it, or leave it out to be automatic",
                )
                return


def arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Valid settings as keyword arguments of `Study`."""
    first = {key: each(value)[0] for key, value in settings.items()}
    contract = MARKET + OPTION
    return {
        "market": Market(**{key: first[key] for key in MARKET}),
        "option": BarrierOption(dates=first["N"], **{key: first[key] for key in OPTION}),
        "vary": {key: settings[key] for key in contract if isinstance(settings[key], tuple)},
        **{key: value for key, value in settings.items() if key not in contract},
    }
