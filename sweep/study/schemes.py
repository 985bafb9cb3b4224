"""A study's methods, and the settings that their fields make. A scheme is a method so set."""

import dataclasses
import inspect
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any

from pricers import Filter, LevyProcess, Method
from sweep.study import names, settings, values
from sweep.study.faults import Problems
from sweep.study.keys import CONTRACT, GRID, KEYS, RUN
from sweep.study.loading import known, ours
from sweep.study.notation import (
    filter_label,
    parameter_names,
    parse_filter,
    parse_method,
    required_names,
)

Methods = Mapping[str, type[Method]]

ALWAYS_AXES = ("method", "filter", "M", "tol")

_FORBIDDEN = (names.OF_DATASETS - {*GRID, *RUN, "order", "epsilon"}) | {"N", "method"}
_UNUSABLE = names.RESERVED - {*GRID}
# Any method that has an M should take this one, so other fields can be tried out beside it.
_USUAL_M = 1024
# The one value of the dimension M in a study whose methods have no such field.
_NO_M = 1


def read_methods(given: Any, problems: Problems) -> dict[str, type[Method]]:
    """The methods by name: ours in their usual order, and then the user's by the alphabet."""
    where = settings.place("method", problems)
    methods: dict[str, type[Method]] = {}
    for cls in values.axis(given, parse_method, where, problems) or ():
        with problems.at(where):
            check_class(cls)
            if methods.setdefault(cls.__name__, cls) is not cls:
                raise ValueError(f"two methods have the name {cls.__name__!r}; rename one")
    order = [*ours(Method), *sorted(methods)]
    return {name: methods[name] for name in order if name in methods}


def check_class(cls: type[Method]) -> None:
    """Raise ValueError for a method that no study could hold."""
    name = cls.__name__
    if ours(Method).get(name, cls) is not cls:
        raise ValueError(f"the name {name!r} is taken by a built-in method; rename yours")
    if inspect.isabstract(cls):
        raise ValueError(f"{name} must define {', '.join(sorted(cls.__abstractmethods__))}")
    if clashes := _FORBIDDEN.intersection(parameter_names(cls)):
        raise ValueError(
            f"{name} has a field {min(clashes)!r}, which is a name of the dataset's own; rename it"
        )


def _fields(cls: type[Method]) -> dict[str, type]:
    found: dict[str, type] = {}
    for field in dataclasses.fields(cls):
        stated = field.type.__name__ if isinstance(field.type, type) else str(field.type)
        words = set(re.findall(r"\w+", stated))
        if not field.init or field.name in RUN or words & {"bool", "tuple", "list", "dict"}:
            continue
        if field.name == "filter":
            found[field.name] = Filter
        elif words & {"int", "float"}:
            found[field.name] = float if "float" in words else int
        elif isinstance(field.default, numbers.Real) and not isinstance(field.default, bool):
            found[field.name] = int if isinstance(field.default, numbers.Integral) else float
    return found


fields: Callable[[type[Method]], dict[str, type]] = cache(_fields)
"""The fields that a study can set, with their types: the filter, and those that are numbers."""


def default(cls: type[Method], key: str) -> Any:
    """What a field is where a study does not set it. None if it is automatic, or has no default."""
    field = next(field for field in dataclasses.fields(cls) if field.name == key)
    return None if field.default is dataclasses.MISSING else field.default


def keys(methods: Methods) -> list[str]:
    """The settings that a study of these methods may give, in the order of its dimensions."""
    own = {key for cls in methods.values() for key in fields(cls)}
    return [*(key for key in GRID if key not in ("method", "N")), *sorted(own - {*GRID})]


def elsewhere() -> dict[str, str]:
    """For the field of a method that a study lacks, where it belongs."""
    return {
        key: f"it is a setting of {name}, which is not among the methods"
        for name, cls in known(Method).items()
        for key in fields(cls)
        if key not in (*GRID, *CONTRACT)
    }


def build(cls: type[Method], chosen: Mapping[str, Any]) -> Method:
    """The method with those of the `chosen` settings that it has."""
    return cls(**{key: chosen[key] for key in fields(cls) if key in chosen})


def read(methods: Methods, given: Mapping[str, Any], problems: Problems) -> settings.Settings:
    """Validate the methods' settings. One that is automatic, or is bad, is left out."""
    found: settings.Settings = {"method": tuple(methods)} if methods else {}
    before = problems.count
    for key in keys(methods):
        where = settings.place(key, problems)
        owners = [cls for cls in methods.values() if key in fields(cls)]
        value = given.get(key)
        if settings.is_absent(value, "auto", "automatic", "none"):
            if needing := [cls for cls in owners if key in required_names(cls) and key != "filter"]:
                line = f"add a line {key} = ..." if problems.file else "give it a value"
                problems.add(where, f"missing; {line}, which {needing[0].__name__} needs")
            elif key in ALWAYS_AXES:
                found[key] = (_shared_default(key, owners),)
            continue
        if key in _UNUSABLE:
            problems.add(where, f"the dataset has its own {key!r}; rename the method's field")
        elif methods and not owners and key not in ALWAYS_AXES:
            problems.add(where, f"it is no setting of {' or '.join(methods)}; leave it out")
        elif key in ALWAYS_AXES or values.is_list(value):
            if axis := values.axis(value, partial(read_value, key, owners), where, problems):
                found[key] = tuple(sorted(axis, key=_filter_rank if key == "filter" else None))
        else:
            with problems.at(where):
                found[key] = read_value(key, owners, value)
    if len(set(map(filter_label, found.get("filter", ())))) < len(found.get("filter", ())):
        problems.add("filter", "two filters have the same label; drop one")
    for cls in methods.values():
        _try_out(cls, found, problems, complete=problems.count == before)
    return found


def read_value(key: str, owners: Iterable[type[Method]], given: Any) -> Any:
    """One value of a setting, as the type that the methods which have it declare."""
    if key == "filter":
        return parse_filter(given)
    if settings.is_absent(given, "auto", "automatic", "none"):
        raise ValueError("an axis holds numbers only; leave the key out for the automatic choice")
    kinds = {fields(cls)[key] for cls in owners}
    whole = int in kinds or (key in KEYS and KEYS[key].kind is int)
    value = values.whole(given) if whole else values.number(given)
    if whole and abs(value) >= 2**63:
        raise ValueError("the number is too large")
    if not kinds and key in ALWAYS_AXES and not 0 < value < float("inf"):
        raise ValueError(f"must be a finite number > 0, not {values.plain(value)}")
    return value


def _shared_default(key: str, owners: list[type[Method]]) -> Any:
    """The one value of a dimension that every dataset has: the first method's default."""
    defaults = [default(cls, key) for cls in owners]
    defaults = [value for value in defaults if value is not None or key == "filter"]
    if defaults:
        return read_value(key, owners, defaults[0])
    return (_USUAL_M if owners else _NO_M) if key == "M" else KEYS[key].default


def _filter_rank(filter: Filter | None) -> tuple[Any, ...]:
    return () if filter is None else (filter.name, *dataclasses.astuple(filter))


def _try_out(
    cls: type[Method], found: settings.Settings, problems: Problems, *, complete: bool
) -> None:
    """Blame a value that the method refuses whatever its other settings are."""
    needed = required_names(cls)
    if unsettable := [key for key in needed if key not in fields(cls)]:
        problems.add(
            settings.place("method", problems),
            f"{cls.__name__}'s field {unsettable[0]!r} is no number, so it needs a default",
        )
        return
    own = {key: settings.each(found[key]) for key in fields(cls) if key in found}
    first, last = ({key: axis[end] for key, axis in own.items()} for end in (0, -1))
    plain = {key: first[key] for key in needed if key in first} | {"M": _USUAL_M}
    for key, axis in own.items():
        for value in axis:
            fault = _refusal(cls, [others | {key: value} for others in (first, last, plain)])
            blamed = fault.partition(" ")[0]
            if blamed == key or (fault and complete and blamed not in fields(cls)):
                whose = "" if blamed == key else f"{cls.__name__} refuses {values.plain(value)}: "
                problems.add(settings.place(key, problems), whose + fault.removeprefix(f"{key} "))


def _refusal(cls: type[Method], attempts: list[dict[str, Any]]) -> str:
    fault = ""
    for chosen in attempts:
        try:
            build(cls, chosen)
        except Exception as error:
            fault = str(error) or type(error).__name__
        else:
            return ""
    return fault


def check_damping(
    methods: Methods,
    processes: Mapping[str, LevyProcess],
    found: settings.Settings,
    problems: Problems,
) -> None:
    """A pinned damping α needs E[exp(−αX)] to be finite under every process."""
    damped = tuple(cls for cls in ours(Method).values() if "damping" in fields(cls))
    if "damping" not in found or not any(issubclass(cls, damped) for cls in methods.values()):
        return
    axis = settings.each(found["damping"])
    for label, process in processes.items():
        low, high = process.strip
        for damping in (axis[0], axis[-1]):
            if damping != 0 and not low < -damping < high:
                problems.add(
                    settings.place("damping", problems),
                    f"{values.plain(damping)} is outside the strip of the process {label}, which "
                    f"allows {-high:g} to {0 - low:g}; narrow it, or leave it out to be automatic",
                )
                return
