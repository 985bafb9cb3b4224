"""A study's methods, and the settings that their fields make."""

import dataclasses
import inspect
import numbers
import sys
import typing
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from types import SimpleNamespace, UnionType
from typing import Any, Literal, NamedTuple

from pricers import Filter, LevyProcess, Method
from sweep.model.coordinates import GRID, KEYS, OF_DATASETS, OPTIONAL, RESERVED, RUN, TERMS
from sweep.study import values
from sweep.study.faults import Problems, cause, field_at_fault
from sweep.study.plugins import (
    check_concrete,
    filter_label,
    known,
    ours,
    parameter_names,
    parse_filter,
    parse_method,
    required_names,
)

ALWAYS_AXES = ("method", "filter", "M", "tol")
"""The dimensions of every study that has a grid."""

# A method may not have a field of these names. It may have one of the others, but no study sets it.
_FORBIDDEN = (OF_DATASETS - {*GRID, *RUN, *OPTIONAL, "order", "epsilon"}) | {"N", "method"}
_UNUSABLE = RESERVED - {*GRID}
# Any method that has an M should take this one, so other fields can be tried out beside it.
_USUAL_M = 1024
# The one value of the dimension M in a study whose methods have no such field.
_NO_M = 1


class Template(NamedTuple):
    """A method of a study: its class and, if it was given as an instance, that one's fields."""

    cls: type[Method]
    given: Mapping[str, Any] = {}

    @property
    def defaults(self) -> dict[str, Any]:
        """Each field that has a value where the study sets none."""
        needed = required_names(self.cls)
        optional = [key for key in parameter_names(self.cls) if key not in needed]
        return {key: default(self.cls, key) for key in optional} | dict(self.given)

    @property
    def required(self) -> list[str]:
        """The fields that the study must set."""
        return [key for key in required_names(self.cls) if key not in self.given]

    def build(self, chosen: Mapping[str, Any]) -> Method:
        """The method with those of the `chosen` settings that it has."""
        own = {key: chosen[key] for key in fields(self.cls) if key in chosen}
        return self.cls(**{**self.given, **own})


Methods = Mapping[str, Template]


def read_methods(given: Any, problems: Problems) -> dict[str, Template]:
    """The methods by name: ours in their usual order, and then the user's by the alphabet."""
    where, instances = problems.place("method"), {}

    def class_of(method: Any) -> type[Method]:
        if not isinstance(method, Method):
            return parse_method(method)
        cls = type(method)
        if cls in instances:
            raise ValueError(f"{cls.__name__} is given twice; give it once, and vary its fields")
        instances[cls] = {key: getattr(method, key) for key in parameter_names(cls)}
        return cls

    found: dict[str, Template] = {}
    for cls in values.axis(given, class_of, where, problems) or ():
        with problems.at(where):
            _check_class(cls)
            if cls.__name__ in found:
                raise ValueError(f"two methods have the name {cls.__name__!r}; rename one")
            found[cls.__name__] = Template(cls, instances.get(cls, {}))
    return {name: found[name] for name in [*ours(Method), *sorted(found)] if name in found}


def _check_class(cls: type[Method]) -> None:
    name = cls.__name__
    if ours(Method).get(name, cls) is not cls:
        raise ValueError(f"the name {name!r} is taken by a built-in method; rename yours")
    check_concrete(cls)
    if clashes := _FORBIDDEN.intersection(parameter_names(cls)):
        raise ValueError(
            f"{name} has a field {min(clashes)!r}, which is a name of the dataset's own; rename it"
        )


def _fields(cls: type[Method]) -> dict[str, type]:
    found: dict[str, type] = {}
    for field in dataclasses.fields(cls):
        if not field.init or field.name in (*RUN, *OPTIONAL):
            continue
        kind = Filter if field.name == "filter" else _kind(_annotated(cls, field))
        kind = kind or _kind([type(field.default)])
        # A switch or a word that is named like a key of ours is not that key.
        if kind and not (kind in (bool, str) and field.name in KEYS):
            found[field.name] = kind
    return found


fields: Callable[[type[Method]], dict[str, type]] = cache(_fields)
"""The fields that a study can set, with their types: the filter, numbers, switches and words."""


def _annotated(cls: type[Method], field: "dataclasses.Field[Any]") -> list[Any]:
    """The types that a field's annotation allows. One that cannot be resolved allows none."""
    owner = next((c for c in cls.__mro__ if field.name in inspect.get_annotations(c)), cls)
    names = getattr(sys.modules.get(owner.__module__), "__dict__", {})
    # One field at a time, so that a name which only a type checker knows costs only its own field.
    alone = SimpleNamespace(__annotations__={field.name: field.type})
    try:
        hint = typing.get_type_hints(alone, names, dict(vars(typing)) | names)[field.name]
    except Exception:
        return []
    union = typing.get_origin(hint) in (typing.Union, UnionType)
    return [
        kind
        for part in (typing.get_args(hint) if union else [hint])
        for kind in (
            map(type, typing.get_args(part)) if typing.get_origin(part) is Literal else [part]
        )
    ]


def _kind(allowed: list[Any]) -> type | None:
    """Which of float, int, bool and str a field is read as, in that order of preference."""
    found: set[type] = set()
    for each in allowed:
        if each in (bool, str):
            found.add(each)
        elif isinstance(each, type) and issubclass(each, numbers.Real):
            found.add(int if issubclass(each, numbers.Integral) else float)
    return next((kind for kind in (float, int, bool, str) if kind in found), None)


def default(cls: type[Method], key: str) -> Any:
    """A field's default in its class. None if it is automatic, or has no default."""
    field = next(field for field in dataclasses.fields(cls) if field.name == key)
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return None if field.default is dataclasses.MISSING else field.default


def setting_names(classes: Iterable[type[Method]]) -> list[str]:
    """The settings that a study of these methods may give, in the order of its dimensions."""
    own = {key for cls in classes for key in fields(cls)}
    return [*(key for key in GRID if key not in ("method", "N")), *sorted(own - {*GRID})]


def settings_of(methods: Methods) -> list[str]:
    """`setting_names` for a study's methods."""
    return setting_names(method.cls for method in methods.values())


def elsewhere() -> dict[str, str]:
    """For the field of a method that a study lacks, where it belongs."""
    return {
        key: f"it is a setting of {name}, which is not among the methods"
        for name, cls in known(Method).items()
        for key in fields(cls)
        if key not in (*GRID, *TERMS)
    }


def read(methods: Methods, given: Mapping[str, Any], problems: Problems) -> dict[str, Any]:
    """Validate the methods' settings. One that is automatic, or is bad, is left out."""
    found: dict[str, Any] = {"method": tuple(methods)} if methods else {}
    before = problems.count
    for key in settings_of(methods):
        where, value = problems.place(key), given.get(key)
        owners = [method for method in methods.values() if key in fields(method.cls)]
        classes = [method.cls for method in owners]
        if is_automatic(key, classes, value):
            with problems.at(where):
                found |= _unstated(
                    key, owners, stated=value is not None, in_file=bool(problems.file)
                )
        elif key in _UNUSABLE:
            problems.add(where, f"the dataset has its own {key!r}; rename the method's field")
        elif methods and not owners and key not in ALWAYS_AXES:
            problems.add(where, f"it is no setting of {' or '.join(methods)}; leave it out")
        elif key in ALWAYS_AXES or values.is_list(value):
            if axis := values.axis(value, partial(read_value, key, classes), where, problems):
                found[key] = _in_order(key, axis)
        else:
            with problems.at(where):
                found[key] = read_value(key, classes, value)
    if len(set(map(filter_label, found.get("filter", ())))) < len(found.get("filter", ())):
        problems.add("filter", "two filters have the same label; drop one")
    for method in methods.values():
        _try_out(method, found, problems, complete=problems.count == before)
    return found


def is_automatic(key: str, owners: Iterable[type[Method]], given: Any) -> bool:
    """Whether a value leaves a setting to its methods. For a word, "auto" is a value like any."""
    if any(fields(cls).get(key) is str for cls in owners):
        return given is None
    return values.means_none(given, "auto", "automatic")


def read_value(key: str, owners: Iterable[type[Method]], given: Any) -> Any:
    """One value of a setting, as the type that the methods which have it declare."""
    if key == "filter":
        return parse_filter(given)
    kinds = {fields(cls)[key] for cls in owners}
    if len(kinds) > 1 and kinds != {int, float}:
        raise ValueError("two methods have this field with different types; rename one")
    if kinds & {bool, str}:
        return values.truth(given) if bool in kinds else values.label(given)
    if is_automatic(key, [], given):
        raise ValueError("an axis holds numbers only; leave the key out for the automatic choice")
    whole = int in kinds or (key in KEYS and KEYS[key].kind is int)
    value = values.whole(given) if whole else values.number(given)
    if whole and abs(value) >= 2**63:
        raise ValueError("the number is too large")
    if not kinds and key in ALWAYS_AXES and not 0 < value < float("inf"):
        raise ValueError(f"must be a finite number > 0, not {values.plain(value)}")
    return value


def _unstated(key: str, owners: list[Template], *, stated: bool, in_file: bool) -> dict[str, Any]:
    """The axis, if any, of a setting that the study leaves out, or has `stated` to be automatic.

    A dimension that every grid has takes each instance's value, and the first class's default.
    """
    usable = [m for m in owners if m.defaults.get(key) is not None or key == "filter"]
    if stated and key == "filter":
        return {key: (None,)}
    chosen = [method.given[key] for method in usable if key in method.given]
    needing = [m.cls.__name__ for m in owners if key in m.required and key != "filter"]
    if needing and not (chosen and key in ALWAYS_AXES):
        line = f"add a line {key} = ..." if in_file else "give it a value"
        raise ValueError(f"missing; {line}, which {needing[0]} needs")
    if key not in ALWAYS_AXES:
        return {}
    chosen += [default(method.cls, key) for method in usable if key not in method.given][:1]
    if not chosen:
        return {key: ((_USUAL_M if owners else _NO_M) if key == "M" else KEYS[key].default,)}
    classes = [method.cls for method in owners]
    return {key: _in_order(key, dict.fromkeys(read_value(key, classes, v) for v in chosen))}


def _in_order(key: str, axis: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(sorted(axis, key=_filter_rank if key == "filter" else None))


def _filter_rank(filter: Filter | None) -> tuple[Any, ...]:
    return () if filter is None else (filter.name, *dataclasses.astuple(filter))


def _try_out(
    method: Template, found: Mapping[str, Any], problems: Problems, *, complete: bool
) -> None:
    """Blame a value that the method refuses whatever its other settings are.

    Unless the settings are `complete`, an error that names no field may be due to a missing one.
    """
    name, settable = method.cls.__name__, fields(method.cls)
    if unsettable := [key for key in method.required if key not in settable]:
        problems.add(
            problems.place("method"),
            f"a study cannot set {name}'s field {unsettable[0]!r}; give it a default, or give "
            "the method as an instance",
        )
        return
    own = {key: values.each(found[key]) for key in settable if key in found}
    first, last = ({key: axis[end] for key, axis in own.items()} for end in (0, -1))
    plain = {key: first[key] for key in method.required if key in first} | {"M": _USUAL_M}
    for key, axis in own.items():
        for value in axis:
            error = _refusal(method, [others | {key: value} for others in (first, last, plain)])
            if error is None:
                continue
            blamed = field_at_fault(error, settable)
            if blamed == key:
                problems.add(problems.place(key), cause(error, key))
            elif complete and not blamed:
                fault = str(error) or type(error).__name__
                problems.add(problems.place(key), f"{name} refuses {values.plain(value)}: {fault}")


def _refusal(method: Template, attempts: list[dict[str, Any]]) -> Exception | None:
    """The last error, if the method can be built with none of these settings."""
    error = None
    for chosen in attempts:
        try:
            method.build(chosen)
        except Exception as raised:
            error = raised
        else:
            return None
    return error


def check_damping(
    methods: Methods,
    processes: Mapping[str, LevyProcess],
    found: Mapping[str, Any],
    problems: Problems,
) -> None:
    """A pinned damping α needs E[exp(−αX)] to be finite under every process."""
    damped = tuple(cls for cls in ours(Method).values() if "damping" in fields(cls))
    if "damping" not in found or not any(issubclass(m.cls, damped) for m in methods.values()):
        return
    axis = values.each(found["damping"])
    for label, process in processes.items():
        low, high = process.strip
        for damping in (axis[0], axis[-1]):
            if damping != 0 and not low < -damping < high:
                problems.add(
                    problems.place("damping"),
                    f"{values.plain(damping)} is outside the strip of the process {label}, which "
                    f"allows {-high:g} to {0 - low:g}; narrow it, or leave it out to be automatic",
                )
                return
