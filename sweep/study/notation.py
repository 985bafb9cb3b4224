"""Processes, filters and methods as they are written in study files and on the command line."""

import dataclasses
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

from pricers import Filter, LevyProcess, Method
from pricers.filters import kinds
from sweep.study import values
from sweep.study.faults import Problems, shown, unknown
from sweep.study.loading import NO_FILTER, known

T = TypeVar("T")


def known_models() -> Mapping[str, type[LevyProcess]]:
    """The process classes that are built in or loaded, by name."""
    return known(LevyProcess)


def not_known(kind: str, word: str, choices: Collection[str]) -> str:
    """Say that `word` names no class, and how to make one known."""
    message = unknown(kind, word, choices)
    return f"{message}{' ' if message.endswith('?') else '. '}One of your own needs --load FILE.py"


def parse_model(typed: object) -> type[LevyProcess]:
    """The process class of this name."""
    word = values.text(typed)
    name = values.match(word, known_models())
    if name is None:
        raise ValueError(not_known("model", word, known_models()))
    return known_models()[name]


def parse_process(typed: str) -> LevyProcess:
    """Read ``nig(alpha=15, beta=-5, delta=0.5)``, or ``nig(15, -5, 0.5)``."""
    name, arguments = _split_call(typed, "nig(alpha=15, beta=-5, delta=0.5)")
    return _construct(parse_model(name), name.lower(), arguments)


def parse_filter(given: object) -> Filter | None:
    """Read ``none``, ``exp(12)`` or ``planck(epsilon=0.5)``. A filter or None passes through."""
    if given is None or isinstance(given, Filter):
        return given
    word, arguments = _split_call(values.text(given), "exp(12)")
    if word.lower() == NO_FILTER and not arguments:
        return None
    classes = {kind.__name__: kind for kind in known(Filter).values()} | dict(known(Filter))
    name = values.match(word, classes)
    if name is None:
        raise ValueError(not_known("filter", word, [NO_FILTER, *known(Filter)]))
    found: Filter = _construct(classes[name], classes[name].name, arguments)
    return found


def filter_label(filter: Filter | None) -> str:
    return NO_FILTER if filter is None else filter.label


def tagged(label: str, tags: list[str]) -> str:
    """A label with what tells it from its neighbours, as in ``kou[sigma=0.1]``."""
    return f"{label}[{', '.join(tags)}]" if tags else label


def parse_method(given: object) -> type[Method]:
    """The class of a method, from its name or the class itself."""
    if isinstance(given, type) and issubclass(given, Method):
        return given
    if isinstance(given, Method):
        name = type(given).__name__
        what = (
            f"the name {name!r}" if type(given) in known(Method).values() else f"the class {name}"
        )
        raise ValueError(f"give {what}, and its settings separately")
    if isinstance(given, type):
        raise ValueError(f"{given.__name__} must be a subclass of pricers.Method")
    word = values.text(given)
    if found := values.match(word, known(Method)):
        return known(Method)[found]
    for name in known(Method):
        for kind in kinds().values():
            if values.match(word, [f"{name}-{kind.letter}"]):
                raise ValueError(
                    f"{shown(word)} is the paper's name for a method with a filter; give the "
                    f'method "{name}" and the filter "{_example(kind)}"'
                )
    raise ValueError(not_known("method", word, known(Method)))


def _example(kind: type[Filter]) -> str:
    usual = {"exp": "12", "planck": "0.5"}
    return f"{kind.name}({usual.get(kind.name, ', '.join(parameter_names(kind)))})"


def parameter_names(cls: type[Any]) -> list[str]:
    return [field.name for field in dataclasses.fields(cls) if field.init]


def required_names(cls: type[Any]) -> list[str]:
    """The parameters of a dataclass that have no default."""
    return [
        field.name
        for field in dataclasses.fields(cls)
        if field.init and field.default is field.default_factory is dataclasses.MISSING
    ]


def match_keys(
    pairs: Iterable[tuple[str, T]],
    names: Collection[str],
    place: str,
    problems: Problems,
    elsewhere: Mapping[str, str] | None = None,
) -> dict[str, T]:
    """Give each typed key its proper name. `elsewhere` tells where a stray key belongs."""
    matched: dict[str, T] = {}
    for typed, value in pairs:
        name = values.match(typed, names)
        if name in matched:
            problems.add(place, f"{name} is given twice; keep one")
        elif name is not None:
            matched[name] = value
        elif elsewhere and (stray := values.match(typed, elsewhere)):
            problems.add(place, f"{shown(typed)} does not belong here; {elsewhere[stray]}")
        else:
            problems.add(place, unknown("key", typed, names))
    return matched


def _split_call(typed: str, example: str) -> tuple[str, list[str]]:
    """Split ``name(a, b=c)`` into the name and its arguments' texts. Nothing is evaluated."""
    name, bracket, rest = typed.strip().partition("(")
    inside = rest.removesuffix(")")
    if not name.strip() or (bracket and inside == rest) or re.search(r"[()]", inside):
        raise ValueError(f"cannot read {shown(typed)}; write it like {example}")
    if not bracket and (joined := re.fullmatch(r"([A-Za-z]+)[\s:=_-]*(\d[\d.]*)", name)):
        raise ValueError(f"{shown(typed)} lacks brackets; write {joined[1]}({joined[2][:20]})")
    inside = inside.strip().removesuffix(",")
    return name.strip(), inside.split(",") if inside else []


def _construct(cls: type[T], name: str, arguments: list[str]) -> T:
    names = parameter_names(cls)
    usage = f"{name}({', '.join(names)})"
    named = ["=" in argument for argument in arguments]
    if named != sorted(named) or named.count(False) > len(names):
        raise ValueError(
            f"{shown(','.join(arguments))} does not fit {usage}; commas only separate "
            "parameters, so write a decimal comma as a point"
        )
    pairs = []
    for position, argument in enumerate(arguments):
        key, equals, value = argument.rpartition("=")
        pairs.append((key.strip() if equals else names[position], value))
    problems = Problems()
    given = match_keys(pairs, names, name, problems)
    parameters = {}
    for key, value in given.items():
        with problems.at(f"{name} {key}"):
            number = values.number(value.strip())
            # An integer field, such as a filter's order, may refuse a float.
            parameters[key] = int(number) if number.is_integer() and abs(number) < 1e15 else number
    if missing := [key for key in required_names(cls) if key not in given]:
        problems.add(name, f"missing {', '.join(missing)}; write {usage}")
    if problems:
        raise ValueError("; ".join(problems.found))
    return cls(**parameters)
